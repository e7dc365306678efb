"""`Client.snapshot` of the city, while a small network beside it is updated."""

import asyncio
import queue
import sys
import time
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import msgpack
import numpy as np

from benchmarks import echo, report
from benchmarks.processes import Process, served
from benchmarks.workloads import city, dense
from ppmstream import Client, Problem, solve

_ROUNDS, _BESIDE_SECONDS = 5, 4.0


def _update_beside(url: str, seed: int) -> list[float]:
    """The seconds from each update to its allocation. It runs in a process of its own."""

    async def updating() -> list[float]:
        async with Client(url) as client:
            await client.publish_problem("small", (problem := dense(10, 100, seed).problem()))
            await client.allocation("small")
            rng, times, end = np.random.default_rng(seed), [], time.perf_counter() + _BESIDE_SECONDS
            while (began := time.perf_counter()) < end:
                cost = problem.cost + rng.normal(0, 0.3, problem.cost.shape)
                await client.allocation("small", await client.update("small", cost=cost))
                times.append(time.perf_counter() - began)
            return times

    return asyncio.run(updating())


def _echo_seconds(folder: Path, url: str, sizes: list[int]) -> float:
    replies = queue.Queue[bytes]()
    with Process(folder / "echo.log", sys.executable, "-m", "benchmarks.echo", url) as process:
        process.wait_for("ready")
        client, times = echo.connect(url, ["echo/reply"], lambda _, data: replies.put(data)), []
        for _ in range(_ROUNDS):
            client.publish("echo/sizes", msgpack.packb([1, sizes]), 1)
            replies.get(timeout=30)
            began = time.perf_counter()
            client.publish("echo/request", b"", 1)
            for _ in sizes:
                replies.get(timeout=30)
            times.append(time.perf_counter() - began)
        client.disconnect()
    return float(np.median(times))


async def _timed_snapshot(client: Client) -> float:
    began = time.perf_counter()
    await client.snapshot("n")
    return time.perf_counter() - began


async def _measure(problem: Problem, seed: int) -> None:
    async with served(is_stored=False) as (client, _, state, url):
        await client.publish_problem("n", problem)
        await client.allocation("n")
        sizes: list[int] = []
        tap = echo.connect(url, ["ppmstream/n/snapshot/#"], lambda _, data: sizes.append(len(data)))
        await client.snapshot("n")
        await asyncio.sleep(1)
        tap.disconnect()
        own = float(np.median([await _timed_snapshot(client) for _ in range(_ROUNDS)]))
        bare = await asyncio.to_thread(_echo_seconds, state.parent, url, sizes)
        cold = float(np.median([solve(problem).seconds for _ in range(_ROUNDS)]))
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            beside = pool.submit(_update_beside, url, seed)
            while not beside.done():
                await _timed_snapshot(client)
    waits = np.quantile(beside.result(), [0.5, 1])
    times = map(report.ms, (own, bare, cold))
    report.row(
        f"{sum(sizes) / 1e6:.1f}", *times, f"{own / (bare + cold):.2f}", *map(report.ms, waits)
    )


def snapshot(arguments: Namespace) -> None:
    headings = "MB", "Snapshot, ms", "Bare echo", "Cold solve", "Over their sum"
    report.table("A snapshot of the city", *headings, "Another network: median ms", "Worst")
    asyncio.run(_measure(city(1000, 100_000, arguments.seed).problem(), arguments.seed))
