"""Tiers, balance and minimum loads, on problems small enough to work out by hand."""

import pickle

import numpy as np
import pytest

from ppmstream import InputError, Problem, Reoptimizer, solve

COST = {"near": {"x": 1, "y": 1}, "far": {"x": 4, "y": 6}}


def problem(capacity=20, demand=5, form="matrix", **fields):
    if form == "matrix":
        return Problem.from_matrix(COST, capacity, demand, **fields)
    links = [(i, j, cost) for i, row in COST.items() for j, cost in row.items()]
    return Problem.from_links(*map(list, zip(*links, strict=True)), capacity, demand, **fields)


@pytest.fixture(params=["matrix", "links"])
def form(request):
    return request.param


def test_load_leaves_a_tier_only_where_the_other_link_is_cheaper(form):
    allocation = solve(problem(form=form, tiers={"near": [(2, 1), (3, 4)]}))
    assert allocation.status == "optimal"
    assert allocation.load.tolist() == [5, 5]  # x leaves at 1 + 4 > 4, and y stays at 1 + 4 < 6
    assert (allocation.load_cost, allocation.objective) == (1 + 2 * 4, 5 + 20 + 9)
    assert allocation.prices.tolist() == [4, 0]


def test_a_soft_capacity_is_one_tier_with_no_limit():
    allocation = solve(problem(np.inf, tiers=[(4, 0.5)]))
    assert (allocation.load.tolist(), allocation.load_cost) == ([10, 0], 3)


def test_balance_charges_by_twentieths_of_the_capacity_and_keeps_flows_whole(form):
    allocation = solve(problem(form=form, demand=10), balance=10)
    # Unit k at a provider pays k / 2, so x moves while 3 is less than the difference.
    assert allocation.load.tolist() == [13, 7]
    assert allocation.load_cost == (sum(range(13)) + sum(range(7))) / 2
    assert allocation.lower_bound == pytest.approx(allocation.objective)


def test_a_minimum_is_met_at_least_cost_and_gives_a_negative_price(form):
    allocation = solve(problem(form=form, min_load={"far": 3}))
    assert (allocation.status, allocation.objective) == ("optimal", 7 + 12)
    assert allocation.assignment("x") == {"near": 2, "far": 3}
    assert allocation.prices.tolist() == [0, -3]


def test_a_minimum_that_cannot_be_met_is_named_and_nobody_is_overfilled():
    allocation = solve(problem(min_load={"far": 14}))
    assert (allocation.status, allocation.unmet.sum()) == ("short", 0)
    assert (allocation.load.tolist(), allocation.underload.tolist()) == ([0, 10], [0, 4])
    assert "far" in allocation.bottleneck and "14" in allocation.bottleneck


def test_updates_set_and_remove_load_costs_and_a_copy_keeps_them(form):
    optimizer = Reoptimizer(problem(form=form))
    assert optimizer.solve().objective == 10
    optimizer.update(tiers={"near": [(0, 9)]}, min_load={"near": 1})
    assert pickle.loads(pickle.dumps(optimizer)).solve().load.tolist() == [1, 9]
    optimizer.update(tiers={"near": []}, min_load=0)
    assert (optimizer.solve().objective, optimizer.solve().load_cost) == (10, 0)


@pytest.mark.parametrize(
    "fields",
    [
        {"tiers": {"far": [(2, 5), (4, 1)]}},
        {"tiers": {"far": [(4, 1), (2, 5)]}},
        {"tiers": {"far": [(2, np.nan)]}},
        {"min_load": {"far": np.nan}},
        {"min_load": {"far": 21}},
        {"min_load": {"far": 5}, "capacity": {"far": 4}},
    ],
)
def test_a_bad_load_cost_names_its_provider_and_changes_nothing(fields):
    optimizer = Reoptimizer(problem())
    with pytest.raises(InputError, match="far"):
        optimizer.update(cost={"near": {"x": 0}}, **fields)
    assert optimizer.solve().objective == 10


@pytest.mark.parametrize("method", ["ppm-classic", "fpm"])
def test_the_classic_methods_refuse_load_costs(method):
    with pytest.raises(InputError, match=f"(?s)(?=.*balance)(?=.*{method})"):
        solve(problem(), method=method, balance=1)


def test_a_minimum_is_short_once_every_connection_with_a_priority_has_left():
    optimizer = Reoptimizer(problem(min_load={"far": 3}, priority=[1, 2]))
    optimizer.update(remove_connections=["x", "y"])
    allocation = optimizer.solve()
    assert (allocation.status, allocation.underload.tolist()) == ("short", [0, 3])
    assert allocation.shortage_price > 0
