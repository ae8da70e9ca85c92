import jax
import numpy as np
import pytest
import scipy.linalg
from both_ways import compilations
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from oracles import entries, quadratic_model

import jaxre
from jaxre import Status
from jaxre.linalg.lapack_batches import in_pieces

BETA, KAPPA = 0.99, 0.1


def _equations(v, e, p):
    return [
        v.x == v.x(+1) - (v.i - v.pi(+1)) + v.u,
        v.pi == BETA * v.pi(+1) + KAPPA * v.x,
        v.i == p.phi_pi * v.pi + p.phi_y * v.x,
        v.u == p.rho * v.u(-1) + e.e,
        p.weight * v.z == jaxre.log(p.level),
    ]


MODEL = jaxre.Model(
    _equations,
    variables="x pi i u z",
    shocks="e",
    parameters={"phi_pi": 1.5, "phi_y": 0.0, "rho": 0.5, "weight": 1.0, "level": 1.0},
    steady_state=lambda p: {"x": 0, "pi": 0, "i": 0, "u": 0, "z": jaxre.log(p.level)},
    name="nk",
)
DENSE = quadratic_model(2)
GRID = {"phi_pi": np.linspace(0, 3, 91), "phi_y": np.linspace(0, 4, 70)}


@pytest.fixture(scope="module")
def taylor():
    return jaxre.determinacy_map(MODEL, GRID)


def moduli(lead, current, lag):
    eye, zero = np.eye(len(lead)), np.zeros_like(lead)
    sides = np.block([[zero, eye], [-lag, -current]]), np.block([[eye, zero], [zero, lead]])
    return np.abs(scipy.linalg.eigvals(*sides))


def test_the_taylor_principle(taylor):
    phi_pi, phi_y = np.meshgrid(*GRID.values(), indexing="ij")
    margin = KAPPA * (phi_pi - 1) + (1 - BETA) * phi_y
    assert isinstance(taylor.status, np.ndarray)
    expected = np.where(margin > 1e-12, Status.UNIQUE, Status.INDETERMINATE)
    np.testing.assert_array_equal(taylor.status, expected)
    # The roots of beta z^2 - (1 + beta + kappa + beta phi_y) z + 1 + phi_y + kappa phi_pi, and rho.
    half = (1 + BETA + KAPPA + BETA * phi_y) / (2 * BETA)
    spread = np.sqrt(half**2 - (1 + phi_y + KAPPA * phi_pi) / BETA + 0j)
    roots = np.array([half + spread, half - spread, 0.5 + 0 * half])
    np.testing.assert_allclose(taylor.distance, np.abs(np.abs(roots) - 1).min(0), atol=1e-7)


def test_every_status_is_that_of_solve():
    grid = {
        "phi_pi": [0.5, 1.0, 1 + 1e-6, 1.5, np.nan],
        "rho": [0.5, 1.0, 1 + 1.01e-6, 2.0],
        "weight": [0.0, 1e-9, 1.0],
        "level": [-1.0, 1.0],
    }
    found = jaxre.determinacy_map(MODEL, grid)
    for index, status in np.ndenumerate(found.status):
        point = {name: grid[name][i] for name, i in zip(grid, index, strict=True)}
        assert status == int(jaxre.solve(MODEL, point, throw=False).status), point
    assert set(found.status.flat) == set(range(Status.METHOD_FAILED))
    np.testing.assert_array_equal(np.isnan(found.distance), found.status >= Status.NO_STEADY_STATE)


@given(st.integers(0, 10_000), st.sampled_from([0.0, 5.0]))
def test_random_systems_against_qz(seed, spread):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, 2, 2))
    rows, columns = 10 ** rng.uniform(-spread, spread, (2, 2))
    values = np.linspace(-4, 4, 9)
    scaled = {name: rows[:, None] * m * columns for name, m in zip("abc", (a, b, c), strict=True)}
    grid = {"b_0_0": values * rows[0] * columns[0]}
    found = jaxre.determinacy_map(DENSE, grid, entries(**scaled), chunk_size=4)
    for value, status, distance in zip(values, found.status, found.distance, strict=True):
        b[0, 0] = value
        roots = moduli(a, b, c)
        spare = np.sign((roots < 1).sum() - 2)
        assert status == [Status.UNIQUE, Status.INDETERMINATE, Status.NO_STABLE_SOLUTION][spare]
        assert distance == pytest.approx(np.abs(roots - 1).min(), abs=1e-9)


@given(st.integers(0, 10_000))
def test_a_rank_failure_hidden_by_a_change_of_basis(seed):
    # One equation has the roots 2 and 3, and the other 0.5 and 0.25.
    left, right = np.random.default_rng(seed).normal(size=(2, 2, 2))
    b, c = left @ np.diag([-5, -0.75]) @ right, left @ np.diag([6, 0.125]) @ right
    params = entries(a=left @ right, b=b, c=c)
    found = jaxre.determinacy_map(DENSE, {"d_0_0": [1.0]}, params, chunk_size=4)
    assert found.status.tolist() == [Status.RANK_FAILURE]


def test_a_nonlinear_model_with_large_blocks():
    model = jaxre.load("ireland")
    grid = {"omega_pi": np.linspace(-2, 4, 7), "omega_y": np.linspace(-3, 3, 5), "phi_p": [0, 50]}
    found = jaxre.determinacy_map(model, grid)
    assert {Status.UNIQUE, Status.INDETERMINATE} <= set(found.status.flat)
    for point, row in found.to_frame().iterrows():
        values = model.parameters | dict(zip(grid, point, strict=True))
        system = model.linearizer.in_numpy(np.array([*values.values()]))
        lead = system.lead_columns @ np.eye(20)[system.layout.forward]
        lag = system.lag_columns @ np.eye(20)[system.layout.states]
        size = np.abs(np.hstack([lead, system.current, lag])).max(1, keepdims=True)
        roots = moduli(lead / size, system.current / size, lag / size)
        spare = np.sign((roots <= 1 + 1e-6).sum() - 20)
        assert row["status"] == ["UNIQUE", "INDETERMINATE", "NO_STABLE_SOLUTION"][spare]
        assert row["distance"] == pytest.approx(np.abs(roots - 1).min(), abs=1e-8)


def test_a_steady_state_that_is_found_numerically():
    model = jaxre.Model(
        lambda v, e, p: [v.x == v.x(-1) ** 2 + p.c],
        variables="x",
        parameters={"c": 0.0},
    )
    found = jaxre.determinacy_map(model, {"c": [-1.0, -0.5, 0.2, 0.3]}, chunk_size=4)
    # The root is 1 - sqrt(1 - 4 c).
    assert found.status.tolist() == [2, 0, 0, Status.NO_STEADY_STATE]
    np.testing.assert_allclose(found.distance[:3], [5**0.5 - 2, 2 - 3**0.5, 0.2**0.5])


def test_other_grids_compile_nothing_and_show_progress(taylor, capsys):
    grid = {"rho": [0.1, 0.5, 0.9], **dict(reversed(GRID.items()))}
    with compilations() as compiled:
        found = jaxre.determinacy_map(MODEL, grid, progress=True)
    assert not compiled
    np.testing.assert_array_equal(found.status[2].T, taylor.status)
    printed = capsys.readouterr()
    assert not printed.out and "19110/19110" in printed.err


def test_pieces_of_nested_batches():
    matrices = np.random.default_rng(0).normal(size=(5, 7, 2, 2))
    inverse = jax.vmap(jax.vmap(lambda m: in_pieces(jax.numpy.linalg.inv, m, 50_000)))
    np.testing.assert_allclose(jax.jit(inverse)(matrices), np.linalg.inv(matrices))


def test_tables(taylor):
    frame = taylor.to_frame()
    assert frame.index.names == list(GRID)
    assert frame.loc[(3.0, 0.0), "status"] == "UNIQUE"
    assert frame.loc[(0.0, 4.0), "distance"] == taylor.distance[0, -1]
    summary = taylor.summary()
    assert summary["points"].sum() == 91 * 70
    assert summary.loc["INDETERMINATE", "phi_pi to"] == 1
    assert "INDETERMINATE" in repr(taylor) and "<table" in taylor._repr_html_()


def test_regions_are_named_where_they_lie(taylor):
    axes = Figure().subplots()
    assert taylor.plot(axes) is axes.figure
    places = {text.get_text(): text.get_position() for text in axes.texts}
    assert places["indeterminate"][0] < 0.8 and places["determinate"][0] > 1.2
    axes.plot([-5, 9], [-5, 9])
    assert (axes.get_xlabel(), axes.get_xlim(), axes.get_ylim()) == ("phi_pi", (0, 3), (0, 4))


def test_figures_of_one_and_three_parameters():
    line = jaxre.determinacy_map(MODEL, {"phi_pi": [2.0, 0.5, np.nan, 1.5, 0.0]})
    np.testing.assert_array_equal(line.plot().axes[0].lines[0].get_xdata(), [0, 0.5, 1.5, 2])
    cube = jaxre.determinacy_map(MODEL, GRID | {"rho": [0.5, 1.5]})
    assert [axes.get_title() for axes in cube.plot().axes] == ["rho = 0.5", "rho = 1.5"]
    (axes,) = cube.plot(at={"phi_y": 0}).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("phi_pi", "rho")
    with pytest.raises(jaxre.JaxreError, match="values for the others"):
        cube.plot(axes)
    with pytest.raises(jaxre.JaxreError, match=r"from 0\.5 to 1\.5"):
        cube.plot(at={"rho": 7})


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"phi_p": [1.0]}, "Did you mean 'phi_pi'"),
        ({}, "grid is empty"),
        ({"rho": [0.5], "phi_pi": []}, "no values for 'phi_pi'"),
        ({"rho": 0.5}, "fixed values go in `params`"),
        ({"rho": np.ones((2, 2))}, r"shape \(2, 2\)"),
        ({"rho": ["high"]}, "real numbers"),
        ({"rho": [1j]}, "real numbers"),
        ([0.5], "dict of values"),
        (dict.fromkeys(MODEL.parameters, np.zeros(10_000)), "does not fit in memory"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(jaxre.JaxreError, match=message):
        jaxre.determinacy_map(MODEL, grid)


def test_a_traced_map_is_refused():
    with pytest.raises(jaxre.JaxreError, match="outside jit"):
        jax.jit(lambda rho: jaxre.determinacy_map(MODEL, GRID, {"rho": rho}).status)(0.5)
