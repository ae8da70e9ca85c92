// Stein, Lyapunov and Riccati equations, by doubling. See linalg/stein.py and riccati.py.
#pragma once

#include "factors.h"

namespace jaxre {

// Roots whose modulus is within this distance of one are unit roots.
constexpr double UNIT_ROOT_MARGIN = 1e-6;

constexpr double NEGLIGIBLE = 1e-18;
constexpr int MOST_DOUBLINGS = 60;

// Solves x = a x b + c. NaN unless the spectral radii of a and b multiply to less than one.
inline Matrix solve_stein(Matrix a, Matrix b, Matrix x) {
  for (int count = 0; !x.empty(); count++) {
    const double remainder = norm(a) * norm(b);
    if (remainder <= NEGLIGIBLE) break;
    if (count == MOST_DOUBLINGS || !(remainder < INFINITY)) return filled(x.rows, x.columns, NAN);
    add_product(x, a * x, b);
    a = a * a;
    b = b * b;
  }
  return x;
}

// Whether every root of a lies inside the unit circle by more than the unit-root margin.
inline bool is_stationary(const View& a) {
  Matrix power = (1 / (1 - UNIT_ROOT_MARGIN)) * Matrix(a);
  for (int count = 0;; count++) {
    // No root exceeds a norm, so any bound below one would do; this one leaves room for rounding.
    const double size = norm(power);
    if (size <= 1e-3) return true;
    if (count == 36 || size >= 1e100) return false;
    power = power * power;
  }
}

// The Lyapunov equations of one matrix a, which share its powers a^(2^k).
class Lyapunov {
 public:
  Lyapunov() = default;
  explicit Lyapunov(const View& a) : powers_(MOST_DOUBLINGS) {
    Matrix power = transposed(a);
    const double first = norm(a);
    for (double size = norm(power); size * size > NEGLIGIBLE; size = norm(power)) {
      if (powers_.size() == MOST_DOUBLINGS || !(size * size < INFINITY)) return;
      growth_ = fmax(growth_, size / first);
      const Matrix& kept = powers_.add(moved(power));
      power = kept * kept;
    }
    converges_ = true;
  }

  // Whether the powers have vanished so early that no root can be within the unit-root margin.
  bool proves_stationary() const { return converges_ && powers_.size() < 23; }

  // Whether the powers grow so much, or last so long, that a sum of them may have lost digits.
  bool is_persistent() const { return growth_ > 100 || powers_.size() > 16; }

  // Solves x = a x a' + c for a symmetric c. NaN unless a is stable.
  Matrix solve(Matrix x) const {
    if (!converges_) return filled(x.rows, x.rows, NAN);
    for (const Matrix& power : powers_) add_symmetric_product(x, prime(power), x * power);
    return symmetric(x);
  }

  // Solves x = a' x a + c for a symmetric c, which is the reverse pass of `solve`.
  Matrix solve_transposed(Matrix x) const {
    if (!converges_) return filled(x.rows, x.rows, NAN);
    for (const Matrix& power : powers_) add_symmetric_product(x, power, x * transposed(power));
    return symmetric(x);
  }

 private:
  List<Matrix> powers_;  // transposed
  bool converges_ = false;
  double growth_ = 1;
};

struct Riccati {
  Matrix x;
  bool found;
};

constexpr double VANISHED = 1e-9, DIVERGED = 1e40;

// Solves x = h + f x (I - g x)^-1 e for the stabilising x, by structure-preserving doubling.
// `found` says that e and f have both vanished, which proves the count of stable roots.
inline Riccati solve_riccati(Matrix e, Matrix f, Matrix g, Matrix h) {
  double size = 1;
  for (int count = 0; count < 34 && size > VANISHED && size < DIVERGED; count++) {
    const Elimination factors(plus_identity(-(h * g)));
    const Matrix ahead = factors.solve(f), behind = factors.solve(h * e), eg = e * g;
    add_product(h, f, behind);
    add_product(g, eg, ahead);
    e = e * e;
    add_product(e, eg, behind);
    f = f * ahead;
    size = fmax(norm(e), norm(f));
  }
  return {moved(h), size <= VANISHED};
}

// The same for e = f' and symmetric g and h, as in a filter.
inline Riccati solve_symmetric_riccati(Matrix f, Matrix g, Matrix h, int doublings) {
  double size = 1;
  for (int count = 0; count < doublings && size > VANISHED && size < DIVERGED; count++) {
    const Elimination factors(plus_identity(-(h * g)));
    const Matrix ahead = factors.solve(f), behind = factors.solve(h);
    add_symmetric_product(h, f, behind * transposed(f));
    add_symmetric_product(g, prime(f), g * ahead);
    f = f * ahead;
    size = norm(f);
  }
  return {moved(h), size <= VANISHED};
}

}  // namespace jaxre
