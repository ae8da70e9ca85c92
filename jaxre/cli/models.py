"""The MODEL argument of a command."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxre.errors import ModelError

if TYPE_CHECKING:
    from jaxre.model.model import Model

ModelName = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A built-in name, or a Python file (FILE.py[:NAME])."),
]


def named_model(text: str) -> "Model":
    """A Python file is run only here, where the user has named it as a program."""
    from jaxre.io.python_file import load_python
    from jaxre.models.registry import load

    if not (match := re.fullmatch(r"(.+\.py)(?::(\w+))?", text)):
        return load(text)
    if not Path(match[1]).is_file():
        raise ModelError(f"There is no file {match[1]}.")
    return load_python(Path(match[1]), match[2])
