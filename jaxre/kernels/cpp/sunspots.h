// The rule on either side of the edge of determinacy. See solvers/sunspots.py.
#pragma once

#include "rule.h"

namespace jaxre {

// The equations in which the first `degree` of the layout's surprises are set by their sunspots.
inline Equations with_surprises(Equations is, const Layout& layout, int degree) {
  const int count = layout.surprised.count;
  for (int k = 0; k < count; k++) {
    const int row = is.current.rows - count + k;
    if (k >= degree) {
      is.shock.slice(row).fill(0);
      continue;
    }
    is.current(row, row) = 0;
    is.current(row, layout.surprised[k]) = 1;
    is.lag(row, layout.states.count - count + k) = -1;
  }
  return is;
}

// `decision_rule`, with as many of the layout's surprises as it takes to leave one stable solution.
inline Rule rule_on_either_side(const Equations& is, const Layout& layout, Status given) {
  if (layout.surprised.count == 0) return decision_rule(is, layout, given);
  int degree = 0;
  Rule rule = decision_rule(with_surprises(is, layout, 0), layout, given);
  while (rule.status == INDETERMINATE && degree < layout.surprised.count) {
    rule = decision_rule(with_surprises(is, layout, ++degree), layout, given);
  }
  if (degree > 0 && rule.status != INDETERMINATE && rule.status != METHOD_FAILED) {
    rule.status = rule.status == UNIQUE ? SELECTED : SELECTION_FAILED;
  }
  return rule;
}

}  // namespace jaxre
