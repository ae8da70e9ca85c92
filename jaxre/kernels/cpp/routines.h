// The steps of a tape that take several numbers and give several. See symbolic/linear_solve.py,
// root.py and callback.py, and optimize/bisection.py.
#pragma once

#include "dogleg.h"
#include "tape.h"

namespace jaxre {

enum RoutineKind : uint8_t { LINEAR_SOLVE, ROOT_FROM_GUESSES, ROOT_IN_BRACKET, PYTHON_FUNCTION };

// Calls the Python function of a number with some arguments, for some results. It sets `done`.
inline void (*call_python)(int number, const double* arguments, int count, double* results,
                           int size, int* done) = nullptr;

inline Matrix linear_solve(const View& arguments, int n) {
  const Matrix sides = columns_from(arguments, n * n, n);
  if (all_finite(sides) && largest(sides) == 0) return {1, n};
  Matrix a = tabulated(n, n, [&](int i, int j) { return arguments[i * n + j]; });
  return transposed(solve(moved(a), transposed(sides)));
}

template <class Residual>
double bisect(Residual residual, double first, double last) {
  constexpr int MOST_HALVINGS = 200;
  const double at_first = residual(first), at_last = residual(last);
  if (!((at_first <= 0 && at_last >= 0) || (at_first >= 0 && at_last <= 0))) return NAN;
  const double side = at_first > 0 ? 1.0 : -1.0;
  double a = at_last == 0 ? last : first, b = at_first == 0 ? first : last;
  for (int count = 0; count < MOST_HALVINGS; count++) {
    const double share = at_first / (at_first - at_last);
    const bool by_secant = count == 0 && fabs(share - 0.5) < 0.499;
    const double middle = by_secant ? a + share * (b - a) : (a + b) / 2;
    if (!((a - middle) * (b - middle) < 0)) break;
    const double value = residual(middle) * side;
    if (count == 0 && fabs(value) <= 1e-14 * fmin(fabs(at_first), fabs(at_last))) return middle;
    if (value >= 0) a = middle;
    if (!(value > 0)) b = middle;
  }
  return fabs(residual(a)) <= fmax(fabs(at_first), fabs(at_last)) ? a : NAN;
}

inline Matrix root(Plan& plan, const View& arguments, int n, bool bracketed) {
  const int starts = plan.number();
  const Tape residual(plan), jacobian(plan), failed(plan);
  const Matrix values = columns_from(arguments, starts, arguments.columns - starts);
  const auto holds = [&](const View& x) { return all_finite(x) && failed(x, values)[0] == 0; };
  if (bracketed) {
    Matrix x(1, 1);
    const auto at = [&](double point) {
      x[0] = point;
      return residual(x, values)[0];
    };
    x[0] = bisect(at, arguments[0], arguments[1]);
    return holds(x) ? moved(x) : filled(1, 1, NAN);
  }
  const auto slopes = [&](const View& x) {
    const Matrix entries = jacobian(x, values);
    return tabulated(entries.columns / n, n, [&](int i, int j) { return entries[i * n + j]; });
  };
  for (int first = 0; first < starts; first += n) {
    Matrix x = find_root([&](const View& at) { return residual(at, values); }, slopes,
                         columns_from(arguments, first, n));
    if (holds(x)) return x;
  }
  return filled(1, n, NAN);
}

inline Matrix from_python(int number, const View& arguments, int size) {
  Matrix results(1, size);
  int done = 0;
  // The function may call the library in its turn, on this thread.
  Workspace* const own = workspace;
  call_python(number, arguments.data, arguments.columns, results.data, size, &done);
  workspace = own;
  if (done == 0) give_up(INTERRUPTED);
  return results;
}

inline void run_routine(Places words, double* file, int points) {
  for (size_t point = 0; point < static_cast<size_t>(points); point++) {
    Plan plan(words.at, words.count);
    const Places sources = plan.list(), targets = plan.list();
    const auto at = [&](size_t place) -> double& { return file[place * points + point]; };
    const Matrix arguments =
        tabulated(1, sources.count, [&](int, int k) { return at(sources[k]); });
    const int kind = plan.number(), size = targets.count;
    const Matrix results = kind == LINEAR_SOLVE ? linear_solve(arguments, size)
                           : kind == PYTHON_FUNCTION
                               ? from_python(plan.number(), arguments, size)
                               : root(plan, arguments, size, kind == ROOT_IN_BRACKET);
    for (int k = 0; k < size; k++) at(targets[k]) = results[k];
  }
}

}  // namespace jaxre
