"""Better prices to start from than the last ones. A bad guess costs time, and nothing else."""

from typing import Annotated

import numpy as np

from ppmstream.kernels import Records, inline, kernel
from ppmstream.solver.compute import TIE, Floats, FloatTable, Int64s, Ints, wide
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.state import NODE, TOTALS
from ppmstream.solver.ppm.workspace import Workspace
from ppmstream.solver.problem import Data, links_of, provider_of
from ppmstream.solver.result import Flow, entry, span, spread, wipe


@inline
def _note_gain(pairs: Ints, gains: Floats, pair: int, gain: float) -> int:
    """Keep the largest gain of each pair in a hash table. Returns 1 for a new pair."""
    at = (pair * 0x9E3779B1 >> 8) & (pairs.size - 1)
    while pairs[at] != pair:  # the table is at most half full
        if pairs[at] < 0:
            pairs[at], gains[at] = pair, gain
            return 1
        at = (at + 1) & (pairs.size - 1)
    gains[at] = max(gains[at], gain)
    return 0


@kernel
def _list_gains(
    data: Data,
    flow: Flow,
    terms: Annotated[Records, TOTALS],
    held: Floats,
    load: Floats,
    pairs: Int64s,
    gains: Floats,
) -> bool:
    """For each pair of providers, the most that moving a unit saves. Returns whether they fit.

    Provider `m` stands for unmet demand and for surplus, and has no price.
    """
    totals = terms[0]
    m = data.capacity.size
    count = work = 0
    for j in range(data.demand.size):
        first, size, stride = links_of(data, j)
        slot, begin, end = span(flow, j)
        spread(flow, j, held)
        is_short = False
        for place in range(begin, end):
            i, amount = entry(flow, slot, place)
            is_short |= i < 0 < amount
        for used in range(0 if totals.is_exact and not is_short else -1, size):
            link = first + max(used, 0) * stride
            i = m if used < 0 else wide(provider_of(data, link, used))
            if used >= 0 and held[i] <= 0:
                continue
            load[i] += held[i]
            work += size
            unused = totals.shortage_price if is_short else 0.0
            paid = unused if used < 0 else data.cost[link] - totals.switching_cost
            if 2 * (count + size) > pairs.size or work > tuning.MOST_GUESS_WORK * data.links:
                return False
            for rank in range(size):
                other = np.uint64(first + rank * stride)
                k, gain = provider_of(data, other, rank), paid - data.cost[other]
                if held[k] < data.limit[other] and gain > (0.0 if used < 0 else -np.inf):
                    count += _note_gain(pairs, gains, i * m + wide(k), gain)
        wipe(flow, j, held)
    return True


def fit_to_flow(work: Workspace, flow: Flow) -> bool:
    """If a flow is optimal, take the lowest prices that show it: within a round a provider."""
    data, m = work.data, work.data.capacity.size
    size = 1 << (4 * min((m + 1) ** 2, data.links) + 4 * data.widest).bit_length()
    pairs, gains, load = np.full(size, -1), np.empty(size), np.zeros(m + 1)
    if not _list_gains(data, flow, work.state.totals, np.zeros(m + 1), load, pairs, gains):
        return False
    (tails, heads), gains = np.divmod(pairs[pairs >= 0], max(m, 1)), gains[pairs >= 0]
    less, more = (load[:m] * (1 + side * work.rounding.share) for side in (-1, 1))
    prices = np.append(work.stairs.last_costs(less), 0.0)
    highest = np.where(more < data.capacity, work.stairs.last_costs(more), np.inf)
    for _ in range(m + 1):
        wanted = prices[tails] + gains
        is_rising = wanted > prices[heads] + TIE * (prices[tails] + np.abs(gains))
        if not is_rising.any():
            work.prices[:] = prices[:m]
            return True
        np.maximum.at(prices, heads[is_rising], wanted[is_rising])
        if (prices[:m] > highest).any() or prices.max() > 2 * work.totals.shortage_price:
            break
    return False


@kernel
def _sample_changes(data: Data, connections: int, known: Floats, sums: FloatTable) -> None:
    """Per provider: the count, sum and sum of squares of the changes in some links' costs."""
    at = 0
    for j in range(connections):
        first, count, stride = links_of(data, j)
        for rank in range(min(count, known.size - at)):
            link = np.uint64(first + rank * stride)
            i, change = provider_of(data, link, rank), data.cost[link] - known[at]
            if abs(change) < np.inf:
                sums[i, 0] += 1
                sums[i, 1] += change
                sums[i, 2] += change**2
            known[at] = data.cost[link]
            at += 1


class Drift:
    """When all of a provider's costs rise together, its price falls by as much."""

    def __init__(self) -> None:
        self._known = np.empty(0)
        self._shape = (0, 0)

    def follow(self, work: Workspace) -> None:
        data, prices = work.data, work.prices
        if data.links < tuning.FEWEST_DRIFT_LINKS:
            return
        if self._shape != (shape := (data.links, data.demand.size)):
            self._known = np.full(int(tuning.DRIFT_SAMPLE * data.links), np.nan)
            self._shape = shape
        sums = np.zeros((prices.size, 3))
        _sample_changes(data, int(tuning.DRIFT_SAMPLE * data.demand.size), self._known, sums)
        count, total, squares = sums.T
        mean = total / np.maximum(count, 1)
        shared = (mean * total).sum()
        noise = (squares.sum() - shared) / max(count.sum() - prices.size, 1)
        if shared <= tuning.DRIFT_EVIDENCE * noise * prices.size:
            return
        is_priced, is_scarce = prices > 0, prices > work.totals.shortage_price / 2
        free = mean[~is_priced].mean() if not is_priced.all() else mean.min()
        fall = np.where(is_priced, mean - np.where(is_scarce, 0.0, free), 0.0)
        prices[is_priced] = np.maximum(prices - fall, 0.0)[is_priced]


@kernel
def _sample_levels(data: Data, prices: Floats, step: int, levels: Floats, keenest: Floats) -> None:
    """The priced cost of the last unit of every so-manyth connection.

    `keenest` gets, for each provider, the highest price at which one of them would use it.
    """
    for k in range(levels.size):
        first, count, stride = links_of(data, k * step)
        need, level = data.demand[k * step], -np.inf
        while need > 0 and level < np.inf:  # each round goes on to a dearer link
            below, level, room = level, np.inf, 0.0
            for rank in range(count):
                link = np.uint64(first + rank * stride)
                key = data.cost[link] + prices[provider_of(data, link, rank)]
                if below < key <= level:
                    level, room = key, data.limit[link] + (room if key == level else 0.0)
            need -= room
        levels[k] = level
        for rank in range(count if level < np.inf else 0):
            link = np.uint64(first + rank * stride)
            i = provider_of(data, link, rank)
            keenest[i] = max(keenest[i], level - data.cost[link])


@kernel
def _is_well_supplied(
    capacity: Floats, nodes: Annotated[Records, NODE], demand: float, shortage_price: float
) -> bool:
    """The usual case: enough in all, no provider without capacity, and one that is not scarce."""
    supply, least, lowest_price = 0.0, np.inf, np.inf
    for i in range(capacity.size):
        supply += capacity[i]
        least = min(least, capacity[i])
        lowest_price = min(lowest_price, nodes[i].price)
    return supply >= demand and least > 0 and lowest_price <= shortage_price / 2


def follow_supply(work: Workspace) -> None:
    """A shortage in all and a provider with nothing show at once. Penalty steps would take long."""
    data, shortage_price = work.data, work.totals.shortage_price
    if _is_well_supplied(data.capacity, work.providers, work.rounding.total, shortage_price):
        return
    prices, is_out = work.prices, data.capacity == 0
    supply, demand = data.capacity.sum(), data.demand.sum()
    is_short, is_scarce = supply < demand * (1 - work.rounding.share), prices > shortage_price / 2
    has_begun, has_failed = is_short and not is_scarce[~is_out].any(), is_out & (work.load > 0)
    if not work.sweeps:
        has_failed = is_out & (prices == 0)
    if not is_short and supply and is_scarce[~is_out].all():
        prices[:] = np.maximum(prices - prices[~is_out].min(), 0.0)
    if not (supply and (has_begun or has_failed.any())):
        return
    step = data.demand.size // tuning.LEVEL_SAMPLE + 1
    demands, keenest = data.demand[::step], prices.copy()
    levels, weights = np.empty(demands.size), work.state.weights[: data.demand.size : step]
    _sample_levels(data, np.where(is_out, np.inf, prices), step, levels, keenest)
    prices[has_failed] = np.minimum(keenest[has_failed], shortage_price)
    if has_begun:
        margins = shortage_price * (weights if weights.size else 1.0) - levels
        order = np.argsort(-margins)
        last = np.searchsorted(np.cumsum(demands[order]), supply / demand * demands.sum())
        if abs(levels[marginal := order[min(last, order.size - 1)]]) < shortage_price / 2:
            prices += margins[marginal]


@kernel
def _find_cheapest(data: Data, cheapest: Floats) -> None:
    """Lower `cheapest`, by provider, to the least cost among each one's links."""
    for i in range(data.capacity.size if data.dense else 0):
        least = np.inf
        for cost in data.cost[i * data.stride : i * data.stride + data.demand.size]:
            least = cost if cost < least else least
        cheapest[i] = least
    for j in range(0 if data.dense else data.demand.size):
        first, count, _ = links_of(data, j)
        for link in range(first, first + count):
            cheapest[data.provider[link]] = min(cheapest[data.provider[link]], data.cost[link])


def cheapest_costs(data: Data) -> Floats:
    """By provider."""
    _find_cheapest(data, cheapest := np.full(data.capacity.size, np.inf))
    return cheapest


def first_ranking(data: Data) -> Floats:
    """What to add to each provider's costs for a greedy first flow. It may be negative."""
    if data.capacity.sum() > tuning.LITTLE_SPARE * data.demand.sum():
        return np.zeros(data.capacity.size)
    cheapest = cheapest_costs(data)
    return -tuning.PROVIDER_SHARE * np.where(cheapest < np.inf, cheapest, 0.0)


@kernel
def _find_stakes(data: Data, ranking: Floats, stakes: Floats) -> None:
    """By connection: how far the mean of some of its ranked costs lies above their least."""
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        least, total, seen = np.inf, 0.0, 0
        for rank in range(0, count, count // tuning.STAKE_LINKS + 1):
            link = first + rank * stride
            cost = data.cost[link] + ranking[provider_of(data, link, rank)]
            if cost < np.inf:
                least = min(least, cost)
                total += cost
                seen += 1
        stakes[j] = total / seen - least if seen else np.inf


def first_order(data: Data, ranking: Floats) -> Ints:
    """For a greedy first flow: the connections that have most to lose go first.

    For costs that are products or squared distances, that flow is nearly the optimum.
    """
    _find_stakes(data, ranking, stakes := np.empty(data.demand.size))
    return np.argsort(-stakes, kind="stable")
