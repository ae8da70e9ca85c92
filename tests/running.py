"""Small Dynare files, data for them, and a way to run them."""

import json
import warnings

import numpy as np
from typer.testing import CliRunner

from jaxre.cli.main import app

GROWTH = """
var c k a; varexo e u; parameters alpha beta rho;
alpha = 0.3; beta = 0.95; rho = 0.8;
model;
  1/c = beta/c(+1) * (alpha * a(+1) * k^(alpha-1) + 0.9);
  k = a * k(-1)^alpha + 0.9 * k(-1) - c + u;
  log(a) = rho * log(a(-1)) + e;
end;
steady_state_model;
  a = 1; k = (alpha / (1/beta - 0.9))^(1/(1-alpha)); c = k^alpha - 0.1 * k;
end;
shocks; var e; stderr 0.1; var u; stderr 0.2; corr e, u = 0.25; end;
"""

PLANNER = """
var pi x u; varexo e; parameters beta kappa;
beta = 0.99; kappa = 0.2;
model(linear); pi = beta * pi(+1) + kappa * x + u; u = 0.5 * u(-1) + e; end;
shocks; var e = 4; end;
"""

RULE = """
var pi x i u; varexo e d; parameters phi;
phi = 1.5;
model(linear);
  pi = 0.5 * pi(+1) + 0.4 * pi(-1) + 0.2 * x + u;
  x = x(+1) - (i - pi(+1)) + d;
  i = phi * pi;
  u = 0.5 * u(-1) + e;
end;
shocks; var e = 1; var d = 1; end;
optim_weights; pi 1; x 0.25; pi, x 0.1; end;
osr_params phi;
"""

SERIES = """
var y; varexo e; parameters rho mu g;
rho = 0.5; mu = 0; g = 0.01;
model; y = mu + rho * (y(-1) - mu) + e; end;
steady_state_model; y = mu; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; rho, 0.4, -0.99, 0.99; stderr e, 0.8, 0.01, 5; end;
"""


def series(periods=60):
    """A persistent, positive series that is the same on every machine."""
    y = [0.0]
    for t in range(periods):
        y.append(0.6 * y[-1] + np.sin(t**2))
    return np.array(y[1:]) + 3


def write_series(path, values):
    path.write_text("y\n" + "\n".join(map(repr, values.tolist())) + "\n")
    return path


def invoke(*arguments):
    """The result of a command, with its notices. A user's mistake is its `exception`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = CliRunner().invoke(app, list(map(str, arguments)))
    result.notices = "\n".join(str(warning.message) for warning in caught)
    return result


def run(folder, text, *options):
    (folder / "model.mod").write_text(text, "utf-8")
    return invoke("run", folder / "model.mod", *options)


def results(folder, text, *options):
    """The JSON of each command."""
    result = run(folder, text, "--json", *options)
    if result.exception:
        raise result.exception
    return json.loads(result.stdout)["commands"]
