"""Nonlinear models whose solutions or welfare are known."""

import jaxre
from jaxre import exp, log


def growth_equations(v, e, p):
    return {
        "euler": 1 / v.c == p.beta * p.alpha * exp(v.a(+1)) * v.k ** (p.alpha - 1) / v.c(+1),
        "resources": v.c + v.k == exp(v.a) * v.k(-1) ** p.alpha,
        "technology": v.a == p.rho * v.a(-1) + e.u,
    }


def growth(**options):
    """Log utility and full depreciation, so that k = alpha beta exp(a) k(-1)^alpha exactly."""
    return jaxre.Model(
        growth_equations,
        variables="c k a",
        shocks={"u": "sigma"},
        parameters={"alpha": 0.36, "beta": 0.96, "rho": 0.8, "sigma": 0.02},
        initial_guess={"c": 0.4, "k": 0.2},
        **options,
    )


def _calvo(v, e, p):
    return {
        "euler": 1 / v.c == p.beta * v.r / (v.c(+1) * v.pi(+1)),
        "production": v.c * v.s == exp(v.a) * v.n,
        "costs": v.x1 == (1 - p.subsidy) * v.n**p.phi * v.c / exp(v.a)
        + p.beta * p.theta * v.pi(+1) ** p.eps * v.x1(+1),
        "revenue": v.x2 == 1 + p.beta * p.theta * v.pi(+1) ** (p.eps - 1) * v.x2(+1),
        "reset": v.q == p.eps / (p.eps - 1) * v.x1 / v.x2,
        "prices": p.theta * v.pi ** (p.eps - 1) + (1 - p.theta) * v.q ** (1 - p.eps) == 1,
        "dispersion": v.s == (1 - p.theta) * v.q**-p.eps + p.theta * v.pi**p.eps * v.s(-1),
        "technology": v.a == p.rho * v.a(-1) + e.u,
        "rule": v.r == v.pi**p.phi_pi * v.c**p.phi_y / p.beta,
    }  # fmt: skip


#: Calvo prices with log utility (Galí, 2015, chapter 3). The subsidy makes the steady state
#: efficient.
CALVO = jaxre.Model(
    _calvo,
    variables="c n r pi q s x1 x2 a",
    shocks={"u": 0.01},
    parameters={
        "beta": 0.99,
        "theta": 0.75,
        "eps": 6.0,
        "phi": 1.0,
        "rho": 0.9,
        "subsidy": 1 / 6,
        "phi_pi": 1.5,
        "phi_y": 0.0,
    },
    # With a weak rule there is a second steady state nearby, so the guess follows the parameters.
    initial_guess=lambda p: {
        **dict.fromkeys(["c", "n", "r", "pi", "q", "s"], 1.0),
        "x1": (1 - p.subsidy) / (1 - p.beta * p.theta),
        "x2": 1 / (1 - p.beta * p.theta),
    },
    instruments="r",
    rule="rule",
    discount="beta",
)


def calvo_utility(v, p):
    return log(v.c) - v.n ** (1 + p.phi) / (1 + p.phi)


def _textbook(v, e, p):
    slope = (1 - p.theta) * (1 - p.beta * p.theta) / p.theta
    return {
        "demand": v.x == v.x(+1) - (v.r - v.pi(+1) - (v.a(+1) - v.a)),
        "phillips": v.pi == p.beta * v.pi(+1) + slope * (1 + p.phi) * v.x,
        "technology": v.a == p.rho * v.a(-1) + e.u,
        "rule": v.r == p.phi_pi * v.pi + p.phi_y * (v.x + v.a),
    }


def _textbook_loss(v, p):
    slope = (1 - p.theta) * (1 - p.beta * p.theta) / p.theta
    return ((1 + p.phi) * v.x**2 + p.eps / slope * v.pi**2) / 2


#: The same economy in the output gap, with the quadratic loss that approximates its welfare.
TEXTBOOK = jaxre.Model(
    _textbook,
    variables="x pi r a",
    shocks={"u": 0.01},
    parameters=CALVO.parameters,
    instruments="r",
    rule="rule",
    loss=_textbook_loss,
    discount="beta",
)
