"""Penalty steps on a smooth dual: Newton's method for the prices."""

from collections.abc import Generator, Iterator
from functools import partial

import numpy as np

from ppmstream.solver.compute import NO_FLOATS, Floats, dot, parallel
from ppmstream.solver.nonlinear import tuning
from ppmstream.solver.nonlinear.filling import PIECE, fill, fill_blurred
from ppmstream.solver.nonlinear.hessian import Hessian
from ppmstream.solver.nonlinear.quadratic import Point, Quadratic
from ppmstream.solver.problem import NO_STAIRS


class Newton:
    """Finds prices at which the loads fit, for a problem in which every link has some curvature."""

    problem: Quadratic

    def __init__(self, problem: Quadratic, prices: Floats) -> None:
        data, n = problem.data, problem.data.demand.size
        sizes = prices.size, n, n, n, data.links, data.links
        self.point = Point._make([prices.copy(), *map(np.zeros, sizes), NO_FLOATS])
        self._parts = [
            (span, np.empty(2 * data.widest + 1, PIECE), np.empty(prices.size))
            for span in parallel.split(n, tuning.SWEEP_WORK * data.links)
        ]
        self.least_curvature = self.shortage_price = self.radius = 0.0
        self.stairs = NO_STAIRS
        self.load = self.excess = np.zeros(prices.size)
        # Between two steps of its staircase, a price goes with one load. A Newton step stays there.
        self._low = self._high = self._target = np.zeros(prices.size)
        self._value = 0.0
        self.sweeps = 0

    @property
    def prices(self) -> Floats:
        return self.point.prices + self.point.fine

    def sweep(self, blur: float = 0.0) -> None:
        problem, terms = self.problem, (self.least_curvature, self.shortage_price)
        sweep_part = partial(fill, problem, self.point, *terms)
        if blur:
            sweep_part = partial(fill_blurred, problem, self.point, *terms, blur)
        values = parallel.run_all(lambda part: sweep_part(*part), self._parts)
        self.load = np.sum([part[2] for part in self._parts], axis=0)
        prices, charge = self.prices, self.shortage_price
        below, least, most, above = self.stairs.places(prices, charge, problem.data.capacity)
        level = np.clip(self.load, least, most)
        self.excess = self.load - level
        self._value = sum(values) + float(self.stairs.rises(0 * level, level, charge, prices).sum())
        is_on_step = (least < most) | (below == -np.inf)
        self._low = np.where(is_on_step & (self.excess >= 0), prices, below)
        self._high = np.where(is_on_step & (self.excess < 0), prices, above)
        self._target = np.where(self.excess < 0, least, np.where(most < np.inf, most, self.load))
        self.sweeps += 1

    def is_balanced(self, share: float = 0.0) -> bool:
        """Within rounding, or within a share of the loads."""
        rounding = self.problem.rounding
        off = np.abs(self.excess)
        off[self.problem.data.capacity == 0] = 0.0
        if share and off.sum() <= share * self.load.sum():
            return True
        return bool((off <= np.minimum(rounding.share * self.load, rounding.grain)).all())

    def climb(self, share: float) -> Generator[None, None, bool]:
        """By at most MOST_STEPS. Returns whether the loads came to fit, as in `is_balanced`."""
        least, stalled, best = np.inf, 0, self._value
        for _ in range(tuning.MOST_STEPS):
            if self.is_balanced(share):
                return True
            off = np.abs(self.excess).sum()
            has_gained = self._value > best + tuning.VALUE_NOISE * abs(best)
            stalled = 0 if has_gained or off < tuning.PROGRESS * least else stalled + 1
            least, best = min(least, off), max(best, self._value)
            if stalled > tuning.PATIENCE:
                return False
            yield from self._search((yield from self._direction()))
        return False

    def approach(self, blur: float) -> Iterator[None]:
        """Come near the top along the tops of ever sharper duals, from one with this `blur`.

        Under a switching cost most links are at a corner, where they show no response. A step then
        takes in one more provider at a time. With the corners rounded, it sees them all.
        """
        point = self.point
        point.prices[:], point.fine[:] = self.prices, 0.0
        for _ in range(tuning.BLURS):
            self.sweep(blur)
            self.radius = tuning.BLURRED_RADIUS * blur
            for _ in range(tuning.MOST_BLURRED_STEPS):
                prices, step = self.prices, (yield from self._direction())
                target = self._target
                slope = dot(self.load - target, step)
                for _ in range(tuning.MOST_BLURRED_STEPS):
                    point.prices[:] = np.maximum(prices + step, 0.0)
                    self.sweep(blur)
                    yield
                    end_slope = dot(self.load - target, step)
                    if end_slope >= -tuning.FLAT * slope:
                        break
                    share = max(slope / (slope - end_slope), tuning.LEAST_BLURRED_PART)
                    step, slope = share * step, share * slope
                length = float(np.abs(step).max(initial=0.0))
                self.radius = max(self.radius, tuning.RADIUS_GROWTH * length)
                if length < blur or slope <= 0:
                    break
            blur /= tuning.SHARPENING
        self.radius = tuning.SHARPENING**2 * blur
        self.sweep()

    def _direction(self) -> Generator[None, None, Floats]:
        """Damped so that no price moves much beyond the radius, and none past a step."""
        excess, capacity = self.load - self._target, self.problem.data.capacity
        lowest, highest = self._low - self.prices, self._high - self.prices
        hessian = Hessian(self.problem.data, self.point)
        damping = np.abs(excess) / self.radius + tuning.LEAST_DAMPING * hessian.diagonal
        is_free = ((lowest < 0) | (excess > 0)) & (capacity > 0) & (damping > 0)
        damping[~is_free] = 1.0
        fixed = np.zeros(excess.size)
        for _ in range(tuning.MOST_PROJECTIONS):
            step = yield from hessian.solve(damping, excess, is_free, fixed)
            is_past = is_free & ((step < lowest) | (step > highest))
            step = np.clip(step, lowest, highest)
            if not is_past.any():
                break
            fixed[is_past] = step[is_past]
            is_free = is_free & ~is_past
        if dot(excess, step) > 0:
            return step
        gradient_step = np.where(capacity > 0, excess / (hessian.diagonal + damping), 0.0)
        return np.clip(gradient_step, lowest, highest)

    def _search(self, step: Floats) -> Iterator[None]:
        """Go along a step until the dual is nearly flat. It is concave, so a bracket closes in."""
        target, floor, ceiling = self._target, self._low, self._high
        point, value, slope = self.point, self._value, dot(self.load - target, step)
        prices, fine, whole = point.prices.copy(), point.fine.copy(), self.prices
        length = float(np.abs(step).max())
        is_fine = length <= tuning.FINE_STEP * (np.abs(whole).max() + point.levels.max(initial=0.0))
        low, high, share = (0.0, value, slope), (1.0, value, slope), 1.0
        for trial in range(tuning.MOST_TRIALS):
            moved = share * step
            is_at_end = (moved <= floor - whole) | (moved >= ceiling - whole)
            end = np.where(moved <= floor - whole, floor, ceiling)
            point.prices[:] = np.where(is_at_end, end, prices if is_fine else whole + moved)
            point.fine[:] = np.where(is_at_end, 0.0, fine + moved if is_fine else 0.0)
            self.sweep()
            yield
            end_slope, noise = dot(self.load - target, step), tuning.VALUE_NOISE * abs(value)
            is_flat = abs(end_slope) <= tuning.FLAT * slope and self._value >= value - noise
            if is_flat or (share == 1 and end_slope >= 0) or self.is_balanced():
                break
            here = share, self._value, end_slope
            low, high = (here, high) if end_slope > 0 else (low, here)
            share = _between(low, high, noise, trial)
        fell_short = share == 1 and end_slope > tuning.FLAT * slope
        growth = tuning.RADIUS_GROWTH**2 if fell_short else min(tuning.RADIUS_GROWTH * share, 1)
        self.radius = max(length * growth, self.radius / tuning.RADIUS_GROWTH)


Sample = tuple[float, float, float]  # a share of the step, and the dual's value and slope there


def _between(low: Sample, high: Sample, noise: float, trial: int) -> float:
    """The tangents meet at a kink, and the slope's secant is zero at a smooth top."""
    width, drop = high[0] - low[0], low[2] - high[2]
    if drop <= 0:  # nothing but rounding tells the ends apart
        part = 0.5
    elif trial % 2 == 0 and drop * width > 100 * noise:
        part = (high[1] - low[1] - high[2] * width) / (drop * width)
    else:
        part = 0.5 if trial % 4 == 2 else low[2] / drop
    return low[0] + width * min(max(part, tuning.LEAST_PART), 1 - tuning.LEAST_PART)
