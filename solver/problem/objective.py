"""The cost of a flow that is held as one amount per link."""

import numpy as np

from ppmstream.solver.compute import Floats, dot, read_only
from ppmstream.solver.problem import checks
from ppmstream.solver.problem.checks import InputError
from ppmstream.solver.problem.data import Sums
from ppmstream.solver.problem.definition import Definition


class Objective:
    """Value, gradient and a linear underestimate, within a finite box that holds an optimum."""

    def __init__(self, problem: Definition, sums: Sums) -> None:
        data = problem.data
        self._layout = problem.layout
        self.function = problem.function
        self.up = data.cost < np.inf
        self.cost = np.where(self.up, data.cost, 0.0)
        self.discount = _unless_zero(problem.arrays.get("discount"))
        self.congestion = _unless_zero(problem.arrays.get("congestion"))
        self.is_quadratic = self.discount is None and self.function is None
        self.is_convex = self.discount is None and (self.function is None or self.function.convex)

        # Flow above the demand pays only while the marginal cost is negative.
        demand = sums.of_connection(data.demand)
        pays_until = np.where((self.cost < 0) | (self.function is not None), np.inf, 0.0)
        if self.congestion is not None and self.function is None:
            np.divide(-self.cost, 2 * self.congestion, out=pays_until, where=self.congestion > 0)
        useful = np.minimum(sums.of_provider(data.capacity), np.maximum(demand, pays_until))
        self._useful = np.minimum(useful, data.limit) * self.up
        self.box = np.minimum(np.maximum(useful, demand), data.limit) * self.up

    def value(self, flow: Floats) -> float:
        total = dot(self.cost, flow)
        if self.discount is not None:
            total += dot(self.discount, flow / np.sqrt(1 + flow))
        if self.congestion is not None:
            total += dot(self.congestion, flow * flow)
        return total + self._custom_value(flow)

    def gradient(self, flow: Floats, discounted_at: Floats | None = None) -> Floats:
        """With `discounted_at`, the discount counts by its mean up to those amounts."""
        gradient = self._convex_gradient(flow)
        if self.discount is None:
            return gradient
        if discounted_at is not None:
            return gradient + self.discount / np.sqrt(1 + discounted_at)
        # The paper prints a plus before the last term.
        return gradient + self.discount / np.sqrt(1 + flow) * (1 - flow / (2 * (1 + flow)))

    def underestimate(
        self, flow: Floats, with_congestion: bool = True
    ) -> tuple[float, Floats] | None:
        """Constant and slopes of a plane below the cost: tangents at `flow`, and chords.

        Without congestion, it lies below the rest of the cost.
        """
        if self.function is not None and not self.function.convex:
            return None
        slopes = self._convex_gradient(flow)
        if self.congestion is not None and not with_congestion:
            slopes = slopes - 2 * self.congestion * flow
        constant = self._custom_value(flow) - dot(slopes - self.cost, flow)
        if self.congestion is not None and with_congestion:
            constant += dot(self.congestion, flow * flow)
        if self.discount is not None:
            slopes = slopes + self.discount / np.sqrt(1 + self._useful)
        return constant, slopes

    def _convex_gradient(self, flow: Floats) -> Floats:
        gradient = self.cost if self.congestion is None else self.cost + 2 * self.congestion * flow
        if self.function is None:
            return gradient
        given = self.function.gradient(read_only(self._layout.as_given(flow)))
        given = checks.shaped("the function's gradient", given, self._layout.shape)
        custom = self._layout.as_stored(given.ravel())
        if not np.isfinite(custom[self.up]).all():
            link = int(np.argmin(np.isfinite(custom) | ~self.up))
            where = self._layout.describe(link)
            raise InputError(f"the function's gradient is {custom[link]} for {where}")
        return gradient + np.where(self.up, custom, 0.0)

    def _custom_value(self, flow: Floats) -> float:
        if self.function is None:
            return 0.0
        value = self.function.value(read_only(self._layout.as_given(flow)))
        if np.ndim(value) != 0 or not np.isfinite(value):
            shown = checks.brief(value)
            raise InputError(f"the function's value is {shown}; expected one finite number")
        return float(value)


def _unless_zero(values: Floats | None) -> Floats | None:
    return values if values is not None and values.any() else None
