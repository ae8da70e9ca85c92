// The hard decompositions, from the LAPACK that SciPy carries. Python hands over its addresses.
//
// LAPACK stores by columns, so it sees the transpose of a `Matrix`. Its input must be finite.
#pragma once

#include "products.h"

namespace jaxre {

struct Lapack {
  using Flag = const char*;
  using Size = const int*;
  using Numbers = double*;
  void (*dgesvd)(Flag, Flag, Size, Size, Numbers, Size, Numbers, Numbers, Size, Numbers, Size,
                 Numbers, Size, int*);
  void (*dgeev)(Flag, Flag, Size, Numbers, Size, Numbers, Numbers, Numbers, Size, Numbers, Size,
                Numbers, Size, int*);
  void (*dgeqrf)(Size, Size, Numbers, Size, Numbers, Numbers, Size, int*);
  void (*dormqr)(Flag, Flag, Size, Size, Size, Numbers, Size, Numbers, Numbers, Size, Numbers, Size,
                 int*);
  void (*dgges)(Flag, Flag, Flag, void*, Size, Numbers, Size, Numbers, Size, int*, Numbers, Numbers,
                Numbers, Numbers, Size, Numbers, Size, Numbers, Size, int*, int*);
  void (*dtgsen)(Size, Size, Size, Size, Size, Numbers, Size, Numbers, Size, Numbers, Numbers,
                 Numbers, Numbers, Size, Numbers, Size, int*, Numbers, Numbers, Numbers, Numbers,
                 Size, int*, Size, int*);
};

inline Lapack lapack;

// Scratch space that is enough for any of these routines on matrices up to n by n.
inline Matrix lapack_work(int n) { return {1, 64 * (n + 80), Unfilled{}}; }

// The Moore-Penrose inverse, without singular values below `cutoff` times the largest.
inline Matrix pseudo_inverse(Matrix a, double cutoff) {
  const int m = a.columns, n = a.rows, rank = smaller(m, n);
  if (a.empty() || !all_finite(a)) return filled(m, n, NAN);
  const Matrix values(1, rank), right(rank, m), left(n, rank), work = lapack_work(m + n);
  int info = 0;
  lapack.dgesvd("S", "S", &m, &n, a.data, &a.stride, values.data, right.data, &right.stride,
                left.data, &left.stride, work.data, &work.columns, &info);
  if (info != 0) return filled(m, n, NAN);
  for (int k = 0; k < rank; k++) {
    right.slice(k) *= values[k] > cutoff * values[0] ? 1 / values[k] : 0.0;
  }
  return prime(right) * transposed(left);
}

// A row of real parts above a row of imaginary parts; NaN if they are not found.
inline Matrix balanced_eigenvalues(const Matrix a) {
  const int n = a.rows, one = 1;
  Matrix values(2, n);
  const Matrix work = lapack_work(n);
  int info = all_finite(a) ? 0 : 1;
  if (info == 0) {
    lapack.dgeev("N", "N", &n, a.data, &a.stride, values.row(0), values.row(1), nullptr, &one,
                 nullptr, &one, work.data, &work.columns, &info);
  }
  if (info != 0) values.fill(NAN);
  return values;
}

// With a = q r, replaces b by q' b, and returns the diagonal of r.
inline Matrix rotate_by_qr(const View& a, Matrix& b) {
  const Matrix factors = transposed(a), sides = transposed(b), scales(1, a.columns);
  const Matrix work = lapack_work(a.columns + b.columns);
  int info = 0;
  lapack.dgeqrf(&a.rows, &a.columns, factors.data, &factors.stride, scales.data, work.data,
                &work.columns, &info);
  lapack.dormqr("L", "T", &b.rows, &b.columns, &a.columns, factors.data, &factors.stride,
                scales.data, sides.data, &sides.stride, work.data, &work.columns, &info);
  b = transposed(sides);
  return diagonal(factors);
}

struct StableSubspace {
  int dimension;  // negative if the decomposition fails
  Matrix basis;   // by rows, orthonormal; the stable subspace comes first if it is as `wanted`
};

// The ordered QZ decomposition of left v = root right v (Klein, 2000).
inline StableSubspace ordered_qz(const View& left, const View& right, double limit, int wanted) {
  const int n = left.rows, no = 0, yes = 1;
  const Matrix a = transposed(left), b = transposed(right), roots(3, n), work = lapack_work(n);
  double *real = roots.row(0), *imaginary = roots.row(1), *denominator = roots.row(2);
  StableSubspace found = {0, Matrix(n, n)};
  double unused[4] = {};
  int info = 0, spare[2] = {};
  lapack.dgges("N", "V", "N", nullptr, &n, a.data, &a.stride, b.data, &b.stride, spare, real,
               imaginary, denominator, unused, &yes, found.basis.data, &found.basis.stride,
               work.data, &work.columns, spare + 1, &info);
  List<int> stable(n);
  for (int i = 0; i < n; i++) {
    // The two roots of a complex pair get one verdict.
    const bool inside = hypot(real[i], imaginary[i]) <= limit * fabs(denominator[i]);
    found.dimension += stable.add(i > 0 && imaginary[i] < 0 ? stable.last() : inside);
  }
  if (info == 0 && found.dimension == wanted) {
    lapack.dtgsen(&no, &no, &yes, stable.begin(), &n, a.data, &a.stride, b.data, &b.stride, real,
                  imaginary, denominator, unused, &yes, found.basis.data, &found.basis.stride,
                  spare, unused, unused + 1, unused + 2, work.data, &work.columns, spare + 1, &yes,
                  &info);
  }
  if (info != 0) found.dimension = -1;
  return found;
}

}  // namespace jaxre
