"""Convex piecewise-linear costs, as parallel links for the tuned method."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.ppm import LinearSolver
from ppmstream.solver.problem import Data, add_up, ends_of
from ppmstream.solver.result import MethodResult, flows


class Segments:
    """Solves a sequence of problems in which each link is cut into the same number of pieces."""

    def __init__(self, data: Data, pieces: int, prices: Floats | None = None) -> None:
        self._prices, self._pieces = prices, pieces
        self._tuned: LinearSolver | None = None
        provider, connection = ends_of(data, np.arange(data.cost.size))
        self._order = np.argsort(connection, kind="stable")
        start = np.append(0, np.cumsum(np.bincount(connection, minlength=data.demand.size)))
        provider = np.repeat(provider[self._order].astype(np.int32), pieces)
        self._structure = False, data.widest * pieces, start * pieces, provider

    @property
    def sweeps(self) -> int:
        return self._tuned.sweeps if self._tuned else 0

    def steps(self, data: Data, slopes: Floats, points: Floats, previous: Floats) -> Iterator[None]:
        """`slopes` (links, pieces) rise. `points` (links, pieces + 1) run from 0 to the limit."""
        points = points[self._order]
        widths = np.diff(points).ravel()
        cost = np.where(widths > 0, slopes[self._order].ravel(), np.inf)
        self._data = data
        self._cut_up = Data(*self._structure, cost, widths, data.capacity, data.demand)
        kept = np.clip((previous[self._order, None] - points[:, :-1]).ravel(), 0.0, widths)
        self._tuned = self._tuned or LinearSolver(self._cut_up, self._prices)
        return self._tuned.steps(self._cut_up, flows.from_amounts(self._cut_up, kept))

    def best(self) -> tuple[MethodResult, Floats]:
        """The solution, still costed by pieces, and the amount on each whole link."""
        assert self._tuned is not None
        solution = self._tuned.best()
        entries = flows.entries_of(self._cut_up, solution.flow)
        amounts = add_up(
            self._order[entries.link // self._pieces], entries.amount, self._order.size
        )
        np.minimum(amounts, self._data.limit, out=amounts)
        return replace(solution, flow=flows.from_amounts(self._data, amounts)), amounts
