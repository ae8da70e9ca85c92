"""A model written in Python gets the search for a steady state that a Dynare file gets."""

import jax
import numpy as np
import pytest
from both_ways import assert_alike, compiled_both_ways, needs_kernels
from numpy.testing import assert_allclose

import jaxre

FILE = """var c k h y; varexo e; parameters alpha; alpha = 0.36;
model;
  1/c = 0.99/c(+1) * (alpha*y(+1)/k + 0.975);
  2*h = (1 - alpha)*y/(h*c);
  y = exp(e) * k(-1)^alpha * h^(1 - alpha);
  k = y - c + 0.975*k(-1);
end;
"""


def growth(**options):
    return jaxre.Model(
        lambda v, e, p: [
            1 / v.c == 0.99 / v.c(+1) * (p.alpha * v.y(+1) / v.k + 0.975),
            2 * v.h == (1 - p.alpha) * v.y / (v.h * v.c),
            v.y == jaxre.exp(e.e) * v.k(-1) ** p.alpha * v.h ** (1 - p.alpha),
            v.k == v.y - v.c + 0.975 * v.k(-1),
        ],
        variables="c k h y",
        shocks="e",
        parameters={"alpha": 0.36},
        **options,
    )


def exact(alpha):
    capital_share = alpha / (1 / 0.99 - 0.975)
    h = ((1 - alpha) / (2 * (1 - 0.025 * capital_share))) ** 0.5
    y = h * capital_share ** (alpha / (1 - alpha))
    return jax.numpy.array([y - 0.025 * capital_share * y, capital_share * y, h, y])


@pytest.mark.slow
@pytest.mark.parametrize("guess", [{}, {"k": 1e4, "c": 1e-3}, {"h": 1}])
def test_a_poor_guess_serves_both(tmp_path, guess):
    rows = "".join(f"{name} = {value};" for name, value in guess.items())
    (tmp_path / "growth.mod").write_text(f"{FILE}initval; {rows} end;")
    for model in (growth(initial_guess=guess), jaxre.load(tmp_path / "growth.mod")):
        for alpha in (0.36, 0.25):
            assert_allclose(jaxre.solve(model, {"alpha": alpha}).steady_state, exact(alpha))


def test_it_may_first_be_needed_under_a_transformation():
    model, alphas = growth(), np.array([0.3, 0.4])
    slopes = jax.jacobian(lambda alpha: jaxre.solve(model, {"alpha": alpha}).steady_state)
    assert_allclose(jax.jit(jax.vmap(slopes))(alphas), jax.vmap(jax.jacobian(exact))(alphas))


# The guess is outside the logarithm's domain if a is above 2.
TWO_ROOTS = jaxre.Model(
    lambda v, e, p: [jaxre.log(v.x**2) + 0 * jaxre.log(v.x + 9) == p.a + e.e],
    variables="x",
    shocks="e",
    parameters={"a": 0.0},
    initial_guess=lambda p: {"x": (1 - p.a) * (2 - p.a) ** 0.5},
)


def level(a):
    return jaxre.linearize(TWO_ROOTS, {"a": a}, throw=False).steady_state[0]


def test_the_models_own_guess_comes_first_and_the_default_steady_state_second():
    assert_allclose([level(a) for a in (0.5, 1.5, 3.0)], np.exp([0.25, 0.75, 1.5]) * [1, -1, 1])


@needs_kernels
def test_the_kernel_and_the_jax_code_choose_alike():
    points = np.array([0.5, 1.5, 3.0, np.nan])
    kernel, plain = compiled_both_ways(jax.vmap(level), points)
    assert_alike(kernel(points), plain(points))
