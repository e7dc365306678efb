"""Timing one solver on one workload, in a process of its own."""

import multiprocessing
import time
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from statistics import median

from benchmarks.contenders import Builder
from benchmarks.workloads import Maker, Step

_SETUP_SECONDS = 120.0


@dataclass(frozen=True)
class Plan:
    """A solver runs until it has had `seconds`, but does at least `fewest` timed updates."""

    cap: float  # for one solve
    seconds: float = 3.0
    fewest: int = 3
    most: int = 60


@dataclass
class Timing:
    cap: float
    colds: list[float] = field(default_factory=list)
    updates: list[float] = field(default_factory=list)
    objectives: list[float] = field(default_factory=list)  # of the first solve and each update

    def cold(self) -> float | None:
        """None if it passed the cap."""
        return median(self.colds) if self.colds else None

    def update(self) -> float | None:
        return median(self.updates) if self.updates else None


def _work(builder: Builder, maker: Maker, plan: Plan, pipe: Connection) -> None:
    instance, steps = maker()
    contender = builder(instance)

    def solve(step: Step, kind: str) -> float:
        job = contender.prepare(step, is_cold=kind == "cold")
        pipe.send(None)
        began = time.perf_counter()
        objective = job()
        seconds = time.perf_counter() - began
        pipe.send((kind, seconds, objective))
        return seconds

    spent = [solve(Step(instance.cost), "cold")]
    while sum(spent) < plan.seconds / 2 and len(spent) < 9:
        spent.append(solve(Step(instance.cost), "cold"))
    spent = []
    for step in steps:
        seconds = solve(step, "update" if step.is_timed else "untimed")
        spent += [seconds] * step.is_timed
        if len(spent) >= plan.most or (len(spent) >= plan.fewest and sum(spent) > plan.seconds):
            break
    pipe.send("done")


def measure(builder: Builder, maker: Maker, plan: Plan) -> Timing:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(builder, maker, plan, theirs))
    process.start()
    theirs.close()
    timing = Timing(plan.cap)
    try:
        while ours.poll(_SETUP_SECONDS) and ours.recv() is None and ours.poll(plan.cap):
            kind, seconds, objective = ours.recv()
            if kind != "cold" or not timing.colds:
                timing.objectives.append(objective)
            if kind != "untimed":
                (timing.colds if kind == "cold" else timing.updates).append(seconds)
    finally:
        process.kill()
        process.join()
    return timing
