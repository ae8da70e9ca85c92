"""Independent answers to test against, and models whose every coefficient is a parameter."""

import numpy as np
import scipy.linalg

import jaxre


def entries(**matrices):
    """Parameters by name: the entry [1, 2] of the matrix `a` is `a_1_2`."""
    return {
        "_".join([name, *map(str, index)]): matrix[index]
        for name, matrix in matrices.items()
        for index in np.ndindex(matrix.shape)
    }


def times(p, name, row, terms):
    """One row of a matrix of parameters, times a vector of terms."""
    return sum(p[f"{name}_{row}_{column}"] * term for column, term in enumerate(terms))


def quadratic_model(n):
    """a y(+1) + b y + c y(-1) + d e = 0, with one shock."""

    def equations(v, e, p):
        blocks = {"a": [y(+1) for y in v], "b": list(v), "c": [y(-1) for y in v], "d": list(e)}
        return [sum(times(p, name, i, x) for name, x in blocks.items()) for i in range(n)]

    zero = np.zeros((n, n))
    parameters = entries(a=zero, b=zero, c=zero, d=zero[:, :1])
    variables = [f"y{i}" for i in range(n)]
    return jaxre.Model(equations, variables=variables, shocks="e", parameters=parameters)


def factored(p, f, w, q):
    """The matrices of w (I - f z)(z - p). Its roots are those of p, and the inverses of f's."""
    return {"a": -w @ f, "b": w + w @ f @ p, "c": -w @ p, "d": -w @ q}


def well_conditioned(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.5, 2, n)


def similar(rng, matrix):
    """A random matrix with the same roots and Jordan blocks."""
    basis = well_conditioned(rng, len(matrix))
    return basis @ matrix @ np.linalg.inv(basis)


def state_space_model(states, outputs, shocks, errors=()):
    """s = t s(-1) + r e and y = mean + z s(-1) + d e, with y observed."""
    s, y = [f"s{i}" for i in range(states)], [f"y{i}" for i in range(outputs)]

    def equations(v, e, p):
        past = [v[name](-1) for name in s]
        return [
            *(v[x] == times(p, "t", i, past) + times(p, "r", i, e) for i, x in enumerate(s)),
            *(
                v[x] == p[f"mean_{i}"] + times(p, "z", i, past) + times(p, "d", i, e)
                for i, x in enumerate(y)
            ),
        ]

    parameters = entries(
        t=np.zeros((states, states)),
        r=np.zeros((states, shocks)),
        z=np.zeros((outputs, states)),
        d=np.eye(outputs, shocks),
        mean=np.zeros(outputs),
        h=np.ones(len(errors)),
    )
    return jaxre.Model(
        equations,
        variables=[*y, *s],
        shocks=[f"e{i}" for i in range(shocks)],
        parameters=parameters,
        steady_state=dict.fromkeys(s, 0) | {x: f"mean_{i}" for i, x in enumerate(y)},
        observables=y,
        measurement_errors={name: f"h_{i}" for i, name in enumerate(errors)},
    )


def autocovariances(t, r, z, d, lags):
    """E y(t) y(t - lag)' of `state_space_model`. Analytic, so complex steps pass through."""
    n = len(t)
    states = np.linalg.solve(np.eye(n * n) - np.kron(t, t), (r @ r.T).ravel()).reshape(n, n)
    result, ahead = [z @ states @ z.T + d @ d.T], t @ states @ z.T + r @ d.T
    for _ in range(lags):
        result.append(z @ ahead)
        ahead = t @ ahead
    return np.array(result)


def joint_density(deviations, gammas):
    """The Gaussian log density of all that is not NaN, from one covariance matrix."""
    periods = range(len(deviations))
    covariance = np.block(
        [[gammas[i - j] if i >= j else gammas[j - i].T for j in periods] for i in periods]
    )
    seen = ~np.isnan(deviations.ravel())
    x, covariance = deviations.ravel()[seen], covariance[np.ix_(seen, seen)]
    if not len(x):
        return 0.0
    log_det = np.log(scipy.linalg.det(covariance))
    return -0.5 * (len(x) * np.log(2 * np.pi) + log_det + x @ np.linalg.solve(covariance, x))


def complex_step(f, x):
    """The gradient of an analytic function, to full precision."""
    return np.array([np.imag(f(x + 1e-30j * unit)) / 1e-30 for unit in np.eye(len(x))])


def differences(f, x, step=1e-4):
    """The Jacobian [..., entry of x] by central differences of fourth order."""

    def slope(unit):
        at = [np.asarray(f(x + k * step * unit)) for k in (-2, -1, 1, 2)]
        return (at[0] - 8 * at[1] + 8 * at[2] - at[3]) / (12 * step)

    return np.stack([slope(unit) for unit in np.eye(len(x))], -1)
