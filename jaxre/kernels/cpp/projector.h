// The projector that removes a matrix's unit roots. See linalg/projector.py.
#pragma once

#include "stein.h"

namespace jaxre {

// The spectral projector on the roots of a inside the unit circle, by the matrix sign iteration.
// The iterate has the eigenvalues 1/(1 + root^(2^k)). Returns whether it settled.
inline bool inner_projector(const View& a, Matrix& y) {
  y = solve(plus_identity(a), identity(a.rows));
  double gap = 1e300;
  for (int count = 0;; count++) {
    const double size = norm(y);
    if (gap <= 1e-9 * fmax(size, 1) && size < 1e7) return true;
    if (count == 45 || !(gap < INFINITY)) return false;
    const Matrix square = y * y, excess = square - y;
    gap = norm(excess);
    y = solve(plus_identity(2 * excess), square);
  }
}

// The projector that commutes with a and removes its unit roots. NaN if it is not found.
inline Matrix stationary_projector(const View& a) {
  const Matrix units = equilibrate(plus_identity(absolute(a))).columns;
  const Matrix balanced = scaled(reciprocals(units), a, units);
  // The circle starts well inside, and widens only while it leaves out a stationary root.
  for (int level = 3; level >= 0; level--) {
    Matrix inner;
    const double radius = 1 - UNIT_ROOT_MARGIN * pow(30, level);
    if (!inner_projector((1 / radius) * balanced, inner)) continue;
    const double outside = Elimination(balanced * plus_identity(-inner) + inner).log_det();
    if (outside > -UNIT_ROOT_MARGIN || level == 0) return scaled(units, inner, reciprocals(units));
  }
  return filled(a.rows, a.rows, NAN);
}

// The adjoint of a. Differentiating a P = P a leaves two blocks, each a Stein equation.
inline Matrix stationary_projector_reverse(const View& a, const View& inner, const View& adjoint) {
  const Matrix outer = plus_identity(-Matrix(inner)), stable = transposed(a * inner);
  const Matrix backward = transposed(solve(a * outer + inner, outer));
  const Matrix upper = prime(inner) * solve_stein(stable, backward, adjoint) * backward;
  const Matrix lower = backward * solve_stein(backward, stable, adjoint) * transposed(inner);
  return -(upper + lower);
}

}  // namespace jaxre
