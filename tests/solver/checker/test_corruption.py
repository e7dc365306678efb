"""The checker must notice answers that are wrong."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from ppmstream import Problem, Reoptimizer
from tests.solver.checker import clock
from tests.solver.checker.fields import CONNECTION, PROVIDER
from tests.solver.checker.history import AMPLE, History, Solve, Update
from tests.solver.checker.network import Event
from tests.solver.checker.player import play
from tests.solver.checker.shrinking import script, shrunk

pytestmark = pytest.mark.unchecked

PROVIDERS, CONNECTIONS = ["hall", "library"], ["phone", "laptop", "tablet"]
PAIRS = [(i, j) for i in PROVIDERS for j in CONNECTIONS]
SOLVE = Solve(AMPLE, "tablet", reads_problem=True)
SHORTAGE = {"capacity": [3.0, 2.0]}
DOWN = Event({"cost": {("hall", "laptop"): inf}})
DEARER = Event({"cost": {("hall", "laptop"): 9.0}})


def history(fields, options, event=None):
    """The manual's worked example, with some fields replaced."""
    keys = {"capacity": PROVIDERS, "demand": CONNECTIONS, "priority": CONNECTIONS}
    data = {"capacity": [3.0, 4.0], "demand": [2.0] * 3, "cost": [1.0, 2.0, 3.0, 3.0, 5.0, 4.0]}
    values = {
        name: dict(zip(keys.get(name, PAIRS), given, strict=True))
        for name, given in (data | fields).items()
    }
    first = Event(values, {PROVIDER: PROVIDERS, CONNECTION: CONNECTIONS})
    steps = [SOLVE, Update(event, 0), SOLVE] if event else [SOLVE]
    return History(True, first, options, None, steps, reads_late=False)


def kinds(history, tamper=None):
    report = play(history, tamper)
    return {failure.kind for failure in report.failures}


class Altered:
    def __init__(self, allocation, **fields):
        self._allocation = allocation
        vars(self).update(fields)

    def __getattr__(self, name):
        return getattr(self._allocation, name)


def altered(name, change):
    return lambda allocation, _: Altered(allocation, **{name: change(getattr(allocation, name))})


def with_flow(flow):
    return lambda allocation, _: Altered(allocation, flow=np.array(flow, float))


def solved_with(**changes):
    """The true answer to a slightly different question."""

    def tamper(_, task):
        data = {name: getattr(task, name) for name in ("cost", "capacity", "demand", "priority")}
        problem = Problem.from_matrix(
            **data | changes, providers=PROVIDERS, connections=CONNECTIONS
        )
        return Reoptimizer(problem, single_source=task.is_whole).solve()

    return tamper


def with_link(**changes):
    def change(explain):
        def explained(name):
            *others, last = explain(name).links
            return replace(explain(name), links=(*others, last._replace(**changes)))

        return explained

    return altered("explain", change)


HIGHER_BOUND = altered("lower_bound", lambda bound: bound + 1e-3)
WHOLE = {"single_source": True}
CORRUPTIONS = [
    ("a capacity is exceeded", {}, {}, with_flow([[2, 2, 0], [0, 0, 2]])),
    ("an exact demand is exceeded", {}, {"exact_demand": True}, with_flow([[1, 2, 0], [1, 0, 3]])),
    ("a whole connection is split", {}, WHOLE, with_flow([[1, 2, 0], [1, 0, 2]])),
    ("a cheaper allocation exists", {}, {}, with_flow([[1.001, 1.999, 0], [0.999, 0.001, 2]])),
    ("a cheaper allocation exists", {}, WHOLE, with_flow([[2, 0, 0], [0, 2, 2]])),
    ("a cheaper allocation exists", {"congestion": [0.1] * 6}, {}, solved_with(capacity=[2.9, 4])),
    (
        "a cheaper allocation exists",
        {"cost": [1.0, 2.0, inf, 3.0, 5.0, 1e30]},
        {},
        with_flow([[2, 1, 0], [0, 1, 2]]),
    ),
    ("the point is not stationary", {"discount": [1.0] * 6}, {}, solved_with(capacity=[2.5, 4])),
    ("more can be served", SHORTAGE, {}, solved_with(capacity=[3, 1.999])),
    ("more can be served", SHORTAGE | {"priority": [0, 0, 1]}, {}, solved_with(priority=[1, 1, 0])),
    ("a connection that fits is left out", {}, WHOLE, solved_with(capacity=[3, 2])),
    ("the bound is false", {}, {}, HIGHER_BOUND),
    ("the bound is false", {}, WHOLE, HIGHER_BOUND),
    (
        "the bound is false",
        SHORTAGE | {"priority": [0, 0, 1]},
        {"exact_demand": True},
        HIGHER_BOUND,
    ),
    ("the bound is false", {"congestion": [0.1] * 6}, {}, HIGHER_BOUND),
    ("the bound is above the chords'", {"discount": [1.0] * 6}, {}, HIGHER_BOUND),
    ("prices do not prove the bound", {}, {}, altered("prices", lambda prices: prices * 0.999)),
    ("prices do not prove the bound", SHORTAGE, {}, altered("shortage_price", lambda x: x / 2)),
    (
        "prices do not prove the bound",
        {"congestion": [0.1] * 6},
        {},
        altered("prices", lambda prices: prices * 0.99),
    ),
    # With no spare capacity, any prices that differ by the right amount prove the bound.
    ("a price is not the saving", {"capacity": [3.0, 3.0]}, {}, altered("prices", lambda x: x + 1)),
    ("wrong status", {}, {}, altered("status", lambda _: "feasible")),
    ("wrong objective", {}, {}, altered("objective", lambda objective: objective + 1e-6)),
    ("wrong moved", {}, {}, altered("moved", lambda moved: moved + 1e-6)),
    ("wrong changes()", {}, {}, altered("changes", lambda _: dict)),
    ("explain has a wrong must_fall", {}, {}, with_link(must_fall=0.5)),
    ("explain has a wrong figure", {}, {}, with_link(barred="its link is down")),
]


@pytest.mark.parametrize(("kind", "fields", "options", "tamper"), CORRUPTIONS)
def test_a_corrupted_answer_is_noticed(kind, fields, options, tamper):
    assert kind not in kinds(history(fields, options))
    assert kind in kinds(history(fields, options), tamper)


@pytest.mark.parametrize("options", [{}, WHOLE])
def test_a_move_by_choice_is_told_from_a_forced_one(options):
    def drained(allocation, _):
        return with_flow([[2, 0, 0], [0, 2, 2]])(allocation, _) if allocation.warm else allocation

    kind, limited = "more is moved than max_moved allows", options | {"max_moved": 0.0}
    assert kind in kinds(history({}, limited, DEARER), drained)
    assert kind not in kinds(history({}, limited, DOWN))


@pytest.mark.parametrize("reads_clock", [True, False])
def test_a_solve_that_does_not_end_is_a_failure(monkeypatch, reads_clock):
    def endless(_):
        while True:
            if reads_clock:
                clock.time.perf_counter()

    monkeypatch.setattr(clock, "TICK", 0.05)
    monkeypatch.setattr(Reoptimizer, "solve", endless)
    (kind,) = kinds(history({}, {}))
    assert kind.startswith("the solve does not end")


def test_a_lost_update_is_shrunk_to_a_script_that_runs(monkeypatch, capsys):
    monkeypatch.setattr(Reoptimizer, "update", lambda *_, **__: None)
    kind = "the problem has the wrong cost"
    text = script(shrunk(history({}, {"time_limit": 1.0}, DEARER), kind, seconds=60), kind)
    exec(text, {})
    assert "library" not in text
    assert "<Allocation" in capsys.readouterr().out
