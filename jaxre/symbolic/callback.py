"""A Python function of numbers as one step of an expression graph.

It is the last resort, for code that cannot be written as a graph. Compiled programs and the
kernels both call back into Python for it.
"""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxre.errors import Unsupported
from jaxre.kernels import callbacks
from jaxre.kernels.closures import WithClosures
from jaxre.linalg.arrays import in_numpy
from jaxre.symbolic.graph import Node, Routine

# The function may build graphs, which two threads must not do at once.
_ONE_AT_A_TIME = threading.RLock()


class Callback(Routine):
    """A function from a vector to `size` numbers, which gives NaN where it fails.

    Args:
        function: its result must depend on its argument alone.
        size: the length of the result.
        identity: text that differs between any two functions that differ.
        refusal: the message of the error that a derivative raises.
    """

    def __init__(
        self, function: Callable[[np.ndarray], Any], size: int, identity: str, refusal: str = ""
    ) -> None:
        self.size, self.identity, self.refusal = size, identity, refusal
        self._function = function

        # One likelihood asks for the same point several times.
        @functools.lru_cache(maxsize=256)
        def remembered(point: bytes) -> np.ndarray:
            with _ONE_AT_A_TIME, jax.core.eval_context(), np.errstate(all="ignore"):
                return np.array(function(np.frombuffer(point)), float)

        self._in_numpy = lambda x: remembered(np.asarray(x, float).tobytes()).copy()

    def __reduce__(self) -> tuple:
        return Callback, (WithClosures(self._function), self.size, self.identity, self.refusal)

    def __call__(self, arguments: Any) -> Any:
        if in_numpy(arguments):
            return self._in_numpy(arguments)
        result = jax.ShapeDtypeStruct((self.size,), np.float64)
        return jax.pure_callback(self._in_numpy, result, arguments, vmap_method="sequential")

    def plan(self) -> list[Any]:
        return [3, callbacks.registered(self._in_numpy)]

    def description(self) -> tuple[list[Node], Any]:
        return [], ["callback", self.size, self.identity]

    def push_forward(
        self, arguments: Sequence[Node], results: Sequence[Node], tangents: Sequence[Node]
    ) -> list[Node]:
        raise Unsupported(self.refusal)

    def pull_back(
        self, arguments: Sequence[Node], results: Sequence[Node], weights: Sequence[Node]
    ) -> list[Node]:
        raise Unsupported(self.refusal)
