"""`Model`: equations written in Python, read once into a definition."""

import dataclasses
import numbers
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxre.errors import ModelError, listing
from jaxre.kernels.owner import Owner
from jaxre.model.definition import Definition, Parameter, refuse_repeats
from jaxre.model.expectations import cut, schedules_in
from jaxre.model.lagged_linearizer import MOST_AGES, LaggedLinearizer
from jaxre.model.linearizer import Linearizer
from jaxre.symbolic import graph
from jaxre.symbolic.graph import Node
from jaxre.symbolic.terms import Equation, Names, Term, as_node, called

#: A number, the name of a parameter, or a function of the parameters.
Quantity = float | str | Callable[[Any], Any]
#: Values by variable, or a function of the parameters that returns them.
Levels = Mapping[str, Quantity] | Callable[[Any], Mapping[str, Any]]
#: A sequence of names, or one string of them separated by spaces or commas.
NameList = str | Iterable[str]


class Model(Owner):
    """A rational-expectations model, from equations that are written in Python.

    The equations may be nonlinear: a solve linearises them around the steady state. A model never
    changes, so `jit` may treat it as static. A standard deviation, correlation, steady-state value,
    guess or discount factor may be a number, the name of a parameter, or a function of the
    parameters `p`. Variables and shocks are named in a list, or in one string such as "c k y".

    Args:
        equations: a function of the variables, shocks and parameters, `(v, e, p)`, that returns a
            list of equations `left == right`, or a dict of them by name. `v.x(+1)` is an
            expectation and `v.x(-1)` a lag.
        variables: the names of the endogenous variables.
        shocks: the names of shocks of variance one, or a dict of their standard deviations.
        parameters: each parameter's default, or a `Parameter` with bounds.
        steady_state: the steady state in closed form, in levels: a dict by variable, or a function
            of `p` that returns one. It is checked at every solve. Variables that it leaves out are
            found numerically.
        initial_guess: the levels from which the numerical search starts: a dict by variable, or a
            function of `p` that returns one. The default is zero, or one for a variable in logs.
        logs: the variables to linearise in logs, or True for all. The others are in levels.
        correlations: correlations by pair of shocks, such as `{("e_a", "e_b"): 0.5}`.
        observables: the variables that the data measure, in the order of the data's columns.
        measurement_errors: the standard deviations of errors in the data, by observable.
        instruments: the variables that policy sets. For each, one equation is left out or is
            named in `rule`.
        rule: the equations that optimal policy replaces, by name or by number from one.
        loss: a function of `(v, p)` that returns the period loss, or a dict of its terms by name.
            It may contain lags.
        discount: the discount factor of the loss, which optimal policy needs.
        priors: by parameter, a `Prior` or a NumPyro distribution.
        long_names: labels for tables and figures, by variable, shock or parameter.
        name: the model's name in messages.

    Raises:
        ModelError: if a name is unknown or repeated, the numbers of equations and variables do
            not match, a default is outside its bounds, or an equation uses something that needs
            a value, such as `if` or `math.exp`.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.q == p.beta * v.q(+1) + v.d, v.d == 0.5 * v.d(-1) + e.u]
        >>> model = jaxre.Model(equations, variables="q d", shocks="u", parameters={"beta": 0.9})
        >>> round(float(jaxre.solve(model).impact[0, 0]), 3)  # 1 / (1 - 0.9 * 0.5)
        1.818
    """

    #: The equations and declarations as expression graphs. For use within jaxre.
    definition: Definition

    def __init__(
        self,
        equations: Callable[[Any, Any, Any], Any],
        *,
        variables: NameList,
        shocks: NameList | Mapping[str, Quantity] = (),
        parameters: Mapping[str, float | Parameter] | None = None,
        steady_state: Levels | None = None,
        initial_guess: Levels | None = None,
        logs: NameList | bool = False,
        correlations: Mapping[tuple[str, str], Quantity] | None = None,
        observables: NameList = (),
        measurement_errors: Mapping[str, Quantity] | None = None,
        instruments: NameList = (),
        rule: str | int | Iterable[str | int] = (),
        loss: Callable[[Any, Any], Any] | None = None,
        discount: Quantity | None = None,
        priors: Mapping[str, Any] | None = None,
        long_names: Mapping[str, str] | None = None,
        name: str = "model",
    ) -> None:
        names = _ordered_names(variables)
        if not isinstance(shocks, Mapping):
            shocks = _ordered_names(shocks)
            refuse_repeats("shock", shocks)
            shocks = dict.fromkeys(shocks, 1.0)
        if not isinstance(parameters, Mapping | None):
            raise ModelError("`parameters` is a dict of defaults by name, such as {'beta': 0.99}.")
        if not isinstance(priors, Mapping | None):
            raise ModelError("`priors` is a dict by name, such as {'a': Prior('beta', 0.5, 0.2)}.")
        declared = {key: as_parameter(key, value) for key, value in (parameters or {}).items()}
        p = Names("parameter", declared)
        for pair in correlations or ():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ModelError(f"A correlation's key is a pair of shocks, not {pair!r}.")
        written = called(equations, Names("variable", names), Names("shock", shocks), p)
        self.definition = Definition(
            name=name,
            variables=names,
            equations=residuals(written),
            shocks=quantities(shocks, p),
            parameters=declared,
            steady_state=quantities(steady_state, p),
            initial_guess=quantities(initial_guess, p),
            logs=names if logs is True else name_list(logs or ()),
            correlations=quantities(correlations, p),
            observables=_ordered_names(observables),
            measurement_errors=quantities(measurement_errors, p),
            priors=dict(priors or {}),
            long_names=dict(long_names or {}),
            instruments=_ordered_names(instruments),
            rule=_rule_labels(rule),
            loss=_loss_terms(loss, Names("variable", names), p),
            discount=None
            if discount is None
            else quantities({"discount": discount}, p)["discount"],
        )

    @property
    def name(self) -> str:
        """The name by which messages refer to the model."""
        return self.definition.name

    @property
    def variables(self) -> tuple[str, ...]:
        """The endogenous variables, in the order of every result's variable axis."""
        return self.definition.variables

    @property
    def shocks(self) -> tuple[str, ...]:
        """The shocks, in the order of every result's shock axis."""
        return tuple(self.definition.shocks)

    @property
    def observables(self) -> tuple[str, ...]:
        """The observed variables, in the order of the data's columns."""
        return self.definition.observables

    @property
    def instruments(self) -> tuple[str, ...]:
        """The variables that policy sets."""
        return self.definition.instruments

    @property
    def parameters(self) -> dict[str, float]:
        """Each parameter's default, in a new dict."""
        return {name: p.default for name, p in self.definition.parameters.items()}

    @property
    def linearizer(self) -> Linearizer:
        """The programs that linearise this model. For use within jaxre."""
        if Linearizer not in self._kept:
            self._kept[Linearizer] = self._new_linearizer()
        return self._kept[Linearizer]

    def _new_linearizer(self) -> Linearizer:
        definition = self.definition
        if definition.regime:
            return definition.regime(definition)
        if definition.instruments and not definition.rule:
            raise ModelError(
                f"Model '{self.name}' has no equation for {listing(self.instruments)}. Choose a "
                "policy first, with jaxre.commitment, jaxre.discretion or jaxre.simple_rule."
            )
        lagged = schedules_in(definition.equations.values())
        return LaggedLinearizer(definition) if lagged else Linearizer(definition)

    def truncated(self, terms: int) -> "Model":
        """The model with every sum of past expectations cut off after some terms.

        The remaining weights are not rescaled. Truncation can change the verdict on determinacy:
        this is for comparison with tools that need it.

        Args:
            terms: how many terms of each sum to keep, from 1 to 16,384.

        Returns:
            The truncated model. This one is not changed.

        Raises:
            ModelError: if the model has no past expectations, or `terms` is not in that range.
        """
        if not isinstance(terms, numbers.Integral) or not 1 <= terms <= MOST_AGES:
            raise ModelError(f"A sum keeps from 1 to {MOST_AGES} terms, not {terms!r}.")
        return self._variant(terms=int(terms))

    def with_ages(self, ages: int | None = None, tolerance: float = 1e-10) -> "Model":
        """The model with a set age at which the weights of past expectations count as complete.

        The age of a shock is the number of periods since it occurred. A model with past
        expectations is solved age by age, and from this age on every expectation is taken to know
        of the shock. If the weights are still incomplete there, a solve has the status
        `AGES_TOO_SHORT`.

        Args:
            ages: the number of ages, at least 1. None chooses enough to meet `tolerance`.
            tolerance: how near the weights must come to their sum, as a share of it. It is at
                least 1e-14 and below 1.

        Returns:
            The model with these settings. This one is not changed.

        Raises:
            ModelError: if the model has no past expectations, or an argument is out of range.
        """
        if ages is not None and (not isinstance(ages, numbers.Integral) or ages < 1):
            raise ModelError(f"`ages` must be a whole number of at least 1, not {ages!r}.")
        if not 1e-14 <= tolerance < 1:
            raise ModelError(f"The tolerance must lie between 1e-14 and 1, unlike {tolerance!r}.")
        return self._variant(ages=ages, age_tolerance=tolerance)

    def _variant(self, **changes: Any) -> "Model":
        """The model with these changes. It is cached, so that its compiled programs are reused."""
        variants, key = self._kept, tuple(changes.items())
        if key not in variants:
            equations = self.definition.equations
            if not schedules_in(equations.values()):
                raise ModelError(f"Model '{self.name}' has no past expectations.")
            if "terms" in changes:
                shortened = cut([*equations.values()], changes["terms"])
                changes = {"equations": dict(zip(equations, shortened, strict=True))}
            variants[key] = from_definition(dataclasses.replace(self.definition, **changes))
        return variants[key]

    def __reduce__(self) -> tuple:
        """Only the definition is pickled. Whatever was prepared from it is prepared again."""
        label = vars(self).setdefault("_label", uuid.uuid4().hex)
        _PICKLED.setdefault(label, self._original() or self)
        return _unpickled, (label, self.definition)

    def __deepcopy__(self, memo: Any) -> "Model":
        # Nodes are compared by identity, which a copy would break.
        return self

    def __repr__(self) -> str:
        return (
            f"Model({self.name!r}, variables={len(self.variables)}, shocks={len(self.shocks)}, "
            f"parameters={len(self.definition.parameters)}, observables={len(self.observables)})"
        )


def share_linearizer(earlier: Model, model: Model) -> None:
    """Give a model an earlier one's linearizer, if the two differ only in their parameters' values.

    A loop over parameters in a Dynare file then differentiates the equations only once.
    """
    linearizer, old, new = earlier._kept.get(Linearizer), earlier.definition, model.definition
    # A search for the steady state, and past expectations, are prepared for the default values.
    if type(linearizer) is Linearizer and not linearizer.steady_state.numerical:
        structure = vars(old).keys() - {"parameters", "priors", "frozen", "initial_guess"}
        same = all(getattr(old, name) == getattr(new, name) for name in structure)
        guessed = {*new.variables} - new.steady_state.keys()
        same = same and all(old.initial_guess.get(k) is new.initial_guess.get(k) for k in guessed)
        if same and [*old.parameters] == [*new.parameters]:
            model._kept[Linearizer] = linearizer


def from_definition(definition: Definition) -> Model:
    """The model of a definition that was built without Python equations."""
    model = Model.__new__(Model)
    model.definition = definition
    return model


# The models that have been pickled, so that one which comes back from another process is itself.
_PICKLED: "weakref.WeakValueDictionary[str, Model]" = weakref.WeakValueDictionary()


def _unpickled(label: str, definition: Definition) -> Model:
    if (model := _PICKLED.get(label)) is None:
        model = _PICKLED[label] = from_definition(definition)
        vars(model)["_label"] = label
    return model


def require_model(model: object) -> None:
    """Raise unless a `Model` was given."""
    if not isinstance(model, Model):
        hint = f" Write jaxre.load({model!r})." if isinstance(model, str) else ""
        raise ModelError(f"Expected a jaxre.Model, not a {type(model).__name__}.{hint}")


def name_list(names: NameList) -> tuple[str, ...]:
    """Names from a sequence, or from one string."""
    if isinstance(names, str):
        return tuple(names.replace(",", " ").split())
    listed = tuple(names) if isinstance(names, Iterable) else (names,)
    if not all(isinstance(name, str) for name in listed):
        raise ModelError(f"Names are strings; got {listed!r}.")
    return listed


def _ordered_names(names: NameList) -> tuple[str, ...]:
    if isinstance(names, set | frozenset):
        raise ModelError(f"The order of the names {sorted(names)} matters: give a list, not a set.")
    return name_list(names)


def as_parameter(name: str, value: Any) -> Parameter:
    """A declared parameter, from a number or a `Parameter`."""
    given = value if isinstance(value, Parameter) else Parameter(value)
    numbers_given = given.default, given.lower, given.upper
    if not all(isinstance(x, numbers.Real) or getattr(x, "shape", 0) == () for x in numbers_given):
        raise ModelError(f"Parameter '{name}' needs a number or a jaxre.Parameter, not {value!r}.")
    return Parameter(float(given.default), float(given.lower), float(given.upper), given.fixed)


def quantities(given: Any, p: Names) -> dict[Any, Node]:
    """The graphs of a dict of `Quantity`, or of a function of the parameters that returns one."""
    if given is None:
        return {}
    values = called(given, p) if callable(given) else given
    if not isinstance(values, Mapping):
        raise ModelError(f"Expected a dict of values by name, not a {type(values).__name__}.")
    nodes = {}
    for key, value in values.items():
        if isinstance(value, str):
            value = p[value]
        elif callable(value) and not isinstance(value, Term):
            value = called(value, p)
        nodes[key] = as_node(value)
        if any(s.kind != "parameter" for s in graph.symbols([nodes[key]])):
            raise ModelError(f"The value for {key!r} may depend on parameters only.")
    return nodes


def _loss_terms(loss: Any, v: Names, p: Names) -> dict[str, Node]:
    if loss is None:
        return {}
    if not callable(loss):
        raise ModelError("`loss` is a function of (v, p), such as lambda v, p: v.pi**2 + v.y**2.")
    written = called(loss, v, p)
    terms = written if isinstance(written, Mapping) else {"loss": written}
    return {str(name): as_node(term) for name, term in terms.items()}


def _rule_labels(rule: str | int | Iterable[str | int]) -> tuple[str, ...]:
    keys = [rule] if isinstance(rule, str) or not isinstance(rule, Iterable) else rule
    return tuple(f"equation '{k}'" if isinstance(k, str) else f"equation {k}" for k in keys)


def residuals(equations: Any) -> dict[str, Node]:
    """The residuals of what a function of the equations returned, by label."""
    if isinstance(equations, Equation | Term):
        equations = [equations]
    if isinstance(equations, Mapping):
        labelled = {f"equation '{name}'": item for name, item in equations.items()}
    elif isinstance(equations, Iterable):
        labelled = {f"equation {number}": item for number, item in enumerate(equations, 1)}
    else:
        raise ModelError("The function of the equations must return a list or a dict of them.")
    for label, item in labelled.items():
        if not isinstance(item, Equation | Term):
            raise ModelError(f"Expected `left == right` as {label}, not {item!r}.")
    return {
        label: item.residual if isinstance(item, Equation) else item.node
        for label, item in labelled.items()
    }
