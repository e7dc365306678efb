"""Update sequences with congestion, against Clarabel. `--full` compares 5,000 solves."""

import numpy as np
import pytest

from ppmstream import CostFunction, Problem, Reoptimizer, solve
from tests.checker import by_name, check_claims
from tests.oracle import convex_optimum, optimum
from tests.solver.live.network import Network
from tests.support import random_problem

SIZES = [(2, 3), (5, 2), (4, 30), (20, 12), (3, 60), (30, 40), (5, 9)]
STEPS = 10


def pytest_generate_tests(metafunc):
    if "stream" in metafunc.fixturenames:
        metafunc.parametrize("stream", range(500 if metafunc.config.getoption("--full") else 7))


def test_any_stream_agrees_with_clarabel(stream):
    network, rng = Network(stream, *SIZES[stream % len(SIZES)]), np.random.default_rng(stream)
    price, flat_share = rng.choice([0, 0, 0.7]), rng.choice([0, 0.2, 0.8])
    optimizer, before = Reoptimizer(network.problem(), switching_cost=price), ({}, {})
    for step in range(STEPS):
        if step % 3 == 0:
            shape = optimizer.problem.cost.shape
            optimizer.update(
                congestion=10 ** rng.uniform(-2, 1, shape) * (rng.random(shape) >= flat_share)
            )
        allocation, problem = optimizer.solve(), optimizer.problem
        unmet = optimum(problem)[0]
        check_claims(problem, allocation, switching_cost=price, before=before)
        assert allocation.status == ("short" if unmet else "optimal")
        assert allocation.unmet.sum() == pytest.approx(unmet, abs=1e-7)
        best = convex_optimum(problem, problem.congestion, unmet, (*before, price))
        assert allocation.objective + allocation.switching_cost == pytest.approx(
            best, rel=1e-6, abs=1e-5
        )
        before = by_name(allocation), dict(network.demand)
        optimizer.update(**network.event())


@pytest.mark.parametrize("supply", [1.0, 1.05])
def test_a_price_is_what_a_little_more_saves(supply):
    base = random_problem(4, 30)
    capacity = np.array([0, 0.3, 0.3, 0.4]) * supply * base.demand.sum()
    allocation = solve(Problem.from_matrix(base.cost, capacity, base.demand, congestion=0.5))
    for more, price in zip(1e-5 * np.eye(4), allocation.prices, strict=True):
        larger = solve(Problem.from_matrix(base.cost, capacity + more, base.demand, congestion=0.5))
        assert (allocation.objective - larger.objective) / 1e-5 == pytest.approx(price, abs=1e-3)


def test_one_new_cost_takes_fewer_sweeps_than_a_cold_solve():
    optimizer = Reoptimizer(random_problem(10, 1000, supply=1.01, congestion=1))
    cold = optimizer.solve()
    optimizer.update(cost=[5.0], links=[3])
    assert optimizer.solve().sweeps < cold.sweeps < 12


def test_a_sparse_network_with_thousands_of_providers():
    rng, m, n = np.random.default_rng(0), 2000, 5000
    provider = (rng.integers(0, m, n)[:, None] + np.arange(5)).ravel() % m
    capacity = np.ceil(1.05 * np.bincount(provider, minlength=m))
    problem = Problem.from_links(
        provider,
        np.repeat(np.arange(n), 5),
        rng.uniform(1, 9, 5 * n),
        capacity,
        np.full(n, 5),
        congestion=0.3,
    )
    allocation = solve(problem)
    assert (allocation.status, allocation.objective) == (
        "optimal",
        pytest.approx(convex_optimum(problem, 0.3), rel=1e-7),
    )


@pytest.mark.parametrize(("cost_scale", "amount_scale"), [(1e-8, 1), (1e9, 1), (1, 1e9), (1, 1e-7)])
def test_the_units_do_not_matter(cost_scale, amount_scale):
    base = random_problem(5, 40)
    congestion = np.random.default_rng(0).choice([0, 0.3], (5, 40))
    plain = solve(Problem.from_matrix(base.cost, base.capacity, base.demand, congestion=congestion))
    amounts = base.capacity * amount_scale, base.demand * amount_scale
    scaled = solve(
        Problem.from_matrix(
            base.cost * cost_scale, *amounts, congestion=congestion * cost_scale / amount_scale
        )
    )
    assert (scaled.status, scaled.objective / cost_scale / amount_scale) == (
        "optimal",
        pytest.approx(plain.objective, rel=1e-8),
    )


FUNCTIONS = {
    "quartic": (lambda x: 0.01 * (x**4).sum(), lambda x: 0.04 * x**3),
    "exponential": (lambda x: np.exp(x / 2).sum(), lambda x: np.exp(x / 2) / 2),
    "of the loads": (
        lambda x: 0.05 * (x.sum(1) ** 2).sum(),
        lambda x: 0.1 * x.sum(1, keepdims=True) + 0 * x,
    ),
    "linear": (lambda x: 2 * x.sum(), lambda x: 2 + 0 * x),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("supply", [0.8, 1.1])
def test_a_convex_function_is_solved_to_the_default_tolerance(name, supply):
    value, gradient = FUNCTIONS[name]
    problem = random_problem(
        4, 25, supply=supply, limit=8, function=CostFunction(value, gradient, convex=True)
    )
    allocation = solve(problem)
    slopes = problem.cost + gradient(allocation.flow)
    _, _, least = optimum(Problem.from_matrix(slopes, problem.capacity, problem.demand, 8))
    assert allocation.status == ("short" if supply < 1 else "optimal")
    assert (slopes * allocation.flow).sum() == pytest.approx(least, rel=1e-7)
