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
  explicit Elimination(Matrix a) : lower_(a.rows, a.rows), upper_(moved(a)), order_(lower_.rows) {
    const int n = upper_.rows;
    for (int i = 0; i < n; i++) order_.add(i);
    List<int> nonzero(n);
    for (int k = 0; k < n; k++) {
      int* const below = nonzero.begin();
      int count = 0, pivot = k;
      double most = fabs(upper_(k, k));
      for (int i = k + 1; i < n; i++) {
        const double size = fabs(upper_(i, k));
        below[count] = i;
        count += static_cast<int>(size != 0);
        pivot = size > most ? i : pivot;
        most = size > most ? size : most;
      }
      if (pivot != k) swap_rows(k, pivot);
      const int from = k / PACKET * PACKET;
      const double reciprocal = 1 / upper_(k, k);
      for (int c = 0; c < count; c++) {
        const int i = below[c];
        const double multiplier = lower_(i, k) = upper_(i, k) * reciprocal;
        add_multiple(&upper_(i, from), -multiplier, &upper_(k, from), upper_.stride - from);
      }
      multipliers_ += count;
    }
  }

  // a^-1 sides. Dense factors go by groups of rows, so that products do most of the work.
  Matrix solve(const View& sides) const {
    const int n = upper_.rows;
    const int group = multipliers_ < 0.15 * n * n ? n : n < 64 ? 4 : 16;
    Matrix x = rows_of(sides, {order_.begin(), n});
    for (int top = 0; top < n; top += group) {
      const int end = smaller(top + group, n);
      if (top > 0) add_product(x.slice(top, end - top), lower_.slice(top), x.slice(0, top), -1);
      for (int i = top + 1; i < end; i++) subtract_rows(x, i, lower_.row(i), top, i);
    }
    for (int end = n; end > 0; end -= group) {
      const int top = larger(end - group, 0);
      const View later = {upper_.row(top) + end, end - top, n - end, upper_.stride};
      if (end < n) add_product(x.slice(top, end - top), later, x.slice(end, n - end), -1);
      for (int i = end - 1; i >= top; i--) {
        subtract_rows(x, i, upper_.row(i), i + 1, end);
        x.slice(i) *= 1 / upper_(i, i);
      }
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
    for (int j = 0, stride = upper_.stride; j < stride; j += PACKET) {
      exchange(packet(&upper_(i, j)), packet(&upper_(k, j)));
      exchange(packet(&lower_(i, j)), packet(&lower_(k, j)));
    }
    exchange(order_[i], order_[k]);
  }

  static void subtract_rows(const View x, int i, const double* weights, int first, int end) {
    for (int k = first; k < end; k++) {
      if (weights[k] != 0) add_multiple(x.row(i), -weights[k], x.row(k), x.stride);
    }
  }

  Matrix lower_, upper_;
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

struct Scaling {
  Matrix rows, columns;
};

// Factors that bring the absolute row and column sums near one, by Sinkhorn's iteration.
inline Scaling equilibrate(const View& a) {
  const Matrix size = absolute(a), size_transposed = transposed(size);
  const auto normalising = [](const View& sums) {
    return tabulated(1, sums.columns, [&](int, int j) { return sums[j] > 0 ? 1 / sums[j] : 1.0; });
  };
  Scaling found = {filled(1, a.rows, 1), filled(1, a.columns, 1)};
  bool moving = true;
  for (int sweep = 0; sweep < 60 && moving; sweep++) {
    const Matrix old = moved(found.columns);
    found.rows = normalising(old * size_transposed);
    found.columns = normalising(found.rows * size);
    moving = false;
    for (int j = 0; j < a.columns; j++) {
      moving |= found.columns[j] > 1.5 * old[j] || old[j] > 1.5 * found.columns[j];
    }
  }
  return found;
}

// The inverse, or for a singular or oblong matrix the pseudo-inverse after scaling.
inline Matrix generalised_inverse(const View& a) {
  const Scaling units = equilibrate(a);
  const Matrix balanced = scaled(units.rows, a, units.columns);
  if (a.rows == a.columns) {
    Matrix found = inverse(balanced);
    if (norm(found) <= SINGULAR_ABOVE) return scaled(units.columns, moved(found), units.rows);
  }
  return scaled(units.columns, pseudo_inverse(balanced, 1 / SINGULAR_ABOVE), units.rows);
}

}  // namespace jaxre
