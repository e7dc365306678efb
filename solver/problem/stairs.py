"""A provider's price as a rising staircase in its load. Tiers, balance and minimums are all this.

A unit in a step costs the step's `cost`. A step below the minimum load is `wanted`: there a unit
also saves the `charge` for lacking it. The capacity is a last step, which is infinitely high. A
provider with no row of steps has one free step up to its capacity.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, kernel, record
from ppmstream.solver.compute import Floats, FloatTable
from ppmstream.solver.problem.rounding import Rounding, unmet_error
from ppmstream.solver.problem.values import FORBIDDEN

STEP = record("begin cost wanted", "")  # a row ends with steps that begin at infinity
Steps = Annotated[Records, STEP, 2]  # (providers, steps)
BALANCE_STEPS = 20


class Stairs(NamedTuple):
    steps: Steps = np.empty((0, 0), STEP)
    has_minimums: bool = False

    @property
    def highest(self) -> float:
        """Of the costs that are not meant to forbid their step."""
        cost = self.steps["cost"]
        return float(cost[cost < FORBIDDEN].max(initial=0.0))

    def with_costs(self, cost: Floats) -> "Stairs":
        steps = self.steps.copy()
        steps["cost"] = np.where(steps["begin"] < np.inf, cost, np.inf)
        return self._replace(steps=steps)

    def charges(self, load: Floats, rounding: Rounding) -> tuple[Floats, Floats]:
        """By provider: what its load costs, and what it lacks of its minimum."""
        out = np.zeros((2, load.size))
        if self.steps.size:
            _list_charges(self.steps, np.ascontiguousarray(load), rounding, out)
        return out[0], out[1]

    def minimums(self, count: int) -> Floats:
        if not self.has_minimums:
            return np.zeros(count)
        steps = self.steps[:count]
        return np.where(steps["wanted"] > 0, np.inf, steps["begin"]).min(axis=1)

    def places(self, prices: Floats, charge: float, capacity: Floats) -> FloatTable:
        """`place_of` each price, as four rows."""
        _list_places(self.steps, prices, charge, capacity, out := np.empty((4, prices.size)))
        return out

    def last_costs(self, load: Floats) -> Floats:
        """By provider: the cost of the step that its last unit is in."""
        if not self.steps.size:
            return np.zeros(load.size)
        steps = self.steps[: load.size]
        return np.where(steps["begin"] < load[:, None], steps["cost"], steps["cost"][:, :1]).max(1)

    def rises(self, low: Floats, high: Floats, charge: float, prices: Floats) -> Floats:
        """`rise_of` each provider."""
        _list_rises(self.steps, low, high, charge, prices, out := np.empty(low.size))
        return out


NO_STAIRS = Stairs()


def steps_of(capacity: Floats, balance: float, minimum: Floats, tiers: Any) -> Steps:
    """For some providers. `tiers` has a `TierList` for each."""
    pairs = np.full(
        (capacity.size, max(map(len, (own.pairs for own in tiers)), default=0), 2), np.inf
    )
    for i in np.flatnonzero(tiers).tolist():
        pairs[i, : len(tiers[i].pairs)] = tiers[i].pairs
    shares = capacity[:, None] * np.arange(1, BALANCE_STEPS if balance else 1) / BALANCE_STEPS
    shares = np.where((capacity == np.floor(capacity))[:, None], np.floor(shares), shares)
    shares[capacity == 0] = np.inf
    ends = np.zeros(capacity.size), minimum, np.full(capacity.size, np.inf)
    begin = np.sort(np.column_stack([*ends, shares, pairs[:, :, 0]]))
    begin[:, 1:][begin[:, 1:] == begin[:, :-1]] = np.inf
    begin = np.sort(begin)[:, : (begin < np.inf).sum(axis=1).max(initial=0) + 1]
    steps = np.empty(begin.shape, STEP)
    steps["begin"] = begin
    steps["wanted"] = begin < minimum[:, None]
    steps["cost"] = balance * (shares[:, None, :] <= begin[:, :, None]).sum(axis=2) / BALANCE_STEPS
    tier_cost = np.zeros(begin.shape)
    for load, cost in pairs.transpose(1, 2, 0):
        tier_cost = np.where(load[:, None] <= begin, cost[:, None], tier_cost)
    steps["cost"] = np.where(begin < np.inf, steps["cost"] + tier_cost, np.inf)
    return steps


@inline
def price_of_step(step: Records, charge: float) -> float:
    return float(step.cost - charge * step.wanted)


@inline
def lowest_price(steps: Records, i: int, charge: float) -> float:
    return price_of_step(steps[i, 0], charge) if i < steps.shape[0] else 0.0


@inline
def place_of(
    steps: Records, i: int, price: float, charge: float, capacity: float
) -> tuple[float, float, float, float]:
    """The next step's price below, the least and the most load that go with a price, and above."""
    if i >= steps.shape[0]:
        if price > 0:
            return 0.0, capacity, capacity, np.inf
        return -np.inf, -np.inf, capacity, np.inf
    k, below = 0, -np.inf
    while price_of_step(steps[i, k], charge) < price:  # the last step's is infinite
        below = price_of_step(steps[i, k], charge)
        k += 1
    least = min(steps[i, k].begin, capacity) if k else -np.inf
    while price_of_step(steps[i, k], charge) == price:
        k += 1
    return below, least, min(steps[i, k].begin, capacity), price_of_step(steps[i, k], charge)


@inline
def last_cost(steps: Records, i: int, load: float) -> float:
    """Of the step that the last unit of a load is in."""
    if i >= steps.shape[0]:
        return 0.0
    k = 0
    while steps[i, k + 1].begin < load:
        k += 1
    return float(steps[i, k].cost)


@inline
def rise_of(
    steps: Records, i: int, load: float, change: float, charge: float, price: float
) -> float:
    """What a change of load costs, less a price on each unit. The last step goes on for ever."""
    if i >= steps.shape[0]:
        return -price * change if price else 0.0
    low, high = min(load, load + change), max(load, load + change)
    k, rise = 0, 0.0
    while steps[i, k].begin < high:
        width = min(steps[i, k + 1].begin, high) - max(steps[i, k].begin, low)
        slope = price_of_step(steps[i, k], charge) - price
        rise += width * slope if width > 0 and slope else 0.0
        k += 1
    return rise if change > 0 else -rise


@inline
def lack_of(steps: Records, i: int, load: float, rounding: Rounding) -> float:
    """Of a provider's minimum, beyond rounding."""
    if i >= steps.shape[0]:
        return 0.0
    k = 0
    while steps[i, k].wanted:
        k += 1
    lack = steps[i, k].begin - load
    return float(lack) if lack > unmet_error(rounding, steps[i, k].begin) else 0.0


@inline
def price_meeting(
    steps: Records,
    i: int,
    price: float,
    load: float,
    response: float,
    charge: float,
    capacity: float,
) -> float:
    """Where the staircase meets a load that falls by `response` for each unit of `price`."""
    if i >= steps.shape[0]:
        return max(price + (load - capacity) / response, 0.0)
    k, met = 0, -np.inf
    while steps[i, k].begin < np.inf:
        own = price_of_step(steps[i, k], charge)
        if k and met <= own:
            break
        end = min(steps[i, k + 1].begin, capacity)
        met = price + (load - end) / response
        if met <= own:
            return own
        k += 1
    return met


@kernel
def _list_charges(steps: Steps, load: Floats, rounding: Rounding, out: FloatTable) -> None:
    """Fill `out` (2, m) with each load's cost and lack."""
    for i in range(load.size):
        out[0, i] = rise_of(steps, i, 0.0, load[i], 0.0, 0.0)
        out[1, i] = lack_of(steps, i, load[i], rounding)


@kernel
def _list_places(
    steps: Steps, prices: Floats, charge: float, capacity: Floats, out: FloatTable
) -> None:
    """Fill `out` (4, m) with `place_of` each price."""
    for i in range(prices.size):
        out[0, i], out[1, i], out[2, i], out[3, i] = place_of(
            steps, i, prices[i], charge, capacity[i]
        )


@kernel
def _list_rises(
    steps: Steps, low: Floats, high: Floats, charge: float, prices: Floats, out: Floats
) -> None:
    """Fill `out` (m,) with `rise_of` each load from `low` to `high`."""
    for i in range(low.size):
        out[i] = rise_of(steps, i, low[i], high[i] - low[i], charge, prices[i])
