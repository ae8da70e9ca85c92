import re
from pathlib import Path

import jaxre

ROOT = Path(__file__).resolve().parents[1]

# A folder imports only from the rows above its own.
LAYERS = [
    {"errors", "status"},
    {"linalg", "search"},
    {"model"},
    {"solvers"},
    {"display"},
    {"analysis"},
    {"filtering", "policy", "forms"},
    {"estimation"},
    {"bayes", "io"},
    {"models"},
    {"replications", "running"},
    {"cli"},
]


def test_imports_point_one_way():
    row = {name: number for number, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "jaxre").glob("*/**/*.py"):
        own = path.relative_to(ROOT).parts[1]
        for other in set(re.findall(r"^\s*from jaxre\.(\w+)", path.read_text(), re.M)) - {own}:
            assert row[other] < row[own], f"{path} imports {other}"


def test_every_public_name_exists_and_says_what_it_is():
    assert all(getattr(jaxre, name).__doc__ for name in jaxre.__all__)


def test_the_readme_example(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    exec(code, {})
    assert "one stable solution" in capsys.readouterr().out


def test_the_manual_links_to_pages_that_exist():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([\w/-]+\.md)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
