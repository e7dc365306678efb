"""A million events on the city. Half are reports, and the rest joins and leaves."""

from argparse import Namespace
from typing import Any

import numpy as np
import psutil

from benchmarks import report
from benchmarks.devices import Devices
from benchmarks.events import SWITCHING_COST, timed
from benchmarks.workloads import Instance, city
from ppmstream import Reoptimizer, solve

_EVENTS = 1_000_000


def _turnover(title: str, instance: Instance, seed: int, **options: Any) -> None:
    optimizer, devices = Reoptimizer(instance.problem(), **options), Devices(instance, seed)
    headings = "Events", "Median ms", "Mean ms", "Process, MB", "Objective above a cold solve's by"
    report.table(title, *headings)
    kinds, fifth = (devices.report, devices.join, devices.report, devices.leave), _EVENTS // 5
    for done in range(fifth, _EVENTS + 1, fifth):
        times = np.fromiter((timed(optimizer, kinds[k % 4]()) for k in range(fifth)), np.float64)
        memory = psutil.Process().memory_info().rss / 1e6
        excess = optimizer.solve().objective / solve(optimizer.problem, **options).objective - 1
        report.row(
            f"{done:,}",
            report.ms(np.median(times)),
            report.ms(times.mean()),
            report.figure(memory),
            f"{excess:.1e}",
        )


def split(arguments: Namespace) -> None:
    _turnover("Turnover on the city", city(1000, 100_000, arguments.seed), arguments.seed)


def whole(arguments: Namespace) -> None:
    instance = city(1000, 100_000, arguments.seed).without_limits()
    for price in SWITCHING_COST, 0:
        title = f"Turnover with one provider each, and a switching cost of {price}"
        _turnover(title, instance, arguments.seed, single_source=True, switching_cost=price)
