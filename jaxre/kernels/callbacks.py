"""The Python functions that a tape in the library may call, each known there by a number."""

import ctypes
import functools
import itertools
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxre.kernels import library

Function = Callable[[np.ndarray], np.ndarray]

_FUNCTIONS: "weakref.WeakValueDictionary[int, Function]" = weakref.WeakValueDictionary()
_NUMBERS = itertools.count()
_VECTOR = ctypes.POINTER(ctypes.c_double), ctypes.c_int


def registered(function: Function) -> int:
    """A number by which the library can call a function, for as long as the function exists."""
    _entry()
    _FUNCTIONS[number := next(_NUMBERS)] = function
    return number


@functools.cache
def _entry() -> Any:
    """Give the library its one way into Python. The cache keeps that alive."""

    @ctypes.CFUNCTYPE(None, ctypes.c_int, *_VECTOR, *_VECTOR, ctypes.POINTER(ctypes.c_int))
    def entry(number: int, given: Any, count: int, found: Any, size: int, done: Any) -> None:
        # An exception cannot pass through the library, which stops unless `done` is set.
        try:
            result = _FUNCTIONS[number](np.array(given[:count]))
        except KeyboardInterrupt:
            return
        np.ctypeslib.as_array(found, (size,))[:] = result
        done[0] = 1

    library.started().jaxre_set_callback(entry)
    return entry
