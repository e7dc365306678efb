"""Small events by name: each is an `update`, a `solve` and `changes()`."""

import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import report, workloads
from benchmarks.comparison import best_time, cell, peer_timings
from benchmarks.contenders import PEERS
from benchmarks.devices import Devices, Update
from benchmarks.workloads import Instance, city, dense
from ppmstream import Reoptimizer, kernels

_EVENTS = 2000  # of each kind
SWITCHING_COST = 0.5


def timed(optimizer: Reoptimizer, update: Update) -> float:
    began = time.perf_counter()
    optimizer.update(**update)
    optimizer.solve().changes()
    return time.perf_counter() - began


def event_times(instance: Instance, seed: int) -> dict[str, list[float]]:
    """The kinds take turns.

    A first round is not timed, since it makes room and indexes the names.
    """
    optimizer, devices = Reoptimizer(instance.problem()), Devices(instance, seed)
    optimizer.solve()
    kinds: dict[str, Callable[[], Update]] = {
        "report": devices.report,
        "demand": devices.demand,
        "join": devices.join,
        "leave": devices.leave,
        "new link": partial(devices.link, lambda **update: timed(optimizer, update)),
    }
    rounds = [[timed(optimizer, make()) for make in kinds.values()] for _ in range(_EVENTS + 1)]
    return dict(zip(kinds, np.array(rounds[1:]).T.tolist(), strict=True))


def full_update(instance: Instance, seed: int, **options: Any) -> float:
    rng, optimizer, times = (
        np.random.default_rng(seed),
        Reoptimizer(instance.problem(), **options),
        [],
    )
    for _ in range(25):
        cost = (instance.cost + rng.normal(0, 0.3, instance.cost.size)).reshape(instance.shape)
        began = time.perf_counter()
        optimizer.update(cost=cost)
        optimizer.solve().nonzero()
        times.append(time.perf_counter() - began)
    return float(np.median(times[2:]))


def events(arguments: Namespace) -> None:
    kernels.load_all()
    seed, networks = arguments.seed, [(city, 1000, 100_000), (dense, 10, 100_000)]
    report.table("One connection's new costs: the peers' median ms", "Network", *PEERS)
    yardsticks = []
    for make, m, n in networks:
        maker = partial(workloads.reporting, make, m, n, seed)
        trial = partial(workloads.reporting, make, m // 10 if make is city else m, n // 10, seed)
        timings = peer_timings(maker, trial, ["update"], PEERS).values()
        yardsticks.append(min(best_time(runs, "update") for runs in timings))
        report.row(make.__name__, *(cell(runs, "update") for runs in timings))
    headings = "Network", "Event", "Median", "Mean", "p99", "Fastest peer over our median"
    report.table("Events: ms", *headings, "Median at ten times the size")
    for (make, m, n), yardstick in zip(networks, yardsticks, strict=True):
        at_large = event_times(make(10 * m if make is city else m, 10 * n, seed), seed)
        for kind, times in event_times(make(m, n, seed), seed).items():
            median, p99 = np.quantile(times, [0.5, 0.99])
            report.row(
                make.__name__,
                kind,
                *map(report.ms, (median, float(np.mean(times)), p99)),
                f"**{report.figure(yardstick / median)}**",
                report.ms(np.median(at_large[kind])),
            )
    rules = "No rule", "Switching cost", "One provider each"
    report.table("An update of every cost: median ms", "Network", *rules)
    for make, m, n in networks:
        instance = make(m, n, seed)
        seconds = (
            full_update(instance, seed),
            full_update(instance, seed, switching_cost=SWITCHING_COST),
            full_update(instance.without_limits(), seed, single_source=True),
        )
        report.row(make.__name__, *map(report.ms, seconds))
