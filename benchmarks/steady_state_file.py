"""The likelihood of a model with a `_steadystate.m`, against the same model with a closed form.

    python benchmarks/steady_state_file.py

The file finds capital and consumption with `fsolve`, and recalibrates the weight of leisure.
"""

import tempfile
from pathlib import Path

import jax
import numpy as np
from timing import interleaved

import jaxre

PERIODS = 200
MODEL = """
var c k n y a g; varexo e u; parameters alpha beta delta psi hours rho;
alpha = 0.33; beta = 0.99; delta = 0.025; hours = 0.3; rho = 0.9;
model;
  1/c = beta/c(+1)*(alpha*y(+1)/k + 1 - delta);
  y = exp(a)*k(-1)^alpha*n^(1-alpha);
  c + k + g = y + (1 - delta)*k(-1);
  psi*c/(1-n) = (1-alpha)*y/n;
  a = rho*a(-1) + e;
  g = 0.8*g(-1) + u;
end;
shocks; var e; stderr 0.01; var u; stderr 0.01; end;
varobs y c;
"""
REST = "n = hours; a = 0; g = 0; y = k^alpha*n^(1-alpha); psi = (1-alpha)*y/n*(1-n)/c;"
CLOSED_FORM = f"""steady_state_model;
  k = hours*(alpha/(1/beta - 1 + delta))^(1/(1-alpha)); c = k^alpha*hours^(1-alpha) - delta*k;
  {REST}
end;
"""
FUNCTION = f"""function [ys, params, check] = searched_steadystate(ys, exo, M_, options_)
for i = 1:M_.param_nbr, eval([M_.param_names{{i}} ' = M_.params(i);']); end
gaps = @(x) [beta*(alpha*(x(1)/hours)^(alpha-1) + 1 - delta) - 1;
             x(1)^alpha*hours^(1-alpha) - delta*x(1) - x(2)];
[x, ~, flag] = fsolve(gaps, [5; 1], optimset('Display', 'off'));
check = flag < 1; k = x(1); c = x(2);
{REST}
for i = 1:M_.param_nbr, params(i) = eval(M_.param_names{{i}}); end
for i = 1:M_.orig_endo_nbr, ys(i) = eval(M_.endo_names{{i}}); end
"""
POINT = {"alpha": 0.35, "beta": 0.985, "hours": 0.28, "rho": 0.85}


def ways_to_call(model, data):
    def value(params):
        return jaxre.log_likelihood(model, data, params, throw=False)

    compiled, both = jax.jit(value), jax.jit(jax.value_and_grad(value))
    batched, points = jax.jit(jax.vmap(value)), {k: np.full(1000, x) for k, x in POINT.items()}
    return {
        "a plain call": lambda: value(POINT),
        "under jit": lambda: compiled(POINT),
        "with its gradient": lambda: both(POINT),
        "a batch of 1,000": lambda: batched(points),
    }


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "closed.mod").write_text(MODEL + CLOSED_FORM)
        (folder / "searched.mod").write_text(MODEL)
        (folder / "searched_steadystate.m").write_text(FUNCTION)
        models = [jaxre.load(folder / f"{stem}.mod") for stem in ("closed", "searched")]
    data = np.asarray(jaxre.solve(models[0]).simulate(PERIODS, key=0, observed=True))
    closed, searched = (ways_to_call(model, data) for model in models)
    for way in closed:
        results = (jax.tree.leaves(calls[way]()) for calls in (closed, searched))
        np.testing.assert_allclose(*results, rtol=1e-8)
        times = interleaved({"closed": closed[way], "searched": searched[way]})
        ratio = times["searched"] / times["closed"]
        print(f"{way}: {1e6 * times['searched']:,.0f} µs, {ratio:.2f} times the closed form's")


if __name__ == "__main__":
    main()
