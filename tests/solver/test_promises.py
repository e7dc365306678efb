"""The manual's promises where rules mix, time runs out, or a forbidden link must be used."""

import numpy as np
import pytest

from ppmstream import Problem, Reoptimizer, solve
from tests.support import random_problem

INF = np.inf
SETTINGS = [{}, {"switching_cost": 0.5}, {"single_source": True}, {"max_moved": 4}]


def solves(optimizer, most=200):
    """Until one is proven."""
    for _ in range(most):
        yield (allocation := optimizer.solve())
        if allocation.status in ("optimal", "short"):
            return


@pytest.mark.parametrize("options", SETTINGS, ids=str)
def test_after_a_time_out_moves_count_from_the_allocation_last_returned(options):
    problem = Problem.from_matrix([[7, 6, 5, 2], [3, 3, 1, 4]], [3, 4], [1, 4, 3, 2])
    applied, last = {}, np.zeros((2, 4))
    for allocation in solves(Reoptimizer(problem, time_limit=0, **options), 30):
        applied |= allocation.changes()
        for name in allocation.connections:
            assert applied.get(name, {}) == allocation.assignment(name)
        assert allocation.moved == np.maximum(last - allocation.flow, 0).sum()
        last = allocation.flow


def test_time_outs_do_not_tie_a_first_solve_to_its_drafts():
    problem = random_problem(5, 300, supply=1.02)
    *drafts, last = solves(Reoptimizer(problem, time_limit=0, switching_cost=50))
    assert drafts
    assert (last.status, last.moved) == ("optimal", 0)
    assert last.objective == pytest.approx(solve(problem).objective)


@pytest.mark.parametrize("rule", ["exact_demand", "single_source"])
@pytest.mark.parametrize("fallen", [1, 1.5, 2])
def test_out_of_time_nobody_keeps_more_than_an_exact_demand(rule, fallen):
    problem = Problem.from_matrix([[2, 5, 2], [7, 7, 4]], 4, [3, 3, 2])
    optimizer = Reoptimizer(problem, time_limit=0, **{rule: True})
    list(solves(optimizer, 10))
    optimizer.update(demand=[fallen, 3, 2], cost=[[0, 5, 2], [8, 0, 1]])
    for allocation in solves(optimizer, 10):
        assert (allocation.flow.sum(0) <= [fallen, 3, 2]).all()


@pytest.mark.plain_too
@pytest.mark.parametrize("capacity", [6, 7, 20, INF])
def test_under_congestion_a_lifted_shortage_leaves_nothing_unmet(capacity):
    problem = Problem.from_matrix([[4, 1, 6]], 5, [3, 2, 1], congestion=[[0, 1, 0]])
    optimizer = Reoptimizer(problem)
    assert optimizer.solve().status == "short"
    optimizer.update(capacity=capacity)
    allocation = optimizer.solve()
    assert (allocation.status, allocation.objective) == ("optimal", pytest.approx(24))


@pytest.mark.plain_too
def test_under_congestion_a_forbidden_link_carries_only_what_it_must():
    problem = Problem.from_matrix([[1e20, 4]], 50, [2, 4], [[8, INF]], congestion=[[0, 1]])
    assert solve(problem).flow.ravel() == pytest.approx([2, 4])


@pytest.mark.plain_too
@pytest.mark.parametrize("dear", [1e9, 1e20, 1e30])
@pytest.mark.parametrize("priority", [None, [2, -1, 1], [0, 1, 1]], ids=str)
def test_a_shortage_beside_dear_links_is_proven(dear, priority):
    problem = Problem.from_matrix(
        [[dear, 1, dear], [9000, INF, INF]], [0, INF], 3, priority=priority
    )
    allocation = solve(problem)
    assert (allocation.status, allocation.objective) == ("short", 27000)
    assert allocation.bottleneck.endswith("6 short")


@pytest.mark.plain_too
def test_a_shortage_on_a_dear_link_keeps_its_proof_beside_large_amounts():
    allocation = solve(Problem.from_matrix([[1e9, INF], [INF, 0.4]], [3e5, 436_000], [47, 9e5]))
    assert (allocation.status, allocation.unmet.tolist()) == ("short", [0, 464_000])


@pytest.mark.plain_too
@pytest.mark.parametrize("saving", [0.5, 2, 1000])
def test_a_forced_whole_move_is_the_least_one_whatever_a_larger_would_save(saving):
    """The first connection loses its link, and either of the last two can make room for it."""
    cost = [[INF, 0, -saving], [0, 0, 0]]
    start = [[2, 0, 0], [0, 3, 3.01]]
    problem = Problem.from_matrix(cost, [9, 6.5], [2, 3, 3.01])
    allocation = solve(problem, start=start, single_source=True, max_moved=0)
    assert allocation.moved == 5


@pytest.mark.plain_too
@pytest.mark.parametrize(
    "update",
    [{"cost": [[INF, 4], [1, 1]]}, {"priority": [0, 1], "cost": [[INF, INF], [1, 9]]}],
    ids=["to serve more", "to serve a higher priority"],
)
def test_a_whole_move_is_forced(update):
    problem = Problem.from_matrix([[INF, INF], [1, INF]], 3, [2, 2])
    optimizer = Reoptimizer(problem, single_source=True, max_moved=1)
    optimizer.solve()
    optimizer.update(**update)
    assert optimizer.solve().unmet[1] == 0


@pytest.mark.plain_too
def test_limited_moves_go_on_beside_a_forbidden_link_in_use():
    optimizer = Reoptimizer(Problem.from_matrix([[INF, INF], [INF, 2]], [20, 6], 3), max_moved=1)
    optimizer.solve()
    optimizer.update(cost=[[1e20, 1], [INF, 2]])
    assert [optimizer.solve().flow[0, 1] for _ in range(4)] == pytest.approx([1, 2, 3, 3])


@pytest.mark.plain_too
def test_a_small_whole_shortage_is_the_best_beside_a_forbidden_link():
    problem = Problem.from_matrix(np.full((1, 3), INF), 0, [2, 3.9, 0.3])
    optimizer = Reoptimizer(problem, single_source=True)
    optimizer.solve()
    joining = {"add_providers": {"a": 3, "b": 4.29}, "remove_providers": [0]}
    optimizer.update(cost=[[INF, INF, 500], [1e30, 100, 400]], **joining)
    assert optimizer.solve().objective == pytest.approx(510)


def test_after_a_restart_a_whole_connection_takes_new_room():
    """Too many connections to try every assignment. The loss is then the same, to its digits."""
    cost, demand = np.full((2, 41), INF), np.full(41, 3.0)
    cost[0, 0], cost[1, 1:3], demand[:3] = 1e30, (4, 8), (1, 0.2, 4)
    given = {"capacity": [20, 4], "demand": demand, "priority": {2: -1}}
    first = solve(Problem.from_matrix(cost, **given), single_source=True)
    cost[0, 3:11] = 3
    second = solve(Problem.from_matrix(cost, **given), single_source=True, start=first)
    assert second.load[0] >= 18


@pytest.mark.plain_too
@pytest.mark.parametrize("small", [0.1, 156.2665837316767, 1000 / 3])
def test_when_capacity_just_fits_the_prices_hold_no_shortage_price(small):
    problem = Problem.from_matrix([[INF, INF, 1], [2, 1, 1]], 0.02, [small, 24100, 55300])
    optimizer = Reoptimizer(problem)
    optimizer.solve()
    optimizer.update(capacity=[small, 79400])
    assert optimizer.solve().prices.tolist() == [0, 0]


@pytest.mark.plain_too
def test_the_shortage_price_is_that_of_the_lowest_priority_present():
    optimizer = Reoptimizer(Problem.from_matrix([[1]], 1, [3], priority=[-1]))
    for priority in -1, 0, 4:
        optimizer.update(priority=[priority])
        allocation = optimizer.solve()
        assert allocation.shortage_price == 1 + allocation.prices[0]


def test_a_drain_goes_on_into_free_room_when_the_best_places_are_full():
    """The large connections would gain most at the second provider, if many small ones left it."""
    demand = np.array([9.0] * 20 + [1.0] * 60)
    cost = np.repeat([[1, 9], [2, 1], [8, 1.5]], [20, 60], axis=1)
    problem = Problem.from_matrix(cost, [180, 60, 400], demand)
    optimizer = Reoptimizer(problem, single_source=True, max_moved=9)
    optimizer.solve()
    optimizer.update(cost=np.add(cost, [[1000], [0], [0]]))
    assert [optimizer.solve().load[0] for _ in range(20)] == list(range(171, -1, -9))


@pytest.mark.plain_too
def test_a_switching_cost_counts_on_a_forbidden_link():
    problem = Problem.from_matrix([[INF, 1e30], [INF, INF]], [5, 9], [1, 5])
    optimizer = Reoptimizer(problem, single_source=True, switching_cost=0.2)
    optimizer.solve()
    optimizer.update(cost=[[0.4, 1e30], [0.6, 1e30]])
    assert optimizer.solve().moved == 0


@pytest.mark.plain_too
def test_a_whole_connection_whose_demand_grows_pays_for_moving():
    optimizer = Reoptimizer(
        Problem.from_matrix([[3], [INF]], 10, [1]), single_source=True, switching_cost=50
    )
    optimizer.solve()
    optimizer.update(cost=[[6], [3]], demand=[6])
    assert optimizer.solve().flow.tolist() == [[6], [0]]


@pytest.mark.plain_too
def test_a_crumb_of_flow_holds_no_price_up():
    optimizer = Reoptimizer(
        Problem.from_matrix([[7], [7], [2]], [3.3, INF, 3], [7e5]), switching_cost=3
    )
    optimizer.solve()
    optimizer.solve()
    optimizer.update(cost={1: {0: 6}, 2: {0: 1}})
    assert optimizer.solve().prices.tolist() == [0, 0, 3]


@pytest.mark.plain_too
def test_a_link_that_rounding_leaves_just_below_its_limit_is_full():
    optimizer = Reoptimizer(Problem.from_matrix([[2]], 7, [0.6], 1.7), switching_cost=3)
    optimizer.solve()
    optimizer.update(demand=[4])
    assert [optimizer.solve().status for _ in range(3)] == ["short"] * 3


@pytest.mark.plain_too
def test_a_forbidden_link_in_use_forces_no_other_whole_move():
    problem = Problem.from_matrix([[0.002, INF], [0.1, INF]], [9, 40], [10, 3960])
    optimizer = Reoptimizer(problem, single_source=True, max_moved=0)
    optimizer.solve()
    optimizer.update(cost={0: {1: 1e20}}, capacity=[4250, 3000], demand=[200, 3960])
    assert optimizer.solve().moved == 0


@pytest.mark.plain_too
def test_what_a_start_has_beyond_any_demand_adds_nothing_to_the_budget():
    problem = Problem.from_matrix([[0, INF, 1], [0, 0, 1], [INF, 50, 1]], [20, 7, 10], [4, 4, 0])
    start = [[0, 0, 4], [4, 0, 0], [0, 0, 0]]
    assert solve(problem, start=start, single_source=True, max_moved=2).moved == 4


@pytest.mark.parametrize("demand", [1, 242, 0.7])
def test_a_whole_connection_leaves_a_link_that_is_now_forbidden(demand):
    problem = Problem.from_matrix([[1], [2]], 4000, [demand])
    optimizer = Reoptimizer(problem, single_source=True, max_moved=0)
    optimizer.solve()
    optimizer.update(cost={0: {0: 1e20}})
    assert optimizer.solve().objective == 2 * demand


@pytest.mark.plain_too
def test_a_congested_link_that_gains_without_a_limit_stays_finite():
    cost, congestion = [[-3000, INF, 1e9], [9000, 4000, 1e9]], [[1000, 0, 0], [2e4, 0, 1e4]]
    allocation = solve(Problem.from_matrix(cost, [INF, 0.1], 0.1, congestion=congestion))
    assert allocation.flow[0, 0] == pytest.approx(1.5)


@pytest.mark.plain_too
def test_a_crumb_from_earlier_fractions_holds_no_price_up_among_whole_amounts():
    problem = Problem.from_matrix([[0, INF, INF], [0, 0, INF]], [0.00099, 0.3], [4e4, 0.001, 9e3])
    optimizer = Reoptimizer(problem, switching_cost=50)
    optimizer.solve()
    optimizer.update(cost={1: {2: 0}}, demand=[500000, 4, 2000])
    optimizer.solve()
    optimizer.update(capacity=[0, 502004])
    assert optimizer.solve().prices.tolist() == [50, 0]


@pytest.mark.plain_too
@pytest.mark.parametrize("providers", [5, 17])
def test_a_tie_stays_as_it_is_after_a_restart(providers):
    cost, capacity = np.full((providers, 2), INF), np.zeros(providers)
    cost[:5], capacity[:5] = [[INF, 0], [0, 0], [0, 0], [INF, 0], [0, INF]], [2, 2, 2, 2, 2]
    start = np.zeros((providers, 2))
    start[:5] = [[0, 2], [1, 1], [1, 1], [0, 1], [2, 0]]
    assert solve(Problem.from_matrix(cost, capacity, [4, 5]), start=start).moved == 0


@pytest.mark.plain_too
def test_a_tie_beside_forbidden_links_stays_as_it_is_in_a_repeat():
    cost = [[INF, INF, 1e30, -1, INF, INF], [INF, 0, INF, 1e30, 1e30, 1]]
    demand, priority = [6e5, 1, 3e4, 4e5, 5000, 1000], [-1, 0, 1, 0, 0, 0]
    problem = Problem.from_matrix(cost, [1000, 100000], demand, priority=priority)
    optimizer = Reoptimizer(problem, switching_cost=1)
    optimizer.solve()
    optimizer.update(demand={1: 800000})
    optimizer.solve()
    assert optimizer.solve().moved == 0


@pytest.mark.plain_too
def test_under_congestion_a_demand_that_falls_to_zero_keeps_no_crumbs():
    problem = Problem.from_matrix(
        [[2000, 2000], [INF, 2000], [INF, 2000]],
        200,
        [0, 6],
        congestion=[[2000, 0], [0, 0], [0, 0]],
    )
    optimizer = Reoptimizer(problem)
    optimizer.solve()
    optimizer.update(demand=[0, 0])
    assert not optimizer.solve().flow.any()


def test_out_of_time_the_rounding_of_a_large_shortage_does_not_lift_the_bound():
    problem = Problem.from_matrix([[INF, 0.007, 0.003]], [0.01], [0.1, 2000, 200000])
    for allocation in solves(Reoptimizer(problem, time_limit=0, start=[[0, 0.01, 0]])):
        assert allocation.lower_bound <= 0.003 * 0.01 * (1 + 1e-12)


@pytest.mark.plain_too
def test_a_crumb_of_room_holds_no_price_up():
    cost = [[INF, INF, INF, 0.002, 0.004, 0.004], [0.001, 0.003, 0.007, INF, 0.001, INF]]
    problem = Problem.from_matrix(cost, 0.25, [0.1] * 6)
    optimizer = Reoptimizer(problem, switching_cost=0.003, max_moved=0)
    optimizer.solve()
    optimizer.update(add_providers={"new": 0.25}, cost={"new": {2: 0.006, 4: 0.009}})
    assert not optimizer.solve().prices.any()


@pytest.mark.plain_too
def test_a_crumb_on_a_forbidden_link_does_not_decide_among_ordinary_flows():
    links = [1, 1, 1, 0, 0, 1, 2], [5, 0, 4, 4, 5, 2, 2]
    cost, capacity = [1e20, -2, 2, -0.5, 1e20, 1e20, 1e20], [11860.345818913005, 3e6, 20]
    allocation = solve(Problem.from_links(*links, cost, capacity, [1, 1, 1, 1, 60000, 1]))
    assert allocation.assignment(2) == {"2": 1}


def test_a_start_keeps_its_shortage_price_where_the_costs_suggest_another():
    cost, demand = np.random.default_rng(0).integers(1001, 1007, (2, 300)) / 1e4, [3] * 300
    first = solve(Problem.from_matrix(cost, 100, demand))
    cost[0, first.unmet == 3] *= 2  # which raises the scale, and changes no optimum
    second = solve(Problem.from_matrix(cost, 100, demand), start=first)
    assert (second.moved, second.sweeps) == (0, 1)


@pytest.mark.plain_too
def test_a_budget_gives_up_the_dearest_surplus_first():
    problem = Problem.from_matrix([[INF, INF, -0.004], [-0.0002, -0.002, INF]], 3, [0.1, 0, 0])
    optimizer = Reoptimizer(problem, max_moved=0.3)
    optimizer.solve()
    optimizer.update(cost={1: {0: 0.1, 1: 0.0981}, 0: {0: 0.0972, 2: 0.1}})
    assert optimizer.solve().flow.ravel() == pytest.approx([0, 0, 2.7, 0.1, 2.9, 0])


@pytest.mark.parametrize(
    ("cost", "congestion", "capacity", "demand", "objective"),
    [
        ([8, -2, -0.9], [0, 0.2, 0], 3e5, [2e-4] * 3, 0.0016 - 0.9 * (3e5 - 2e-4) - 1.1**2 / 0.8),
        ([0, 4e12, 0], [0, 0, 5e-9], 6e5, [612e3, 2e5, 612e3], 0),
    ],
)
def test_under_congestion_a_flat_link_goes_all_the_way(
    cost, congestion, capacity, demand, objective
):
    allocation = solve(Problem.from_matrix([cost], capacity, demand, congestion=[congestion]))
    assert allocation.status in ("optimal", "short")
    assert allocation.objective == pytest.approx(objective, rel=1e-9, abs=1e-6)


def test_a_crumb_of_surplus_from_a_hurried_answer_hides_no_cheaper_flow():
    inf, demand = np.inf, [1e5, 6e5, 8e4, 3e5, 7e4, 0.04, 1e5, 8e5, 2e5, 3e5, 2e3]
    cost = [
        [inf] * 7 + [-0.002, inf, inf, inf],
        [inf] * 5 + [-0.004] + [inf] * 5,
        [-0.004, 0.005, inf, 0.004, 0.004, 0.007, inf, -0.0009, inf, 0.005, 0.009],
        [inf, inf, 0.004, inf, inf, inf, -0.002, 0.0003, 8e-05, inf, inf],
    ]
    start = np.zeros((4, 11))
    start[1:3, 5] = 0.02, 0.02000000001862645
    problem = Problem.from_matrix(cost, [0.05, 0.02, 1.82e6, 7e5], demand)
    allocation = Reoptimizer(problem, switching_cost=0.05, start=start).solve()
    assert (allocation.status, allocation.shortage_price < 100) == ("short", True)
