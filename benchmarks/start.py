"""What a new user waits for: each measure is a fresh process with an empty cache of kernels."""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import report
from benchmarks.processes import MOSQUITTO, PPMSTREAM, Mosquitto, daemon
from benchmarks.workloads import dense
from ppmstream import Client, Problem

_RUNS = 3
_SMALL = "[[1, 2, 3], [3, 5, 4]], [3, 4], [2, 1, 3]"
# The keywords of the problem, and those of the solve.
_RULES = (
    ("", ""),
    ("", "single_source=True"),
    ("", "exact_demand=True, switching_cost=1"),
    ("priority=[1, 0, 2], pin={0: 1}", ""),
    ("", "max_moved=1, start=[[0, 0, 3], [2, 1, 0]]"),
    ("", "max_moved=1, start=[[0, 0, 3], [2, 1, 0]], single_source=True"),
    ("congestion=1", ""),
    ("discount=1", ""),
)

Measure = Callable[[Path], float]  # from a cache's folder to seconds


def _process(command: Sequence[object], cache: Path) -> float:
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    began = time.perf_counter()
    subprocess.run(list(map(str, command)), env=env, check=True, capture_output=True)
    return time.perf_counter() - began


def _script(code: str) -> Measure:
    return partial(_process, [sys.executable, "-c", code])


def _library(problem: str, options: str = "") -> Measure:
    return _script(
        "import numpy; from ppmstream import Problem, solve; "
        f"solve(Problem.from_matrix({problem}), {options}).flow"
    )


def _slowest_rule(cache: Path) -> float:
    return max(_library(f"{_SMALL}, {fields}", options)(cache) for fields, options in _RULES)


async def _first_allocation(cache: Path) -> float:
    problem = Problem.from_matrix([[1, 2, 3], [3, 5, 4]], [3, 4], [2, 2, 2])
    with Mosquitto(cache) as broker:
        async with Client(broker.url) as client:
            await client.publish_problem("campus", problem)
            began = time.perf_counter()
            with daemon(cache, broker.url, env={"NUMBA_CACHE_DIR": str(cache)}):
                await client.allocation("campus")
                return time.perf_counter() - began


def _with_empty_cache(measure: Measure) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return measure(Path(cache))


def _large(folder: Path, seed: int) -> Measure:
    problem, path = dense(10, 100_000, seed).problem(), folder / "large.npz"
    np.savez(
        path,
        cost=problem.cost,
        capacity=problem.capacity,
        demand=problem.demand,
        limit=problem.limit,
    )
    return _library(f"**numpy.load({str(path)!r})")


def start(arguments: Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sample = folder / "campus.csv"
        sample.write_bytes(subprocess.check_output([*PPMSTREAM, "sample"]))
        measures: dict[str, Measure] = {
            "`import numba` alone": _script("import numba"),
            "The library's answer at 2 x 3, under the slowest rule": _slowest_rule,
            "`solve` on the sample file": partial(_process, [*PPMSTREAM, "solve", sample]),
            "The daemon's first allocation": lambda cache: asyncio.run(_first_allocation(cache)),
            "The verdict of `demo`": partial(_process, [*PPMSTREAM, "demo"]),
            "The library's answer at 10 x 100,000": _large(folder, arguments.seed),
            "The end of `compile`": partial(_process, [*PPMSTREAM, "compile"]),
        }
        if not MOSQUITTO:
            del measures["The daemon's first allocation"]
        _process([*PPMSTREAM, "compile"], folder)
        headings = (
            "From the start of the process to",
            "Empty cache",
            "In imports of numba",
            "Full cache",
        )
        report.table("The first start: median seconds", *headings)
        unit = 0.0
        for title, measure in measures.items():
            empty = median(_with_empty_cache(measure) for _ in range(_RUNS))
            full = median(measure(folder) for _ in range(_RUNS))
            unit = unit or empty
            report.row(title, *map(report.figure, (empty, empty / unit, full)))
