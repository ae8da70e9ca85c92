"""The JAX code beside the kernels, in one process."""

import contextlib
import os
from unittest import mock

import jax
import numpy as np
import pytest

from jaxre.kernels import library

needs_kernels = pytest.mark.skipif(library.turned_off(), reason="JAXRE_KERNELS=0 is set")


@contextlib.contextmanager
def without_kernels():
    with mock.patch.dict(os.environ, JAXRE_KERNELS="0"):
        yield


@contextlib.contextmanager
def compilations():
    """Lists the names of the programs that are compiled within."""
    found = []

    def listen(event, *_, **details):
        if event.endswith("backend_compile_duration"):
            found.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield found
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def compiled_both_ways(function, *example):
    """The function compiled with the kernels, and with none of them, which is on any GPU."""
    if "ASAN_OPTIONS" in os.environ:
        # The sanitizers watch the C++ code alone, and the ordinary run compares it with JAX's.
        return [jax.jit(function).lower(*example).compile()] * 2
    programs = []
    for setting in (jax.default_device(jax.devices("cpu")[0]), without_kernels()):
        # A trace that was made under one setting must not serve the other.
        jax.clear_caches()
        with setting:
            programs.append(jax.jit(function).lower(*example))
    jax.clear_caches()
    assert [library.TARGET in program.as_text() for program in programs] == [True, False]
    return [program.compile() for program in programs]


def assert_alike(found, expected, tolerance=1e-9):
    """Each array is within a share of its largest entry, and is not finite in the same places."""
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
        size = np.abs(theirs[np.isfinite(theirs)]).max(initial=1e-3)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * size, strict=True)
