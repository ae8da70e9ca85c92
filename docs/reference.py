"""A MkDocs hook that fills the API reference from the source, without importing it."""

import json
from pathlib import Path
from typing import Any

import griffe

_READABLE = "jaxre.display.tables.Readable"
_SECTIONS = {
    "Models and data": ("model", "symbolic", "examples", "data"),
    "Solutions": ("solution", "determinacy", "status"),
    "Likelihood and maximum likelihood": ("filtering", "estimation"),
    "Bayesian estimation": ("bayes",),
    "After a fit": ("forecasting",),
    "Paths and policy": ("paths", "policy"),
    "Dynare files": ("dynare",),
    "Devices and processes": ("parallel",),
    "Tables and figures": ("display",),
    "Textbook forms": ("forms",),
    "Errors": ("errors",),
}


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Put each public name in the section of its folder."""
    if "<!-- reference -->" not in markdown:
        return markdown
    package: Any = griffe.load("jaxre", search_paths=[Path(__file__).parents[1]])
    section_of = {folder: title for title, folders in _SECTIONS.items() for folder in folders}
    entries: dict[str, list[str]] = {title: [] for title in _SECTIONS}
    exported = _exported(package)
    for source, name in exported.items():
        made = name.endswith((".Condition", ".Model", ".Parameter", ".Prior", ".StateSpace"))
        entry = _entry(name, show_root_full_path=True, merge_init_into_class=made)
        entries[section_of[source.split(".")[1]]].append(entry)
    # Every result has these methods, so they are described once.
    entries["Tables and figures"].append(_entry(_READABLE, filters=["!^_"]))
    text = "\n".join(f"## {title}\n\n" + "\n".join(found) for title, found in entries.items())
    return markdown.replace("<!-- reference -->", text)


def _entry(path: str, **options: Any) -> str:
    return f"::: {path}\n    options: {json.dumps(options)}\n"


def _exported(package: Any) -> dict[str, str]:
    """The public name of each thing, by the place that defines it."""
    return {
        member.target_path: member.path
        for module in (package, package["forms"])
        for member in module.members.values()
        if member.is_alias and member.target_path.startswith("jaxre.") and not member.is_module
    }
