"""One solve, as the claims see it."""

from functools import cached_property
from math import inf

import numpy as np

from tests.solver.checker.fields import DEAR, FORBIDDEN, LARGE
from tests.solver.checker.loads import Loads
from tests.solver.checker.programme import Programme
from tests.solver.checker.task import HIGH_TIERS
from tests.solver.checker.whole import Assignments

CLOSE = 1e-9  # the share of a figure that is put down to rounding
SAME = 1e-12  # the same, for a plain sum
NOTHING = 1e-24  # a cost: that of amounts which are themselves the rounding of others
_HONEST_GAP = 1e-6  # that an answer may end with, if it does not call itself proven


class Broken(Exception):
    """A promise does not hold. The arguments are the kind of fault and its figures."""


def require(holds, kind, **figures):
    if not holds:
        raise Broken(kind, ", ".join(f"{name} {value}" for name, value in figures.items()))


class Case:
    """One solve, and what the oracles have said of it so far."""

    def __init__(self, task, allocation, *, is_final, is_warm, is_repeat, explained, last):
        self.task, self.allocation, self.explained = task, allocation, explained
        self.is_final = is_final  # it did not run out of time
        self.is_warm = is_warm
        self.is_repeat = is_repeat  # the last solve was final, and no update came after it
        self.last = last  # the allocation before it, or None
        self.status, self.unmet = str(allocation.status), allocation.unmet
        self.is_all_served = not self.unmet.any()

    @cached_property
    def flow(self):
        flow = np.zeros(self.task.cost.shape)
        flow[self.task.network.ends] = self.allocation.flow
        return flow

    @cached_property
    def size(self):
        """Of the total's terms, which may cancel."""
        return np.abs(self.task.link_costs(self.flow)).sum() + self.task.switching(self.flow)

    @cached_property
    def dust(self):
        return self.task.dust(self.flow)

    @cached_property
    def loads(self):
        return Loads(self.task)

    @cached_property
    def convex(self):
        return self.task.with_chords() if self.task.is_concave else self.task

    @cached_property
    def programme(self):
        is_all_served = self.is_all_served and not self.task.unmet(self.flow).any()
        return Programme(self.convex, is_all_served)

    @property
    def owns_up_to_rounding(self):
        """Whether it is not called proven, and the gap is no more than rounding can leave."""
        allocation = self.allocation
        rent = allocation.prices @ allocation.load / max(1, self.size)
        is_unproven = self.status in ("feasible", "approximate") and not self.task.is_whole
        return is_unproven and 0 < allocation.gap <= _HONEST_GAP + SAME * rent

    @property
    def is_left_to_prices(self):
        """Clarabel is slow at this size, and prices that close the gap are a proof already."""
        task = self.task
        is_proven = self.status in ("optimal", "short") and not task.is_concave
        return is_proven and task.is_congested and task.network.size > LARGE

    @cached_property
    def relaxed(self):
        """The optimum with split flows, with chords for discounts, and with any amount moved."""
        task, last = self.task, self.last
        is_same = last and last.task.network is task.network and not task.switching_cost
        return (
            vars(last)["relaxed"]
            if is_same and "relaxed" in vars(last)
            else self.programme.optimum()
        )

    @cached_property
    def assignments(self):
        return Assignments(self.task)

    @property
    def oracle(self):
        return self.assignments if self.task.is_whole else self.programme

    @cached_property
    def optimum(self):
        return self.assignments.optimum() if self.task.is_whole else self.relaxed

    @cached_property
    def forced(self):
        return self.task.moved(self.oracle.forced().flow)

    def excess_unmet(self, witness):
        """At the highest priority that the two serve differently. It may be negative."""
        task = self.task
        excess = np.cumsum(task.classes @ (self.unmet - task.unmet(witness.flow)))
        return next((amount for amount in excess.tolist() if abs(amount) > witness.error), 0.0)

    def doubt(self, witness, is_counted=True):
        """What the witness's error can be worth, on a path through the links in use."""
        task, most = self.task, np.maximum(self.flow, witness.flow)
        dearest = np.abs(task.marginal_costs(most)[(most > 0) & is_counted]).max(initial=0)
        return witness.error * 2 * min(task.m, task.n) * (dearest + task.switching_cost)

    def excess_cost(self, witness):
        """Beyond the tolerance and rounding. Tiers of high costs are compared each on its own."""
        task = self.task
        costs = task.link_costs(self.flow)
        extra = costs - task.link_costs(witness.flow)
        added = (task.open_cost - task.high_part) * (self.flow - witness.flow)
        excess, above = task.switching(self.flow) - task.switching(witness.flow), inf
        for least in HIGH_TIERS:
            is_in_tier = (least <= task.open_cost) & (task.open_cost < above)
            above = least
            if is_in_tier.any():
                difference, doubt = (
                    (extra - added)[is_in_tier].sum(),
                    self.doubt(witness, is_in_tier),
                )
                excess += added[is_in_tier].sum()
                if abs(difference) > doubt:
                    return difference - doubt - task.tolerance * self.size
        is_ordinary = task.open_cost < DEAR
        # The best ordinary flow beside forbidden links takes a second linear solve, and so time.
        # It is promised for one size of forbidden cost.
        sizes = np.unique(task.open_cost[task.open_cost >= FORBIDDEN]).size
        is_exact = task.is_linear and self.is_final and sizes <= 1
        counted = costs[task.open_cost < FORBIDDEN] if is_exact else costs
        size = max(1, np.abs(counted).sum() + task.switching(self.flow))
        excess += extra[is_ordinary].sum()
        return excess - self.doubt(witness, is_ordinary) - task.tolerance * size
