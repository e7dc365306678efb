"""Our own times beside one another: small updates, large problems, the floor, start-up."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks import report
from benchmarks.processes import peak_memory
from benchmarks.workloads import dense
from ppmstream import Problem, Reoptimizer
from ppmstream.solver.compiling import warm_up
from ppmstream.solver.compute import Floats, Ints


def _timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _times(n: int, seed: int) -> dict[str, float]:
    rng, instance = np.random.default_rng(seed), dense(10, n, seed)
    base, optimizer = instance.cost.reshape(instance.shape), Reoptimizer(instance.problem())
    optimizer.solve()
    out = np.zeros(base.shape)

    def again(cost: Floats, links: Ints | None = None) -> None:
        optimizer.update(cost=cost, links=links)
        optimizer.solve()

    def one_round() -> list[float]:
        cost = base + rng.normal(0, 0.3, base.shape)
        floor = _timed(lambda: np.add(cost, 1.0, out=out))
        cost = base + rng.normal(0, 0.3, base.shape)  # again, so that both find the same caches
        full = _timed(lambda: again(cost))
        flows = _timed(optimizer.solve().nonzero)
        return [floor, full, flows]

    def few_links() -> float:
        links = rng.choice(base.size, 100, replace=False)
        cost = instance.cost[links] + rng.normal(0, 0.3, 100)
        return _timed(lambda: again(cost, links))

    times = np.median([one_round() for _ in range(40)], axis=0).tolist()
    return dict(
        zip(
            ("floor", "full", "flows", "few"),
            [*times, median(few_links() for _ in range(100))],
            strict=True,
        )
    )


def _peak_memory(folder: Path) -> float:
    """Bytes per link at the peak, above the idle process, with the caller's own arrays."""
    warm_up()
    idle = psutil.Process().memory_info().rss
    optimizer = Reoptimizer(Problem.from_matrix(**np.load(folder / "problem.npz")))
    rng, base = np.random.default_rng(0), np.load(folder / "problem.npz")["cost"]
    for _ in range(6):
        optimizer.solve().nonzero()
        cost = rng.normal(0, 0.3, base.shape)
        optimizer.update(cost=np.add(cost, base, out=cost))
        del cost
    return (peak_memory() - idle) / base.size


def own_ratios(arguments: Namespace) -> None:
    warm_up()
    usual, large = _times(100_000, arguments.seed), _times(1_000_000, arguments.seed)
    report.table(
        "Scaling, at 10 x 100,000 and noise 0.3",
        "Measure",
        "Median ms",
        "Ratio to a full update",
        "Target",
    )
    full = usual["full"]
    report.row("A full update", report.ms(full), 1, "")
    for name, seconds, target in (
        ("100 changed links", usual["few"], report.against(usual["few"] / full, 0.2, True)),
        (
            "One numpy pass, `add(cost, 1, out)`",
            usual["floor"],
            report.against(usual["floor"] / full, 0.1),
        ),
        ("Listing the flows afterwards, `nonzero()`", usual["flows"], ""),
        (
            "A full update at 10 x 1,000,000",
            large["full"],
            report.against(large["full"] / full, 13, True),
        ),
    ):
        report.row(name, report.ms(seconds), report.figure(seconds / full), target)
    if sys.platform == "linux":
        problem = dense(10, 1_000_000, arguments.seed).problem()
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        ):
            np.savez(
                Path(folder, "problem.npz"),
                cost=problem.cost,
                limit=problem.limit,
                capacity=problem.capacity,
                demand=problem.demand,
            )
            per_link = pool.submit(_peak_memory, Path(folder)).result()
        report.table("Memory, at 10 x 1,000,000", "Measure", "Bytes a link", "Target")
        report.row(
            "Peak above the idle process, the caller's arrays included",
            report.figure(per_link),
            report.against(per_link, 80, True),
        )


def start_up(_: Namespace) -> None:
    report.table("Start-up", "Measure", "Seconds", "Target")
    with tempfile.TemporaryDirectory() as cache:

        def run(code: str) -> float:
            env = {**os.environ, "NUMBA_CACHE_DIR": cache}
            return _timed(lambda: subprocess.run([sys.executable, "-c", code], env=env, check=True))

        load = "from ppmstream.solver.compiling import warm_up; warm_up()"
        first = run(load)
        report.row(
            "The first start, which compiles every kernel",
            report.figure(first),
            report.against(first, 60, True),
        )
        report.row(
            "A start with cached kernels", report.figure(median(run(load) for _ in range(3))), ""
        )
        report.row(
            "`import numba` alone", report.figure(median(run("import numba") for _ in range(3))), ""
        )
