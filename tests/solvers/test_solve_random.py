"""Every method on random models with known roots, with derivatives and in batches."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import differences, entries, factored, quadratic_model, similar, well_conditioned

import jaxre
from jaxre import Status

MODEL = quadratic_model(3)
METHODS = pytest.mark.parametrize("method", ["auto", "eigen", "doubling", "qz"])
SEEDS = st.integers(0, 2**32)
AWKWARD = {
    "repeated": np.diag([0.9, 0.9, 0.2]),
    "complex": np.array([[0.6, -0.7, 0], [0.7, 0.6, 0], [0, 0, -0.3]]),
    "defective": np.array([[0.8, 1, 0], [0, 0.8, 1], [0, 0, 0.8]]),
    "nilpotent": np.eye(3, k=1),
    "unit": np.diag([1, -1, 0.5]),
    "twice integrated": np.array([[1, 1, 0], [0, 1, 0], [0, 0, 0.5]]),
}


def draw(seed, p=None, f=None):
    """(matrices, transition, impact) of a model with the roots of p and the inverses of f's."""
    rng = np.random.default_rng(seed)
    p = np.diag(rng.uniform(-0.99, 0.99, 3)) if p is None else p
    f = np.diag(rng.uniform(-0.99, 0.99, 3) * (rng.random(3) < 0.7)) if f is None else f
    p, q = similar(rng, p), rng.normal(size=(3, 1))
    return factored(p, similar(rng, f), well_conditioned(rng, 3), q), p, q


def solved(matrices, method):
    return jaxre.solve(MODEL, entries(**matrices), method, throw=False)


@METHODS
@given(SEEDS)
def test_known_rule(method, seed):
    matrices, p, q = draw(seed)
    solution = solved(matrices, method)
    assert_allclose(solution.transition, p, atol=1e-9)
    assert_allclose(solution.impact, q, atol=1e-9)
    assert_allclose(abs(solution.roots[:3]), np.sort(abs(np.linalg.eigvals(p))), atol=1e-8)


@METHODS
@pytest.mark.parametrize("kind", AWKWARD)
@given(SEEDS)
def test_awkward_roots_are_solved_or_refused(method, kind, seed):
    matrices, p, _ = draw(seed, AWKWARD[kind])
    solution = solved(matrices, method)
    if method in ("auto", "qz") or solution.status != Status.METHOD_FAILED:
        assert_allclose(solution.transition, p, atol=1e-8)


def test_doubling_never_takes_a_double_unit_root_for_an_explosive_one():
    draws = (draw(seed, AWKWARD["twice integrated"])[0] for seed in range(200))
    statuses = {int(solved(matrices, "doubling").status) for matrices in draws}
    assert statuses <= {Status.UNIQUE, Status.METHOD_FAILED}


@METHODS
@given(SEEDS, st.floats(1.001, 5), st.sampled_from([-1, 1]))
def test_wrong_number_of_stable_roots(method, seed, modulus, sign):
    outside = np.diag([0.5, -0.2, sign * modulus])
    assert solved(draw(seed, p=outside)[0], method).status == Status.NO_STABLE_SOLUTION
    assert solved(draw(seed, f=outside)[0], method).status == Status.INDETERMINATE


@METHODS
@given(SEEDS)
def test_rank_failure_in_any_basis(method, seed):
    rng = np.random.default_rng(seed)
    rows, columns = well_conditioned(rng, 3), well_conditioned(rng, 3)
    parts = factored(np.diag([2, 0, 0.5]), np.diag([0, 2, 0.3]), np.eye(3), np.ones((3, 1)))
    matrices = {k: rows @ m @ columns if k != "d" else m for k, m in parts.items()}
    assert solved(matrices, method).status == Status.RANK_FAILURE


@METHODS
@given(SEEDS)
def test_dependent_equations(method, seed):
    mixing = np.array([[1, 0, 0], [0, 1, 0], [0.3, -1.7, 0]])
    matrices = {name: mixing @ matrix for name, matrix in draw(seed)[0].items()}
    assert solved(matrices, method).status == Status.SINGULAR


@METHODS
@given(SEEDS, st.booleans())
def test_units_do_not_matter(method, seed, triangular):
    rng = np.random.default_rng(seed)
    matrices, p, q = draw(seed)
    if triangular:
        p, f, w = np.tril(rng.uniform(-0.9, 0.9, (3, 3, 3)))
        matrices = factored(p, f, np.tril(w, -1) + np.eye(3), q)
    rows, units = 10.0 ** rng.choice([-6, 0, 6], (2, 3))
    scaled = {k: rows[:, None] * m * (units if k != "d" else 1) for k, m in matrices.items()}
    solution = solved(scaled, method)
    assert_allclose(units[:, None] * solution.transition / units[None], p, atol=1e-8)
    assert_allclose(units[:, None] * solution.impact, q, atol=1e-8)


DIRECTIONS = np.random.default_rng(1).normal(size=(len(MODEL.parameters), 2)) / 10


@functools.cache
def derivatives(method):
    """For a batch of models: a number, the status, its gradient both ways, and its Hessian."""

    def number(x, theta):
        params = dict(zip(MODEL.parameters, theta + DIRECTIONS @ x, strict=True))
        solution = jaxre.solve(MODEL, params, method, throw=False)
        value = (solution.transition * np.arange(9.0).reshape(3, 3)).sum() + solution.impact.sum()
        return value, solution.status

    def first(x, theta):
        (value, status), gradient = jax.value_and_grad(number, has_aux=True)(x, theta)
        return (value, gradient), (value, status, gradient)

    def everything(x, theta):
        (forward, hessian), (value, status, gradient) = jax.jacfwd(first, has_aux=True)(x, theta)
        return value, status, gradient, forward, hessian

    return jax.jit(jax.vmap(everything, (None, 0)))


def batch(*models):
    return np.array([[*entries(**matrices).values()] for matrices in models])


@pytest.mark.slow
@METHODS
def test_derivatives_match_finite_differences(method):
    kinds = "repeated", "complex", "defective", "nilpotent"
    thetas = batch(draw(0)[0], *(draw(3, AWKWARD[kind])[0] for kind in kinds))
    x = np.zeros(2)
    _, status, gradient, forward, hessian = derivatives(method)(x, thetas)
    fine = np.asarray(status == Status.UNIQUE)
    assert fine[: 3 if method == "eigen" else 5].all()
    slopes = differences(lambda x: derivatives("qz")(x, thetas)[0], x)
    curvature = differences(lambda x: derivatives("qz")(x, thetas)[2], x)
    assert_allclose(gradient[fine], slopes[fine], rtol=1e-7)
    assert_allclose(forward, gradient, rtol=1e-10)
    assert_allclose(hessian[fine], curvature[fine], rtol=1e-7)


@pytest.mark.slow
@METHODS
def test_failed_lanes_leave_the_others_alone(method):
    good, outside = draw(0)[0], np.diag([0.5, 0.1, 1.5])
    bad = draw(1, p=outside)[0], draw(1, f=outside)[0], good | {"b": good["b"] * np.nan}
    empty = {name: 0 * matrix for name, matrix in good.items()}
    mixed = derivatives(method)(np.zeros(2), batch(good, *bad, empty))
    clean = derivatives(method)(np.zeros(2), batch(*[good] * 5))
    for result, expected in zip(mixed, clean, strict=True):
        assert_allclose(result[0], expected[0], rtol=1e-13)
    value, status, *slopes = mixed
    names = [Status(int(code)).name for code in status[1:4]]
    assert names == ["NO_STABLE_SOLUTION", "INDETERMINATE", "NOT_FINITE"]
    assert jnp.isnan(value[1:]).all() and all((slope[1:] == 0).all() for slope in slopes)
