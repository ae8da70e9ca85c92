"""The tutorials print what they show, draw their pictures, and quote real errors."""

import re

import numpy as np
import pandas as pd
import pytest
from pages import ROOT, TUTORIALS, follow, pictures

import jaxre

NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?!\w)")


def agree(shown, printed, is_random):
    """Whether two lines have the same words and numbers, but for rounding or sampling error."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    for ours, theirs in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        decimals, size = len(ours.partition(".")[2]), abs(float(ours))
        if not is_random:
            allowed = 1.01 * 10.0**-decimals if decimals else 0
        elif decimals:
            # About five standard errors of a 5% quantile of 4,000 draws.
            allowed = 0.002 + 0.12 * min(size, 4)
        else:
            continue  # Counts, such as that of divergences, vary by far more.
        if abs(float(ours) - float(theirs)) > allowed:
            return False
    return True


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains disagree", "ignore:.*transitions diverged")
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_prints_what_it_shows(page, tmp_path, monkeypatch):
    """A block of text shows the output of the block before it, with "..." for what is left out."""
    monkeypatch.chdir(tmp_path)
    output, is_random, compared = "", False, 0
    for block, printed in follow(page):
        if block.language == "text" and not block.file:
            rest = iter(output.splitlines())
            for line in filter("...".__ne__, block.text.splitlines()):
                assert any(agree(line, other, is_random) for other in rest), f"{line}\n{output}"
                compared += 1
        else:
            assert not output, "The page does not show this output."
            is_random = bool(re.search(r"jaxre.(sample|across_draws|forecast)", block.text))
        output = printed
    assert compared > 10
    assert pictures(page) and all((tmp_path / name).exists() for name in pictures(page))


def test_lines_that_differ_are_told_apart():
    assert agree("x  0.124 of 3", "x 0.125 of 3", is_random=False)
    assert not agree("x 0.124", "x 0.127", is_random=False)
    assert not agree("x 0.124", "y 0.124", is_random=True)
    assert not agree("x 0.124", "x 0.2", is_random=True)


def model_of(equations, variables="y", **options):
    return jaxre.Model(
        equations, variables=variables, shocks="u", parameters={"kappa": 0.5}, **options
    )


def two_series(**options):
    return model_of(lambda v, e, p: [v.y == p.kappa * v.y(-1) + e.u, v.z == v.y], "y z", **options)


SLIPS = {
    "Unknown parameter 'kapa'. Did you mean 'kappa'?": lambda: model_of(
        lambda v, e, p: [v.y == p.kapa]
    ),
    "Unknown variable 'cost'. That is a shock, so write e.cost.": lambda: jaxre.Model(
        lambda v, e, p: [v.y == v.cost], variables="y", shocks="cost"
    ),
    "The model has 3 equations for 4 variables": lambda: model_of(
        lambda v, e, p: [v.a == e.u, v.b == v.a, v.c == v.d], "a b c d"
    ),
    "In Python a power is written `**`, not `^`": lambda: model_of(
        lambda v, e, p: [v.y == p.kappa ^ 2]
    ),
    "The data have no column for the observable": lambda: jaxre.log_likelihood(
        two_series(observables="y"), pd.DataFrame({"a": [1.0, 2.0], "b": [0.0, 1.0]})
    ),
    "stochastically singular": lambda: jaxre.log_likelihood(
        two_series(observables="y z"), np.ones((5, 2))
    ),
    "There is no prior for": lambda: jaxre.posterior_mode(two_series(observables="y"), np.ones(5)),
}


@pytest.mark.parametrize("quoted", SLIPS)
def test_a_quoted_error_is_the_one_that_jaxre_gives(quoted):
    assert quoted in (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    with pytest.raises(jaxre.JaxreError, match=re.escape(quoted)):
        SLIPS[quoted]()
