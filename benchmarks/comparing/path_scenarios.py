"""Small random Dynare files of foreseen paths and bounds, with edits of Dynare's structures."""

from typing import NamedTuple

from comparing.files import Statement


class Economy(NamedTuple):
    """A model with an exogenous variable z of level one, and a shock u of level zero."""

    head: str
    #: A state, with its place among the variables.
    state: tuple[str, int]
    #: Levels for initval and endval, near the steady state.
    guess: str
    bounded: bool = False


_GROWTH = """var c k; varexo z u; parameters alpha; alpha = 0.3;
model<options>;
1/c = 0.95/c(+1)*(alpha*z(+1)*k^(alpha-1) + 0.9);
k = z*k(-1)^alpha + 0.9*k(-1) - c + u;
end;"""
_CLOSED_FORM = """
steady_state_model; k = (alpha*z/(1/0.95 - 0.9))^(1/(1-alpha)); c = z*k^alpha - 0.1*k + u; end;"""
_DATED = """var x p; varexo z u; parameters alpha; alpha = 0.3;
model<options>;
x = alpha*x(-1) + 0.1*x(-2) + 0.2*x(+2) + z(-1) + u(+1);
p = 0.6*p(+1) + log(x) + 0.1*steady_state(x) + u(-2);
end;"""
_BACKWARD = """var y k; varexo z u; parameters alpha; alpha = 0.3;
model; y = z*k(-1)^alpha + u; k = 0.9*k(-1) + 0.2*y; end;"""
_KINKED = """var i x; varexo z u; parameters alpha; alpha = 0.3;
model<options>;
i = max(0.8, 1 + 1.5*(x - 1)); x = 0.4*x(+1) + alpha*x(-1) + 0.3*z + 0.2*(1 - i) + u;
end;"""
_TAGGED = _KINKED.replace("i = max(0.8, 1 + 1.5*(x - 1))", "[mcp='i>0.8'] i = 1 + 1.5*(x - 1)")
ECONOMIES = (
    Economy(_GROWTH, ("k", 2), "c = 1; k = 2.5;"),
    Economy(_GROWTH + _CLOSED_FORM, ("k", 2), "c = 1; k = 2.5;"),
    Economy(_DATED, ("x", 1), "x = 2.4; p = 3;"),
    Economy(_BACKWARD, ("k", 2), "y = 1; k = 0.8;"),
    Economy(_KINKED, ("x", 2), "i = 1; x = 1.1;"),
    Economy(_TAGGED, ("x", 2), "i = 1; x = 1.1;", bounded=True),
)

_ONE_BOUND = """var x r; varexo e u; parameters alpha; alpha = 0.3;
model;
x = 0.3*x(+1) + alpha*x(-1) - 0.2*r + e;
[name='rule', relax='floor'] r = x + u; [name='rule', bind='floor'] r = -0.5;
end;
occbin_constraints; name 'floor'; bind x < -0.5; end;
"""
_TWO_BOUNDS = """var x r; varexo e u; parameters alpha; alpha = 0.3;
model;
x = 0.3*x(+1) + alpha*x(-1) - 0.2*r + e + 0.5*u;
[name='rule', relax='floor,cap'] r = x;
[name='rule', bind='floor'] r = -0.5; [name='rule', bind='cap', relax='floor'] r = 0.4;
end;
occbin_constraints; name 'floor'; bind x < -0.5; name 'cap'; bind x > 0.4; end;
"""


def random_scenario(chance):
    """A model's text, and the statements that follow it."""
    if chance.random() < 0.2:
        return _surprises(chance)
    economy = chance.choice(ECONOMIES)
    flat = chance.choice(["", "", "", "", "(differentiate_forward_vars)"])
    statements = [Statement(f"initval; z = 1; {economy.guess} end;")]
    statements += [Statement("steady")] * (chance.random() < 0.8)
    if (kind := chance.random()) < 0.5:
        guess = economy.guess * (chance.random() < 0.3)
        statements.append(Statement(f"endval; z = {_near(chance, 1)}; {guess} end;"))
        statements += [Statement("steady")] * (chance.random() < 0.7)
    elif kind < 0.65:
        rows = economy.guess.replace(" =", "(0) =") + " z(0) = 1;"
        statements.append(Statement(f"histval; {rows} end;"))
    if chance.random() < 0.2:
        statements += _with_news(chance, economy)
    else:
        for _ in range(chance.randint(1, 2)):
            statements += _foreseen(chance, economy, has_endval=kind < 0.5)
    return economy.head.replace("<options>", flat), statements


def _near(chance, level):
    return f"{level + chance.uniform(-0.15, 0.15):.2f}"


def _shock(chance, first=1, option=""):
    start, (name, level) = chance.randint(first, first + 3), chance.choice([("z", 1), ("u", 0)])
    periods = chance.choice([f"{start}", f"{start}:{start + 2}"])
    block, word = "shocks", "values"
    if name == "z" and chance.random() < 0.25:
        block = "mshocks"
    elif "learnt_in" in option:
        word = chance.choice(["values", "add", "multiply"])
        level = {"add": 0, "multiply": 1}.get(word, level)
    return Statement(
        f"{block}{option}; var {name}; periods {periods}; {word} {_near(chance, level)}; end;"
    )


def _foreseen(chance, economy, has_endval):
    name, place = economy.state
    before = [
        *(_shock(chance) for _ in range(4)),
        _shock(chance, first=0),
        _shock(chance, option="(overwrite)"),
        Statement("M_.det_shocks = [];"),
        Statement(f"alpha = {chance.uniform(0.25, 0.35):.2f};"),
        Statement("steady"),
        Statement("steady", ("solve_algo=10",) * economy.bounded),
        Statement(f"oo_.exo_steady_state(1) = {_near(chance, 1)};"),
        Statement(f"oo_.steady_state({place}) = 1.05*oo_.steady_state({place});"),
        Statement(f"saved = oo_; oo_.steady_state({place}) = 9; oo_ = saved;"),
        Statement("saved = M_;\nshocks; var u; periods 1; values 0.2; end;\nM_ = saved;"),
        Statement(
            "[oo_.steady_state, M_.params, info] = evaluate_steady_state(oo_.steady_state, "
            "[oo_.exo_steady_state; oo_.exo_det_steady_state], M_, options_, true);"
        ),
    ]
    if has_endval:
        before += [
            Statement(f"oo_.initial_steady_state({place}) = {_near(chance, 2)};"),
            Statement(f"oo_.initial_exo_steady_state(1) = {_near(chance, 1)};"),
            Statement(f"endval; u = {_near(chance, 0)}; end;"),
        ]
    between = [
        Statement(f"oo_.endo_simul({place}, 1) = 0.8*oo_.endo_simul({place}, 1);"),
        Statement("oo_.endo_simul(:, 1) = 0.9*oo_.endo_simul(:, 1);"),
        Statement(f"oo_.endo_simul({place}, end) = {_near(chance, 2)};"),
        Statement(f"oo_.exo_simul({chance.choice(['1', '3', '2:4', 'end'])}, 2) = 0.1;"),
        Statement("for j = 1:M_.orig_endo_nbr, oo_.endo_simul(j, 1) = oo_.steady_state(j); end;"),
        Statement(f"set_param_value('alpha', {chance.uniform(0.25, 0.35):.2f});"),
        Statement(f"oo_.exo_steady_state(2) = {_near(chance, 0)};"),
        _shock(chance),
    ]
    options = ["homotopy_initial_step_size=0.5", "stack_solve_algo=6", "robust_lin_solve"]
    options += ["lmmcp"] * 4 * economy.bounded
    sent = Statement(
        f"send_endogenous_variables_to_workspace; set_param_value('alpha', {name}(3)/9);"
    )
    periods = f"periods={chance.choice([9, 25])}"
    return [
        *chance.sample(before, chance.randint(1, 3)),
        Statement(
            "perfect_foresight_setup", (periods, *["endval_steady"] * (chance.random() < 0.15))
        ),
        *chance.sample(between, chance.choice([0, 1, 1, 2])),
        Statement("perfect_foresight_solver", tuple(chance.sample(options, chance.randint(0, 1)))),
        *[sent] * (chance.random() < 0.2),
    ]


def _with_news(chance, economy):
    statements = [_shock(chance)] * (chance.random() < 0.5)
    for _ in range(chance.randint(1, 3)):
        period = chance.randint(2, 5)
        option = f"(learnt_in={period})"
        change = chance.choice([f"z = {_near(chance, 1)}", "z *= 1.05", "u += 0.05"])
        lasting = Statement(f"endval{option}; {change}; end;")
        statements.append(lasting if chance.random() < 0.4 else _shock(chance, period, option))
    name = "perfect_foresight_with_expectation_errors"
    solver = Statement(f"{name}_solver", ("lmmcp",) * economy.bounded)
    return [*statements, Statement(f"{name}_setup", ("periods=20",)), solver, Statement("steady")]


def _surprises(chance):
    head = _ONE_BOUND if chance.random() < 0.5 else _TWO_BOUNDS

    def block(option=""):
        first = chance.randint(1, 4)
        sizes = " ".join(f"{chance.uniform(-2, 1.5):.2f}" for _ in range(2))
        rows = f"var {chance.choice('eeu')}; periods {first} {first + 2}; values {sizes};"
        return Statement(f"shocks(surprise{option}); {rows} end;")

    others = [block(), block(", overwrite"), Statement("alpha = 0.4;"), Statement("check")]
    others += [Statement("initval; u = 0.1; end;"), Statement("options_.occbin.simul.maxit = 40;")]
    return head, [
        block(),
        *chance.sample(others, chance.randint(0, 2)),
        Statement("steady"),
        Statement("occbin_setup"),
        Statement("occbin_solver", ("simul_periods=14",)),
    ]
