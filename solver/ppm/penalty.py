"""Penalty steps: move all prices at once while the imbalance is large."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints, dot
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.curvature import near_ties, newton_step
from ppmstream.solver.ppm.workspace import Workspace
from ppmstream.solver.result import Flow


class _Laplacian(NamedTuple):
    """Sparse, over the providers and the spare-capacity node."""

    ends: Ints  # (2, pairs or more)
    weight: Floats
    amount: float  # all the near-tied flow
    tied: float  # the part of it that can move at no cost


def _laplacian(work: Workspace) -> _Laplacian:
    size = int(work.totals["arcs"])
    ends, weight = np.empty((2, size), np.int32), np.empty(size)
    count, amount, tied = near_ties(work.state, ends, weight, work.prices.size)
    return _Laplacian(ends, weight[:count], amount, tied)


def _excess(work: Workspace) -> Floats:
    """The dual function's gradient. A provider without a capacity never has a price."""
    return np.where(work.data.capacity < np.inf, work.load - work.data.capacity, 0.0)


def _peak(value: float, slope: float, end_value: float, end_slope: float) -> float:
    """The share of a step that went too far at which the tangents at its two ends meet.

    The dual function has a sharp ridge where prices reach the shortage price, and this lands on it.
    """
    if not slope > 0 > end_slope:
        return tuning.BLIND_RETREAT
    return float(
        np.clip((end_value - value - end_slope) / (slope - end_slope), *tuning.RETREAT_RANGE)
    )


def _step(work: Workspace, laplacian: _Laplacian, tau: float) -> Floats:
    excess = _excess(work)
    free, scratch = (
        (work.prices > work.providers["floor"][: excess.size]) | (excess > 0),
        np.zeros((5, excess.size + 1)),
    )
    newton_step(laplacian.ends, laplacian.weight, np.where(free, excess, 0.0), free, tau, scratch)
    return scratch[0, :-1]


def is_large(work: Workspace, warm: bool) -> bool:
    """Whether sweeps would remove the imbalance sooner than single paths can."""
    m, n = work.prices.size, work.data.demand.size
    if n < tuning.FEWEST_CONNECTIONS_PER_PROVIDER * m:
        return False
    if work.imbalance <= _small(work) * (1 if warm else tuning.COLD_SHARE):
        return False
    return not warm or work.imbalance > tuning.TIED_SHARE * _laplacian(work).tied


def _small(work: Workspace) -> float:
    """The imbalance that the exact finish removes in about the time of one sweep."""
    m, n, data = work.prices.size, work.data.demand.size, work.data
    paths = min(tuning.PATHS_PER_ROOT * math.sqrt(m * n), data.links / max(data.widest, 1) ** 2)
    return float(work.load.sum()) / n * (tuning.FIXED_PATHS + paths)


def penalty_steps(work: Workspace, previous: Flow, scale: float) -> Iterator[None]:
    """Climb the dual function. Each step ends in a sweep, and tau doubles when it gained."""
    m, n = work.prices.size, work.data.demand.size
    wanted_ties = min(tuning.TIES_PER_ROOT * (m * n) ** 0.5, tuning.MOST_TIES_SHARE * n)
    radius = float(np.median(work.radii))
    tau, stalled, least, gain = 0.0, 0, work.imbalance, 0.0
    laplacian = _laplacian(work)
    for _ in range(tuning.MOST_STEPS):
        prices, value = work.prices.copy(), work.dual_value
        tau = tuning.TAU_GROWTH * tau or 0.5 * max(scale, prices.max() / 2) / work.imbalance
        step = _step(work, laplacian, tau)
        shortfall = wanted_ties / (laplacian.weight.size + 1)
        radius *= min(max(shortfall, 1 / tuning.RADIUS_STEP), tuning.RADIUS_STEP)
        work.radii[:] = radius
        step, excess = np.maximum(step, -prices), _excess(work)
        for retreats in range(tuning.MOST_RETREATS):  # noqa: B007
            work.prices[:] = np.maximum(prices + step, 0.0)
            work.sweep(previous)
            yield
            if work.dual_value >= value:
                break
            share = _peak(value, dot(excess, step), work.dual_value, dot(_excess(work), step))
            step, tau = share * step, min(share, tuning.BLIND_RETREAT) * tau
        # While prices have far to climb, the dual value shows progress before the imbalance does.
        gain, before = work.dual_value - value, gain
        climbing = retreats == 0 and (gain > tuning.PROGRESS * before or np.abs(step).max() > scale)
        stalled = (
            0 if work.imbalance < tuning.PROGRESS * least or climbing else stalled + 1 + retreats
        )
        least = min(least, work.imbalance)
        laplacian = _laplacian(work)
        is_near = work.imbalance <= min(
            tuning.NEAR_SHARE * _small(work), tuning.NEAR_TIED_SHARE * laplacian.amount
        )
        if is_near or stalled >= tuning.PATIENCE:
            return
