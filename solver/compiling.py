"""Getting every kernel compiled or loaded before the first real solve."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event

from ppmstream.solver.problem import Problem
from ppmstream.solver.reoptimizer import Reoptimizer, solve


class _Notice(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], None]) -> None:
        self._waiting = [callback]

    def on_start(self, _: Any) -> None:
        if self._waiting:
            self._waiting.pop()()

    def on_end(self, _: Any) -> None:
        pass


def warm_up(on_compile: Callable[[], None] = lambda: None) -> None:
    """Run each path once on a small problem. Calls `on_compile` if the cache has no code yet."""
    with event.install_listener("numba:compile", _Notice(on_compile)):
        _run_linear()
        _run_rules()
        _run_others()


def _run_linear() -> None:
    rng = np.random.default_rng(0)
    cost = rng.random((2, 30_000)) + np.array([[0.0], [1.0]])
    problem = Problem.from_matrix(cost, [15_000, 14_999], np.ones(30_000))
    optimizer = Reoptimizer(problem)
    first = optimizer.solve()
    optimizer.update(cost=cost)
    optimizer.update(cost=[9.0], links=[0])
    _ = optimizer.solve().moved, first.assignment(0), optimizer.copy()
    solve(problem, time_limit=0, start=first.flow)
    provider, connection = np.indices((20, 20)).reshape(2, -1)
    optimizer = Reoptimizer(
        Problem.from_links(provider, connection, rng.random(400), np.ones(20), np.ones(20))
    )
    optimizer.solve()
    optimizer.update(add_connections={"new": 1}, cost={"0": {"new": 0}})
    optimizer.solve()


def _run_rules() -> None:
    problem = Problem.from_matrix([[1, 2, 1], [2, 4, 3]], [4, 9], [2, 3, 4])
    for max_moved in 0, None:
        optimizer = Reoptimizer(problem, single_source=True, max_moved=max_moved)
        for update in {}, {"0": {"0": 0.0}}, {"0": {"1": 3.0}}, [[9, 9, 9], [2, 4, 3]]:
            optimizer.update(update)
            optimizer.solve()


def _run_others() -> None:
    problem = Problem.from_matrix([[1, 2], [2, 4]], [1, 2], [2, 2], congestion=1)
    solve(problem)
    many = np.arange(2000)  # too many providers for Newton's method to build its matrix
    solve(Problem.from_links(many, many * 0, many, np.ones(2000), [1000], congestion=1))
    for line_search in "exact", "golden":
        solve(problem, "ppm-classic", max_sweeps=10, line_search=line_search)
