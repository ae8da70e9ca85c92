"""Every cell of the manual's page "What works with what", as the page itself states it.

A "yes" must agree with a plain model that is known to be the same economy, its twin. A "no" must be
an error that names the kind of model. A row, a column or a note without a check here fails.
"""

import functools
import re
from pathlib import Path

import numpy as np
import pytest

import jaxre
from jaxre import Condition, JaxreError, Parameter, Status

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).resolve().parents[1] / "docs" / "what-works-with-what.md").read_text("utf-8")


def cells_of(text):
    """The text of each cell, by the heads of its row and column without their links."""
    found = {}
    for table in re.findall(r"(?:^\|.*\n)+", text, re.M):
        lines = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", table).splitlines()
        heads, _, *rows = [[x.strip() for x in line.strip("|").split("|")] for line in lines]
        for task, *cells in rows:
            for kind, cell in zip(heads[1:], cells, strict=True):
                assert (task, kind) not in found
                found[task, kind] = cell
    return found


CELLS = cells_of(PAGE)

# The models: one New Keynesian economy, with some equations exchanged.

BETA, WEIGHT, RATE, LOADING = 0.9, 0.5, 0.7, 0.4


def taylor(v, e, p):
    return v.i == 1 + p.phi * v.pi + e.m


def floored(v, e, p):
    return v.i == jaxre.maximum(p.floor, 1 + p.phi * v.pi + e.m)


def economy(rule=taylor, cost=lambda v, p: v.u, ahead=lambda v: v.pi(+1), w=None, **shocks):
    """`cost` shifts the Phillips curve, `ahead` is expected inflation, and `w` a new equation."""

    def equations(v, e, p):
        return {
            "demand": v.x == v.x(+1) - (v.i - 1 - ahead(v)) + e.d,
            "supply": v.pi == BETA * ahead(v) + p.kappa * v.x + cost(v, p),
            "cost": v.u == p.rho * v.u(-1) + e.c,
            "rule": rule(v, e, p),
        } | ({"w": w(v, e, p)} if w else {})

    return jaxre.Model(
        equations,
        variables="x pi i u w" if w else "x pi i u",
        shocks={"d": 0.5, "c": "size", "m": 0.1, **shocks},
        parameters={
            "phi": 1.5,
            "kappa": 0.3,
            "rho": Parameter(0.5, -0.9, 0.9),
            "size": 0.2,
            "floor": -50.0,
        },
        observables="x pi i",
        measurement_errors={"x": 0.3, "pi": 0.2},
        instruments="i",
        rule="rule",
        loss=lambda v, p: v.pi**2 + WEIGHT * v.x**2,
        discount=BETA,
    )


def at(model, **values):
    return model.replace(parameters=values)


@functools.cache
def plain():
    return economy()


@functools.cache
def past_expectations():
    """E[-j] u is rho^j u(-j), so a sum of those has a law of motion of its own."""
    return [
        (
            economy(cost=lambda v, p: jaxre.expected(v.u, 0, rate=RATE)),
            economy(
                cost=lambda v, p: v.w,
                w=lambda v, e, p: v.w == RATE * v.u + (1 - RATE) * p.rho * v.w(-1),
            ),
        ),
        (
            economy(cost=lambda v, p: jaxre.expected(v.u, 0, weights=[RATE, 1 - RATE])),
            economy(cost=lambda v, p: RATE * v.u + (1 - RATE) * p.rho * v.u(-1)),
        ),
    ]


@functools.cache
def sunspots():
    """Under passive policy, expected inflation is a state and its forecast error a shock."""
    wide = jaxre.with_sunspots(plain(), {"pi": 0.3})
    twin = economy(
        ahead=lambda v: v.w,
        w=lambda v, e, p: v.pi == v.w(-1) + e.sunspot_pi + LOADING * e.c,
        sunspot_pi=0.3,
    )
    return [(at(wide, phi=0.7, loading_pi_c=LOADING), at(twin, phi=0.7))]


@functools.cache
def breaks():
    """A break that changes nothing, and one that has no twin."""
    broken = jaxre.with_breaks(plain(), {4: "kappa"})
    return [(broken, plain()), (at(broken, kappa_from_4=0.5), None)]


@functools.cache
def piecewise():
    """A floor that is never reached, and one that the data meet."""
    bounded = jaxre.piecewise(economy(floored))
    return [(bounded, plain()), (at(bounded, floor=0.0), None)]


@functools.cache
def commitment():
    """The twin has the textbook's targeting rule, as it has under discretion."""
    twin = economy(lambda v, e, p: p.kappa * v.pi == -WEIGHT * (v.x - v.x(-1)))
    return [(jaxre.commitment(plain()), twin)]


@functools.cache
def discretion():
    return [(jaxre.discretion(plain()), economy(lambda v, e, p: p.kappa * v.pi == -WEIGHT * v.x))]


# By column: its models with their twins, and the words with which an error names the kind.
KINDS = {
    "Past expectations": (past_expectations, "past expectations"),
    "Sunspots": (sunspots, "(has|have|how|or|without) sunspots"),
    "Breaks": (breaks, "breaks"),
    "Piecewise": (piecewise, "piecewise"),
    "Commitment": (commitment, "has its policy|optimal policy|under a rule"),
    "Discretion": (discretion, "has its policy|optimal policy|under a rule|discretion is solved"),
}


@functools.cache
def sample():
    """Sixteen rows with a gap. The rate is at a floor of zero in two of them."""
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(16, 3)) * [0.3, 0.1, 0.05]
    shocks[[7, 15], 0] = -12
    path = jaxre.bounded_path(at(economy(floored), floor=0.0), surprises=shocks, periods=16)
    assert path.binding.sum() == 2
    data = np.array(path.levels[:, :3]) + rng.normal(size=(16, 3)) * [0.3, 0.2, 0]
    data[2, 0] = np.nan
    return data


def same(first, second):
    np.testing.assert_allclose(first, second, rtol=1e-5, atol=1e-6)


def differs(first, second):
    assert not np.allclose(first, second, rtol=1e-4, atol=1e-4)


# The calls that a row stands for. Each returns numbers that do not depend on how the economy is
# written, and holds them to the model's other results where it can.

# The cost shock is a surprise, since only then is E[-j] u equal to rho^j u(-j).
NEWS = {"c": [0.5, 0, 0], "d": [0, 0, -4]}


def responses(model):
    solution = jaxre.solve(model)
    return solution.irf(4)[:, :3], solution.moments().std[:3]


def determinacy_map(model):
    status = jaxre.determinacy_map(model, {"rho": [0.5, 1.2]}).status
    return np.isin(status, [Status.UNIQUE, Status.SELECTED])


def selected_solution(model):
    return jaxre.select_solution(model).irf(4)[:, :3]


def second_order(model):
    moments = jaxre.solve(model, order=2).moments()
    return moments.mean[:3], moments.std[:3]


def with_utility(model):
    return jaxre.with_utility(model, lambda v, p: -(v.pi**2) - WEIGHT * v.x**2, BETA)


def welfare(model):
    """An optimal policy comes after the utility, so those two models are made anew."""
    for policy, kind in (jaxre.commitment, commitment), (jaxre.discretion, discretion):
        if model is kind()[0][0]:
            return jaxre.welfare(policy(with_utility(plain()))).conditional
    return jaxre.welfare(with_utility(model)).conditional


def news(model):
    return jaxre.news_path(model, shocks=NEWS, periods=4)[:, :3]


def perfect_foresight(model):
    return jaxre.perfect_foresight(model, shocks=NEWS, periods=60).levels[:4, :3]


def extended_path(model):
    return jaxre.extended_path(model, shocks=NEWS, periods=3, horizon=60).levels[:, :3]


def bounded_path(model):
    return jaxre.bounded_path(model, shocks=NEWS, periods=4).levels[:, :3]


def loss(model):
    return jaxre.welfare_loss(model, shocks=NEWS, kind="expected").total


def likelihood(model, **options):
    return jaxre.log_likelihood(model, sample(), **options)


def estimate(model, **options):
    fit = jaxre.estimate(model, sample(), free="size", **options)
    same(fit.log_likelihood, likelihood(model, params=fit.params, **options))
    return fit.log_likelihood


def wide_start(model, **options):
    value = likelihood(model, lik_init=2, **options)
    differs(value, likelihood(model, **options))
    return value


def diffuse_start(model, **options):
    return likelihood(model, params={"rho": 1.0}, lik_init=3, presample=2, **options)


def initial_state(model, **options):
    value = likelihood(model.replace(initial_state={"u(-1)": 2.0}), **options)
    differs(value, likelihood(model, **options))
    return value


def scales(model, shock_scales=None):
    value = likelihood(model, shock_scales=shock_scales or {5: 3.0})
    differs(value, likelihood(model))
    return value


def smooth(model, **options):
    variables = jaxre.smooth(model, sample(), **options).variables
    return variables.mean[:, :4], variables.std[:, :4]


def decomposition(model, **options):
    parts = jaxre.historical_decomposition(model, sample(), variables="u", **options)
    same(parts.total[:, 0], smooth(model, **options)[0][:, 3])
    return parts.contributions[:, 0, parts.parts.index("c")]


def ahead(model, **options):
    return jaxre.forecast(model, sample(), periods=3, **options)


def forecast(model, **options):
    return ahead(model, **options).variables.mean[:, :3]


def joint_draws(model, **options):
    """The draws of two models differ, so each set is held to its own forecast."""
    expected = ahead(model, **options)
    draws, paths = expected.draws(400, key=0)["pi"][:, -3:], expected.variables
    assert (abs(draws.mean(0) - paths["pi"]) < 5 * paths.std[:, 1] / np.sqrt(400)).all()
    np.testing.assert_allclose(draws.std(0), paths.std[:, 1], rtol=0.2)
    return paths["pi"]


def predict(model, **options):
    mean = jaxre.predict(model, sample(), **options).mean[:, :3]
    same(mean[-1], forecast(model, **options)[0])
    return mean


def conditioned(**how):
    def conditional_forecast(model, **options):
        wanted = np.asarray(forecast(model, **options))[:2, 1] + [0.05, 0.1]
        found = ahead(model, conditions={"pi": Condition(wanted, **how)}, **options)
        same(found.variables["pi"][:2], wanted)
        return found.variables.mean[:, :4], found.variables.std[:, 0]

    return conditional_forecast


def revision(model, **options):
    old = sample()[:-1]
    found = jaxre.forecast_revision(model, old, sample(), periods=3, variables="x", **options)
    same(found.old + found.contributions.sum(2), found.new)
    same(found.new[-3:, 0], forecast(model, **options)[:, 0])
    return found.contributions


def split_by_observable(model, **options):
    parts = jaxre.observable_decomposition(model, sample(), variables="u", **options)
    same(parts.total[:, 0], smooth(model, **options)[0][:, 3])
    return parts.contributions[:, 0, :3]


def counterfactual(model, **options):
    found = jaxre.counterfactual(model, at(plain(), phi=3.0), sample(), start=12, **options)
    same(found.baseline["u"], smooth(model, **options)[0][:, 3])
    return found["x"]


def as_the_counterfactual(model, **options):
    return jaxre.counterfactual(plain(), model.regime(-1), sample(), start=1, **options)["pi"]


def projection(model, floor=None, **options):
    found = jaxre.policy_projection(ahead(model, **options), floor=floor, horizon=8)
    same(found.baseline.mean[:, :3], forecast(model, **options))
    return found.variables.mean[:, :3]


def track_record(model, start=15, window=None, **options):
    record = jaxre.track_record(
        model, sample(), start=start, window=window, periods=1, free="size", lags=1, **options
    )
    return record.mean[0], record.std[0]


def made_with(function, *arguments, **values):
    return lambda model: likelihood(function(model, *arguments), params=values)


def piecewise_again(model):
    """The twin has no bound, and so stays as it is."""
    return likelihood(model if model is plain() else jaxre.piecewise(model))


WITHOUT_DATA = {
    "Responses and moments": [responses],
    "Determinacy maps": [determinacy_map],
    "Selected solutions": [selected_solution],
    "Second order and welfare": [second_order, welfare],
    "Announced shocks": [news],
    "Foreseen and bounded paths": [perfect_foresight, extended_path, bounded_path],
    "Losses": [loss],
}
WITH_DATA = {
    "Likelihood and estimation": [likelihood, estimate],
    "The wide start, `lik_init=2`": [wide_start],
    "The diffuse start, `lik_init=3`": [diffuse_start],
    "A given `initial_state`": [initial_state],
    "Shock scales": [scales],
    "Smoothing and historical decompositions": [smooth, decomposition],
    "Forecasts and joint draws": [forecast, joint_draws],
    "Predictions within the sample": [predict],
    "Conditions": [conditioned(), conditioned(by="c")],
    "Announced conditions": [conditioned(by="c", announced=True)],
    "Revisions and splits by observable": [revision, split_by_observable],
    "Counterfactuals": [counterfactual, as_the_counterfactual],
    "Policy projections": [projection],
    "A track record": [track_record],
}
MAKERS = {
    "`with_sunspots`": [made_with(jaxre.with_sunspots, "x", phi=0.7)],
    "`with_breaks`": [made_with(jaxre.with_breaks, {8: "rho"}, rho_from_8=0.8)],
    "`piecewise`": [piecewise_again],
    "`commitment`": [made_with(jaxre.commitment)],
    "`discretion`": [made_with(jaxre.discretion)],
    "`simple_rule`": [made_with(jaxre.simple_rule, floored, phi=2.0)],
}
TASKS = WITHOUT_DATA | WITH_DATA | MAKERS


def numbers_in(found):
    """All the numbers that a call has returned, which must be finite."""
    parts = found if isinstance(found, tuple) else [found]
    numbers = np.concatenate([np.ravel(part) for part in parts]).astype(float)
    assert numbers.size and np.isfinite(numbers).all()
    return numbers


@functools.cache
def result(call, model):
    return numbers_in(call(model))


def refused(cause, call, *arguments, **options):
    with pytest.raises(JaxreError, match=cause):
        call(*arguments, **options)


# The notes. Each takes a call of the row that refers to it.


def summed(terms):
    return past_expectations()[0][0].truncated(terms)


def at_most_twenty_terms(call):
    """Twenty terms leave out 0.3^20 of the weight, so they have the infinite sum's twin."""
    same(result(call, summed(20)), result(call, past_expectations()[0][1]))
    refused("limit for that is 20", call, summed(21))
    short = past_expectations()[1][0]
    for departure in {"initial": {"u(-1)": 1.0}}, {"permanent": {"m": 0.1}}:
        refused("only from its steady state", jaxre.perfect_foresight, short, **departure)
    refused("only from its steady state", jaxre.welfare, with_utility(short), initial={"u(-1)": 1})


def at_most_48_past_shocks(call):
    """With three shocks, the oldest of 18 terms is 17 periods old."""
    same(result(call, summed(18)), result(call, past_expectations()[0][1]))
    refused("long sums of past expectations", call, summed(19))


def one_regime(call):
    broken = breaks()[1][0]
    same(result(call, broken.regime(0)), result(call, plain()))


def bounds_left_out(call):
    same(result(call, piecewise()[1][0]), result(call, plain()))


def utility_first(_):
    refused("Give the utility to the original model", with_utility, commitment()[0][0])


def breaks_in_the_first_model(_):
    broken = breaks()[1][0]
    for first, second in (plain(), broken), (broken, {"phi": 3.0}):
        refused("other model .* cannot have breaks", jaxre.counterfactual, first, second, sample())


def floor_in_the_projection(call):
    rate = call(plain())[:, 2]
    level = (rate.min() + 1) / 2
    assert rate.min() < level < 1
    same(call(plain(), floor=level)[:, 2].min(), level)


def breaks_before_the_start(call):
    refused("know of the break", call, jaxre.with_breaks(plain(), {15: "kappa"}))
    assert np.isfinite(call(jaxre.with_breaks(plain(), {14: "kappa"}))).all()
    refused("breaks .* `window`", call, breaks()[0][0], window=12)


def only_surprises(_):
    announce = functools.partial(jaxre.with_breaks, breaks={8: "rho"}, announced={8: 2})
    refused("no break can be announced", announce, discretion()[0][0])
    refused("no break can be announced", jaxre.discretion, announce(plain()))
    twins = [likelihood(announce(model), params={"rho_from_8": 0.8}) for model in commitment()[0]]
    same(*twins)


def a_bound_remains(_):
    for durations in None, np.arange(16) % 8 // 7:
        unbounded = jaxre.simple_rule(jaxre.piecewise(economy(floored), durations), taylor)
        for call in likelihood, estimate, smooth, forecast:
            refused("no bound left", call, unbounded)


# By number: the check, and words of the note that it checks.
NOTES = {
    1: (at_most_twenty_terms, "at most 20 terms"),
    2: (at_most_48_past_shocks, "at most 1 + 48 / n"),
    3: (one_regime, "Take one regime"),
    4: (bounds_left_out, "leaves the bounds out"),
    5: (utility_first, "`with_utility` first"),
    6: (breaks_in_the_first_model, "Only the first model"),
    7: (floor_in_the_projection, "a `floor`"),
    8: (breaks_before_the_start, "before `start`"),
    9: (only_surprises, "must be a surprise"),
    10: (a_bound_remains, "still have a bound"),
}


@pytest.mark.parametrize(("task", "kind"), CELLS)
def test_a_cell(task, kind):
    answer, number = re.fullmatch(r"(yes|no)(?: \((\d+)\))?", CELLS[task, kind]).groups()
    note = NOTES[int(number)][0] if number else None
    models, cause = KINDS[kind]
    for call in TASKS[task]:
        for place, (model, twin) in enumerate(models()):
            is_short_enough = place == 1 and note in (at_most_twenty_terms, at_most_48_past_shocks)
            if answer == "no" and not is_short_enough:
                refused(cause, call, model)
            elif kind == "Commitment" and call in (wide_start, as_the_counterfactual):
                # These depend on what the states are: a multiplier, where the twin has x(-1).
                differs(result(call, model), result(call, plain()))
            elif twin is not None:
                same(result(call, model), result(call, twin))
            elif note is not bounds_left_out:
                differs(result(call, model), result(call, plain()))
        if note:
            note(call)


@pytest.mark.parametrize(
    ("policy", "kind"),
    [("Commitment", "Past expectations"), ("Commitment", "Breaks"), ("Discretion", "Breaks")],
)
def test_a_model_of_two_kinds_has_the_limits_of_both(policy, kind):
    model = getattr(jaxre, policy.lower())(KINDS[kind][0]()[0][0])
    for task, calls in TASKS.items():
        if any(CELLS[task, column].startswith("no") for column in (policy, kind)):
            refused(f"{KINDS[policy][1]}|{KINDS[kind][1]}", calls[0], model)


def test_each_check_has_its_place_on_the_page():
    assert {*CELLS} == {(task, kind) for task in TASKS for kind in KINDS}
    notes = {int(number): text for number, text in re.findall(r"^(\d+)\. (.*)", PAGE, re.M)}
    assert [*notes] == [*NOTES] == [*range(1, len(NOTES) + 1)]
    assert all(words in notes[number] for number, (_, words) in NOTES.items())
    assert {int(number) for number in re.findall(r"\d+", " ".join(CELLS.values()))} == {*NOTES}


@pytest.mark.parametrize("task", WITH_DATA)
def test_shock_scales_in_every_task(task):
    """A scale for some rows is a break in the shock's size, and a second one that undoes it."""
    larger = at(jaxre.with_breaks(plain(), {9: "size", 15: "size"}), size_from_9=0.6)
    for call in WITH_DATA[task]:
        scaled = numbers_in(call(plain(), shock_scales={range(9, 15): {"c": 3.0}}))
        differs(scaled, result(call, plain()))
        # An estimate of the size moves a scaled shock in every row, but a broken one only at first.
        if CELLS[task, "Breaks"] == "yes" and call not in (estimate, scales):
            same(scaled, result(call, larger))


def test_a_track_record_uses_the_scales_up_to_each_origin():
    same(track_record(plain(), shock_scales={15: 3.0}), track_record(plain()))


@pytest.mark.parametrize("task", WITH_DATA)
def test_an_initial_state_in_every_task(task):
    """The calls hold their results to the model's own smoother and forecast."""
    started = plain().replace(initial_state={"u(-1)": 1.0})
    for call in WITH_DATA[task]:
        if call is wide_start:
            refused("an initial state, use lik_init=1 or 3", call, started)
        else:
            result(call, started)
        if call is track_record:
            refused("initial state .* `window`", call, started, window=12)


def test_given_durations_must_fit_new_bounds():
    def corridor(v, e, p):
        return v.i == jaxre.minimum(9, jaxre.maximum(0, 1 + p.phi * v.pi + e.m))

    given = jaxre.piecewise(economy(floored), np.arange(16) % 8 // 7)
    refused("durations for 1 bound, but", likelihood, jaxre.simple_rule(given, corridor))


def test_a_state_space_has_the_likelihood_of_its_model_or_is_refused():
    for model in sunspots()[0][0], jaxre.with_sunspots(plain(), "pi x"):
        same(jaxre.StateSpace.of(jaxre.solve(model)).log_likelihood(sample()), likelihood(model))
    started = plain().replace(initial_state={"u(-1)": 1.0})
    refused("`initial_state`", jaxre.StateSpace.of, jaxre.solve(started))
