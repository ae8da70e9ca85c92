"""`Record`: the base of every result that holds arrays and passes through `jit` and `vmap`."""

import equinox as eqx


class Record(eqx.Module):
    """A frozen dataclass that is a pytree."""

    def __reduce__(self) -> tuple:
        # Equinox never frees an object that pickle makes with the class's own `__new__`.
        return _blank, (type(self),), vars(self)


def _blank(kind: type) -> Record:
    return object.__new__(kind)
