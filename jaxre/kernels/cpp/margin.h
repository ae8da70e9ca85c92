// How far a determinate system is from losing its unique solution. See solvers/margin.py.
#pragma once

#include "sunspots.h"

namespace jaxre {

// -ln det x, for x = m x m' + I, which falls without bound as a root of m nears one.
inline double log_margin(const View& m, Matrix& m_adjoint) {
  const Lyapunov lyapunov(m);
  const Matrix x = lyapunov.solve(identity(m.rows));
  double log_det = 0;
  m_adjoint = -2 * (lyapunov.solve_transposed(symmetric(inverse(x, &log_det))) * m * x);
  return -log_det;
}

// The margins of the states' transition and of the matrix that discounts the future, added up.
inline double margin(const Linearizer& model, const View& theta, Matrix& gradient) {
  const System system = model(theta);
  const Layout& layout = model.layout;
  const Rule rule = rule_on_either_side(system.equations, layout, system.status);
  gradient = zeros_like(theta);
  if (!has_rule(rule.status)) return 0;
  const Matrix feedback = rule.response * system.equations.lead;
  Matrix backward, forward;
  const double value =
      log_margin((1 / STABLE_UP_TO) * rows_of(rule.transition, layout.states), backward) +
      log_margin(STABLE_UP_TO * rows_of(feedback, layout.forward), forward);

  const Matrix transition_adjoint = zeros_like(rule.transition);
  const Matrix feedback_adjoint = zeros_like(feedback), outputs = zeros_like(system.outputs);
  add_to_rows(transition_adjoint, layout.states, (1 / STABLE_UP_TO) * backward);
  add_to_rows(feedback_adjoint, layout.forward, STABLE_UP_TO * forward);
  decision_rule_reverse(model, layout, system.equations.lead, rule, transition_adjoint, model.lead,
                        feedback, feedback_adjoint, outputs);
  gradient = model.reverse(system, theta, outputs, zeros_like(system.steady_state));
  return value;
}

}  // namespace jaxre
