"""Stacks of symmetric matrices, [form, row, column], with no Kronecker product ever formed."""

import numpy as np
from jaxtyping import Array, Float

from jaxre.linalg.arrays import with_numpy_version
from jaxre.linalg.products import product

# Known forms are taken in pieces of about this many numbers, which stay in the processor's cache.
_PIECE = 200_000


def mixed(weights: Float[Array, "new form"], forms: Float[Array, "form n n"]) -> Array:
    """The weighted sums of the forms, [new, n, n]."""
    count, n, _ = forms.shape
    return product(weights, forms.reshape(count, n * n)).reshape(len(weights), n, n)


def _substituted_in_pieces(forms: np.ndarray, h: np.ndarray) -> np.ndarray:
    found = np.empty((len(forms), h.shape[1], h.shape[1]))
    size = 1 + _PIECE // (1 + len(h) ** 2)
    for first in range(0, len(forms), size):
        np.matmul(h.T, forms[first : first + size] @ h, out=found[first : first + size])
    return found


@with_numpy_version(_substituted_in_pieces)
def substituted(forms: Float[Array, "form n n"], h: Float[Array, "n m"]) -> Array:
    """h' x h for each form x: the same forms in the new argument z, where the old one is h z."""
    (count, n, _), m = forms.shape, h.shape[1]
    half = product(forms.reshape(count * n, n), h).reshape(count, n, m)
    return product(half.mT.reshape(count * m, n), h).reshape(count, m, m)


def traces(first: Float[Array, "i n n"], second: Float[Array, "j n n"]) -> Float[Array, "i j"]:
    """The trace of the product of each form in one stack with each in the other."""
    size = first.shape[1] ** 2
    return product(first.reshape(len(first), size), second.reshape(len(second), size).T)
