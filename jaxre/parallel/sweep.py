"""`sweep`: any function at many points."""

import numbers
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, subjaxprs
from threadpoolctl import threadpool_limits

from jaxre.errors import JaxreError, listing, within_memory
from jaxre.parallel.batching import TRACED, require_untraced, safely_batched
from jaxre.parallel.chunks import Folder, fill, spread
from jaxre.parallel.evaluator import PointFunction
from jaxre.parallel.placement import evaluator_for
from jaxre.parallel.store import PROGRAM
from jaxre.parallel.tasks import Identity, digest
from jaxre.parallel.workers import Devices, workers_of


@within_memory
def sweep(
    function: Callable[[Any], Any],
    points: Any,
    *,
    chunk: int = 64,
    devices: Devices = None,
    checkpoint: Folder = None,
    progress: bool = False,
) -> Any:
    """Evaluate a JAX function at many points, using all cores or several devices.

    The result is that of `jax.vmap(function)(points)`. The points are taken a chunk at a time, so
    the memory needed beyond the points and the results does not grow with their number. A sweep
    cannot run inside `jit`, `vmap` or `grad`; put those inside the function.

    Args:
        function: a JAX function of one point, such as `lambda p: log_likelihood(model, data, p)`.
            Each sweep compiles it anew, unless it comes wrapped in `jax.jit`.
        points: a dict or DataFrame with a column of values for each name, in which case the
            function is given a dict; or an array [point, ...], in which case it is given a row.
        chunk: the most points that a core works on at once. An accelerator takes as many as fit in
            its memory.
        devices: "all" for every device of every process that `jax.distributed` has joined; a
            number of this process's devices; or a list of devices. By default the CPU, with all its
            cores, or JAX's accelerator if the job is large enough to repay compiling for it.
        checkpoint: a folder that keeps the finished chunks. The same call resumes from it.
        progress: show progress on standard error.

    Returns:
        What the function returns, with each array replaced by a NumPy array [point, ...].

    Raises:
        JaxreError: if the points are empty, are not numbers or have columns of unequal length; if
            the devices are not available; if the results do not fit in memory; or if the
            checkpoint is damaged or is from another sweep.

    Warns:
        JaxreWarning: on resuming from a checkpoint that another version of jaxre or JAX, or
            another kind of device, has written.

    Examples:
        >>> import jaxre
        >>> model = jaxre.load("hybrid")
        >>> def is_unique(params):
        ...     solution = jaxre.solve(model, {"mu_r": 0.0, **params}, throw=False)
        ...     return solution.status == jaxre.Status.UNIQUE
        >>> jaxre.sweep(is_unique, {"mu_pi": [0.5, 1.5, 2.5]}).tolist()
        [False, True, True]
    """
    if not callable(function):
        raise JaxreError(
            "The first argument is a function, such as lambda p: log_likelihood(model, data, p)."
        )
    if not isinstance(chunk, numbers.Integral) or chunk < 1:
        raise JaxreError(f"chunk must be a whole number of at least 1, not {chunk!r}.")
    title = "Sweep" if progress else None
    return swept(function, _checked(points), int(chunk), devices, checkpoint, title)


def swept(
    function: Callable[[Any], Any],
    points: Any,
    chunk: int,
    devices: Devices,
    checkpoint: Folder,
    title: str | None,
    numbered: bool = False,
) -> Any:
    """`sweep` of a pytree of NumPy arrays of one length.

    With `numbered`, the function is given a pair of each point's number and the point.
    """
    workers = workers_of(devices)
    columns, names = jax.tree.flatten(points)
    total = len(columns[0])
    size = min(chunk, total)

    def at(index: Any) -> Any:
        point = jax.tree.unflatten(names, [column[index] for column in columns])
        return (np.asarray(index), point) if numbered else point

    def identity() -> Identity:
        # The program holds the function's model, data and other constants too.
        traced = jax.jit(lambda point: function(point), keep_unused=True).trace(at(0))
        return {
            "other points": digest(*(sorted(points) if isinstance(points, dict) else ()), *columns),
            PROGRAM: digest(traced.lower().as_text(), *_constants(traced.jaxpr)),
        }

    def anew(point: Any) -> Any:
        return function(point)

    # Only a jitted function's program is kept. A plain one may read variables that have changed
    # since it was last traced.
    one = function if isinstance(function, jax.stages.Wrapped) else jax.jit(anew)
    program, result = jax.make_jaxpr(one, return_shape=True)(at(0))
    require_untraced(program)
    shapes, tree = jax.tree.flatten(result)
    if not shapes:
        raise JaxreError("The function of a sweep must return at least one number or array.")
    try:
        results = [np.empty((total, *shape.shape), shape.dtype) for shape in shapes]
    except (MemoryError, ValueError):
        raise JaxreError(f"The results at {total:,} points do not fit in memory.") from None
    batched, workers = safely_batched(
        PointFunction(one, cpu_batch=size), workers, at(np.arange(size))
    )
    # BLAS's own threads would only take cores from the chunks.
    with threadpool_limits(1, "blas"):
        evaluator = evaluator_for(
            "The sweep", batched, workers, lambda count: at(spread(count, total)), total
        )

        def work(index: np.ndarray) -> list[np.ndarray]:
            return jax.tree.leaves(evaluator.on_this_thread(at(index)))

        fill(results, work, evaluator.chunk, evaluator.workers, identity, checkpoint, title)
    return jax.tree.unflatten(tree, results)


def _constants(jaxpr: Any) -> Iterator[Any]:
    """The constant arrays in a program. JAX 0.12 leaves them out of the program's text."""
    literals = [x.val for step in jaxpr.eqns for x in step.invars if isinstance(x, Literal)]
    for value in (*getattr(jaxpr, "consts", ()), *literals):
        is_key = jax.dtypes.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(value) if is_key else value)
    for inner in subjaxprs(jaxpr):
        yield from _constants(inner)


def _checked(points: Any) -> Any:
    if not hasattr(points, "keys"):
        return _column(points, "The points")
    names = list(points.keys())
    if not names or len(set(names)) < len(names) or not all(isinstance(k, str) for k in names):
        raise JaxreError(f"The points need one or more different names, not {listing(names)}.")
    columns = {str(name): _column(points[name], f"The values of '{name}'") for name in names}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = listing(f"{len(column)} for '{name}'" for name, column in columns.items())
        raise JaxreError(f"Each point needs a value for every name, but there are {lengths}.")
    return columns


def _column(values: Any, what: str) -> np.ndarray:
    try:
        if np.ma.is_masked(values):
            values = values.astype(float).filled(np.nan)
        array = np.asarray(values)
    except jax.errors.TracerArrayConversionError:
        raise JaxreError(TRACED) from None
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "fiubc" or not array.ndim:
        raise JaxreError(f"{what} must be an array of numbers, with a row for each point.")
    if not len(array):
        raise JaxreError(f"{what} are empty.")
    return array
