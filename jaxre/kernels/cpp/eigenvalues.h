// Eigenvalues. On a matrix of a few rows LAPACK spends most of its time getting ready, so those
// take Francis's QR iteration here (Golub and Van Loan, Matrix Computations, section 7.5).
#pragma once

#include "lapack.h"

namespace jaxre {

// The eigenvalues of [a b; c d] are middle + (real + i imaginary) and middle - (real + i
// imaginary).
struct Eigenpair {
  double middle, real = 0, imaginary = 0;

  Eigenpair(double a, double b, double c, double d) : middle((a + d) / 2) {
    const double square = (a - d) * (a - d) / 4 + b * c;
    (square < 0 ? imaginary : real) = sqrt(fabs(square));
  }
};

constexpr int FEW_ROWS = 12;

// Applies to both sides of a the reflection that turns v into a multiple of its first unit vector.
// It mixes `size` rows and columns from `first` on, within those from `low` to `high`.
__attribute__((always_inline)) inline void reflect(const View a, double* v, int size, int first,
                                                   int low, int high) {
  double rest = 0;
  for (int k = 1; k < size; k++) rest += v[k] * v[k];
  if (rest == 0) return;
  const double length = copysign(sqrt(v[0] * v[0] + rest), v[0]);
  v[0] += length;
  const double factor = 1 / (length * v[0]);
  for (int j = larger(first - 1, low); j <= high; j++) {
    double sum = 0;
    for (int k = 0; k < size; k++) sum += v[k] * a(first + k, j);
    for (int k = 0; k < size; k++) a(first + k, j) -= factor * sum * v[k];
  }
  for (int i = low; i <= smaller(first + size, high); i++) {
    double sum = 0;
    for (int k = 0; k < size; k++) sum += v[k] * a(i, first + k);
    for (int k = 0; k < size; k++) a(i, first + k) -= factor * sum * v[k];
  }
}

// One step on the part `low` to `high` of a Hessenberg matrix, shifted by the eigenvalues of its
// last two rows.
inline void francis_step(const View a, int low, int high) {
  const double sum = a(high - 1, high - 1) + a(high, high), top = a(low, low),
               next = a(low + 1, low);
  const double product =
      a(high - 1, high - 1) * a(high, high) - a(high - 1, high) * a(high, high - 1);
  double v[3] = {top * (top - sum) + a(low, low + 1) * next + product,
                 next * (top + a(low + 1, low + 1) - sum), next * a(low + 2, low + 1)};
  for (int first = low; first < high - 1; first++) {
    reflect(a, v, 3, first, low, high);
    for (int k = 0; k < 3 && first + 1 + k <= high; k++) v[k] = a(first + 1 + k, first);
  }
  reflect(a, v, 2, high - 1, low, high);
}

// Returns false if the iteration is slow to settle.
inline bool few_eigenvalues(const Matrix a, const View& values) {
  const int n = a.rows;
  const double negligible = 2e-16 * norm(a);
  for (int j = 0; j + 2 < n; j++) {
    double v[FEW_ROWS] = {};
    for (int i = j + 1; i < n; i++) v[i - j - 1] = a(i, j);
    reflect(a, v, n - j - 1, j + 1, 0, n - 1);
  }
  for (int high = n - 1, steps = 0; high >= 0;) {
    int low = high;
    while (low > 0 && fabs(a(low, low - 1)) > negligible) low--;
    if (low < high - 1) {
      if (++steps > 8 * n) return false;
      francis_step(a, low, high);
      continue;
    }
    values(0, high) = a(high, high);
    if (low < high) {
      const Eigenpair pair(a(low, low), a(low, high), a(high, low), a(high, high));
      values(0, low) = pair.middle + pair.real;
      values(0, high) = pair.middle - pair.real;
      values(1, low) = pair.imaginary;
      values(1, high) = -pair.imaginary;
    }
    high = low - 1;
  }
  return true;
}

// A row of real parts above a row of imaginary parts; NaN if they are not found.
inline Matrix eigenvalues(const View& a) {
  Matrix values(2, a.rows);
  // LAPACK balances a matrix first, which one with large entries needs.
  if (a.rows <= FEW_ROWS && norm(a) < 1e3 && few_eigenvalues(a, values)) return values;
  return balanced_eigenvalues(a);
}

}  // namespace jaxre
