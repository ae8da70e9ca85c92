"""What a user tells the reader, to settle what a file leaves open."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from jaxre.model.model import Model


class Choices(NamedTuple):
    """The arguments of `read_data` that apply to every format. `frequency` is "Y", "Q" or "M"."""

    model: "Model | None" = None
    decimal: str | None = None
    frequency: str | None = None
    dates: str | None = None
    by: tuple[str, ...] = ()
