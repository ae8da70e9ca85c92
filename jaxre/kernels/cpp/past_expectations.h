// Responses under past expectations, by the method of Meyer-Gohde (2010). See
// solvers/past_expectations.py.
#pragma once

#include "ages.h"
#include "moving_average.h"
#include "rule.h"
#include "tridiagonal.h"

namespace jaxre {

// The stable paths of the limiting system. On them y = loading k and k(+1) = transition k, where
// k = y_s(-1) + mixing y_f. The mixing is zero unless the rank condition fails.
class StablePaths {
 public:
  Status status = UNIQUE;
  Matrix mixing, loading, transition;

  StablePaths() = default;
  StablePaths(const System& system, const Layout& layout)
      : mixing(layout.states.count, layout.forward.count),
        layout_(layout),
        lead_(system.equations.lead),
        rule_(decision_rule(system.equations, layout, system.status)) {
    if (rule_.status == RANK_FAILURE) mix(system.equations);
    status = rule_.status;
    loading = rule_.transition.slice(0, system.equations.current.rows);
    transition = rows_of(rule_.transition, layout_.states);
  }

  // Adds to the adjoints of the coefficients, among the outputs of the linearizer's tape.
  void reverse(const Linearizer& model, const View& on_loading, const View& on_transition,
               const View& on_outputs) const {
    const Matrix on_rule = zeros_like(rule_.transition);
    on_rule.slice(0, on_loading.rows) += on_loading;
    add_to_rows(on_rule, layout_.states, on_transition);
    const Matrix on_lag = decision_rule_reverse(model, layout_, lead_, rule_, on_rule, model.shock,
                                                rule_.impact, zeros_like(rule_.impact), on_outputs);
    // Under a mixing, the lags' coefficients are also among those on the current variables.
    const Matrix mixed = mixing * rows_of(loading, layout_.forward);
    model.lag.gathered_reverse(on_outputs, -(on_lag * transposed(mixed)));
  }

 private:
  // Solves the system whose states are an arbitrary k, for which the rank condition holds.
  void mix(const Equations& is) {
    const int n = is.current.rows, s = mixing.rows;
    Equations balanced = is;
    const Matrix units = scale(balanced, layout_).columns;
    mixing = scaled(columns_of(units, layout_.states), arbitrary(s, mixing.columns),
                    reciprocals(columns_of(units, layout_.forward)));
    lead_ = above(is.lead, mixing);
    const Matrix current(n + s, n + s);
    set_block(current, 0, 0, is.current);
    add_to_columns(current.slice(0, n), layout_.forward, -(is.lag * mixing));
    add_to_columns(current.slice(n, s), layout_.states, identity(s));
    set_block(current, n, n, -identity(s));
    added_ = List<int32_t>(s);
    for (int j = 0; j < s; j++) added_.add(n + j);
    layout_.states = {added_.begin(), s};
    rule_ = decision_rule(
        {lead_, current, above(is.lag, Matrix(s, s)), above(is.shock, Matrix(s, is.shock.columns))},
        layout_, UNIQUE);
  }

  // These describe the system that was solved.
  Layout layout_;
  Matrix lead_;
  Rule rule_;
  List<int32_t> added_;
};

// The responses y(0) to y(ages) solve the equations of each age, and the last is on a stable path.
class LaggedResponses {
 public:
  Status status;

  LaggedResponses(const Linearizer& model, const Schedules& schedules, const System& system,
                  const View& theta)
      : model_(model),
        schedules_(schedules),
        n_(system.equations.current.rows),
        paths_(system, model.layout) {
    status = paths_.status;
    if (status != UNIQUE) return;
    ages_ = Ages(schedules, system.steady_state, theta);
    if (!ages_.settled) {
      status = AGES_TOO_SHORT;
      return;
    }
    if (all_finite(ages_.values)) factorise();
    if (!all_finite(ages_.values) || !factors_.regular) {
      status = RANK_FAILURE;
      return;
    }
    Matrix sides((ages_.count + 1) * n_, system.equations.shock.columns);
    schedules.shock.for_each(
        ages_.values, [&](int i, int j, double value) { sides(i, j) = -units_.rows[i] * value; });
    y_ = factors_.solve(moved(sides));
    for (int i = 0; i < y_.rows; i++) y_.slice(i) *= units_.columns[i % n_];
    start_ = rows_of(at(y_, ages_.count - 1), model.layout.states) +
             paths_.mixing * rows_of(at(y_, ages_.count), model.layout.forward);
  }

  // Some variables' responses to shocks of size one. Only if the status is UNIQUE.
  MovingAverage of(Places variables) const {
    const int k = variables.count, delay = ages_.count - 1;
    Matrix head(delay * k, y_.columns, Unfilled{});
    for (int i = 0; i < head.rows; i++)
      head.slice(i).assign(y_.slice(i / k * n_ + variables[i % k]));
    return {moved(head),
            {paths_.transition, start_, rows_of(paths_.loading, variables),
             rows_of(at(y_, delay), variables)}};
  }

  // Adds to the adjoints of the linearizer's outputs, of the steady state and of the parameters.
  void reverse(Places variables, const MovingAverage& on, const View& on_outputs,
               const View& on_levels, const View& on_theta) const {
    const Layout& layout = model_.layout;
    const int last = ages_.count, k = variables.count;
    Matrix on_y = zeros_like(y_);
    for (int age = 0; age < last - 1; age++) {
      add_to_rows(at(on_y, age), variables, on.head.slice(age * k, k));
    }
    add_to_rows(at(on_y, last - 1), variables, on.tail.direct);
    add_to_rows(at(on_y, last - 1), layout.states, on.tail.impact);
    add_to_rows(at(on_y, last), layout.forward, prime(paths_.mixing) * on.tail.impact);
    for (int i = 0; i < on_y.rows; i++) on_y.slice(i) *= -units_.columns[i % n_];
    // The adjoint of a term that is added to each equation.
    const Matrix on_terms = factors_.solve_transposed(moved(on_y));
    for (int i = 0; i < on_terms.rows; i++) {
      on_terms.slice(i) *= (i < last * n_ ? units_.rows : last_units_)[i % n_];
    }

    const Matrix on_values = zeros_like(ages_.values);
    schedules_.shock.gathered_reverse(on_values, on_terms);
    for (int age = 0; age < last; age++) {
      const View on_these = on_values.slice(age), terms = at(on_terms, age);
      schedules_.lead.gathered_reverse(on_these, [&](int i, int j) {
        return dot(terms.slice(i), at(y_, age + 1).slice(layout.forward[j]));
      });
      schedules_.current.gathered_reverse(
          on_these, [&](int i, int j) { return dot(terms.slice(i), at(y_, age).slice(j)); });
      if (age == 0) continue;
      schedules_.lag.gathered_reverse(on_these, [&](int i, int j) {
        return dot(terms.slice(i), at(y_, age - 1).slice(layout.states[j]));
      });
    }
    ages_.reverse(on_values, on_levels, on_theta);

    const Matrix on_loading = -(at(on_terms, last) * transposed(start_));
    add_to_rows(on_loading, variables, on.tail.loading);
    paths_.reverse(model_, on_loading, on.tail.transition, on_outputs);
  }

 private:
  View at(const View& stacked, int age) const { return stacked.slice(age * n_, n_); }

  // Calls `visit(equation, variable, shift, value)` for the coefficients among these values.
  template <class Visit>
  void for_each_coefficient(const View& values, Visit visit) const {
    const Layout& layout = model_.layout;
    schedules_.lead.for_each(values,
                             [&](int i, int j, double x) { visit(i, layout.forward[j], 1, x); });
    schedules_.current.for_each(values, [&](int i, int j, double x) { visit(i, j, 0, x); });
    schedules_.lag.for_each(values,
                            [&](int i, int j, double x) { visit(i, layout.states[j], -1, x); });
  }

  void factorise() {
    const Layout& layout = model_.layout;
    const View values = ages_.values;
    const Matrix most(1, values.columns);
    for (int age = 0; age < values.rows; age++) {
      for (int j = 0; j < values.columns; j++) {
        most[j] = fabs(values(age, j)) > most[j] ? fabs(values(age, j)) : most[j];
      }
    }
    Matrix sizes(n_, n_);
    for_each_coefficient(most, [&](int i, int j, int, double x) { sizes(i, j) += x; });
    units_ = equilibrate(moved(sizes));

    // The last block row says that y = loading k.
    Matrix now = identity(n_), past(n_, n_);
    add_to_columns(now, layout.forward, -(paths_.loading * paths_.mixing));
    add_to_columns(past, layout.states, -paths_.loading);
    last_units_ = reciprocals(applied(absolute(now) + absolute(past), units_.columns));
    now = scaled(last_units_, moved(now), units_.columns);
    past = scaled(last_units_, moved(past), units_.columns);

    factors_ = Tridiagonal(values.rows + 1, n_, [&](int age, auto set) {
      if (age < values.rows) {
        for_each_coefficient(values.slice(age), [&](int i, int j, int shift, double x) {
          set(i, j, shift, units_.rows[i] * x * units_.columns[j]);
        });
        return;
      }
      for (int i = 0; i < n_; i++) {
        for (int j = 0; j < n_; j++) {
          set(i, j, 0, now(i, j));
          set(i, j, -1, past(i, j));
        }
      }
    });
  }

  const Linearizer& model_;
  const Schedules& schedules_;
  int n_;
  StablePaths paths_;
  Ages ages_;
  Scaling units_;
  Matrix last_units_;  // the factors of the last block row
  Tridiagonal factors_;
  Matrix y_;      // [(age, variable), shock]
  Matrix start_;  // k at the last age
};

}  // namespace jaxre
