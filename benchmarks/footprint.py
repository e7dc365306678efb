"""What each of many networks costs a daemon, and what a large file costs to read."""

import asyncio
import multiprocessing
import tempfile
import time
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from benchmarks import report
from benchmarks.processes import peak_memory, served
from benchmarks.workloads import dense
from ppmstream import read_problem

_NETWORKS, _ROUNDS = 300, 5


def footprint(arguments: Namespace) -> None:
    headings = "State folder", "Idle daemon, MB", "MB a network", "Processor ms an update"
    report.table(f"{_NETWORKS} networks of 10 x 1,000", *headings)
    for is_stored in False, True:
        figures = asyncio.run(_many_networks(arguments.seed, is_stored))
        report.row("yes" if is_stored else "no", *map(report.figure, figures))
    report.table("Reading a link list", "Links", "File, MB", "Seconds", "Peak, MB")
    for n in 10_000, 100_000:
        report.row(f"{10 * n:,}", *map(report.figure, _reading(n, arguments.seed)))


async def _many_networks(seed: int, is_stored: bool) -> tuple[float, float, float]:
    rng, problem = np.random.default_rng(seed), dense(10, 1000, seed).problem()
    names = [f"n{k}" for k in range(_NETWORKS)]
    async with served(is_stored) as (client, process, _, _):
        idle = process.memory_info().rss
        for network in names:
            await client.publish_problem(network, problem)
            await client.allocation(network)
        began = sum(process.cpu_times()[:2])
        for network in names * _ROUNDS:
            cost = problem.cost + rng.normal(0, 0.3, problem.cost.shape)
            await client.allocation(network, await client.update(network, cost=cost))
        seconds = (sum(process.cpu_times()[:2]) - began) / (_NETWORKS * _ROUNDS)
        return idle / 1e6, (process.memory_info().rss - idle) / _NETWORKS / 1e6, 1000 * seconds


def _reading(n: int, seed: int) -> tuple[float, float, float]:
    instance = dense(10, n, seed)
    links = zip(instance.provider, instance.connection, instance.cost, strict=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        with (path := Path(folder, "links.csv")).open("w") as file:
            file.write("Source,Destination,Cost,Supply,Demand\n")
            file.writelines(
                f"p{i},c{j},{cost:.3f},{instance.capacity[i]:.0f},{instance.demand[j]:.0f}\n"
                for i, j, cost in links
            )
        return path.stat().st_size / 1e6, *pool.submit(_read, path).result()


def _read(path: Path) -> tuple[float, float]:
    idle, began = psutil.Process().memory_info().rss, time.perf_counter()
    read_problem(path)
    return time.perf_counter() - began, (peak_memory() - idle) / 1e6
