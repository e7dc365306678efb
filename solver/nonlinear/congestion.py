"""Solving a quadratic problem to a proven optimum.

Newton's method needs curvature on every link. A link with too little is given more, as a pull
toward its last amount. Each round weakens the pull and moves its centre, until the real gap has
closed. The rounds at one shortage price have a bound, and so have the rises of that price.
"""

import logging
from collections.abc import Generator, Iterator

import numpy as np

from ppmstream.solver.compute import NO_FLOATS, Floats
from ppmstream.solver.nonlinear import proof, tuning
from ppmstream.solver.nonlinear.newton import Newton
from ppmstream.solver.nonlinear.quadratic import Quadratic
from ppmstream.solver.ppm import squeezed, squeezed_stairs
from ppmstream.solver.problem import NO_STAIRS, Stairs, cost_scale
from ppmstream.solver.result import (
    Certificate,
    Cut,
    Plan,
    Prices,
    ProviderStates,
    Task,
    closed_cut,
    dear_step,
    find_leak,
    from_amounts,
    scarcity_at,
)

log = logging.getLogger("ppmstream.solver")


class Congestion:
    """Solves a sequence of problems on the same links, each from the last one's prices."""

    _task: Task

    def __init__(self, problem: Quadratic, prices: Prices | None) -> None:
        first = prices or Prices(np.zeros(problem.data.capacity.size))
        self.newton = Newton(problem, first.by_provider)
        self.newton.shortage_price = first.shortage_price
        self.solved: Certificate | None = None  # once the loads fit, and any shortage is proven
        self.has_fitted = False
        self.pull = self._cost = self._loss = 0.0

    @property
    def amounts(self) -> Floats:
        return self.newton.point.amounts

    def steps(
        self, task: Task, problem: Quadratic, start: Floats | None, tolerance: float
    ) -> Iterator[None]:
        """Yields after each sweep. Flat links are first pulled toward any `start`."""
        newton = self.newton
        self._task = task
        self.solved = None
        self.pull, least = self._prepare(problem, task.stairs)
        for _ in range(tuning.MOST_RISES):
            centre = self.amounts if start is None else start
            if not (yield from self._rounds(centre, self.pull, least, tolerance)):
                return
            start = None
            certificate = self._certificate(self._lowest_prices())
            cut, leak = self._cut(certificate.reference)
            if cut is not None or leak == np.inf:
                self.solved = certificate._replace(
                    slack=max(certificate.slack, self._loss), cut=cut
                )
                return
            before = newton.shortage_price
            newton.shortage_price = tuning.SHORTAGE_GROWTH * max(before, leak)
            scarcity = scarcity_at(newton.prices, before, task)
            newton.point.prices[:] += scarcity * (newton.shortage_price - before)
            self._keep_prices_on_stairs()
            newton.radius = before

    def fit(
        self, problem: Quadratic, start: Floats, tolerance: float, pull: float
    ) -> Iterator[None]:
        """As `steps`, for a part of a network with this `pull`. It proves nothing."""
        _, least = self._prepare(problem, NO_STAIRS)
        self.has_fitted = yield from self._rounds(start, pull, least, tolerance, is_jagged=True)

    def unsolved(self) -> Certificate:
        """At a pause, or where Newton's method has stalled."""
        self._measure()
        certificate = self._certificate(self.newton.prices)
        lack = self._task.stairs.charges(self.newton.load, self._task.rounding)[1]
        certificate.reference.shortfall = float(self.newton.point.unmet.sum() + lack.sum())
        return certificate

    def _rounds(
        self, centre: Floats, pull: float, least: float, tolerance: float, is_jagged: bool = False
    ) -> Generator[None, None, bool]:
        """Returns whether the loads came to fit. The dual `is_jagged` if few links respond."""
        newton, price = self.newton, self.newton.problem.switching.price
        share = tuning.FIRST_SHARE if least < pull else 0.0
        weakest = tuning.WEAKEST * pull / self._top  # for each unit of the levels, which blur it
        last_gap = np.inf
        stalls = 0
        last_sweep = newton.sweeps + tuning.MOST_SWEEPS
        for _ in range(tuning.MOST_ROUNDS):
            newton.least_curvature = pull if least < pull else 0.0
            newton.point = newton.point._replace(
                centre=centre.copy() if least < pull else NO_FLOATS
            )
            first_sweep = newton.sweeps
            newton.sweep()
            yield
            if price and is_jagged and not (newton.stairs.steps.size or newton.is_balanced()):
                yield from newton.approach(tuning.FIRST_BLUR * price)
            is_jagged = is_stalled = not (yield from newton.climb(share))
            gap = self._measure()
            is_closed = gap <= tuning.GAP_SHARE * tolerance
            if newton.is_balanced() and (least >= pull or is_closed or stalls > tuning.STALLS):
                return True
            stalls += is_stalled
            if stalls > tuning.MOST_STALLS or newton.sweeps > last_sweep:
                break
            was_easy = newton.sweeps - first_sweep <= tuning.EASY_ROUND
            if was_easy and gap > tuning.QUICK_FALL * last_gap:
                level = newton.point.levels[newton.point.unmet == 0].max(initial=0.0)
                pull = max(tuning.WEAKENING * pull, weakest * min(level, self._top))
            elif is_stalled:
                pull /= tuning.WEAKENING
            share = min(tuning.SHARE_DECAY * share, tuning.SHARE_PER_GAP * gap)
            share = share if gap > tuning.EXACT_BELOW else 0.0
            centre = self.amounts
            last_gap = gap
            newton.radius = max(newton.radius, pull * self._amount)
        return newton.is_balanced()

    def _measure(self) -> float:
        """Returns the gap of the links alone, as a share of the cost."""
        newton = self.newton
        point = newton.point
        figures = proof.measure(newton.problem, point.amounts, newton.prices, point.levels)
        self._cost, self._loss = figures
        if log.isEnabledFor(logging.DEBUG):
            bound = self._cost - self._slack() + newton.shortage_price * newton.point.unmet.sum()
            imbalance = newton.excess.clip(0).sum()
            log.debug(
                "newton: sweeps %d, imbalance %.6g, bound %.12g", newton.sweeps, imbalance, bound
            )
        return self._loss / max(abs(self._cost), min(1.0, self._size))

    def _slack(self) -> float:
        newton = self.newton
        loads = newton.load - newton.excess, newton.load
        rises = newton.stairs.rises(*loads, newton.shortage_price, newton.prices)
        return self._loss + float(rises.sum())

    def _certificate(self, prices: Floats) -> Certificate:
        task, newton = self._task, self.newton
        flow, unmet = from_amounts(task.data, self.amounts, task.rounding)
        reference = Plan(flow, self._cost, unmet, task.before)
        reference = reference.with_load_costs(task._replace(stairs=newton.stairs), newton.load)
        providers = ProviderStates(prices, newton.load)
        return Certificate(reference, self._slack(), providers, newton.shortage_price)

    def _cut(self, plan: Plan) -> tuple[Cut | None, float]:
        """And the cost of the cheapest link that the prices leave in doubt."""
        if not plan.shortfall:
            return None, np.inf
        newton = self.newton
        task = self._task._replace(data=newton.problem.data, stairs=newton.stairs)
        cut = scarcity_at(newton.prices, newton.shortage_price, task)
        leak = find_leak(task, plan.flow, cut)
        leak = min(leak, dear_step(task, cut, newton.prices, newton.load))
        return cut if leak == np.inf else closed_cut(task, plan.flow, newton.load), leak

    def _lowest_prices(self) -> Floats:
        newton, point = self.newton, self.newton.point
        prices = newton.prices
        # Sweeps pass these by.
        prices[newton.problem.data.capacity == 0] = newton.shortage_price + self._top
        level_falls = np.where(point.unmet > 0, 0.0, point.levels - newton.problem.least_level)
        floors = newton.stairs.last_costs(newton.load * (1 - newton.problem.rounding.share))
        given = point.amounts, prices, point.levels, level_falls, floors
        return proof.lowest_prices(newton.problem, *given)

    def _keep_prices_on_stairs(self) -> None:
        """From the first step up, and with no capacity to hold a load back, to the last step."""
        newton, capacity = self.newton, self.newton.problem.data.capacity
        lowest = 0.0
        if newton.stairs.steps.size:
            first = newton.stairs.steps[: capacity.size, 0]
            lowest = first["cost"] - newton.shortage_price * first["wanted"]
        highest = newton.stairs.last_costs(capacity)
        is_bounded = (capacity < np.inf) & (capacity > 0)
        highest[is_bounded] += newton.shortage_price + self._top
        newton.point.prices[:] = np.clip(newton.prices, lowest, highest)
        newton.point.fine[:] = 0.0

    def _prepare(self, problem: Quadratic, stairs: Stairs) -> tuple[float, float]:
        """Returns the curvature that links are first raised to, and the least that any has."""
        newton, data, scale = self.newton, problem.data, cost_scale(problem.data)
        dearest, least, top = proof.survey_links(problem, tuning.DEAR * scale.high)
        self._top = top = (top or 1.0) + problem.switching.price
        if dearest >= tuning.DEAR * top:  # levels that high would leave the amounts no digits
            problem = problem._replace(data=squeezed(data, top))
        newton.problem = problem
        is_dear = (stairs.steps["cost"] >= tuning.DEAR * top)[stairs.steps["begin"] < np.inf].any()
        newton.stairs = squeezed_stairs(stairs, top) if is_dear else stairs
        first = tuning.FIRST_SHORTAGE_PRICE * top
        lower, higher = tuning.KEPT_SHORTAGE_PRICE
        if not first / lower <= newton.shortage_price <= first * higher:
            if newton.shortage_price:
                newton.point.prices[:] = newton.point.levels[:] = 0.0
            newton.shortage_price = first
        self._keep_prices_on_stairs()
        newton.radius = top
        demand = float(data.demand.sum())
        self._size = top * demand or 1.0
        self._amount = demand / max(int(np.count_nonzero(data.demand)), 1) or 1.0
        return tuning.FIRST_PULL * min(scale.high, top) / self._amount, least
