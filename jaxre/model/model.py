"""`Model`: equations written in Python, read once into a definition."""

import dataclasses
import numbers
import uuid
import weakref
from collections.abc import Mapping
from typing import Any

from jaxre.errors import ModelError, listing
from jaxre.kernels.owner import Owner
from jaxre.model.declarations import (
    EquationKeys,
    Equations,
    Formula,
    GivenRestrictions,
    Levels,
    NameList,
    Quantity,
    as_parameter,
    joined_restrictions,
    label_of,
    lagged_quantities,
    loss_terms,
    name_list,
    ordered_names,
    quantities,
    require_dicts,
    require_errors,
    require_pairs,
    residuals,
    rule_keys,
    shock_sizes,
)
from jaxre.model.definition import Definition, Parameter
from jaxre.model.expectations import cut, schedules_in
from jaxre.model.lagged_linearizer import MOST_AGES, LaggedLinearizer
from jaxre.model.linearizer import Linearizer
from jaxre.model.regimes import regime_definition, regime_number
from jaxre.model.replacement import Changes, with_changes
from jaxre.model.subjects import Measurement, PolicyProblem, PriorKnowledge, SteadyStateSetting
from jaxre.symbolic.terms import called, names_for_equations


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
        error_correlations: the correlations of measurement errors, by pair of observables.
        observation_trends: slopes by observable. Its mean in the data rises by the slope in every
            row, and is one slope above the steady state in the first.
        restrictions: what estimates must satisfy: a list of results of `response_range` and
            `moment_range`, and of functions of `(v, p)` whose value in the steady state is added to
            the log prior.
        initial_state: by lagged variable, such as "k(-1)", the mean of its level before the first
            row of the data. The filter starts there, and not at the steady state.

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
        equations: Equations,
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
        rule: EquationKeys = (),
        loss: Formula | None = None,
        discount: Quantity | None = None,
        priors: Mapping[str, Any] | None = None,
        long_names: Mapping[str, str] | None = None,
        name: str = "model",
        error_correlations: Mapping[tuple[str, str], Quantity] | None = None,
        observation_trends: Mapping[str, Quantity] | None = None,
        restrictions: GivenRestrictions = (),
        initial_state: Mapping[str, Quantity] | None = None,
    ) -> None:
        names = ordered_names(variables)
        sizes = shock_sizes(shocks)
        require_dicts(parameters, priors)
        require_pairs(correlations, "shocks")
        require_pairs(error_correlations, "observables")
        declared = {key: as_parameter(key, value) for key, value in (parameters or {}).items()}
        v, e, p = names_for_equations(names, sizes, declared)
        require_errors(error_correlations, measurement_errors)
        self.definition = Definition(
            name=name,
            variables=names,
            equations=residuals(called(equations, v, e, p)),
            shocks=quantities(sizes, p),
            correlations=quantities(correlations, p),
            parameters=declared,
            logs=names if logs is True else name_list(logs or ()),
            long_names=dict(long_names or {}),
            steady=SteadyStateSetting(quantities(steady_state, p), quantities(initial_guess, p)),
            measurement=Measurement(
                observables=ordered_names(observables),
                errors=quantities(measurement_errors, p),
                error_correlations=quantities(error_correlations, p),
                trends=quantities(observation_trends, p),
                initial_state=lagged_quantities(quantities(initial_state, p), sizes),
            ),
            policy=PolicyProblem(
                instruments=ordered_names(instruments),
                rule=tuple(map(label_of, rule_keys(rule))),
                loss=loss_terms(loss, v, p),
                discount=None
                if discount is None
                else quantities({"discount": discount}, p)["discount"],
            ),
            knowledge=PriorKnowledge(dict(priors or {}), joined_restrictions(restrictions, v, p)),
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
        return self.definition.measurement.observables

    @property
    def instruments(self) -> tuple[str, ...]:
        """The variables that policy sets."""
        return self.definition.policy.instruments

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
        if definition.breaks:
            raise ModelError(
                f"Model '{self.name}' has breaks, and this needs parameters that stay constant. "
                "Choose one of its regimes, as in model.regime(0) for the first."
            )
        if definition.policy.regime:
            return definition.policy.regime(definition)
        if definition.policy.instruments and not definition.policy.rule:
            raise ModelError(
                f"Model '{self.name}' has no equation for {listing(self.instruments)}. Choose a "
                "policy first, with jaxre.commitment, jaxre.discretion or jaxre.simple_rule."
            )
        lagged = schedules_in(definition.equations.values())
        return LaggedLinearizer(definition) if lagged else Linearizer(definition)

    def replace(
        self,
        *,
        define: Mapping[str, Formula] | None = None,
        equations: Mapping[str | int, Equations | None] | Equations | None = None,
        variables: NameList | None = None,
        shocks: NameList | Mapping[str, Quantity] | None = None,
        parameters: Mapping[str, float | Parameter] | None = None,
        targets: Mapping[str, Formula | None] | None = None,
        steady_state: Levels | None = None,
        initial_guess: Levels | None = None,
        logs: NameList | bool | None = None,
        correlations: Mapping[tuple[str, str], Quantity | None] | None = None,
        observables: NameList | None = None,
        measurement_errors: Mapping[str, Quantity | None] | None = None,
        error_correlations: Mapping[tuple[str, str], Quantity | None] | None = None,
        observation_trends: Mapping[str, Quantity | None] | None = None,
        initial_state: Mapping[str, Quantity | None] | None = None,
        instruments: NameList | None = None,
        rule: EquationKeys | None = None,
        loss: Formula | None = None,
        discount: Quantity | None = None,
        priors: Mapping[str, Any] | None = None,
        restrictions: GivenRestrictions | None = None,
        long_names: Mapping[str, str] | None = None,
        name: str | None = None,
    ) -> "Model":
        """A changed copy of the model, whether it is built in, from a file or from a function.

        A dict is merged into the model's own. A value of None removes that entry, unless it is a
        parameter or a shock. Lists of `variables` and `shocks` are added, and any other list takes
        the place of the model's. Parameters that the changes leave without a use stay in the model,
        but are fixed in estimation. Under commitment or discretion, a change to the equations or
        the loss is one to the planner's problem, which is then solved anew.

        Args:
            define: new variables, each a function of `(v, p)` that returns what it equals, such as
                `{"growth": lambda v, p: v.y - v.y(-1)}`. They come after the others.
            equations: by an equation's name, or its number from one, a function of `(v, e, p)`
                that returns the equation to take its place. A new name adds an equation. One
                function that returns a dict of equations will do too. If the steady state's closed
                form no longer holds, it becomes the guess of a numerical search.
            variables: the names of new variables, whose equations are in `equations`.
            shocks: the names of new shocks of variance one, or standard deviations by shock.
            parameters: new defaults, which keep their bounds; or a `Parameter` with new bounds. A
                new name adds a parameter.
            targets: by parameter, a function of `(v, p)` that returns an equation of the steady
                state, such as `{"psi": lambda v, p: v.hours == 1 / 3}`. At all values of the
                others, the parameter is solved for with the steady state, so that this holds.
            steady_state: the steady state in closed form, in levels: a dict by variable, or a
                function of `p` that returns one.
            initial_guess: the levels from which the numerical search starts, in the same form.
            logs: all the variables to linearise in logs; True for all, and False for none.
            correlations: correlations by pair of shocks.
            observables: all the variables that the data measure, in the order of their columns.
            measurement_errors: the standard deviations of errors in the data, by observable.
            error_correlations: the correlations of those errors, by pair of observables.
            observation_trends: by observable, how much its mean in the data rises in every row.
            initial_state: by lagged variable, such as "k(-1)", its mean level before the data.
            instruments: all the variables that policy sets.
            rule: all the equations that optimal policy replaces, by name or by number from one.
            loss: a function of `(v, p)` that returns the period loss, or a dict of its terms.
            discount: the discount factor of the loss.
            priors: by parameter, a `Prior` or a NumPyro distribution. It is then estimated.
            restrictions: all that estimates must satisfy: a list of results of `response_range`
                and `moment_range`, and of functions of `(v, p)` that add to the log prior.
            long_names: labels for tables and figures, by variable, shock or parameter.
            name: the model's name in messages.

        Returns:
            The new model. This one is not changed.

        Raises:
            ModelError: if a new name is already in use, a name or an equation is unknown, the
                numbers of equations and variables do not match, or the targets cannot be met.

        Examples:
            >>> import jaxre
            >>> model = jaxre.load("wohltmann_winkler")
            >>> wider = model.replace(define={"growth": lambda v, p: v.y - v.y(-1)})
            >>> wider.variables
            ('pi', 'y', 'r', 'markup', 'growth')
        """
        arguments = {key: value for key, value in locals().items() if key != "self"}
        return from_definition(with_changes(self.definition, Changes(**arguments)))

    def regime(self, regime: int | str) -> "Model":
        """One regime of a model from `with_breaks`, as a model in which it holds for ever.

        It has all the parameters of this model, so the same `params` serve both.

        Args:
            regime: its number, from 0 before the first break, or -1 for the last; or the date at
                which it begins, such as "1979Q3".

        Returns:
            A model without breaks. If this one has none, its only regime is itself.

        Raises:
            ModelError: if there is no such regime.
        """
        number = regime_number(self.definition, regime)
        if not self.definition.breaks:
            return self
        if ("regime", number) not in self._kept:
            self._kept["regime", number] = from_definition(
                regime_definition(self.definition, number)
            )
        return self._kept["regime", number]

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
            variants[key] = from_definition(self.definition.changed(**changes))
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
        # The guesses that matter are compared below.
        steady = dataclasses.replace(old.steady, initial_guess=new.steady.initial_guess)
        structure = vars(old).keys() - {"parameters", "knowledge", "caveats", "steady"}
        same = steady == new.steady and all(getattr(old, k) == getattr(new, k) for k in structure)
        guessed = {*new.variables} - new.steady.closed_form.keys()
        same = same and all(
            old.steady.initial_guess.get(k) is new.steady.initial_guess.get(k) for k in guessed
        )
        if same and [*old.parameters] == [*new.parameters]:
            model._kept[Linearizer] = linearizer


def all_regimes(model: Model) -> list[Model]:
    """A model's regimes in their order. Without breaks, that is the model alone."""
    return [model.regime(number) for number in range(len(model.definition.breaks) + 1)]


def from_definition(definition: Definition) -> Model:
    """The model of a definition that was built without Python equations."""
    model = Model.__new__(Model)
    model.definition = definition
    return model


# The models that have been pickled, so that one which comes back from another process is itself.
_PICKLED: "weakref.WeakValueDictionary[str, Model]" = weakref.WeakValueDictionary()


def _unpickled(label: str, definition: Definition) -> Model:
    model = _PICKLED.get(label)
    if model is None:
        model = _PICKLED[label] = from_definition(definition)
        vars(model)["_label"] = label
    return model


def require_model(model: object) -> None:
    """Raise unless a `Model` was given."""
    if not isinstance(model, Model):
        hint = f" Write jaxre.load({model!r})." if isinstance(model, str) else ""
        raise ModelError(f"Expected a jaxre.Model, not a {type(model).__name__}.{hint}")
