"""Only a result that is traced or batched prints as such."""

import jax
import numpy as np
import pytest
from autoregression import DATA, MODEL

import jaxre
from jaxre.display import tables

RESULTS = {
    "solution": lambda p: jaxre.solve(MODEL, p),
    "second order": lambda p: jaxre.solve(MODEL, p, order=2),
    "moments": lambda p: jaxre.solve(MODEL, p).moments(),
    "spectrum": lambda p: jaxre.solve(MODEL, p).spectrum(),
    "one horizon": lambda p: jaxre.solve(MODEL, p).variance_decomposition(),
    "two horizons": lambda p: jaxre.solve(MODEL, p).variance_decomposition([1, 2]),
    "forecast": lambda p: jaxre.forecast(MODEL, DATA, p),
    "history": lambda p: jaxre.historical_decomposition(MODEL, DATA, p),
}


@pytest.mark.parametrize("name", RESULTS)
def test_traced_and_batched_results_say_so_and_a_failure_is_not_hidden(name, monkeypatch):
    texts = []

    def result(rho):
        texts.append(repr(found := RESULTS[name]({"rho": rho})))
        return found

    texts.append(repr(batch := jax.vmap(result)(np.array([0.3, 0.4]))))
    assert texts == [f"{type(batch).__name__}(traced or batched)"] * 2
    single = jax.tree.map(lambda x: x[0], batch)
    assert "traced" not in repr(single)

    def fail(*_):
        raise ValueError("a real failure")

    monkeypatch.setattr(tables.Readable, "_printed", fail)
    monkeypatch.setattr(type(single), "_printed", fail)
    with pytest.raises(ValueError, match="a real failure"):
        repr(single)
