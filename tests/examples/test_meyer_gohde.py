"""The results of Meyer-Gohde (2011), Sticky information and determinacy, found numerically."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxre
from jaxre import Status

MODEL = jaxre.load("meyer_gohde")


@pytest.mark.parametrize(
    "params", [{}, {"phi_r": 0.6, "phi_y": 0.4, "a1": 2.0, "xi": 0.3, "lam": 0.5}]
)
def test_the_proposition(params):
    phi_pi, psi = np.linspace(0.01, 4, 500), np.linspace(0, 1, 500)
    found = jaxre.determinacy_map(MODEL, {"phi_pi": phi_pi, "psi": psi}, params)
    phi_pi = phi_pi[:, None]
    ratio = np.abs((params.get("phi_r", 0) + phi_pi * psi) / (1 - phi_pi * (1 - psi)))
    clear = np.abs(ratio - 1) > 1e-5
    wanted = np.where(ratio > 1, Status.UNIQUE, Status.INDETERMINATE)
    np.testing.assert_array_equal(found.status[clear], wanted[clear])


@pytest.mark.parametrize(("terms", "bound"), [(1, 19), (4, 4.72129), (8, 1.93866), (12, 1.27909)])
def test_truncation_invents_a_determinate_region(terms, bound):
    phi_pi, lam = np.linspace(0.5, 1.3 * bound, 500), np.linspace(0.5, 0.9, 500)
    rest = np.append(lam, 0.75) ** (terms + 1)
    upper = 1 + 2 * rest / (0.1 * (1 + np.append(lam, 0.75) - 2 * rest))
    assert upper[-1] == pytest.approx(bound, abs=1e-5)
    found = jaxre.determinacy_map(
        MODEL.truncated(terms), {"phi_pi": phi_pi, "lam": lam}, {"psi": 0}
    )
    phi_pi, upper = phi_pi[:, None], upper[:-1]
    clear = np.minimum(np.abs(phi_pi - 1), np.abs(phi_pi - upper)) > 1e-3
    wanted = (phi_pi > 1) & (phi_pi < upper)
    np.testing.assert_array_equal((found.status == Status.UNIQUE)[clear], wanted[clear])


def check_the_equations(phi_pi, psi, phi_r=0.0):
    params = {"phi_pi": phi_pi, "psi": psi, "phi_r": phi_r}
    y, pi, r = np.asarray(jaxre.solve(MODEL, params).irf(300))[:, :, 0].T
    informed, change = 1 - 0.75 ** np.arange(300), np.diff(y, prepend=0)
    np.testing.assert_allclose(pi, y / 30 + informed * (pi + 0.1 * change), atol=1e-12)
    np.testing.assert_allclose(y[:-1], y[1:] - r[:-1] + pi[1:], atol=1e-12)
    rule = phi_pi * ((1 - psi) * pi[1:] + psi * pi[:-1]) + (np.arange(299) == 0)
    np.testing.assert_allclose(r[:-1], rule + phi_r * np.append(0, r[:-2]), atol=1e-12)
    assert max(abs(y[-1]), abs(pi[-1]), abs(r[-1])) < 1e-12


def test_a_limit_that_fails_the_rank_condition():
    check_the_equations(1.2, 0.0, 0.6)

    def impact(phi_r):
        params = {"phi_pi": 1.2, "psi": 0.0, "phi_r": phi_r}
        return jaxre.solve(MODEL, params, throw=False).impact

    slope = jax.jvp(impact, (0.6,), (1.0,))[1]
    np.testing.assert_allclose(slope, (impact(0.6 + 1e-5) - impact(0.6 - 1e-5)) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("age", [0, 1, 5])
def test_a_singular_leading_matrix_at_one_age(age):
    rest = 0.75 ** (age + 2)
    forecast_weight = 1 + rest / ((1 - rest) * 0.1)
    check_the_equations(forecast_weight / 0.2, 0.8)
    phi_pi = forecast_weight / 0.97
    assert jaxre.solve(MODEL, {"phi_pi": phi_pi, "psi": 0.03}, throw=False).status != Status.UNIQUE


def in_matrices(lam, driver, **options):
    now = jnp.array([[-1, 0, -1], [(1 - lam) / lam * 0.1, -1, 0], [0, 1.5, -1]], float)
    planned = np.array([[0.0, 0, 0], [0.1, 1, 0], [0, 0, 0]])

    def weight(i):
        return jnp.where(i > 0, (1 - lam) * lam ** (i.astype(float) - 1), 0)

    return jaxre.forms.meyer_gohde(
        A=[[1, 1, 0], [0, 0, 0], [0, 0, 0]],
        B=lambda i: jnp.where(i == 0, now, 0.0) + weight(i) * planned,
        C=lambda i: -weight(i) * planned * np.array([[1.0, 0, 0]]),
        F=None,
        G=[0, 0, 1],
        N=driver,
        periods=20,
        **options,
    )


@pytest.mark.slow
def test_the_matrix_form_gives_the_same_answer_and_derivative():
    def from_equations(lam):
        return jaxre.solve(MODEL, {"lam": lam}, throw=False).irf(20)

    def from_matrices(lam):
        return in_matrices(lam, 1.0, throw=False).Theta

    one, other = (
        jax.jit(lambda x, f=f: jax.jvp(f, (x,), (1.0,)))(0.75)
        for f in (from_equations, from_matrices)
    )
    np.testing.assert_allclose(one, other, atol=1e-10)


def test_a_general_moving_average_drives_the_form():
    # y = 0.5 y(+1) + w(+1) + E[-1] w sums the future of w, whose weights here decay slowly.
    solution = jaxre.forms.meyer_gohde(
        -0.5, 1, None, -1, np.array([0, -1.0])[:, None, None], lambda j: 1 / (1 + j), periods=10
    )
    w = 1 / np.arange(1, 101)
    forcing = w[1:] + w[:-1] * (np.arange(99) > 0)
    wanted = [forcing[j:] @ 0.5 ** np.arange(99 - j) for j in range(10)]
    np.testing.assert_allclose(solution.Theta[:, 0, 0], wanted, rtol=1e-12)
    assert solution.to_frame().shape == (10, 1)


def test_errors_of_the_form():
    with pytest.raises(jaxre.SolveError, match="do not sum"):
        jaxre.forms.meyer_gohde(None, lambda i: 1 / (1 + i), None, None, 1, 1, ages=50)
    with pytest.raises(jaxre.ModelError, match=r"G has the shape \(3, 1\), but needs 2 rows"):
        jaxre.forms.meyer_gohde(None, np.eye(2), None, None, np.ones((3, 1)), 1)
