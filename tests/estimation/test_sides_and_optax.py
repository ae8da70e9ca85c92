"""Maximum likelihood on both sides of the edge of determinacy, and with Optax."""

import json

import jax
import numpy as np
import optax
import pytest
from running import invoke, results, write_series
from scipy import optimize, stats

import jaxre
from jaxre import Parameter
from jaxre.optimize import multistart


def fisher(equations, variables):
    parameters = {"phi": Parameter(1.5, 0), "sigma": Parameter(1.0, 0, fixed=True)}
    options = {"shocks": {"e": "sigma"}, "parameters": parameters, "observables": "y"}
    return jaxre.Model(equations, variables=variables, **options)


# With phi above one, y = e/phi. Below one, y = phi y(-1) - e(-1) + loading e + sunspot.
FISHER = fisher(lambda v, e, p: [v.y(+1) == p.phi * v.y - v.u, v.u == e.e], "y u")
WIDE = jaxre.with_sunspots(FISHER, "y")
NOISE = np.random.default_rng(1).normal(size=(60, 2))
PASSIVE = np.array(jaxre.solve(WIDE, {"phi": 0.7, "loading_y_e": -0.5}).simulate(NOISE))[:, 0]
ACTIVE = NOISE[:, 0] / 3

FILE = """
var y; varexo e; parameters phi; phi = 1.5;
model(linear); y(+1) = phi*y - e; end;
shocks; var e = 1; end;
varobs y;
estimated_params; phi, 1.5, 0, 10; end;
"""


def by_hand(phi, loading, size, data):
    """The log likelihood under indeterminacy."""
    lags, later = np.abs(np.subtract.outer(*[np.arange(len(data))] * 2)), phi * loading - 1
    covariance = (later**2 + size**2) / (1 - phi**2) * phi**lags
    covariance += loading * np.where(lags, later * phi ** (lags - 1.0), loading)
    return stats.multivariate_normal.logpdf(data, cov=covariance)


@pytest.fixture(scope="module")
def highest():
    ends = (
        optimize.minimize(
            lambda x: -by_hand(*x, PASSIVE),
            [0.5, loading, 1],
            bounds=[(0.01, 0.99), (-9, 9), (0, 9)],
        )
        for loading in (-1, 1)
    )
    return -min(end.fun for end in ends)


def test_a_fit_at_the_edge_points_to_sunspots_which_find_the_other_side(highest, tmp_path):
    with pytest.warns(jaxre.JaxreWarning, match="with_sunspots"):
        edge = jaxre.estimate(FISHER, PASSIVE)
    assert edge.indeterminacy_degree == 0
    fit = jaxre.estimate(WIDE, PASSIVE)
    assert fit.log_likelihood == pytest.approx(highest, abs=1e-5)
    assert fit.converged and fit.indeterminacy_degree == 1
    assert fit.maxima[-1].log_likelihood == pytest.approx(edge.log_likelihood, abs=1e-2)
    assert list(fit.maxima.to_frame()["degree"])[-1] == 0
    fit.save(tmp_path / "fit.json")
    assert str(jaxre.Fit.load(tmp_path / "fit.json", WIDE)) == str(fit)
    with pytest.raises(jaxre.ModelError, match="another model"):
        jaxre.Fit.load(tmp_path / "fit.json", jaxre.with_sunspots(FISHER, "u"))


def test_a_start_under_indeterminacy_finds_determinacy_where_sunspots_are_idle():
    fit = jaxre.estimate(WIDE, ACTIVE, {"phi": 0.5}, fixed={"loading_y_e": 0.0})
    assert fit.estimates["phi"] == pytest.approx(np.mean(ACTIVE**2) ** -0.5)
    assert fit.standard_errors["phi"] == pytest.approx(fit.estimates["phi"] / 120**0.5, rel=1e-6)
    assert fit.indeterminacy_degree == 0 and not fit.unidentified
    assert np.isnan(fit.standard_errors["stderr_sunspot_y"])
    assert "Without effect there: stderr_sunspot_y" in fit.message


def test_a_side_out_of_bounds_is_reported_and_idle_surprises_are_an_error():
    fit = jaxre.estimate(WIDE, ACTIVE, bounds={"phi": (1.2, 9)})
    assert "no point found under indeterminacy" in fit._about_all_sides()
    with pytest.raises(jaxre.SolveError, match="surprises in u do not resolve it"):
        jaxre.estimate(jaxre.with_sunspots(FISHER, "u"), ACTIVE)


def test_an_edge_of_stability_does_not_point_to_sunspots():
    model = fisher(lambda v, e, p: [v.y == p.phi * v.y(-1) + e.e], "y")
    with pytest.warns(jaxre.JaxreWarning, match="edge of the region") as caught:
        jaxre.estimate(model, 1.1 ** np.arange(40), {"phi": 0.5}, lik_init=2)
    assert "sunspots" not in str(caught[0].message)


def test_the_commands_take_sunspots(highest, tmp_path):
    data = write_series(tmp_path / "y.csv", PASSIVE)
    text = FILE + "estimation(datafile='y.csv'); steady; check; stoch_simul(irf=3);"
    fit, _, check, simulated = results(tmp_path, text, "--sunspots", "y")
    assert fit["log_likelihood"] == pytest.approx(highest, abs=1e-5)
    assert fit["indeterminacy_degree"] == 1 and check["status"] == "SELECTED"
    phi, size, loading = fit["estimates"].values()
    assert simulated["irf"]["e"]["y"][:2] == pytest.approx([loading, phi * loading - 1])
    assert simulated["moments"]["y"]["variance"] == pytest.approx(
        loading**2 + ((phi * loading - 1) ** 2 + size**2) / (1 - phi**2)
    )

    def document(*arguments):
        return json.loads(invoke(*arguments, "--sunspots", "y", "--json").stdout)

    path = tmp_path / "model.mod"
    assert document("estimate", path, data)["log_likelihood"] == pytest.approx(highest, abs=1e-5)
    solved = document("solve", path, "--set", "phi=0.5")
    assert solved["irf"]["sunspot_y"]["y"][:3] == pytest.approx([1, 0.5, 0.25])
    assert solved["moments"]["y"]["std"] == pytest.approx((2 / 0.75) ** 0.5)
    assert "SELECTED" in json.dumps(document("map", path, "phi=0.5:1.5:2"))


AUTOREGRESSION = jaxre.Model(
    lambda v, e, p: [v.y == p.rho * v.y(-1) + e.e],
    variables="y",
    shocks={"e": "sigma"},
    parameters={"rho": 0.0, "sigma": Parameter(3.0, 0)},
    observables="y",
)


@pytest.fixture
def usual_promotion():
    """Optax's own code mixes types and ranks, which the other tests forbid."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


@pytest.mark.slow
@pytest.mark.usefixtures("usual_promotion")
@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.5)], ids=["lbfgs", "adam"])
def test_optax_reaches_the_maximum_by_itself(optimizer, monkeypatch):
    """Its first steps lead beyond rho = 1, where there is no likelihood."""
    data, ends = np.cumsum(NOISE[:, 0]), []
    usual = jaxre.estimate(AUTOREGRESSION, data)
    finish = multistart._distinct_peaks
    monkeypatch.setattr(multistart, "_distinct_peaks", lambda *x: ends.append(x[3]) or finish(*x))
    starts = [{}, {"rho": -0.9}, {"rho": 0.99, "sigma": 0.1}]
    fit = jaxre.estimate(AUTOREGRESSION, data, starts=starts, optimizer=optimizer)
    np.testing.assert_allclose(ends[0], [usual.log_likelihood] * 3, atol=1e-2)
    assert fit.estimates == pytest.approx(usual.estimates, rel=1e-6)
    assert fit.standard_errors == pytest.approx(usual.standard_errors, rel=1e-5)


@pytest.mark.slow
@pytest.mark.usefixtures("usual_promotion")
def test_optax_searches_both_sides(highest):
    fit = jaxre.estimate(WIDE, PASSIVE, optimizer=optax.chain(optax.clip(1.0), optax.adam(0.05)))
    assert fit.log_likelihood == pytest.approx(highest, abs=1e-5)
    assert {end.indeterminacy_degree for end in fit.maxima} == {0, 1}


@pytest.mark.parametrize(
    ("given", "words"), [(optax.adam, "not adam. Call it"), ("bfgs", "'bfgs'")]
)
def test_what_is_no_optimiser(given, words):
    with pytest.raises(jaxre.JaxreError, match=words):
        jaxre.estimate(AUTOREGRESSION, ACTIVE, optimizer=given)
