// The Markov-perfect equilibrium of a linear-quadratic policy problem, as the limit of those with a
// finite horizon. See policy/markov.py.
#pragma once

#include "rule.h"

namespace jaxre {

// Minimise the discounted sum of z' curvature z, for z = [y; y_s(-1)], subject to the constraints.
// The future is [x; value]: later policymakers set y_f(+1) = x y_s, and the discounted loss from
// then on is y_s' value y_s.
class Markov {
 public:
  Markov(const Layout& layout, Equations constraints, Matrix curvature, double discount)
      : layout_(layout),
        is_(moved(constraints)),
        curvature_(moved(curvature)),
        discount_(discount),
        n_(is_.current.columns),
        s_(layout.states.count),
        past_(above(block(curvature_, 0, n_, n_, s_), is_.lag)) {}

  struct Equilibrium {
    Matrix future;
    double pace;
    bool found;
  };

  // The first attempt puts no cost on the final state. If its last periods are singular, or it lets
  // a state such as debt explode, the second attempt adds a small one. The third takes half steps
  // from an arbitrary rule, so that an iteration which goes round in a cycle can converge.
  Equilibrium search(const View& arbitrary) const {
    constexpr double FINAL_COST = 1e-6, DIVERGED = 1e16;
    Equilibrium best = {Matrix(layout_.forward.count + s_, s_), 1, false};
    for (int attempt = 0; attempt < 3; attempt++) {
      const double pace = attempt < 2 ? 1 : 0.5;
      Matrix future = above((attempt > 1 ? 1 : 0) * Matrix(arbitrary),
                            (attempt > 0 ? FINAL_COST : 0) * identity(s_));
      const auto step = [this](const View& x) { return earlier(x); };
      if (s_ > 0 && !settles(step, future, pace, DIVERGED)) continue;
      const Matrix response = inverse(conditions(future));
      if (!(norm(response) < 1e13)) continue;
      best = {moved(future), pace, true};
      const Matrix transition = rows_of(response, layout_.states) * past_;
      if (is_stationary((1 / (STABLE_UP_TO * STABLE_UP_TO)) * transition)) break;
    }
    return best;
  }

  struct Adjoint {
    Equations constraints;
    Matrix curvature;
    double discount;
    Matrix future;
  };

  // The problem's adjoint, from that of its equilibrium's future; zero if none was found. The sum
  // of the adjoints of all later periods' futures is found by the iteration itself, transposed.
  Adjoint reverse(const Equilibrium& at, const View& on_future) const {
    if (!at.found || s_ == 0) {
      return {{zeros_like(is_.lead), zeros_like(is_.current), zeros_like(is_.lag), Matrix()},
              zeros_like(curvature_),
              0,
              Matrix()};
    }
    const Matrix response = inverse(conditions(at.future)), choice = -(response * past_);
    const Matrix summed = on_future;
    const auto step = [&](const View& on) {
      return earlier_reverse(at.future, response, choice, on).future + on_future;
    };
    if (!settles(step, summed, at.pace, INFINITY)) summed *= NAN;
    return earlier_reverse(at.future, response, choice, summed);
  }

 private:
  // The reverse pass of `earlier`, given the inverse of the conditions and the choice they imply.
  Adjoint earlier_reverse(const View& future, const View& response, const View& choice,
                          const View& on) const {
    const int f = layout_.forward.count, m = is_.current.rows;
    const View on_value = on.slice(f, s_);
    const Matrix on_choice = past_ * on_value, on_curvature = zeros_like(curvature_);
    add_to_rows(on_choice, layout_.forward, on.slice(0, f));
    const Matrix pulled = prime(response) * on_choice;
    const Matrix on_conditions = -(pulled * transposed(choice));
    const Matrix on_past = choice * transposed(on_value) - pulled;
    const Matrix on_own = block(on_conditions, 0, 0, n_, n_);
    Matrix on_given =
        block(on_conditions, n_, 0, m, n_) + transposed(block(on_conditions, 0, n_, n_, m));
    const Matrix on_expected = columns_of(on_given, layout_.states);
    const Matrix on_later = symmetric(columns_of(rows_of(on_own, layout_.states), layout_.states));
    set_block(on_curvature, 0, 0, on_own);
    set_block(on_curvature, 0, n_, on_past.slice(0, n_));
    set_block(on_curvature, n_, n_, on_value);
    return {{on_expected * transposed(future.slice(0, f)), moved(on_given), on_past.slice(n_, m),
             Matrix()},
            on_curvature,
            dot(on_later, future.slice(f, s_)),
            above(prime(is_.lead) * on_expected, discount_ * Matrix(on_later))};
  }

  // The first-order conditions' matrix in [y; multipliers].
  Matrix conditions(const View& future) const {
    const int f = layout_.forward.count, m = is_.current.rows;
    const Matrix given = is_.current, own = block(curvature_, 0, 0, n_, n_), later(s_, n_);
    add_to_columns(given, layout_.states, is_.lead * future.slice(0, f));
    add_to_columns(later, layout_.states, discount_ * symmetric(future.slice(f, s_)));
    add_to_rows(own, layout_.states, later);
    return above(beside(own, transposed(given)), beside(given, Matrix(m, m)));
  }

  // The future as it is seen one period earlier.
  Matrix earlier(const View& future) const {
    const Matrix choice = -solve(conditions(future), past_);
    return above(rows_of(choice, layout_.forward),
                 prime(past_) * choice + block(curvature_, n_, n_, s_, s_));
  }

  // The iteration ends when its relative change is negligible, or when that change is as small as
  // rounding errors and has stopped shrinking.
  template <class Step>
  static bool settles(Step following, const View& future, double pace, double diverged) {
    constexpr int MOST_STEPS = 20000;
    constexpr double SETTLED = 1e-15, STALLED = 1e-11;
    double change = INFINITY, least = INFINITY;
    for (int count = 0, stalled = 0;
         count < MOST_STEPS && change > (stalled < 20 ? SETTLED : STALLED); count++) {
      const Matrix next = following(future), step = next - future;
      const double size = largest(next);
      change = size < diverged ? largest(step) / (size > 0 ? size : 1) : NAN;
      stalled = change < least ? 0 : stalled + 1;
      least = fmin(least, change);
      future.add(pace, step);
    }
    return change <= STALLED;
  }

  const Layout& layout_;
  Equations is_;
  Matrix curvature_;
  double discount_;
  int n_, s_;
  Matrix past_;  // the coefficients of the states in the first-order conditions
};

}  // namespace jaxre
