"""README and manual: examples give the numbers that they claim, and links lead somewhere."""

import ast
import pickle
import re

import jax
import pytest
from pages import ROOT, TUTORIALS, blocks, pictures

# The tutorials have a test of their own.
PAGES = [ROOT / "README.md", *sorted({*(ROOT / "docs").glob("*.md")} - {*TUTORIALS})]

NUMBER = r"-?\d+(?:\.\d*)?"
# A comment that starts with numbers, as in `print(x)  # 1.5, 2: why`, claims that they are printed.
CLAIM = re.compile(rf"  # ({NUMBER}(?:, {NUMBER})*)(?::|$)")


def statements(page):
    """Each statement of the page's Python blocks, with the numbers that its comment claims."""
    lines, found = page.read_text("utf-8").split("\n"), []
    for block in blocks(page):
        for node in block.statements() if block.language == "python" else ():
            claim = CLAIM.search(lines[node.end_lineno - 1])
            code = compile(ast.Module([node], []), str(page), "exec")
            found.append((code, claim[1].split(", ") if claim else []))
    return found


# Short chains draw these warnings by chance, and other processors draw other chains.
@pytest.mark.filterwarnings("ignore:The chains disagree", "ignore:.*transitions diverged")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[] if page.stem == "README" else pytest.mark.slow)
        for page in filter(statements, PAGES)
    ],
)
def test_the_examples_run_in_order(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, output = {"__name__": "__main__"}, ""
    # NumPyro's own samplers mix whole numbers with floats.
    promotion = "standard" if "MCMC(" in page.read_text("utf-8") else "strict"
    for code, claimed in statements(page):
        with jax.numpy_dtype_promotion(promotion):
            exec(code, names)
        output += (printed := capsys.readouterr().out)
        if claimed:
            for number, text in zip(re.findall(NUMBER, printed), claimed, strict=True):
                assert round(float(number), len(text.partition(".")[2])) == float(text)
    for value in names.values():
        if type(value).__module__.startswith("jaxre."):
            assert type(pickle.loads(pickle.dumps(value))) is type(value)
    # Every page leaves something to look at: a result that it printed, or a file.
    assert output or any(tmp_path.iterdir())
    assert all((tmp_path / name).exists() for name in pictures(page))


def test_the_claims_are_found():
    assert ["-8.03"] in [claimed for _, claimed in statements(ROOT / "README.md")]


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_outside_the_manual(name):
    """MkDocs checks those inside it."""
    targets = re.findall(r"\]\((?!https:)([^)#]+)", (ROOT / name).read_text("utf-8"))
    assert targets and not [target for target in targets if not (ROOT / target).exists()]
