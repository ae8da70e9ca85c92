"""Whether a result is accepted does not depend on the units of the variables."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxre
from jaxre import JaxreWarning, SolveError, Status, exp, log

NAMES = "c", "k", "y", "a", "news", "gap", "drift", "lam"
POWERS = st.lists(st.integers(-12, 12), min_size=len(NAMES), max_size=len(NAMES))
SHARES = st.floats(0.25, 0.4)


class Rescaled:
    """The variables as the equations know them, where the model has them in other units."""

    def __init__(self, v, scales):
        self.v, self.scales = v, scales

    def __call__(self, name, shift=0):
        return getattr(self.v, name)(shift) / self.scales[name]


def levels_at(share):
    k = (share / (1 / 0.95 - 0.9)) ** (1 / (1 - share))
    c, y = k**share - 0.1 * k, k**share
    gap = np.log(c + 0.1 * k) - np.log(y) + 1e-16  # zero, but for rounding
    return dict(zip(NAMES, (c, k, y, 0.0, 0.0, gap, 0.0, c**-2), strict=True))


def growth(powers, share, given=None, guess=None):
    """A growth model with variables that rest at zero. Each equation is in its variable's units."""
    scales = dict(zip(NAMES, 10.0 ** np.array(powers), strict=True))

    def equations(v, e, p):
        x = Rescaled(v, scales)
        sides = {
            "c": (x("lam"), x("c") ** -2),
            "k": (x("k"), x("y") + 0.9 * x("k", -1) - x("c")),
            "y": (x("y"), exp(x("a")) * x("k", -1) ** share),
            "a": (x("a"), 0.7 * x("a", -1) + x("news", -1) + e.u),
            "news": (x("news"), 0.3 * x("news", -1) + e.w),
            "gap": (x("gap"), log(x("y")) - np.log(levels_at(share)["y"])),
            "drift": (x("drift"), 0.9 * x("drift", 1) + 0.1 * x("gap")),
            "lam": (x("lam"), 0.95 * x("lam", 1) * (share * x("y", 1) / x("k") + 0.9)),
        }
        return [scales[k] * left == scales[k] * right for k, (left, right) in sides.items()]

    given, guess = ({k: x * scales[k] for k, x in (d or {}).items()} for d in (given, guess))
    shocks = {"u": 0.01, "w": 0.02}
    model = jaxre.Model(
        equations, variables=NAMES, shocks=shocks, steady_state=given, initial_guess=guess
    )
    return model, np.array([*scales.values()])


@given(POWERS, SHARES, st.sampled_from(NAMES))
def test_a_given_steady_state_is_judged_in_any_units(powers, share, wrong):
    levels = levels_at(share)
    assert jaxre.solve(growth(powers, share, levels)[0]).status == Status.UNIQUE
    levels[wrong] += 1e-4
    with pytest.raises(SolveError, match="does not solve the model"):
        jaxre.solve(growth(powers, share, levels)[0])


@given(POWERS, SHARES)
def test_a_search_and_the_variances_are_the_same_in_any_units(powers, share):
    levels = levels_at(share)
    guess = {name: 1.1 * level + 0.01 for name, level in levels.items()}
    model, scales = growth(powers, share, guess=guess)
    solution, plain = jaxre.solve(model), jaxre.solve(growth([0] * 8, share, levels)[0])
    assert_allclose(solution.steady_state / scales, [*levels.values()], atol=1e-12)
    assert_allclose(solution.moments().std / scales, plain.moments().std, rtol=1e-9)
    shares = (x.variance_decomposition().shares for x in (solution, plain))
    assert_allclose(*shares, atol=1e-9)


@given(POWERS, SHARES, st.sampled_from([0.3, 1e-9]), st.sampled_from(["u", "w"]))
def test_a_path_is_the_same_in_any_units(powers, share, size, shock):
    def path(powers):
        model, scales = growth(powers, share, levels_at(share))
        found = jaxre.perfect_foresight(model, shocks={shock: size}, periods=80)
        return found.deviations / scales[None]

    assert_allclose(path(powers), path([0] * 8), atol=1e-9 * size + 1e-13)


@given(POWERS, SHARES)
def test_variables_that_no_shock_reaches_do_not_hold_up_a_path(powers, share):
    def path(powers):
        model, scales = growth(powers, share, levels_at(share))
        start = {"k(-1)": scales[1]}
        return (
            jaxre.perfect_foresight(model, initial_levels=start, periods=80).levels / scales[None]
        )

    assert_allclose(path(powers), path([0] * 8), atol=1e-9)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_path_that_does_not_exist_is_not_found_in_any_units(scale):
    def equations(v, e, p):
        return [v.x * v.x / scale == scale * (1 + e.u) + 0.1 * (v.x(+1) - scale)]

    model = jaxre.Model(equations, variables="x", shocks="u", steady_state={"x": scale})
    with pytest.raises(SolveError, match="did not converge"):
        jaxre.perfect_foresight(model, shocks={"u": -2}, periods=20)


def test_a_small_multiplier_is_checked_too(tmp_path):
    def equations(v, e, p):
        return [v.c == 2e6 * exp(e.u), v.lam == v.c**-2]

    levels = {"c": 2e6, "lam": 3 / 4e12}
    with pytest.raises(SolveError, match="equation 2"):
        jaxre.solve(jaxre.Model(equations, variables="c lam", shocks="u", steady_state=levels))
    (tmp_path / "m.mod").write_text(
        "var c lam; varexo u; model; c = 2e6*exp(u); lam = c^-2; end;"
        "steady_state_model; c = 2e6; lam = 3*c^-2; end; steady;"
    )
    with pytest.raises(SolveError, match="does not solve"):
        jaxre.run(tmp_path / "m.mod")


@pytest.mark.parametrize("power", [-12, -6, 0, 12])
def test_a_files_search_is_exact_in_any_units(tmp_path, power):
    (tmp_path / "m.mod").write_text(
        f"var k y; varexo u; parameters s; s = 1e{power};"
        "model; y = s*(k(-1)/s)^0.5; k = 0.9*k(-1) + 0.2*y + u; end;"
        "initval; k = 3*s; y = s; end; steady;"
    )
    (found,) = jaxre.run(tmp_path / "m.mod").commands
    assert_allclose([*found["steady_state"].values()], np.array([4, 2]) * 10.0**power, rtol=1e-10)


def test_an_infinite_slope_excuses_no_residual():
    def equations(v, e, p):
        return [v.k == 0.5 + 0.5 * v.k(-1) ** 0.5 + e.u, v.q == 0.5 * v.q(+1) + v.k]

    model = jaxre.Model(equations, variables="k q", shocks="u", steady_state={"k": 1, "q": 2})
    path = jaxre.perfect_foresight(model, initial_levels={"k(-1)": 0}, periods=40)
    assert_allclose(path["k"][:2], [0.5, 0.5 + 0.5**1.5], rtol=1e-14)


AUTOREGRESSION = jaxre.Model(
    lambda v, e, p: [v.y == 2 * p.root * v.y(-1) - p.root**2 * v.y(-2) + e.u],
    variables="y",
    shocks="u",
    parameters={"root": 0.5},
    observables="y",
)


@pytest.mark.parametrize("gap", [0.3, 1e-2, 1e-3, 1e-4, 1e-5, 2e-6])
def test_a_variance_and_a_likelihood_are_right_or_say_that_they_are_not(gap):
    root, data = 1 - gap, np.array([0.3, 0.9, 1.2, 1.1, 1.9])
    first, second = 2 * root, -(root**2)
    variance = (1 + root**2) / (gap * (2 - gap)) ** 3
    surprises = [data[0], data[1] - first / (1 - second) * data[0]]
    surprises = np.r_[surprises, data[2:] - first * data[1:-1] - second * data[:-2]]
    sizes = np.array([variance, 1 / (gap * (2 - gap) * (1 + root**2)), 1, 1, 1])
    exact = -(np.log(2 * np.pi * sizes) + surprises**2 / sizes).sum() / 2
    solution, params = jaxre.solve(AUTOREGRESSION, {"root": root}), {"root": root}
    for compute, expected in (
        (lambda: solution.moments().std[0] ** 2, variance),
        (lambda: solution.variance_decomposition().variances[0, 0], variance),
        (lambda: jaxre.log_likelihood(AUTOREGRESSION, data, params, throw=False), exact),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JaxreWarning)
            found = compute()
        assert not (caught and gap >= 1e-2)
        assert caught or found == pytest.approx(expected, rel=1e-6)
