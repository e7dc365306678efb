"""Our own times beside one another: small updates, large problems, the floor, memory."""

import multiprocessing
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import psutil

from benchmarks import report
from benchmarks.processes import peak_memory
from benchmarks.workloads import dense
from ppmstream import Problem, Reoptimizer, kernels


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


def _peak_memory(path: Path, congestion: float | None, has_turnover: bool) -> float:
    """Bytes per link at the peak, above the idle process, with the caller's own arrays."""
    kernels.load_all()
    idle = psutil.Process().memory_info().rss
    optimizer = Reoptimizer(Problem.from_matrix(**np.load(path), congestion=congestion))
    rng, base = np.random.default_rng(0), np.load(path)["cost"]
    for k in range(6):
        optimizer.solve().nonzero()
        if has_turnover:
            costs = {i: {f"new{k}": 5.0} for i in range(10)}
            optimizer.update(
                costs, remove_connections=[base.shape[1] - 1], add_connections={f"new{k}": 1}
            )
            optimizer.solve().changes()
        cost = rng.normal(0, 0.3, base.shape)
        optimizer.update(cost=np.add(cost, base, out=cost))
        del cost
    return (peak_memory() - idle) / base.size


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
    if sys.platform == "linux":
        report.table("Memory, at 10 x 1,000,000", "Stream", "Bytes a link")
        for name, congestion, has_turnover in (
            ("Updates of every cost", None, False),
            ("The same, with a join and a leave before each", None, True),
            ("Updates of every cost, with congestion 0.5", 0.5, False),
        ):
            report.row(name, report.figure(_memory(arguments.seed, congestion, has_turnover)))


def _memory(seed: int, congestion: float | None, has_turnover: bool) -> float:
    problem = dense(10, 1_000_000, seed).problem()
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        fields: dict[str, Any] = {
            name: getattr(problem, name) for name in ("cost", "limit", "capacity", "demand")
        }
        np.savez(path := Path(folder, "problem.npz"), **fields)
        return pool.submit(_peak_memory, path, congestion, has_turnover).result()
