"""Mixed events, copies and kept allocations. `--full` runs over 100,000 events."""

import copy
import gc
import pickle
import sys
import weakref
from functools import partial

import numpy as np
import pytest

from ppmstream import InputError, Problem, Reoptimizer, solve
from ppmstream.solver.result import answer_of
from tests.checker import by_name, check_claims
from tests.oracle import assert_optimal, switching_optimum
from tests.solver.live.network import Network
from tests.support import random_problem, small

COPIES = [Reoptimizer.copy, copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
SIZES = [(2, 6), (4, 30), (3, 90), (20, 12), (9, 40), (40, 3)]
SPOILERS = [{"demand": {"nobody": 1}}, {"limit": [[np.nan]]}, {"capacity": {0: -1}}]


def pytest_generate_tests(metafunc):
    if "stream" in metafunc.fixturenames:
        metafunc.parametrize("stream", range(720 if metafunc.config.getoption("--full") else 9))


def assert_same(problem, expected):
    for field in (
        "providers",
        "connections",
        "provider",
        "connection",
        "cost",
        "limit",
        "demand",
        "capacity",
    ):
        np.testing.assert_array_equal(getattr(problem, field), getattr(expected, field))


def test_any_stream_agrees_with_highs_and_a_cold_solve(stream, full):
    network = Network(stream, *SIZES[stream % len(SIZES)])
    rng, price = np.random.default_rng(stream), [0, 0, 0.5, 3][stream // len(SIZES) % 4]
    optimizer = Reoptimizer(network.problem(), switching_cost=price)
    before, kept = ({}, {}), []
    for _ in range(100 if full else 25):
        allocation, problem = optimizer.solve(), network.problem()
        # A copy is read now, and the allocation itself only at the end.
        twin = pickle.loads(pickle.dumps(allocation))
        kept.append((allocation, twin))
        check_claims(problem, twin, switching_cost=price, before=before)
        if price:
            total = twin.objective + twin.switching_cost
            assert twin.status in ("optimal", "short")
            assert total == pytest.approx(switching_optimum(problem, *before, price), abs=1e-6)
        else:
            assert_optimal(problem, twin)
            cold = solve(problem)
            assert twin.objective == pytest.approx(cold.objective, abs=1e-8)
            if twin.status == "optimal" and network.is_whole:
                assert twin.prices == pytest.approx(cold.prices, abs=1e-8)
        before = by_name(twin), dict(network.demand)
        for _ in range(rng.choice([0, 1, 1, 1, 1, 2, 6])):
            if rng.random() < 0.1:
                with pytest.raises(InputError):
                    optimizer.update(**network.copy().event() | SPOILERS[rng.integers(3)])
            optimizer.update(**network.event())
        if rng.random() < 0.05:
            original, optimizer = optimizer, COPIES[rng.integers(len(COPIES))](optimizer)
            original.update(**network.copy().event())
            original.solve()
        if rng.random() < 0.1:
            assert_same(optimizer.problem, network.problem())
    for allocation, twin in kept:
        assert (by_name(allocation), allocation.changes()) == (by_name(twin), twin.changes())
        for field in "flow", "prices", "load", "unmet", "moved", "bottleneck", "connections":
            np.testing.assert_array_equal(getattr(allocation, field), getattr(twin, field))


def city():
    rng, n = np.random.default_rng(0), 6000
    provider = (rng.integers(0, 200, n)[:, None] + np.arange(4)).ravel() % 200
    return Problem.from_links(
        provider, np.repeat(np.arange(n), 4), rng.uniform(3, 6, 4 * n), np.full(200, 34), np.ones(n)
    )


@pytest.mark.parametrize("make", [city, lambda: random_problem(5, 6000)], ids=["links", "matrix"])
@pytest.mark.parametrize(
    "options", [{}, {"switching_cost": 0.5}, {"filter": "exponential"}], ids=str
)
@pytest.mark.parametrize("is_short", [False, True])
def test_an_event_needs_no_sweep(make, options, is_short):
    problem = make()
    optimizer = Reoptimizer(problem, **options)
    optimizer.update(capacity=np.floor(problem.capacity * (0.6 if is_short else 1)))
    for k in range(20):  # the bands find their width
        optimizer.solve()
        optimizer.update(demand={100 + k: 1 + k % 3})
    optimizer.solve()
    for update in (
        {"cost": {"1": {"7": 3.1}, "2": {"7": 5.0}}},
        {"demand": {"8": 3}},
        {"limit": {"1": {"7": 1}}},
        {"add_connections": {"new": 2}, "cost": {"1": {"new": 3}, "3": {"new": 4}}},
        {"remove_connections": [5]},
        {"capacity": {"2": optimizer.problem.capacity[2] - 1}},
        {"add_connections": {"out of reach": 1}},
        {"remove_connections": ["out of reach"]},
    ):
        optimizer.update(**update)
        allocation = optimizer.solve()
        assert allocation.sweeps == 0, update
        assert len(allocation.changes()) < 40
    assert allocation.status == ("short" if is_short else "optimal")


def test_a_provider_comes_and_goes_with_no_sweep():
    optimizer = Reoptimizer(city())
    first = optimizer.solve()
    optimizer.update(add_providers={"new": 10}, cost={"new": {str(j): 3.2 for j in range(60)}})
    joined = optimizer.solve()
    optimizer.update(remove_providers=["new"])
    left = optimizer.solve()
    assert (joined.sweeps, left.sweeps, joined.load[-1]) == (0, 0, 10)
    assert left.objective == pytest.approx(first.objective, rel=1e-12)


@pytest.mark.plain_too
def test_assignment_and_changes_go_by_name():
    optimizer = Reoptimizer(small())
    first = optimizer.solve()
    optimizer.update(
        remove_connections=["z"], add_connections={"w": 1, "v": 1}, cost={"b": {"w": 1}}
    )
    second = optimizer.solve()
    assert first.changes() == {"x": {"a": 2, "b": 1}, "y": {"b": 3}, "z": {"a": 3}}
    assert second.changes() == {"x": {"a": 3}, "w": {"b": 1}}
    assert (first.assignment("z"), second.assignment("v"), second.assignment(1)) == (
        {"a": 3},
        {},
        {"b": 3},
    )
    assert optimizer.solve().changes() == {}
    for allocation, name in (first, "w"), (second, "z"):
        with pytest.raises(InputError, match=f"no connection named '{name}'"):
            allocation.assignment(name)


def test_a_kept_allocation_keeps_no_other_alive():
    optimizer = Reoptimizer(random_problem(3, 50))
    first, later = optimizer.solve(), []
    gc.disable()  # the cycle collector runs too seldom to keep memory flat
    try:
        for k in range(400):
            optimizer.update(
                remove_connections=[0], add_connections={f"c{k}": 1}, cost={0: {f"c{k}": 4}}
            )
            answer = answer_of(optimizer.solve())
            later += [weakref.ref(answer), weakref.ref(answer.plan.flow.log)] * (
                10 < k < 200 and answer.plan.flow.log is not answer_of(first).plan.flow.log
            )
        assert later
        assert not any(reference() is not None for reference in later)
    finally:
        gc.enable()


@pytest.mark.parametrize("duplicate", COPIES)
@pytest.mark.plain_too
def test_a_copy_is_warm_and_has_the_filters_memory(duplicate):
    problem, rng = random_problem(8, 300), np.random.default_rng(0)
    original = Reoptimizer(problem, filter="inverse-variance", switching_cost=0.1)
    for _ in range(3):
        original.update(cost=problem.cost + rng.normal(0, 0.3, (8, 300)))
        original.solve()
    twin, cost = duplicate(original), problem.cost + rng.normal(0, 0.3, (8, 300))
    for optimizer in twin, original:
        optimizer.update(cost=cost)
    ours, theirs = twin.solve(), original.solve()
    np.testing.assert_array_equal(ours.flow, theirs.flow)
    assert (ours.warm, ours.moved) == (True, theirs.moved)


def test_with_a_switching_cost_a_price_is_what_one_more_unit_saves():
    optimizer = Reoptimizer(Problem.from_matrix([[9], [5]], [4, 0], [1]), switching_cost=3)
    assert [optimizer.solve().prices[1] for _ in range(3)] == [4, 1, 1]


def interrupted(work, line):
    """Raise KeyboardInterrupt at the so-manyth line that ppmstream runs.

    Returns whether it fell.
    """
    left = line

    def trace(frame, event, _):
        nonlocal left
        if not frame.f_globals.get("__name__", "").startswith("ppmstream"):
            return None
        if event == "line" and (left := left - 1) == 0:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        work()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(None)
    return False


@pytest.mark.unchecked
@pytest.mark.parametrize(
    ("kind", "seed"), [("report", 1), ("replacement", 2), ("provider_leave", 1), ("every_cost", 2)]
)
def test_wherever_an_interrupt_falls_the_next_solve_is_right(kind, seed, full):
    start = Network(seed, 3, 8)
    changed = start.copy()
    update = getattr(changed, kind)()
    problems = start.problem(), changed.problem()
    right = [solve(problem).objective for problem in problems]

    def update_and_solve(optimizer, done):
        done.append(optimizer.update(**update))
        optimizer.solve()

    for line in range(1, 5000, 1 if full else 3):
        optimizer, done = Reoptimizer(problems[0]), []
        first = optimizer.solve()
        has_fallen = interrupted(partial(update_and_solve, optimizer, done), line)
        allocation, problem = optimizer.solve(), optimizer.problem
        is_new = (
            done
            or problem.cost.shape != problems[0].cost.shape
            or (problem.cost != problems[0].cost).any()
        )
        assert_same(problem, problems[bool(is_new)])
        assert (allocation.objective, first.objective) == pytest.approx(
            (right[bool(is_new)], right[0])
        )
        check_claims(problem, allocation)
        check_claims(problems[0], first)
        if not has_fallen:
            break
    assert 200 < line < 4997
