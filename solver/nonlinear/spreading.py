"""An event under congestion. Its effect fades with distance, so only a region is solved.

The rest stays feasible, and what it could still gain is counted in the gap. A region may use up as
large a share of the tolerance as its share of the providers. So when the tolerance is spent and all
providers are solved, that takes about as long as the events before it did.
"""

from collections.abc import Generator
from itertools import islice

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.live import ANY
from ppmstream.solver.nonlinear import tuning
from ppmstream.solver.nonlinear.congestion import Congestion
from ppmstream.solver.nonlinear.ledger import Ledger
from ppmstream.solver.nonlinear.region import Extent, Region, region_of
from ppmstream.solver.problem import cost_scale
from ppmstream.solver.result import Prices, Result, Task


class Spreading:
    def __init__(self, room: tuple[int, int], task: Task, last: Result, pull: float) -> None:
        """From an optimum that serves all, which was found with this `pull`."""
        scale = cost_scale(task.data).ordinary
        self.ledger = Ledger(room, last.plan.flow, last.certificate.providers)
        self._pull = pull
        self._size = float(tuning.LEAST_REGION)  # that the next event tries first
        self._margin = tuning.FIRST_MARGIN * scale + tuning.SWITCHING_MARGIN * task.switching_cost
        self._most_margin = tuning.MOST_MARGIN * (scale + self._margin)
        self._least_margin = tuning.LEAST_MARGIN * self._margin

    def steps(self, task: Task, curvature: Floats, tolerance: float) -> Generator[None, None, bool]:
        """Returns whether the gap closed. Each of at most MOST_REGIONS is larger than the last."""
        assert task.changes is not None
        data, ledger, m = task.data, self.ledger, task.data.capacity.size
        tails, heads = task.changes
        tails, heads = tails[heads == ANY], np.unique(heads[heads != ANY])
        first_slack, freed = ledger.take(task, curvature, heads)
        tails = np.union1d(tails, freed)
        overload = (ledger.now.load[tails] - data.capacity[tails]).clip(0).sum()
        amount = float(data.demand[heads].sum() + overload)
        size = m if data.dense else self._size  # any provider there has a link to every connection
        margin = self._margin
        for _ in range(tuning.MOST_REGIONS):
            seeds = tails if size < tuning.MOST_REGION_SHARE * m else np.arange(m)
            extent = Extent(int(size), margin, amount)
            region = region_of(ledger.problem, task.reach, ledger.now, extent, seeds, heads)
            if region.links.size and not region.problem.curvature.any():
                return False  # the costs may all be linear now, and then whole amounts stay whole
            spread = yield from self._solve(region, tolerance)
            if spread is None:
                if seeds.size == m and margin > self._most_margin:
                    return False
                size *= tuning.REGION_GROWTH
                margin *= tuning.MARGIN_GROWTH
                continue
            heads, tails = heads[:0], region.providers[: max(tails.size, 1)]
            cost, slack = ledger.figures()
            allowed = tuning.REGION_GAP_SHARE * tolerance * abs(cost)
            share = 1.0 if seeds.size == m else size / m
            is_enough = slack - first_slack <= share * allowed
            if is_enough and slack <= allowed and ledger.fits():
                self._size = min(max(_adapted(self._size, size), tuning.LEAST_REGION), m)
                self._margin = max(_adapted(self._margin, margin), self._least_margin)
                return True
            if spread > margin or seeds.size == m:
                margin = tuning.MARGIN_GROWTH * max(spread, margin)
            if is_enough:
                size = m  # the events before it have used the tolerance up
            elif spread <= extent.margin or task.switching_cost:
                size *= tuning.REGION_GROWTH
        return False

    def _solve(self, region: Region, tolerance: float) -> Generator[None, None, float | None]:
        """Returns how far its prices have moved against each other, or None if it has no answer."""
        data, prices = region.problem.data, self.ledger.now.prices[region.providers]
        if not region.may_fit:
            return None
        congestion = Congestion(region.problem, Prices(prices))
        fitting = congestion.fit(region.problem, region.amounts, tolerance, self._pull)
        newton = congestion.newton
        for _ in islice(fitting, tuning.MOST_REGION_SWEEPS):
            if np.abs(newton.prices - prices).max(initial=0.0) > newton.shortage_price / 2:
                return None  # its room is out of reach
            yield
        if not congestion.has_fitted or newton.point.unmet.any():
            return None
        self.ledger.enter(region, congestion.amounts, newton.prices)
        rises = (newton.prices - prices)[data.capacity > 0]
        return float(rises.max(initial=0.0) - rises.min(initial=0.0))


def _adapted(first: float, needed: float) -> float:
    """What the next event tries first. It settles where about one event in four needs more."""
    return first / tuning.DECAY**3 if needed > first else first * tuning.DECAY
