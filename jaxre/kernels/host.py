"""The host: this process's CPU, which does all work on known values even if JAX has a GPU.

One point is too little work for an accelerator, and only the host has the kernels.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import jax

from jaxre.kernels import owner


def is_accelerator(device: Any) -> bool:
    """Whether a device is anything but a CPU."""
    return bool(device.platform != "cpu")


def default_device() -> Any:
    """The device on which JAX works unless it is told otherwise."""
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else _first_device(chosen)


def host_device() -> Any:
    """The host; or None if JAX uses it by default, or has been started without its CPU."""
    if not is_accelerator(default_device()):
        return None
    try:
        return _first_device("cpu")
    except RuntimeError:
        return None


@functools.cache
def _first_device(platform: str | None) -> Any:
    return jax.local_devices(backend=platform)[0]


def on_host() -> contextlib.AbstractContextManager:
    """A context in which the host is JAX's default device."""
    device = host_device()
    return contextlib.nullcontext() if device is None else jax.default_device(device)


def jit_on_host(static_argnums: int | Sequence[int] = ()) -> Callable[[Callable], Callable]:
    """A decorator like `jax.jit`, for a function that users call at one point.

    A plain call is compiled for the host. A call that is traced, or is given arrays that already
    lie on an accelerator, follows its arguments.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = owner.jit(function, static_argnums)

        @functools.wraps(function)
        def placed(*arguments: Any) -> Any:
            if host_device() is None or any(map(_is_elsewhere, jax.tree.leaves(arguments))):
                return compiled(*arguments)
            with on_host():
                return compiled(*arguments)

        return placed

    return decorate


def _is_elsewhere(leaf: Any) -> bool:
    if isinstance(leaf, jax.core.Tracer):
        return True
    return isinstance(leaf, jax.Array) and any(map(is_accelerator, leaf.devices()))


def host_memory() -> int:
    """This machine's memory in bytes, or the largest size if the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return sys.maxsize
