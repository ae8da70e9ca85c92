"""One case: get the contestants ready for a group of tasks, check their numbers, and time them."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from suite.processes import OURS, NoAnswer, Worker, command, environment
from suite.tasks import SHARED

#: Relative to the largest entry. Dynare's filter stops updating its gain at a change of 1e-6.
TOLERANCES = {"gradient": 1e-4}
TOLERANCE = 1e-6
SLICE, ROUNDS, BUDGET = 0.1, 15, 6


@dataclass
class Entry:
    """A contestant at a task: its first replies by setting, and what goes in the results."""

    name: str
    task: dict
    replies: dict = field(default_factory=dict)
    record: dict = field(default_factory=dict)
    times: list = field(default_factory=list)


class Contest:
    def __init__(self, folder, size, options):
        self.folder, self.options = folder, options
        self.workers, self.greetings, self.absent = {}, {}, {}
        # More threads only slow the BLAS down on small matrices.
        self.peer_threads = os.cpu_count() if size >= 400 else 1

    def close(self):
        for worker in self.workers.values():
            worker.stop()

    def start(self, name):
        arguments, folder = (
            command(name, self.options),
            self.folder.parent / f"{self.folder.name}-{name}",
        )
        shutil.copytree(self.folder, folder, dirs_exist_ok=True)
        variables = environment(1 if name in OURS else self.peer_threads)
        if name == "release":
            variables["PYTHONPATH"] += f"{os.pathsep}{self.options.release.resolve()}"
        variables["PYTENSOR_FLAGS"] = f"base_compiledir={self.folder.parent / name}"
        limit = self.options.limit if name == "jaxre" else self.options.peer_limit
        worker = self.workers[name] = Worker(arguments, folder, variables, limit)
        self.greetings[name] = worker.answer(worker.started)

    def get_ready(self, entry):
        """Make the first call at each of the contestant's settings."""
        name, since = entry.name, time.perf_counter()
        if name in self.absent:
            raise NoAnswer(self.absent[name])
        if name in self.greetings and entry.task["kind"] not in self.greetings[name]["settings"]:
            return
        if name not in self.workers or not self.workers[name].running:
            self.start(name)
        worker = self.workers[name]
        for setting in self.greetings[name]["settings"].get(entry.task["kind"], ()):
            entry.replies[setting] = worker.ask(since, task=entry.task, setting=setting)
            if not entry.record:
                entry.record = {
                    "first": time.perf_counter() - since,
                    "megabytes": worker.megabytes(),
                }
            since = time.perf_counter()

    def get_all_ready(self, entries):
        for entry in entries:
            try:
                self.get_ready(entry)
            except NoAnswer as reason:
                entry.record, entry.replies = {"note": str(reason)}, {}
                # Whoever cannot load the model or give its likelihood can do nothing harder.
                if entry.name not in self.greetings or entry.task["name"] == "likelihood":
                    self.absent[entry.name] = str(reason)

    def seconds(self, entry, setting):
        return self.workers[entry.name].ask(task=entry.task, setting=setting, seconds=SLICE)[
            "seconds"
        ]

    def choose(self, entry, reference):
        """Keep the fastest of the settings that give the reference's number."""
        gaps = {
            setting: float(np.abs(np.array(reply["number"], float) - reference).max())
            / np.abs(reference).max()
            for setting, reply in entry.replies.items()
        }
        agreeing = [
            k for k, gap in gaps.items() if gap < TOLERANCES.get(entry.task["kind"], TOLERANCE)
        ]
        if not agreeing:
            entry.record = {"note": f"disagrees by {min(gaps.values()):.0e}, so not timed"}
            return
        trials = {setting: entry.replies[setting]["seconds"] for setting in agreeing}
        for _ in range(3 if len(trials) > 1 and min(trials.values()) < 3 * SLICE else 0):
            trials = {k: min(best, self.seconds(entry, k)) for k, best in trials.items()}
        setting = min(trials, key=trials.get)
        entry.record |= {"setting": setting, "gap": gaps[setting]}

    def check(self, entries):
        """The baseline gives the reference, or for derivatives the first other contestant."""
        reference = None
        for entry in entries:
            if not entry.replies:
                continue
            number = np.array(next(iter(entry.replies.values()))["number"], float)
            if entry.name == "baseline" and entry.task["kind"] in ("gradient", "hessian"):
                self.choose(entry, number)
                continue
            reference = number if reference is None else reference
            self.choose(entry, reference)

    def interleave(self, entries):
        start = time.perf_counter()
        for done in range(1, ROUNDS + 1):
            for entry in entries:
                setting = entry.record["setting"]
                once = entry.task.get("once") and entry.name != "baseline"
                entry.times.append(
                    entry.replies[setting]["seconds"] if once else self.seconds(entry, setting)
                )
            if time.perf_counter() - start > (BUDGET if done >= 3 else 3 * BUDGET):
                break

    def run(self, group):
        """For each task and contestant, a time in seconds and in baselines, or a note."""
        names = ["baseline", *self.options.contestants]
        by_name = [
            [
                Entry(name, task)
                for task in group
                if (name in OURS or task["name"] in SHARED)
                and not (name == "release" and task.get("once"))
            ]
            for name in names
        ]
        with ThreadPoolExecutor(self.options.jobs) as pool:
            try:
                list(pool.map(self.get_all_ready, by_name))
            except KeyboardInterrupt:
                pool.shutdown(wait=False, cancel_futures=True)
                self.close()
                raise
        by_task = {t["name"]: [e for row in by_name for e in row if e.task is t] for t in group}
        for entries in by_task.values():
            for entry in entries:
                if entry.replies and not self.workers[entry.name].running:
                    entry.record, entry.replies = {"note": "lost with a task over the limit"}, {}
            if "note" in entries[0].record:
                raise NoAnswer(f"The baseline {entries[0].record['note']}")
            self.check(entries)
        self.interleave(
            [e for entries in by_task.values() for e in entries if "setting" in e.record]
        )
        for entries in by_task.values():
            for entry in filter(lambda entry: entry.times, entries):
                entry.record |= {
                    "seconds": float(np.median(entry.times)),
                    "baselines": float(np.median(np.divide(entry.times, entries[0].times))),
                    "rounds": len(entry.times),
                }
        return {name: {e.name: e.record for e in row if e.record} for name, row in by_task.items()}
