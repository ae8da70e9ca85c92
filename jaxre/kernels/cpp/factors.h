// Linear systems, inverses and scaling. The JAX versions are in linalg/factors.py and dense.py.
#pragma once

#include "lapack.h"

namespace jaxre {

// A scaled matrix whose inverse has a norm above this counts as singular.
constexpr double SINGULAR_ABOVE = 1e12;

// The rows of a, in the given order, are (I + lower) upper. Zeros cost next to nothing, and a
// model's matrices are mostly zeros. A singular matrix gives results that are not finite.
class Elimination {
 public:
  explicit Elimination(Matrix a)
      : lower_(a.rows, a.rows),
        upper_(moved(a)),
        reciprocals_(1, lower_.rows, Unfilled{}),
        order_(lower_.rows) {
    const View lower = lower_, upper = upper_;
    const int n = upper.rows;
    for (int i = 0; i < n; i++) order_.add(i);
    const List<int> nonzero(n);
    int* const below = nonzero.begin();
    for (int k = 0; k < n; k++) {
      int count = 0, pivot = k;
      double most = fabs(upper(k, k));
      for (int i = k + 1; i < n; i++) {
        const double size = fabs(upper(i, k));
        if (size == 0) continue;
        below[count++] = i;
        pivot = size > most ? i : pivot;
        most = size > most ? size : most;
      }
      if (pivot != k) swap_rows(k, pivot);
      const int from = k / PACKET * PACKET;
      const double reciprocal = reciprocals_[k] = 1 / upper(k, k);
      for (int c = 0; c < count; c++) {
        const int i = below[c];
        const double multiplier = lower(i, k) = upper(i, k) * reciprocal;
        add_multiple(&upper(i, from), -multiplier, &upper(k, from), upper.stride - from);
      }
      multipliers_ += count;
    }
  }

  // a^-1 sides. Large dense factors go by groups of rows, so that products do most of the work.
  Matrix solve(const View& sides) const {
    const int n = upper_.rows;
    const bool dense = multipliers_ >= 0.15 * n * n;
    const int group = dense && n >= 16 ? (n < 64 ? 4 : 8) : n;
    Matrix x = rows_of(sides, {order_.begin(), n});
    for (int top = 0; top < n; top += group) {
      const int end = smaller(top + group, n);
      if (top > 0) add_product(x.slice(top, end - top), lower_.slice(top), x.slice(0, top), -1);
      substitute<false>(x, top, end);
    }
    for (int end = n; end > 0; end -= group) {
      const int top = larger(end - group, 0);
      const View later = {upper_.row(top) + end, end - top, n - end, upper_.stride};
      if (end < n) add_product(x.slice(top, end - top), later, x.slice(end, n - end), -1);
      substitute<true>(x, top, end);
    }
    return x;
  }

  // ln |det a|.
  double log_det() const {
    double sum = 0;
    for (int i = 0; i < upper_.rows; i++) sum += log(fabs(upper_(i, i)));
    return sum;
  }

 private:
  void swap_rows(int i, int k) {
    const View lower = lower_, upper = upper_;
    for (int j = 0; j < upper.stride; j += PACKET) {
      exchange(packet(&upper(i, j)), packet(&upper(k, j)));
      exchange(packet(&lower(i, j)), packet(&lower(k, j)));
    }
    exchange(order_[i], order_[k]);
  }

  // Solves the triangle of the rows `top` to `end` in one factor, a strip of x at a time.
  template <bool UPPER>
  void substitute(const View& x, int top, int end) const {
    for (int left = 0; left < x.stride;) {
      const int rest = (x.stride - left) / PACKET;
      const View strip = {x.data + left, x.rows, 0, x.stride};
      left += PACKET * (rest >= 10  ? substitute_strip<UPPER, 10>(strip, top, end)
                        : rest >= 5 ? substitute_strip<UPPER, 5>(strip, top, end)
                        : rest >= 3 ? substitute_strip<UPPER, 3>(strip, top, end)
                        : rest == 2 ? substitute_strip<UPPER, 2>(strip, top, end)
                                    : substitute_strip<UPPER, 1>(strip, top, end));
    }
  }

  template <bool UPPER, int PACKETS>
  int substitute_strip(const View x, int top, int end) const {
    const View factor = UPPER ? upper_ : lower_;
    for (int done = 0; done < end - top; done++) {
      const int i = UPPER ? end - 1 - done : top + done;
      Packet row[PACKETS];
#pragma GCC unroll 10
      for (size_t j = 0; j < PACKETS; j++) row[j] = packet(x.row(i) + j * PACKET);
      // The row that was found last is used last, so that the processor need not wait for it.
      for (int k = UPPER ? end - 1 : top; k != i; k += UPPER ? -1 : 1) {
        const double weight = factor(i, k);
        if (weight == 0) continue;
#pragma GCC unroll 10
        for (size_t j = 0; j < PACKETS; j++) row[j] -= weight * packet(x.row(k) + j * PACKET);
      }
      const double reciprocal = UPPER ? reciprocals_[i] : 1.0;
#pragma GCC unroll 10
      for (size_t j = 0; j < PACKETS; j++) packet(x.row(i) + j * PACKET) = reciprocal * row[j];
    }
    return PACKETS;
  }

  Matrix lower_, upper_, reciprocals_;
  List<int> order_;
  double multipliers_ = 0;
};

inline Matrix solve(Matrix a, const View& sides) { return Elimination(moved(a)).solve(sides); }

// Pivots are chosen within rows, so the units of the rows do not matter.
inline Matrix inverse(const View& a, double* log_det = nullptr) {
  const Elimination factors(transposed(a));
  if (log_det != nullptr) *log_det = factors.log_det();
  return transposed(factors.solve(identity(a.rows)));
}

// The sum of |a(i, j) b(j, i)|. For b the inverse of a, it is a condition number that does not
// depend on the units of rows or columns.
inline double conditioning(const View& a, const View& b) {
  double sum = 0;
  for (int i = 0; i < a.rows; i++) {
    for (int j = 0; j < a.columns; j++) sum += fabs(a(i, j) * b(j, i));
  }
  return sum;
}

// The lower triangular root of a symmetric matrix; not finite unless that is positive definite.
inline Matrix cholesky(const View& a) {
  Matrix root = zeros_like(a);
  for (int i = 0; i < a.rows; i++) {
    for (int j = 0; j <= i; j++) {
      const double rest = (a(i, j) + a(j, i)) / 2 - dot(root.slice(i), root.slice(j));
      root(i, j) = i == j ? sqrt(rest) : rest / root(j, j);
    }
  }
  return root;
}

// The inverse of a lower triangular matrix.
inline Matrix lower_inverse(const View& a) {
  Matrix found = identity(a.rows);
  for (int i = 0; i < a.rows; i++) {
    add_product(found.slice(i), a.slice(i), found.slice(0, i), -1);
    found.slice(i) *= 1 / a(i, i);
  }
  return found;
}

struct Scaling {
  Matrix rows, columns;
};

// Factors that bring the absolute row and column sums near one, by Sinkhorn's iteration. Unless the
// matrix is known to be `regular` they may drift apart, and the largest entries are then made one.
inline Scaling equilibrate(Matrix a, bool regular = true) {
  const Matrix size = absolute(moved(a)), size_transposed = transposed(size);
  const auto normalising = [](const View& sums) {
    return tabulated(1, sums.columns, [&](int, int j) { return sums[j] > 0 ? 1 / sums[j] : 1.0; });
  };
  Scaling found = {filled(1, size.rows, 1), filled(1, size.columns, 1)};
  bool moving = true;
  for (int sweep = 0; sweep < 60 && moving; sweep++) {
    const Matrix old = moved(found.columns);
    found.rows = normalising(old * size_transposed);
    found.columns = normalising(found.rows * size);
    moving = false;
    for (int j = 0; j < size.columns; j++) {
      moving |= found.columns[j] > 1.5 * old[j] || old[j] > 1.5 * found.columns[j];
    }
  }
  if (regular || !moving) return found;
  const auto by_largest = [&](const View& m) {
    return normalising(tabulated(1, m.rows, [&](int, int i) { return largest(m.slice(i)); }));
  };
  found.rows = by_largest(size);
  found.columns = by_largest(scaled(filled(1, size.columns, 1), size_transposed, found.rows));
  return found;
}

// The inverse, or for a singular or oblong matrix the pseudo-inverse after scaling.
inline Matrix generalised_inverse(const View& a) {
  const Scaling units = equilibrate(a, false);
  const Matrix balanced = scaled(units.rows, a, units.columns);
  if (a.rows == a.columns) {
    Matrix found = inverse(balanced);
    if (norm(found) <= SINGULAR_ABOVE) return scaled(units.columns, moved(found), units.rows);
  }
  return scaled(units.columns, pseudo_inverse(balanced, 1 / SINGULAR_ABOVE), units.rows);
}

}  // namespace jaxre
