// From parameters and data to the log likelihood and its gradient. See filtering/likelihood.py and
// initial.py.
#pragma once

#include "density.h"
#include "rule.h"

namespace jaxre {

// Dynare's `lik_init`.
enum Start : uint8_t { STATIONARY = 1, WIDE = 2, DIFFUSE = 3 };

// The first period's variance of every state and observable under the wide start, as in Dynare.
constexpr double WIDE_VARIANCE = 10;

struct Observation {
  Places observed;  // among the variables
  Places in_logs;   // among the observables
  Places noisy;     // the observables with a measurement error
  int has_trends;
  double trend_origin;
  int start, presample;

  explicit Observation(Plan& plan)
      : observed(plan.list()),
        in_logs(plan.list()),
        noisy(plan.list()),
        has_trends(plan.number()),
        trend_origin(plan.real()),
        start(plan.number()),
        presample(plan.number()) {}
};

class Likelihood {
 public:
  Status status;
  Matrix trending;  // the observables that a unit root leaves without a stationary distribution

  Likelihood(const Linearizer& model, const Observation& how, const View& theta, Matrix data)
      : trending(1, data.columns),
        model_(model),
        how_(how),
        theta_(theta),
        system_(model(theta)),
        rule_(decision_rule(system_.equations, model.layout, system_.status)),
        deviations_(moved(data)) {
    status = rule_.status;
    if (status != UNIQUE) return;
    centre_data();
    const Places states = model.layout.states;
    const Matrix errors(how.observed.count, how.noisy.count);
    for (int j = 0; j < how.noisy.count; j++) {
      errors(how.noisy[j], j) = system_.measurement_errors[how.noisy[j]];
    }
    const Matrix impact = rule_.impact * system_.shock_root;
    space_ = {rows_of(rule_.transition, states),
              beside(rows_of(impact, states), Matrix(states.count, how.noisy.count)),
              rows_of(rule_.transition, how.observed),
              beside(rows_of(impact, how.observed), errors)};
    start_ = Belief::zeros(states.count);
    if (how.start == STATIONARY) start_stationary();
    if (how.start == WIDE) start_wide();
    if (how.start == DIFFUSE) {
      diffuse_ = DiffuseStart(space_);
      start_ = diffuse_.belief;
    }
  }

  bool has_law() const { return status == UNIQUE && norm(trending) == 0; }

  // Only if `has_law`. `keeps` is needed for a gradient.
  Density density(bool quick, bool keeps) const {
    const Matrix* stationary = how_.start == STATIONARY ? &start_.covariance : nullptr;
    const int counted = larger(how_.presample - skipped(), 0);
    Density found(space_, start_, stationary, filtered_sample(), counted, quick, keeps);
    if (how_.presample == 0) found.value += first_density_;
    return found;
  }

  // Each period's log density given the earlier ones, without the presample.
  Matrix contributions() const {
    const int counted = deviations_.rows - how_.presample;
    if (!has_law()) return filled(1, counted, NAN);
    const Stepwise steps(space_, start_, filtered_sample(), false);
    const Matrix all = beside(filled(1, skipped(), first_density_), steps.densities);
    return columns_from(all, how_.presample, counted);
  }

  // The gradient in the parameters. That in the data is written to a matrix of zeros.
  Matrix reverse(const Density& density, const View& on_data) const {
    StateSpace on = space_.zeros();
    const Matrix on_errors = zeros_like(system_.measurement_errors);
    const Belief on_start =
        density.reverse(space_, on, on_data.slice(skipped(), on_data.rows - skipped()));
    if (how_.start == STATIONARY) {
      state_covariance_reverse(space_, lyapunov_, start_.covariance, on_start.covariance, on);
      if (!split_.keep.empty()) split_.reverse(on, zeros_like(split_.keep));
    }
    if (how_.start == WIDE) start_wide_reverse(on_start, on_errors, on_data);
    if (how_.start == DIFFUSE) diffuse_.reverse(on_start, on);

    const int shocks = system_.shock_root.rows;
    const Places states = model_.layout.states;
    const Matrix on_transition = zeros_like(rule_.transition), on_impact = zeros_like(rule_.impact);
    add_to_rows(on_transition, states, on.transition);
    add_to_rows(on_transition, how_.observed, on.loading);
    add_to_rows(on_impact, states, columns_from(on.impact, 0, shocks));
    add_to_rows(on_impact, how_.observed, columns_from(on.direct, 0, shocks));
    for (int j = 0; j < how_.noisy.count; j++) {
      on_errors[how_.noisy[j]] += on.direct(how_.noisy[j], shocks + j);
    }

    const Matrix on_outputs = zeros_like(system_.outputs),
                 on_root = prime(rule_.impact) * on_impact;
    model_.shock_root.gathered_reverse(on_outputs, on_root);
    model_.measurement_errors.gathered_reverse(on_outputs, on_errors);
    decision_rule_reverse(model_, system_.equations.lead, rule_, on_transition, model_.shock,
                          rule_.impact, on_impact * transposed(system_.shock_root), on_outputs);
    return model_.reverse(system_, theta_, on_outputs, centre_data_reverse(on_data, on_outputs));
  }

 private:
  // Under the wide start the first period goes into the start, and not through the filter.
  int skipped() const { return how_.start == WIDE ? 1 : 0; }
  Sample filtered_sample() const {
    return Sample{deviations_, seen_}.periods(skipped(), seen_.rows);
  }

  // Takes the steady state and any trends from the data, and marks what is seen.
  void centre_data() {
    const Matrix means = columns_of(system_.steady_state, how_.observed);
    for (int k = 0; k < how_.in_logs.count; k++)
      means[how_.in_logs[k]] = log(means[how_.in_logs[k]]);
    Matrix slopes = zeros_like(means);
    if (how_.has_trends != 0) {
      slopes = columns_from(system_.outputs, model_.trend_output(0), means.columns);
    }
    seen_ = zeros_like(deviations_);
    for (int t = 0; t < deviations_.rows; t++) {
      const double time = how_.trend_origin + t;
      for (int j = 0; j < means.columns; j++) {
        const double value = deviations_(t, j);
        seen_(t, j) = isnan(value) ? 0 : 1;
        deviations_(t, j) = isnan(value) ? 0 : value - (means[j] + time * slopes[j]);
      }
    }
  }

  // Returns the adjoint of the steady state, and adds to those of the trends' slopes.
  Matrix centre_data_reverse(const View& on_data, const View& on_outputs) const {
    const Matrix on_means = filled(1, on_data.rows, -1) * on_data;
    for (int k = 0; k < how_.in_logs.count; k++) {
      on_means[how_.in_logs[k]] /= system_.steady_state[how_.observed[how_.in_logs[k]]];
    }
    for (int t = 0; t < on_data.rows && how_.has_trends != 0; t++) {
      for (int j = 0; j < on_data.columns; j++) {
        on_outputs[model_.trend_output(j)] -= (how_.trend_origin + t) * on_data(t, j);
      }
    }
    Matrix on_steady_state = zeros_like(system_.steady_state);
    add_to_columns(on_steady_state, how_.observed, on_means);
    return on_steady_state;
  }

  void start_stationary() {
    lyapunov_ = Lyapunov(space_.transition);
    if (!lyapunov_.proves_stationary() && !is_stationary(space_.transition)) {
      // Measurement errors play no part in deciding which series have a trend.
      const Matrix direct = space_.direct;
      for (int j = 0; j < how_.noisy.count; j++) {
        space_.direct(how_.noisy[j], system_.shock_root.rows + j) = 0;
      }
      split_ = without_unit_roots(space_, trending);
      space_ = split_.part;
      space_.direct = direct;
      lyapunov_ = Lyapunov(space_.transition);
      const Matrix counts = filled(1, seen_.rows, 1) * seen_;
      for (int j = 0; j < counts.columns; j++) trending[j] = counts[j] > 0 ? trending[j] : 0;
    }
    start_.covariance = lyapunov_.solve(gram(space_.impact));
  }

  // The first period's variables are independent, so each observable informs only on itself.
  void start_wide() {
    start_.covariance = WIDE_VARIANCE * identity(space_.states());
    for (int i = 0; i < space_.observables(); i++) {
      if (seen_(0, i) == 0) continue;
      const double error = system_.measurement_errors[i], value = deviations_(0, i);
      const double variance = WIDE_VARIANCE + error * error, gain = WIDE_VARIANCE / variance;
      first_density_ -= 0.5 * (LOG_TWO_PI + log(variance) + value * value / variance);
      const int j = model_.layout.states.find(how_.observed[i]);
      if (j < 0) continue;
      start_.mean[j] = gain * value;
      start_.covariance(j, j) = WIDE_VARIANCE * (1 - gain);
    }
  }

  void start_wide_reverse(const Belief& on_start, const View& on_errors,
                          const View& on_data) const {
    const double counts = how_.presample == 0 ? 1 : 0;
    for (int i = 0; i < space_.observables(); i++) {
      if (seen_(0, i) == 0) continue;
      const double error = system_.measurement_errors[i], value = deviations_(0, i);
      const double variance = WIDE_VARIANCE + error * error, gain = WIDE_VARIANCE / variance;
      double on_variance = -0.5 * counts * (1 - value * value / variance) / variance;
      on_data(0, i) = -counts * value / variance;
      if (const int j = model_.layout.states.find(how_.observed[i]); j >= 0) {
        const double on_gain = on_start.mean[j] * value - WIDE_VARIANCE * on_start.covariance(j, j);
        on_variance -= on_gain * gain / variance;
        on_data(0, i) += on_start.mean[j] * gain;
      }
      on_errors[i] += 2 * error * on_variance;
    }
  }

  const Linearizer& model_;
  const Observation& how_;
  View theta_;
  System system_;
  Rule rule_;
  Matrix deviations_, seen_;
  StateSpace space_;
  Belief start_;
  Lyapunov lyapunov_;
  StationaryPart split_;
  DiffuseStart diffuse_;
  double first_density_ = 0;
};

}  // namespace jaxre
