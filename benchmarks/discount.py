"""How far `ppm` ends above the global optimum of a volume discount."""

import time
from argparse import Namespace

import numpy as np

from benchmarks import report
from ppmstream import Problem, solve

_SIZES = (3, 8), (4, 15), (6, 25)
_LARGEST_DISCOUNTS = 3, 10, 30  # beside costs from 1 to 10
_INSTANCES = 20
_EXACT = 1e-9


def unplanted(m: int, n: int, largest_discount: float, seed: int) -> Problem:
    rng = np.random.default_rng([seed, m, n])
    demand = rng.integers(1, 9, n)
    capacity = np.ceil(1.1 * demand.sum() * rng.dirichlet(np.full(m, 8)))
    cost, discount = rng.uniform(1, 10, (m, n)), rng.uniform(0, largest_discount, (m, n))
    return Problem.from_matrix(
        cost, capacity, demand, rng.integers(4, 9, (m, n)), discount=discount
    )


def global_optimum(problem: Problem) -> float:
    """By a MIP with a choice for each link and whole amount, for positive costs.

    A concave cost has its minimum at a vertex, and whole-number data has whole vertices.
    """
    from scipy import optimize, sparse

    assert problem.discount is not None
    most = np.minimum(problem.limit, problem.demand).astype(int).ravel()
    link = np.repeat(np.arange(most.size), most)
    amount = np.concatenate([np.arange(1, top + 1) for top in most])
    cost = amount * (
        problem.cost.ravel()[link] + problem.discount.ravel()[link] / (1 + amount) ** 0.5
    )
    constraints = [
        optimize.LinearConstraint(sparse.csr_array((weights, (rows, np.arange(link.size)))), *sides)
        for weights, rows, sides in (
            (np.ones(link.size), link, (0, 1)),
            (amount, problem.provider.ravel()[link], (0, problem.capacity)),
            (amount, problem.connection.ravel()[link], (problem.demand, np.inf)),
        )
    ]
    return optimize.milp(
        cost, constraints=constraints, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}
    ).fun


def discount(arguments: Namespace) -> None:
    headings = "Size", "Discounts up to", "At the optimum", "Mean above, %", "Worst, %", "Median ms"
    report.table("The volume discount, beside its global optimum", *headings, "MIP, ms")
    for m, n in _SIZES:
        for largest in _LARGEST_DISCOUNTS:
            excess, ours, theirs = np.zeros((3, _INSTANCES))
            for k in range(_INSTANCES):
                problem = unplanted(m, n, largest, _INSTANCES * arguments.seed + k)
                allocation, began = solve(problem), time.perf_counter()
                excess[k] = allocation.objective / global_optimum(problem) - 1
                ours[k], theirs[k] = allocation.seconds, time.perf_counter() - began
            report.row(
                f"{m} x {n}",
                largest,
                f"{(excess < _EXACT).sum()} of {_INSTANCES}",
                *(f"{100 * max(value, 0):.2f}" for value in (excess.mean(), excess.max())),
                *(report.ms(np.median(times)) for times in (ours, theirs)),
            )
