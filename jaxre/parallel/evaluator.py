"""The one evaluator of batches: a function of one point, at many points.

Maps, sweeps, loss surfaces, draws, starts, chains and particles all go through it.
"""

import functools
import itertools
import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxre.errors import JaxreError, lacks_memory
from jaxre.kernels import owner
from jaxre.kernels.host import host_memory
from jaxre.linalg.arrays import in_numpy, to_numpy, xp
from jaxre.parallel.tasks import run
from jaxre.parallel.workers import Workers

#: An array [point, ...], or a pytree of such arrays.
Points = Any

#: The most points in one call on an accelerator. More would gain nothing, and delay Ctrl-C.
LARGEST_BATCH = 2**16
# A thread is started only for at least this many seconds of work, which repays its cost even on a
# busy machine.
_WORTH_A_THREAD = 5e-3
# The share of a device's free memory, or of the machine's, that all running calls may take.
_ACCELERATOR_SHARE, _CPU_SHARE = 0.8, 0.5

# Threads wait for the first to find the size of a batch, so that it is compiled once.
_SIZING = threading.RLock()


class PointFunction(NamedTuple):
    """`at(*static, *shared, point)`, and the way in which a CPU best works through a batch."""

    #: A JAX function that returns a pytree of arrays. It and `static` identify a compiled program.
    at: Callable[..., Any]
    static: tuple = ()
    #: The arrays that all points have in common. They move to each device once.
    shared: tuple = ()
    #: The most points in one call on a CPU.
    cpu_batch: int = 64
    #: Whether a CPU takes them one after another. Each then has its own branches and loops.
    in_turn: bool = False
    #: The same results from the kernels, for a batch of NumPy points. Nothing is compiled for it.
    in_kernels: Callable[[Points], Any] | None = None


class BatchEvaluator:
    """The results of `jax.vmap(function)`, from this process's cores or devices.

    The points go in batches of one size, so that one program serves them all. That size is lowered
    until a batch fits the device's memory, and is halved if the memory runs out all the same.

    Args:
        function: the function.
        workers: the workers.
        widest: the most points that will be asked for at once.
    """

    def __init__(
        self, function: PointFunction, workers: Workers, widest: int = LARGEST_BATCH
    ) -> None:
        self.function, self.workers = function, workers
        #: The points that each device should be given at once. It is the same in all processes.
        self.chunk = min(widest, function.cpu_batch)
        if not workers.on_cpu:
            self.chunk = min(-(-widest // workers.width), LARGEST_BATCH)
        #: The points in one call, which are fewer if the memory is short.
        self.size = self.chunk
        self._in_kernels = function.in_kernels if workers.on_cpu else None
        self._in_turn = function.in_turn and workers.on_cpu
        # The kernels and a loop hold one point's work at a time, and take any number of points.
        self._is_flexible = self._is_sized = bool(self._in_kernels) or self._in_turn
        self._copies: dict[int, tuple] = {}
        self._calls, self._seconds_for_a_point = 0, math.inf

    def __call__(self, points: Points) -> Any:
        """The results, on as many threads as pay.

        They are NumPy arrays, unless the points are JAX arrays on an accelerator. Then they stay
        on the points' device.
        """
        total = _length(points)
        worthwhile = self._seconds_for_a_point * max(total, 1) / _WORTH_A_THREAD
        threads = int(max(min(self.workers.threads, total, worthwhile), 1))
        size = min(self.size, -(-total // threads)) if self._is_flexible else self.size
        blocks = _cut(points, size or 1)
        parts = list[Any]()
        run(self.workers.alone(), self._timed, blocks, parts.append, min(threads, len(blocks)))
        return joined(parts)

    def _timed(self, points: Points) -> Any:
        began = time.perf_counter()
        results = self.on_this_thread(points)
        # The fastest time is the best estimate, since compiling and competition for the cores can
        # only slow a call down. The time of starting the threads must not count: it would make
        # many threads seem worthwhile once they were in use.
        each = (time.perf_counter() - began) / max(_length(points), 1)
        self._seconds_for_a_point = min(self._seconds_for_a_point, each)
        return results

    def on_this_thread(self, points: Points) -> Any:
        """The results, one batch after another. The devices take turns."""
        if not self._is_sized:
            with _SIZING:
                self._fit_into_memory(points)
        size = self.size
        try:
            return joined([self._batch(block, size) for block in _cut(points, size)])
        except (MemoryError, jax.errors.JaxRuntimeError) as error:
            self._halve(size, error)
        return self.on_this_thread(points)

    def put(self, arrays: Any) -> Any:
        """The arrays where work on them is quickest: on the accelerator, or else in NumPy."""
        return arrays if self.workers.on_cpu else jax.device_put(arrays, self.workers.devices[0])

    def traced(self, points: Points) -> Any:
        """The traced program for one batch of points like these."""
        return self._program().trace(*self._arguments(_cut(points, self.size)[0], self.size, 0))

    def _batch(self, points: Points, size: int) -> Any:
        if self._in_kernels:
            return self._in_kernels(points)
        self._calls += 1
        count = _length(points)
        place = self._calls % len(self.workers.places)
        results = self._program()(*self._arguments(points, size, place))
        if self.workers.on_cpu or in_numpy(points):
            results = to_numpy(results)
        else:
            # A lack of memory shows only when the results are awaited.
            results = self.put(jax.block_until_ready(results))
        return results if count == size else jax.tree.map(lambda x: x[:count], results)

    def _program(self) -> Any:
        at, static = self.function.at, self.function.static
        shown, owners = owner.with_stand_ins(static)
        if not owners:
            return _compiled_without_a_model(None, at, static, self._in_turn)
        return _compiled_for_a_model(owners[0], at, shown, self._in_turn)

    def _arguments(self, points: Points, size: int, place: int) -> tuple:
        """The program's arguments on one device. The last point is repeated to fill the batch."""
        count = _length(points)
        device = self.workers.places[place]
        if place not in self._copies:
            self._copies[place] = jax.device_put(self.function.shared, device)
        if count < size:
            rows = np.minimum(np.arange(size), count - 1)
            points = jax.tree.map(
                lambda x: x[rows] if count else np.zeros((size, *x.shape[1:]), x.dtype), points
            )
        return (
            self._copies[place],
            points if device is None else jax.device_put(points, device),
            count,
        )

    def _fit_into_memory(self, points: Points) -> None:
        """Lower the size until the compiled program's memory is within a call's share."""
        while not self._is_sized:
            try:
                usage = self.traced(points).lower().compile().memory_analysis()
            except (MemoryError, jax.errors.JaxRuntimeError) as error:
                self._halve(self.size, error)
                continue
            parts = "argument", "temp", "output"
            needed = sum(getattr(usage, f"{part}_size_in_bytes", 0) for part in parts)
            room = memory_for_a_call(self.workers)
            if needed <= room or self.size == 1:
                self._is_sized = True
            else:
                self.size = max(int(0.9 * self.size * room / needed), 1)

    def _halve(self, size: int, error: Exception) -> None:
        """Halve the batches after one of this size has failed, if it failed for lack of memory."""
        if not lacks_memory(error):
            raise error
        if size == 1:
            raise JaxreError(
                f"A single point needs more memory than {self.workers.description} has free. JAX "
                f"reports: {error}"
            ) from None
        self.size = min(self.size, size // 2)


def memory_for_a_call(workers: Workers) -> float:
    """The bytes that one call may take, while each of the workers' threads makes one."""
    counts = None if workers.on_cpu else workers.devices[0].memory_stats()
    if not counts or "bytes_limit" not in counts:
        return _CPU_SHARE * host_memory() / workers.threads
    free = counts["bytes_limit"] - counts.get("bytes_in_use", 0)
    return _ACCELERATOR_SHARE * free * len(workers.devices) / workers.threads


def joined(parts: list[Any]) -> Any:
    """Several batches of points or results as one."""
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *x: xp.concatenate(x), *parts)


def _length(points: Points) -> int:
    return len(points if type(points) is np.ndarray else jax.tree.leaves(points)[0])


def _cut(points: Points, size: int) -> list[Points]:
    """The points in blocks of at most this size."""
    total = _length(points)
    if total <= size:
        return [points]
    ends = itertools.pairwise(range(0, total + size, size))
    return [jax.tree.map(lambda x, rows=slice(*pair): x[rows], points) for pair in ends]


def _compiled(_: Any, at: Callable[..., Any], static: tuple, in_turn: bool) -> Any:
    """The program for a batch. Only the results at its first `count` points are wanted."""

    def batch(shared: tuple, points: Points, count: Array) -> Any:
        one = jax.jit(functools.partial(at, *static))
        if not in_turn:
            return jax.vmap(functools.partial(one, *shared))(points)

        def point(k: Any) -> Any:
            return jax.tree.map(lambda x: x[k], points)

        def fill(k: Array, results: Any) -> Any:
            return jax.tree.map(lambda x, y: x.at[k].set(y), results, one(*shared, point(k)))

        shapes = one.eval_shape(*shared, point(0))
        empty = jax.tree.map(lambda x: jnp.zeros((_length(points), *x.shape), x.dtype), shapes)
        return lax.fori_loop(0, count, fill, empty)

    return jax.jit(batch, keep_unused=True)


_compiled_for_a_model = owner.kept_with_the_model(_compiled)
_compiled_without_a_model = functools.lru_cache(maxsize=64)(_compiled)
