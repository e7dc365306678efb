"""Every shape and scale, against exact arithmetic. `--full` runs 100,000 solves."""

import logging
from fractions import Fraction

import numpy as np
import pytest

from ppmstream import Problem, Reoptimizer, solve
from tests.exact import exact_optimum
from tests.oracle import assert_optimal
from tests.support import random_problem

SHAPES = [(6, 6), (1, 9), (9, 1), (3, 40), (40, 3), (18, 18), (25, 8), (17, 30), (2, 2), (12, 12)]
SOLVES, BATCH = 4, 25


def costs(rng, m, n):
    points = rng.random((m, 1, 2)), rng.random((n, 2))
    return [
        lambda: rng.uniform(0, 100, (m, n)),
        lambda: rng.integers(0, 4, (m, n)) * 1.0,
        lambda: np.outer(rng.uniform(1, 30, m), rng.uniform(1, 30, n)),
        lambda: (np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)) ** 2,
        lambda: np.linalg.norm(points[0] - points[1], axis=2),
        lambda: np.where(rng.random((m, n)) < 0.4, np.inf, rng.uniform(1, 9, (m, n))),
    ][rng.integers(6)]()


def amounts(rng, kind, size):
    if kind == "whole":  # over 15 orders of magnitude, and with an exact sum
        return np.floor(
            10 ** rng.uniform(0, 15 - np.log10(size) / 1.5, size) * (rng.random(size) < 0.95)
        ).clip(max=2**53 // 200)
    if kind == "wide":
        return 10 ** rng.uniform(-7, 8, size)
    if kind == "softmax":
        weights = np.exp(rng.normal(0, 12, size))
    else:
        weights = np.exp(-((np.linspace(0, 1, size) - rng.random()) ** 2) / rng.uniform(0.003, 0.1))
    return weights / weights.sum()


def pytest_generate_tests(metafunc):
    if "batch" in metafunc.fixturenames:
        metafunc.parametrize("batch", range(1000 if metafunc.config.getoption("--full") else 8))


def follow(seed):
    rng, (m, n) = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    kind = rng.choice(["whole", "wide", "softmax", "tails"])
    limit = (
        amounts(rng, kind, m * n).reshape(m, n) if kind == "whole" and rng.random() < 0.3 else None
    )
    problem = Problem.from_matrix(
        costs(rng, m, n), amounts(rng, kind, m), amounts(rng, kind, n), limit
    )
    optimizer = Reoptimizer(problem, time_limit=20)
    for _ in range(SOLVES):
        allocation, problem = optimizer.solve(), optimizer.problem
        unmet, cost = exact_optimum(problem)
        slop = 0 if kind == "whole" else 1e-12 * problem.demand.sum()
        top = problem.cost[problem.cost < np.inf].max(initial=0)
        assert allocation.status in ("optimal", "short"), seed
        assert abs(Fraction(allocation.unmet.sum()) - unmet) <= slop, seed
        assert abs(allocation.objective - cost) <= 1e-9 * cost + slop * top * (m + n), seed
        if kind in ("softmax", "tails") and problem.cost.max() < np.inf and unmet < 1e-15:
            assert allocation.status == "optimal", seed
        updates = [
            {"cost": costs(rng, m, n)},
            {"demand": amounts(rng, kind, n)},
            {"capacity": amounts(rng, kind, m)},
            {"cost": [top * rng.random()], "links": [rng.integers(m * n)]},
        ]
        optimizer.update(**updates[rng.integers(4)])


def test_any_shape_and_scale_ends_at_the_exact_optimum(batch):
    for seed in range(batch * BATCH, (batch + 1) * BATCH):
        follow(seed)


@pytest.mark.parametrize("seed", [253, 1710, 2721, 2931, 3290, 4026, 6068, 12463])
@pytest.mark.plain_too
def test_a_tiny_demand_beside_large_ones_is_served_whole(seed):
    follow(seed)


@pytest.mark.parametrize(("m", "n"), [(300, 4), (60, 60), (30, 400), (12, 900)])
@pytest.mark.parametrize("seed", range(2))
def test_larger_shapes_agree_with_highs_through_updates_and_events(m, n, seed):
    rng = np.random.default_rng(seed)
    demand = rng.integers(1, 11, n) * max(m // n, 1)
    capacity = np.diff(np.round(np.linspace(0, demand.sum() * rng.choice([0.8, 1, 1.1]), m + 1)))
    optimizer = Reoptimizer(Problem.from_matrix(costs(rng, m, n), capacity, demand))
    for update in (
        {"demand": {0: 3}},
        {"cost": optimizer.problem.cost + 0.1 * rng.random((m, n))},
        {"capacity": {1: 0}},
        {"remove_connections": [1]},
    ):
        optimizer.update(**update)
        assert_optimal(optimizer.problem, optimizer.solve())


@pytest.mark.parametrize("scale", [1, 10**3, 10**9, 10**13])
def test_the_work_does_not_grow_with_the_amounts(scale):
    rng = np.random.default_rng(0)
    for _ in range(60):
        capacity, demand = rng.integers(1, 9, (2, 6)) * np.where(rng.random((2, 6)) < 0.3, 1, scale)
        allocation = solve(
            Problem.from_matrix(rng.integers(1, 99, (6, 6)), capacity, demand), time_limit=20
        )
        assert allocation.status in ("optimal", "short")
        assert allocation.sweeps < 200


@pytest.mark.parametrize("m", [1, 3, 40])
@pytest.mark.parametrize("off", [-1, 0, 1])
def test_one_unit_counts_beside_billions(m, off):
    demand = np.full(240 if m == 40 else 30_000, 10**13 if m == 40 else 10**10)
    capacity = np.full(m, demand.sum() // m)
    capacity[0] += off
    allocation = solve(Problem.from_matrix(np.ones((m, demand.size)), capacity, demand))
    assert (allocation.status, allocation.unmet.sum()) == (
        ("short", 1) if off < 0 else ("optimal", 0)
    )
    assert (allocation.flow.sum(axis=1) <= capacity).all()


@pytest.mark.parametrize(
    "options",
    [
        {"time_limit": 0},
        {"time_limit": 0, "switching_cost": 1},
        {"method": "fpm", "max_sweeps": 50},
        {"method": "ppm-classic", "max_sweeps": 50},
    ],
    ids=str,
)
@pytest.mark.parametrize("shape", [(2, 3), (5, 300), (30, 30)])
@pytest.mark.parametrize("congestion", [None, 0.3])
def test_in_a_shortage_no_bound_on_the_way_is_above_the_end(options, shape, congestion):
    problem = random_problem(*shape, supply=0.5, congestion=congestion)
    best, optimizer = solve(problem), Reoptimizer(problem, **options)
    for _ in range(300 if "time_limit" in options else 5):
        allocation = optimizer.solve()
        assert allocation.lower_bound <= best.objective * (1 + 1e-9)
        if allocation.status == "short":
            assert allocation.objective == pytest.approx(best.objective, rel=1e-9)
            break
    assert (allocation.status == "short") == ("time_limit" in options)


@pytest.mark.parametrize(("supply", "limit"), [(1.02, None), (1.0, 4), (0.8, None)])
def test_an_optimal_flow_as_the_start_saves_what_an_allocation_saves(supply, limit):
    problem = random_problem(10, 5000, supply=supply, limit=limit)
    best = solve(problem)
    assert (
        solve(problem, start=best.flow).sweeps
        == solve(problem, start=best).sweeps
        == 1
        < best.sweeps
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", [1, np.float32(0.5), Fraction(1, 4)])
def test_an_option_reaches_the_kernels_as_a_float(number):
    """They keep the types of their first call: after an int, they would read 0.5 as 0."""
    optimizer = Reoptimizer(random_problem(30, 30), switching_cost=number, max_moved=number)
    assert f"switching_cost={float(number)!r}, max_moved={float(number)!r}" in repr(optimizer)


def test_a_solve_logs_its_steps_only_on_request(caplog):
    solve(problem := random_problem(10, 5000))
    assert not caplog.records
    with caplog.at_level(logging.DEBUG, "ppmstream.solver"):
        allocation = solve(problem)
    assert [line.partition(":")[0] for line in caplog.messages[:2]] == ["sweep", "penalty"]
    assert (
        caplog.messages[-1]
        == f"paths: sweeps {allocation.sweeps}, imbalance 0, bound {allocation.lower_bound:.12g}"
    )
