import numpy as np
import pytest

from benchmarks.single_source import scattered
from ppmstream import InputError, Problem, Reoptimizer, solve
from tests.solver.rules.reference import best, unmet_by_priority
from tests.support import SMALL, random_problem, small

WHOLE = {"single_source": True}


@pytest.mark.plain_too
def test_each_connection_goes_whole_to_a_link_that_can_carry_it():
    problem = Problem.from_matrix([[1, 1], [2, 5]], [9, 9], [4, 4], [[3, 4], [9, 9]])
    allocation = solve(problem, **WHOLE)
    assert (allocation.status, allocation.flow.tolist()) == ("optimal", [[0, 4], [4, 0]])


@pytest.mark.parametrize("demand", [1, 3, 0.1])
def test_equal_demands_are_exact_and_stay_so_after_an_odd_one_has_left(demand):
    rng = np.random.default_rng(0)
    cost = rng.integers(1, 30, (6, 300)) + np.arange(6)[:, None]
    problem = Problem.from_matrix(cost, demand * rng.uniform(50, 56, 6), np.full(300, demand))
    optimizer = Reoptimizer(problem, **WHOLE)
    least = (
        demand * solve(Problem.from_matrix(cost, problem.capacity // demand, [1] * 300)).objective
    )
    assert (optimizer.solve().status, optimizer.solve().objective) == (
        "optimal",
        pytest.approx(least),
    )
    optimizer.update(add_connections={"odd": 0.77}, cost={0: {"odd": 1}})
    optimizer.solve()
    optimizer.update(remove_connections=["odd"])
    assert (optimizer.solve().status, optimizer.solve().objective) == (
        "optimal",
        pytest.approx(least),
    )


@pytest.mark.parametrize(
    ("m", "n", "most"), [(10, 1000, 5e-4), (50, 5000, 2e-3), (10, 10_000, 1e-4)]
)
def test_whole_assignments_come_close_to_the_bound(m, n, most):
    allocation = solve(scattered(m, n, seed=7).problem(), **WHOLE)
    assert (allocation.status, allocation.gap <= most) == ("feasible", True)


@pytest.mark.parametrize("price", [0, 0.5])
def test_whole_solves_repeat_and_move_few(price):
    problem = scattered(10, 1000, seed=3).problem()
    optimizer = Reoptimizer(problem, switching_cost=price, **WHOLE)
    first = optimizer.solve()
    assert (first.flow == solve(problem, switching_cost=price, **WHOLE).flow).all()
    optimizer.update(cost=problem.cost.copy(), demand=problem.demand)
    assert optimizer.solve().changes() == optimizer.copy().solve().changes() == {}
    rng, moved = np.random.default_rng(0), []
    for j in range(40):
        optimizer.update(cost={i: {j: problem.cost[i, j] + rng.normal(0, 0.3)} for i in range(10)})
        moved.append(len((allocation := optimizer.solve()).changes()))
    optimizer.update(cost=optimizer.problem.cost + rng.normal(0, 1e-6, (10, 1000)))
    assert np.mean(moved) < 3
    searched = optimizer.solve()  # an update of every cost moves some, but only for a gain
    assert len(searched.changes()) < 50
    assert not searched.changes() or searched.objective < allocation.objective - 0.01
    assert (allocation.sweeps, allocation.gap < 2e-3) == (0, True)


def test_more_time_buys_a_better_assignment_and_none_gives_a_valid_one():
    gains = []
    for problem in (scattered(20, 200, seed=seed).problem() for seed in (0, 2, 3)):
        rushed, usual, patient = (solve(problem, time_limit=t, **WHOLE) for t in (0, None, np.inf))
        gains.append(usual.objective - patient.objective)
        assert np.count_nonzero(rushed.unmet) < 0.05 * problem.demand.size
    assert 0 <= min(gains) < max(gains)


def test_a_paused_whole_solve_goes_on_to_the_end():
    optimizer = Reoptimizer(scattered(10, 1000, seed=1).problem(), time_limit=0, **WHOLE)
    last = [optimizer.solve() for _ in range(150)][-1]
    assert (last.status, last.gap < 2e-3) == ("feasible", True)


@pytest.mark.plain_too
def test_a_connection_that_cannot_be_placed_is_named_and_proven():
    names = {"providers": ["a", "b"], "connections": ["x", "y", "z"]}
    problem = Problem.from_matrix([[1, 1, 9], [1, 1, 9]], [6, 6], [4, 5, 3], **names)
    allocation = solve(problem, **WHOLE)
    assert (solve(problem).status, allocation.status) == ("optimal", "short")
    assert allocation.unmet.tolist() == [0, 0, 3]
    assert "connection z is left out" in allocation.bottleneck


def test_what_is_only_not_found_is_not_called_short():
    """No two of these fit one provider, but there are too many to try all ways."""
    rng = np.random.default_rng(0)
    problem = Problem.from_matrix(rng.random((49, 50)), np.full(49, 10), rng.uniform(5.1, 6, 50))
    allocation = solve(problem, **WHOLE)
    assert (allocation.status, np.count_nonzero(allocation.unmet)) == ("approximate", 1)


def test_few_tight_feasible_problems_are_left_unsolved(full):
    """Capacities are the loads of a hidden assignment, with nothing or little to spare."""
    misses, count = 0, 3000 if full else 200
    for seed in range(count):
        rng = np.random.default_rng(seed)
        m, n = rng.integers(2, 7), rng.integers(4, 31)
        demand, home = np.ceil(rng.lognormal(2, 1, n)), rng.integers(0, m, n)
        cost = np.where(rng.random((m, n)) < 0.2, np.inf, rng.uniform(1, 10, (m, n)))
        cost[home, np.arange(n)] = rng.uniform(1, 10, n)
        capacity = np.floor(np.bincount(home, demand, m) * rng.choice([1, 1.02, 1.1]))
        status = solve(Problem.from_matrix(cost, capacity, demand), **WHOLE).status
        assert status != "short"
        misses += status == "approximate"
    print(f"{misses} of {count} not found")
    assert misses < 0.01 * count


@pytest.mark.parametrize("options", [{}, WHOLE], ids=str)
@pytest.mark.plain_too
def test_a_small_important_connection_beats_a_large_cheap_one(options):
    problem = Problem.from_matrix([[1e6, -5]], [100], [1, 100], priority=[1, 0])
    assert solve(problem, **options).flow.tolist() == [[1, 0 if options else 99]]


@pytest.mark.parametrize(("m", "n", "levels"), [(5, 600, 3), (40, 60, 4), (4, 60, 60)])
@pytest.mark.plain_too
def test_priorities_are_served_in_order(m, n, levels):
    rng = np.random.default_rng(0)
    plain = random_problem(m, n, supply=0.6)
    cost = np.where(rng.random((m, n)) < 0.4, np.inf, plain.cost)
    priority = 1000 * rng.integers(0, levels, n)
    problem = Problem.from_matrix(cost, plain.capacity, plain.demand, priority=priority)
    allocation, wanted = solve(problem), best(problem)
    assert unmet_by_priority(problem, allocation.unmet) == pytest.approx(wanted.unmet, abs=1e-6)
    assert (allocation.status, allocation.objective) == ("short", pytest.approx(wanted.total))


@pytest.mark.plain_too
def test_a_pin_outlasts_costs_a_link_that_is_down_and_its_provider():
    optimizer = Reoptimizer(small())
    optimizer.update(pin={"y": "a"})
    optimizer.update(cost={"a": {"y": 1000}})
    assert optimizer.solve().assignment("y") == {"a": 3}
    for update in {"cost": {"a": {"y": np.inf}}}, {"remove_providers": ["a"]}:
        optimizer.update(**update)
        allocation = optimizer.copy().solve()
        assert allocation.assignment("y") == optimizer.solve().assignment("y") == {}
        assert "y is pinned to a" in allocation.bottleneck
        assert "pinned to a, and that link is down" in str(allocation.explain("y"))
    optimizer.update(add_providers={"a": 3}, cost={"a": {"y": 50}})
    assert optimizer.solve().assignment("y") == {"a": 3}
    optimizer.update(pin={"y": None}, capacity={"b": 9})
    assert (optimizer.solve().assignment("y"), optimizer.problem.pin) == ({"b": 3}, {})


@pytest.mark.plain_too
def test_exact_demands_maximise_negated_gains():
    problem = Problem.from_matrix([[-5, -1], [-4, -3]], [3, 9], [2, 2])
    assert solve(problem).objective == -49
    assert solve(problem, exact_demand=True).flow.tolist() == [[2, 0], [0, 2]]


@pytest.mark.parametrize("options", [{}, WHOLE], ids=str)
def test_limited_moves_take_the_best_first_and_reach_the_optimum(options):
    n = 60
    optimizer = Reoptimizer(
        Problem.from_matrix([[1] * n, [2] * n], [n, n], [1] * n), max_moved=20, **options
    )
    assert optimizer.solve().status == "optimal"
    optimizer.update(cost=[3 + np.arange(n), [2] * n])
    first, second, third = (optimizer.solve() for _ in range(3))
    assert set(first.changes()) == set(map(str, range(40, 60)))
    assert first.objective - first.lower_bound == pytest.approx(sum(range(1, 41)))
    assert [(a.moved, a.status) for a in (first, second, third)] == [
        *[(20, "feasible")] * 2,
        (20, "optimal"),
    ]
    optimizer.update(capacity={1: 10})
    assert optimizer.solve().load.tolist() == [50, 10]


def test_a_solve_that_runs_out_of_time_keeps_to_its_moves():
    problem = random_problem(5, 400)
    optimizer = Reoptimizer(problem, time_limit=0, max_moved=10, start=solve(problem))
    optimizer.update(cost=problem.cost[::-1])
    assert max(optimizer.solve().moved for _ in range(40)) == pytest.approx(10)


@pytest.mark.parametrize(
    "rule",
    [WHOLE, {"exact_demand": True}, {"max_moved": 1}, {"priority": [1, 0, 0]}, {"pin": {0: 1}}],
)
def test_a_rule_needs_linear_costs_and_the_default_method(rule):
    [name] = rule
    is_field = name in ("priority", "pin")
    fields, options = (rule, {}) if is_field else ({}, rule)
    with pytest.raises(InputError, match=f"{name} needs the method ppm, not fpm"):
        solve(Problem.from_matrix(**SMALL, **fields), "fpm", **options)
    with pytest.raises(InputError, match=f"{name} needs linear costs"):
        solve(Problem.from_matrix(**SMALL, **fields, discount=1), **options)
    optimizer = Reoptimizer(Problem.from_matrix(**SMALL, **fields), **options)
    with pytest.raises(InputError, match=f"{name} needs linear costs"):
        optimizer.update(congestion=1)
    assert optimizer.problem.congestion is None


@pytest.mark.parametrize(
    ("update", "message"),
    [
        ({"priority": {"x": 0.5}}, "priority of x is 0.5; expected a whole number"),
        ({"priority": [1, 2]}, "priority has shape"),
        ({"pin": {"x": "b", "y": "c"}}, "there is no provider named 'c'"),
        ({"pin": ["a"]}, "pin must map"),
    ],
)
@pytest.mark.plain_too
def test_a_bad_rule_changes_nothing(update, message):
    optimizer = Reoptimizer(small())
    with pytest.raises(InputError, match=message):
        optimizer.update(**update)
    assert (optimizer.problem.pin, optimizer.solve().objective) == ({}, 14)


def plainly_fit(problem, allocation):
    """The connections left out that some provider could take by dropping only lower priorities."""
    lower = problem.priority[:, None] < problem.priority
    room = (problem.capacity - allocation.load)[:, None] + allocation.flow @ lower
    fits = (room >= problem.demand) & (problem.cost < np.inf)
    return np.flatnonzero(fits.any(axis=0) & (allocation.unmet > 0))


@pytest.mark.parametrize("time_limit", [None, 0])
@pytest.mark.parametrize(
    ("m", "n", "levels"), [(10, 200, 3), (10, 200, 1), (4, 60, 9), (30, 2000, 10)]
)
def test_nobody_is_left_out_who_plainly_fits(m, n, levels, time_limit):
    rng = np.random.default_rng(n + levels)
    demand, priority = np.ceil(10 ** rng.uniform(0, 3, n)), rng.integers(0, levels, n)
    cost = np.where(rng.random((m, n)) < 0.3, np.inf, rng.uniform(1, 10, (m, n)))
    capacity = np.round(0.6 * demand.sum() * rng.dirichlet([9] * m))
    problem = Problem.from_matrix(cost, capacity, demand, priority=priority)
    optimizer = Reoptimizer(problem, time_limit=time_limit, **WHOLE)
    for j in range(12):
        assert plainly_fit(optimizer.problem, optimizer.solve()).size == 0
        optimizer.update(demand={j: np.ceil(10 ** rng.uniform(0, 3))}, priority={j + 1: j % levels})


def test_new_costs_force_no_move_in_a_whole_shortage():
    rng = np.random.default_rng(0)
    demand = rng.uniform(0.5, 9, 300)
    problem = Problem.from_matrix(rng.uniform(1, 10, (6, 300)), [0.12 * demand.sum()] * 6, demand)
    optimizer = Reoptimizer(problem, max_moved=0, **WHOLE)
    optimizer.solve()
    for _ in range(8):
        optimizer.update(cost=rng.uniform(1, 10, (6, 300)))
        assert optimizer.solve().moved == 0
