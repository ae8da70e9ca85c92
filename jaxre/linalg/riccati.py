"""Riccati equations by structure-preserving doubling."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxre.linalg import factors
from jaxre.linalg.batches import any_in_batch
from jaxre.linalg.dense import norm
from jaxre.linalg.products import product

# The iteration stops when the larger of the norms of e and f leaves this range.
_VANISHED = 1e-9
_DIVERGED = 1e40


def solve_riccati(
    e: Float[Array, "n n"],
    f: Float[Array, "m m"],
    g: Float[Array, "n m"],
    h: Float[Array, "m n"],
    doublings: int | Array = 34,
) -> tuple[Float[Array, "m n"], Bool[Array, ""]]:
    """Solve x = h + f x (I - g x)^-1 e for the stabilising x. Not differentiable.

    The equation belongs to the two-point system s(t) = e s(t-1) + g y(t+1),
    y(t) = h s(t-1) + f y(t+1). Each step doubles the time between the two points, with one solve
    of the size of y. The flag says that e and f have both vanished, which proves that the system
    has n roots inside the unit circle and m outside it.
    """
    n, m = len(e), len(f)

    def step(carry: tuple) -> tuple:
        count, e, f, g, h, _ = carry
        # Products with a common factor are made as one.
        hg, he = jnp.split(product(h, jnp.hstack([g, e])), [m], axis=1)
        k = factors.solve(jnp.eye(m) - hg, jnp.hstack([f, he]))
        fk, gk = jnp.split(product(jnp.vstack([f, g]), k), [m])
        e, added = jnp.split(product(e, jnp.hstack([e + gk[:, m:], gk[:, :m]])), [n], axis=1)
        f = fk[:, :m]
        return count + 1, e, f, g + added, h + fk[:, m:], jnp.maximum(norm(e), norm(f))

    def unfinished(carry: tuple) -> Array:
        return any_in_batch(
            (carry[0] < doublings) & (carry[-1] > _VANISHED) & (carry[-1] < _DIVERGED)
        )

    *_, x, size = lax.while_loop(unfinished, step, (0, e, f, g, h, jnp.array(1.0)))
    return x, size <= _VANISHED
