"""Matrix equations against SciPy, and control flow under `vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import differences, similar

from jaxre.linalg import factors
from jaxre.linalg.batches import fallback, repair
from jaxre.linalg.dense import generalised_inverse
from jaxre.linalg.projector import inner_projector, nearest_moduli
from jaxre.linalg.recursion import recurse
from jaxre.linalg.riccati import solve_riccati
from jaxre.linalg.stein import is_stationary, solve_lyapunov, solve_stein
from jaxre.optimize.dogleg import find_root

SEEDS = st.integers(0, 2**32)


def stable(rng, n):
    return similar(rng, np.diag(rng.uniform(-0.999, 0.999, n)))


@given(SEEDS)
def test_stein_lyapunov_and_riccati(seed):
    rng = np.random.default_rng(seed)
    a, b, c = stable(rng, 4), stable(rng, 2), rng.normal(size=(4, 2))
    x = np.asarray(jax.jit(solve_stein)(a, b, c))
    assert_allclose(x, a @ x @ b + c, atol=1e-11)
    expected = scipy.linalg.solve_discrete_lyapunov(a, c @ c.T)
    assert_allclose(jax.jit(solve_lyapunov)(a, c @ c.T), expected, rtol=1e-8)
    x, found = jax.jit(solve_riccati)(1.2 * a, 1.2 * a.T, -c @ c.T, np.eye(4))
    expected = scipy.linalg.solve_discrete_are(1.2 * a, c, np.eye(4), np.eye(2))
    assert found
    assert_allclose(x, expected, rtol=1e-7)


@pytest.mark.parametrize(("root", "stationary"), [(0.99999, True), (1, False), (-1.1, False)])
def test_stationarity(root, stationary):
    a = np.diag([root, 0.5, 0, 0.5]) + np.eye(4, k=1)
    assert jax.jit(is_stationary)(a) == stationary
    assert np.isfinite(jax.jit(solve_lyapunov)(a, np.eye(4))).all() == stationary


@pytest.mark.parametrize(("periods", "reverse"), [(2, False), (6, False), (6, True), (101, True)])
def test_recursion_and_its_gradient(periods, reverse):
    rng = np.random.default_rng(0)
    matrix, inputs = stable(rng, 2), rng.normal(size=(periods, 2))

    def by_hand(entries):
        state, total = np.zeros(2), 0
        for now in inputs[::-1] if reverse else inputs:
            state = entries.reshape(2, 2) @ state + now
            total += state @ state
        return total

    run = jax.jit(jax.value_and_grad(lambda m: (recurse(m, inputs, reverse) ** 2).sum()))
    value, gradient = run(matrix)
    assert_allclose(value, by_hand(matrix.ravel()))
    assert_allclose(gradient.ravel(), differences(by_hand, matrix.ravel()), rtol=1e-8)


@jax.jit
def beside_the_circle(matrix):
    return nearest_moduli(matrix, np.eye(6), inner_projector(matrix, np.eye(6))[0])


@given(SEEDS, st.sampled_from([0.01, 0.5, 1, 100]))
def test_the_roots_nearest_to_the_circle(seed, scale):
    matrix = scale * np.random.default_rng(seed).normal(size=(6, 6))
    moduli = abs(np.linalg.eigvals(matrix))
    expected = max(moduli[moduli < 1], default=np.nan), min(moduli[moduli > 1], default=np.nan)
    assert_allclose(beside_the_circle(matrix), expected, rtol=1e-9)


@given(SEEDS, st.integers(0, 3))
def test_generalised_inverse(seed, rank):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(3, rank)) @ rng.normal(size=(rank, 3))
    assert_allclose(matrix @ jax.jit(generalised_inverse)(matrix) @ matrix, matrix, atol=1e-9)


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.integers(2, 12), st.integers(2, 6))
def test_generalised_inverse_of_a_sparse_matrix(seed, rows, columns):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.4)
    assert_allclose(matrix @ generalised_inverse(matrix) @ matrix, matrix, atol=1e-9)


def test_root_of_rosenbrocks_system():
    def residual(x):
        return jnp.stack([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    root = jax.jit(lambda x: find_root(residual, jax.jacfwd(residual), x))(np.array([-1.2, 1]))
    assert_allclose(root, [1, 1], rtol=1e-14)


@jax.jit
@jax.vmap
@jax.vmap
def mended(x):
    return repair(x < 0, jnp.negative, x, x), fallback(x < 0, lambda: -x, x)


@given(SEEDS, st.sampled_from([-9, 0, 2, 9]))
def test_only_the_lanes_that_need_it_are_replaced(seed, mean):
    x = np.random.default_rng(seed).normal(mean, size=(3, 70))
    for result in mended(x):
        assert (result == abs(x)).all()


def test_the_pseudo_inverse_and_its_derivative_at_a_constant_rank():
    rng = np.random.default_rng(0)
    left, right, step = rng.normal(size=(5, 2)), rng.normal(size=(2, 4)), rng.normal(size=(5, 2))

    def inverse(h, invert):
        return invert((left + h * step) @ (right + h), 1e-10)

    value, slope = jax.jit(
        lambda h: jax.jvp(lambda h: inverse(h, factors.pseudo_inverse), (h,), (1.0,))
    )(0.0)
    below, at, above = (inverse(h, np.linalg.pinv) for h in (-1e-6, 0, 1e-6))
    np.testing.assert_allclose(value, at, atol=1e-13)
    np.testing.assert_allclose(slope, (above - below) / 2e-6, atol=1e-8)
