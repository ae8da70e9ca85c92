// The stable decision rule: by doubling, and by ordered QZ where that fails. See solvers/rule.py.
#pragma once

#include "extended.h"
#include "stein.h"
#include "system.h"

namespace jaxre {

constexpr double STABLE_UP_TO = 1 + UNIT_ROOT_MARGIN;
constexpr double RANK_FAILS_ABOVE = 1e9;
constexpr double SHIFT = -0.7390851332;  // any number that is no model's root

// y = transition y_s(-1) + impact e. `response` is that of y to a unit added to each equation.
struct Rule {
  Matrix transition, impact, response;
  Status status = UNIQUE;
};

// Equations whose rows and columns are scaled. Its methods look for the rule y_f = x y_s(-1).
class Quadratic {
 public:
  Quadratic(Equations equations, const Layout& layout)
      : is_(moved(equations)),
        forward_(layout.forward),
        states_(layout.states),
        rows_(is_.lead.rows) {
    for (int i = 0; i < is_.lead.rows; i++) {
      if (dot(is_.lead.slice(i), is_.lead.slice(i)) != 0) rows_.add(i);
    }
    leading_ = {rows_.begin(), rows_.size()};
  }

  Rule solve() const {
    if (forward_.count + states_.count == 0) return judged(zeros_like(is_.lag), 1e-11);
    const Riccati doubled = by_doubling();
    if (doubled.found) {
      Rule rule = judged(doubled.x, 1e-11);
      if (rule.status == UNIQUE &&
          norm(rows_of(rule.transition, forward_)) < RANK_FAILS_ABOVE / 100) {
        return is_delicate(rule) ? refined(moved(rule)) : moved(rule);
      }
    }
    Matrix x;
    if (const Status status = by_qz(x); status != UNIQUE) return {{}, {}, {}, status};
    // A decomposition spreads its rounding errors over all entries, and so spoils the small ones.
    x = rows_of(refined(expecting(is_.lead * x)).transition, forward_);
    Rule rule = judged(is_.lead * x, 1e-8);
    return rule.status == UNIQUE ? refined(moved(rule)) : moved(rule);
  }

  // right z(+1) = left z for z = [y_s(-1); y_f], with the static variables rotated out. Returns
  // false if the equations do not determine those, or are singular at every root.
  bool pencil(Matrix& left, Matrix& right) const {
    const int n = is_.current.rows, s = states_.count, m = s + forward_.count;
    Matrix sides = beside(-beside(is_.lag, columns_of(is_.current, forward_)),
                          beside(columns_of(is_.current, states_), is_.lead));
    List<int32_t> static_variables(n);
    // A variable that is both a state and forward-looking gets a row that links its two places.
    const Matrix links(smaller(s, forward_.count), 2 * m);
    int linked = 0;
    for (int j = 0; j < n; j++) {
      const int as_state = states_.find(j), as_forward = forward_.find(j);
      if (as_state < 0 && as_forward < 0) static_variables.add(j);
      if (as_state < 0 || as_forward < 0) continue;
      for (int i = 0; i < n; i++) sides(i, s + as_forward) = 0;
      links(linked, s + as_forward) = links(linked, m + as_state) = 1;
      linked++;
    }
    if (!all_finite(sides) || !all_finite(is_.current)) return false;
    const int count = static_variables.size();
    if (count > 0) {
      const Matrix on_static = columns_of(is_.current, {static_variables.begin(), count});
      if (!(largest(reciprocals(rotate_by_qr(on_static, sides))) < SINGULAR_ABOVE)) return false;
    }
    sides = above(sides.slice(count, n - count), links.slice(0, linked));
    left = columns_from(sides, 0, m);
    right = columns_from(sides, m, m);
    return norm(inverse(left - SHIFT * right)) < 10 * SINGULAR_ABOVE;
  }

 private:
  // The coefficients on y once the expected terms, lead y_f(+1), equal `expected` y_s.
  Matrix given(const View& expected) const {
    Matrix coefficients = is_.current;
    add_to_columns(coefficients, states_, expected);
    return coefficients;
  }

  Rule expecting(const View& expected) const {
    Matrix response = jaxre::solve(given(expected), -identity(is_.current.rows));
    return {response * is_.lag, response * is_.shock, moved(response)};
  }

  // A rule is accepted by its residual: it must lead to what was expected.
  Rule judged(const View& expected, double tolerance) const {
    Rule rule = expecting(expected);
    const Matrix x = rows_of(rule.transition, forward_);
    const Matrix error = rows_of(is_.lead, leading_) * x - rows_of(expected, leading_);
    const double residual = norm(error * rows_of(rule.transition, states_));
    const double size = norm(rule.response), limit = tolerance * (1 + norm(x)) * (1 + norm(x));
    if (!(residual <= limit && norm(error) / size <= limit)) rule.status = METHOD_FAILED;
    if (size > SINGULAR_ABOVE) rule.status = x.empty() ? SINGULAR : RANK_FAILURE;
    return rule;
  }

  // Finds lead x. Solving the equations for y gives the two-point system of `solve_riccati`.
  //
  // Its forward-looking part z is y_f or, if they are fewer, the expected terms of the equations
  // that have any, so that lead y_f = spread z. Where `current` is nearly singular, z is first
  // measured from an arbitrary rule.
  Riccati by_doubling() const {
    const bool by_equation = leading_.count < forward_.count;
    const int f = smaller(leading_.count, forward_.count), s = states_.count;
    Matrix spread = by_equation ? Matrix(is_.lead.rows, f) : is_.lead;
    for (int j = 0; j < f && by_equation; j++) spread(leading_[j], j) = 1;
    const Matrix sides = -beside(spread, is_.lag);
    Matrix origin(f, s), reduced = jaxre::solve(is_.current, sides);
    if (norm(reduced) > 1e5) {
      origin = (1 / sqrt(larger(s, 1))) * arbitrary(f, s);
      reduced = jaxre::solve(given(spread * origin), sides);
    }
    const Matrix of_states = rows_of(reduced, states_);
    Matrix of_z = rows_of(reduced, forward_);
    if (by_equation) of_z = rows_of(is_.lead, leading_) * of_z;
    // Time is rescaled so that the limit of stability falls on the unit circle.
    Riccati doubled = solve_riccati((1 / STABLE_UP_TO) * columns_from(of_states, f, s),
                                    STABLE_UP_TO * columns_from(of_z, 0, f),
                                    STABLE_UP_TO * columns_from(of_states, 0, f),
                                    (1 / STABLE_UP_TO) * (columns_from(of_z, f, s) - origin));
    return {spread * (STABLE_UP_TO * moved(doubled.x) + origin), doubled.found};
  }

  // Blanchard and Kahn's conditions: one stable root for each state, then the rank.
  Status by_qz(Matrix& x) const {
    const int s = states_.count;
    Matrix left, right;
    if (!pencil(left, right)) return SINGULAR;
    const StableSubspace stable = ordered_qz(left, right, STABLE_UP_TO, s);
    if (stable.dimension < 0) return METHOD_FAILED;
    if (stable.dimension != s) return stable.dimension > s ? INDETERMINATE : NO_STABLE_SOLUTION;
    const Matrix top_inverse = inverse(block(stable.basis, 0, 0, s, s));
    x = transposed(top_inverse * block(stable.basis, 0, s, s, forward_.count));
    return norm(top_inverse) < RANK_FAILS_ABOVE ? UNIQUE : RANK_FAILURE;
  }

  // Whether rounding may have cost the rule more than about five digits.
  static bool is_delicate(const Rule& rule) {
    return largest(rule.response) * (1 + largest(rule.transition)) > 1e5;
  }

  // Newton's steps on lag + current P + lead P_f P_s = 0, and likewise for the impact, with
  // residuals in extended precision. They restore the digits that ill conditioning takes.
  Rule refined(Rule rule) const {
    const int s = states_.count, e = is_.shock.columns;
    const Extended lead(is_.lead), current(is_.current), both(beside(rule.transition, rule.impact));
    const Matrix feedback = rule.response * is_.lead;
    double previous = INFINITY;
    for (int count = 0; count < 4; count++) {
      Extended x(columns_from(rows_of(both.high, forward_), 0, s));
      x.low = columns_from(rows_of(both.low, forward_), 0, s);
      const Extended expected(Matrix(forward_.count, s + e)), residual(beside(is_.lag, is_.shock));
      expected.add_product(x, both.rows(states_));
      residual.add_product(current, both);
      residual.add_product(lead, expected);

      const Matrix step = rule.response * residual.rounded();
      const Matrix next_state = rows_of(both.high, states_);
      const Matrix dx = solve_stein(rows_of(feedback, forward_), columns_from(next_state, 0, s),
                                    columns_from(rows_of(step, forward_), 0, s));
      add_product(step, feedback, dx * next_state);
      const double size = norm(step);
      if (!(size < previous)) break;
      both += step;
      if (size <= 1e-13 * norm(both.high)) break;
      previous = size;
    }
    const Matrix found = both.rounded();
    return {columns_from(found, 0, s), columns_from(found, s, e), moved(rule.response)};
  }

  Equations is_;
  Places forward_, states_;
  List<int32_t> rows_;
  Places leading_;  // those rows: the equations that have a lead
};

// Scaling by powers of two adds no rounding error.
inline Matrix nearest_powers_of_two(const View& factors) {
  return tabulated(1, factors.columns, [&](int, int j) {
    const double raised = factors[j] * sqrt(2.0);
    uint64_t bits = 0;
    memcpy(&bits, &raised, sizeof(bits));
    bits &= uint64_t{0x7ff} << 52;
    double power = 0;
    memcpy(&power, &bits, sizeof(power));
    return power;
  });
}

// Scales the rows and columns of the equations to order one, and returns the factors.
inline Scaling scale(Equations& is, const Layout& layout) {
  Matrix size = absolute(is.current);
  add_to_columns(size, layout.forward, absolute(is.lead));
  add_to_columns(size, layout.states, absolute(is.lag));
  const Scaling exact = equilibrate(moved(size));
  Scaling units = {nearest_powers_of_two(exact.rows), nearest_powers_of_two(exact.columns)};
  const Matrix shocks = filled(1, is.shock.columns, 1);
  is = {scaled(units.rows, moved(is.lead), columns_of(units.columns, layout.forward)),
        scaled(units.rows, moved(is.current), units.columns),
        scaled(units.rows, moved(is.lag), columns_of(units.columns, layout.states)),
        scaled(units.rows, moved(is.shock), shocks)};
  return units;
}

// Solves a system whose status is `given`. The rule is zero unless its status is UNIQUE.
inline Rule decision_rule(const Equations& is, const Layout& layout, Status given) {
  const auto failure = [&](Status status) {
    return Rule{zeros_like(is.lag), zeros_like(is.shock), zeros_like(is.current), status};
  };
  if (given != UNIQUE) return failure(given);
  Equations balanced = is;
  const auto [rows, columns] = scale(balanced, layout);
  const Matrix states = columns_of(columns, layout.states), shocks = filled(1, is.shock.columns, 1);
  Rule rule = Quadratic(moved(balanced), layout).solve();
  if (rule.status != UNIQUE) return failure(rule.status);
  return {scaled(columns, moved(rule.transition), reciprocals(states)),
          scaled(columns, moved(rule.impact), shocks), scaled(columns, moved(rule.response), rows)};
}

// Adds to the adjoints of the coefficients, among the outputs of the linearizer's tape.
//
// With N the response, P = N lag and Q = N push, where push has the pattern `pushed`. A change in
// the coefficients also moves x = P_f, by one Stein equation whose transpose is solved here.
// Returns the adjoint of the whole matrix `lag`.
inline Matrix decision_rule_reverse(const Linearizer& model, const Layout& layout, const View& lead,
                                    const Rule& rule, const View& transition_adjoint,
                                    const Pattern& pushed, const View& impact,
                                    const View& impact_adjoint, const View& outputs_adjoint) {
  Matrix on_lag = prime(rule.response) * transition_adjoint;
  const Matrix on_push = prime(rule.response) * impact_adjoint;
  const Matrix step = transposed(rows_of(rule.transition, layout.states));
  const Matrix ahead = rows_of(rule.response, layout.forward);
  Matrix on_states = on_lag * step + on_push * transposed(rows_of(impact, layout.states));
  const Matrix through_x =
      prime(ahead) * solve_stein(transposed(ahead * lead), step, prime(lead) * on_states);
  on_lag += through_x;
  add_product(on_states, through_x, step);

  model.lead.gathered_reverse(outputs_adjoint, [&](int i, int j) {
    return dot(on_states.slice(i), rule.transition.slice(layout.forward[j]));
  });
  model.current.gathered_reverse(outputs_adjoint, [&](int i, int j) {
    return dot(on_lag.slice(i), rule.transition.slice(j)) + dot(on_push.slice(i), impact.slice(j));
  });
  model.lag.gathered_reverse(outputs_adjoint, on_lag);
  pushed.gathered_reverse(outputs_adjoint, on_push);
  return on_lag;
}

}  // namespace jaxre
