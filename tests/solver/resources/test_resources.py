"""Several resources. The checker draws them at random; these are the manual's plain promises."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import coo_array

from benchmarks.resources import assignment_case, city_case, dense_case, gap_problem
from ppmstream import InputError, Problem, Reoptimizer, solve

COST = {"near": {"x": 1, "y": 1}, "far": {"x": 4, "y": 6}}


def problem(memory=(12, 100), unit=1.0, **fields):
    resources = {"memory": np.multiply(memory, unit)}
    use = {"memory": [8 * unit, 8 * unit]}
    return Problem.from_matrix(COST, np.inf, 2, resources=resources, use=use, **fields)


@pytest.mark.parametrize("unit", [1, 2.0**33, 1e-9])
def test_a_share_of_the_demand_takes_that_share_in_any_unit(unit):
    allocation = solve(problem(unit=unit))
    assert (allocation.status, allocation.objective) == ("optimal", pytest.approx(7))
    assert allocation.assignment("x") == pytest.approx({"near": 1, "far": 1})
    assert allocation.resource_load["memory"] == pytest.approx([12 * unit, 4 * unit])
    assert allocation.resource_prices["memory"] == pytest.approx([0.75 / unit, 0])


def test_whole_connections_stay_within_a_resource_and_the_explanation_names_it():
    allocation = solve(problem(), single_source=True)
    assert (allocation.assignment("x"), allocation.assignment("y")) == ({"far": 2}, {"near": 2})
    assert allocation.lower_bound <= allocation.objective == 10
    assert "memory" in str(allocation.explain("x"))


def test_a_shortage_serves_the_most_and_names_the_resource_and_the_providers():
    allocation = solve(problem((4, 4)))
    assert (allocation.status, allocation.unmet.sum()) == ("short", pytest.approx(2))
    assert all(word in allocation.bottleneck for word in ("memory", "near", "far"))


def test_a_failed_search_does_not_claim_that_no_assignment_exists():
    cost, use = np.ones((2, 3)), {"memory": 2}
    tight = Problem.from_matrix(cost, np.inf, 1, resources={"memory": 3}, use=use)
    allocation = solve(tight, single_source=True)
    assert (allocation.status, allocation.unmet.sum()) == ("approximate", 1)


def test_newcomers_get_a_resource_that_was_one_number_and_else_none():
    given = {"resources": {"clients": 2, "memory": [8, 8]}, "use": {"clients": 1, "memory": [4, 4]}}
    optimizer = Reoptimizer(Problem.from_matrix(COST, np.inf, 1, **given))
    cost = {"near": {"z": 1}, "new": {"x": 2, "y": 2, "z": 9}}
    optimizer.update(add_connections={"z": 1}, add_providers={"new": 9}, cost=cost)
    assert optimizer.problem.resources["clients"].tolist() == [2, 2, 2]
    assert optimizer.problem.resources["memory"].tolist() == [8, 8, np.inf]
    allocation = optimizer.solve()
    assert allocation.resource_load["clients"] == pytest.approx([2, 0, 1])
    assert allocation.resource_load["memory"] == pytest.approx([4, 0, 4])


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"use": {"disk": 1}}, "disk"),
        ({"use": {"memory": {"x": -1}}}, "memory"),
        ({"use": {"memory": [np.nan, 1]}}, "memory"),
        ({"use": {"memory": [1, 2, 3]}}, "memory"),
        ({"resources": {"memory": [1, 2, 3]}}, "memory"),
        ({"options": {"max_moved": 1}}, "max_moved"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(fields, named):
    optimizer = Reoptimizer(problem())
    with pytest.raises(InputError, match=named):
        optimizer.update(cost={"near": {"x": 0}}, **fields)
    assert optimizer.solve().objective == pytest.approx(7)


def test_a_flat_use_that_could_be_by_link_or_by_connection_is_refused():
    with pytest.raises(InputError, match="mapping"):
        Problem.from_links([0, 1], [1, 0], [1, 1], 5, 1, resources={"m": 4}, use={"m": [1, 2]})


def optimum(case, cost):
    instance, links = case.instance, np.arange(cost.size)
    demand, m = instance.demand[instance.connection], instance.capacity.size
    uses = [demand, *map(case.by_link, case.resources)]
    rows = np.concatenate([instance.provider + k * m for k in range(len(uses))])
    takes = coo_array((np.concatenate(uses), (rows, np.tile(links, len(uses)))))
    limits = np.concatenate([instance.capacity, *case.resources.values()])
    shares = coo_array((np.ones(cost.size), (instance.connection, links)))
    bounds = np.column_stack([0 * cost, instance.limit / demand])
    return linprog(cost * demand, takes, limits, shares, np.ones(instance.demand.size), bounds).fun


@pytest.mark.parametrize("make", [dense_case, city_case])
def test_a_network_too_large_for_one_programme_stays_exact_under_updates(make):
    case, rng = make(2000, 1), np.random.default_rng(1)
    optimizer, cost = Reoptimizer(case.problem()), case.instance.cost.copy()
    for count in 0, 5, cost.size:
        links = rng.choice(cost.size, count, replace=False)
        cost[links] += rng.normal(0, 1, count)
        optimizer.update(cost=cost[links], links=links)
        allocation = optimizer.solve()
        assert allocation.status == "optimal"
        assert allocation.objective == pytest.approx(optimum(case, cost), rel=1e-8)


def test_a_published_assignment_problem_fits_and_comes_near_its_optimum(data):
    case = assignment_case(data / "gap" / "c05100.txt")
    allocation = solve(gap_problem(case), single_source=True)
    assert (allocation.resource_load["work"] <= case.resources["work"]).all()
    assert allocation.lower_bound <= 1931 <= allocation.objective <= 1931 * 1.02


OURS = """
from ppmstream import Problem, solve
given = {"resources": {"m": [1, 9]}, "use": {"m": 2}}
assert abs(solve(Problem.from_matrix([[1], [3]], 9, 1, **given)).objective - 2) < 1e-9
"""
THEIRS = {
    "scipy": """
from scipy.optimize import linprog
assert linprog([1], [[-1]], [-2]).fun == 2
""",
    "ortools": """
from ortools.linear_solver import pywraplp
model = pywraplp.Solver.CreateSolver("GLOP")
model.Minimize(model.NumVar(2, 5, "x"))
assert (model.Solve(), model.Objective().Value()) == (0, 2)
""",
}


@pytest.mark.parametrize("library", THEIRS)
@pytest.mark.parametrize("order", [1, -1], ids=["ours first", "theirs first"])
def test_a_program_may_also_use_another_solver(library, order):
    parts = [OURS, THEIRS[library]][::order]
    subprocess.run([sys.executable, "-c", "".join(parts * 2)], check=True, timeout=300)


@pytest.mark.timeout(60)
def test_a_shortage_in_a_large_network_is_proven():
    """Without costs all providers tie, and the proof must not draw in every connection."""
    case = dense_case(20_000, 1)
    optimizer = Reoptimizer(case.problem())
    optimizer.update(drained={3: True})
    allocation = optimizer.solve()
    lacking = case.instance.demand.sum() - np.delete(case.instance.capacity, 3).sum()
    assert (allocation.status, allocation.unmet.sum()) == ("short", pytest.approx(lacking))


def test_a_limit_of_zero_keeps_out_a_connection_far_smaller_than_the_others():
    cost, use = [[np.inf, 300], [np.inf, np.inf]], {"air": [[0, 0.001], [0, 0]]}
    tiny = Problem.from_matrix(cost, [0, 2e4], [1e6, 1e-4], resources={"air": 1}, use=use)
    allocation = solve(tiny)
    assert (allocation.status, allocation.load.sum()) == ("short", 0)
