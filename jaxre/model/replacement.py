"""The definition that `Model.replace` gives."""

import dataclasses
import difflib
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxre.errors import ModelError, listing, notice, unknown
from jaxre.model.calibration import calibrated, uncalibrated
from jaxre.model.closed_forms import with_closed_form_checked, with_closed_form_completed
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
    lagged_quantities,
    loss_terms,
    name_list,
    ordered_names,
    quantities,
    require_dicts,
    require_errors,
    require_pairs,
    rule_keys,
    shock_sizes,
)
from jaxre.model.definition import Definition, Parameter, definition_label
from jaxre.model.equation_changes import find_label, with_equations
from jaxre.model.expectations import schedules_in
from jaxre.symbolic import graph
from jaxre.symbolic.graph import Node
from jaxre.symbolic.program import Program
from jaxre.symbolic.terms import Equation, Names, as_node, called

Key = TypeVar("Key")


class Changes(NamedTuple):
    """The arguments of `Model.replace`. None leaves that part of the model as it is."""

    define: Mapping[str, Formula] | None
    equations: Mapping[str | int, Equations | None] | Equations | None
    variables: NameList | None
    shocks: NameList | Mapping[str, Quantity] | None
    parameters: Mapping[str, float | Parameter] | None
    targets: Mapping[str, Formula | None] | None
    steady_state: Levels | None
    initial_guess: Levels | None
    logs: NameList | bool | None
    correlations: Mapping[tuple[str, str], Quantity | None] | None
    observables: NameList | None
    measurement_errors: Mapping[str, Quantity | None] | None
    error_correlations: Mapping[tuple[str, str], Quantity | None] | None
    observation_trends: Mapping[str, Quantity | None] | None
    initial_state: Mapping[str, Quantity | None] | None
    instruments: NameList | None
    rule: EquationKeys | None
    loss: Formula | None
    discount: Quantity | None
    priors: Mapping[str, Any] | None
    restrictions: GivenRestrictions | None
    long_names: Mapping[str, str] | None
    name: str | None

    def has_any(self, names: str) -> bool:
        """Whether one of these arguments is given."""
        return any(getattr(self, name) is not None for name in names.split())


def with_changes(old: Definition, changes: Changes) -> Definition:
    """The definition with these changes, and with all that follows from them."""
    require_dicts(changes.parameters, changes.priors)
    for argument in ("define", "targets"):
        _require_functions(argument, getattr(changes, argument))
    moves_the_planner = changes.has_any("equations variables instruments rule loss discount")
    rederive = old.policy.rederive if moves_the_planner else None
    # Targets are met anew whenever the equations that determine the steady state may change.
    recalibrates = bool(rederive) or changes.has_any("equations variables steady_state targets")
    base = uncalibrated(old) if recalibrates else old
    if rederive:
        new = rederive(base, functools.partial(_changed, changes=changes))
    else:
        new = _changed(base, changes)
    _refuse_new_past_expectations(old, new, bool(rederive))
    if recalibrates:
        new = calibrated(new, _targets(old, new, changes))
    new = new.changed(parameters=_settled_parameters(old, new, changes))
    return new if changes.name is None else new.changed(name=changes.name)


def _require_functions(argument: str, given: object) -> None:
    values = given.values() if isinstance(given, Mapping) else [0]
    allowed = (callable(x) or (x is None and argument == "targets") for x in values)
    if given is not None and not all(allowed):
        example = {
            "define": "{'growth': lambda v, p: v.y - v.y(-1)}",
            "targets": "{'psi': lambda v, p: v.hours == 1 / 3}",
        }
        raise ModelError(f"`{argument}` is a dict of functions, such as {example[argument]}.")


def _changed(old: Definition, changes: Changes) -> Definition:
    """The definition with every change but those of the targets."""
    defined = changes.define or {}
    added = (*ordered_names(changes.variables or ()), *name_list([*defined]))
    sizes = shock_sizes(changes.shocks or {})
    parameters = _parameters(old, changes.parameters or {})
    _refuse_clashes(old, changes, added, sizes)
    variables = (*old.variables, *added)
    v = Names("variable", variables)
    e = Names("shock", {**old.shocks, **sizes})
    p = _parameter_names(old, parameters)
    constants = _parameter_names(old, parameters, old.steady.closed_form)

    fields = with_equations(old, changes.equations, len(variables) - len(defined), v, e, p)
    for name, function in defined.items():
        value = as_node(called(function, v, p))
        fields["equations"][definition_label(name)] = graph.apply("sub", v[name].node, value)
    fields |= _measurement(old, changes, constants)
    fields |= _policy(old, changes, fields["equations"], v, p, constants)
    if changes.logs is not None:
        fields["logs"] = variables if changes.logs is True else name_list(changes.logs or ())
    if changes.restrictions is not None:
        fields["restrictions"] = joined_restrictions(changes.restrictions, v, p)
    require_pairs(changes.correlations, "shocks")
    long_names = {**old.long_names, **(changes.long_names or {})}
    new = old.changed(
        variables=variables,
        parameters=parameters,
        shocks={**old.shocks, **quantities(sizes, constants)},
        correlations=_merged(old.correlations, changes.correlations, constants),
        closed_form=_merged(old.steady.closed_form, changes.steady_state, constants),
        initial_guess=_merged(old.steady.initial_guess, changes.initial_guess, constants),
        priors=_priors(old, changes.priors or {}),
        long_names={name: text for name, text in long_names.items() if text is not None},
        **fields,
    )
    new = with_closed_form_completed(new)
    # A closed form that is given in this very call is the user's word, and is checked at a solve.
    if changes.equations is not None and changes.steady_state is None:
        return with_closed_form_checked(old, new)
    return new


def _parameter_names(
    definition: Definition,
    parameters: Mapping[str, Parameter],
    levels: Mapping[str, Node] | None = None,
) -> Names:
    """The parameters, where one that the steady state sets stands for its formula.

    Those formulas get the steady state's `levels` in place of its symbols.
    """
    formulas = definition.steady.formulas
    table = {graph.symbol("steady", name): level for name, level in (levels or {}).items()}
    nodes = graph.substitute([*formulas.values()], table)
    return Names("parameter", parameters, dict(zip(formulas, nodes, strict=True)))


def _parameters(old: Definition, given: Mapping[str, float | Parameter]) -> dict[str, Parameter]:
    parameters = dict(old.parameters)
    for name in name_list([*given]):
        declared = as_parameter(name, given[name])
        if name in parameters and not isinstance(given[name], Parameter):
            declared = dataclasses.replace(parameters[name], default=declared.default)
        parameters[name] = declared
    moved = [
        k for k, p in old.parameters.items() if k in given and p.default != parameters[k].default
    ]
    old.warn_of_ignored_changes(moved)
    return parameters


def _refuse_clashes(
    old: Definition, changes: Changes, variables: tuple[str, ...], shocks: Mapping[str, Quantity]
) -> None:
    """Raise if a new variable, shock or parameter takes a name that is in use."""
    owners = dict.fromkeys(old.parameters, "parameter")
    owners |= dict.fromkeys(old.shocks, "shock") | dict.fromkeys(old.variables, "variable")
    new_shocks = [name for name in shocks if name not in old.shocks]
    new_parameters = [name for name in changes.parameters or () if name not in old.parameters]
    for kind, names in (
        ("variable", variables),
        ("shock", new_shocks),
        ("parameter", new_parameters),
    ):
        for name in names:
            if name in owners:
                advice = "Choose another name."
                if kind == owners[name] and name in old.variables:
                    advice = "Choose another name, or swap its equation with `equations`."
                raise ModelError(
                    f"The new {kind} '{name}' clashes with a {owners[name]} of that name in "
                    f"'{old.name}'. {advice}"
                )
            owners[name] = kind
    if new_shocks and old.surprises:
        raise ModelError(
            f"The sunspots of '{old.name}' would not load on {listing(new_shocks)}. Add the shocks "
            "to the original model, and then call with_sunspots."
        )


def _refuse_new_past_expectations(old: Definition, new: Definition, rederived: bool) -> None:
    is_derived = old.surprises or (old.policy.regime and not rederived)
    if (
        is_derived
        and schedules_in(new.equations.values())
        and not schedules_in(old.equations.values())
    ):
        raise ModelError(
            f"Past expectations cannot be added to '{old.name}'. Add them to the original model."
        )


def _merged(own: Mapping[Key, Node], given: Any, p: Names) -> dict[Key, Node]:
    """The model's own values, with the given ones added, and those given as None removed."""
    if not isinstance(given, Mapping):
        return {**own, **quantities(given, p)}
    merged = dict(own)
    for key, value in given.items():
        # A correlation may be named in either order.
        is_reversed = isinstance(key, tuple) and key[::-1] in own
        place: Any = key[::-1] if is_reversed else key
        if value is not None:
            merged[place] = quantities({key: value}, p)[key]
        elif merged.pop(place, None) is None:
            raise ModelError(f"There is no entry for {key!r} to remove.")
    return merged


def _priors(old: Definition, given: Mapping[str, Any]) -> dict[str, Any]:
    own = old.knowledge.priors
    for name, prior in given.items():
        if prior is None and name not in own:
            raise ModelError(unknown("prior", name, own))
    return {name: prior for name, prior in {**own, **given}.items() if prior is not None}


def _measurement(old: Definition, changes: Changes, p: Names) -> dict[str, Any]:
    """The fields that concern the data. What belongs to a series no longer observed is dropped."""
    own = old.measurement
    observables = own.observables
    if changes.observables is not None:
        observables = ordered_names(changes.observables)
    errors = {name: size for name, size in own.errors.items() if name in observables}
    errors = _merged(errors, changes.measurement_errors, p)
    trends = {name: slope for name, slope in own.trends.items() if name in observables}
    pairs = {pair: x for pair, x in own.error_correlations.items() if errors.keys() >= {*pair}}
    require_pairs(changes.error_correlations, "observables")
    correlations = _merged(pairs, changes.error_correlations, p)
    require_errors(correlations if changes.error_correlations else (), errors)
    before = {lag.dated_name: level for lag, level in own.initial_state.items()}
    return {
        "initial_state": lagged_quantities(_merged(before, changes.initial_state, p), old.shocks),
        "observables": observables,
        "errors": errors,
        "error_correlations": correlations,
        "trends": _merged(trends, changes.observation_trends, p),
    }


def _policy(
    old: Definition,
    changes: Changes,
    equations: Mapping[str, Node],
    v: Names,
    p: Names,
    constants: Names,
) -> dict[str, Any]:
    """The fields of the policy problem that change."""
    fields: dict[str, Any] = {"rule": tuple(x for x in old.policy.rule if x in equations)}
    if changes.rule is not None:
        fields["rule"] = tuple(find_label([*equations], key) for key in rule_keys(changes.rule))
    if changes.instruments is not None:
        fields["instruments"] = ordered_names(changes.instruments)
    if changes.loss is not None:
        fields |= {"loss": loss_terms(changes.loss, v, p), "objective": "loss"}
    if changes.discount is not None:
        fields |= quantities({"discount": changes.discount}, constants)
    return fields


def _targets(old: Definition, new: Definition, changes: Changes) -> dict[str, Node]:
    """The residuals of all targets in the steady state, by the parameter that meets each."""
    targets = dict(old.steady.targets)
    v = Names("variable", new.variables)
    p = _parameter_names(new, new.parameters)
    for name, function in (changes.targets or {}).items():
        if function is None:
            if targets.pop(name, None) is None:
                raise ModelError(f"'{name}' has no target to remove.")
            continue
        if name not in new.parameters:
            raise ModelError(f"In the targets: {unknown('parameter', name, new.parameters)}")
        written = called(function, v, p)
        if not isinstance(written, Equation):
            raise ModelError(
                f"The target for '{name}' must be an equation, such as v.hours == 0.3."
            )
        (targets[name],) = graph.at_steady_state([written.residual])
    return targets


def _settled_parameters(old: Definition, new: Definition, changes: Changes) -> dict[str, Parameter]:
    """The parameters, fixed if they have lost their use, and free if they have gained a prior."""
    parameters = dict(new.parameters)
    given = changes.parameters or {}
    used = new.used_parameters()
    for name in old.used_parameters() - used:
        if not isinstance(given.get(name), Parameter):
            parameters[name] = dataclasses.replace(parameters[name], fixed=True)
    for name, prior in (changes.priors or {}).items():
        if prior is not None and name in new.steady.computed:
            raise ModelError(f"The steady state sets '{name}', so it cannot have a prior.")
        if prior is not None and not isinstance(given.get(name), Parameter):
            parameters[name] = dataclasses.replace(parameters[name], fixed=False)
    for name in given.keys() - old.parameters.keys() - used:
        similar = difflib.get_close_matches(name, old.parameters, 1, 0.75)
        if similar and not isinstance(given[name], Parameter):
            notice(f"'{name}' is a new parameter, which nothing uses. Did you mean '{similar[0]}'?")
    return parameters | _recomputed(new) if given else parameters


def _recomputed(definition: Definition) -> dict[str, Parameter]:
    """The parameters that the steady state sets, at the values that the other defaults give."""
    formulas = {name: definition.steady.formulas[name] for name in definition.steady.computed}
    formulas = {k: node for k, node in formulas.items() if not graph.mentions([node], "steady")}
    program = Program([definition.parameter_nodes()], [formulas.values()])
    (values,) = program.in_numpy(definition.defaults())
    pairs = zip(formulas, values.tolist(), strict=True)
    return {name: Parameter(value, fixed=True) for name, value in pairs if np.isfinite(value)}
