"""Small events by name: each is an `update`, a `solve` and `changes()`."""

import math
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import psutil

from benchmarks import report, workloads
from benchmarks.comparison import best_time, cell, peer_timings
from benchmarks.contenders import PEERS
from benchmarks.workloads import Instance, city, dense
from ppmstream import Reoptimizer, kernels, solve

Update = dict[str, Any]

_EVENTS = 2000  # of each kind
_SWITCHING_COST = 0.5
_TURNOVER_EVENTS = 1_000_000


class Devices:
    """Makes events. A newcomer is like a founder chosen at random, with its costs disturbed."""

    def __init__(self, instance: Instance, seed: int) -> None:
        self._rng, self._instance, n = np.random.default_rng(seed), instance, instance.demand.size
        self._links = np.argsort(instance.connection, kind="stable").reshape(n, -1)
        self._reach = np.split(
            np.argsort(instance.provider), np.cumsum(np.bincount(instance.provider))
        )
        self._names, self._models, self._born = list(map(str, range(n))), list(range(n)), 0

    def _any(self) -> int:
        return int(self._rng.integers(len(self._names)))

    def _rows(self, name: str, model: int, values: Any) -> Update:
        providers = self._instance.provider[self._links[model]].tolist()
        return {str(i): {name: value} for i, value in zip(providers, values.tolist(), strict=True)}

    def _costs(self, name: str, model: int) -> Update:
        cost = self._instance.cost[self._links[model]]
        return self._rows(name, model, cost + self._rng.normal(0, 0.3, cost.size))

    def report(self) -> Update:
        at = self._any()
        return {"cost": self._costs(self._names[at], self._models[at])}

    def demand(self) -> Update:
        at = self._any()
        usual = self._instance.demand[self._models[at]]
        return {"demand": {self._names[at]: float(self._rng.integers(1, 2 * usual + 1))}}

    def join(self) -> Update:
        self._born += 1
        name, model = f"new{self._born}", int(self._rng.integers(len(self._links)))
        self._names.append(name)
        self._models.append(model)
        limit = self._instance.limit[self._links[model]]
        update = {
            "add_connections": {name: float(self._instance.demand[model])},
            "cost": self._costs(name, model),
            "limit": self._rows(name, model, limit),
        }
        if congestion := self._instance.congestion:
            update["congestion"] = self._rows(name, model, np.full(limit.size, congestion))
        return update

    def leave(self) -> Update:
        at = self._any()
        name, self._names[at], self._models[at] = self._names[at], self._names[-1], self._models[-1]
        del self._names[-1], self._models[-1]
        return {"remove_connections": [name]}

    def link(self, prepare: Callable[..., object]) -> Update:
        """To a provider near the connection's own.

        A matrix has it already, so it first goes down.
        """
        at, provider = self._any(), self._instance.provider
        own = provider[self._links[self._models[at]]]
        neighbour = self._instance.connection[self._rng.choice(self._reach[own[-1]])]
        others = np.setdiff1d(provider[self._links[neighbour]], own)
        name, chosen = self._names[at], str(self._rng.choice(others if others.size else own))
        if not others.size:
            prepare(cost={chosen: {name: math.inf}})
        return {
            "cost": {
                chosen: {
                    name: float(
                        self._rng.choice(self._instance.cost[self._links[self._models[at]]])
                    )
                }
            }
        }


def timed(optimizer: Reoptimizer, update: Update) -> float:
    began = time.perf_counter()
    optimizer.update(**update)
    optimizer.solve().changes()
    return time.perf_counter() - began


def event_times(instance: Instance, seed: int, **options: Any) -> dict[str, list[float]]:
    """The kinds take turns.

    A first round is not timed, since it makes room and indexes the names.
    """
    optimizer, devices = Reoptimizer(instance.problem(), **options), Devices(instance, seed)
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
    headings = "Network", "Switching cost", "Event", "Median", "p99", "Ratio to the fastest peer"
    report.table("Events: ms", *headings, "Median at ten times the size")
    for (make, m, n), yardstick in zip(networks, yardsticks, strict=True):
        usual, large = make(m, n, seed), make(10 * m if make is city else m, 10 * n, seed)
        for price in 0, _SWITCHING_COST:
            at_large = event_times(large, seed, switching_cost=price)
            for kind, times in event_times(usual, seed, switching_cost=price).items():
                median, p99 = np.quantile(times, [0.5, 0.99])
                ratio = f"**{report.figure(yardstick / median)}**"
                report.row(
                    make.__name__,
                    price,
                    kind,
                    report.ms(median),
                    report.ms(p99),
                    ratio,
                    report.ms(np.median(at_large[kind])),
                )
    report.table("An update of every cost", "Network", "Ratio with a switching cost to without")
    for make, m, n in networks:
        plain, switching = (
            full_update(make(m, n, seed), seed, switching_cost=price)
            for price in (0, _SWITCHING_COST)
        )
        report.row(make.__name__, report.figure(switching / plain))


def turnover(arguments: Namespace) -> None:
    """Half of the events are reports, and the rest joins and leaves."""
    instance = city(1000, 100_000, arguments.seed)
    optimizer, devices = Reoptimizer(instance.problem()), Devices(instance, arguments.seed)
    headings = "Events", "Median ms", "Mean ms", "Process, MB", "Objective off a cold solve's by"
    report.table("Turnover on the city", *headings)
    kinds, fifth = (
        (devices.report, devices.join, devices.report, devices.leave),
        _TURNOVER_EVENTS // 5,
    )
    for done in range(fifth, _TURNOVER_EVENTS + 1, fifth):
        times = np.fromiter((timed(optimizer, kinds[k % 4]()) for k in range(fifth)), np.float64)
        memory = psutil.Process().memory_info().rss / 1e6
        error = abs(optimizer.solve().objective / solve(optimizer.problem).objective - 1)
        report.row(
            f"{done:,}",
            report.ms(np.median(times)),
            report.ms(times.mean()),
            report.figure(memory),
            f"{error:.0e}",
        )
