"""Run random Dynare files with both Dynare and jaxre, and shrink each file on which they differ.

    python benchmarks/random_files.py --files 300 --seed 0

It needs Octave with Dynare on its path. Each seed gives one file, so `--seed N --files 1` repeats
a finding. The exit status is 1 if some difference has neither a notice nor a known cause.
"""

import argparse
import contextlib
import io
import json
import os
import random
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from comparing.dynare import Dynare
from comparing.files import data_files, random_file
from comparing.path_scenarios import random_scenario
from comparing.results import differs, pairs, run_jaxre

from jaxre.cli.compilation import quick_flags

# After a search, all numbers depend on where it stopped. Dynare prints a likelihood to 4 decimals.
EXACT, AFTER_A_SEARCH, PRINTED = 1e-6, 2e-3, 1e-4

#: The notices with which jaxre says that it does not follow Dynare.
ANNOUNCED = re.compile(r"Dynare would|in Dynare, \w+ leaves")

#: Where Dynare is the one that is wrong: a quantity, a pattern in the file, and the cause.
#: `docs/from-dynare.md` lists these, and `tests/dynare/test_run_cases.py` tests jaxre in each.
KNOWN = (
    ("^(un)?conditional objective", "hp_filter|bandpass|periods=150", "it takes other moments"),
    (
        "^conditional objective",
        "(?=.*(histval|order=2))(?=.*periods 1;)",
        "it transposes a cross term",
    ),
    ("^forecast.HPD", "observation_trends", "it leaves the trend out of the bands"),
    ("^means", r"t = t\(-1\).*overwrite", "it gives no moments under a unit root with no shock"),
)


class Verdict(NamedTuple):
    kind: str
    #: The quantity that differs, or the error.
    what: str = ""
    detail: str = ""


def judge(dynare, head, statements):
    body = "\n".join(map(str, statements))
    theirs, their_error = dynare.run(head, body)
    (path := dynare.folder / "ours.mod").write_text(f"{head}\n{body}\n")
    with contextlib.redirect_stderr(io.StringIO()), np.errstate(all="ignore"):
        ours, our_error = run_jaxre(path)
        tolerance = EXACT
        for number, (result, record) in enumerate(zip(ours, theirs, strict=False), 1):
            if record["command"] == "osr" or _searched(result):
                tolerance = AFTER_A_SEARCH
            for quantity, mine, other in pairs(result, record):
                detail = f"command {number}: {_where_they_differ(mine, other)}"
                if quantity == "objective" and _searched(result):
                    if abs(mine - other) > PRINTED:
                        return _searches_apart(dynare, head, statements, mine > other, detail)
                elif differs(mine, other, tolerance, PRINTED * (quantity == "objective")):
                    return _difference(quantity, path.read_text(), result["notices"], detail)
    if our_error and len(theirs) > len(ours):
        return Verdict("only jaxre stops", re.sub(r"\S+\.mod, line [\w, ]+: ", "", our_error))
    if their_error and len(ours) > len(theirs):
        return Verdict("agree until Dynare stops", their_error)
    return (
        Verdict("agree until both stop", our_error[-150:], their_error)
        if our_error
        else Verdict("agree")
    )


def _where_they_differ(ours, theirs):
    ours, theirs = (np.ravel(np.array(x, float)) for x in (ours, theirs))
    if ours.shape != theirs.shape or not ours.size:
        return f"{ours.size} numbers but {theirs.size}"
    place = np.nan_to_num(np.abs(ours - theirs), nan=np.inf).argmax()
    return f"{ours[place]:.9g} but {theirs[place]:.9g} at place {place} of {ours.size}"


def _searches_apart(dynare, head, statements, higher, detail):
    """Two searches may end at different points. The function must still agree at their start."""
    unmoved = [
        x._replace(options=tuple(k.replace("mode_compute=4", "mode_compute=0") for k in x.options))
        for x in statements
    ]
    if not (at_start := judge(dynare, head, unmoved)).kind.startswith("agree"):
        return at_start
    return Verdict(
        f"agree at the start, and {'jaxre' if higher else 'Dynare'} ends higher", "", detail
    )


def _searched(result):
    return "converged" in result or "log_marginal_laplace" in result


def _difference(quantity, text, notices, detail):
    if any(map(ANNOUNCED.search, notices)):
        return Verdict("differ, with a notice", quantity, detail)
    for quantities, pattern, cause in KNOWN:
        if re.search(quantities, quantity) and re.search(pattern, text, re.DOTALL):
            return Verdict("differ, and Dynare is wrong", cause, detail)
    return Verdict("DIFFER", quantity, detail)


def smaller(statements):
    """The lists that lack one statement, one option or one list of variables."""
    for k, statement in enumerate(statements):
        before, after = statements[:k], statements[k + 1 :]
        yield before + after
        for option in statement.options:
            if not option.startswith(
                ("order", "datafile", "mh_", "mode_", "instr", "planner_", "periods")
            ):
                rest = tuple(x for x in statement.options if x != option)
                yield [*before, statement._replace(options=rest), *after]
        if statement.variables and statement.name != "estimation":
            yield [*before, statement._replace(variables=()), *after]


def shrunk(dynare, head, statements, verdict):
    """A file with the same verdict, from which no single part can be taken."""
    failed = set()
    while True:
        for candidate in smaller(statements):
            if (key := frozenset(statements) ^ frozenset(candidate)) in failed:
                continue
            if (found := judge(dynare, head, candidate))[:2] == verdict[:2]:
                statements, verdict = candidate, found
                break
            failed.add(key)
        else:
            return statements, verdict


def _with_its_last_path(dynare, head, body):
    """The file with the first periods of its last foreseen path, if it ends with one."""
    if "endo_simul" not in (last := dynare.run(head, body)[0][-1]):
        return []
    levels = [[float(f"{x:.10g}") for x in row[:8]] for row in np.atleast_2d(last["endo_simul"])]
    return [{"file": f"{head}\n{body}\n", "endo_simul": levels}]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--files", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="the seed of the first file")
    parser.add_argument("--only", choices=["paths", "stochastic"], help="one kind of file")
    parser.add_argument("--no-shrinking", action="store_true")
    parser.add_argument("--record", type=Path, help="save Dynare's paths here, for the tests")
    os.environ.setdefault("XLA_FLAGS", quick_flags())  # Each program runs only a few times.
    options, counts, recorded = parser.parse_args(), Counter(), []
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Dynare(folder)) as dynare:
        for name, text in data_files().items():
            Path(folder, name).write_text(text)
        for seed in range(options.seed, options.seed + options.files):
            is_a_path = options.only == "paths" or (not options.only and seed % 5 < 2)
            make = random_scenario if is_a_path else random_file
            head, statements = make(random.Random(seed))
            verdict = judge(dynare, head, statements)
            counts[verdict.kind] += 1
            if options.record and verdict.kind == "agree":
                recorded += _with_its_last_path(dynare, head, "\n".join(map(str, statements)))
            if verdict.kind == "DIFFER" and not options.no_shrinking:
                statements, verdict = shrunk(dynare, head, statements, verdict)
            print(f"{seed}: {verdict.kind}. {verdict.what[:200]} {verdict.detail}", flush=True)
            if verdict.kind == "DIFFER":
                print(*(f"    {line}" for line in (*head.splitlines(), *statements)), sep="\n")
    if options.record:
        options.record.write_text("[\n" + ",\n".join(map(json.dumps, recorded)) + "\n]\n")
    print(*(f"{count:5} {kind}" for kind, count in counts.most_common()), sep="\n")
    return int("DIFFER" in counts)


if __name__ == "__main__":
    sys.exit(main())
