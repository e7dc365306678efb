"""Penalty steps: move all prices at once while the imbalance is large."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solver.flows import add_up
from solver.kernels.arrays import Floats, Flow, Ints
from solver.kernels.curvature import near_ties
from solver.workspace import Workspace

_MOST_STEPS = 40
_PATIENCE = 4  # steps without progress before the exact finish takes over


class _Laplacian(NamedTuple):
    """Sparse, over the providers and the spare-capacity node."""

    ends: Ints  # (2, pairs)
    weight: Floats
    amount: float  # all the near-tied flow


def _laplacian(work: Workspace) -> _Laplacian:
    size, nodes = int(work.totals["arcs"]), work.prices.size + 1
    ends, weight = np.empty((2, size), np.int64), np.empty(size)
    count, amount = near_ties(work.state, work.flow, ends, weight)
    ends, weight = np.sort(ends[:, :count], axis=0), weight[:count]
    pairs, pair_of = np.unique(ends[0] * nodes + ends[1], return_inverse=True)
    return _Laplacian(
        np.array(np.divmod(pairs, nodes)), add_up(pair_of, weight, pairs.size), amount
    )


def _newton_step(laplacian: _Laplacian, excess: Floats, free: Ints, tau: float) -> Floats:
    """Solve (H + I / (2 tau)) step = excess over the free providers, by conjugate gradients."""
    (tails, heads), weight, size = laplacian.ends, laplacian.weight, excess.size + 1
    mask = np.append(free, False)
    diagonal = add_up(tails, weight, size) + add_up(heads, weight, size) + 0.5 / tau
    residual = np.where(mask, np.append(excess, 0.0), 0.0)
    step, direction = np.zeros(size), residual / diagonal
    energy = initial = residual @ direction
    for _ in range(60):
        if energy <= 1e-5 * initial:
            break
        pull = add_up(tails, weight * direction[heads], size) + add_up(
            heads, weight * direction[tails], size
        )
        image = mask * (diagonal * direction - pull)
        length = energy / (direction @ image)
        step += length * direction
        residual -= length * image
        energy, before = residual @ (residual / diagonal), energy
        direction = residual / diagonal + energy / before * direction
    return step[:-1]


def is_large(work: Workspace, warm: bool) -> bool:
    """Whether sweeps would remove the imbalance sooner than single paths can."""
    m, n = work.prices.size, work.data.demand.size
    if n < 8 * m or work.imbalance <= _small(work):
        return False
    # A warm shortlist that can absorb the imbalance shows that the prices are nearly right.
    return not warm or work.imbalance > 0.4 * _laplacian(work).amount


def _small(work: Workspace) -> float:
    m, n = work.prices.size, work.data.demand.size
    return float(work.load.sum()) / n * (30 + 1.5 * math.sqrt(m * n))


def penalty_steps(work: Workspace, previous: Flow, scale: float) -> Iterator[None]:
    """Climb the dual function. Each step ends in a sweep, and tau doubles when it gained."""
    m, n = work.prices.size, work.data.demand.size
    wanted_rows = min(3 * (m * n) ** 0.5, n / 2)
    radius = float(np.median(work.radii))
    tau, stalled, least = 0.0, 0, work.imbalance
    for _ in range(_MOST_STEPS):
        prices, value = work.prices.copy(), work.dual_value
        excess = work.load - work.data.capacity
        free = (prices > work.floors) | (excess > 0)
        tau = 2 * tau or 0.5 * max(scale, prices.max() / 2) / work.imbalance
        step = _newton_step(_laplacian(work), excess, free, tau)
        radius *= float(np.clip(wanted_rows / (work.totals["rows"] + 1), 0.5, 2))
        work.radii[:] = radius
        for retreats in range(3):
            work.prices[:] = np.maximum(prices + step / 3**retreats, 0.0)
            work.sweep(previous)
            yield
            if work.dual_value >= value:
                break
            tau /= 3
        # While prices climb toward the shortage price, only the dual value shows progress.
        climbing = retreats == 0 and np.abs(step).max() > scale
        stalled = 0 if work.imbalance < 0.8 * least or climbing else stalled + 1 + retreats
        least = min(least, work.imbalance)
        if stalled >= _PATIENCE or work.imbalance <= _small(work) / 3:
            return
