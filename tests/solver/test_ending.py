"""Solves that rounding or ties could keep going must end, and at the right values."""

import numpy as np
import pytest

from ppmstream import Problem, Reoptimizer
from ppmstream.solver.ppm import tuning
from tests.oracle import assert_optimal
from tests.solver.checker.clock import Clock
from tests.solver.checker.history import AMPLE

INF = np.inf
MANY = 17  # providers, with which a matrix goes to the simplex at once


def ended(problem, **options):
    return Clock().solve(Reoptimizer(problem, **options), AMPLE)


def among_many(costs, capacities, demand):
    """`costs` has a mapping from providers for each connection. The others have nothing."""
    cost, capacity = np.full((MANY, len(demand)), INF), np.zeros(MANY)
    for j, own in enumerate(costs):
        cost[list(own), j] = list(own.values())
    capacity[list(capacities)] = list(capacities.values())
    return Problem.from_matrix(cost, capacity, demand)


@pytest.mark.plain_too
@pytest.mark.parametrize("fraction", [0, 0.02, 0.3])
def test_a_chain_of_ties_beside_dear_links_ends(fraction):
    costs = [{0: 0, 10: 0}, {1: 0, 14: 4e12}, {1: 0, 2: 0, 9: 0}, {2: 0, 3: 1}, {15: 9e8}]
    capacities = {0: 1, 1: 5, 2: 1, 3: INF, 9: 2.4, 10: INF}
    problem = among_many([*costs, {0: 0, 9: 0}], capacities, [1, 2, 5, 3 + fraction, 1, 1])
    allocation = ended(problem)
    assert allocation.status == "short"
    assert allocation.objective == pytest.approx(2 + fraction)


@pytest.mark.plain_too
@pytest.mark.parametrize("budget", [0, 1, 2.5])
def test_the_search_for_forced_moves_ends(budget):
    costs = [{10: 0, 13: 0}, {1: 1, 8: 7, 10: 0}, {8: 0, 14: 0}, {14: 0}, {2: 0, 13: 0}]
    problem = among_many(costs, {1: 2, 2: 1, 8: INF, 10: 5, 13: INF, 14: 8}, [1, 4, 6, 5, 1])
    start = np.zeros((MANY, 5))
    start[[1, 8, 14], [1, 1, 2]] = 2, 2, 6
    allocation = ended(problem, start=start, max_moved=budget)
    # Three units must make room. The budget then saves 7 on each of two units, and 1 on two more.
    assert allocation.moved == pytest.approx(3 + budget)
    assert allocation.objective == pytest.approx(16 - 7 * min(budget, 2) - max(budget - 2, 0))


@pytest.mark.plain_too
@pytest.mark.parametrize("forbidden", [1e20, 1e30])
@pytest.mark.parametrize("congestion", [1, [[0], [1]], [[1], [0]]], ids=str)
def test_under_congestion_a_shortage_uses_a_forbidden_link(forbidden, congestion):
    allocation = ended(Problem.from_matrix([[forbidden], [2]], [1, 3], [9], congestion=congestion))
    assert allocation.status == "short"
    assert allocation.flow.ravel() == pytest.approx([1, 3])


@pytest.mark.plain_too
@pytest.mark.parametrize("supply", [0.7, 1.2])
def test_if_the_paths_never_arrive_the_simplex_has_the_last_word(monkeypatch, supply):
    def stuck(work, most_work):
        work.totals.work = most_work + 1
        yield
        return False

    monkeypatch.setattr("ppmstream.solver.ppm.workspace.Workspace.balance", stuck)
    demand = np.array([1.5, 2.25, 3.1, 0.7])
    problem = Problem.from_matrix([[1, 2, 1, 3], [2, 5, 4, 4]], supply * demand.sum() / 2, demand)
    assert_optimal(problem, ended(problem))
    # A link in use is now two arcs, which must come out as one.
    again = ended(problem, start=np.full((2, 4), 0.25), switching_cost=0.1)
    assert again.nonzero()[2].size == np.count_nonzero(again.flow)


def test_a_simplex_that_is_cut_off_does_not_claim_the_optimum(monkeypatch):
    for name in "PASSES_PER_NODE", "PATH_WORK", "PATH_WORK_PER_LINK":
        monkeypatch.setattr(tuning, name, 0)
    monkeypatch.setattr(tuning, "PASSES", 1)
    i, j = np.ogrid[:60, :60]
    problem = Problem.from_matrix((i * 7 + j * 13) ** 2 % 101 + 1, 1, np.ones(60))
    allocation = ended(problem)
    monkeypatch.undo()
    best = ended(problem)
    assert allocation.status == "feasible"
    assert allocation.lower_bound <= best.objective < allocation.objective


@pytest.mark.parametrize("small", [0.1, 0.3, 0.7])
def test_the_rounding_that_a_load_leaves_behind_is_no_overload(small):
    """No flow can take such a residue away, so its provider's price would rise without end."""
    n = 200
    provider, connection = np.r_[0, 0, np.ones(n)], np.r_[0, 1, np.arange(n)]
    demand = np.r_[700_000.3, small, np.ones(n - 2)]
    problem = Problem.from_links(provider, connection, provider + 1, [1e6, 1e6], demand)
    optimizer = Reoptimizer(problem)
    optimizer.solve()
    optimizer.update(capacity={0: 0}, cost={0: {0: INF, 1: INF}})
    allocation = Clock().solve(optimizer, AMPLE)
    assert (allocation.status, allocation.sweeps) == ("optimal", 0)
    assert (allocation.load[0], allocation.prices[0]) == (0, 0)


@pytest.mark.plain_too
def test_a_crumb_that_the_simplex_leaves_unmet_holds_no_price_up():
    costs = [{8: 9, 14: 3, 15: 1}, {1: 1e9, 5: 4, 12: 8, 13: 4}, {1: 9, 3: 1, 4: 2, 9: 1e9}]
    costs += [{8: 6, 11: 1e9}, {0: 8, 11: 5, 16: 4}, {1: 1e9, 16: 0}]
    costs += [{0: 5, 3: 1, 4: 2, 5: 2, 7: 7, 9: 4}]
    capacities = {0: 7e5, 1: 792772.0763376292, 3: 6e5, 5: 4e5, 8: 9e5, 11: 7e5}
    demand = [7e5, 6e5, 4e5, 554790.0136620344, 7e5, 237982.06267559488, 9e5]
    prices = ended(among_many(costs, capacities, demand)).prices
    assert prices[[0, 1, 3, 11]] == pytest.approx([4, 0, 8, 7], abs=1e-4)
