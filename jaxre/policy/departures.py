"""A model whose policy rule can be shifted, with the loss or the rule that sets the shifts."""

from typing import Any, NamedTuple

from jaxtyping import ArrayLike

from jaxre.errors import ModelError, Unsupported, counted, listing
from jaxre.kernels.owner import kept_with_the_model
from jaxre.model.arguments import takes
from jaxre.model.declarations import residuals
from jaxre.model.definition import Definition, Parameter
from jaxre.model.expectations import schedules_in
from jaxre.model.model import Model, from_definition
from jaxre.paths.pegs import equation_that_sets
from jaxre.policy.loss import Loss
from jaxre.symbolic import graph
from jaxre.symbolic.calculus import KINKED, gradient
from jaxre.symbolic.expression_arrays import ExpressionArrays
from jaxre.symbolic.graph import ONE, Node, apply
from jaxre.symbolic.terms import Names, called


class LinearRule:
    """Some equations' residuals as constant + slope z, in the deviations z of the `symbols`."""

    def __init__(self, definition: Definition, equations: list[Node]) -> None:
        self.symbols = [s for s in graph.symbols(equations) if s.kind == "variable"]
        if not self.symbols:
            raise ModelError("The rule has no variable.")
        place = {graph.symbol(*s): i for i, s in enumerate(self.symbols)}
        slopes = {}
        for k, equation in enumerate(equations):
            for x, slope in gradient(equation, place).items():
                name = x.value.name
                unit = graph.symbol("steady", name) if name in definition.logs else ONE
                slopes[k, place[x]] = apply("mul", unit, slope)
        parts: Any = (
            ((len(equations),), dict(enumerate(equations))),
            ((len(equations), len(place)), slopes),
        )
        self._arrays = ExpressionArrays(
            definition.inputs(),
            [
                (shape, dict(zip(x, graph.at_steady_state([*x.values()]), strict=True)))
                for shape, x in parts
            ],
        )

    def __call__(self, levels: ArrayLike, theta: ArrayLike) -> Any:
        """The constants [equation] and the slopes [equation, z]."""
        return self._arrays(levels, theta)


class Departures(NamedTuple):
    """How policy may depart from a model's rule, and to what end."""

    #: The model with any new parameters, and a shock in each instrument's rule. Both come last.
    model: Model
    aim: Loss | LinearRule


def departures(
    model: Model,
    instruments: tuple[str, ...],
    new: tuple[str, ...],
    loss: Any,
    rule: Any,
    discount: Any,
) -> Departures:
    """Read a user's loss and discount factor, or rule, which may use the `new` parameters."""
    definition = model.definition
    if new or loss is not None or discount is not None:
        changes = {"parameters": dict.fromkeys(new, 1.0), "loss": loss, "discount": discount}
        definition = model.replace(**changes).definition
    # The expressions identify what is kept, and not the functions, whose globals may change.
    if rule is not None:
        return _departures(model, instruments, new, _equations(definition, instruments, rule), None)
    policy = definition.policy
    if not policy.loss or policy.discount is None:
        raise ModelError(
            f"Model '{model.name}' needs a `loss` and its `discount`, or else a `rule`."
        )
    if policy.objective != "loss":
        raise Unsupported("A policy projection needs a quadratic `loss`, and not a utility.")
    return _departures(model, instruments, new, tuple(policy.loss.items()), policy.discount)


def _equations(definition: Definition, instruments: tuple[str, ...], rule: Any) -> tuple:
    if not takes(rule, 3):
        raise ModelError("A rule is a function, such as lambda v, e, p: v.i == 1.5 * v.pi.")
    kinds: dict[str, Any] = {
        "variable": definition.variables,
        "shock": definition.shocks,
        "parameter": definition.parameters,
    }
    written = residuals(called(rule, *(Names(kind, own) for kind, own in kinds.items())))
    if len(written) != len(instruments):
        raise ModelError(
            f"The rule has {counted(len(written), 'equation')} for "
            f"{counted(len(instruments), 'instrument')}, {listing(instruments)}."
        )
    nodes = [*written.values()]
    if any(node.op in KINKED and graph.degree([node]) for node in graph.ordered(nodes)):
        raise ModelError("Write the rule without a bound, and give that as `floor`.")
    if schedules_in(nodes):
        raise Unsupported("The rule of a policy projection cannot have past expectations.")
    return tuple(written.items())


@kept_with_the_model
def _departures(
    model: Model,
    instruments: tuple[str, ...],
    new: tuple[str, ...],
    terms: tuple,
    discount: Node | None,
) -> Departures:
    """The `terms` are those of a loss or, if there is no discount factor, a rule's equations."""
    definition = model.definition
    labels = definition.policy.rule
    if {*instruments} != {*model.instruments} or not labels:
        labels = tuple(equation_that_sets(definition, name) for name in instruments)
    shifts = {label: f"the shift in {label}" for label in labels}
    shifted = {
        k: apply("sub", definition.equations[k], graph.symbol("shock", x))
        for k, x in shifts.items()
    }
    definition = definition.changed(
        equations={**definition.equations, **shifted},
        shocks={**definition.shocks, **dict.fromkeys(shifts.values(), ONE)},
        parameters={**definition.parameters, **dict.fromkeys(new, Parameter(1.0))},
    )
    if discount is None:
        return Departures(
            from_definition(definition), LinearRule(definition, [x for _, x in terms])
        )
    aim = Loss(definition.changed(loss=dict(terms), discount=discount, objective="loss"))
    return Departures(from_definition(definition), aim)
