"""What can be checked without an accelerator: programs lower for one, and stay on it."""

import re

import jax
import numpy as np
import pytest

import jaxre
from jaxre.kernels import library


def equations(v, e, p):
    """A growth model, whose steady state has to be searched for."""
    return [
        1 / v.c == p.beta / v.c(+1) * (p.alpha * jaxre.exp(v.a(+1)) * v.k ** (p.alpha - 1) + 0.9),
        v.c + v.k == jaxre.exp(v.a) * v.k(-1) ** p.alpha + 0.9 * v.k(-1),
        v.a == 0.9 * v.a(-1) + e.u,
    ]


def growth():
    return jaxre.Model(
        equations,
        variables="c k a",
        shocks="u",
        observables="c",
        parameters={"alpha": 0.3, "beta": 0.96},
        initial_guess={"c": 1.0, "k": 3.0},
    )


def everything(model, method):
    def likelihood(alpha, data):
        return jaxre.log_likelihood(model, data, {"alpha": alpha}, method=method)

    def rule(alpha):
        solution = jaxre.solve(model, {"alpha": alpha}, method, throw=False)
        return solution.transition.sum(), solution.status

    def program(alpha, data):
        gradients = jax.grad(likelihood)(alpha, data), jax.grad(rule, has_aux=True)(alpha)
        return rule(alpha), likelihood(alpha, data), gradients

    return program


def assert_stays_on_the_device(program, *arguments):
    traced = jax.jit(program).trace(*arguments)
    for platform in ("cuda", "tpu"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        calls = set(re.findall(r"custom_call @(\w+)", text))
        assert calls, "the pattern finds no call at all"
        assert not [name for name in calls if re.search("jaxre|lapack|callback|magma|hybrid", name)]
        assert not re.search(r"stablehlo\.(send|recv|outfeed)|xla_cpu", text)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["doubling", "auto"])
def test_lowering_from_a_cpu(method):
    assert_stays_on_the_device(everything(growth(), method), 0.3, np.ones((12, 1)))


@pytest.mark.slow
def test_an_accelerators_own_batches(monkeypatch):
    """With an accelerator as the default device, `vmap` vectorises every operation."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert not library.in_use()
    model, alphas = growth(), np.array([0.3, np.nan, 0.35])
    data = 1 + 0.1 * np.random.default_rng(0).normal(size=(12, 1))
    one = jax.value_and_grad(lambda x: jaxre.log_likelihood(model, data, {"alpha": x}))
    batch = jax.jit(jax.vmap(one))
    assert_stays_on_the_device(batch, alphas)
    values, gradients = batch(alphas)

    monkeypatch.undo()
    again = growth()
    at = [
        [jaxre.log_likelihood(again, data, {"alpha": x + h}) for h in (-1e-6, 0, 1e-6)]
        for x in alphas[::2]
    ]
    below, value, above = np.transpose(at)
    np.testing.assert_allclose(values[::2], value, rtol=1e-11)
    np.testing.assert_allclose(gradients[::2], (above - below) / 2e-6, rtol=1e-6)
    assert (values[1], gradients[1]) == (-np.inf, 0)


@pytest.mark.slow
def test_a_foreseen_path_and_its_gradient():
    model = growth()

    def consumption(alpha):
        return jaxre.perfect_foresight(model, {"alpha": alpha}, shocks="u", periods=20)["c"][0]

    assert_stays_on_the_device(jax.value_and_grad(consumption), 0.3)
