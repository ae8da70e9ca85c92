// The coefficients of a model with past expectations, at each age of a shock. See
// model/lagged_linearizer.py.
#pragma once

#include "system.h"

namespace jaxre {

// The model's distinct sets of weights, and how its coefficients depend on them.
struct Schedules {
  Places lags;           // the age from which the first expectation of each knows of a shock
  Places infinite;       // the places of the sums that have no end
  Program weights;       // from a term's number and the parameters
  Tape totals;           // from the parameters
  Program coefficients;  // from the informed shares, the steady state and the parameters
  Pattern lead, current, lag, shock;
  int exact;         // the ages that the finite sums need
  int fewest, most;  // the range of ages to solve
  double tolerance;

  explicit Schedules(Plan& plan)
      : lags(plan.list()),
        infinite(plan.list()),
        weights(plan),
        totals(plan),
        coefficients(plan),
        lead(plan),
        current(plan),
        lag(plan),
        shock(plan),
        exact(plan.number()),
        fewest(plan.number()),
        most(plan.number()),
        tolerance(plan.real()) {}
};

class Ages {
 public:
  int count = 0;
  bool settled = true;  // whether the weights reach their sums within the most ages allowed
  Matrix values;        // [age, output of the tape of coefficients]

  Ages() = default;

  // Takes as many ages as the weights need at these parameters.
  Ages(const Schedules& schedules, const View& levels, const View& theta)
      : schedules_(&schedules), known_(beside(levels, theta)), theta_(theta) {
    int earliest = 0;
    for (int k = 0; k < schedules.lags.count; k++) earliest = smaller(earliest, schedules.lags[k]);
    // A partial sum may touch the total and leave it again, so twice as many ages are looked at.
    int needed = 0;
    for (int ages = smaller(larger(schedules.fewest, 64), schedules.most);;
         ages = smaller(2 * ages, schedules.most)) {
      sum_weights(2 * ages + 1 - earliest);
      needed = larger(ages_needed(2 * ages), schedules.exact);
      if (needed <= ages || ages == schedules.most) break;
    }
    settled = needed <= schedules.most;
    if (!settled) return;
    // With half as many ages again, geometric weights are complete but for rounding. Results then
    // do not jump where the number of ages changes, which matters to differences of the gradient.
    count = schedules.infinite.count > 0 ? needed + needed / 2 + 2 : needed;
    count = smaller(larger(count, schedules.fewest), schedules.most);
    values = Matrix(count, schedules.coefficients.forward.outputs.count);
    schedules.coefficients.forward.at_points(
        count, [&](int64_t age, int k) { return input(static_cast<int>(age), k); }, values);
  }

  // Adds to the adjoints of the steady state and of the parameters, given that of `values`.
  void reverse(const View& on_values, const View& on_levels, const View& on_theta) const {
    const int sets = sums_.columns, inputs = sets + known_.columns;
    const Matrix on_inputs(count, inputs);
    schedules_->coefficients.reverse.at_points(
        count,
        [&](int64_t point, int k) {
          const int age = static_cast<int>(point);
          return k < inputs ? input(age, k) : on_values(age, k - inputs);
        },
        on_inputs);
    const Matrix summed = filled(1, count, 1) * on_inputs;
    on_levels += columns_from(summed, sets, on_levels.columns);
    on_theta += columns_from(summed, sets + on_levels.columns, on_theta.columns);

    // A weight counts at every age at which its expectation knows of the shock.
    int terms = 0;
    for (int k = 0; k < sets; k++) terms = larger(terms, informed_terms(count - 1, k));
    const Matrix on_weights(terms + 1, sets), on_each(terms, 1 + theta_.columns);
    for (int age = 0; age < count; age++) {
      for (int k = 0; k < sets; k++) on_weights(informed_terms(age, k), k) += on_inputs(age, k);
    }
    for (int j = terms - 1; j > 0; j--) on_weights.slice(j) += on_weights.slice(j + 1);
    schedules_->weights.reverse.at_points(
        terms,
        [&](int64_t point, int k) {
          const int j = static_cast<int>(point);
          return k <= theta_.columns ? term_input(j, k) : on_weights(j + 1, k - 1 - theta_.columns);
        },
        on_each);
    on_theta += filled(1, terms, 1) * columns_from(on_each, 1, theta_.columns);
  }

 private:
  double term_input(int term, int k) const { return k == 0 ? term : theta_[k - 1]; }
  int informed_terms(int age, int set) const { return larger(age - schedules_->lags[set] + 1, 0); }
  double informed(int age, int set) const { return sums_(informed_terms(age, set), set); }
  double input(int age, int k) const {
    return k < sums_.columns ? informed(age, k) : known_[k - sums_.columns];
  }

  // Extends the partial sums to those of `terms` weights.
  void sum_weights(int terms) {
    const int sets = schedules_->lags.count, done = larger(sums_.rows - 1, 0);
    Matrix sums(terms + 1, sets);
    if (done > 0) sums.slice(0, done + 1).assign(sums_);
    schedules_->weights.forward.at_points(
        terms - done, [&](int64_t j, int k) { return term_input(done + static_cast<int>(j), k); },
        sums.slice(done + 1, terms - done));
    for (int j = done; j < terms; j++) sums.slice(j + 1) += sums.slice(j);
    sums_ = moved(sums);
  }

  // The age from which, up to `last`, every infinite sum stays within the tolerance of its total.
  int ages_needed(int last) const {
    const Matrix totals = schedules_->totals(theta_);
    int needed = 0;
    for (int place = 0; place < schedules_->infinite.count; place++) {
      const int k = schedules_->infinite[place];
      double size = fabs(totals[k]);
      for (int j = 0; j < sums_.rows; j++)
        size = fabs(sums_(j, k)) > size ? fabs(sums_(j, k)) : size;
      int age = last;
      while (age >= 0 && fabs(informed(age, k) - totals[k]) <= schedules_->tolerance * size) age--;
      needed = larger(needed, age + 1);
    }
    return needed;
  }

  const Schedules* schedules_ = nullptr;
  Matrix known_;  // the steady state, then the parameters
  View theta_;
  Matrix sums_;  // [number of terms, set of weights]
};

}  // namespace jaxre
