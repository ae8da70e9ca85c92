"""The targets: each with what was measured, what it must reach, and what it aims for."""

from itertools import pairwise

from suite.tasks import BATCHES

#: Times as fast as one value of the baseline: the label, model, task, lanes, must and aim.
SPEEDS = (
    ("value, under `jit`", "smets-wouters", "under jit", 1, 20, 40),
    ("value and all 36 derivatives", "smets-wouters", "gradient", 1, 11, 20),
    ("value, by a plain call with a dict", "smets-wouters", "likelihood", 1, 12, 25),
    ("the same at a non-invertible point", "smets-wouters", "non-invertible", 1, 10, 20),
    ("the same with measurement errors", "smets-wouters", "measurement errors", 1, 10, 20),
    ("the same with a tenth of the data missing", "smets-wouters", "missing", 1, 5, 10),
    ("each element of a `vmap` of 1,000", "smets-wouters", "batch of 1000", 1000, 35, 70),
    ("each of 1,000 points of a `sweep`", "smets-wouters", "sweep", 1000, None, None),
    ("Ireland: value, under `jit`", "ireland", "under jit", 1, 12, 25),
    ("Ireland: value and all 21 derivatives", "ireland", "gradient", 1, 9, 15),
    ("Ireland: value, by a plain call", "ireland", "likelihood", 1, None, None),
)


def record(results, model, task, contestant="jaxre"):
    tasks = results["models"].get(model, {}).get("tasks", {})
    return tasks.get(task, {}).get(contestant, {"note": "not run"})


def speeds(results, name="jaxre"):
    """Rows of a label, a ratio or else a note, the least that it must be, and the aim."""
    for label, model, task, lanes, must, aim in SPEEDS:
        found = record(results, model, task, name)
        yield label, found.get("note") or lanes / found["baselines"], must, aim
    ours, theirs = (record(results, "400", "likelihood", who) for who in (name, "dynare"))
    ratio = ours.get("note") or theirs.get("note") or theirs["baselines"] / ours["baselines"]
    yield "400 variables, against Dynare's likelihood", ratio, 3, 6
    for model, found in results["map"].items():
        found = found if name == "jaxre" else found.get(name, {"note": "not run"})
        ratio = found.get("note") or found["loop"] / found["seconds"]
        yield f"a point of a determinacy map: {model}", ratio, 25, 100


def growth(results):
    """Rows of a label, a ratio of two times or else a note, and the most that it may be."""

    def ratio(*tasks):
        first, second = (record(results, "smets-wouters", task) for task in tasks)
        return first.get("note") or second.get("note") or first["seconds"] / second["seconds"]

    yield (
        "1,000 lanes, one unsolvable, against none",
        ratio("unsolvable lane", "batch of 1000"),
        1.2,
    )
    yield "2,000 periods against 200", ratio("2000 periods", "200 periods"), 11
    for small, large in pairwise(BATCHES):
        label = f"{large:,} lanes against {small:,}"
        yield label, ratio(f"batch of {large}", f"batch of {small}"), 11
