"""What a point proves about a quadratic problem: its gap, and the lowest prices."""

from typing import Any

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import TIE, Floats
from ppmstream.solver.nonlinear.quadratic import Quadratic, linear_part
from ppmstream.solver.problem import links_of, load_error, provider_of

_CRUMB = 1e-11  # of a demand: an amount so near a corner is at it, as far as its level goes
_FLAT = 1e-150  # in place of no curvature


@inline
def _loss(slope: float, curvature: float, amount: float, most: float) -> float:
    """How far `slope * x + curvature * x**2` is above its least value on 0..most, at `amount`."""
    best = 0.0 if slope >= 0 else most if curvature == 0 else min(-slope / (2 * curvature), most)
    return max((amount - best) * (slope + curvature * (amount + best)), 0.0)


@inline
def margins_of(
    problem: Quadratic, link: Any, j: int, amount: float, price: float
) -> tuple[float, float]:
    """The priced costs of a link's last unit and of its next. Infinite where there is none."""
    linear, kept = linear_part(problem, link, j)
    marginal, bonus = linear + price + 2 * problem.curvature[link] * amount, problem.switching.price
    less, more = amount - _CRUMB * problem.data.demand[j], amount + _CRUMB * problem.data.demand[j]
    down = -np.inf if less <= 0 else marginal - bonus if less <= kept else marginal
    is_full = more >= problem.data.limit[link]
    return down, np.inf if is_full else marginal - bonus if more < kept else marginal


@inline
def level_of(problem: Quadratic, amounts: Floats, prices: Floats, j: int) -> float:
    """A level at which a connection's amounts lose about the least. Any level gives a bound."""
    data = problem.data
    first, count, stride = links_of(data, j)
    dearest, cheapest = 0.0, np.inf
    weighted = weights = served = 0.0
    for rank in range(count):
        link = np.uint64(first + rank * stride)
        i, amount = provider_of(data, link, rank), amounts[link]
        down, up = margins_of(problem, link, j, amount, prices[i])
        dearest, cheapest = max(dearest, down), min(cheapest, up if data.capacity[i] else np.inf)
        served += amount
        if down == up:
            weight = 1 / max(problem.curvature[link], _FLAT)
            weighted += weight * up
            weights += weight
    if served - data.demand[j] > load_error(problem.rounding, served):
        return 0.0
    return max(weighted / weights if weights else (dearest + min(cheapest, dearest)) / 2, 0.0)


@inline
def measure_one(
    problem: Quadratic, amounts: Floats, prices: Floats, level: float, j: int
) -> tuple[float, float, float]:
    """A connection's cost, what its links could save at this level, and what it gets."""
    data = problem.data
    first, count, stride = links_of(data, j)
    cost = loss = served = 0.0
    for rank in range(count):
        link = np.uint64(first + rank * stride)
        i, (linear, kept) = provider_of(data, link, rank), linear_part(problem, link, j)
        amount, slope = amounts[link], linear + prices[i] - level
        if linear == np.inf or (amount == 0 and kept == 0 and slope >= 0):
            continue
        curvature = problem.curvature[link]
        cost += amount * (data.cost[link] + curvature * amount)
        served += amount
        # No optimum needs more than this of a link, which keeps the loss finite.
        useful = max(data.demand[j], kept) if linear >= 0 else np.inf
        most = max(min(data.limit[link], data.capacity[i], useful), amount)
        if kept > 0:
            bonus = slope - problem.switching.price
            loss += _loss(bonus, curvature, min(amount, kept), min(kept, most))
        slope += 2 * curvature * kept
        loss += _loss(slope, curvature, max(amount - kept, 0.0), max(most - kept, 0.0))
    return cost, loss, served


@kernel
def measure(
    problem: Quadratic, amounts: Floats, prices: Floats, levels: Floats
) -> tuple[float, float]:
    """The amounts' cost, and what the links could save at these prices and levels."""
    cost = loss = 0.0
    for j in range(problem.data.demand.size):
        own_cost, own_loss, _ = measure_one(problem, amounts, prices, levels[j], j)
        cost += own_cost
        loss += own_loss
    return cost, loss


@kernel
def find_levels(problem: Quadratic, amounts: Floats, prices: Floats, levels: Floats) -> None:
    """Fill in `level_of` each connection."""
    for j in range(levels.size):
        levels[j] = level_of(problem, amounts, prices, j)


@kernel
def _lower(
    problem: Quadratic,
    amounts: Floats,
    prices: Floats,
    levels: Floats,
    price_falls: Floats,
    level_falls: Floats,
) -> bool:
    """One round toward how far prices and levels can fall. Returns whether it changed any price's.

    A level must stay above its links in use, and a link with room above its level.
    """
    data, has_changed = problem.data, False
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        for is_adding in (False, True):
            for rank in range(0 if level_falls[j] == 0 and not is_adding else count):
                link = np.uint64(first + rank * stride)
                i = provider_of(data, link, rank)
                if price_falls[i] <= level_falls[j] if is_adding else amounts[link] == 0:
                    continue
                down, up = margins_of(problem, link, j, amounts[link], prices[i])
                slack = up - levels[j] if is_adding else levels[j] - down
                slack = slack if slack > TIE * (abs(prices[i]) + abs(levels[j])) else 0.0
                if not is_adding:
                    level_falls[j] = min(level_falls[j], price_falls[i] + slack)
                elif level_falls[j] + slack < price_falls[i]:
                    price_falls[i] = level_falls[j] + slack
                    has_changed = True
    return has_changed


def lowest_prices(
    problem: Quadratic,
    amounts: Floats,
    prices: Floats,
    levels: Floats,
    level_falls: Floats,
    floors: Floats | float = 0.0,
) -> Floats:
    """Of all prices that prove the amounts, those that are what one more unit saves.

    A level may fall by its `level_falls` at most, and a price to its floor. Each round settles one
    more provider along the longest path.
    """
    falls = np.maximum(prices - floors, 0.0)
    for _ in range(prices.size + 1):
        if not (falls.any() and _lower(problem, amounts, prices, levels, falls, level_falls)):
            break
    return prices - falls


@kernel
def survey_links(problem: Quadratic, dear: float) -> tuple[float, float, float]:
    """The largest cost, the least curvature, and the largest marginal cost of a link below `dear`.

    That is at the most that the link may carry of its demand.
    """
    data = problem.data
    dearest = top = 0.0
    least = np.inf
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            i = provider_of(data, link, rank)
            cost, curvature = data.cost[link], problem.curvature[link]
            if cost == np.inf:
                continue
            most = min(data.demand[j], data.limit[link], data.capacity[i])
            top = max(top, abs(cost) + 2 * curvature * most if abs(cost) < dear else 0.0)
            dearest = max(dearest, cost)
            least = min(least, curvature)
    return dearest, least, top
