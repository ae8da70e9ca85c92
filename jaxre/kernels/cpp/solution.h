// From parameters to the variables' dynamics, and back for a gradient. See solution/solve.py.
#pragma once

#include "past_expectations.h"
#include "sunspots.h"

namespace jaxre {

struct Model {
  Linearizer linearizer;
  Optional<Schedules> schedules;  // only with past expectations

  explicit Model(Plan& plan) : linearizer(plan) {
    if (plan.number() != 0) schedules.emplace(plan);
  }
};

class Solution {
 public:
  System system;
  Status status;

  Solution(const Model& model, const View& theta)
      : system(model.linearizer(theta)), model_(model.linearizer), theta_(theta) {
    if (model.schedules) {
      status = lagged_.emplace(model_, *model.schedules, system, theta).status;
    } else {
      rule_ = rule_on_either_side(system.equations, model_.layout, system.status);
      status = rule_.status;
    }
  }

  // Some variables' responses to shocks of size one. They are zero if there is no solution.
  MovingAverage dynamics(Places variables) const {
    const Places states = model_.layout.states;
    const int k = variables.count, s = states.count, shocks = system.shock_root.rows;
    if (!has_rule(status)) {
      return {Matrix(0, shocks),
              {Matrix(s, s), Matrix(s, shocks), Matrix(k, s), Matrix(k, shocks)}};
    }
    if (lagged_) return lagged_->of(variables);
    return {Matrix(0, shocks),
            {rows_of(rule_.transition, states), rows_of(rule_.impact, states),
             rows_of(rule_.transition, variables), rows_of(rule_.impact, variables)}};
  }

  // The parameters' adjoint, from those of the dynamics, of the linearizer's outputs and of the
  // steady state. The last two are added to.
  Matrix reverse(Places variables, const MovingAverage& on, const View& on_outputs,
                 const View& on_levels) const {
    Matrix on_theta = zeros_like(theta_);
    if (lagged_) {
      lagged_->reverse(variables, on, on_outputs, on_levels, on_theta);
    } else {
      const Layout& layout = model_.layout;
      const Matrix on_transition = zeros_like(rule_.transition),
                   on_impact = zeros_like(rule_.impact);
      add_to_rows(on_transition, layout.states, on.tail.transition);
      add_to_rows(on_transition, variables, on.tail.loading);
      add_to_rows(on_impact, layout.states, on.tail.impact);
      add_to_rows(on_impact, variables, on.tail.direct);
      decision_rule_reverse(model_, layout, system.equations.lead, rule_, on_transition,
                            model_.shock, rule_.impact, on_impact, on_outputs);
    }
    return moved(on_theta) + model_.reverse(system, theta_, on_outputs, on_levels);
  }

 private:
  const Linearizer& model_;
  View theta_;
  Rule rule_;
  Optional<LaggedResponses> lagged_;
};

}  // namespace jaxre
