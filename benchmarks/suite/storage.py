"""results.json, which several runs may add to."""

import json
import os
import platform
import re
import sys
from pathlib import Path

from jaxre.display.files import write_text

FORMAT = 1


def machine():
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    return {
        "processor": named[1] if named else platform.machine(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
    }


def load(path):
    """The results so far, which must be from this machine."""
    if not path.exists():
        parts = {name: {} for name in ("versions", "models", "map")}
        return {"format": FORMAT, "machine": machine() | {"device": None}, **parts}
    results = json.loads(path.read_text())
    if results.get("format") != FORMAT or not machine().items() <= results["machine"].items():
        sys.exit(f"{path} is of another format or another machine. Choose another --out.")
    return results


def tasks_of(results, name, case):
    """The records of a model, by task and contestant."""
    model = results["models"].setdefault(name, {"case": case, "tasks": {}})
    if model["case"] != case:
        sys.exit(f"The results for {name} are of other files. Choose another --out.")
    return model["tasks"]


def add(kept, records, contestants):
    """The baseline's record stays the one that was measured beside jaxre."""
    if "jaxre" not in contestants and "jaxre" in kept:
        del records["baseline"]
    kept.update(records)


def save(results, path):
    write_text(path, json.dumps(results, indent=1) + "\n")
