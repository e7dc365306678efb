"""Congestion, beside Clarabel and OSQP."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks import report, workloads
from benchmarks.comparison import Peers, best_time, cell
from benchmarks.contenders import Job, Ours
from benchmarks.race import COLD, Timing, measure
from benchmarks.workloads import Instance, Step, Workload, city, dense

_ACCURACY = 1e-6  # of the objective. The peers are asked for no more, though we give 1e-9
_BUDGET = 1.0


def _constraints(instance: Instance) -> tuple[Any, Any, Any]:
    """The Hessian, and the rows of the capacities and of the demands."""
    from scipy import sparse

    links, ones = np.arange(instance.cost.size), np.ones(instance.cost.size)
    rows = (
        sparse.csc_matrix((ones, (ends, links)))
        for ends in (instance.provider, instance.connection)
    )
    return sparse.diags(2 * (instance.congestion or 0) * ones, format="csc"), next(rows), next(rows)


class Clarabel:
    """It has no warm start, but keeps its ordering and symbolic factors."""

    def __init__(self, instance: Instance) -> None:
        import clarabel
        from scipy import sparse

        hessian, by_provider, by_connection = _constraints(instance)
        identity = sparse.eye(instance.cost.size)
        rows = sparse.vstack([by_provider, -by_connection, -identity, identity], "csc")
        sides = np.concatenate(
            [instance.capacity, -instance.demand, 0 * instance.limit, instance.limit]
        )
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.presolve_enable = False, False
        settings.tol_gap_rel = settings.tol_feas = _ACCURACY
        cones = [clarabel.NonnegativeConeT(sides.size)]
        self._solver = clarabel.DefaultSolver(hessian, instance.cost, rows, sides, cones, settings)

    def prepare(self, step: Step, is_cold: bool) -> Job:
        self._solver.update(q=step.cost)
        return lambda: self._solver.solve().obj_val


class Osqp:
    """It starts from its last solution and keeps its factors. Making them is not timed."""

    def __init__(self, instance: Instance) -> None:
        import osqp
        from scipy import sparse

        hessian, by_provider, by_connection = _constraints(instance)
        rows = sparse.vstack([by_provider, by_connection, sparse.eye(instance.cost.size)], "csc")
        lower = np.concatenate([0 * instance.capacity, instance.demand, 0 * instance.limit])
        upper = np.concatenate(
            [instance.capacity, np.full(instance.demand.size, np.inf), instance.limit]
        )
        self._solver = osqp.OSQP()
        accuracy = {"eps_abs": _ACCURACY, "eps_rel": _ACCURACY, "max_iter": 10**9}
        self._solver.setup(hessian, instance.cost, rows, lower, upper, verbose=False, **accuracy)

    def prepare(self, step: Step, is_cold: bool) -> Job:
        self._solver.update(q=step.cost)
        return lambda: self._solver.solve(raise_error=True).info.obj_val


_PEERS: Peers = {"Clarabel": {"": Clarabel}, "OSQP": {"": Osqp}}


def _congested(
    make: Callable[[int, int, int], Instance], m: int, congestion: float | None, seed: int
) -> Workload:
    instance, phases = workloads.noisy(make, m, 100_000, seed)
    return Workload(replace(instance, congestion=congestion), {"update": phases["noise 0.3"]})


def _worst_error(ours: Timing, theirs: Timing) -> float:
    shared = ours.objectives.keys() & theirs.objectives.keys()
    return max(
        (abs(theirs.objectives[key] / ours.objectives[key] - 1) for key in shared), default=0.0
    )


def nonlinear(arguments: Namespace) -> None:
    headings = "Network", "Congestion", "Cold", "Every cost", "With linear costs"
    report.table("Congestion: median ms", *headings, *_PEERS, "Ratio", "Peers' largest error")
    for make, m in (dense, 10), (city, 1000):
        linear = measure(Ours, partial(_congested, make, m, None, arguments.seed), _BUDGET).median(
            "update"
        )
        for congestion in 0.05, 0.5, 10:
            maker = partial(_congested, make, m, congestion, arguments.seed)
            ours = measure(Ours, maker, _BUDGET)
            peers = [measure(settings[""], maker, 0.0, fewest=1) for settings in _PEERS.values()]
            update = ours.median("update")
            report.row(
                make.__name__,
                congestion,
                *map(report.ms, (ours.median(COLD), update, linear)),
                *(cell([timing], "update") for timing in peers),
                f"**{report.figure(best_time(peers, 'update') / update)}**",
                f"{max(_worst_error(ours, timing) for timing in peers):.0e}",
            )
