"""What a point proves about a quadratic problem: its gap, the lowest prices, and a shortage."""

import numpy as np

from ppmstream.solver.compute import (
    TIE,
    Flags,
    Floats,
    inline,
    kernel,
)
from ppmstream.solver.nonlinear.quadratic import Point, Quadratic, linear_part
from ppmstream.solver.problem import dust_of, links_of, load_error, provider_of, unmet_error


@inline
def _loss(slope: float, curvature: float, amount: float, most: float) -> float:
    """How far `slope * x + curvature * x**2` is above its least value on 0..most, at `amount`."""
    best = 0.0 if slope >= 0 else min(-slope / (2 * curvature), most)
    return max((amount - best) * (slope + curvature * (amount + best)), 0.0)


@kernel
def measure(
    problem: Quadratic, point: Point, prices: Floats, levels: Floats
) -> tuple[float, float]:
    """The amounts' cost, and what the links could save at these prices and levels."""
    data, cost, loss = problem.data, 0.0, 0.0
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        own_cost, own_loss = 0.0, 0.0
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            i, (linear, kept) = provider_of(data, link, rank), linear_part(problem, link, j)
            if linear == np.inf:
                continue
            amount, curvature = point.amounts[link], problem.curvature[link]
            own_cost += amount * (data.cost[link] + curvature * amount)
            slope = linear + prices[i] - levels[j]
            # No optimum needs more than this of a link, which keeps the loss finite.
            most = min(
                data.limit[link],
                data.capacity[i],
                max(data.demand[j], kept) if linear >= 0 else np.inf,
            )
            most = max(most, amount)
            if kept > 0:
                bonus = slope - problem.switching.price
                own_loss += _loss(bonus, curvature, min(amount, kept), min(kept, most))
            own_loss += _loss(
                slope + 2 * curvature * kept,
                curvature,
                max(amount - kept, 0.0),
                max(most - kept, 0.0),
            )
        cost, loss = cost + own_cost, loss + own_loss
    return cost, loss


@kernel
def lower(
    problem: Quadratic, point: Point, prices: Floats, price_falls: Floats, level_falls: Floats
) -> bool:
    """One round toward how far prices and levels can fall. Returns whether it changed any price's.

    A level must stay above its links in use, and a link with room above its level.
    """
    data, has_changed = problem.data, False
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        dust = dust_of(problem.rounding, data.demand[j])
        for is_adding in (False, True):
            for rank in range(0 if level_falls[j] == 0 and not is_adding else count):
                link = np.uint64(first + rank * stride)
                i, amount = provider_of(data, link, rank), point.amounts[link]
                if price_falls[i] <= level_falls[j] if is_adding else amount <= dust:
                    continue
                linear, kept = linear_part(problem, link, j)
                is_kept = amount < kept - dust if is_adding else amount <= kept + dust
                marginal = (
                    linear
                    + 2 * problem.curvature[link] * amount
                    - is_kept * problem.switching.price
                )
                slack = marginal + prices[i] - point.levels[j]
                slack = slack if abs(slack) > TIE * (prices[i] + point.levels[j]) else 0.0
                if not is_adding:
                    level_falls[j] = min(level_falls[j], price_falls[i] + max(-slack, 0.0))
                elif (
                    amount < data.limit[link] - dust
                    and level_falls[j] + max(slack, 0.0) < price_falls[i]
                ):
                    price_falls[i], has_changed = level_falls[j] + max(slack, 0.0), True
    return has_changed


@kernel
def find_leak(problem: Quadratic, point: Point, is_scarce: Flags) -> tuple[bool, float]:
    """Whether demand is unmet, and the cut's cheapest leak as in the linear method's proof."""
    data, rounding, is_short, cheapest = problem.data, problem.rounding, False, np.inf
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        is_starved = point.unmet[j] > unmet_error(rounding, data.demand[j])
        is_short, served, leak = is_short | is_starved, 0.0, np.inf
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            i, amount = provider_of(data, link, rank), point.amounts[link]
            is_starved, served = is_starved | ((amount > 0) & is_scarce[i]), served + amount
            if (
                not is_scarce[i]
                and data.capacity[i] > 0
                and data.limit[link] - amount > dust_of(rounding, amount)
            ):
                leak = min(leak, data.cost[link])
        if is_starved:
            cheapest = min(
                cheapest, 0.0 if served - data.demand[j] > load_error(rounding, served) else leak
            )
    return is_short, cheapest


@kernel
def dearest(problem: Quadratic, forbidden: float) -> tuple[float, float]:
    """Over the links that cost less than `forbidden`, and may fill a demand alone.

    Returns their largest marginal cost, and their least curvature.
    """
    data, top, least = problem.data, 0.0, np.inf
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            cost, curvature = abs(data.cost[link]), problem.curvature[link]
            marginal = cost + 2 * curvature * min(data.demand[j], data.limit[link])
            top = max(top, marginal if cost < forbidden else 0.0)
            least = min(least, curvature if cost < np.inf else np.inf)
    return top, least
