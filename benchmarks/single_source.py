"""One provider per connection, beside HiGHS as a MIP and CP-SAT."""

import math
import multiprocessing
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection

import numpy as np

from benchmarks import report, workloads
from benchmarks.events import event_times, full_update
from benchmarks.workloads import Instance, city
from ppmstream import Reoptimizer, kernels, solve
from ppmstream.kernels import CORES

_SIZES = (10, 1000), (50, 5000), (10, 10_000), (10, 100_000)
_TIME_FACTOR, _LEAST_SECONDS = 100, 10.0
_GRACE = 60.0  # seconds for building a model, and for a peer that overruns its limit
_COST_UNITS = 1e4  # CP-SAT takes whole numbers


def scattered(m: int, n: int, seed: int) -> Instance:
    """Points in a unit square, heavy-tailed demands, and equal capacities with 2% to spare."""
    rng = np.random.default_rng(seed)
    cost = 1 + 10 * np.linalg.norm(rng.random((m, 1, 2)) - rng.random((n, 2)), axis=2).ravel()
    demand = np.ceil(rng.lognormal(2, 1, n))
    capacity = np.full(m, np.ceil(1.02 * demand.sum() / m))
    provider, connection = np.indices((m, n)).reshape(2, -1)
    return Instance(provider, connection, cost, np.full(m * n, np.inf), capacity, demand, True)


def highs(instance: Instance, seconds: float) -> float:
    from scipy import optimize, sparse

    up = np.flatnonzero(instance.cost < np.inf)
    tails, heads, columns = instance.provider[up], instance.connection[up], np.arange(up.size)
    demand, m = instance.demand[heads], instance.capacity.size
    loads = sparse.csr_array((demand, (tails, columns)), (m, up.size))
    choices = sparse.csr_array((np.ones(up.size), (heads, columns)))
    found = optimize.milp(
        instance.cost[up] * demand,
        constraints=[(loads, 0, instance.capacity), (choices, 1, 1)],
        integrality=1,
        bounds=(0, 1),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    return math.inf if found.fun is None else found.fun


def cp_sat(instance: Instance, seconds: float) -> float:
    from ortools.sat.python import cp_model

    model, (m, n) = cp_model.CpModel(), instance.shape
    chosen = [[model.new_bool_var("") for _ in range(n)] for _ in range(m)]
    for column in zip(*chosen, strict=True):
        model.add_exactly_one(column)
    for row, capacity in zip(chosen, instance.capacity.astype(int).tolist(), strict=True):
        model.add(cp_model.LinearExpr.weighted_sum(row, instance.demand.astype(int)) <= capacity)
    flat, value = [x for row in chosen for x in row], instance.cost * np.tile(instance.demand, m)
    model.minimize(
        cp_model.LinearExpr.weighted_sum(flat, (value * _COST_UNITS).round().astype(int))
    )
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, CORES
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return math.inf
    return float(value @ [solver.value(x) for x in flat])


Peer = Callable[[Instance, float], float]


def _send(peer: Peer, instance: Instance, seconds: float, pipe: Connection) -> None:
    pipe.send(peer(instance, seconds))


def _best_of(peer: Peer, instance: Instance, seconds: float) -> float:
    """In a process of its own, since the peers' libraries clash."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_send, args=(peer, instance, seconds, theirs))
    process.start()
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
        "HiGHS",
        "CP-SAT",
    )
    report.table("One provider each: percent above the bound", *headings)
    for m, n in _SIZES:
        problem = (instance := scattered(m, n, arguments.seed)).problem()
        ours, patient = (solve(problem, time_limit=t, single_source=True) for t in (None, 1.0))
        seconds = max(_TIME_FACTOR * ours.seconds, _LEAST_SECONDS)
        peers = (_best_of(peer, instance, seconds) for peer in (highs, cp_sat))
        report.row(
            f"{m} x {n:,}",
            report.ms(ours.seconds),
            *(_above(found.objective, ours.lower_bound) for found in (ours, patient)),
            report.figure(seconds),
            *(_above(objective, ours.lower_bound) for objective in peers),
        )
    if (arguments.data / "wifi").is_dir():
        _wifi(workloads.recorded(arguments.data / "wifi"))
    _live_city(arguments.seed)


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


def _live_city(seed: int) -> None:
    instance = city(1000, 100_000, seed)
    instance = replace(instance, limit=np.full(instance.limit.size, np.inf))
    report.table("The city with no link limits: median ms", "Update", "Split", "Whole", "Ratio")
    split, whole = (
        {kind: np.median(times) for kind, times in event_times(instance, seed, **options).items()}
        | {"every cost": full_update(instance, seed, **options)}
        for options in ({}, {"single_source": True})
    )
    for kind in split:
        ratio = report.figure(whole[kind] / split[kind])
        report.row(kind, report.ms(split[kind]), report.ms(whole[kind]), ratio)
