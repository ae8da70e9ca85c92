import jax
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import entries, quadratic_model

import jaxre
from jaxre import Status

DENSE = quadratic_model(2)
NK = jaxre.Model(
    lambda v, e, p: [
        v.x == v.x(+1) - (v.i - v.pi(+1)) + v.u,
        v.pi == 0.99 * v.pi(+1) + 0.1 * v.x,
        v.i == p.phi * v.pi,
        v.u == p.rho * v.u(-1) + e.e,
    ],
    variables="x pi i u",
    shocks={"e": 0.5},
    parameters={"phi": 0.5, "rho": 0.9},
)


def fundamental(phi, rho):
    """The response of inflation to u, by undetermined coefficients."""
    return 0.1 / ((1 - rho) * (1 - 0.99 * rho) + 0.1 * (phi - rho))


def by_small_steps(a, b, c):
    """Newton's method as the lag grows from zero; None where the path turns or runs away."""
    p, eye = np.zeros((2, 2)), np.eye(2)
    for t in np.linspace(0, 1, 401):
        last = p
        for _ in range(3):
            slope = np.kron(a @ p + b, eye) + np.kron(a, p.T)
            p = p - np.linalg.solve(slope, (a @ p @ p + b @ p + t * c).ravel()).reshape(2, 2)
        if np.abs(p - last).max() > 0.02 or np.abs(a @ p @ p + b @ p + t * c).max() > 1e-10:
            return None
    return p


@pytest.mark.slow
def test_the_msv_solution_need_not_have_the_smallest_roots():
    # The roots are 0.82, rho = 0.9 and 1.29. The first is inflation's own.
    solution = jaxre.select_solution(NK)
    assert solution.status == Status.SELECTED and "selected" in repr(solution)
    assert np.abs(solution.roots[0]) < 0.85
    assert_allclose(
        solution.irf(3, unit=True)[:, 1, 0], fundamental(0.5, 0.9) * 0.9 ** np.arange(3)
    )
    with pytest.raises(jaxre.SolveError, match="RANK_FAILURE"):
        jaxre.select_solution(NK, select="smallest")


@pytest.mark.slow
def test_the_msv_solution_can_be_explosive_in_a_determinate_model():
    a, c = np.array([[-1.5, 1.2], [0.5, -1.3]]), np.array([[1.2, 0.5], [0.5, 1.6]])
    params = entries(a=a, b=-np.eye(2), c=c)
    msv, smallest = (jaxre.select_solution(DENSE, params, select=s) for s in ("msv", "smallest"))
    assert (msv.status, smallest.status) == (Status.SELECTED, Status.UNIQUE)
    assert_allclose(msv.transition, by_small_steps(a, -np.eye(2), c))
    assert np.abs(np.linalg.eigvals(msv.transition)).max() > 1
    assert np.abs(np.linalg.eigvals(smallest.transition)).max() < 1


@pytest.mark.slow
@given(st.integers(0, 10_000))
def test_random_msv_solutions(seed):
    a, c = np.random.default_rng(seed).normal(size=(2, 2, 2))
    expected = by_small_steps(a, np.eye(2), c)
    assume(expected is not None)
    solution = jaxre.select_solution(DENSE, entries(a=a, b=np.eye(2), c=c))
    assert_allclose(solution.transition, expected, atol=1e-9)


@given(st.integers(0, 10_000), st.permutations(range(4)))
def test_picked_roots(seed, order):
    a, b, c = np.random.default_rng(seed).normal(size=(3, 2, 2))
    solution = jaxre.select_solution(DENSE, entries(a=a, b=b, c=c), select=order[:2], throw=False)
    polynomial = np.poly(np.asarray(solution.roots)[order[:2]])
    if np.abs(polynomial.imag).max() > 1e-9:
        assert solution.status == Status.SELECTION_FAILED and np.isnan(solution.transition).all()
    else:
        p = np.asarray(solution.transition)
        assert_allclose(np.poly(p), polynomial.real, atol=1e-8)
        assert_allclose(a @ p @ p + b @ p + c, 0, atol=1e-9 * (1 + np.abs(p).max()) ** 2)


def test_no_msv_solution_where_its_root_turns_complex():
    params = entries(a=np.diag([1.0, 0.1]), b=np.eye(2), c=np.diag([1.0, 0.1]))
    with pytest.raises(jaxre.SolveError, match="complex pair"):
        jaxre.select_solution(DENSE, params)


@pytest.mark.slow
def test_derivatives_where_doubling_diverges():
    def response(rho):
        return jaxre.select_solution(NK, {"rho": rho}, throw=False).transition[1, 0]

    def exact(rho):
        return rho * fundamental(0.5, rho)

    def both(f):
        return jax.jit(jax.vmap(lambda x: jax.jvp(jax.grad(f), (x,), (1.0,))))

    rhos = np.array([0.9, 1.05, np.nan])
    assert_allclose(both(response)(rhos), np.nan_to_num(both(exact)(rhos)), rtol=1e-8)


def test_sunspots():
    assert [jaxre.indeterminacy_degree(NK, {"phi": phi}) for phi in (0.5, 1.5)] == [1, 0]
    solution = jaxre.sunspot_solution(NK, surprises={"pi": 2.0})
    assert solution.status == Status.SELECTED
    assert solution.model.shocks == ("e", "sunspot_pi")
    x, pi, i, u = np.moveaxis(np.asarray(solution.irf(200)), 1, 0)
    assert_allclose([pi[0], u[0]], [[0, 2], [0.5, 0]], atol=1e-12)
    assert_allclose(x[:-1], x[1:] - i[:-1] + pi[1:] + u[:-1], atol=1e-12)
    assert_allclose(pi[:-1], 0.99 * pi[1:] + 0.1 * x[:-1], atol=1e-12)
    assert np.abs(x[-1]).max() < 1e-6
    # The MSV solution is one of the family.
    member = jaxre.sunspot_solution(NK, surprises="pi", loadings=[[fundamental(0.5, 0.9)]])
    assert_allclose(
        member.irf(200)[:, 1, 0], 0.5 * fundamental(0.5, 0.9) * 0.9 ** np.arange(200), atol=1e-12
    )
    failed = jaxre.sunspot_solution(NK, {"phi": 1.5}, surprises="pi", throw=False)
    assert failed.status == Status.SELECTION_FAILED
    with pytest.raises(jaxre.SolveError, match="The degree is 0"):
        jaxre.sunspot_solution(NK, {"phi": 1.5}, surprises="pi")


def test_two_sunspots_are_found():
    params = entries(a=np.eye(2), b=np.diag([-0.7, -0.9]), c=np.diag([0.1, 0.2]))
    solution = jaxre.sunspot_solution(DENSE, params)
    assert solution.model.shocks == ("e", "sunspot_y0", "sunspot_y1")
    assert_allclose(solution.irf(2)[:, :, 1:], [np.eye(2), np.diag([0.7, 0.9])], atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxre.select_solution(DENSE, select=[1, 1]), "2 different places"),
        (lambda: jaxre.select_solution(NK, select=None), "Select 'msv'"),
        (lambda: jaxre.sunspot_solution(NK, surprises="pie"), "Did you mean 'pi'"),
        (lambda: jaxre.select_solution(jaxre.load("meyer_gohde")), "past expectations"),
        (lambda: jaxre.sunspot_solution(jaxre.load("meyer_gohde")), "past expectations"),
        (lambda: jaxre.sunspot_solution(NK, surprises=[]), "empty"),
        (lambda: jaxre.sunspot_solution(NK, surprises="x", loadings=[1, 2]), r"shape \(1, 1\)"),
        (lambda: jaxre.sunspot_solution(NK, {"phi": 2.0}), "not indeterminate"),
        (lambda: jax.jit(lambda x: jaxre.sunspot_solution(NK, {"phi": x}))(0.5), "must name"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jaxre.JaxreError, match=message):
        call()
