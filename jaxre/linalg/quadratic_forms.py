"""Stacks of symmetric matrices, [form, row, column], with no Kronecker product ever formed."""

from jaxtyping import Array, Float

from jaxre.linalg.products import product


def mixed(weights: Float[Array, "new form"], forms: Float[Array, "form n n"]) -> Array:
    """The weighted sums of the forms, [new, n, n]."""
    count, n, _ = forms.shape
    return product(weights, forms.reshape(count, n * n)).reshape(len(weights), n, n)


def substituted(forms: Float[Array, "form n n"], h: Float[Array, "n m"]) -> Array:
    """h' x h for each form x: the same forms in the new argument z, where the old one is h z."""
    (count, n, _), m = forms.shape, h.shape[1]
    half = product(forms.reshape(count * n, n), h).reshape(count, n, m)
    return product(half.mT.reshape(count * m, n), h).reshape(count, m, m)


def traces(first: Float[Array, "i n n"], second: Float[Array, "j n n"]) -> Float[Array, "i j"]:
    """The trace of the product of each form in one stack with each in the other."""
    size = first.shape[1] ** 2
    return product(first.reshape(len(first), size), second.reshape(len(second), size).T)
