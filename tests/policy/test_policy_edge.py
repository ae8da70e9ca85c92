import numpy as np
import pytest
import scipy.optimize

import jaxre

MODEL = jaxre.Model(
    lambda v, e, p: [
        v.pi == 0.9 * v.pi(+1) + 0.2 * v.x + v.u,
        v.x == v.x(+1) - (v.i - v.pi(+1)),
        v.u == 0.5 * v.u(-1) + e.e,
        v.i == p.a * v.pi + p.b * v.x,
    ],
    variables="pi x u i",
    shocks="e",
    parameters={"a": 1.5, "b": 0.5},
    instruments="i",
    rule=4,
    loss=lambda v, p: v.x**2 + 3 * v.i**2,
    discount=0.9,
)


def loss(a, b):
    pi, x = np.linalg.solve([[0.55, -0.2], [a - 0.5, 0.5 + b]], [1, 0])
    return (x**2 + 3 * (a * pi + b * x) ** 2) / (1 - 0.9 * 0.25)


@pytest.mark.slow
def test_the_best_rule_on_the_edge_of_determinacy():
    # The Taylor principle here is a + b/2 > 1.
    best = scipy.optimize.minimize_scalar(lambda b: loss(1 - b / 2, b), bounds=(0, 2))
    with pytest.warns(jaxre.JaxreWarning):
        found = jaxre.optimal_rule(MODEL, {"a": (0, 3), "b": (0, 2)}, shocks="e", starts=2)
    assert found.outcome == "edge"
    assert found.loss == pytest.approx(best.fun, rel=1e-4)
    assert found.coefficients["b"] == pytest.approx(best.x, abs=1e-2)
