"""The public interface, one name a line. Run this file to record it in `public_api.txt`."""

import ast
import inspect
import pkgutil
import re
import textwrap
from pathlib import Path

import typer

import jaxre
from jaxre.cli.main import app
from jaxre.display.tables import Readable

RECORD = Path(__file__).with_suffix(".txt")
# Users make these themselves. Other classes only come back from functions.
CONSTRUCTED = ("Condition", "Model", "Parameter", "Prior", "StateSpace")


def interface():
    """Each public name, with its parameters in brackets, its value, or nothing."""
    found = {}
    for module in (jaxre, jaxre.forms):
        for name in module.__all__:
            thing = getattr(module, name)
            called = inspect.isfunction(thing) or name in CONSTRUCTED
            found[f"{module.__name__}.{name}"] = _parameters(thing) if called else ""
    for kind in {
        *result_classes(),
        *map(jaxre.__getattr__, (*CONSTRUCTED, "LinearSystem", "LikelihoodResult")),
    }:
        found |= {f"{kind.__name__}.{name}": text for name, text in _members(kind).items()}
    found |= {f"Status.{status.name}": f" = {status.value}" for status in jaxre.Status}
    return dict(sorted((found | _options(typer.main.get_command(app), "jaxre")).items()))


def recorded():
    lines = RECORD.read_text().splitlines()
    return dict(re.fullmatch(r"(.+?)(\(.*| = .*|)", line).groups() for line in lines)


def result_classes():
    """Every class of results that print as a table, except those that only serve as bases."""
    for module in pkgutil.walk_packages(jaxre.__path__, "jaxre."):
        if not module.name.endswith("__main__"):
            __import__(module.name)
    found, waiting = set(), [Readable]
    while waiting:
        kind = waiting.pop()
        waiting += kind.__subclasses__()
        own = kind.__module__.startswith("jaxre.") and not kind.__name__.startswith("_")
        if own and (kind.__name__ in jaxre.__all__ or not kind.__subclasses__()):
            found.add(kind)
    return found


def accepts(new, old):
    """Whether every call that fitted the parameters `old` means the same under `new`."""
    if not (old.startswith("(") and new.startswith("(")):
        return new == old
    (was_ordered, was), (ordered, now) = _parsed(old), _parsed(new)
    kept = all(name in now and default in (None, now[name]) for name, default in was.items())
    optional = all(now[name] is not None for name in now.keys() - was.keys())
    return kept and optional and ordered[: len(was_ordered)] == was_ordered


def _parsed(text):
    """The names that may be given by position, and each name's default as text."""
    given = ast.parse(f"def f{text}: pass").body[0].args
    ordered = [argument.arg for argument in given.posonlyargs + given.args]
    names = ordered + [argument.arg for argument in given.kwonlyargs]
    defaults = [None] * (len(ordered) - len(given.defaults)) + given.defaults + given.kw_defaults
    texts = {name: x and ast.unparse(x) for name, x in zip(names, defaults, strict=True)}
    return ordered, texts | {"*": given.vararg and "any", "**": given.kwarg and "any"}


def _parameters(function):
    given = inspect.signature(function).parameters.values()
    bare = [x.replace(annotation=x.empty) for x in given if x.name != "self"]
    return str(inspect.Signature(bare))


def _members(kind):
    found = {}
    for base in reversed(kind.__mro__):
        if not base.__module__.startswith("jaxre."):
            continue
        found |= dict.fromkeys(inspect.get_annotations(base), "")
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if stored and ast.unparse(node.value) == "self":
                found[node.attr] = ""
        for name in vars(base):
            if not name.startswith("_"):
                member = getattr(kind, name, None)
                method = inspect.isfunction(member) or inspect.ismethod(member)
                found[name] = _parameters(member) if method else ""
    return {name: text for name, text in found.items() if not name.startswith("_")}


def _options(command, path):
    flags = [flag for x in command.params for flag in x.opts if flag.startswith("-")]
    found = dict.fromkeys([path, *(f"{path} {flag}" for flag in flags)], "")
    for name, inner in getattr(command, "commands", {}).items():
        found |= _options(inner, f"{path} {name}")
    return found


if __name__ == "__main__":
    RECORD.write_text("".join(f"{name}{text}\n" for name, text in interface().items()))
