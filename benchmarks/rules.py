"""A stream of events under each rule, beside the same stream with none."""

import time
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.devices import Devices
from benchmarks.events import SWITCHING_COST
from benchmarks.workloads import Instance, city
from ppmstream import Reoptimizer, kernels
from ppmstream.solver.compute import Floats

_ROUNDS, _SECONDS = 2000, 12.0  # a stream ends with whichever comes first
_SWITCHING, _BUDGET, _WHOLE = (
    {"switching_cost": SWITCHING_COST},
    {"max_moved": 20},
    {"single_source": True},
)
_CONGESTION = {"congestion": 0.05}
_RULES: dict[str, dict[str, Any]] = {
    "none": {},
    "switching": _SWITCHING,
    "whole": _WHOLE,
    "whole, switching": _WHOLE | _SWITCHING,
    "budget": _BUDGET,
    "budget, switching": _BUDGET | _SWITCHING,
    "budget, whole": _BUDGET | _WHOLE,
    "congestion": _CONGESTION,
    "congestion, tolerance 1e-6": _CONGESTION | {"tolerance": 1e-6},
    "congestion, switching": _CONGESTION | _SWITCHING,
}


def _stream(
    instance: Instance, seed: int, congestion: float | None = None, **options: Any
) -> Floats:
    """Seconds, with a row for each round: a report, a new demand, a join and a leave.

    The first round is not timed, since it makes room and indexes the names.
    """
    instance = replace(instance, congestion=congestion)
    instance = instance.without_limits() if "single_source" in options else instance
    optimizer, devices = Reoptimizer(instance.problem(), **options), Devices(instance, seed)
    optimizer.solve()
    seconds: list[float] = []
    end = time.monotonic() + _SECONDS
    while len(seconds) <= 4 * _ROUNDS and (time.monotonic() < end or len(seconds) <= 4):
        for make in devices.report, devices.demand, devices.join, devices.leave:
            update, began = make(), time.perf_counter()
            optimizer.update(**update)
            optimizer.solve()
            seconds.append(time.perf_counter() - began)
    return np.reshape(seconds, (-1, 4))[1:]


def rules(arguments: Namespace) -> None:
    kernels.load_all()
    headings = "City", "Spare", "Rules", "Events", "Reports' mean", "Median", "Mean", "Worst"
    report.table("Events under rules: ms", *headings, "Mean over that with none")
    for m, n in (200, 20_000), (1000, 100_000):
        for spare in 0.1, 0.02:
            instance, means = city(m, n, arguments.seed, 1 + spare), []
            for name, options in _RULES.items():
                seconds = _stream(instance, arguments.seed, **options)
                means.append(seconds.mean())
                figures = seconds[:, 0].mean(), np.median(seconds), means[-1], seconds.max()
                report.row(
                    f"{m:,} x {n:,}",
                    f"{spare:.0%}",
                    name,
                    f"{seconds.size:,}",
                    *map(report.ms, figures),
                    report.figure(means[-1] / means[0]),
                )
