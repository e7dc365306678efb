"""Timing one solver on one workload, in a process of its own."""

import math
import multiprocessing
import time
from collections import defaultdict
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from statistics import median

from benchmarks.contenders import Builder
from benchmarks.workloads import Maker, Step

COLD = "cold"
# Seconds for one solve. A peer that is stopped in its cold solve never shows its warm start, so
# that cap is generous.
COLD_CAP, UPDATE_CAP = 120.0, 10.0
_FEWEST, _MOST = 3, 100  # timed updates in a phase


@dataclass
class Timing:
    seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    objectives: dict[tuple[str, int], float] = field(default_factory=dict)

    def median(self, phase: str) -> float:
        """Infinite if the solver passed a cap before it got this far."""
        return median(self.seconds[phase] or [math.inf])


def _work(builder: Builder, maker: Maker, budget: float, fewest: int, pipe: Connection) -> None:
    instance, phases = maker()
    contender = builder(instance)

    def solve(phase: str, index: int, step: Step) -> float:
        job = contender.prepare(step, is_cold=phase == COLD)
        pipe.send(phase)
        began = time.perf_counter()
        objective = job()
        seconds = time.perf_counter() - began
        pipe.send((index, step.is_timed, seconds, objective))
        return seconds

    spent: list[float] = []
    while not spent or (sum(spent) < budget / 2 and len(spent) < 9):
        spent.append(solve(COLD, 0, Step(instance.cost)))
    for phase, steps in phases.items():
        spent = []
        for index, step in enumerate(steps):
            spent += [solve(phase, index, step)] * step.is_timed
            if len(spent) >= _MOST or (len(spent) >= fewest and sum(spent) > budget):
                break
    pipe.send(None)


def measure(builder: Builder, maker: Maker, budget: float, fewest: int = _FEWEST) -> Timing:
    """Each phase gets `budget` seconds, or as long as its fewest updates take."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(builder, maker, budget, fewest, theirs))
    process.start()
    theirs.close()
    timing = Timing()
    try:
        while (phase := ours.recv()) and ours.poll(COLD_CAP if phase == COLD else UPDATE_CAP):
            index, is_timed, seconds, objective = ours.recv()
            timing.objectives[phase, index] = objective
            timing.seconds[phase] += [seconds] * is_timed
    finally:
        process.kill()
        process.join()
    return timing
