"""The notebooks print the numbers that their text quotes, both as stored and when run anew."""

import ast
import json
import re
import shutil
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from matplotlib import pyplot

NOTEBOOKS = sorted((Path(__file__).resolve().parents[1] / "notebooks").glob("*.ipynb"))


def cells(path, kind):
    found = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in found if cell["cell_type"] == kind]


def run(path, names):
    """As a kernel does, but in this process: a cell's last value is shown."""
    for number, cell in enumerate(cells(path, "code"), 1):
        tree, place = ast.parse("".join(cell["source"])), f"{path.name}, cell {number}"
        last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
        exec(compile(tree, place, "exec"), names)
        value = last and eval(compile(ast.Expression(last.value), place, "eval"), names)
        if value is not None:
            print(value)
        if hasattr(value, "to_latex"):
            assert "<table" in value._repr_html_()
        for figure in map(pyplot.figure, pyplot.get_fignums()):
            figure.draw_without_rendering()
            assert any(axes.get_xlabel() for axes in figure.axes)
            pyplot.close(figure)


def text_of(path):
    return "\n".join("".join(cell["source"]) for cell in cells(path, "markdown"))


def assert_borne_out(path, output):
    """Each number in bold is one that the notebook prints, rounded and perhaps without its sign."""
    printed = [float(x) for x in re.findall(r"\d+\.?\d*", output)]
    quoted = re.findall(r"\*\*(\d+\.?(\d*))%?\*\*", text_of(path))
    assert quoted
    for number, decimals in quoted:
        assert number in {f"{x:.{len(decimals)}f}" for x in printed}


each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def test_the_manual_lists_each_by_its_question():
    index = (NOTEBOOKS[0].parents[1] / "docs" / "index.md").read_text("utf-8")
    assert len(NOTEBOOKS) == 8
    for path in NOTEBOOKS:
        question = text_of(path).partition("\n")[0].removeprefix("# ")
        assert question.endswith("?") and f"| {path.name[0]} | {question} |" in index


@each_notebook
def test_the_stored_outputs_are_small_and_from_one_clean_run(path):
    code = cells(path, "code")
    outputs = [output for cell in code for output in cell["outputs"]]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert not [x for x in outputs if x["output_type"] == "error" or x.get("name") == "stderr"]
    assert any("image/png" in x.get("data", ()) for x in outputs)
    assert path.stat().st_size < 300_000
    shown = ("".join(x["text"] if "text" in x else x["data"]["text/plain"]) for x in outputs)
    assert_borne_out(path, "\n".join(shown))


@each_notebook
def test_links_lead_to_pages_and_headings(path):
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text_of(path))
    assert links
    for page, anchor in links:
        headings = re.findall(r"(?m)^#+ (.*)", (path.parent / page).read_text("utf-8"))
        anchors = [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]
        assert anchor in ["", *anchors]


@pytest.mark.slow
@each_notebook
def test_a_notebook_bears_out_its_text(path, tmp_path, monkeypatch, capsys, data_set):
    downloads = re.findall(r"beside this notebook as `(.*?)`", text_of(path))
    for name in downloads:
        shutil.copy(data_set(name), tmp_path)
    matplotlib.use("agg")
    pyplot.close("all")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    monkeypatch.chdir(tmp_path)
    with pd.option_context("display.max_columns", None):
        run(path, {"__name__": "__main__"})
    assert_borne_out(path, capsys.readouterr().out)
    assert [file.name for file in tmp_path.iterdir()] == downloads
