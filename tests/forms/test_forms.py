import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxre
from jaxre import Status, forms

# One model, with a state k, a forward variable y, a static variable s and two shocks z:
#     k = 0.6 k(-1) + 0.2 s + z[0],    y = a y(+1) + 0.3 k(-1) + z[1],    s = y + 0.5 k(-1)
N = np.array([[0.7, 0.2], [-0.3, 0.5]])


def as_klein(a, **options):
    # y stands for [y; s], so A11 is singular.
    return forms.mccallum_klein(
        A11=jnp.array([[a, 0], [0, 0]]),
        B11=[[1, 0], [1, -1]],
        B12=[-0.3, 0.5],
        C1=[[0, -1], [0, 0]],
        B21=[0, 0.2],
        B22=0.6,
        C2=[1, 0],
        R=N,
        **options,
    )


def as_blanchard_kahn(a, **options):
    A, gamma = [[0.7, 0.2], [-0.3 / a, 1 / a]], [[1, 0], [0, -1 / a]]
    return forms.blanchard_kahn(A, gamma, N, predetermined=1, **options)


def as_uhlig(a, **options):
    # x is [k; y], and C is tall.
    return forms.uhlig(
        A=[[-1, 0], [0, 1]],
        B=[[0.6, 0], [0.5, 0]],
        C=[0.2, -1],
        D=[[1, 0], [0, 0]],
        F=[[0, a]],
        G=[0, -1],
        H=[0.3, 0],
        M=[0, 1],
        N=N,
        **options,
    )


def sims_matrices(a):
    # The variables are k, y, y(+1) and z.
    g0 = [[1, -0.2, 0, -1, 0], [0, 1, -a, 0, -1], [0, 1, 0, 0, 0], *np.eye(5)[3:].tolist()]
    g1 = scipy.linalg.block_diag([[0.7, 0, 0], [0.3, 0, 0], [0, 0, 1]], N)
    return g0, g1, np.array([1.0, 2, 0, 0, 0]), np.eye(5)[:, 3:], np.eye(5)[:, 2:3]


def as_gensys(a, **options):
    return forms.gensys(*sims_matrices(a), **options)


FORMS = [as_klein, as_blanchard_kahn, as_uhlig, as_gensys]


def roots_at(a):
    return np.sort(np.roots([a, -1 - 0.7 * a, 0.76]))


def by_hand(a, root, periods=6):
    """The responses of k and y, by undetermined coefficients."""
    omega = (root - 0.7) / 0.2
    direct = np.array([a * omega, 1])
    gamma = direct @ np.linalg.inv((1 - 0.2 * a * omega) * np.eye(2) - a * N)
    k, z, responses = np.zeros(2), np.eye(2), []
    for _ in range(periods):
        y = omega * k + gamma @ z
        k, z = 0.7 * k + 0.2 * y + z[0], N @ z
        responses.append([k, y])
    return np.array(responses)


@pytest.mark.parametrize("form", FORMS)
def test_one_model_in_each_form(form):
    solution = form(0.3)
    assert solution.status == Status.UNIQUE
    assert_allclose(solution.irf(6)[:, :2], by_hand(0.3, roots_at(0.3)[0]), atol=1e-12)
    assert "UNIQUE" in repr(solution)
    assert form(-5.0, throw=False).status == Status.INDETERMINATE
    failed = form(np.nan, throw=False)
    assert failed.status == Status.NOT_FINITE and np.isnan(failed.irf(6)).all()
    with pytest.raises(jaxre.SolveError, match="room for 1 sunspot"):
        form(-5.0)


def test_the_same_model_in_equations():
    model = jaxre.Model(
        lambda v, e, p: [
            v.k == 0.7 * v.k(-1) + 0.2 * v.y + v.z0,
            v.y == 0.3 * v.y(+1) + 0.3 * v.k(-1) + v.z1,
            v.z0 == 0.7 * v.z0(-1) + 0.2 * v.z1(-1) + e.e0,
            v.z1 == -0.3 * v.z0(-1) + 0.5 * v.z1(-1) + e.e1,
        ],
        variables="k y z0 z1",
        shocks="e0 e1",
    )
    assert_allclose(jaxre.solve(model).irf(6)[:, :2], as_klein(0.3).irf(6)[:, :2], atol=1e-12)


@pytest.mark.parametrize(
    ("roots", "status"), [([2, 3], Status.NO_STABLE_SOLUTION), ([2, 0.5], Status.RANK_FAILURE)]
)
def test_blanchard_and_kahn_s_conditions(roots, status):
    with pytest.raises(jaxre.SolveError, match=status.name):
        forms.blanchard_kahn(np.diag(roots), np.eye(2), predetermined=1)


def test_answers_are_in_each_notation():
    klein, bk, uhlig, sims = (form(0.3) for form in FORMS)
    root, (k, y) = roots_at(0.3)[0], by_hand(0.3, roots_at(0.3)[0])[0]
    omega = (root - 0.7) / 0.2
    for found, expected in [
        (klein.Omega, [[omega], [omega + 0.5]]),
        (klein.Gamma, [y, y]),
        (klein.Pi1, [[root]]),
        (klein.Pi2, [k]),
        (np.block([[bk.XX, bk.XZ], [bk.PX, bk.PZ]]), [[root, *k], [omega, *y]]),
        (uhlig.P, [[root, 0], [omega, 0]]),
        (uhlig.Q, [k, y]),
        (uhlig.R, [[omega + 0.5, 0]]),
        (uhlig.S, [y]),
        (sims.impact[:2], [k, y]),
        (bk.roots, roots_at(0.3)),
        (np.abs(sims.roots), [0, 0.41**0.5, 0.41**0.5, *roots_at(0.3)]),
    ]:
        assert_allclose(found, np.array(expected), atol=1e-12, strict=False)
    powers = [np.linalg.matrix_power(N, i) for i in range(40)]
    assert_allclose(np.einsum("ivz,izw->vw", bk.weights(40), powers), [k, y])
    assert len(klein.plot(6).axes) == 6


@pytest.mark.slow
@pytest.mark.parametrize("form", [as_blanchard_kahn, as_gensys])
def test_selections(form):
    # At a = -5 both roots are stable, and the state's is the positive one.
    other, msv = roots_at(-5.0)
    solution = form(-5.0, select="msv")
    assert solution.status == Status.SELECTED and solution.degree == 1
    assert_allclose(solution.irf(6)[:, :2], by_hand(-5.0, msv), atol=1e-12)
    assert form(0.3, select="msv").status == Status.UNIQUE
    # With the surprise in y, k = 0.2 on impact.
    path = np.asarray(solution.sunspot_irf(8, "y[1]" if form is as_gensys else None))[:, :2, 0]
    k, y = np.vstack([[0, 0], path]).T
    assert y[1] == pytest.approx(1)
    assert_allclose(k[1:], 0.7 * k[:-1] + 0.2 * y[1:], atol=1e-12)
    assert_allclose(y[1:-1], -5 * y[2:] + 0.3 * k[:-2], atol=1e-12)
    if form is as_gensys:
        assert solution.eu.tolist() == [1, 0]
    places = np.flatnonzero(np.abs(np.asarray(solution.roots) - np.asarray(msv)) > 1e-9)
    assert_allclose(form(-5.0, select=places).irf(6)[:, :2], by_hand(-5.0, other), atol=1e-12)


def test_jit_vmap_and_grad():
    def response(a):
        return as_gensys(a, throw=False).irf(3)[2, 1, 0]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(response)))(np.array([0.3, np.nan, -5]))
    low, middle, high = (by_hand(a, roots_at(a)[0])[2, 1, 0] for a in (0.299999, 0.3, 0.300001))
    assert_allclose(values, [middle, np.nan, np.nan])
    assert_allclose(slopes, [(high - low) / 2e-6, 0, 0], rtol=1e-7)


def sims_by_qz(g0, g1, c, psi, pi):
    """Rotate by the ordered QZ, cancel the errors with the unstable rows, and solve those ahead."""
    t, s, alpha, beta, q, z = scipy.linalg.ordqz(g1, g0, sort="iuc", output="complex")
    k, q = int((np.abs(alpha) < np.abs(beta)).sum()), q.conj().T
    cancel = np.hstack([np.eye(k), -q[:k] @ pi @ np.linalg.pinv(q[k:] @ pi)])
    inverse = z @ np.linalg.inv(np.vstack([cancel @ s, np.eye(len(s))[k:]]))
    top, bottom = inverse[:, :k] @ cancel, inverse[:, k:]
    constant = top @ q @ c + bottom @ np.linalg.solve((s - t)[k:, k:], q[k:] @ c)
    ahead = (
        -bottom @ np.linalg.solve(t[k:, k:], s[k:, k:]) @ np.linalg.solve(t[k:, k:], q[k:] @ psi)
    )
    return [m.real for m in (top @ t @ z.conj().T, constant, top @ q @ psi, ahead)]


@given(st.integers(0, 10_000))
def test_gensys_against_qz(seed):
    rng = np.random.default_rng(seed)
    left, right = rng.normal(size=(2, 5, 5))
    g0, g1 = left @ right, left @ np.diag([*rng.uniform(-0.9, 0.9, 4), 1.5]) @ right
    matrices = g0, g1, rng.normal(size=5), rng.normal(size=(5, 2)), rng.normal(size=(5, 1))
    found = forms.gensys(*matrices)
    assert found.eu.tolist() == [1, 1]
    answers = found.G1, found.C, found.impact, found.ywt @ found.fmat @ found.fwt
    for answer, expected in zip(answers, sims_by_qz(*matrices), strict=True):
        assert_allclose(answer, expected, atol=1e-8 * np.abs(expected).max())


def test_gensys_with_a_redundant_error():
    g0, g1, c, psi, pi = sims_matrices(0.3)
    assert_allclose(forms.gensys(g0, g1, c, psi, pi * [1, -3]).G1, as_gensys(0.3).G1, atol=1e-12)


def test_scalar():
    solution = forms.scalar(0.8, 2.0, 0.5)
    assert solution.coefficient == pytest.approx(2 / 0.6)
    assert_allclose(solution.weights(3), [2, 1.6, 1.28])
    assert_allclose(solution.announced(2, 4, before=1, after=3), [22.8, 26, 30, 30])
    assert_allclose(solution.bubble([1, 0, 1]), [1, 1.25, 2.5625])
    with pytest.raises(jaxre.SolveError, match="no sunspots"):
        solution.sunspot_irf()
    with pytest.raises(jaxre.SolveError, match="x, has a root outside"):
        forms.scalar(0.8, 1.0, 1.1)
    assert forms.scalar(0.8, 1.0, 1.0).coefficient == pytest.approx(5)
    assert forms.scalar(1.0, throw=False).status == Status.INDETERMINATE
    batch = jax.jit(jax.vmap(forms.scalar))(np.array([0.0, 0.5]))
    assert_allclose(batch.weights(2), [[1, 0], [1, 0.5]])


def test_scalar_without_a_unique_solution():
    solution = forms.scalar(2.0, 1.0, 0.9, select="msv")
    assert solution.status == Status.SELECTED
    assert solution.coefficient == pytest.approx(1 / (1 - 1.8))
    assert_allclose(solution.sunspot_irf(3).ravel(), [1, 0.5, 0.25])
    assert forms.scalar(2.0, 1.0, 0.5, select="msv", throw=False).status == Status.SELECTION_FAILED
    slope = jax.jit(jax.grad(lambda a: forms.scalar(a, 1.0, 0.9, select="msv").coefficient))(2.0)
    assert slope == pytest.approx(0.9 / 0.64)


@given(*[st.floats(-0.3, 0.3)] * 3, st.floats(-0.9, 0.9))
def test_scalar_with_a_lagged_expectation(a0, a1, a2, rho):
    solution = forms.scalar_lagged(a0, a1, a2, rho)
    root, p = float(solution.root), np.asarray(solution.irf(9)).ravel()
    assert abs(root) < 1 and a0 * root**2 + (a2 - 1) * root + a1 == pytest.approx(0, abs=1e-12)
    # The shock is a surprise in period 0, and expected from then on.
    age, before = np.arange(8), np.append(0, p[:7])
    assert_allclose(p[:8], a0 * p[1:] + a1 * before + a2 * (age > 0) * p[:8] + rho**age, atol=1e-12)
    powers = rho ** np.arange(60)
    sums = solution.weights(60) @ powers, rho * solution.lagged_weights(60) @ powers
    assert_allclose(
        [sums, solution.coefficients], [[p[0], p[1] - (root + rho) * p[0]]] * 2, atol=1e-12
    )


def test_a_lagged_expectation_without_a_unique_solution():
    # The roots are 0.5 and 3, and a0 times the first is one.
    with pytest.raises(jaxre.SolveError, match="response to a surprise"):
        forms.scalar_lagged(2.0, 3.0, -6.0)
    p = np.asarray(forms.scalar_lagged(2.0, 0.1, -0.2, throw=False).sunspot_irf(3)).ravel()
    assert_allclose(p, [1, 0.5, (1.2 * 0.5 - 0.1) / 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: forms.blanchard_kahn(np.ones((2, 3)), predetermined=1), "A has the shape"),
        (lambda: forms.blanchard_kahn(np.eye(2), predetermined=3), "3 cannot be predetermined"),
        (lambda: forms.mccallum_klein(np.eye(2), np.eye(2), np.ones((3, 1))), "B12 .* 2 rows"),
        (lambda: forms.mccallum_klein(1, 1, C1=np.ones((1, 2)), R=0.5), "like the rows of R"),
        (lambda: forms.uhlig(A=1, C=1), "two totals must be equal"),
        (lambda: forms.uhlig(), "at least one variable"),
        (lambda: forms.gensys(np.eye(2), np.eye(2), np.eye(2)), "one column"),
        (lambda: forms.gensys(np.ones((2, 2, 2)), np.eye(2)), "jax.vmap"),
        (lambda: forms.gensys([[1, 2], [3]], 1), "rows of one length"),
        (lambda: forms.scalar([0.5, 0.6]), "a must be one number"),
        (lambda: forms.scalar(0.5j), "real numbers"),
        (lambda: forms.scalar(0.5, select="mvs"), "Did you mean 'msv'"),
        (lambda: as_blanchard_kahn(0.3, select=[2]), "1 different place among the 2 roots"),
        (lambda: as_blanchard_kahn(0.3, select=[0.76]), "1 different place"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jaxre.JaxreError, match=message):
        call()
