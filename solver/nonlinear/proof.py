"""What a point proves about a quadratic problem: its gap, and the lowest prices."""

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import TIE, Floats
from ppmstream.solver.nonlinear.quadratic import Point, Quadratic, linear_part
from ppmstream.solver.problem import dust_of, links_of, provider_of


@inline
def _loss(slope: float, curvature: float, amount: float, most: float) -> float:
    """How far `slope * x + curvature * x**2` is above its least value on 0..most, at `amount`."""
    best = 0.0 if slope >= 0 else most if curvature == 0 else min(-slope / (2 * curvature), most)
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
            useful = max(data.demand[j], kept) if linear >= 0 else np.inf
            most = max(min(data.limit[link], data.capacity[i], useful), amount)
            if kept > 0:
                bonus = slope - problem.switching.price
                own_loss += _loss(bonus, curvature, min(amount, kept), min(kept, most))
            slope += 2 * curvature * kept
            own_loss += _loss(slope, curvature, max(amount - kept, 0.0), max(most - kept, 0.0))
        cost += own_cost
        loss += own_loss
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
                marginal = linear + 2 * problem.curvature[link] * amount
                if is_kept:
                    marginal -= problem.switching.price
                slack = marginal + prices[i] - point.levels[j]
                slack = slack if abs(slack) > TIE * (prices[i] + point.levels[j]) else 0.0
                fall = level_falls[j] + max(slack, 0.0)
                if not is_adding:
                    level_falls[j] = min(level_falls[j], price_falls[i] + max(-slack, 0.0))
                elif amount < data.limit[link] - dust and fall < price_falls[i]:
                    price_falls[i] = fall
                    has_changed = True
    return has_changed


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
