"""Every combination of the rules, under events, against a MIP. `--full` runs 20 times as many."""

from itertools import product

import numpy as np
import pytest

from ppmstream import Reoptimizer
from tests.checker import by_name, check_claims
from tests.solver.live.network import Network
from tests.solver.rules.reference import best, unmet_by_priority

COMBINATIONS = [
    form | {"switching_cost": price, "max_moved": most}
    for form, price, most in product(
        ({}, {"exact_demand": True}, {"single_source": True}), (0, 0.7), (None, None, 0, 3)
    )
]


def pytest_generate_tests(metafunc):
    if "stream" in metafunc.fixturenames:
        rounds = 20 if metafunc.config.getoption("--full") else 1
        metafunc.parametrize("stream", range(rounds * len(COMBINATIONS)))


def rule_change(network):
    rng = network.rng
    if not (network.demand and network.capacity) or rng.random() < 0.6:
        return network.event()
    name = network.any_of(network.demand)
    if rng.random() < 0.6:
        return {"priority": {name: int(rng.integers(-1, 3))}}
    return {"pin": {name: network.any_of(network.capacity) if rng.random() < 0.7 else None}}


def run(stream, options, size, steps):
    """Yields each problem, its allocation, and the flow and demands before it."""
    network = Network(stream, *size)
    optimizer, before = Reoptimizer(network.problem(), **options), ({}, {})
    for _ in range(steps):
        allocation, problem = optimizer.solve(), optimizer.problem
        check_claims(problem, allocation, before=before, **options)
        yield problem, allocation, before
        before = by_name(allocation), dict(network.demand)
        for _ in range(network.rng.choice([0, 1, 1, 1, 3])):
            optimizer.update(**rule_change(network))
        if network.rng.random() < 0.05:
            optimizer = optimizer.copy()


def test_small_streams_are_solved_exactly(stream, full):
    options = COMBINATIONS[stream % len(COMBINATIONS)]
    is_whole = options.get("single_source")
    size = (3, 5) if is_whole else [(3, 8), (4, 40), (18, 10)][stream // 2 % 3]
    for problem, allocation, before in run(stream, options, size, 20 if full else 8):
        wanted = best(problem, before, **options)
        total = allocation.objective + allocation.switching_cost
        close = 2e-3 if is_whole else 1e-6
        assert unmet_by_priority(problem, allocation.unmet) == pytest.approx(
            wanted.unmet, abs=close
        )
        assert total == pytest.approx(wanted.total, abs=close)
        if options["max_moved"] is None:
            is_short = sum(wanted.unmet) > close
            assert allocation.status == "short" if is_short else allocation.status != "short"
            assert is_whole or allocation.gap <= 1e-9
            assert allocation.lower_bound <= wanted.total + close
        else:
            free = best(problem, before, **options | {"max_moved": None})
            assert allocation.moved <= wanted.forced + options["max_moved"] + close
            assert allocation.lower_bound <= free.total + close
            assert is_whole or allocation.lower_bound == pytest.approx(free.total, abs=close)


@pytest.mark.parametrize("seed", [0, 1, 6])
def test_larger_whole_streams_stay_valid_and_near_the_relaxation(seed, full):
    """Too many connections to try every assignment."""
    options = {"single_source": True, "switching_cost": [0, 0.7][seed % 2]}
    options["max_moved"] = 8 if seed >= 6 else None
    for problem, allocation, before in run(seed, options, (5, 120), 60 if full else 25):
        assert allocation.unmet.sum() <= 0.02 * problem.demand.sum() + sum(
            best(problem, before, exact_demand=True).unmet
        ) + _unplaceable(problem)


def _unplaceable(problem):
    """The demand of connections that have some link too small for them."""
    is_small = problem.limit < problem.demand[problem.connection]
    return problem.demand[np.unique(problem.connection[is_small])].sum()
