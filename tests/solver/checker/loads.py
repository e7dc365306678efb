"""A task with load costs or resources, from the manual's definitions, and its whole LP for HiGHS.

Nothing here knows of prices. What HiGHS returns is only a flow, which is held against the
constraints and priced here, so its tolerances can make a check weaker but cannot make it fail.
"""

from functools import cached_property

import highspy
import numpy as np
from scipy import sparse

from tests.solver.checker.programme import Undecided

_FITS = 1e-9  # of a limit or a demand, by which a flow of HiGHS may miss it
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "threads": 1,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "mip_feasibility_tolerance": 1e-10,
    "mip_rel_gap": 1e-10,
    "mip_abs_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "small_matrix_value": 1e-12,
    "time_limit": 5.0,
}


def kinks_of(capacity, tiers, balance):
    """Loads, and by how much each further unit costs more from there on."""
    costs = [0.0, *(cost for _, cost in tiers or ())]
    kinks = [(load, cost - costs[k]) for k, (load, cost) in enumerate(tiers or ())]
    for k in range(1, 20 if balance and capacity < np.inf else 0):
        start = k * capacity / 20
        kinks.append((np.floor(start) if capacity == np.floor(capacity) else start, balance / 20))
    return kinks


class Loads:
    def __init__(self, task):
        self.task, values = task, task.network.values
        own = zip(task.capacity, task.tiers, strict=True)
        kinks = [(i, *kink) for i, pair in enumerate(own) for kink in kinks_of(*pair, task.balance)]
        provider, self.kink, self.rise = np.reshape(kinks, (-1, 3)).T
        self.kink_provider = provider.astype(int)
        per_unit = np.divide(1, task.demand, out=np.zeros(task.n), where=task.demand > 0)
        self.limits = {name: values[f"resources.{name}"] for name in task.resources}
        self.uses = {name: values[f"use.{name}"] * per_unit for name in task.resources}

    def load_cost(self, flow):
        return self.rise @ np.maximum(flow.sum(1)[self.kink_provider] - self.kink, 0)

    def underload(self, flow):
        return np.maximum(self.task.min_load - flow.sum(1), 0)

    def used(self, flow):
        return {name: (use * flow).sum(1) for name, use in self.uses.items()}

    def total(self, flow):
        return self.task.total(flow) + self.load_cost(flow)

    def lacks(self, flow):
        """The unmet demand of each priority from the highest, and then the underload."""
        return np.append(self.task.classes @ self.task.unmet(flow), self.underload(flow).sum())

    def fits(self, flow, share=_FITS):
        task = self.task
        pairs = [
            (flow.sum(1), task.capacity),
            *((own, self.limits[k]) for k, own in self.used(flow).items()),
        ]
        pairs += [(flow.sum(0), task.demand)] if task.is_exact else []
        return all((own <= most * (1 + share)).all() for own, most in pairs)

    def least_lack(self, level, lacks, is_whole):
        """Of the flows that lack no more than that at the levels before it."""
        goal = np.zeros(self._model[0].shape[1])
        goal += self._model[0][[len(self._model[1]) - len(lacks) - 1 + level]].toarray()[0]
        return self._solve(goal, [*lacks[:level], *[np.inf] * (len(lacks) - level)], is_whole)

    def least_moved(self, lacks, is_whole):
        return self._solve(self._model[0][[-1]].toarray()[0], lacks, is_whole)

    def cheapest(self, lacks, is_whole=False, most_moved=np.inf, tangent_at=None):
        task, (at, unit) = self.task, self._pieces
        slope = task.open_cost + task.switching_cost * task.pieces.moves
        if tangent_at is not None:
            slope = slope + 2 * task.congestion * tangent_at
        goal = np.zeros(self._model[0].shape[1])
        goal[: unit.size] = slope[at] * unit
        goal[unit.size : unit.size + self.rise.size] = self.rise * self._scale
        return self._solve(goal, lacks, is_whole, most_moved)

    @cached_property
    def _scale(self):
        return self.task.demand.max(initial=0) or 1.0

    @cached_property
    def _pieces(self):
        """Each is counted in its connection's demands."""
        at = np.nonzero(np.minimum(self.task.pieces.size, self.task.capacity[:, None]))
        return at, np.where(self.task.demand > 0, self.task.demand, self._scale)[at[2]]

    @cached_property
    def _model(self):
        """Columns: pieces, loads beyond kinks, underloads, unmet shares, links taken whole."""
        task, scale, ((_, i, j), unit) = self.task, self._scale, self._pieces
        m, n, kinks, count = task.m, task.n, self.rise.size, unit.size
        links = np.unique(i * n + j, return_inverse=True) if task.is_whole else (i[:0], i[:0])
        starts = np.cumsum([0, count, kinks, m, n, links[0].size])
        piece, blocks, lower, upper = np.arange(count), [], [], []

        def rows(low, high, *entries):
            for row, column, value in entries:
                blocks.append(np.broadcast_arrays(row + len(lower), column, value))
            lower.extend(np.broadcast_to(low, np.shape(high)))
            upper.extend(high)

        for limit, use in [
            (task.capacity, unit),
            *(
                (self.limits[k], (own * np.ones((m, n)))[i, j] * unit)
                for k, own in self.uses.items()
            ),
        ]:
            size = np.where((limit > 0) & (limit < np.inf), limit, use.max(initial=0) or 1.0)
            rows(-np.inf, limit / size, (i, piece, use / size[i]))
        has = 1.0 * (task.demand > 0)
        rows(
            has,
            has if task.is_exact else has + np.inf,
            (j, piece, 1.0),
            (np.arange(n), starts[3] + np.arange(n), 1.0),
        )
        kink, own = np.nonzero(self.kink_provider[:, None] == i)
        rows(
            -np.inf,
            self.kink / scale,
            (kink, own, unit[own] / scale),
            (np.arange(kinks), starts[1] + np.arange(kinks), -1.0),
        )
        rows(
            task.min_load / scale,
            np.full(m, np.inf),
            (i, piece, unit / scale),
            (np.arange(m), starts[2] + np.arange(m), 1.0),
        )
        if task.is_whole:
            taken = np.arange(links[0].size)
            rows(
                0.0, np.zeros(taken.size), (links[1], piece, 1.0), (taken, starts[4] + taken, -1.0)
            )
        level, member = np.nonzero(task.classes)
        rows(
            -np.inf,
            np.zeros(len(task.classes)),
            (level, starts[3] + member, task.demand[member] / scale),
        )
        rows(-np.inf, [0.0], (0, starts[2] + np.arange(m), 1.0))
        rows(-np.inf, [0.0], (0, piece, task.pieces.moves[self._pieces[0]] * unit / scale))
        row, column, value = (np.concatenate(own) for own in zip(*blocks, strict=True))
        matrix = sparse.csr_array((value, (row, column)), (len(lower), starts[-1]))
        most = np.full(starts[-1], np.inf)
        most[:count] = np.minimum(task.pieces.size[self._pieces[0]], task.capacity[i]) / unit
        most[starts[3] :] = 1.0
        return matrix, np.array(lower), np.array(upper), most, starts[4]

    def _solve(self, goal, lacks, is_whole, most_moved=np.inf):
        task, (at, unit), (matrix, lower, upper, most, first_whole) = (
            self.task,
            self._pieces,
            self._model,
        )
        upper = upper.copy()
        upper[-len(lacks) - 1 :] = np.append(lacks, most_moved - task.pieces.constant) / self._scale
        sizes = np.abs(goal[goal != 0])
        kinds = np.int32(is_whole) * (np.arange(goal.size) >= first_whole).astype(np.int32)
        flow = np.zeros(task.cost.shape)
        if not goal.size:
            return flow
        sides = np.zeros(most.size), most, lower, upper, matrix.indptr, matrix.indices, matrix.data
        form = highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, 0.0
        goal = goal / (np.quantile(sizes, 0.3) if sizes.size else 1.0)
        highs = highspy.Highs()  # a new one, since the time limit counts all that one has run
        for option in _OPTIONS.items():
            highs.setOptionValue(*option)
        highs.passModel(goal.size, lower.size, matrix.nnz, *form, goal, *sides, kinds)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise Undecided("HiGHS found no optimum")
        shares = np.clip(highs.getSolution().col_value[: unit.size], 0, most[: unit.size])
        np.add.at(flow, at[1:], shares * unit)
        flow = (
            np.round(flow / np.where(task.demand > 0, task.demand, 1)) * task.demand
            if is_whole
            else flow
        )
        if not self.fits(flow, 1e-14 if is_whole else _FITS):
            raise Undecided("the flow of HiGHS is not feasible")
        return flow
