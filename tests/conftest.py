import gc
import json
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import jaxre  # noqa: F401  (turns on 64-bit floats before any test makes an array)
from jaxre.cli.compilation import quick_flags

DATA_SETS = Path(__file__).resolve().parents[2] / "shared" / "data"

# Tests spend their time compiling, on programs that run for microseconds. With XLA_FLAGS=
# set and empty, as in one step of CI, programs are optimised as they are for users.
os.environ.setdefault("XLA_FLAGS", quick_flags())

os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
gc.set_threshold(200_000, 50, 100)

# Workers share the cores, and BLAS threads that wait for each other would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Commands keep their compiled programs in the user's cache folder; tests must not.
os.environ["JAX_COMPILATION_CACHE_DIR"] = ""
settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, suppress_health_check=[*HealthCheck]
)
settings.load_profile("quick")


def pytest_configure():
    """Import these only now, since NumPy and JAX read the settings above as they load."""
    import jax
    import shape_checks  # noqa: F401
    from threadpoolctl import threadpool_limits

    # In a run without workers, a plugin has loaded NumPy before the settings above.
    threadpool_limits(int(os.environ["OPENBLAS_NUM_THREADS"]), "blas")
    # An array must never gain an axis or change its type unless the code says so.
    jax.config.update("jax_numpy_rank_promotion", "raise")
    jax.config.update("jax_numpy_dtype_promotion", "strict")


@pytest.fixture(scope="session")
def data_set():
    """The path of a published data set. The test is skipped without it."""

    def find(name):
        if not (DATA_SETS / name).exists():
            pytest.skip(f"needs {name}, which is not distributed with jaxre")
        return DATA_SETS / name

    return find


@pytest.fixture(scope="session")
def figures():
    """The figures in a file of `reference/`, whose README gives their sources."""
    folder = Path(__file__).parent / "reference"
    return lambda paper: json.loads((folder / f"{paper}.json").read_text())


@pytest.fixture
def accelerator(monkeypatch):
    """The CPU, which jaxre now takes for a GPU that is JAX's default device."""
    monkeypatch.setattr("jaxre.kernels.host.is_accelerator", lambda _: True)
    return sys.modules["jax"].devices()[:1]


@pytest.fixture(autouse=True, scope="module")
def forget_programs():
    """Each compiled kernel holds memory maps, and a process may have only so many."""
    yield
    sys.modules["jax"].clear_caches()
