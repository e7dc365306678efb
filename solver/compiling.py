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
    rng = np.random.default_rng(0)
    cost = rng.random((2, 4000)) + np.array([[0.0], [1.0]])
    problem = Problem.from_matrix(cost, [2000, 1999], np.ones(4000))
    with event.install_listener("numba:compile", _Notice(on_compile)):
        optimizer = Reoptimizer(problem)
        optimizer.solve()
        optimizer.update(cost=cost)
        optimizer.update(cost=[9.0], links=[0])
        _ = optimizer.solve().moved
        solve(problem, time_limit=0)
        for line_search in "exact", "golden":
            solve(problem, "ppm-classic", max_sweeps=10, line_search=line_search)
