"""`StateSpace`: the likelihood and the smoother of a system that is given as matrices."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxre.errors import DataError, JaxreError, ModelError, counted, listing, notice, within_memory
from jaxre.filtering.filter_start import (
    CentredData,
    FilterOptions,
    FilterSetting,
    filter_options,
    started,
    with_errors,
)
from jaxre.filtering.history import History, history_of
from jaxre.filtering.observations import Data, float_array, in_columns
from jaxre.filtering.sample_density import sample_density_by_kernel
from jaxre.filtering.series import Periods
from jaxre.filtering.smoother import smoothed_states
from jaxre.filtering.smoothing_errors import smoothing_errors
from jaxre.linalg.arrays import block_diagonal, is_traced, jit_unless_known, to_jax, xp
from jaxre.linalg.batches import concrete, masked
from jaxre.linalg.dense import safe_sqrt
from jaxre.linalg.record import Record
from jaxre.model.declarations import NameList, ordered_names
from jaxre.model.definition import refuse_repeats
from jaxre.solution.solution import Solution
from jaxre.solution.state_dynamics import StateDynamics


class StateSpace(Record):
    """The linear system s = transition s(-1) + impact e, observed as y = mean + loading s + errors.

    The shocks e are normal and independent, with variance one. It goes through the same filters as
    a model does. It is a pytree, so `jit`, `vmap` and `grad` pass through it and its matrices.

    Args:
        transition: the states' coefficients on their last values, [state, state].
        impact: their coefficients on the shocks, [state, shock].
        loading: the observables' coefficients on the current states, [observable, state].
        mean: the observables' constants, [observable]; by default zero.
        measurement_errors: the standard deviations of independent errors, [observable]; or the
            observables' coefficients on errors of variance one, [observable, error].
        initial_mean: the mean of the state before the first row, [state]; by default zero. It needs
            `initial_covariance`.
        initial_covariance: the covariance of that state, [state, state]. By default the filter
            starts as `lik_init` says.
        states: names for the states; by default s0, s1, ...
        shocks: names for the shocks; by default e0, e1, ...
        observables: names for the observables, by which the columns of a table are found. Without
            them, the columns are taken in order.

    Raises:
        ModelError: if the shapes or the numbers of names do not fit, or a number is not finite.

    Examples:
        >>> import jaxre
        >>> space = jaxre.StateSpace(transition=[[0.6]], impact=[[0.8]], loading=[[1.0]])
        >>> round(float(space.log_likelihood([0.0])), 4)  # a standard normal at zero
        -0.9189
    """

    transition: Float[Array, "state state"]
    impact: Float[Array, "state shock"]
    loading: Float[Array, "observable state"]
    mean: Float[Array, " observable"]
    measurement_errors: Float[Array, "observable error"]
    initial_mean: Float[Array, " state"] | None
    initial_covariance: Float[Array, "state state"] | None
    states: tuple[str, ...] = eqx.field(static=True)
    shocks: tuple[str, ...] = eqx.field(static=True)
    observables: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(
        self,
        transition: ArrayLike,
        impact: ArrayLike,
        loading: ArrayLike,
        mean: ArrayLike | None = None,
        *,
        measurement_errors: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_covariance: ArrayLike | None = None,
        states: NameList | None = None,
        shocks: NameList | None = None,
        observables: NameList | None = None,
    ) -> None:
        sizes: dict[str, int] = {}
        self.transition = _checked("transition", transition, "state state", sizes)
        self.impact = _checked("impact", impact, "state shock", sizes)
        self.loading = _checked("loading", loading, "observable state", sizes)
        count = sizes["observable"]
        self.mean = _checked("mean", np.zeros(count) if mean is None else mean, "observable", sizes)
        errors = np.zeros((count, 0)) if measurement_errors is None else measurement_errors
        if _numbers("measurement_errors", errors).ndim == 1:
            errors = xp.diag(_checked("measurement_errors", errors, "observable", sizes))
        self.measurement_errors = _checked("measurement_errors", errors, "observable error", sizes)
        self.initial_mean, self.initial_covariance = _start(initial_mean, initial_covariance, sizes)
        self.states = _names("state", states, sizes) or _numbered("s", sizes["state"])
        self.shocks = _names("shock", shocks, sizes) or _numbered("e", sizes["shock"])
        self.observables = _names("observable", observables, sizes)

    @classmethod
    def of(cls, solution: Solution) -> "StateSpace":
        """The matrices of a solved model's observables, which give the model's own likelihood.

        Args:
            solution: a first-order solution of a model that names its observables.

        Returns:
            A `StateSpace`. Its states are the model's, and then any other observables, all as
            deviations from the steady state. Its shocks are orthogonalised in their order.

        Raises:
            ModelError: if the model has no observables, or has past expectations, observation
                trends or an `initial_state`; or if the solution is of second order.
        """
        model = solution.model
        dynamics = solution.dynamics(model.observables)
        is_plain = solution.order == 1 and not model.definition.measurement.trends
        if not (model.observables and is_plain and isinstance(dynamics, StateDynamics)):
            raise ModelError(
                "A StateSpace needs a first-order solution of a model with observables, and "
                "without past expectations or observation trends."
            )
        if model.definition.measurement.initial_state:
            raise ModelError(
                f"A StateSpace would leave out the `initial_state` of '{model.name}'. Use a model "
                "without one, or write a StateSpace with `initial_mean` and `initial_covariance`."
            )
        # The model's state "k(-1)" is, at the end of a period, that period's k.
        held = [
            s._replace(shift=s.shift + 1).dated_name for s in solution.system.layout.state_symbols
        ]
        held += [f"expectation of {name}" for name in model.definition.surprises]
        others = [k for k, name in enumerate(model.observables) if name not in held]
        names = [*held, *(model.observables[k] for k in others)]
        rows = np.array(others, int)
        transition = xp.vstack([dynamics.transition, dynamics.loading[rows]])
        noisy = [name in model.definition.measurement.errors for name in model.observables]
        return cls(
            xp.pad(transition, ((0, 0), (0, len(others)))),
            xp.vstack([dynamics.impact, dynamics.direct[rows]]),
            np.eye(len(names))[[*map(names.index, model.observables)]],
            masked(solution.solved, solution.centre(model.observables), np.nan),
            measurement_errors=solution.error_root[:, np.flatnonzero(noisy)],
            states=names,
            shocks=model.shocks,
            observables=model.observables,
        )

    @within_memory
    def log_likelihood(
        self, data: Data, *, presample: int = 0, lik_init: int = 1, throw: bool = True
    ) -> Float[Array, ""]:
        """The exact Gaussian log likelihood of the data.

        Args:
            data: an array or a table [period, observable]. NaN is a missing value.
            presample: the number of first periods that inform the filter but are left out of the
                log likelihood.
            lik_init: how the filter starts, unless there is an `initial_covariance`. 1 is the
                stationary distribution, and 3 the exact diffuse start, which allows unit roots.
            throw: raise if the system ties some observables exactly to others, and warn if one has
                a unit root under lik_init=1. Under `jit` or `vmap` nothing is raised.

        Returns:
            A scalar. It is -inf, with a zero gradient, where the data have no density.

        Raises:
            DataError: the data do not match the observables, or hold an infinite value.
            ModelError: with `throw`, the system is stochastically singular.
        """
        rows = self._rows(data)
        value, singular, trending = _log_likelihood(
            self._options(presample, lik_init, rows), self, rows
        )
        if throw and concrete(value) == -np.inf:
            self._refuse_if_singular(singular, trending)
            known = concrete(trending)
            if known is not None and known.any():
                notice(f"The log likelihood is -inf. {self._about_trends(known)}")
        return to_jax(value)

    @within_memory
    def smooth(self, data: Data, *, lik_init: int = 1) -> History:
        """Estimate the states, the shocks and the measurement errors, given all the data.

        Args:
            data: an array or a table [period, observable]. NaN is a missing value.
            lik_init: how the filter starts, unless there is an `initial_covariance`. 1 is the
                stationary distribution, and 3 the exact diffuse start, which allows unit roots.

        Returns:
            A `History`, whose `variables` are the states. Each part has a `mean` and a `std` of
            shape [period, series]. A state with a unit root is NaN under lik_init=1.

        Raises:
            DataError: the data do not match the observables, or hold an infinite value.
            ModelError: the system is stochastically singular, or an observable has a unit root
                under lik_init=1. Under `jit` or `vmap` the results are NaN instead.
        """
        rows = self._rows(data)
        lik_init = self._options(0, lik_init, len(rows)).lik_init
        smoothed, filtered, singular, trending = _smoothed(lik_init, self, rows)
        self._refuse_if_singular(singular, trending)
        known = concrete(trending)
        if known is not None and known.any():
            raise ModelError(self._about_trends(known))
        noisy = self._series() if self.measurement_errors.shape[1] else ()
        names = self.states, self.shocks, noisy
        errors = _SpaceErrors(self, rows, lik_init)
        return history_of(smoothed, filtered, names, Periods.of(data, len(rows)), errors)

    def _series(self) -> tuple[str, ...]:
        return self.observables or _numbered("y", len(self.loading))

    def _rows(self, data: Any) -> Array:
        if self.transition.ndim != 2:
            raise JaxreError("This is a batch of systems. Call its method under jax.vmap.")
        labels = [*data.keys()] if hasattr(data, "keys") and not hasattr(data, "dtype") else []
        if self.observables and any(isinstance(label, str) for label in labels):
            missing = [name for name in self.observables if labels.count(name) != 1]
            if missing:
                raise DataError(
                    f"The data need one column for each of {listing(missing)}. Their columns are "
                    f"{listing(labels, 30)}."
                )
            data = np.column_stack([float_array(data[name]) for name in self.observables])
        return in_columns(data, self._series())

    def _options(self, presample: int, lik_init: int, rows: Array | int) -> FilterOptions:
        options = filter_options(presample, lik_init, rows)
        if options.lik_init == 2:
            raise JaxreError("For a wide start, give the StateSpace an `initial_covariance`.")
        if options.lik_init == 3 and self.initial_covariance is not None:
            raise JaxreError("lik_init=3 contradicts the `initial_covariance`. Drop one of them.")
        return options

    def _refuse_if_singular(self, singular: Array, trending: Array) -> None:
        flags = concrete(singular & ~trending.any())
        if flags is not None and flags.any():
            raise ModelError(
                f"The system is stochastically singular: '{np.array(self._series())[flags][-1]}' "
                "follows exactly from the other observables and from past values. Give it a "
                "measurement error, add a shock, or observe fewer series."
            )

    def _about_trends(self, trending: np.ndarray) -> str:
        return (
            f"A root of one or more leaves {listing(np.array(self._series())[trending])} without a "
            "stationary distribution. Give lik_init=3, or an `initial_covariance`."
        )


def _numbers(name: str, value: Any) -> Any:
    if is_traced(value) or isinstance(value, jax.Array):
        return jax.numpy.asarray(value, float)
    try:
        return float_array(value, f"The entries of `{name}`")
    except DataError as error:
        raise ModelError(str(error)) from None


def _checked(name: str, value: Any, axes: str, sizes: dict[str, int]) -> Array:
    """An array with these axes, whose lengths agree with `sizes` and are added to it."""
    array = _numbers(name, value)
    lengths = zip(axes.split(), array.shape, strict=False)
    if array.ndim != len(axes.split()) or any(sizes.setdefault(k, n) != n for k, n in lengths):
        known = [
            counted(sizes[axis], axis) for axis in dict.fromkeys(axes.split()) if axis in sizes
        ]
        raise ModelError(
            f"`{name}` is [{', '.join(axes.split())}]{f', for {listing(known)}' if known else ''}; "
            f"this one has the shape {array.shape}."
        )
    if not is_traced(array) and not np.isfinite(array).all():
        raise ModelError(f"`{name}` holds a number that is not finite.")
    return array


def _start(mean: Any, covariance: Any, sizes: dict[str, int]) -> tuple[Array | None, Array | None]:
    if covariance is None:
        if mean is not None:
            raise ModelError("`initial_mean` needs an `initial_covariance`, which may be zero.")
        return None, None
    covariance = _checked("initial_covariance", covariance, "state state", sizes)
    if not is_traced(covariance):
        known = np.asarray(covariance)
        allowance = 1e-10 * np.abs(known).max(initial=0)
        is_symmetric = (np.abs(known - known.T) <= allowance).all()
        if not is_symmetric or np.linalg.eigvalsh(known).min(initial=0) < -allowance:
            raise ModelError("`initial_covariance` must be symmetric and positive semi-definite.")
    mean = np.zeros(sizes["state"]) if mean is None else mean
    return _checked("initial_mean", mean, "state", sizes), covariance


def _names(kind: str, given: NameList | None, sizes: dict[str, int]) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = ordered_names(given)
    refuse_repeats(kind, names)
    if len(names) != sizes[kind]:
        raise ModelError(
            f"There are {counted(len(names), 'name')} for {counted(sizes[kind], kind)}."
        )
    return names


def _numbered(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{k}" for k in range(count))


def _outputs(space: StateSpace, rows: Array) -> StateDynamics:
    """Some combinations of the current states, in terms of the last ones and the shocks."""
    return StateDynamics(
        space.transition, space.impact, rows @ space.transition, rows @ space.impact
    )


def _prepared(
    space: StateSpace, data: Array, lik_init: int
) -> tuple[FilterSetting, CentredData, Array]:
    """The filter's inputs, and flags for the observables that have no stationary distribution."""
    sample = CentredData.of(data, space.mean[None])
    dynamics = _outputs(space, space.loading)
    trending = xp.zeros(len(space.loading), bool)
    if space.initial_covariance is not None:
        covariance = (space.initial_covariance + space.initial_covariance.T) / 2
        dynamics = with_errors(dynamics, space.measurement_errors)
        return (
            FilterSetting(dynamics, space.initial_mean, covariance, xp.zeros(0)),
            sample,
            trending,
        )
    if lik_init == 1:
        dynamics, stationary = dynamics.without_unit_roots()
        trending = ~stationary & sample.seen.any(0)
    return started(with_errors(dynamics, space.measurement_errors), lik_init), sample, trending


@jit_unless_known((0,))
def _log_likelihood(
    options: FilterOptions, space: StateSpace, data: Array
) -> tuple[Array, Array, Array]:
    setting, sample, trending = _prepared(space, data, options.lik_init)
    value, singular = sample_density_by_kernel(setting, sample, options)
    exists = xp.isfinite(value) & ~singular.any() & ~trending.any()
    return xp.where(exists, value, -np.inf), singular, trending


def _smoother_outputs(
    space: StateSpace, setting: FilterSetting, lik_init: int
) -> tuple[StateDynamics, Array]:
    """The states, the shocks and any measurement errors, and which of them have a distribution."""
    count, shocks = space.impact.shape
    states = _outputs(space, xp.eye(count))
    defined = xp.ones(count, bool)
    if lik_init == 1 and space.initial_covariance is None:
        states, defined = states.without_unit_roots()
    errors = space.measurement_errors
    noise = errors if errors.shape[1] else errors[:0]
    at_once = block_diagonal(xp.vstack([states.direct, xp.eye(shocks)]), noise)
    loading = xp.pad(states.loading, ((0, shocks + len(noise)), (0, 0)))
    outputs = StateDynamics(setting.space.transition, setting.space.impact, loading, at_once)
    return outputs, xp.pad(defined, (0, shocks + len(noise)), constant_values=True)


@jit_unless_known((0,))
def _smoothed(lik_init: int, space: StateSpace, data: Array) -> tuple[tuple, tuple, Array, Array]:
    """The means and standard deviations, smoothed and filtered, and the observables at fault."""
    setting, sample, trending = _prepared(space, data, lik_init)
    outputs, defined = _smoother_outputs(space, setting, lik_init)
    smoothed, filtered, singular = smoothed_states(setting, outputs, sample)
    valid = defined & ~singular.any() & ~trending.any()
    both = [masked(valid, (x.mean, safe_sqrt(x.variance)), np.nan) for x in (smoothed, filtered)]
    return both[0], both[1], singular, trending


class _SpaceErrors(Record):
    """The `SmoothingErrors` of a system's history."""

    space: StateSpace
    data: Float[Array, "period observable"]
    lik_init: int = eqx.field(static=True)

    def __call__(self, count: int, key_data: Array) -> Array:
        return _smoothing_errors(self, count, key_data)


@jit_unless_known((1,))
def _smoothing_errors(given: _SpaceErrors, count: int, key_data: Array) -> Array:
    setting, sample, _ = _prepared(given.space, given.data, given.lik_init)
    outputs, _ = _smoother_outputs(given.space, setting, given.lik_init)
    return smoothing_errors(setting, outputs, sample.seen, count, key_data)
