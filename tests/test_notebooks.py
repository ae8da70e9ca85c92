"""The notebooks run in an empty folder, and print the numbers that their text quotes."""

import ast
import json
import re
from pathlib import Path

import matplotlib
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
            assert figure.axes[-1].get_xlabel()
            pyplot.close(figure)


def test_they_are_stored_without_outputs():
    assert len(NOTEBOOKS) == 8
    for path in NOTEBOOKS:
        assert all(not x["outputs"] and x["execution_count"] is None for x in cells(path, "code"))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_bears_out_its_text(path, tmp_path, monkeypatch, capsys):
    """Each number in bold is one that the notebook prints, rounded and perhaps without its sign."""
    matplotlib.use("agg")
    pyplot.close("all")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    monkeypatch.chdir(tmp_path)
    run(path, {"__name__": "__main__"})
    printed = [float(x) for x in re.findall(r"\d+\.?\d*", capsys.readouterr().out)]
    text = "".join(line for cell in cells(path, "markdown") for line in cell["source"])
    quoted = re.findall(r"\*\*(\d+\.?(\d*))%?\*\*", text)
    assert quoted and not any(tmp_path.iterdir())
    for number, decimals in quoted:
        assert number in {f"{x:.{len(decimals)}f}" for x in printed}
