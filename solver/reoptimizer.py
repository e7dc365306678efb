"""The library's front: solve once, or solve again after each update."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppmstream.solver.live import LiveProblem
from ppmstream.solver.problem import Options, Problem, checks, definition_of
from ppmstream.solver.result import Allocation, Deadline, WarmStart
from ppmstream.solver.solve_series import SolveSeries

Key = str | int
PerLink = ArrayLike | Mapping[Any, Mapping[Any, float | None]]
PerMember = ArrayLike | Mapping[Any, float]


class Reoptimizer:
    """A problem that keeps changing, and the state that makes each new solve fast.

    `start` is an earlier `Allocation`, matched by name, or any flow, feasible or not. The other
    options are `switching_cost`, `filter`, `smoothing`, `warm_start`, `max_sweeps`, `tau`,
    `tau_growth`, `inner_accuracy` and `line_search`. Use one from one thread at a time.
    """

    def __init__(
        self,
        problem: Problem,
        method: str = "ppm",
        tolerance: float = 1e-9,
        time_limit: float | None = None,
        *,
        start: Allocation | ArrayLike | None = None,
        **options: Any,
    ) -> None:
        settings = Options(method, tolerance, time_limit).with_values(options)
        self._live = LiveProblem(definition_of(problem), settings)
        self._series = SolveSeries(settings, None if start is None else _warm_start(problem, start))

    @property
    def problem(self) -> Problem:
        """The problem as the updates have left it. With a filter, its costs are the estimates."""
        return Problem(self._live.snapshot())

    def update(
        self,
        cost: PerLink | None = None,
        *,
        links: ArrayLike | Iterable[tuple[Key, Key]] | None = None,
        capacity: PerMember | None = None,
        demand: PerMember | None = None,
        limit: PerLink | None = None,
        discount: PerLink | None = None,
        congestion: PerLink | None = None,
        sigma: PerLink | None = None,
        add_providers: Mapping[str, float] | None = None,
        add_connections: Mapping[str, float] | None = None,
        remove_providers: Iterable[Key] | None = None,
        remove_connections: Iterable[Key] | None = None,
    ) -> None:
        """Change the problem. A rejected update raises `InputError` and changes nothing.

        Give a field for all links, for those in `links`, or by name, as in
        `cost={"ap7": {"dev12": 61}}`. Members leave first, then join at the end; the other
        fields refer to the network after that.
        """
        given = {
            name: value for name, value in locals().items() if value is not None and name != "self"
        }
        self._live.apply(given)

    def solve(self) -> Allocation:
        """Solve from the previous solution. After a time-out and no update, carry on from there."""
        deadline = Deadline(self._series.options.time_limit)
        try:
            return self._series.solve(self._live.lend(), deadline)
        finally:
            self._live.give_back()


def solve(
    problem: Problem,
    method: str = "ppm",
    tolerance: float = 1e-9,
    time_limit: float | None = None,
    *,
    start: Allocation | ArrayLike | None = None,
    **options: Any,
) -> Allocation:
    """Solve one problem. The options are those of `Reoptimizer`."""
    return Reoptimizer(problem, method, tolerance, time_limit, start=start, **options).solve()


def _warm_start(problem: Problem, start: Allocation | ArrayLike) -> WarmStart:
    if isinstance(start, Allocation):
        return WarmStart.of(start)
    layout = definition_of(problem).layout
    amounts = layout.as_stored(checks.checked("start", checks.shaped("start", start, layout.shape)))
    links = np.flatnonzero(amounts > 0)
    prices = np.zeros(layout.providers.count)
    return WarmStart(
        layout.providers,
        layout.connections,
        prices,
        0.0,
        problem.demand,
        *layout.ends(links),
        amounts[links],
    )
