"""Calling the kernels: batches, threads and failures. CI also runs this under the sanitizers."""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest
from both_ways import needs_kernels
from packaging.tags import mac_platforms
from typer.testing import CliRunner

import jaxre
from jaxre.cli.main import app
from jaxre.kernels import build, host, library
from jaxre.kernels.kernel import Kernel, Result

pytestmark = needs_kernels

MODEL = jaxre.load("ireland")
DATA = jaxre.ireland_data().to_numpy()
# Unique, indeterminate and not finite.
POINTS = np.append(np.linspace(-1, 4, 199), np.nan)


def likelihood(omega_pi, data=DATA):
    return jaxre.log_likelihood(MODEL, data, {"omega_pi": omega_pi})


def python(code, folder=None, **variables):
    command = [sys.executable, "-W", "always", "-c", code]
    environment = os.environ | variables
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_kernels_are_built():
    assert library.in_use(), library.status()
    assert "C++ kernels (" in CliRunner().invoke(app, ["--version"]).stdout
    off = CliRunner(env={"JAXRE_KERNELS": "0"}).invoke(app, ["--version"]).stdout
    assert "JAX code, since JAXRE_KERNELS=0" in off


def test_no_result_depends_on_the_threads_or_the_way_of_calling():
    singly = np.array([likelihood(x) for x in POINTS])
    assert 50 < np.isfinite(singly).sum() < 190
    batch = jax.jit(jax.vmap(jax.value_and_grad(likelihood)))
    one = jax.jit(jax.value_and_grad(likelihood))
    slopes = np.array([one(x)[1] for x in POINTS])

    def work(turn):
        if turn % 2:
            return np.array([likelihood(x) for x in POINTS]), slopes
        return jax.block_until_ready(batch(POINTS))

    with ThreadPoolExecutor(12) as pool:
        for values, gradients in pool.map(work, range(24)):
            np.testing.assert_array_equal(values, singly)
            np.testing.assert_array_equal(gradients, slopes)


@pytest.mark.parametrize("sizes", [(3, 4), (1, 2), (0, 2), (2, 0)])
def test_batches_within_batches(sizes):
    points, samples = POINTS[-1 - sizes[0] : -1], DATA + 1e-3 * np.arange(sizes[1])[:, None, None]
    nested = jax.vmap(jax.vmap(likelihood, (None, 2)), (0, None))
    expected = np.reshape([[likelihood(x, data) for data in samples] for x in points], sizes)
    np.testing.assert_array_equal(nested(points, np.moveaxis(samples, 0, 2)), expected)


def test_known_values_compile_nothing_and_give_jax_arrays():
    def work(model):
        solution = jaxre.solve(model)
        results = (
            solution.irf(),
            solution.moments(hp_filter=1600),
            solution.variance_decomposition(),
        )
        inferred = [
            f(model, DATA) for f in (jaxre.smooth, jaxre.historical_decomposition, jaxre.forecast)
        ]
        fit = jaxre.estimate(model, DATA, free="rho_v sigma_a")
        assert np.isfinite([*fit.robust_standard_errors.values()]).all()
        read = solution.status, solution.transition, solution.steady_state, results[1].std
        return results, inferred, read, jaxre.linearize(model), jaxre.log_likelihood(model, DATA)

    work(MODEL)
    edited = jaxre.examples.ireland.equations.ireland()
    with jax.no_tracing():
        results = work(edited)
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(results))


def test_a_gradient_compiles_to_one_call():
    text = jax.jit(jax.grad(likelihood)).lower(2.0).as_text()
    assert text.count("custom_call") == 1 and "while" not in text


@pytest.mark.slow
def test_an_exported_program_needs_no_kernels():
    def impact(omega_pi):
        return jaxre.solve(MODEL, {"omega_pi": omega_pi}, throw=False).impact

    exported = jax.export.export(jax.jit(impact))(2.0)
    assert "@" + library.TARGET + "(" not in exported.mlir_module()
    np.testing.assert_allclose(exported.call(2.0), impact(2.0), atol=1e-9)


def test_too_large_a_model_is_an_error():
    long = np.tile(DATA, (3000, 1))
    functions, routines = library.started(), library._lapack()
    functions.jaxre_start(routines, ctypes.c_size_t(2**22))
    try:
        with pytest.raises(jaxre.JaxreError, match="too large for the memory"):
            # Memory that earlier calls have kept is spent first.
            [likelihood(2.0, np.tile(long, (k, 1))) for k in (1, 8)]
        with pytest.raises(Exception, match="too large for the memory"):
            jax.jit(jax.vmap(likelihood, (0, None)))(
                POINTS, np.tile(long, (8, 1))
            ).block_until_ready()
    finally:
        functions.jaxre_start(routines, ctypes.c_size_t(host.host_memory() // 2))
    assert np.isfinite(likelihood(2.0))


@pytest.mark.parametrize(("name", "shape"), [("stein", (3, 3)), ("tape", (2, 2))])
def test_a_call_that_does_not_fit_its_kernel_is_an_error(name, shape):
    kernel = Kernel(name, None, lambda *_: [Result(shape)])
    with pytest.raises(jaxre.JaxreError, match="wrong shape"):
        kernel(*np.zeros((3, 2, 2)))


@pytest.fixture
def copy(tmp_path):
    """A copy of the package, whose libraries a test may damage."""
    shutil.copytree(Path(jaxre.__file__).parent, tmp_path / "jaxre")
    return tmp_path


RULE = """
import jaxre
from jaxre.kernels import library
model = jaxre.Model(lambda v, e, p: [v.x == 0.5 * v.x(-1) + e.e], variables="x", shocks="e")
print([float(jaxre.linearize(model).lag[0, 0]) for _ in range(2)], library.status())
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "words"),
    [("missing", "were not built"), ("broken", "do not load"), ("stale", "earlier version")],
)
def test_without_a_library_the_jax_code_works_and_says_so_once(copy, damage, words):
    for path in (copy / "jaxre/kernels/built").iterdir():
        if damage != "stale":
            path.unlink() if damage == "missing" else path.write_bytes(b"no library")
    if damage == "stale":
        (copy / "jaxre/kernels/cpp/new.h").write_text("// edited")
    done = python(RULE, copy)
    assert done.stdout.startswith("[-0.5, -0.5] JAX code") and words in done.stdout
    assert done.stderr.count("jaxre is using its JAX code") == 1


@pytest.mark.slow
def test_the_portable_library_gives_the_same_numbers(copy):
    for path in (copy / "jaxre/kernels/built").glob("avx2*"):
        path.unlink()
    code = """
import jax, jaxre
from jaxre.kernels import library
model, data = jaxre.load("ireland"), jaxre.ireland_data()
value = lambda x: jaxre.log_likelihood(model, data, {"omega_pi": x})
print(library.loaded().description, *jax.value_and_grad(value)(2.0))
"""
    kind, *numbers = python(code, copy).stdout.split()
    expected = [*map(float, jax.value_and_grad(likelihood)(2.0))]
    assert kind == "portable"
    assert [*map(float, numbers)] == pytest.approx(expected, rel=1e-9)


def test_a_compiler_that_fails_is_passed_over(monkeypatch):
    monkeypatch.setenv("CXX", "false")
    monkeypatch.setenv("PATH", "")
    assert build.system_compiler() is None
    monkeypatch.setattr(build, "packaged_compiler", lambda _: None)
    with pytest.raises(build.BuildError, match=r"no C\+\+ compiler"):
        build.build()


LONG_WORK = """
import signal, jax, jaxre, numpy as np
signal.signal(signal.SIGINT, signal.default_int_handler)
model, data = jaxre.load("ireland"), np.tile(jaxre.ireland_data().to_numpy(), (1000, 1))
one = lambda x: jaxre.log_likelihood(model, data, dict(omega_pi=x))
points = jax.device_put(np.full(100_000, 2.0)).block_until_ready()
compiled = jax.jit(lambda x: {}).lower(points).compile()
print("ready", flush=True)
print(compiled(points).block_until_ready())
"""


# XLA gives Python control during the second of these, but not during the first.
@pytest.mark.slow
@pytest.mark.parametrize("work", ["jax.vmap(one)(x)", "jax.vmap(one)(x + 1).sum()"])
def test_ctrl_c_ends_work_that_would_take_many_minutes(work):
    pipes = dict.fromkeys(["stdout", "stderr"], subprocess.PIPE)
    command = [sys.executable, "-c", LONG_WORK.format(work)]
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            # On a busy machine the first may come before the batch has begun.
            for _ in range(10):
                time.sleep(0.5 if process.poll() is None else 0)
                process.send_signal(signal.SIGINT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(timeout=5)
            assert process.poll() is not None and "KeyboardInterrupt" in process.stderr.read()
        finally:
            process.kill()


@pytest.mark.parametrize(("processor", "tag"), [("aarch64", "arm64"), ("x86_64", "x86_64")])
def test_a_wheel_for_macos_has_a_tag_that_pip_accepts(processor, tag):
    accepted = set(mac_platforms((14, 4), tag))
    assert build.Machine(processor, "macos").wheel_platform in accepted
