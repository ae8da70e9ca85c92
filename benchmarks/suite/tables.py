"""The results as Markdown tables."""

from suite.cases import TITLES
from suite.comparison import KINDS, contestants, cost
from suite.processes import LABELS
from suite.ratios import growth, record, speeds
from suite.tasks import BATCHES, SHARED


def figure(x):
    """Three digits, or a note as it is."""
    return x if isinstance(x, str) else f"{x:,.0f}" if x >= 99.95 else f"{x:#.3g}"


def duration(seconds):
    unit, size = next(
        x for x in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= x[1] or x[1] < 1e-3
    )
    return f"{figure(seconds / size)} {unit}"


def brief(note):
    return note.split(":")[0].split(" by ")[0].split(" of ")[0]


def table(title, text, header, rows):
    rows = [[str(cell).replace("|", "/") for cell in row] for row in rows]
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    return (
        "\n".join([f"## {title}\n" if title else "", text, "", *lines, ""]).lstrip() if rows else ""
    )


def ratio_tables(results):
    names = ["jaxre", "release"] if "release" in contestants(results) else ["jaxre"]
    by_row = zip(*(speeds(results, name) for name in names), strict=True)
    yield table(
        "Against the baseline",
        "Times as fast as the baseline's value alone, on Smets-Wouters unless stated.",
        ["", *(LABELS[name] for name in names)],
        [[row[0][0], *(figure(x) for _, x in row)] for row in by_row],
    )
    rows = [[label, figure(x)] for label, x in growth(results)]
    yield table("", "Ratios of times.", ["", "measured"], rows)


def comparison_tables(results):
    names = contestants(results)
    models = [name for name in TITLES if name in results["models"]]
    header = ["model", "task", *(LABELS[name] for name in names)]

    def warm(model, task, name):
        found, ours = cost(results, model, task, name), record(results, model, task)
        if "note" in found:
            return brief(found["note"])
        text = duration(found["seconds"]) + "†" * found.get("counted", False)
        if name == "jaxre" or "note" in ours:
            return text
        return f"{text} ({figure(found['baselines'] / ours['baselines'])})"

    def first(model, task, name):
        found = record(results, model, task, name)
        if name == "baseline" and task in ("gradient", "hessian"):
            return ""
        if "note" in found:
            return "" if found["note"] == "not run" else brief(found["note"])
        memory = f", {found['megabytes']:,.0f} MB" if found["megabytes"] else ""
        return f"{found['first']:.1f} s{memory}"

    def rows(cell, tasks):
        for model in models:
            for task in filter(results["models"][model]["tasks"].__contains__, tasks):
                label = KINDS.get(task, f"likelihood, {task}")
                yield [TITLES[model], label, *(cell(model, task, name) for name in names)]

    yield table(
        "Warm calls",
        "In brackets, the time as a multiple of jaxre's. † is not measured, but counted from\n"
        "timed calls, as the fewest that finite differences need.",
        header,
        rows(warm, [*KINDS, *SHARED[len(KINDS) :]]),
    )
    yield table(
        "First calls and peak memory",
        "For the likelihood, from the start of a fresh process. Each later task is then added\n"
        "to that process, and its memory is the peak so far.",
        header,
        rows(first, SHARED[: len(KINDS)]),
    )


def batch_table(results):
    def row(lanes, found):
        if "note" in found:
            return [f"{lanes:,}", brief(found["note"]), "", "", ""]
        each = duration(found["seconds"] / lanes), figure(lanes / found["baselines"])
        return [f"{lanes:,}", duration(found["seconds"]), *each, f"{found['first']:.1f} s"]

    found = {lanes: record(results, "smets-wouters", f"batch of {lanes}") for lanes in BATCHES}
    return table(
        "Batches",
        "Smets-Wouters under `jax.jit(jax.vmap(...))`.\n"
        "The peers are not batched: each element costs them one call.",
        ["batch size", "time", "each element", "times as fast as the baseline", "first call"],
        [row(*pair) for pair in found.items() if pair[1].get("note") != "not run"],
    )


def method_tables(results):
    machine, keys = (
        results["machine"],
        ["variables", "states", "shocks", "observables", "periods", "parameters", "origin"],
    )
    device = f" jaxre ran on the {machine['device']}." if machine["device"] else ""
    yield table(
        "What was run",
        f"{machine['processor']}, {machine['cores']} cores, Python {machine['python']}.{device}",
        ["model", *keys],
        [
            [TITLES[name], *(m["case"][key] for key in keys)]
            for name, m in results["models"].items()
        ],
    )
    rows, notes = [], {}
    for name in contestants(results):
        records = [
            (TITLES[model], task, by_name[name])
            for model, found in results["models"].items()
            for task, by_name in found["tasks"].items()
            if name in by_name
        ]
        gaps = [
            [r["gap"] for _, task, r in records if task == k and "gap" in r] for k in [*KINDS][:3]
        ]
        largest = [f"{max(found):.0e}" if any(found) else "" for found in gaps]
        rows.append([LABELS[name], results["versions"].get(name, ""), *largest])
        for model, task, found in records:
            if "note" in found:
                notes.setdefault((LABELS[name], model, found["note"]), []).append(task)
    text = "The largest relative difference from the baseline, or for a gradient from jaxre."
    yield table("", text, ["", "version", "responses", "likelihood", "gradient"], rows)
    rows = [[name, model, ", ".join(tasks), note] for (name, model, note), tasks in notes.items()]
    yield table("", "Not timed.", ["", "model", "tasks", "reason"], rows)


def markdown(results):
    parts = [*ratio_tables(results), *comparison_tables(results), batch_table(results)]
    return "\n".join(filter(None, [*parts, *method_tables(results)]))
