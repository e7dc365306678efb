"""Every whole assignment of a small task. That is faster than a MIP, and has no tolerances."""

import numpy as np

from tests.solver.checker.fields import DEAR, FORBIDDEN
from tests.solver.checker.programme import Undecided, Witness
from tests.solver.checker.task import FORBIDDEN_TIERS

SMALL = 9  # connections; safely within the "about a dozen" that are searched through
_MOST_ASSIGNMENTS = 20_000  # a few milliseconds


class Assignments:
    """A row for each, with each connection's provider. Provider `m` stands for none."""

    def __init__(self, task):
        self.task = task
        if task.n > SMALL:
            raise Undecided("too many whole assignments to list")
        self.choices = self._listed()
        demand, before = task.demand, task.before
        kept = np.minimum(before, demand)
        had = np.where(task.has_fallen, demand, before.sum(0) + task.lost)
        self.moved = self._summed(had - kept, had * ~task.has_fallen)
        self.cost = task.open_cost * demand
        self.total = self._summed(self.cost, 0) + task.switching_cost * self.moved
        self.unmet = (self.choices == task.m) @ (task.classes * demand).T
        self.dust = task.dust(before)
        self.serving_most = self._least(np.arange(len(self.choices)), self.unmet.T, self.dust)

    def _listed(self):
        task = self.task
        choices = np.full((1, task.n), task.m)
        room = np.append(task.capacity * (1 + 2e-15), np.inf)[None]  # 0.3 holds three times 0.1
        is_open = np.vstack([task.is_open, np.ones(task.n, bool)])
        for j in np.flatnonzero(task.demand):
            parent, provider = np.nonzero((room >= task.demand[j]) & is_open[:, j])
            if parent.size > _MOST_ASSIGNMENTS:
                raise Undecided("too many whole assignments to list")
            choices, room = choices[parent], room[parent]
            choices[:, j] = provider
            room[np.arange(parent.size), provider] -= task.demand[j]
        return choices

    def _summed(self, of_links, of_none, rows=slice(None)):
        table = np.empty((self.task.m + 1, self.task.n))
        table[:-1], table[-1] = of_links, of_none
        return table[self.choices[rows], np.arange(self.task.n)].sum(1)

    def _least(self, rows, goals, dust):
        for goal in goals:
            rows = rows[goal[rows] <= goal[rows].min() + dust]
        return rows

    def _keeping_off(self, rows, tiers):
        above = np.inf
        for least in tiers:
            is_in_tier = (least <= self.task.open_cost) & (self.task.open_cost < above)
            if is_in_tier.any():
                costs = self._summed(self.cost * is_in_tier, 0, rows)
                rows = rows[costs <= costs.min() * (1 + 1e-14)]
            above = least
        return rows

    def _witness(self, row):
        task = self.task
        is_chosen = self.choices[row] == np.arange(task.m)[:, None]
        return Witness(is_chosen * task.demand, self.dust)

    def cheapest(self, rows):
        task = self.task
        rows = self._keeping_off(rows, (*FORBIDDEN_TIERS, DEAR))
        rest = self._summed(self.cost * (task.open_cost < DEAR), 0, rows)
        return self._witness(rows[np.argmin(rest + task.switching_cost * self.moved[rows])])

    def optimum(self):
        return self.cheapest(self.serving_most)

    def forced(self):
        rows = self._keeping_off(self.serving_most, FORBIDDEN_TIERS)
        return self._witness(rows[np.argmin(self.moved[rows])])

    def optimum_within(self, most_moved):
        rows = self.serving_most
        return self.cheapest(rows[self.moved[rows] <= most_moved + self.dust / 4])

    def serving_as_much(self, unmet):
        """The cheapest that leaves no more of any priority unmet, or None."""
        rows = np.flatnonzero((self.unmet <= self.task.classes @ unmet + self.dust).all(1))
        return self._witness(rows[np.argmin(self.total[rows])]) if rows.size else None

    def least_total_with(self, i, j):
        """Among those that serve the most; infinite if none of them uses the link."""
        rows = self.serving_most
        return self.total[rows[self.choices[rows, j] == i]].min(initial=np.inf)


def kept_in_place(task):
    """An assignment that serves all, for a task too large to list. None if this finds none.

    Whoever can stay stays, and the others go to free room.
    """
    is_usable = task.is_open & (task.cost < FORBIDDEN)
    flow = np.where(is_usable & (task.before > 0), task.demand, 0.0)
    room = task.capacity - flow.sum(1)
    if (room < 0).any() or (flow.sum(0) > task.demand).any():
        return None
    for j in np.flatnonzero(task.unmet(flow)):
        fitting = np.flatnonzero(is_usable[:, j] & (room >= task.demand[j]))
        if not fitting.size:
            return None
        flow[fitting[0], j] = task.demand[j]
        room[fitting[0]] -= task.demand[j]
    return Witness(flow, task.dust(flow))
