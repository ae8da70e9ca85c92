"""Everything that defines a model, as graphs, whether it came from Python or from Dynare."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from jaxre.errors import ModelError, counted, listing, unknown
from jaxre.model.bounds import TaggedBounds
from jaxre.model.restrictions import Restrictions
from jaxre.symbolic import graph
from jaxre.symbolic.graph import Node, Symbol

#: The longest lead or lag. Each period of it adds a row and a column to dense matrices.
LONGEST_SHIFT = 1000

#: By default, the weights of past expectations are complete within this share of their sum.
AGE_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Parameter:
    """A parameter's default, and how estimation treats it: within its bounds, or fixed.

    It goes in the `parameters` of a `Model`, which raises `ModelError` if the default is outside
    the bounds. The bounds do not restrict the values at which a model may be solved.

    Args:
        default: the value that is used unless `params` gives another.
        lower: the lowest value that estimation may choose.
        upper: the highest value that estimation may choose.
        fixed: whether estimation leaves the parameter alone, unless it is named in `free` or is
            given a prior in the call.

    Examples:
        >>> import jaxre
        >>> rho = jaxre.Parameter(0.9, lower=0, upper=1)
        >>> def equations(v, e, p):
        ...     return [v.x == p.rho * v.x(-1) + e.u]
        >>> jaxre.Model(equations, variables="x", shocks="u", parameters={"rho": rho}).parameters
        {'rho': 0.9}
    """

    default: float
    lower: float = -math.inf
    upper: float = math.inf
    fixed: bool = False


@dataclass(frozen=True, eq=False)
class Definition:
    """A model. Only its equations and its loss may contain variables.

    `equations` maps a label, as messages should show it, to a residual. Variables that
    `steady_state` leaves out are found numerically, from `initial_guess`. For each instrument,
    one equation is either left out or listed in `rule`.
    """

    name: str
    variables: tuple[str, ...]
    equations: Mapping[str, Node]
    shocks: Mapping[str, Node] = field(default_factory=dict)  # standard deviations
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    steady_state: Mapping[str, Node] = field(default_factory=dict)
    initial_guess: Mapping[str, Node] = field(default_factory=dict)
    logs: tuple[str, ...] = ()
    correlations: Mapping[tuple[str, str], Node] = field(default_factory=dict)
    observables: tuple[str, ...] = ()
    measurement_errors: Mapping[str, Node] = field(default_factory=dict)  # standard deviations
    error_correlations: Mapping[tuple[str, str], Node] = field(default_factory=dict)
    #: An observable's mean rises by its slope times t, where t is `trend_origin` in the first row.
    observation_trends: Mapping[str, Node] = field(default_factory=dict)
    trend_origin: float = 1.0
    long_names: Mapping[str, str] = field(default_factory=dict)
    instruments: tuple[str, ...] = ()
    rule: tuple[str, ...] = ()  # labels of the equations that optimal policy replaces
    loss: Mapping[str, Node] = field(default_factory=dict)  # the period loss, term by term
    discount: Node | None = None
    #: Whether `loss` is a loss, minus a period's utility, or minus a variable that holds the value
    #: of all periods. Only a loss must be positive semi-definite.
    objective: Literal["loss", "utility", "value"] = "loss"
    #: By parameter: a `Prior`, a NumPyro distribution, or anything with `as_prior`.
    priors: Mapping[str, Any] = field(default_factory=dict)
    restrictions: Restrictions | None = None
    #: By label: the residual that replaces an equation in the steady state.
    static_equations: Mapping[str, Node] = field(default_factory=dict)
    #: A residual below this counts as zero in the steady state, whatever the equation's units.
    steady_tolerance: float = 0.0
    #: By explanation: an expression that is zero unless the code that gives the steady state
    #: reports that there is none.
    objections: Mapping[str, Node] = field(default_factory=dict)
    #: By parameter of a Dynare file: the others whose defaults were computed from it, and which do
    #: not follow when it changes.
    frozen: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: By parameter: the place at which that code tests it for equality, as in `if sigma == 1`.
    special_cases: Mapping[str, str] = field(default_factory=dict)
    #: The parameters that the steady state sets. The equations hold their formulas instead.
    computed: tuple[str, ...] = ()
    #: With past expectations: the age of a shock from which the weights count as complete. If it is
    #: None, it is chosen so that they are within `age_tolerance` of their sum.
    ages: int | None = None
    age_tolerance: float = AGE_TOLERANCE
    #: By variable whose forecast error a sunspot sets under indeterminacy: that forecast error, as
    #: its coefficient on each shock.
    surprises: Mapping[str, Mapping[str, Node]] = field(default_factory=dict)
    tagged_bounds: TaggedBounds | None = None
    #: The bounds that the user wrote and that these equations lack, in words, if there are any.
    lost_bounds: str = ""
    #: Lags that have no effect at first order, and are states all the same.
    idle_lags: tuple[Symbol, ...] = ()
    #: Why the equations stand for a file's only to first order, if that is so.
    second_order_obstacle: str = ""
    #: Under optimal policy: the function that builds the `Linearizer` of this definition.
    regime: Callable[["Definition"], Any] | None = None

    def __post_init__(self) -> None:
        self._check_names()
        self._check_policy()
        self._check_equations()
        for name, p in self.parameters.items():
            if p.lower > p.upper or p.default < p.lower or p.default > p.upper:
                raise ModelError(
                    f"The default of '{name}', {p.default:g}, is outside its bounds, "
                    f"{p.lower:g} to {p.upper:g}."
                )

    def inputs(self) -> tuple[list[Node], list[Node]]:
        """The two vectors that most programs take: the steady state and the parameters."""
        return self.steady_nodes(), self.parameter_nodes()

    def parameter_nodes(self) -> list[Node]:
        """The inputs that a parameter vector fills, in its order."""
        return [graph.symbol("parameter", name) for name in self.parameters]

    def steady_nodes(self) -> list[Node]:
        """The inputs that a steady-state vector fills, in its order."""
        return [graph.symbol("steady", name) for name in self.variables]

    def static_residuals(self) -> list[Node]:
        """The equations that the steady state solves."""
        static = (self.static_equations.get(label, node) for label, node in self.equations.items())
        return graph.at_steady_state(list(static))

    def _check_names(self) -> None:
        if not self.variables:
            raise ModelError("A model needs at least one variable.")
        refuse_repeats("variable", self.variables)
        refuse_repeats("observable", self.observables)
        refuse_repeats("instrument", self.instruments)
        refuse_repeats("rule", self.rule)
        for role, names, kind, known in (
            ("the steady state", self.steady_state, "variable", self.variables),
            ("the initial guess", self.initial_guess, "variable", self.variables),
            ("logs", self.logs, "variable", self.variables),
            ("the observables", self.observables, "variable", self.variables),
            ("the instruments", self.instruments, "variable", self.variables),
            ("the rule", self.rule, "equation", self.equations),
            ("the measurement errors", self.measurement_errors, "observable", self.observables),
            ("the trends", self.observation_trends, "observable", self.observables),
            ("the correlations", sum(self.correlations, ()), "shock", self.shocks),
            ("the priors", self.priors, "parameter", self.parameters),
            ("the long names", self.long_names, "name", self._all_names()),
        ):
            allowed = set(known)
            for name in names:
                if name not in allowed:
                    raise ModelError(f"In {role}: {unknown(kind, name, known)}")
        for first, second in self.correlations:
            if (second, first) in self.correlations:
                raise ModelError(
                    f"A correlation needs two different shocks, and is given once: "
                    f"see '{first}' and '{second}'."
                )

    def _all_names(self) -> list[str]:
        return [*self.variables, *self.shocks, *self.parameters]

    def _check_policy(self) -> None:
        constraints = len(self.equations) - len(self.rule)
        free = len(self.variables) - constraints
        if (self.instruments or self.rule) and not self.regime and free != len(self.instruments):
            raise ModelError(
                f"The model names {counted(len(self.instruments), 'instrument')}, but has "
                f"{counted(constraints, 'equation')} besides any policy rule for "
                f"{counted(len(self.variables), 'variable')}. For each instrument, leave out one "
                "equation or name it in `rule`."
            )
        if self.rule and len(self.rule) != len(self.instruments):
            raise ModelError(
                f"The rule has {counted(len(self.rule), 'equation')} for "
                f"{counted(len(self.instruments), 'instrument')}; the two counts must be equal."
            )
        for s in graph.symbols(self.loss.values()):
            if s.kind == "shock" or not -LONGEST_SHIFT <= s.shift <= 0:
                raise ModelError(
                    f"The loss is of current and past variables, not {s.name}({s.shift:+d}). "
                    "Set a new variable equal to that in an equation, and use it in the loss."
                )
        if self.loss and all(s.kind != "variable" for s in graph.symbols(self.loss.values())):
            raise ModelError("There is no variable in the loss.")

    def _check_equations(self) -> None:
        if len(self.equations) != len(self.variables) and not self.instruments:
            raise ModelError(
                f"The model has {counted(len(self.equations), 'equation')} for "
                f"{counted(len(self.variables), 'variable')}; the two counts must be equal."
            )
        seen: dict[Node, str] = {}
        used: set[str] = set()
        for label, residual in self.equations.items():
            dated = [s for s in graph.symbols([residual]) if s.kind in ("variable", "shock")]
            if not any(s.kind == "variable" for s in dated):
                raise ModelError(f"There is no variable in {label}, or its variables cancel.")
            if residual in seen:
                raise ModelError(f"One equation is written twice: {seen[residual]} and {label}.")
            seen[residual] = label
            used.update(s.name for s in dated if s.kind == "variable")
            for s in dated:
                if abs(s.shift) > LONGEST_SHIFT:
                    raise ModelError(
                        f"In {label}, {s.name}({s.shift:+d}) is beyond the longest lead or lag, "
                        f"{LONGEST_SHIFT} periods."
                    )
        used.update(s.name for s in graph.symbols(self.loss.values()) if s.name in self.instruments)
        if unused := [name for name in self.variables if name not in used]:
            raise ModelError(f"No equation contains {listing(unused)}.")


def refuse_repeats(kind: str, names: Iterable[str]) -> None:
    """Raise if a name is given twice."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ModelError(f"The {kind} '{repeated[0]}' is named more than once.")
