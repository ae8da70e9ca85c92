// A system's status from its roots alone, block by block: a point of a determinacy map. See
// solvers/root_count.py.
#pragma once

#include "eigenvalues.h"
#include "sunspots.h"

namespace jaxre {

// A status, and the least of ||root| - 1|, which is NaN where there are no roots to find.
struct Verdict {
  Status status;
  double distance;
};

// What the blocks so far have shown.
struct Count {
  int spare = 0;  // stable roots less states
  double distance = INFINITY;
  bool sure = true, full_rank = true;

  // Adds the root whose eigenvalue in the shifted inverse is real + i imaginary. Returns whether it
  // is stable.
  bool add(double real, double imaginary) {
    const double shifted = 1 + SHIFT * real, across = imaginary * imaginary;
    const double modulus =
        sqrt((shifted * shifted + SHIFT * SHIFT * across) / (real * real + across));
    sure = sure && fabs(modulus - STABLE_UP_TO) > 1e-7;
    distance = fmin(distance, fabs(modulus - 1));
    spare += modulus <= STABLE_UP_TO ? 1 : 0;
    return modulus <= STABLE_UP_TO;
  }
};

// Far inside the solver's own limits, so that what passes here passes there.
constexpr double WELL_CONDITIONED = 1e6;

// The rank condition: no stable path starts from states of zero. The product of (a - value) over
// the stable values has the stable subspace as its null space, so its columns for the forward
// variables must be independent. `polynomial` holds that product's coefficients.
inline bool reaches_all_states(const View& a, const View& polynomial) {
  const int m = a.rows, s = polynomial.columns - 1;
  const Matrix start = columns_from(identity(m), s, m - s), sizes = absolute(a);
  const Matrix ones = filled(1, m, 1);
  // The same sum without cancellation bounds the rounding error.
  Matrix columns = start, bound = applied(start, filled(1, m - s, 1));
  for (int k = 1; k <= s; k++) {
    columns = a * columns + polynomial[k] * start;
    bound = applied(sizes, bound) + fabs(polynomial[k]) * ones;
  }
  return norm(inverse(arbitrary(m - s, m) * columns)) * largest(bound) < 100 * WELL_CONDITIONED;
}

// A diagonal block of the system: equations that must be solved together.
struct DiagonalBlock {
  Layout layout;
  Pattern lead, current, lag;

  explicit DiagonalBlock(Plan& plan) : layout(plan), lead(plan), current(plan), lag(plan) {}

  void add_to(Count& count, const View& outputs) const {
    const int before = count.spare;
    count.spare -= layout.states.count;
    current.rows == 1 ? add_one_equation(count, outputs) : add_equations(count, outputs, before);
    count.full_rank = count.full_rank && count.spare == before;
  }

 private:
  // Most blocks are one equation, such as a shock's process, and need no matrices.
  void add_one_equation(Count& count, const View& outputs) const {
    const auto entry = [&](const Pattern& of) {
      return of.triples.count > 0 ? outputs[of.triples[2]] : 0;
    };
    const double ahead = entry(lead) * SHIFT, now = entry(current), behind = entry(lag) / SHIFT;
    const double sum = ahead + now + behind, past = behind / sum, future = -entry(lead) / sum;
    count.sure =
        count.sure && fabs(ahead) + fabs(now) + fabs(behind) < WELL_CONDITIONED * fabs(sum);
    if (lead.columns > 0 && lag.columns > 0) {
      const Eigenpair pair((past - 1) / SHIFT, future / SHIFT, past, future);
      count.add(pair.middle + pair.real, pair.imaginary);
      count.add(pair.middle - pair.real, -pair.imaginary);
    } else if (lead.columns + lag.columns > 0) {
      count.add(lead.columns > 0 ? future : (past - 1) / SHIFT, 0);
    }
  }

  void add_equations(Count& count, const View& outputs, int spare_before) const {
    const int n = current.rows, s = layout.states.count, m = s + layout.forward.count;
    // The equations at the root `SHIFT`, the sizes of their terms, and their lags beside their
    // leads.
    Matrix sum(n, n), sizes(n, n), sides(n, m);
    double least = INFINITY, most = 0;
    const auto add = [&](int i, int j, double term) {
      sum(i, j) += term;
      sizes(i, j) += fabs(term);
      least = term != 0 && fabs(term) < least ? fabs(term) : least;
      most = fabs(term) > most ? fabs(term) : most;
    };
    current.for_each(outputs, add);
    lag.for_each(outputs, [&](int i, int j, double x) {
      add(i, layout.states[j], sides(i, j) = x / SHIFT);
    });
    lead.for_each(outputs, [&](int i, int j, double x) {
      sides(i, s + j) = -x;
      add(i, layout.forward[j], x * SHIFT);
    });
    if (most > 1e3 * least) {
      const Scaling units = equilibrate(sizes);
      const Matrix columns = beside(columns_of(units.columns, layout.states),
                                    columns_of(units.columns, layout.forward));
      sum = scaled(units.rows, moved(sum), units.columns);
      sizes = scaled(units.rows, moved(sizes), units.columns);
      sides = scaled(units.rows, moved(sides), columns);
    }
    const Matrix undone = solve(moved(sum), identity(n));
    // The condition number of the determinant, which no scaling changes.
    count.sure = count.sure && conditioning(sizes, undone) < WELL_CONDITIONED;
    if (!count.sure || m == 0) return;

    // The pencil's shifted inverse on [y_s(-1); y_f], with eigenvalues 1/(root - shift).
    const Matrix solved = undone * sides,
                 a = tabulated(m, m, [&](int i, int j) {
                   return i < s ? (solved(layout.states[i], j) - (i == j ? 1 : 0)) / SHIFT
                                : solved(layout.forward[i - s], j);
                 });
    const Matrix values = eigenvalues(a), polynomial(1, s + 1);
    polynomial[0] = 1;
    for (int k = 0; k < m; k++) {
      const double real = values(0, k), imaginary = values(1, k);
      if (!count.add(real, imaginary) || imaginary < 0) continue;
      // A complex pair gives one real factor of degree two.
      const double first = imaginary > 0 ? -2 * real : -real;
      const double second = imaginary > 0 ? real * real + imaginary * imaginary : 0;
      for (int j = s; j > 0; j--) {
        polynomial[j] += first * polynomial[j - 1] + (j > 1 ? second * polynomial[j - 2] : 0);
      }
    }
    if (!count.sure || !count.full_rank || count.spare != spare_before || s == 0 || s == m) return;
    // With many roots, a polynomial in the matrix loses too many digits to prove its rank.
    if (m <= 8) {
      count.full_rank = reaches_all_states(a, polynomial);
    } else {
      Equations is = {lead.gathered(outputs), current.gathered(outputs), lag.gathered(outputs),
                      Matrix(n, 0)};
      scale(is, layout);
      const Rule rule = Quadratic(moved(is), layout).solve();
      count.full_rank = rule.status == UNIQUE &&
                        norm(rows_of(rule.transition, layout.forward)) < WELL_CONDITIONED;
    }
  }
};

// The verdict of the solver itself.
inline Verdict by_solving(Equations is, const Layout& layout) {
  const Status status = rule_on_either_side(is, layout, UNIQUE).status;
  scale(is, layout);
  Matrix left, right;
  if (status == SINGULAR || !Quadratic(moved(is), layout).pencil(left, right)) return {status, NAN};
  const Matrix values = eigenvalues(solve(left - SHIFT * right, right));
  Count count;
  for (int k = 0; k < values.columns; k++) {
    if (hypot(values(0, k), values(1, k)) >= 1e-13) count.add(values(0, k), values(1, k));
  }
  return {status, count.distance};
}

// A system is determinate if each block is. Near a singularity, a failure of the rank condition or
// the limit of stability, the solver decides. So it does where sunspots may select a solution.
inline Verdict verdict(const Linearizer& model, const List<DiagonalBlock>& blocks,
                       const View& outputs) {
  Count count;
  int states = 0;
  for (const DiagonalBlock& block : blocks) {
    block.add_to(count, outputs);
    states += block.layout.states.count;
  }
  // A state whose lag appears only in other blocks adds a root of zero.
  if (states < model.layout.states.count) count.distance = fmin(count.distance, 1);
  const bool has_sunspots = count.spare > 0 && model.layout.surprised.count > 0;
  if (count.sure && !has_sunspots && (count.spare != 0 || count.full_rank)) {
    return {count.spare > 0   ? INDETERMINATE
            : count.spare < 0 ? NO_STABLE_SOLUTION
                              : UNIQUE,
            count.distance};
  }
  return by_solving(model.equations(outputs), model.layout);
}

}  // namespace jaxre
