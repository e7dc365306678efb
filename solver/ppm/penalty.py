"""Penalty steps: move all prices at once while the imbalance is large."""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ppmstream.kernels import kernel
from ppmstream.solver.compute import Floats, Laplacian, dot, solve_laplacian
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.model_step import Model, top_of
from ppmstream.solver.ppm.state import LINK, State, takeable
from ppmstream.solver.ppm.workspace import Workspace
from ppmstream.solver.result import Flow


class _NearTies(NamedTuple):
    """How loads respond to prices. The last node of the graph is the spare capacity."""

    graph: Laplacian
    amount: float  # all the near-tied flow
    tied: float  # the part of it that can move at no cost


@kernel
def _list_near_ties(state: State, graph: Laplacian, spare: int) -> tuple[int, float, float]:
    """Pair each used arc with its closest rival, as an edge of a graph with room for every arc.

    The spare-capacity node gets the number `spare`. Returns the edges, `amount` and `tied`.
    """
    nodes = state.nodes
    count = 0
    total = tied = 0.0
    for row in state.rows[: state.totals[0].rows]:
        best = second = -1
        best_key = second_key = np.inf
        for k in range(row.begin, row.near_end):
            arc = state.arcs[k]
            key = arc.cost + nodes[arc.node].price if arc.flow < arc.limit else np.inf
            if key < best_key:
                second, second_key = best, best_key
                best, best_key = k, key
            elif key < second_key:
                second, second_key = k, key
        for k in range(row.begin, row.near_end):
            rival = second if k == best else best
            if rival < 0 or state.arcs[rival].node == state.arcs[k].node:
                continue
            take, give = state.arcs[k], state.arcs[rival]
            source, sink = nodes[take.node], nodes[give.node]
            amount = min(takeable(take), give.limit - give.flow)
            if amount == np.inf:
                amount = state.load[give.node] if give.kind >= LINK else 0.0
            # Ties within this reach were noted; the reverse direction has its own.
            if amount > 0 and give.cost + sink.low <= take.cost + source.high:
                reach = (source.high - source.price) + (sink.price - sink.low)
                reverse = (sink.high - sink.price) + (source.price - source.low)
                graph.tails[count] = min(take.node, spare)
                graph.heads[count] = min(give.node, spare)
                graph.response[count] = amount / (reach + reverse)
                count += 1
                total += amount
                gap = (give.cost + sink.price) - (take.cost + source.price)
                tied += amount if gap <= tuning.EXACT_TIE * reach else 0.0
    return count, total, tied


def _near_ties(work: Workspace) -> _NearTies:
    size = work.totals.arcs
    graph = Laplacian(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size))
    count, amount, tied = _list_near_ties(work.state, graph, work.prices.size)
    return _NearTies(Laplacian(*(column[:count] for column in graph)), amount, tied)


def _excess(work: Workspace) -> Floats:
    """The dual function's gradient. A provider without a capacity never has a price."""
    capacity = work.data.capacity
    if not work.stairs.steps.size:
        return np.where(capacity < np.inf, work.load - capacity, 0.0)
    _, least, most, _ = work.stairs.places(work.prices.copy(), work.totals.shortage_price, capacity)
    return np.nan_to_num(work.load - np.clip(work.load, least, most), neginf=0.0)


def _peak(value: float, slope: float, end_value: float, end_slope: float) -> float:
    """The share of a step that went too far at which the tangents at its two ends meet.

    The dual function has a sharp ridge where prices reach the shortage price, and this lands on it.
    """
    if not slope > 0 > end_slope:
        return tuning.BLIND_RETREAT
    share = (end_value - value - end_slope) / (slope - end_slope)
    return min(max(share, tuning.RETREAT_RANGE[0]), tuning.RETREAT_RANGE[1])


def _newton_step(work: Workspace, graph: Laplacian, tau: float) -> Generator[None, None, Floats]:
    """Solve `(H + I / (2 tau)) step = excess` for the providers that are priced or overloaded."""
    m = work.prices.size
    if work.stairs.steps.size:
        return _step_on_stairs(work, graph, tau)
    excess, step = np.zeros((2, m + 1))
    excess[:m] = _excess(work)
    is_free = excess > 0
    is_free[:m] |= work.prices > work.providers["floor"][:m]
    limits = tuning.NEWTON_ACCURACY, tuning.MOST_NEWTON_ROUNDS
    yield from solve_laplacian(graph, 0.5 / tau, excess, is_free, step, *limits)
    return np.maximum(step[:m], -work.prices)


def _step_on_stairs(work: Workspace, graph: Laplacian, tau: float) -> Floats:
    prices = work.prices.copy()
    places = np.column_stack(graph[:2]).ravel()
    values = np.outer(np.sqrt(graph.response), (1.0, -1.0)).ravel() * (places < prices.size)
    starts = np.arange(0, places.size + 1, 2, dtype=np.int32)
    ties = starts, np.minimum(places, prices.size - 1), values
    stairs = work.stairs.steps, work.totals.shortage_price, work.data.capacity
    model = Model(*ties, *stairs, work.load, prices, np.full(prices.size, 0.5 / tau))
    return top_of(model, tuning.MOST_NEWTON_ROUNDS) - prices


def _snap_to_steps(work: Workspace) -> None:
    """A price that is a last digit off its step would leave all of that step's room unused."""
    prices = work.prices.copy()
    below, _, _, above = work.stairs.places(prices, work.totals.shortage_price, work.data.capacity)
    for step in below, above:
        is_near = np.abs(prices - step) <= tuning.LEAST_RADIUS * np.abs(prices)
        work.prices[is_near] = step[is_near]


def is_large(work: Workspace, is_warm: bool) -> bool:
    """Whether sweeps would remove the imbalance sooner than single paths can."""
    m, n = work.prices.size, work.data.demand.size
    if n < tuning.FEWEST_CONNECTIONS_PER_PROVIDER * m:
        return False
    if work.imbalance <= _small(work) * (1 if is_warm else tuning.COLD_SHARE):
        return False
    return not is_warm or work.imbalance > tuning.TIED_SHARE * _near_ties(work).tied


def _small(work: Workspace) -> float:
    """The imbalance that the exact finish removes in about the time of one sweep."""
    data = work.data
    m, n = data.capacity.size, data.demand.size
    paths = min(tuning.PATHS_PER_ROOT * math.sqrt(m * n), data.links / max(data.widest, 1) ** 2)
    return float(work.load.sum()) / n * (tuning.FIXED_PATHS + paths)


def penalty_steps(work: Workspace, previous: Flow, scale: float) -> Iterator[None]:
    """Climb the dual function, by at most MOST_STEPS. Each ends in a sweep, and doubles tau."""
    m, n = work.prices.size, work.data.demand.size
    wanted_ties = min(tuning.TIES_PER_ROOT * (m * n) ** 0.5, tuning.MOST_TIES_SHARE * n)
    radius = float(np.median(work.radii))
    least = work.imbalance
    tau = gain = 0.0
    stalled = 0
    ties = _near_ties(work)
    for _ in range(tuning.MOST_STEPS):
        prices, value = work.prices.copy(), work.dual_value
        tau = tuning.TAU_GROWTH * tau or 0.5 * max(scale, np.abs(prices).max() / 2) / work.imbalance
        step = yield from _newton_step(work, ties.graph, tau)
        lack = wanted_ties / (ties.graph.response.size + 1)
        radius *= min(max(lack, 1 / tuning.RADIUS_STEP), tuning.RADIUS_STEP)
        work.radii[:] = radius
        excess = _excess(work)
        for retreats in range(tuning.MOST_RETREATS):  # noqa: B007
            work.prices[:] = prices + step
            if work.stairs.steps.size:
                _snap_to_steps(work)
            work.sweep(previous)
            yield
            if work.dual_value >= value:
                break
            share = _peak(value, dot(excess, step), work.dual_value, dot(_excess(work), step))
            step *= share
            tau *= min(share, tuning.BLIND_RETREAT)
        # While prices have far to climb, the dual value shows progress before the imbalance does.
        last_gain, gain = gain, work.dual_value - value
        is_far = gain > tuning.PROGRESS * last_gain or np.abs(step).max() > scale
        is_climbing = is_far and not retreats
        has_progressed = is_climbing or work.imbalance < tuning.PROGRESS * least
        stalled = 0 if has_progressed else stalled + 1 + retreats
        least = min(least, work.imbalance)
        ties = _near_ties(work)
        near = min(tuning.NEAR_SHARE * _small(work), tuning.NEAR_TIED_SHARE * ties.amount)
        if work.imbalance <= near or stalled >= tuning.PATIENCE:
            return
