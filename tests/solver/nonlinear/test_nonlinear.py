from itertools import product

import numpy as np
import pytest

from benchmarks.discount import global_optimum, unplanted
from ppmstream import CostFunction, InputError, Problem, Reoptimizer, planted, solve
from ppmstream.solver.problem import Objective, Sums, definition_of
from tests.oracle import assert_within_bounds, convex_optimum
from tests.support import random_problem


def least_by_enumeration(problem):
    """A concave cost has its minimum at a vertex, and whole-number data has whole vertices."""
    flows = np.array(list(product(*(range(int(top) + 1) for top in problem.limit.ravel()))))
    flows = flows.reshape(-1, *problem.cost.shape)
    flows = flows[
        (flows.sum(2) <= problem.capacity).all(1) & (flows.sum(1) >= problem.demand).all(1)
    ]
    return (problem.cost * flows + problem.discount * flows / np.sqrt(1 + flows)).sum((1, 2)).min()


def objective_of(problem):
    return Objective(definition_of(problem), Sums(definition_of(problem).data))


@pytest.mark.parametrize(
    "extra", [{"discount": 2}, {"congestion": 0.3}, {"discount": 2, "congestion": 0.3}], ids=str
)
def test_gradients_agree_with_finite_differences(extra):
    objective, flow = objective_of(random_problem(3, 4, **extra)), np.linspace(0.1, 6, 12)
    differences = [
        (objective.value(flow + step) - objective.value(flow - step)) / 2e-6
        for step in 1e-6 * np.eye(12)
    ]
    assert objective.gradient(flow) == pytest.approx(differences, rel=1e-6)


def test_erratum_the_sign_in_the_derivative_of_the_discount():
    """The printed form gives 3.878."""
    objective = objective_of(Problem.from_matrix([[2]], [9], [4], discount=3))
    assert objective.gradient(np.array([4.0])) == pytest.approx([2.805], abs=1e-3)


@pytest.mark.plain_too
def test_erratum_a_stationary_point_of_the_discount_is_not_called_optimal():
    problem = Problem.from_matrix([[1], [1.2]], [9, 9], [4], 3, discount=[[4], [4]])
    allocation = solve(problem, start=[[3], [1]])
    assert allocation.status == "feasible"
    assert allocation.lower_bound < least_by_enumeration(problem) <= allocation.objective + 1e-12


@pytest.mark.parametrize(("m", "n", "seed"), [(3, 10, 0), (5, 60, 1), (4, 30, 2), (10, 1000, 3)])
def test_convex_optima_agree_with_clarabel(m, n, seed):
    rng = np.random.default_rng(seed)
    congestion = rng.uniform(0.05, 1, (m, n)) * (rng.random((m, n)) < (0.6 if seed == 1 else 1))
    optimizer = Reoptimizer(
        random_problem(m, n, seed, congestion=congestion, limit=6), tolerance=1e-6
    )
    for shift in 0.3, -6 * (seed == 2):
        allocation, best = optimizer.solve(), convex_optimum(optimizer.problem, congestion)
        assert_within_bounds(optimizer.problem, allocation)
        assert (allocation.status, allocation.objective) == (
            "optimal",
            pytest.approx(best, rel=1e-6),
        )
        assert allocation.lower_bound <= best + 1e-7 * abs(best)
        optimizer.update(cost=optimizer.problem.cost + rng.normal(shift, 0.3, (m, n)))
    assert allocation.warm


@pytest.mark.parametrize(
    ("method", "closeness"), [("ppm", 1e-6), ("ppm-classic", 1e-2), ("fpm", 5e-2)]
)
def test_a_function_gives_what_the_built_in_form_gives(method, closeness):
    function = CostFunction(lambda x: 0.4 * (x * x).sum(), lambda x: 0.8 * x, convex=True)
    problem = random_problem(3, 15, function=function, limit=10)
    allocation, best = solve(problem, method, 1e-6), convex_optimum(problem, 0.4)
    assert allocation.objective == pytest.approx(best, rel=closeness)
    assert (1 - closeness) * best < allocation.lower_bound <= best * (1 + 1e-7)


@pytest.mark.plain_too
def test_a_function_that_is_not_declared_convex_has_no_bound():
    function = CostFunction(lambda x: np.log1p(x).sum(), lambda x: 1 / (1 + x))
    allocation = solve(random_problem(3, 15, function=function, limit=10))
    assert (allocation.status, allocation.lower_bound) == ("feasible", -np.inf)


def test_a_gradient_of_nan_is_reported():
    with pytest.raises(InputError, match="gradient is nan"):
        solve(random_problem(3, 15, function=CostFunction(np.sum, lambda x: x * np.nan), limit=10))


@pytest.mark.parametrize("method", ["ppm", "ppm-classic", "fpm"])
@pytest.mark.parametrize("seed", range(8))
def test_concave_bounds_hold_against_enumeration(method, seed):
    rng = np.random.default_rng(seed)
    problem = Problem.from_matrix(
        rng.uniform(-1, 3, (2, 3)),
        [4, 5],
        rng.integers(1, 4, 3),
        3,
        discount=rng.uniform(0, 5, (2, 3)),
    )
    allocation, least = solve(problem, method, max_sweeps=60), least_by_enumeration(problem)
    assert allocation.lower_bound <= least + 1e-9
    if method == "ppm":
        assert allocation.status in ("feasible", "optimal")
        assert allocation.objective >= least - 1e-9
        gradient = objective_of(problem).gradient(allocation.flow.ravel()).reshape(2, 3)
        tangent = solve(Problem.from_matrix(gradient, problem.capacity, problem.demand, 3))
        assert tangent.objective == pytest.approx((gradient * allocation.flow).sum())


@pytest.mark.parametrize("seed", range(6))
def test_the_planted_discount_optimum_is_global(seed):
    instance = planted(2, 3, seed, discount=True)
    assert instance.optimum == pytest.approx(least_by_enumeration(instance.problem))


@pytest.mark.plain_too
def test_a_nonlinear_shortage_serves_the_most():
    problem = random_problem(3, 20, supply=0.7, congestion=0.2)
    allocation = solve(problem, tolerance=1e-6)
    assert allocation.status == "short"
    assert allocation.load == pytest.approx(problem.capacity)


def test_on_unplanted_discounts_it_ends_near_the_global_optimum():
    problems = [unplanted(3, 8, 10, seed) for seed in range(12)]
    ratios = np.array([solve(p).objective / global_optimum(p) for p in problems])
    assert 1 - 1e-9 <= ratios.min() <= ratios.mean() <= 1.005
    assert ratios.max() <= 1.03
