"""Solving a quadratic problem to a proven optimum.

Newton's method needs curvature on every link. A link with too little is given more, as a pull
toward its last amount. Each round weakens the pull and moves its centre, until the real gap has
closed.
"""

import logging
from collections.abc import Iterator

import numpy as np

from ppmstream.solver.compute import Floats, dot
from ppmstream.solver.nonlinear import proof, tuning
from ppmstream.solver.nonlinear.newton import Newton
from ppmstream.solver.nonlinear.quadratic import NOTHING, Quadratic
from ppmstream.solver.problem import cost_scale
from ppmstream.solver.result import Prices

log = logging.getLogger("ppmstream.solver")


class Congestion:
    """Solves a sequence of problems on the same links, each from the last one's prices."""

    def __init__(self, problem: Quadratic, prices: Prices | None) -> None:
        self.newton = Newton(
            problem, prices.by_provider if prices else np.zeros(problem.data.capacity.size)
        )
        self.newton.shortage_price = prices.shortage_price if prices else 0.0
        self.is_solved = False  # the loads fit, and any shortage is proven
        self.is_short = False
        self.cost = self.slack = 0.0

    @property
    def amounts(self) -> Floats:
        return self.newton.point.amounts

    def steps(self, problem: Quadratic, start: Floats | None, tolerance: float) -> Iterator[None]:
        """Yields after each sweep.

        Flat links are first pulled toward `start`, or stay as they were.
        """
        newton, self.is_solved = self.newton, False
        pull, least = self._prepare(problem)
        centre = self.amounts if start is None else start
        share, rounds, last_gap, weakest = (
            tuning.FIRST_SHARE * (least < pull),
            0,
            np.inf,
            tuning.WEAKEST * pull,
        )
        while True:
            newton.least_curvature, first_sweep = pull if least < pull else 0.0, newton.sweeps
            newton.point = newton.point._replace(centre=centre.copy() if least < pull else NOTHING)
            newton.sweep()
            yield
            yield from newton.climb(share)
            gap, is_balanced = self._gap(), newton.is_balanced()
            centre, rounds = self.amounts, rounds + 1
            is_last = rounds >= tuning.MOST_ROUNDS or (least >= pull and is_balanced)
            if is_last or (is_balanced and gap <= tuning.GAP_SHARE * tolerance):
                if not self._raise_shortage_price():
                    self.is_solved = is_balanced
                    return
                rounds = 0
            elif (
                gap > tuning.QUICK_FALL * last_gap
                and newton.sweeps - first_sweep <= tuning.EASY_ROUND
            ):
                pull = max(tuning.WEAKENING * pull, weakest)
            elif not (share or is_balanced):
                pull /= tuning.WEAKENING
            share = min(tuning.SHARE_DECAY * share, tuning.SHARE_PER_GAP * gap) * (
                gap > tuning.EXACT_BELOW
            )
            last_gap = gap
            newton.radius = max(newton.radius, pull * self._amount)

    def _gap(self) -> float:
        """Of the links alone, as a share of the cost."""
        newton = self.newton
        self.measure(newton.problem)
        imbalance = newton.excess.clip(0).sum()
        bound = self.cost - self.slack + newton.shortage_price * newton.point.unmet.sum()
        log.debug("newton: sweeps %d, imbalance %.6g, bound %.12g", newton.sweeps, imbalance, bound)
        return self._loss / max(abs(self.cost), min(1.0, self._size))

    def measure(self, problem: Quadratic) -> None:
        """Set `cost` and `slack`, for this problem or another on the same links and amounts."""
        newton = self.newton
        prices = newton.prices
        self.cost, self._loss = proof.measure(problem, newton.point, prices, newton.point.levels)
        self.slack = self._loss - dot(prices, newton.excess)

    def lowest_prices(self) -> Floats:
        """Of all prices that prove the answer, those that are what one more unit saves."""
        newton, point = self.newton, self.newton.point
        prices, data = newton.prices, newton.problem.data
        prices[data.capacity == 0] = newton.shortage_price + self._top  # sweeps pass these by
        falls, level_falls = prices.copy(), np.where(point.unmet > 0, 0.0, point.levels)
        while falls.any() and proof.lower(newton.problem, point, prices, falls, level_falls):
            pass
        return prices - falls

    def _prepare(self, problem: Quadratic) -> tuple[float, float]:
        """Returns the curvature that links are first raised to, and the least that any has."""
        newton, data, scale = self.newton, problem.data, cost_scale(problem.data)
        newton.problem = problem
        top, least = proof.dearest(problem, tuning.FORBIDDEN * scale.high)
        self._top = top = (top or 1.0) + problem.switching.price
        first = tuning.FIRST_SHORTAGE_PRICE * top
        if (
            not first / tuning.KEPT_SHORTAGE_PRICE[0]
            <= newton.shortage_price
            <= first * tuning.KEPT_SHORTAGE_PRICE[1]
        ):
            if newton.shortage_price:
                newton.point.prices[:] = newton.point.levels[:] = 0.0
            newton.shortage_price = first
        prices = newton.prices * ((data.capacity < np.inf) & (data.capacity > 0))
        newton.point.prices[:], newton.point.fine[:] = (
            np.minimum(prices, newton.shortage_price + top),
            0.0,
        )
        newton.radius, self._size = top, top * float(data.demand.sum()) or 1.0
        self._amount = float(data.demand.sum()) / max(int(np.count_nonzero(data.demand)), 1) or 1.0
        return tuning.FIRST_PULL * min(scale.high, top) / self._amount, least

    def _raise_shortage_price(self) -> bool:
        """If demand is unmet with no proof that it must be. The scarce prices rise with it."""
        newton, before = self.newton, self.newton.shortage_price
        is_scarce, self.is_short = newton.prices > before / 2, False
        if not newton.point.unmet.any():
            return False
        self.is_short, leak = proof.find_leak(newton.problem, newton.point, is_scarce)
        if not self.is_short or leak == np.inf:
            return False
        newton.shortage_price = tuning.SHORTAGE_GROWTH * max(before, leak)
        newton.point.prices[is_scarce] += newton.shortage_price - before
        newton.radius = before
        return True
