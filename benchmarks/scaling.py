"""Our own times beside one another: small updates, large problems, the floor."""

import time
from argparse import Namespace
from collections.abc import Callable
from statistics import median

import numpy as np

from benchmarks import report
from benchmarks.workloads import dense
from ppmstream import Reoptimizer, kernels


def _timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _times(n: int, seed: int) -> dict[str, float]:
    rng, instance = np.random.default_rng(seed), dense(10, n, seed)
    base, optimizer = instance.cost.reshape(instance.shape), Reoptimizer(instance.problem())
    optimizer.solve()
    out = np.zeros(base.shape)

    def one_round() -> list[float]:
        cost = base + rng.normal(0, 0.3, base.shape)
        floor = _timed(lambda: np.add(cost, 1.0, out=out))
        cost = base + rng.normal(0, 0.3, base.shape)  # again, so that both find the same caches
        copy = _timed(lambda: optimizer.update(cost=cost))
        return [floor, copy, copy + _timed(optimizer.solve), _timed(optimizer.solve().nonzero)]

    def few_links() -> float:
        links = rng.choice(base.size, 100, replace=False)
        cost = instance.cost[links] + rng.normal(0, 0.3, 100)
        return _timed(lambda: optimizer.update(cost=cost, links=links)) + _timed(
            lambda: optimizer.solve().changes()
        )

    times = np.median([one_round() for _ in range(40)], axis=0).tolist()
    named = dict(zip(("floor", "copy", "full", "flows"), times, strict=True))
    return named | {"few": median(few_links() for _ in range(100))}


def own_times(arguments: Namespace) -> None:
    kernels.load_all()
    usual, large = _times(100_000, arguments.seed), _times(1_000_000, arguments.seed)
    report.table("Scaling, at 10 x 100,000", "Measure", "Median ms")
    for name, seconds in {
        "A full update": usual["full"] + usual["flows"],
        "Its call of `update`": usual["copy"],
        "Its call of `nonzero()`": usual["flows"],
        "100 changed links, with `changes()`": usual["few"],
        "One numpy pass, `add(cost, 1, out)`": usual["floor"],
        "A full update at 10 x 1,000,000": large["full"] + large["flows"],
    }.items():
        report.row(name, report.ms(seconds))
