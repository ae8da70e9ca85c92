"""The models of the benchmark, each with the parameters that derivatives are taken in."""

import jaxre
from jaxre.model.model import from_definition
from jaxre.symbolic import graph

OBSERVED_ECONOMIES = 10


def ring(variables):
    """Growth economies of five equations, each with a shock and a spillover from its neighbour."""
    count = variables // 5

    def economy(v, e, p, j):
        c, k, y, i, a = (v[f"{name}{j}"] for name in "ckyia")
        neighbour = v[f"y{(j - 1) % count}"]
        persistence = p.rho * (1 - 0.4 * j / count)
        return [
            c**-p.sigma == p.beta * c(+1) ** -p.sigma * (p.alpha * y(+1) / k + 1 - p.delta),
            y == a * k(-1) ** p.alpha * (neighbour / y) ** p.spillover,
            k == (1 - p.delta) * k(-1) + i,
            y == c + i,
            jaxre.log(a) == persistence * jaxre.log(a(-1)) + 0.01 * e[f"e{j}"],
        ]

    def steady_state(p):
        k = (p.alpha / (1 / p.beta - 1 + p.delta)) ** (1 / (1 - p.alpha))
        y, i = k**p.alpha, p.delta * k
        levels = {"c": y - i, "k": k, "y": y, "i": i, "a": 1}
        return {f"{name}{j}": level for j in range(count) for name, level in levels.items()}

    observed = range(0, count, max(count // OBSERVED_ECONOMIES, 1))
    return jaxre.Model(
        lambda v, e, p: [equation for j in range(count) for equation in economy(v, e, p, j)],
        variables=[f"{name}{j}" for j in range(count) for name in "ckyia"],
        shocks=[f"e{j}" for j in range(count)],
        parameters={
            "alpha": 0.33,
            "beta": 0.99,
            "delta": 0.025,
            "sigma": 1.5,
            "rho": 0.9,
            "spillover": 0.3,
        },
        steady_state=steady_state,
        logs=True,
        observables=[f"y{j}" for j in observed],
        name=f"{variables} variables",
    )


def build(source):
    """The model of a built-in name, a .mod file or a number of variables."""
    return ring(int(source)) if source.isdigit() else jaxre.load(source)


def with_errors(model, sizes):
    """The model with a measurement error of a given standard deviation on each observable."""
    errors = dict(zip(model.observables, map(graph.constant, sizes), strict=True))
    return from_definition(model.definition.changed(errors=errors))
