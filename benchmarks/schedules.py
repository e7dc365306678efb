"""The search that chose the default schedule of each classic method."""

import math
from argparse import Namespace
from itertools import product

import numpy as np
from joblib import Parallel, delayed

from benchmarks import report
from ppmstream import Problem, solve
from ppmstream.simulators.experiments.stepping import first_task
from ppmstream.solver.classic import Classic, Schedule
from ppmstream.solver.problem import Options, definition_of

_GRID = [
    Schedule(*values)
    for values in product((1, 2, 4, 8, 16), (0.1, 0.3, 1), (200, 400, 800, math.inf))
]
_SIZES = (3, 50), (5, 200), (10, 50), (20, 20)
_KINDS = (-1, True), (-1, False), (3, True)  # the lowest cost, and whether links have limits
_SHOWN = 3


def unplanted(m: int, n: int, lowest_cost: float, has_limits: bool, seed: int) -> Problem:
    """Uniform costs up to 10, with a tenth of the capacity to spare."""
    rng = np.random.default_rng([seed, m, n])
    demand = rng.integers(1, 11, n)
    capacity = np.ceil(1.1 * demand.sum() * rng.dirichlet(np.full(m, 8)))
    limit = np.ceil(demand * rng.uniform(0.6, 1.5, (m, n))) if has_limits else None
    return Problem.from_matrix(rng.uniform(lowest_cost, 10, (m, n)), capacity, demand, limit)


def _miss(method: str, schedule: Schedule, problem: Problem) -> float:
    """The larger of the relative error and the violation, after the default number of sweeps."""
    classic = Classic(Options(method), schedule)
    for _ in classic.steps(first_task(definition_of(problem))):
        pass
    error = abs(classic.value / solve(problem).objective - 1)
    return max(error, classic.excess.clip(0).sum() / problem.demand.sum())


def schedules(arguments: Namespace) -> None:
    problems = [unplanted(*size, *kind, arguments.seed) for size, kind in product(_SIZES, _KINDS)]
    headings = "Method", "First price", "Inner accuracy", "Patience", "Mean miss, %", "Worst, %"
    report.table("The schedules with the smallest worst miss", *headings)
    for method in "ppm-classic", "fpm":
        jobs = (delayed(_miss)(method, *pair) for pair in product(_GRID, problems))
        misses = 100 * np.reshape(Parallel(-1)(jobs), (len(_GRID), -1))
        for k in np.argsort(misses.max(axis=1))[:_SHOWN]:
            report.row(method, *_GRID[k], *map(report.figure, (misses[k].mean(), misses[k].max())))
