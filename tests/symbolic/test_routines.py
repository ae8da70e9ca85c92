"""Roots, linear systems and callbacks as steps of a graph, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxre
from jaxre.symbolic import graph
from jaxre.symbolic.callback import Callback
from jaxre.symbolic.graph import apply, constant
from jaxre.symbolic.linear_solve import solved
from jaxre.symbolic.program import Program
from jaxre.symbolic.root import ImplicitEquations

A, B, X, Y = (graph.placeholder() for _ in range(4))


def root_of(*residuals):
    unknowns = [X, Y][: 1 + (Y in graph.ordered(residuals))]
    return ImplicitEquations(residuals, unknowns)


def outputs():
    cube = apply("sub", apply("pow", X, 3), apply("mul", A, B))
    sums = [apply("sub", apply("add", X, Y), apply("exp", A)), apply("sub", X, apply("mul", B, Y))]
    # The root in X of sqrt(X) = A, where that root is itself found by a search.
    (inner,) = ImplicitEquations([apply("sub", apply("mul", Y, Y), X)], [Y]).from_guesses(
        [[constant(1)]]
    )
    return [
        *root_of(cube).from_guesses([[constant(np.nan)], [constant(1)]]),
        *root_of(cube).between([constant(9), constant(-9)]),
        *root_of(*sums).from_guesses([[A, B]]),
        root_of(*sums, apply("add", *sums)).from_guesses([[A, B]])[1],
        *ImplicitEquations([apply("sub", inner, A)], [X]).from_guesses([[constant(1)]]),
        *solved([[A, constant(1)], [B, apply("neg", A)]], [B, constant(2)]),
    ]


def closed_form(point):
    a, b = point
    y, det = jnp.exp(a) / (1 + b), a * a + b
    root = jnp.cbrt(a * b)
    return jnp.stack([root, root, b * y, y, y, a * a, (a * b + 2) / det, (b * b - 2 * a) / det])


PROGRAM = Program([[A, B]], [outputs()])
POINTS = np.array([[0.6, 0.8], [1.7, 2.5]])


@pytest.mark.parametrize(
    "transform",
    [lambda f: f, jax.jacfwd, jax.jacrev, jax.hessian],
    ids=["value", "forward", "reverse", "hessian"],
)
def test_derivatives_are_implicit(transform):
    ours = jax.jit(jax.vmap(transform(lambda point: PROGRAM(point)[0])))(POINTS)
    assert_allclose(ours, jax.vmap(transform(closed_form))(POINTS), rtol=1e-10, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["numpy", "jax"])
def test_the_code_without_kernels_agrees(way, monkeypatch):
    points = np.vstack([POINTS, [[-1, 999]]] * 4).T
    in_kernels = PROGRAM.tape.in_numpy(points)
    assert np.isnan(in_kernels[[1, 5], 2]).all() and np.isfinite(in_kernels[0]).all()
    monkeypatch.setenv("JAXRE_KERNELS", "0")
    tape = Program([[A, B]], [outputs()]).tape
    found = tape.in_numpy(points[:, :3]) if way == "numpy" else jax.jit(tape.looped)(points[:, :3])
    assert_allclose(found, in_kernels[:, :3], rtol=1e-10)


@pytest.mark.parametrize(
    "residual",
    [
        apply("add", apply("mul", X, X), A),
        apply("div", A, X),
        apply("add", apply("sign", X), apply("mul", A, 0.1)),
    ],
    ids=["no root", "a pole", "a jump"],
)
def test_a_point_that_is_no_root_is_nan(residual):
    equations = ImplicitEquations([residual], [X])
    found = [
        *equations.from_guesses([[constant(1)]]),
        *equations.between([constant(-1), constant(2)]),
    ]
    assert np.isnan(Program([[A]], [found]).in_numpy(np.ones(1))[0]).all()


def test_a_callback_gives_values_and_refuses_derivatives():
    routine = Callback(lambda x: [x.prod(), np.floor(x[0])], 2, "test", "There is no derivative.")
    program = Program([[A, B]], [[apply("exp", x) for x in graph.call(routine, [A, B])]])
    expected = np.exp([[0.48, 0], [4.25, 1]])
    assert_allclose(jax.jit(jax.vmap(program))(POINTS)[0], expected)
    assert_allclose(jax.jit(program.tape.unrolled)(POINTS.T).T, expected)
    for derivative in (jax.jacfwd, jax.jacrev):
        with pytest.raises(jaxre.ModelError, match="There is no derivative"):
            derivative(lambda point: program(point)[0])(POINTS[0])


@pytest.mark.parametrize("power", [0.1, 0.5])
def test_a_steep_slope_does_not_make_a_root(power):
    equations = root_of(apply("add", apply("pow", X, power), A))
    assert not equations.hold(np.array([1e-40]), np.array([1.0]))
    assert equations.hold(np.array([1e-40]), np.array([-(1e-40**power)]))
