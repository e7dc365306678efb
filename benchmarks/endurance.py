"""A daemon under a long stream with turnover, and under a publisher that it cannot keep up with."""

import asyncio
import math
import time
from argparse import Namespace
from collections import deque
from typing import Any

import numpy as np
import psutil

from benchmarks import report
from benchmarks.processes import served
from benchmarks.workloads import city, dense
from ppmstream import Problem, PublishedAllocation, Reoptimizer, solve

_SOAK_UPDATES = 200_000
_OVERLOAD_SECONDS = 40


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
    async with served(is_stored=True) as (client, process, state):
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
    """A switching cost makes each solve slow, so that a publisher can be ten times faster."""
    rng, problem = np.random.default_rng(seed), city(200, 20_000, seed).problem()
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
    async with served(is_stored=True) as (client, process, _):
        await client.publish_problem("n", problem, switching_cost=1e-9)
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
