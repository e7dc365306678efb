"""A daemon under a long stream with turnover, and under a publisher that it cannot keep up with."""

import asyncio
import math
import multiprocessing
import time
from argparse import Namespace
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np
import psutil

from benchmarks import report
from benchmarks.devices import Devices
from benchmarks.processes import served
from benchmarks.workloads import city, dense
from ppmstream import Client, Problem, PublishedAllocation, Reoptimizer, solve

_SOAK_UPDATES = 200_000
_OVERLOAD_SECONDS = 160  # memory takes about a minute to level off
_FLOOD_JOINS = 1000


def _check(allocation: PublishedAllocation, problem: Problem) -> None:
    cold = solve(problem).objective
    if allocation.stale or not math.isclose(allocation.objective, cold, rel_tol=1e-9):
        raise RuntimeError(f"the daemon has {allocation}, and a cold solve {cold}")


def soak(arguments: Namespace) -> None:
    asyncio.run(_soak(arguments.seed))


async def _soak(seed: int) -> None:
    """Every fourth update replaces a connection, and every thousandth a provider."""
    rng, first = np.random.default_rng(seed), dense(10, 300, seed, supply=1.3).problem()
    providers, connections = deque(first.providers), deque(first.connections)
    mirror = Reoptimizer(first)

    def update(k: int) -> dict[str, Any]:
        if k % 1000 == 0:
            providers.append(name := f"p{k}")
            cost = {name: dict(zip(connections, rng.uniform(3, 16, 300), strict=True))}
            return {
                "remove_providers": [providers.popleft()],
                "add_providers": {name: 230},
                "cost": cost,
            }
        if k % 4 == 0:
            connections.append(name := f"c{k}")
            cost = {provider: {name: rng.uniform(3, 16)} for provider in providers}
            joined = {name: int(rng.integers(1, 11))}
            return {
                "remove_connections": [connections.popleft()],
                "add_connections": joined,
                "cost": cost,
            }
        return {
            "cost": {
                providers[rng.integers(10)]: {connections[rng.integers(300)]: rng.uniform(3, 16)}
            }
        }

    report.table(
        "Soak: 10 x 300 with turnover",
        "Updates",
        "Daemon, MB",
        "Ratio to the first",
        "State folder, MB",
        "Client, MB",
    )
    async with served(is_stored=True) as (client, process, state, _):
        await client.publish_problem("n", first)
        baseline = 0
        for k in range(1, _SOAK_UPDATES + 1):
            mirror.update(**(change := update(k)))
            sent = await client.update("n", **change)
            if k % 200 == 0:
                allocation = await client.allocation("n", sent)
            if k % (_SOAK_UPDATES // 5) == 0:
                _check(allocation, mirror.problem)
                memory = process.memory_info().rss
                stored = sum(path.stat().st_size for path in state.iterdir())
                baseline = baseline or memory
                own = psutil.Process().memory_info().rss
                report.row(
                    f"{k:,}",
                    *map(report.figure, (memory / 1e6, memory / baseline, stored / 1e6, own / 1e6)),
                )


def overload(arguments: Namespace) -> None:
    asyncio.run(_overload(arguments.seed))


async def _overload(seed: int) -> None:
    """Congestion makes each solve slow, so that a publisher can be many times faster."""
    rng, problem = (
        np.random.default_rng(seed),
        replace(city(200, 20_000, seed), congestion=0.05).problem(),
    )
    mirror = Reoptimizer(problem)
    sent_at: dict[int, float] = {}
    lags: list[float] = []

    async def listen() -> None:
        async for allocation in client.allocations("n"):
            if allocation.k:  # its lag is that of the oldest update that it answers
                lags.append(time.perf_counter() - next(iter(sent_at.values())))
                for k in range(next(iter(sent_at)), allocation.k + 1):
                    del sent_at[k]

    headings = "Seconds", "Updates per solve", "Median lag, ms", "Largest lag, ms", "Daemon, MB"
    report.table("A publisher faster than the solver: city 200 x 20,000", *headings)
    async with served(is_stored=True) as (client, process, _, _):
        await client.publish_problem("n", problem)
        await client.allocation("n")
        listening, began, k = asyncio.create_task(listen()), time.perf_counter(), 0
        for quarter in range(1, 5):
            lags.clear()
            first = k
            while time.perf_counter() - began < quarter * _OVERLOAD_SECONDS / 4:
                links = rng.choice(problem.cost.size, 100, replace=False)
                mirror.update(
                    cost=(cost := problem.cost[links] + rng.normal(0, 0.3, 100)), links=links
                )
                sent_at[k + 1] = time.perf_counter()
                k = await client.update("n", cost=cost, links=links)
                await asyncio.sleep(0.002)
            report.row(
                quarter * _OVERLOAD_SECONDS // 4,
                report.figure((k - first) / len(lags)),
                report.ms(float(np.median(lags))),
                report.ms(max(lags)),
                report.figure(process.memory_info().rss / 1e6),
            )
        _check(await client.allocation("n", k), mirror.problem)
        listening.cancel()


def flood(arguments: Namespace) -> None:
    headings = "Large network", "Median ms", "p99 ms", "Ratio of the medians", "Joins a second"
    report.table(f"A 2 x 2 network beside {_FLOOD_JOINS:,} joins on the city", *headings)
    asyncio.run(_flood(arguments.seed))


async def _flood(seed: int) -> None:
    instance = city(1000, 100_000, seed)
    async with served(is_stored=False) as (client, _, _, url):

        async def round_trip() -> float:
            await asyncio.sleep(0.002)
            began = time.perf_counter()
            await client.allocation(
                "small", await client.update("small", cost=[began % 3], links=[0])
            )
            return time.perf_counter() - began

        await client.publish_problem("small", Problem.from_matrix([[1, 2], [2, 1]], [1, 1], [1, 1]))
        await client.publish_problem("large", instance.problem())
        await asyncio.sleep(3)
        quiet = [await round_trip() for _ in range(500)]
        report.row("idle", *map(report.ms, np.quantile(quiet, [0.5, 0.99])), 1, "")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            began = multiprocessing.get_context("spawn").Manager().Event()
            joining, busy = pool.submit(_join, url, seed, began), []
            await asyncio.to_thread(began.wait)
            while not joining.done():
                busy.append(await round_trip())
        ratio, rate = np.median(busy) / np.median(quiet), _FLOOD_JOINS / joining.result()
        report.row(
            "flooded",
            *map(report.ms, np.quantile(busy, [0.5, 0.99])),
            report.figure(ratio),
            report.figure(rate),
        )


def _join(url: str, seed: int, began: Event) -> float:
    """In a process of its own. Returns the seconds until the last join is answered."""
    devices = Devices(city(1000, 100_000, seed), seed)
    joins = [devices.join() for _ in range(_FLOOD_JOINS + 1)]

    async def send() -> float:
        async with Client(url) as client:
            await client.allocation("large", await client.update("large", **joins.pop()))
            began.set()
            start = time.perf_counter()
            for join in joins:
                k = await client.update("large", **join)
            await client.allocation("large", k)
            return time.perf_counter() - start

    return asyncio.run(send())
