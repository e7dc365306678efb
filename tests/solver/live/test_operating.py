"""Drains, and options that change."""

import numpy as np
import pytest

from ppmstream import InputError, Problem, Reoptimizer, solve
from tests.support import SMALL, random_problem, small

MIXES = [
    ({}, {}),
    ({"single_source": True}, {}),
    ({"switching_cost": 0.5}, {}),
    ({"max_moved": 5}, {}),
    ({"exact_demand": True, "filter": "exponential"}, {}),
    ({"switching_cost": 0.5}, {"congestion": 0.1}),
    ({}, {"discount": 1.0}),
    ({"method": "ppm-classic", "max_sweeps": 50}, {}),
]


@pytest.mark.parametrize(("options", "curves"), MIXES)
def test_a_drain_is_a_capacity_of_zero_that_no_new_capacity_undoes(options, curves):
    rng, problem = np.random.default_rng(1), random_problem(5, 60, supply=1.5, **curves)
    drained, twin = Reoptimizer(problem, **options), Reoptimizer(problem, **options)
    capacity, flags = dict(zip(problem.providers, problem.capacity, strict=True)), {}
    for step in range(40):
        name = str(rng.integers(5))
        if rng.random() < 0.5:
            flags[name] = not flags.get(name)
            drained.update(drained={name: flags[name]})
        else:
            capacity[name] = float(rng.integers(60, 140))
            drained.update(capacity={name: capacity[name]})
        twin.update(capacity={name: 0 if flags.get(name) else capacity[name]})
        for optimizer in (drained, twin) if step % 7 == 0 else ():
            optimizer.update(add_connections={f"new{step}": 2}, cost={name: {f"new{step}": 1}})
        got, expected = drained.solve(), twin.solve()
        assert (got.status, got.objective) == (expected.status, pytest.approx(expected.objective))
    assert drained.problem.capacity.tolist() == list(capacity.values())
    assert drained.problem.drained.tolist() == [bool(flags.get(name)) for name in capacity]


@pytest.mark.parametrize("given", [{"a": True}, [True, False], np.array([True, False]), [1, 0]])
def test_a_drain_takes_any_form_and_is_explained(given):
    optimizer = Reoptimizer(small())
    optimizer.update(drained=given)
    for allocation in optimizer.solve(), solve(Problem.from_matrix(**SMALL, drained=given)):
        assert (
            allocation.load.tolist(),
            allocation.bottleneck.endswith("provider a is drained"),
        ) == ([0, 6], True)
        assert "a is cheaper, at 1, but it is drained" in allocation.explain("x").text


@pytest.mark.parametrize(
    ("update", "words"),
    [
        ({"drained": {"a": 0.5}}, "expected true or false"),
        ({"drained": ["a", "b"]}, "not a number"),
        ({"options": {"switching": 1}}, "no option 'switching'"),
        ({"options": 3}, "expected a map"),
        ({"options": {"single_source": True}, "congestion": 1}, "needs linear costs"),
        ({"options": {"switching_cost": 2}, "demand": {"nobody": 1}}, "nobody"),
    ],
)
def test_a_rejected_drain_or_option_changes_nothing(update, words):
    optimizer = Reoptimizer(small())
    with pytest.raises(InputError, match=words):
        optimizer.update(**update)
    assert (repr(optimizer), optimizer.solve().objective) == (repr(Reoptimizer(small())), 14)


def test_new_options_keep_the_members_fields_and_flows():
    optimizer = Reoptimizer(small())
    optimizer.update(pin={"z": "a"}, priority={"y": 2}, add_connections={"w": 0})
    optimizer.solve()
    optimizer.update(options={"switching_cost": 99}, cost={"a": {"y": 0}})
    assert (optimizer.solve().moved, optimizer.problem.pin) == (0, {"z": "a"})
    optimizer.update(options={"switching_cost": None}, cost={"a": {"y": -9}}, limit={"a": {"y": 3}})
    assert optimizer.solve().objective == solve(optimizer.problem).objective < 0


def test_without_its_filter_a_network_has_the_last_readings():
    optimizer = Reoptimizer(small(), filter="exponential")
    for cost in 11, 21:
        optimizer.update(cost={"a": {"x": cost}})
    assert optimizer.problem.cost[0, 0] < 21
    optimizer.update(options={"filter": None})
    assert (optimizer.problem.cost[0, 0], optimizer.solve().filtered) == (21, False)
