"""One provider per connection, beside solvers that start from a greedy assignment."""

import math
import multiprocessing
from argparse import Namespace
from dataclasses import replace
from multiprocessing.connection import Connection

import numpy as np

from benchmarks import report, workloads
from benchmarks.mip_peers import PEERS, Peer, cost_of, greedy, highs
from benchmarks.workloads import Instance
from ppmstream import Reoptimizer, kernels, solve

_SIZES = (10, 1000), (50, 5000), (10, 10_000), (10, 100_000)
_TIME_FACTOR, _LEAST_SECONDS = 100, 10.0
_GRACE = 30.0  # seconds for building a model, and for a peer that overruns its limit


def scattered(m: int, n: int, seed: int) -> Instance:
    """Points in a unit square, heavy-tailed demands, and equal capacities with 2% to spare."""
    rng = np.random.default_rng(seed)
    cost = 1 + 10 * np.linalg.norm(rng.random((m, 1, 2)) - rng.random((n, 2)), axis=2).ravel()
    demand = np.ceil(rng.lognormal(2, 1, n))
    capacity = np.full(m, np.ceil(1.02 * demand.sum() / m))
    provider, connection = np.indices((m, n)).reshape(2, -1)
    return Instance(provider, connection, cost, np.full(m * n, np.inf), capacity, demand, True)


def _send(peer: Peer, instance: Instance, seconds: float, pipe: Connection) -> None:
    pipe.send(peer(instance, seconds))


def _best_of(peer: Peer, instance: Instance, seconds: float) -> float:
    """In a process of its own, since the peers' libraries clash."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_send, args=(peer, instance, seconds, theirs))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(seconds + _GRACE) else math.inf
    finally:
        process.kill()
        process.join()


def _above(objective: float, bound: float) -> str:
    return f"{100 * (objective / bound - 1):.2g}" if objective < math.inf else "none found"


def single_source(arguments: Namespace) -> None:
    kernels.load_all()
    headings = (
        "Size",
        "ppmstream, ms",
        "ppmstream",
        "With 1 s",
        "Peers' limit, s",
        "Greedy",
        *PEERS,
    )
    report.table("One provider each: percent above the bound", *headings)
    for m, n in _SIZES:
        problem = (instance := scattered(m, n, arguments.seed)).problem()
        ours, patient = (solve(problem, time_limit=t, single_source=True) for t in (None, 1.0))
        seconds = max(_TIME_FACTOR * ours.seconds, _LEAST_SECONDS)
        start = cost_of(instance, greedy(instance))
        peers = (min(_best_of(peer, instance, seconds), start) for peer in PEERS.values())
        report.row(
            f"{m} x {n:,}",
            report.ms(ours.seconds),
            *(_above(found.objective, ours.lower_bound) for found in (ours, patient)),
            report.figure(seconds),
            *(_above(objective, ours.lower_bound) for objective in (start, *peers)),
        )
    if (arguments.data / "wifi").is_dir():
        _wifi(workloads.recorded(arguments.data / "wifi"))


def _wifi(workload: workloads.Workload) -> None:
    instance, steps = workload.instance, list(workload.phases["update"])
    optima = [highs(replace(instance, cost=step.cost), _LEAST_SECONDS) for step in steps]
    headings = "Switching cost", "Handovers", "Of them off a link that went down"
    report.table("The Wi-Fi trace, one provider each", *headings, "Worst step above the MIP, %")
    for price in 0, 3, 10:
        optimizer = Reoptimizer(instance.problem(), single_source=True, switching_cost=price)
        allocation, handovers, forced, worst = optimizer.solve(), 0, 0, 0.0
        for step, optimum in zip(steps, optima, strict=True):
            forced += int(np.count_nonzero(allocation.flow[step.cost == np.inf]))
            optimizer.update(cost=step.cost)
            allocation = optimizer.solve()
            handovers += len(allocation.changes())
            worst = max(worst, allocation.objective / optimum - 1 if optimum < math.inf else 0)
        report.row(price, f"{handovers:,}", f"{forced:,}", f"{100 * worst:.2f}")
