"""What prices prove, by the manual's own arithmetic."""

import numpy as np

# A cost and a price that cancel to this share of the price are a tie.
_TIE = 1e-12


def bound_from(task, prices, unmet, charge=None):
    """The value of a sweep at cost plus price, less price times capacity, and its rounding error.

    It holds for flows that leave `unmet` of each priority unmet. `charge` is the shortage price.
    Without one, each priority gets the charge that proves the most.
    """
    pieces = task.pieces
    slope = pieces.slope + prices[:, None]
    slope[np.abs(slope) < _TIE * prices[:, None]] = 0
    shape = 2 * task.m, task.n
    slope, size = slope.reshape(shape), pieces.size.reshape(shape)
    # A link would flood its provider at a price that is only a hair too low.
    first = np.minimum(pieces.size[0], task.capacity[:, None])
    capped = np.vstack([first, np.minimum(pieces.size[1], task.capacity[:, None] - first)])
    size = capped if task.is_congested else np.where(size == np.inf, capped, size)
    if task.is_congested:
        value, weight = _water_filling(task, slope, size, unmet.sum(), charge)
    else:
        value, weight = _cheapest_first(task, slope, size, unmet, charge)
    rent = prices @ np.where(prices > 0, task.usable_capacity, 0)
    if rent == np.inf:
        return -np.inf, 0.0
    switching = task.switching_cost * pieces.constant
    return value - rent + switching, _TIE * (weight + rent + switching)


def _cheapest_first(task, slope, size, unmet, charge):
    order = np.argsort(slope, axis=0), np.arange(task.n)
    slope, size = slope[order], size[order]
    reach = np.cumsum(size, axis=0)
    need = np.empty(size.shape)
    need[:1], need[1:] = task.demand, task.demand - reach[:-1]
    need[need < _TIE * task.demand] = 0
    amount = np.minimum(size, need)
    beyond = task.demand - amount.sum(0)
    gain = 0.0
    if not task.is_exact:
        gain = slope[slope < 0] @ size[slope < 0]
        if gain == -np.inf:
            return gain, 0.0
        slope = np.maximum(slope, 0)
    if charge is not None:
        value = (np.minimum(slope, charge) * amount).sum() + charge * (beyond.sum() - unmet.sum())
        return gain + value, abs(gain) + abs(value) + abs(charge) * task.demand.sum()
    weight = abs(gain)
    for members, left in zip(task.classes, unmet, strict=True):
        # The dearest units of a priority are the ones left unmet.
        used = np.nonzero(amount * members)
        order = np.argsort(slope[used])
        slopes, amounts = slope[used][order], amount[used][order]
        if left > 0:
            served = task.demand @ members - left
            need = served - (np.cumsum(amounts) - amounts)
            amounts = np.clip(need + _TIE * served, 0, amounts)
            weight += np.abs(slopes[amounts > 0]).max(initial=0) * 2 * (served + left)
        gain += slopes @ amounts
        weight += np.abs(slopes) @ amounts
    return gain, weight


def _water_filling(task, slope, size, unmet, charge):
    # So little congestion that a flat piece is full as soon as it gains.
    curve = np.maximum(np.tile(task.congestion, (2, 1)), 1e-150)
    # Bisection reads the pieces 63 times, so it is worth leaving out the empty ones.
    used = np.nonzero(size)
    slope, size, curve, connection = slope[used], size[used], curve[used], used[1]

    def amounts(levels):
        return np.minimum(np.maximum(levels[connection] - slope, 0) / (2 * curve), size)

    def served(levels):
        return np.bincount(connection, amounts(levels), task.n)

    need = task.demand * (1 - _TIE / 10)
    # A connection that cannot get its demand stops at the level that fills all of its links.
    top = np.zeros(task.n)
    np.maximum.at(top, connection, slope + 2 * curve * np.minimum(size, task.demand[connection]))
    top *= 1 + _TIE
    levels = _largest(lambda levels: served(levels) < need, np.maximum(top, charge or 0))
    if charge is None and unmet > 0:

        def is_too_low(charge):
            return np.maximum(need - served(np.full(task.n, charge[0])), 0).sum() > unmet

        charge = _largest(is_too_low, np.array([top.max()]))[0]
        levels = np.where(served(top) < need, charge, levels)
    if charge is not None:
        levels = np.minimum(levels, charge)
    amount = amounts(levels)
    value = amount @ (slope - levels[connection] + curve * amount)
    paid = levels @ task.demand
    return value + paid - (charge or 0) * unmet, abs(value) + paid


def _largest(holds, top):
    """Up to `top`. By bisection on the bits of a float, which order as positive floats do."""
    low, high = np.zeros(top.size, np.int64), top.view(np.int64) + 1
    for _ in range(63):
        middle = low + ((high - low) >> 1)
        is_low = holds(middle.view(float))
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low.view(float)


def savings(task, flow, dust):
    """What a little more capacity saves at each provider, for an optimal flow and linear costs.

    That is the longest path from the provider in the residual network. An amount up to `dust`
    counts as none.
    """
    size, _, slope, _ = task.pieces
    amount = np.empty(size.shape)
    amount[0] = np.minimum(flow, size[0])
    amount[1] = flow - amount[0]
    # A piece is cut off at the demand, but it is the limit that says whether the link has room.
    has_room = task.is_open & (flow < task.limit - dust)
    giving = np.where(amount[0] < np.minimum(task.before, task.limit) - dust, slope[0], slope[1])
    giving = np.where(has_room, giving, np.inf)
    taking = np.where(amount[1] > dust, slope[1], slope[0])
    taking = np.where(flow > dust, taking, -np.inf)
    prices = np.zeros(task.m)
    floor = -np.inf if task.is_exact else 0.0  # what a surplus is worth
    for _ in range(min(task.m, task.n) + 1):
        levels = np.maximum((taking + prices[:, None]).max(0, initial=-np.inf), floor)
        last, prices = prices, (levels - giving).max(1, initial=0)
        if (prices == last).all():
            break
    return prices
