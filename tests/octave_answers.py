"""Small MATLAB programs in jaxre, beside Octave's answers to them.

A program is some assignments, and its result is `r`. `benchmarks/matlab_functions.py` writes the
programs, and records a sample of the answers.
"""

import numpy as np

from jaxre.matlab import assignment
from jaxre.matlab.evaluator import Evaluator
from jaxre.matlab.faults import MISFITS, Refused
from jaxre.matlab.functions import built_in
from jaxre.matlab.values import Characters, Complex, field_of, is_logical, shape_of

# Octave's own erfcinv has no more digits than this.
TOLERANCE = 1e-9


def value_of(program, variables=()):
    """The result of a program, which is a list of statements, or None if jaxre refuses it."""
    variables = dict(variables)

    def reader(text):
        return Evaluator(text, variables.get, built_in)

    try:
        with np.errstate(all="ignore"):
            for statement in program:
                left, right = assignment.sides_of(statement)
                targets = assignment.targets_of(left)
                found = assignment.results_for(reader(right), len(targets))
                for target, value in zip(targets, found, strict=False):
                    name = (part := reader(target)).take()
                    variables[name] = assignment.with_part_replaced(
                        part, variables.get(name), value
                    )
    except (Refused, *MISFITS):
        return None
    return variables["r"]


def described(value):
    """A value as [class, rows, columns, entries down the columns]."""
    if isinstance(value, dict):
        return ["struct", 1, 1, [[name, described(field_of(value, name))] for name in value]]
    if isinstance(value, str | Characters):
        rows = [value] if isinstance(value, str) else value
        return ["char", *shape_of(value), [ord(x) for c in zip(*rows, strict=True) for x in c]]
    if isinstance(value, list):
        return ["cell", *shape_of(value), [*map(described, value)]]
    if isinstance(value, Complex):
        entries = np.append(value.real.ravel(order="F"), value.imag.ravel(order="F"))
        if value.imag.any():
            return ["complex", *shape_of(value), entries.tolist()]
        value = value.real
    kind = "logical" if is_logical(value) else "double"
    return [kind, *value.shape, value.ravel(order="F").astype(float).tolist()]


def agree(ours, theirs, tolerance=TOLERANCE):
    """Whether two described values are the same. Empty texts are, whatever their shape."""
    if theirs[0] == ours[0] == "char" and not (theirs[3] or ours[3]):
        return True
    if ours[:-1] != theirs[:-1] or len(ours[3]) != len(theirs[3]):
        return False
    pairs = list(zip(ours[3], theirs[3], strict=True))
    if ours[0] == "struct":
        return all(a[0] == b[0] and agree(a[1], b[1], tolerance) for a, b in pairs)
    if ours[0] == "cell":
        return all(agree(a, b, tolerance) for a, b in pairs)
    return np.allclose(ours[3], theirs[3], tolerance, tolerance / 1000, equal_nan=True)
