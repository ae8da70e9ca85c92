"""MATLAB's functions, on a seeded sample of the answers of Octave 11.3."""

import json
from pathlib import Path

import numpy as np
import pytest
from octave_answers import agree, described, value_of

from jaxre.matlab.functions import FUNCTIONS
from jaxre.matlab.values import from_nodes, is_formula, nodes_of
from jaxre.symbolic import graph

ANSWERS = json.loads((Path(__file__).parents[1] / "reference" / "octave.json").read_text())


@pytest.mark.parametrize("subject", ANSWERS)
def test_octaves_answers(subject):
    for program, theirs in ANSWERS[subject]:
        assert (ours := value_of(program)) is not None, program
        assert agree(described(ours), theirs), program


def test_every_function_is_sampled():
    unsampled = {name for name in FUNCTIONS if not ANSWERS.get(name)}
    assert unsampled == {"optimset", "optimoptions", "logncdf", "lognpdf"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dot([0.6 0.3; 0.4 0.7], [1 2; 3 4])", [[1.8, 3.4]]),
        ("max(0.05:0.05:0.95) == 0.95", [[1]]),
        ("mod(1, 0.1)", [[0]]),
        ("linspace(0, 1, 1)", [[1]]),
        ("size(['ab'; 'cd'; 'ef'])", [[3, 2]]),
        ("std([1 3], 1)", [[1]]),
        ("var([1 3; 2 8], 0, 2)", [[2], [18]]),
        ("chol([4 2; 2 10], 'lower')", [[2, 0], [1, 3]]),
        ("[nnz([0 2 NaN]), xor(1, 0), nthroot(-27, 3)]", [[2, 1, -3]]),
        ("[logncdf(exp(1), 1, 2), lognpdf(1)]", [[0.5, (2 * np.pi) ** -0.5]]),
    ],
)
def test_known_answers(text, expected):
    np.testing.assert_allclose(value_of([f"r = {text}"]), expected, rtol=1e-15)


def test_a_nan_does_not_hide_a_complex_result():
    assert value_of(["r = sqrt([NaN -4])"]) is None


FORMS = ["{}(a)", "{}(a, b)", "{}(a, 1)", "{}(a, 2)", "{}(a, 3)", "{}(a, [], 2)", "{}(a, 'lower')"]


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1), (2, 2), (2, 3)])
def test_formulas_give_what_numbers_give(shape):
    """A steady-state file is followed on symbols, with functions of their own."""
    draws = np.random.default_rng(0).uniform(0.1, 0.3, (2, *shape)) + np.eye(*shape) / 2
    numbers = dict(zip("ab", draws, strict=True))
    symbols = {name: [graph.placeholder() for _ in range(draws[0].size)] for name in numbers}
    formulas = {name: from_nodes(nodes, shape) for name, nodes in symbols.items()}
    values = {x: y for k in numbers for x, y in zip(symbols[k], nodes_of(numbers[k]), strict=True)}
    compared = 0
    for program in ([f"r = {form.format(name)}"] for name in FUNCTIONS for form in FORMS):
        expected, found = value_of(program, numbers), value_of(program, formulas)
        if isinstance(expected, np.ndarray) and isinstance(found, np.ndarray) and is_formula(found):
            filled = from_nodes(graph.substitute(nodes_of(found), values), found.shape)
            assert filled.shape == expected.shape, program
            np.testing.assert_allclose(filled, expected, rtol=1e-12, err_msg=program[0])
            compared += 1
    assert compared > 80
