import csv
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks import workloads
from ppmstream import Problem, Reoptimizer, solve
from tests.oracle import assert_optimal, assert_within_bounds
from tests.support import SMALL, random_problem


@pytest.mark.plain_too
def test_textbook_optima(data):
    for case in json.loads((data / "textbook.json").read_text()).values():
        allocation = solve(Problem.from_matrix(case["cost"], case["supply"], case["demand"]))
        assert (allocation.status, allocation.objective) == (
            "optimal",
            pytest.approx(case["optimum"]),
        )


def test_or_library_optima(data):
    with (data / "orlib" / "optima.tsv").open() as file:
        cases = list(csv.DictReader(file, delimiter="\t"))
    assert len(cases) == 3
    for case in cases:
        numbers = np.array((data / "orlib" / f"{case['name']}.txt").read_text().split(), float)
        m, n = numbers[:2].astype(int)
        capacity, customers = numbers[2 : 2 + 2 * m : 2], numbers[2 + 2 * m :].reshape(n, m + 1)
        optimizer = Reoptimizer(
            Problem.from_matrix(customers[:, 1:].T / customers[:, 0], capacity, customers[:, 0])
        )
        assert optimizer.solve().objective == pytest.approx(
            float(case["all_open_transport"]), abs=1e-3
        )
        optimizer.update(
            capacity=capacity * np.isin(np.arange(1, m + 1), json.loads(f"[{case['open_set']}]"))
        )
        total = optimizer.solve().objective + float(case["fixed_cost"])
        assert total == pytest.approx(float(case["published_total"]), abs=1e-2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: workloads.noisy(workloads.dense, 10, 3000, 1),
        lambda: workloads.noisy(workloads.dense, 50, 500, 1),
        lambda: workloads.noisy(workloads.city, 60, 3000, 1),
        *(
            lambda kind=kind: getattr(workloads, kind)(2000, 1)
            for kind in ("rounded", "tight", "negative", "failing", "failed")
        ),
    ],
    ids=["dense", "wide", "city", "rounded", "tight", "negative", "failing", "failed"],
)
def test_larger_streams_agree_with_highs(make, full):
    instance, phases = make()
    optimizer = Reoptimizer(instance.problem())
    for _, step in zip(range(3 if full else 2), list(phases.values())[-1], strict=False):
        assert_optimal(optimizer.problem, optimizer.solve())
        optimizer.update(cost=step.cost.reshape(instance.shape), capacity=step.capacity)


@pytest.mark.parametrize("top", [1, 3, 1000])
def test_unchanged_costs_move_nothing(top):
    rng = np.random.default_rng(top)
    cost = rng.integers(0, top, (6, 900)) + 1.0
    optimizer = Reoptimizer(Problem.from_matrix(cost, np.full(6, 320), np.full(900, 2)))
    first = optimizer.solve()
    for same in cost, cost + 5, cost * 3:  # the same ranking, so the same ties
        optimizer.update(cost=same)
        again = optimizer.solve()
        np.testing.assert_array_equal(again.flow, first.flow)
        assert again.moved == 0


def test_a_few_changed_links_need_no_sweep():
    problem = random_problem(10, 20_000)
    optimizer = Reoptimizer(problem)
    optimizer.solve()
    optimizer.update(cost=np.full(20, 3.5), links=np.arange(20) * 9973)
    allocation = optimizer.solve()
    assert (allocation.sweeps, allocation.moved > 0) == (0, True)
    assert allocation.objective == pytest.approx(solve(optimizer.problem).objective, rel=1e-12)


def test_a_warm_start_saves_sweeps():
    problem = random_problem(10, 20_000)
    optimizer = Reoptimizer(problem)
    cold = optimizer.solve()
    optimizer.update(cost=problem.cost + np.random.default_rng(0).normal(0, 0.03, (10, 20_000)))
    assert optimizer.solve().sweeps == 1 < cold.sweeps


@pytest.mark.plain_too
def test_a_price_is_what_one_more_unit_saves():
    problem = random_problem(4, 50)
    allocation = solve(problem)
    assert allocation.prices.any()
    for more, price in zip(np.eye(4), allocation.prices, strict=True):
        larger = solve(Problem.from_matrix(problem.cost, problem.capacity + more, problem.demand))
        assert allocation.objective - larger.objective == pytest.approx(price, abs=1e-9)


@pytest.mark.plain_too
def test_the_bottleneck_is_told_in_words():
    cost = [[1, np.inf, 2], [np.inf, 1, np.inf]]
    allocation = solve(Problem.from_matrix(**SMALL | {"cost": cost}))
    assert allocation.bottleneck == "connections x, z need 6 from provider a, which has 5: 1 short"
    assert allocation.unmet.tolist() == [0, 0, 1]


def test_solves_in_several_threads_match_solves_in_one():
    problems = [random_problem(10, 30_000, seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(solve, problems))
    for problem, allocation in zip(problems, together, strict=True):
        np.testing.assert_array_equal(allocation.flow, solve(problem).flow)


@pytest.mark.parametrize("extra", [{}, {"congestion": 0.1}, {"discount": 1}], ids=str)
def test_out_of_time_the_answer_is_honest_and_goes_on_improving(extra):
    problem = random_problem(10, 300 if extra else 3000, **extra)
    best = solve(problem, tolerance=1e-6)
    optimizer = Reoptimizer(problem, tolerance=1e-6, time_limit=0)
    answers = [optimizer.solve() for _ in range(400 if extra else 40)]
    assert answers[0].status == "feasible"
    for allocation in answers[:40]:
        assert_within_bounds(problem, allocation)
        assert not allocation.overload.any()
        assert allocation.lower_bound <= best.objective * (1 + 1e-12)
        assert allocation.objective >= best.lower_bound * (1 - 1e-12)
    assert answers[-1].objective == pytest.approx(best.objective)


def test_out_of_time_the_previous_allocation_is_a_candidate():
    problem = random_problem(10, 3000, supply=1.0)
    first = solve(problem)
    optimizer = Reoptimizer(problem, time_limit=0, start=first)
    optimizer.update(cost=(cost := problem.cost + np.arange(10)[:, None] * 3.0))
    assert optimizer.solve().objective <= (cost * first.flow).sum() * (1 + 1e-12)


@pytest.mark.plain_too
def test_a_huge_demand_leaves_no_rounding_behind_when_it_goes():
    cost, demand = np.random.default_rng(0).uniform(1, 2, (2, 40)), np.full(40, 0.1)
    optimizer = Reoptimizer(Problem.from_matrix(cost, [1e13, 1e13], np.append(1e12, demand[1:])))
    optimizer.solve()
    optimizer.update(demand={0: 0.1})
    allocation = optimizer.solve()
    assert allocation.objective == pytest.approx(cost.min(axis=0) @ demand, rel=1e-12)
    assert allocation.load.sum() == pytest.approx(4, rel=1e-12)
