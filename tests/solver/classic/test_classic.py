"""The paper's two methods, and its errata."""

import numpy as np
import pytest

from ppmstream import Problem, Reoptimizer, planted, solve
from ppmstream.simulators.experiments.stepping import first_task
from ppmstream.solver.classic import Classic
from ppmstream.solver.classic.line_search import exact_step, golden_section
from ppmstream.solver.problem import Options, definition_of
from tests.oracle import assert_within_bounds, optimum
from tests.support import random_problem

both = pytest.mark.parametrize("method", ["ppm-classic", "fpm"])
CLOSENESS = {"ppm-classic": 0.01, "fpm": 0.05}


@both
@pytest.mark.parametrize("line_search", ["exact", "golden"])
@pytest.mark.parametrize("start", [None, -3.0, 1e6])
def test_from_any_start_it_approaches_the_optimum_truthfully(method, line_search, start):
    instance = planted(3, 20)
    problem, first = instance.problem, None if start is None else np.full((3, 20), start)
    allocation = solve(problem, method, start=first, line_search=line_search)
    assert_within_bounds(problem, allocation)
    assert allocation.lower_bound <= instance.optimum * (1 + 1e-12)
    assert _miss(problem, allocation, instance.optimum) <= CLOSENESS[method]


def _miss(problem, allocation, best):
    violation = (allocation.overload.sum() + allocation.unmet.sum()) / problem.demand.sum()
    return max(abs(allocation.objective / best - 1), violation)


@both
@pytest.mark.parametrize("seed", range(6))
def test_the_default_schedule_comes_close_with_negative_costs(method, seed):
    rng = np.random.default_rng(seed)
    demand = rng.integers(1, 11, 50)
    limit = [None, 10, np.ceil(demand * rng.uniform(0.4, 1.2, (3, 50)))][seed % 3]
    capacity = np.full(3, np.ceil(1.1 * demand.sum() / 3))
    problem = Problem.from_matrix(rng.uniform(-1, 10, (3, 50)), capacity, demand, limit)
    assert _miss(problem, solve(problem, method), optimum(problem)[2]) <= CLOSENESS[method]


def test_with_slack_capacity_one_sweep_is_optimal():
    problem = random_problem(3, 30, supply=10)
    allocation = solve(problem, "ppm-classic")
    assert (allocation.status, allocation.objective) == (
        "optimal",
        pytest.approx(optimum(problem)[2]),
    )


@both
def test_each_solve_starts_from_the_one_before(method):
    instance = planted(5, 40)
    errors = {}
    for is_warm in True, False:
        optimizer = Reoptimizer(instance.problem, method, max_sweeps=40, warm_start=is_warm)
        for k in range(1, 30):
            optimizer.update(cost=instance.problem.cost + 1e-3 / k)
            allocation = optimizer.solve()
        assert allocation.warm == is_warm
        errors[is_warm] = allocation.overload.sum() + allocation.unmet.sum()
    assert errors[True] < errors[False]


@both
def test_the_tau_schedule_is_an_option(method):
    problem = planted(3, 20).problem
    slow, fast = (
        solve(problem, method, tau=1e-3, tau_growth=growth, max_sweeps=60) for growth in (1.01, 2)
    )
    assert fast.overload.sum() + fast.unmet.sum() < slow.overload.sum() + slow.unmet.sum()


@pytest.mark.parametrize("seed", range(20))
def test_the_exact_line_search_matches_golden_section(seed):
    rng = np.random.default_rng(seed)
    slope = -rng.uniform(0, 9)
    curvature = rng.choice([0, 2.0])
    excess = rng.normal(size=6)
    change = rng.normal(size=6)

    def value(t):
        return slope * t + curvature * t * t + 3 * (np.maximum(excess + t * change, 0) ** 2).sum()

    assert exact_step(slope, curvature, 3.0, excess, change) == pytest.approx(
        golden_section(value), abs=1e-6
    )


@pytest.mark.parametrize("method", ["ppm", "ppm-classic"])
def test_erratum_links_that_earn_are_filled_beyond_the_demand(method):
    """As printed, Algorithm A stops at the demand of 1, with a cost of -2."""
    problem = Problem.from_matrix([[-2], [-1], [1]], [9, 9, 9], [1], limit=3)
    assert solve(problem, method).flow.ravel().tolist() == [3, 3, 0]


def test_erratum_tau_stays_bounded_on_an_endless_stream():
    """Doubling for ever would overflow after about a thousand steps."""
    problem = definition_of(Problem.from_matrix([[1.0], [2.0]], [1, 9], [2]))
    method = Classic(Options("ppm-classic", max_sweeps=50, tolerance=0))
    next(method.steps(first_task(problem)))
    first = method.tau
    for _ in range(100):
        list(method.steps(first_task(problem)))
    assert first < method.tau <= first * 2**30
    assert method.best().plan.cost == pytest.approx(3)
