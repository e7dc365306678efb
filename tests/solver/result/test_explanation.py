import numpy as np
import pytest

from ppmstream import CostFunction, InputError, Problem, Reoptimizer, solve
from tests.solver.live.network import Network
from tests.support import SMALL, random_problem, small


@pytest.mark.plain_too
def test_the_words_say_why_the_cheaper_provider_was_passed_over():
    cost, names = [[1, 1], [2, 5]], {"providers": ["near", "far"], "connections": ["x", "y"]}
    allocation = solve(Problem.from_matrix(cost, [3, 9], [2, 4], **names))
    assert str(allocation.explain("x")) == (
        "x needs 2 and gets 2 from far at a cost of 2. near is cheaper, at 1, but its capacity "
        "has a price of 4, so its cost must fall by 3 for it to be chosen."
    )


@pytest.mark.plain_too
def test_the_words_say_why_a_connection_got_nothing():
    problem = Problem.from_matrix([[1, 4, 2]], [3], [2, 2, 2], priority=[0, 0, 1])
    allocation = solve(problem)
    assert "its cost at 0 must fall by 3 " in str(allocation.explain(1))
    crowded = solve(Problem.from_matrix([[1, 9]], [1], [2, 2], priority=[0, 1]))
    assert "goes to priorities above its own" in str(crowded.explain(0))
    dear = solve(Problem.from_matrix([[1, 1e9, 5]], [1], [1, 1, 1], priority=[1, 1, 0]))
    assert "cheaper to serve" in str(dear.explain(1))
    sticky = Reoptimizer(Problem.from_matrix([[1, 9]], [1], [2, 2]), switching_cost=3)
    assert sticky.solve().explain(1).links[0].must_fall == 8 + 3


@pytest.mark.parametrize("supply", [1.05, 0.7])
@pytest.mark.parametrize(
    "options", [{}, {"switching_cost": 0.5}, {"exact_demand": True}, {"priority": True}], ids=str
)
@pytest.mark.plain_too
def test_a_link_is_taken_up_exactly_when_its_cost_has_fallen_as_far_as_was_said(supply, options):
    """Amounts with fractions leave the prices unique, so a re-solve must agree both ways."""
    rng, options = np.random.default_rng(1), dict(options)
    demand = rng.uniform(1, 5, 12)
    cost = rng.uniform(20, 30, (3, 12)) - 40 * ("exact_demand" in options)
    capacity = supply * demand.sum() * rng.dirichlet([9] * 3)
    priority = rng.integers(0, 2, 12) * options.pop("priority", False)
    optimizer = Reoptimizer(
        Problem.from_matrix(cost, capacity, demand, priority=priority), **options
    )
    allocation, checked = optimizer.solve(), 0
    for j in range(12):
        for link in allocation.explain(j).links:
            i = int(link.provider)
            assert link[1:4] == (cost[i, j], allocation.prices[i], allocation.flow[i, j])
            if link.amount or link.must_fall > 15:
                continue
            # A switching cost also falls on those who make room, which the prices do not show.
            for more, is_chosen in (
                (-1e-6, False),
                (1e-6 + 6 * options.get("switching_cost", 0), True),
            ):
                trial = optimizer.copy()
                trial.update(cost={i: {j: link.cost - link.must_fall - more}})
                assert (trial.solve().flow[i, j] > 0) == is_chosen or (
                    not is_chosen and "switching_cost" in options and link.price > 0
                )
                checked += 1
    assert checked > 20


@pytest.mark.plain_too
def test_with_congestion_the_cost_is_that_of_one_more_unit():
    allocation = solve(random_problem(3, 10, congestion=0.4))
    for j in range(10):
        links = allocation.explain(j).links
        level = links[0].cost + links[0].price
        for link in links:
            assert link.cost + link.price - link.must_fall == pytest.approx(level)


@pytest.mark.plain_too
def test_a_whole_connection_is_told_which_links_are_too_small():
    problem = Problem.from_matrix([[1], [2], [3]], [9, 3, 9], [4], [[2], [9], [9]])
    explanation = solve(problem, single_source=True).explain(0)
    assert [link.barred for link in explanation.links] == [
        None,
        "its link's limit is 2, below the demand",
        "its capacity is 3, below the demand",
    ]
    assert "is cheaper, at 1, but its link's limit is 2" in str(explanation)


@pytest.mark.unchecked  # reading the problem would make each update copy what it writes to
@pytest.mark.parametrize("seed", range(6))
def test_an_old_allocation_explains_itself_by_the_data_that_it_had(seed):
    network = Network(seed)
    optimizer, kept = Reoptimizer(network.problem()), []
    for step in range(700):
        allocation = optimizer.solve()
        if step % 25 == 0:
            kept.append((allocation, {name: allocation.explain(name) for name in network.demand}))
            for name, explanation in kept[-1][1].items():
                costs = {
                    link.provider: link.cost for link in explanation.links if link.cost < np.inf
                }
                assert costs == {
                    i: c for (i, j), c in network.cost.items() if j == name and c < np.inf
                }
        optimizer.update(**network.report() if seed % 2 else network.event())
        if step % 50 == 1 and network.demand and network.capacity:
            name = network.any_of(network.demand)
            optimizer.update(pin={name: network.any_of(network.capacity)}, priority={name: step})
    for allocation, explanations in kept:
        assert {name: allocation.explain(name) for name in explanations} == explanations


def test_whole_updates_never_write_over_the_costs_of_an_allocation_that_is_kept():
    optimizer, kept = Reoptimizer(small()), []
    for k in range(5):
        optimizer.update(cost=np.add(SMALL["cost"], k + 1))
        kept.append(optimizer.solve())
    assert [allocation.explain("y").links[0].cost for allocation in kept] == [2, 3, 4, 5, 6]


@pytest.mark.plain_too
def test_what_cannot_be_explained_says_so():
    with pytest.raises(InputError, match="no connection named 'w'"):
        solve(small()).explain("w")
    function = CostFunction(np.sum, np.ones_like, convex=True)
    with pytest.raises(InputError, match="cost function"):
        solve(Problem.from_matrix(**SMALL, function=function)).explain("x")


@pytest.mark.plain_too
@pytest.mark.parametrize("other", [70, 90, 500])
def test_a_whole_connection_that_does_not_fit_is_told_so_and_given_only_a_bound(other):
    """To take the first provider, it must push the other connection to the second."""
    problem = Problem.from_matrix([[61, 50], [72, other]], [3, 4], [2, 2])
    explanation = solve(problem, single_source=True).explain(0)
    assert "0 is cheaper, at 61, but it has room for only 1" in str(explanation)
    assert "tie" not in str(explanation)
    assert explanation.links[1].must_fall <= (other - 50) - (72 - 61)


@pytest.mark.plain_too
def test_a_whole_connections_fall_is_called_a_bound():
    explanation = solve(Problem.from_matrix([[1], [4]], 5, [2]), single_source=True).explain(0)
    assert "its cost must fall by at least 3 " in str(explanation)


@pytest.mark.plain_too
def test_a_split_connection_is_told_that_its_cheaper_provider_is_full():
    explanation = solve(Problem.from_matrix([[1], [2]], [3, 9], [5])).explain(0)
    assert str(explanation).endswith("0 is cheaper, at 1, but it is full.")


@pytest.mark.plain_too
@pytest.mark.parametrize(
    ("cost", "limit", "cause"),
    [
        (np.inf, 9, "it has no link that it can use (0: its link is down)"),
        (1, 0, "it has no link that it can use (0: its link's limit is 0)"),
        (1, 1, "each link that it can use is at its limit"),
    ],
)
def test_room_is_not_blamed_while_the_provider_has_some(cost, limit, cause):
    explanation = solve(Problem.from_matrix([[cost]], 9, [2], limit)).explain(0)
    assert str(explanation).endswith(f"is unmet, since {cause}.")
