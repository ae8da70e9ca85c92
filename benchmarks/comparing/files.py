"""Small random Dynare files: one of a few models, then statements in any order."""

from typing import NamedTuple

import numpy as np

from jaxre.dynare.reader.vocabulary import words


class Statement(NamedTuple):
    """A command with its options and variables, or any other text as its `name`."""

    name: str
    options: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()

    def __str__(self):
        if self.name.endswith(";"):
            return self.name
        options = f"({', '.join(self.options)})" * bool(self.options)
        return " ".join([self.name + options, *self.variables]) + ";"


class Family(NamedTuple):
    """A model, and what the statements about it may name."""

    head: str
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    #: For each parameter, a range in which the model has one stable solution.
    ranges: dict[str, tuple[float, float]]
    observed: tuple[str, ...] = ()
    #: The commands that solve the model, and further statements that suit it.
    solving: tuple[str, ...] = ("stoch_simul",)
    extras: tuple[str, ...] = ()
    #: Options that suit it, for any command that solves it, and for estimation.
    options: tuple[str, ...] = ()
    estimating: tuple[str, ...] = ()


_KEYNESIAN = """var x p i g; varexo e u w; parameters rho kap phi mu;
rho = 0.6; kap = 0.2; phi = 1.6; mu = 0;
model(linear);
x = 0.7*x(+1) + 0.3*x(-1) - (i - p(+1)) + g;
p - mu = 0.95*(p(+1) - mu) + kap*x + u;
i - mu = 0.5*(i(-1) - mu) + 0.5*phi*(p - mu) + w(-1);
g = rho*g(-1) - 0.1*g(-2) + e;
end;
shocks; var e; stderr 0.7; var u; stderr 0.5; var w = 0.09; end;"""

_GROWTH = """var c k a; varexo e u; parameters rho alpha delta kbar;
rho = 0.6; alpha = 0.3; delta = 0.1; kbar = 1;
model;
1/c = 0.95/c(+1)*(alpha*a(+1)*k^(alpha-1) + 1 - delta);
k = a*k(-1)^alpha + (1-delta)*k(-1) - c + u*kbar;
log(a) = rho*log(a(-1)) + e;
end;
shocks; var e; stderr 0.2; var u; stderr 0.1; end;
"""
_CLOSED_FORM = """steady_state_model;
a = 1; kbar = (alpha/(1/0.95 - 1 + delta))^(1/(1-alpha)); k = kbar; c = k^alpha - delta*k;
end;"""

_DATED = """var c k a; varexo e u; parameters rho alpha delta; predetermined_variables k;
rho = 0.6; alpha = 0.3; delta = 0.1;
model;
# output = a*k^alpha;
1/c = 0.95/c(+1)*(alpha*a(+1)*k(+1)^(alpha-1) + 1 - delta) + 0.01*(c(+2)/c - 1);
k(+1) = output + (1-delta)*k - c + 0.2*u(-2)*steady_state(c) + u;
log(a) = rho*log(a(-1)) + 0.05*log(a(-3)) + 0.1*expectation(-1)(log(a(+1))) + e + 0.3*e(+1);
end;
initval; a = 1; k = 2.5; c = 1; end;
shocks; var e; stderr 0.2; var u; stderr 0.1; end;"""

_TRENDING = """var x p t z; varexo e u w; parameters rho mu;
rho = 0.6; mu = 0.01;
model(linear); t = t(-1) + u; z = rho*z(-1) + e; x = t + z; p = 0.5*z(-1) + w; end;
shocks; var e; stderr 0.7; var u; stderr 0.3; var w; stderr 0.5; end;"""

_PLANNER = """var p x g; varexo e u; parameters rho kap lam;
rho = 0.6; kap = 0.2; lam = 0.25;
model(linear); p = 0.6*p(+1) + 0.35*p(-1) + kap*x + g + u; g = rho*g(-1) + e; end;
shocks; var e; stderr 0.7; var u; stderr 0.5; end;
planner_objective p^2 + lam*x^2;
"""

_RAMSEY = """var c k a; varexo e u; parameters rho alpha delta;
rho = 0.6; alpha = 0.3; delta = 0.1;
model;
k = exp(a)*k(-1)^alpha + (1-delta)*k(-1) - c - 0.1*(c(+1) - c)^2 + 0.05*(c(+1) - c) + u;
a = rho*a(-1) + e;
end;
steady_state_model; a = 0; c = k^alpha - delta*k; end;
initval; k = 2; end;
shocks; var e; stderr 0.1; var u; stderr 0.05; end;
planner_objective log(c) - 0.01*k^2;
ramsey_model(planner_discount=0.95, instruments=(k));
"""

_RHO = {"rho": (0.2, 0.9)}
_GROWTH_RANGES = _RHO | {"alpha": (0.25, 0.4), "delta": (0.05, 0.15)}
_PLANNER_RANGES = _RHO | {"kap": (0.1, 0.4), "lam": (0.1, 1.0)}
_STARTS = (
    "histval; g(0) = 0.5; end;",
    "histval; p(0) = 1; g(0) = -0.3; end;",
    "shocks; var e; periods 1; values 0.8; end;",
    "shocks; var u; periods 1; values -1.5; end;",
    "initval; g = 1; end;",
)
# The shocks are tiny, since Dynare takes the mean of simulations.
_CONDITIONAL = """shocks(overwrite); var e = 1e-20; var u = 1e-20; end;
stoch_simul(order=1, irf=0, nomoments); conditional_forecast_paths; {} end;
conditional_forecast(parameter_set=calibration, controlled_varexo=({}), replic=5, periods=6);
shocks; var e = 0.4; var u = 0.3; var w = 0.1; end;"""
_FORETOLD = """var c k a; varexo e u; varexo_det g; parameters rho alpha;
rho = 0.6; alpha = 0.3;
model;
1/c = 0.95/c(+1)*(alpha*a(+1)*k^(alpha-1) + 0.9);
k = a*k(-1)^alpha + 0.9*k(-1) - c - g + u;
log(a) = rho*log(a(-1)) + e;
end;
initval; a = 1; k = 2.5; c = 1; g = 0.1; end;
shocks; var e; stderr 0.2; var u; stderr 0.1; var g; periods 2:3 6; values 0.2 0.05; end;"""
_OSR = "optim_weights; {0} 1; {1} 0.5; {0}, {1} 0.1; end; osr_params {2};"

FAMILIES = (
    Family(
        _KEYNESIAN,
        ("x", "p", "i", "g"),
        ("e", "u", "w"),
        _RHO | {"kap": (0.1, 0.4), "phi": (1.3, 2.5)},
        observed=("x", "p"),
        extras=(
            "stoch_simul(order=1); forecast(periods=3);",
            "mu = 0.2;",
            "mu = 0;",
            "initval; x = 1; end;",
            "histval; g(0) = 1; end;",
            "histval; g(-1) = 1; x(0) = 0.5; w(0) = 0.2; end; stoch_simul(order=1); forecast;",
            _CONDITIONAL.format("var p; periods 1:2 4; values 0.5 -1;", "u"),
            _CONDITIONAL.format(
                "var p; periods 2; values 1; var x; periods 1:3; values 2;", "e, u"
            ),
        ),
        estimating=("prefilter=1", "prefilter=0", "lik_init=2", "noconstant"),
    ),
    Family(
        _KEYNESIAN + "\n" + _OSR.format("p", "i", "phi") + " osr_params_bounds; phi, 1.2, 4; end;",
        ("x", "p", "i", "g"),
        ("e", "u", "w"),
        _RHO | {"kap": (0.1, 0.4)},
        solving=("osr", "stoch_simul"),
        extras=("mu = 0.2;", "phi = 2;"),
    ),
    Family(
        _GROWTH + _CLOSED_FORM,
        ("c", "k", "a"),
        ("e", "u"),
        _GROWTH_RANGES,
        observed=("c", "a"),
        extras=("delta = kbar/30;", "set_param_value('rho', oo_.steady_state(1)/2);", "kbar = 2;"),
        options=("loglinear",),
        estimating=("lik_init=2", "logdata"),
    ),
    Family(
        _GROWTH + "initval; a = 1; k = 2.5; c = 1; end;",
        ("c", "k", "a"),
        ("e", "u"),
        _GROWTH_RANGES,
        observed=("c", "a"),
        extras=(
            "initval; a = 1; k = 3; c = 1.2; e = 0.02; end;",
            "initval; a = 1; k = 2; c = 1; end;",
            "endval; u = 0.05; end;",
            "homotopy_setup; alpha, 0.3, 0.35; end; steady;",
            "homotopy_setup; e, 0.03; end; steady(homotopy_mode=1);",
            "set_param_value('rho', oo_.steady_state(1)/2);",
            "kbar = 2;",
        ),
        options=("loglinear",),
        estimating=("lik_init=2",),
    ),
    Family(
        _DATED,
        ("c", "k", "a"),
        ("e", "u"),
        {"rho": (0.2, 0.7), "alpha": (0.25, 0.4), "delta": (0.05, 0.15)},
        observed=("a", "c"),
        extras=(
            "initval; a = 1; k = 3; c = 1.2; u = 0.01; end;",
            "steady; initval; k = 1.1*k; e = 0.01; end;",
            "steady; save_params_and_steady_state('saved.txt');",
            "Sigma_e = [0.04 0.005; 0.02];",
            "if M_.params(1) > 0.5, set_param_value('alpha', 0.33); end;",
            "alpha = rho/2 + 0.1;",
        ),
    ),
    Family(
        _FORETOLD,
        ("c", "k", "a"),
        ("e", "u"),
        _RHO | {"alpha": (0.25, 0.4)},
        extras=(
            "stoch_simul(order=1); forecast(periods=4, conf_sig=0.8) c k;",
            "histval; k(0) = 2; a(0) = 1.1; end; stoch_simul(order=1); forecast(periods=9);",
            "shocks; var g; periods 1; values (rho/2); end;",
        ),
    ),
    Family(
        _TRENDING,
        ("x", "p", "t", "z"),
        ("e", "u", "w"),
        _RHO,
        observed=("x", "p"),
        extras=("mu = 0.03;", "options_.lik_init = 3;"),
        estimating=("diffuse_filter",) * 4 + ("kalman_algo=3", "kalman_algo=4", "lik_init=2"),
    ),
    Family(
        _PLANNER + "ramsey_model(planner_discount=0.95, instruments=(x));",
        ("p", "x", "g"),
        ("e", "u"),
        _PLANNER_RANGES,
        observed=("x", "p"),
        extras=(*_STARTS, *["stoch_simul(order=2, irf=0); evaluate_planner_objective;"] * 3),
    ),
    Family(
        _RAMSEY,
        ("c", "k", "a"),
        ("e", "u"),
        _GROWTH_RANGES,
        extras=(
            "histval; k(0) = 2; a(0) = 0.1; end;",
            "shocks; var e; periods 1; values 0.2; end;",
            "stoch_simul(order=1, irf=0); evaluate_planner_objective;",
            *["stoch_simul(order=2, irf=0); evaluate_planner_objective;"] * 3,
        ),
    ),
    Family(
        _PLANNER,
        ("p", "x", "g"),
        ("e", "u"),
        _PLANNER_RANGES,
        solving=("discretionary_policy",),
        extras=_STARTS,
    ),
)

_FIELDS = words("""
    ar=2 ar=0 irf=3 irf=0 hp_filter=100 hp_filter=0 relative_irf=1 relative_irf=0 nomoments=0
    bandpass.indicator=1 bandpass.indicator=0 bandpass.passband=[4,12] periods=0 nocorr=1
    conditional_variance_decomposition=[2,3] filtered_theoretical_moments_grid=128 noprint=1
    first_obs=4 nobs=30 presample=3 prior_trunc=0.05 loglinear=0 kalman_algo=2 order=1
    """)
_SIMULATING = words("""
    ar=3 ar=1 irf=5 irf=2 hp_filter=1600 hp_filter=0 bandpass_filter bandpass_filter=[3,10]
    conditional_variance_decomposition=[1,4] relative_irf irf_shocks=(e) irf_shocks=(u,e) nocorr
    nofunctions nodecomposition noprint print nomoments periods=150 periods=0 drop=10
    filtered_theoretical_moments_grid=256 contemporaneous_correlation dr=cycle_reduction
    """)
_ESTIMATING = words("""
    first_obs=3 first_obs=11 nobs=25 nobs=40 presample=4 presample=0 kalman_algo=1 kalman_algo=2
    prior_trunc=0.01 prior_trunc=0 lik_init=1 smoother forecast=2 lyapunov=doubling filtered_vars
    """)
_SMOOTHING = words("first_obs=6 prefilter=0 filtered_vars filter_step_ahead=[1:2]")
_ONLY_STOCH_SIMUL = ("bandpass_filter", "nodecomposition", "contemporaneous")
_REPORTING = ("model_diagnostics;", "model_info;", "write_latex_parameter_table;")


def data_files():
    """The data that every file may name, by file name. The second has gaps."""
    draws = np.random.default_rng(0).normal(size=(4, 70))
    smooth = np.array([np.convolve(x, 0.6 ** np.arange(8))[:70] for x in draws])
    series = {"x": smooth[0], "p": smooth[1] / 2}
    series |= {"c": 1.1 * np.exp(smooth[2] / 10), "a": np.exp(smooth[3] / 5)}
    gaps = {
        name: np.where(np.arange(70) % 13 == k, np.nan, x[::-1])
        for k, (name, x) in enumerate(series.items(), 5)
    }
    return {
        name: "".join(f"{key} = {values.tolist()}';\n" for key, values in table.items()).replace(
            "nan", "NaN"
        )
        for name, table in (("whole.m", series), ("gaps.m", gaps))
    }


def random_file(chance):
    """A model's text, and the statements that follow it."""
    (family,) = chance.choices(
        FAMILIES, [1 if x.head in (_DATED, _FORETOLD) else 3 for x in FAMILIES]
    )
    estimates = family.observed and chance.random() < 0.6
    head, statements = family.head, []
    if estimates:
        head += f"\nvarobs {' '.join(family.observed)};"
        statements.append(_estimated_params(chance, family))
    commands = [_solving] + [_estimation] * 2 * bool(estimates)
    makers = [_assignment, _shocks, _shocks, _field, _resting, _extra, _extra, *commands]
    makers += [_around_estimation] * 2 * bool(estimates)
    if estimates and "rho;" in statements[0].name.replace(", , 0, 0.99", ""):
        statements.append(Statement("estimated_params_init(use_calibration); end;"))
    statements += [chance.choice(makers)(chance, family) for _ in range(chance.randint(2, 7))]
    statements.append(chance.choice(commands)(chance, family))
    if estimates and chance.random() < 0.15:
        statements.append(Statement("identification", ("no_identification_strength", "nograph")))
    if "osr" in family.solving and all(x.name != "osr" for x in statements):
        statements.append(_solving(chance, family._replace(solving=("osr",))))
    return head, statements


def _some(chance, options, most):
    """Up to `most` of the options, no two of one kind."""
    chosen = chance.sample(sorted(options), min(chance.randint(0, most), len(options)))
    return tuple({_kind(option): option for option in chosen}.values())


def _kind(option):
    """Dynare refuses a command with two options of one kind."""
    name = option.partition("=")[0].removeprefix("no")
    return "filter" if name in ("hp_filter", "bandpass_filter") else name


def _number(chance, low, high):
    return f"{chance.uniform(low, high):.2f}"


def _assignment(chance, family):
    name = chance.choice([*family.ranges])
    value = _number(chance, *family.ranges[name])
    forms = [f"{name} = {value};", f"set_param_value('{name}', {value});"]
    forms.append(f"for v = [0.5 1], set_param_value('{name}', v*{value}); end;")
    forms.append(f"set_param_value('{name}', {value}); set_param_value('{name}', 0.9*{name});")
    return Statement(chance.choice(forms))


def _shocks(chance, family):
    a, b = chance.sample(family.shocks, 2)
    size = _number(chance, 0.1, 0.9)
    rows = [f"var {a}; stderr {size};", f"var {b} = {size};", f"corr {a}, {b} = 0.3;"]
    rows.append(f"var {a}, {b} = 0.004;")
    rows = chance.sample([*rows[:2], chance.choice(rows[2:])], chance.randint(1, 2))
    if chance.random() < 0.2:
        return Statement(f"shocks(overwrite); var {a} = {size}; var {b} = 0.2; end;")
    if chance.random() < 0.15:
        return Statement(f"M_.Sigma_e(1, 1) = {size};")
    return Statement(f"shocks; {' '.join(rows)} end;")


def _field(chance, family):
    return Statement(f"options_.{chance.choice(sorted(_FIELDS))};")


def _resting(chance, family):
    checks = "discretionary_policy" not in family.solving
    return Statement(chance.choice(["steady", "steady", "resid;", *["check"] * checks]))


def _extra(chance, family):
    return Statement(chance.choice([*family.extras * 3, *_REPORTING]))


def _solving(chance, family):
    name = chance.choice(family.solving)
    options = ("order=1", *_some(chance, _SIMULATING, 3), *_some(chance, family.options, 1))
    if name == "stoch_simul" and "linear" not in family.head and chance.random() < 0.5:
        # Dynare's second-order responses are means of simulations, so none are asked for.
        others = [x for x in options[1:] if not x.startswith(("irf=", "loglinear"))]
        options = (*others, "irf=0", *_some(chance, ("order=2", "pruning"), 2))
    if name != "stoch_simul":
        options = tuple(x for x in options if not x.startswith(_ONLY_STOCH_SIMUL))
    if name == "discretionary_policy":
        options += ("instruments=(x)", "planner_discount=0.95", "discretionary_tol=1e-13")
    if name == "osr":
        options += ("opt_algo=1",)
    return Statement(name, options, tuple(chance.sample(family.variables, chance.randint(0, 2))))


def _estimated_params(chance, family):
    first, noisy = family.shocks[:2], family.observed[0]
    if chance.random() < 0.5:
        rows = ["rho, 0.5, -0.95, 0.95;", "rho;", "rho, , 0, 0.99;"]
        others = [f"stderr {first[0]}, 0.4, 0.01, 5;", f"stderr {first[1]}, 0.3;"]
        others += [f"stderr {noisy}, 0.1, 0, 2;", f"corr {', '.join(first)}, 0.1, -0.9, 0.9;"]
    else:
        rows = ["rho, beta_pdf, 0.5, 0.2;", "rho, 0.7, uniform_pdf, , , 0, 0.95;"]
        rows += ["rho, 0.4, 0.1, 0.8, normal_pdf, 0.5, 0.3;", "rho, gamma_pdf, 0.4, 0.1;"]
        others = [f"stderr {first[0]}, inv_gamma_pdf, 0.4, inf;"]
        others += [f"stderr {first[1]}, 0.3, inv_gamma2_pdf, 0.3, 0.2;"]
        others += [f"stderr {noisy}, weibull_pdf, 0.1, 0.05;"]
        others += [f"corr {', '.join(first)}, beta_pdf, 0, 0.3, -1, 1;"]
    rows = [chance.choice(rows), *chance.sample(others, chance.randint(0, 2))]
    return Statement(f"estimated_params; {' '.join(rows)} end;")


def _around_estimation(chance, family):
    if "mu = 0.03;" in family.extras and chance.random() < 0.4:
        return Statement("observation_trends; x (mu); end;")
    reading = f"datafile={chance.choice(['whole', 'gaps'])}"
    first, second = family.observed
    pair, least = f"{first}, {second}", _number(chance, -1, 0.6)
    return chance.choice(
        [
            Statement("estimated_params_init(use_calibration); end;"),
            Statement(f"estimated_params_init; rho, {_number(chance, 0.2, 0.7)}; end;"),
            Statement("estimated_params_bounds; rho, 0.15, 0.75; end;"),
            Statement(f"shocks; var {family.observed[1]}; stderr 0.2; end;"),
            Statement(
                "calib_smoother",
                (reading, *_some(chance, [*_SMOOTHING, *family.options], 2)),
            ),
            Statement(f"shocks; var {first} = 0.09; var {second} = 0.04; corr {pair} = 0.4; end;"),
            Statement(f"irf_calibration; {first}(1:2), e, [{least}, 9]; end;"),
            Statement(f"moment_calibration; {pair}({chance.randint(-2, 2)}), [{least}, 1]; end;"),
            Statement(
                "shock_decomposition",
                (
                    "parameter_set=calibration",
                    reading,
                    "nobs=30",
                    "nograph",
                    *_some(chance, ["init_state=1"], 1),
                ),
            ),
        ]
    )


def _estimation(chance, family):
    options = (
        f"datafile={chance.choice(['whole', 'whole', 'gaps'])}",
        f"mode_compute={chance.choice([0, 0, 0, 4])}",
        "mh_replic=0",
        *_some(chance, [*_ESTIMATING, *family.options], 3),
    )
    kinds = {*map(_kind, options)}
    options += tuple(x for x in _some(chance, family.estimating, 2) if _kind(x) not in kinds)
    return Statement("estimation", options, family.observed[:1])
