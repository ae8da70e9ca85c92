"""Try each of MATLAB's functions and operators that jaxre offers, beside Octave.

    python benchmarks/matlab_functions.py [--seed N] [--only NAME ...] [--record]

Arguments are drawn from a list of awkward values. jaxre may refuse a program, but any value that
it gives must be Octave's. This needs Octave with Dynare, which supplies a few of the functions.
--record keeps a sample of the answers for tests/matlab/test_against_octave.py.
"""

import argparse
import itertools
import json
import random
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from jaxre.matlab.functions import FUNCTIONS

TESTS = Path(__file__).parents[1] / "tests"
sys.path.insert(0, str(TESTS))

from octave_answers import TOLERANCE, agree, described, value_of  # noqa: E402

SMALL = ["0", "1", "2", "3", "-1", "[]"]
NUMBERS = [
    *SMALL,
    *("0.1", "-2.5", "0.49999999999999994", "1e10", "123456.789", "1e-7", "NaN", "Inf", "-Inf"),
    *("true", "false", "zeros(1, 0)", "zeros(0, 3)", "zeros(2, 0)", "[2 3]", "[3 1 2]", "[2; 1]"),
    *("[0.5; -1.5; 2]", "[NaN -4]", "[1 NaN 0]", "[NaN; NaN]", "[1 Inf -Inf]", "[2 2 1 0]"),
    *("[true false true]", "[true false; true true]", "[4 1; 1 3]", "[0.6 0.3; 0.4 0.7]"),
    *("[1 2; 2 4]", "[1 -2 3; 0 5 -6]", "[1 2; 7 4; 5 9]", "[1 NaN; 3 2]", "[0 -1; 1 0]"),
]
TEXTS = [
    *("''", "'a'", "'ab'", "' Ab '", "'aba'", "'1.5'", "'1e3'", "['ab'; 'cd']", "char('a', 'abc')"),
    *("{}", "{'ab'}", "{'ab', 'a'}", "{'a '; 'Ab'; ''}", "{1, 'a'}", "{[1 2], 3; [4 5], 6}"),
    *("struct('a', 1, 'ab', 'x')", "struct()"),
]
VALUES = NUMBERS + TEXTS
WORDS = [f"'{word}'" for word in ("all", "omitnan", "ascend", "descend", "first", "last", "lower")]
WORDS += [f"'{word}'" for word in ("upper", "fro", "inf", "exact", "vector", "matrix")]
FORMATS = [
    *("'%d'", "'%d,'", "'%s'", "'%5s|%-4d|'", "'%g'", "'%.2f %e'", "'%c%c'", "'a%%\\n'", "'%i %u'"),
    *("'%05.1f'", "'%+d'", "'%.3s'", "'%10.4g'", "'%s=%d;'", "'%E %G'", "'\\t\\a\\\\'", "'%.3d'"),
]
HANDLES = ["@isempty", "@numel", "@(x) x", "@(x) 2*x", "@(x) x > 1", "@(x, y) x + y", "@upper"]
HANDLES += ["@(varargin) numel(varargin)", "@(x, varargin) size(varargin)", "@(x, y) x"]
SUBSCRIPTS = [
    *(":", "1", "2", "4", "end", "end + 1", "[]", "[2 1]", "[1; 1]", "[1 2; 2 1]", "1:0", "true"),
    *("false", "[true false]", "[false; true]", "[false false]", "logical([0 1; 1 0])", "a > 9"),
    *("a > 1", "[true false false false false]"),
]
OPERATORS = ["+", "-", "*", "/", "\\", "^", ".*", "./", ".^", "<", "<=", ">", ">=", "==", "~="]
OPERATORS += ["&", "|", "&&", "||"]
DECIMALS = ["0", "0.05", "0.1", "0.3", "0.7", "0.95", "1", "-0.1", "-1", "2.99999999999", "5", "-3"]

# The options of a solver are not used. Octave has no optimoptions, and these two are in a package.
NOT_COMPARED = ("optimset", "optimoptions", "logncdf", "lognpdf")
# Rounding decides some results of these exactly, and so they must agree to the last digit.
EXACT = ("range", "mod", "rem", "round", "linspace")
# MATLAB takes `a = []; a(2) = {7}`, and several empty vectors beside a number. Octave does not.
ONLY_MATLAB = re.compile(r"no conversion for assignment|cat +dimension mismatch")
TRIED, KEPT, RECORDED = 700, 150, 14


def drawn(chance, *pools):
    """Tuples with one value from each pool: all of them, if they are few."""
    count = 1
    for pool in pools:
        count *= len(pool)
    if count <= TRIED:
        return list(itertools.product(*pools))
    return list(dict.fromkeys(tuple(map(chance.choice, pools)) for _ in range(TRIED)))


def calls(name, chance):
    """Groups of programs that call a function, with each number of arguments and of results."""
    options = SMALL * 2 + WORDS
    shapes = [
        (),
        (VALUES,),
        (NUMBERS, NUMBERS),
        (VALUES, TEXTS),
        (TEXTS, VALUES),
        (VALUES, options),
    ]
    shapes += [(NUMBERS,) * 3, (TEXTS,) * 3, (NUMBERS, SMALL, options), (VALUES, VALUES, options)]
    shapes += [(NUMBERS, SMALL, SMALL, options)]
    if name in ("sprintf", "num2str"):
        shapes += [(FORMATS,), (FORMATS, VALUES), (FORMATS, VALUES, VALUES), (NUMBERS, FORMATS)]
    if name in ("cellfun", "arrayfun"):
        shapes += [(HANDLES, VALUES), (HANDLES, VALUES, VALUES)]
        shapes += [(HANDLES, VALUES, ["'UniformOutput'"], ["0", "true"])]
    if name == "getfield":
        shapes += [(["struct('a', 1, 'ab', [1 2])"], ["'a'", "'ab'", "'b'"])]
    if name in ("cell2struct", "varlist_indices"):
        cells = ["{'a'}", "{'ab', 'a'}", "{'a'; 'ab'}", "{1, 'a'}", "{[1 2]; 3}", "'a'"]
        shapes += [(cells, cells), (cells, cells, SMALL)]
    if name in ("mod", "rem", "linspace"):
        shapes += [(DECIMALS, DECIMALS), (DECIMALS, DECIMALS, [*SMALL, "7"])]
    for pools in shapes:
        texts = [f"{name}({', '.join(given)})" for given in drawn(chance, *pools)]
        yield [[f"r = {text}"] for text in texts]
        if name in ("max", "min", "sort", "size", "find", "eig", "deal"):
            yield [
                [f"[a, b] = {text}", "r = {a, abs(b)}" if name != "eig" else "r = {abs(a), b}"]
                for text in texts
            ]


def syntax(chance):
    """By subject, groups of programs that use operators, subscripts and brackets."""

    def group(template, *pools):
        return [template.format(*given).split(";; ") for given in drawn(chance, *pools)]

    found = {op: [group(f"r = ({{}}) {op} ({{}})", VALUES, VALUES)] for op in OPERATORS}
    found["unary"] = [group(f"a = {{}};; r = {x}", VALUES) for x in ("-a", "+a", "~a", "a'", "a.'")]
    found["range"] = [group("r = {}:{}", NUMBERS, NUMBERS), group("r = {}:{}:{}", *[DECIMALS] * 3)]
    joins = "[{}, {}]", "[{}; {}]", "{{{}, {}}}", "{{{}; {}}}"
    found["brackets"] = [group(f"r = {x}", VALUES, VALUES) for x in joins]
    found["brackets"] += [group(f"r = {x}", TEXTS, TEXTS) for x in joins]
    new = ["7", "true", "[7 8]", "[7; 8]", "[true true]", "[7 8; 9 6]", "'z'", "{7}", "zeros(1, 0)"]
    for places in ("{}", "{}, {}"):
        pools = [SUBSCRIPTS] * places.count("{")
        found.setdefault("reading", []).extend(
            group(f"a = {{}};; r = {x}", VALUES, *pools)
            for x in (f"a({places})", f"{{{{a{{{{{places}}}}}}}}}")
        )
        found.setdefault("removing", []).append(
            group(f"a = {{}};; a({places}) = [];; r = a", VALUES, *pools)
        )
        found.setdefault("setting", []).extend(
            [
                group(f"a = {{}};; a({places}) = {{}};; r = a", VALUES, *pools, new),
                group(f"a = {{}};; a({places}) = {{}};; r = a", ["[]", "{}", "''"], *pools, new),
                group(f"a = {{}};; a{{{{{places}}}}} = {{}};; r = a", VALUES, *pools, new),
                group(f"r({places}) = {{}}", *pools, new),
                group(f"r({places}) = {{}};; r({places}) = {{}}", *pools, new[:2], *pools, new[:2]),
            ]
        )
    return found


def in_octave(programs):
    """Octave's answer to each program."""
    with tempfile.TemporaryDirectory() as folder:
        lines = ("; ".join(program) + ";" for program in programs)
        Path(folder, "programs.txt").write_text("\n".join(lines))
        script = (
            "addpath(fileparts(canonicalize_file_name(which('dynare'))));"
            "evalc('dynare_config'); warning('off', 'all');"
            "cellfun(@answer, strsplit(fileread('programs.txt'), char(10)));"
        )
        own = Path(__file__).parent / "comparing"
        printed = subprocess.run(
            ["octave", "--no-gui", "--quiet", "--path", str(own), "--eval", script],
            cwd=folder,
            capture_output=True,
            text=True,
            errors="replace",
        )
    answers = [json.loads(x[1:]) for x in printed.stdout.splitlines() if x.startswith("@[")]
    if len(answers) < len(programs):  # A few odd formats crash Octave.
        if not answers and "error:" in printed.stderr:
            sys.exit(printed.stderr)
        rest = programs[len(answers) + 1 :]
        answers += [["error", "Octave crashed"], *(in_octave(rest) if rest else [])]
    return answers


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--record", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)
    chance, accepted = random.Random(options.seed), []
    subjects = {name: calls(name, chance) for name in FUNCTIONS if name not in NOT_COMPARED}
    for subject, groups in (subjects | syntax(chance)).items():
        for group in groups if subject in (options.only or [subject]) else ():
            if len(group) > 100 and all(value_of(x) is None for x in chance.sample(group, 100)):
                continue
            found = [(x, value) for x in group if (value := value_of(x)) is not None]
            chosen = chance.sample(found, min(len(found), KEPT))
            accepted += [(subject, program, described(value)) for program, value in chosen]

    right, wrong = {}, {}
    for (subject, program, ours), theirs in zip(
        accepted, in_octave([x[1] for x in accepted]), strict=True
    ):
        if agree(ours, theirs, 0.0 if subject in EXACT else TOLERANCE):
            right.setdefault(subject, []).append([program, theirs])
        elif not (theirs[0] == "error" and ONLY_MATLAB.search(theirs[1])):
            wrong.setdefault(subject, []).append((program, ours, theirs))
    for subject, cases in wrong.items():
        print(f"{subject}: {len(cases)} differ")
        valid = [case for case in cases if case[2][0] != "error"]
        for program, ours, theirs in valid[:: len(valid) // 5 + 1] or cases[:: len(cases) // 2 + 1]:
            print(f"    {'; '.join(program)}  ->  {str(ours)[:70]}  but  {str(theirs)[:70]}")
    print(f"{len(accepted)} programs have a value, and {sum(map(len, wrong.values()))} differ.")
    if options.record:
        sample = {}
        for subject, cases in right.items():
            short = [case for case in cases if len(str(case)) < 400]
            count = RECORDED * (1 if subject in FUNCTIONS or subject in OPERATORS else 6)
            sample[subject] = chance.sample(short, min(len(short), count))
        rows = (
            f"{json.dumps(k)}:{json.dumps(x, separators=(',', ':'))}" for k, x in sample.items()
        )
        (TESTS / "reference" / "octave.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
