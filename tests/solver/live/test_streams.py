"""What only a stream of updates has: members that change, switching costs and filters."""

import numpy as np
import pytest

from ppmstream import InputError, Problem, Reoptimizer
from tests.checker import by_name
from tests.oracle import assert_optimal, switching_optimum
from tests.support import random_problem, small


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.plain_too
def test_turnover_by_name_stays_warm_and_optimal(seed):
    rng = np.random.default_rng(seed)
    capacity, demand, cost = {"p": 9}, {"c": 2}, {("p", "c"): 1.0}
    names = {"providers": ["p"], "connections": ["c"]}
    optimizer = Reoptimizer(
        Problem.from_matrix([[1]], [9], [2], **names)
        if seed % 2
        else Problem.from_links([0], [0], [1], [9], [2], **names)
    )
    optimizer.solve()
    for k in range(25):
        update = {}
        for side, amounts, chance in ("providers", capacity, 0.3), ("connections", demand, 0.9):
            update[f"remove_{side}"] = gone = [name for name in amounts if rng.random() < 0.08]
            update[f"add_{side}"] = new = (
                {f"{side[0]}{k}": int(rng.integers(1, 4 / chance))} if rng.random() < chance else {}
            )
            for name in gone:
                del amounts[name]
            amounts.update(new)
        fresh = {
            i: {j: float(rng.integers(1, 9)) for j in demand if rng.random() < 0.3}
            for i in capacity
        }
        cost = {(i, j): value for (i, j), value in cost.items() if i in capacity and j in demand}
        cost |= {(i, j): value for i, row in fresh.items() for j, value in row.items()}
        optimizer.update(cost=fresh, **update)

        allocation, problem = optimizer.solve(), optimizer.problem
        assert (allocation.providers, allocation.connections) == (tuple(capacity), tuple(demand))
        links = zip(
            problem.provider.ravel(), problem.connection.ravel(), problem.cost.ravel(), strict=True
        )
        assert {
            (problem.providers[i], problem.connections[j]): c for i, j, c in links if c < np.inf
        } == cost
        assert allocation.warm
        assert_optimal(problem, allocation)


@pytest.mark.plain_too
def test_a_newcomer_moves_no_one_for_a_tie():
    optimizer = Reoptimizer(Problem.from_matrix(np.ones((3, 30)), [20, 20, 20], np.ones(30)))
    before = optimizer.solve()
    optimizer.update(remove_connections=[0], add_connections={"new": 1}, cost={0: {"new": 1}})
    after = optimizer.solve()
    np.testing.assert_array_equal(after.flow[:, :-1], before.flow[:, 1:])
    assert after.moved == 0


@pytest.mark.parametrize("price", [0.2, 1.5, 50])
@pytest.mark.parametrize("offset", [0, -5])
def test_a_switching_cost_is_solved_exactly(price, offset):
    problem, rng = random_problem(5, 40, limit=6), np.random.default_rng(1)
    optimizer = Reoptimizer(problem, switching_cost=price)
    before = optimizer.solve()
    for _ in range(5):
        cost = np.where(
            rng.random((5, 40)) < 0.03, np.inf, problem.cost + rng.normal(offset, 1, (5, 40))
        )
        optimizer.update(cost=cost)
        after = optimizer.solve()
        assert after.status == "optimal"
        assert after.moved == np.maximum(before.flow - after.flow, 0).sum()
        assert after.switching_cost == price * after.moved
        assert after.objective == pytest.approx(cost[after.flow > 0] @ after.flow[after.flow > 0])
        assert after.objective + after.switching_cost == pytest.approx(
            switching_optimum(optimizer.problem, by_name(before), {}, price)
        )
        before = after


@pytest.mark.plain_too
def test_a_falling_demand_is_not_kept_up_to_avoid_switching():
    optimizer = Reoptimizer(small(), switching_cost=100)
    optimizer.solve()
    optimizer.update(demand=[3, 1, 3])
    allocation = optimizer.solve()
    assert (allocation.flow.sum(axis=0).tolist(), allocation.moved) == ([3, 1, 3], 0)


def one_link(**options):
    return Reoptimizer(Problem.from_matrix([[5.0]], [9], [1]), **options)


def test_inverse_variance_weights_readings_by_their_sigma():
    optimizer = one_link(filter="inverse-variance")
    for cost, sigma in (10, 2), (4, 1):
        optimizer.update(cost=[[cost]], sigma=sigma)
    allocation = optimizer.solve()
    assert (allocation.objective, allocation.filtered) == (
        pytest.approx((10 / 4 + 4) / (1 / 4 + 1)),
        True,
    )


def test_exponential_smoothing_follows_a_drift():
    optimizer = one_link(filter="exponential", smoothing=0.25)
    for expected in 6, 6.75:
        optimizer.update(cost=[[9]])
        assert optimizer.solve().objective == expected


@pytest.mark.parametrize("name", ["inverse-variance", "exponential"])
@pytest.mark.plain_too
def test_a_link_that_is_down_is_down_at_once(name):
    optimizer = one_link(filter=name)
    for cost in 4, 6, np.inf:
        optimizer.update(cost=[[cost]])
    assert optimizer.solve().status == "short"
    optimizer.update(cost=[[2]])
    assert optimizer.solve().objective == 2


def test_under_fast_decay_the_filter_beats_both_the_mean_and_the_last_reading():
    problem, rng = random_problem(5, 200), np.random.default_rng(0)
    optimizer = Reoptimizer(problem, filter="inverse-variance")
    readings = [problem.cost + rng.normal(0, 0.9**k, (5, 200)) for k in range(60)]
    for cost in readings:
        optimizer.update(cost=cost)
    filtered, last, mean = (
        np.std(cost - problem.cost)
        for cost in (optimizer.problem.cost, readings[-1], np.mean(readings, 0))
    )
    assert filtered < 0.6 * last < mean


def test_a_switching_cost_is_refused_where_it_would_not_be_exact():
    with pytest.raises(InputError, match="linear"):
        Reoptimizer(random_problem(2, 3, discount=1), switching_cost=1)
