"""Keeping up the cut that proves a shortage, from one solve to the next."""

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.squeezing import is_too_high
from ppmstream.solver.problem import CostScale
from ppmstream.solver.result import (
    Certificate,
    Cut,
    Flow,
    Task,
    closed_cut,
    dear_step,
    find_leak,
    recorded_since,
    scarcity_at,
)


class ShortageProof:
    def __init__(self) -> None:
        self._known: tuple[Flow, Cut] | None = None  # the last solve's, if its prices gave it

    def forget(self) -> None:
        self._known = None

    def check(
        self, task: Task, certificate: Certificate, prices: Floats, scale: CostScale
    ) -> tuple[Cut | None, float]:
        """The cut; or else None, and the cost of the cheapest link that might serve more."""
        flow, shortage_price = certificate.reference.flow, certificate.shortage_price
        cut = scarcity_at(prices, shortage_price, task)
        leak = find_leak(task, flow, cut, self._in_doubt(task, flow, cut))
        if task.stairs.steps.size:
            leak = min(leak, dear_step(task, cut, prices, certificate.providers.loads(prices.size)))
        self._known = (flow, cut) if leak == np.inf else None
        if leak == np.inf:
            return cut, leak
        # Higher prices would close the leak, but such high ones cost digits. A search needs none.
        higher = tuning.SHORTAGE_GROWTH * max(shortage_price, leak)
        if is_too_high(higher, scale, task.switching_cost):
            return closed_cut(task, flow, certificate.providers.loads(prices.size)), leak
        return None, leak

    def _in_doubt(self, task: Task, flow: Flow, cut: Cut) -> Ints | None:
        """The connections whose part of the last proof may no longer hold. None for all."""
        if self._known is None or task.changes is None:
            return None
        last_flow, last_cut = self._known
        if (moved := recorded_since(last_flow, flow)) is None:
            return None
        changed = np.flatnonzero(cut[: last_cut.size] != last_cut)
        if changed.size and task.data.dense:
            return None
        spans = task.reach.spans[changed, :2].tolist()
        linked = [task.reach.connection[first : first + count] for first, count in spans]
        return np.concatenate([task.changes.connections, moved, *linked])
