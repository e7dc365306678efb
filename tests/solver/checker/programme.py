"""The task with split flows as a linear programme for HiGHS, or a quadratic one for Clarabel.

Goals are met one after another, so costs of 1 and of 1e30 never meet in one objective. After each,
the variables and rows that have a dual are fixed. That keeps exactly its optima, with no slack.

What comes back is only a flow. It is held against the constraints here, and priced by the claims,
so a solver's tolerance can make a check weaker but cannot make it fail.
"""

from typing import NamedTuple

import clarabel
import highspy
import numpy as np
from scipy import sparse

from tests.solver.checker.fields import DEAR
from tests.solver.checker.task import FORBIDDEN_TIERS

# HiGHS has absolute tolerances. At this size of the largest amount, they are just above rounding.
_AMOUNT_BITS = 15
_TOLERANCE = 1e-10
_LEAST_DUAL = 1e-7  # of goals whose largest coefficient is 1
_CONIC_ACCURACY = 1e-7  # the share of the amounts by which Clarabel's flow may miss a constraint

_highs = highspy.Highs()
for _option in {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "threads": 1,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 0,
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
}.items():
    _highs.setOptionValue(*_option)


class Undecided(Exception):
    """The oracle cannot tell whether a claim holds."""


class Witness(NamedTuple):
    flow: np.ndarray
    error: float  # an amount: by how much it may miss the constraints, in all


class Programme:
    """The columns are the pieces of links, and then each connection's unmet demand.

    The rows are the capacities, the demands and, under `max_moved`, what is moved.
    """

    def __init__(self, task, is_all_served):
        """`is_all_served` is for when a flow that serves all is known, and saves a goal."""
        self.task, pieces = task, task.pieces
        size = np.minimum(pieces.size, task.usable_capacity[:, None])
        if task.is_congested:
            size = np.minimum(size, task.saturation + task.demand + task.before)
        self.at = np.nonzero(size)
        _, self.provider, self.connection = self.at
        self.cost, self.moves = task.cost[self.at[1:]], pieces.moves[self.at]
        self.high_part = task.high_part[self.at[1:]]
        size = size[self.at]
        # A capacity that cannot be reached would only spoil the scale.
        capacity = np.minimum(task.usable_capacity, np.bincount(self.provider, size, task.m))
        largest = max(capacity.max(initial=0), task.demand.max(initial=0))
        self.scale = 2.0 ** (_AMOUNT_BITS - np.frexp(largest)[1])
        surplus = task.demand if task.is_exact else np.full(task.n, np.inf)
        self.bounds = [
            np.zeros(size.size + task.n),
            np.concatenate([size, task.demand * (not is_all_served)]) * self.scale,
            np.concatenate([np.zeros(task.m), task.demand, [-np.inf]]) * self.scale,
            np.concatenate([capacity, surplus, [np.inf]]) * self.scale,
        ]
        self.values = np.concatenate([0 * size, task.demand * self.scale])
        self._build_matrix()
        if not is_all_served:
            # What can be served is a polymatroid, so any weights in order serve by priority.
            weights = np.arange(len(task.classes), 0, -1) @ task.classes
            self._meet(np.zeros(size.size), weights)
        above = np.inf
        for least in FORBIDDEN_TIERS:
            self._meet_tier(least, above)
            above = least
        self._forced_bounds, self._forced_values = self.bounds, self.values

    def _build_matrix(self):
        task, count = self.task, self.provider.size
        height = 2 if task.max_moved is None else 3
        rows, entries = np.empty((count, height), np.int32), np.ones((count, height))
        rows[:, 0], rows[:, 1] = self.provider, task.m + self.connection
        if height == 3:
            rows[:, 2], entries[:, 2] = task.m + task.n, self.moves
        unmet = np.arange(task.n + 1)
        self.matrix = (
            np.concatenate([np.arange(count) * height, count * height + unmet], dtype=np.int32),
            np.concatenate([rows.ravel(), task.m + unmet[:-1]], dtype=np.int32),
            np.concatenate([entries.ravel(), np.ones(task.n)]),
        )

    def serving_most(self):
        """By priority, at any cost. Only if no flow that serves all was known."""
        self.bounds, self.values = self._forced_bounds, self._forced_values
        return self._witness()

    def optimum(self):
        """Serves the most, by priority, at the least cost. It takes no notice of `max_moved`."""
        self.bounds = self._forced_bounds
        return self._cheapest()

    def forced(self):
        """Moves the least, of those that serve the most and keep off forbidden links."""
        self.bounds = self._forced_bounds
        self._meet(self.moves, is_last=True, is_needed=True)
        return self._witness()

    def optimum_within(self, most_moved):
        lower, upper, row_lower, row_upper = self._forced_bounds
        row_upper = row_upper.copy()
        row_upper[-1] = (most_moved - self.task.pieces.constant) * self.scale
        self.bounds = [lower, upper, row_lower, row_upper]
        return self._cheapest()

    def _cheapest(self):
        self._meet_tier(DEAR, FORBIDDEN_TIERS[-1])
        slope = self.task.pieces.slope[self.at]
        if (is_high := self.cost >= DEAR).any():
            # Of a high cost, what is left to choose by is the switching and the congestion.
            kept = self.task.pieces.size[0][self.at[1:]] * self.at[0]
            rest = (
                self.task.switching_cost * self.moves + 2 * self.task.congestion[self.at[1:]] * kept
            )
            slope = np.where(is_high, rest + (self.cost - self.high_part), slope)
        if self.task.is_congested and slope.size:
            self._meet_curved(slope)
            return self._witness(_CONIC_ACCURACY)
        self._meet(slope, is_last=True, is_needed=True)
        return self._witness()

    def _meet_tier(self, least, above):
        if self.cost.max(initial=0) >= least:
            self._meet(self.high_part * ((least <= self.cost) & (self.cost < above)))

    def _meet(self, of_pieces, of_unmet=0.0, is_last=False, is_needed=False):
        goal = np.empty(self.values.size)
        goal[: of_pieces.size], goal[of_pieces.size :] = of_pieces, of_unmet
        largest = np.abs(goal).max(initial=0)
        if not (goal.size and (largest or is_needed)):
            return
        lower, upper, row_lower, row_upper = self.bounds
        _highs.passModel(
            goal.size,
            row_lower.size,
            self.matrix[1].size,
            highspy.MatrixFormat.kColwise,
            highspy.ObjSense.kMinimize,
            0.0,
            goal / (largest or 1),
            *self.bounds,
            *self.matrix,
            np.zeros(goal.size, np.int32),
        )
        _highs.run()
        if _highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise Undecided("HiGHS found no optimum")
        solution = _highs.getSolution()
        self.values = np.array(solution.col_value)
        if not is_last:
            columns, rows = np.array(solution.col_dual), np.array(solution.row_dual)
            self.bounds = [*_fixed(lower, upper, columns), *_fixed(row_lower, row_upper, rows)]

    def _meet_curved(self, slope):
        """Each variable is a share of its own range, since Clarabel cannot scale by much."""
        lower, upper, row_lower, row_upper = self.bounds
        start, index, entries = self.matrix
        rows = np.zeros((row_lower.size, lower.size))
        rows[index, np.repeat(np.arange(lower.size), np.diff(start))] = entries
        linear, square = np.zeros((2, lower.size))
        linear[: slope.size] = slope
        square[: slope.size] = 2 * self.task.congestion[self.at[1:]] / self.scale
        free = np.flatnonzero(upper > lower)
        self.values = lower.copy()
        if not free.size:
            return
        span, used = (upper - lower)[free], rows @ lower
        linear, square = (linear + square * lower)[free] * span, square[free] * span**2
        rows = rows[:, free] * span
        height = rows.max(1)
        is_equal = (row_lower == row_upper) & (height > 0)
        is_open = (row_lower < row_upper) & (height > 0)
        has_top, has_floor = is_open & (row_upper < np.inf), is_open & (row_lower > used)
        height[height == 0] = 1
        rows /= height[:, None]
        top, floor = (row_upper - used) / height, (row_lower - used) / height
        sides = [
            top[is_equal],
            top[has_top],
            -floor[has_floor],
            np.zeros(free.size),
            np.ones(free.size),
        ]
        sides = np.concatenate(sides)
        matrix = _above_boxes(np.concatenate([rows[is_equal], rows[has_top], -rows[has_floor]]))
        unit = np.abs(linear).max() or square.max() or 1.0
        steps = np.arange(free.size + 1)
        hessian = sparse.csc_array((square / unit, steps[:-1], steps), (free.size, free.size))
        equal = int(is_equal.sum())
        cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(sides.size - equal)]
        solver = clarabel.DefaultSolver(hessian, linear / unit, matrix, sides, cones, _settings)
        self.values[free] += span * np.clip(np.nan_to_num(solver.solve().x), 0, 1)

    def _witness(self, accuracy=0.0):
        task, count = self.task, self.provider.size
        values = np.clip(self.values, *self.bounds[:2]) / self.scale
        flow = np.bincount(self.provider * task.n + self.connection, values[:count], task.cost.size)
        flow = flow.reshape(task.m, task.n).astype(float, copy=False)
        lack = task.demand - values[count:] - flow.sum(0)
        error = np.maximum(flow.sum(1) - task.usable_capacity, 0).sum()
        error += (np.abs(lack) if task.is_exact else np.maximum(lack, 0)).sum()
        dust = task.dust(flow)
        if error > dust + accuracy * task.demand.sum():
            raise Undecided(f"the flow of {'Clarabel' if accuracy else 'HiGHS'} is not feasible")
        # Clarabel's own unmet demand is a variable, which is only as near as the rest.
        return Witness(flow, error + dust + accuracy * values[count:].sum())


_settings = clarabel.DefaultSettings()
_settings.verbose = False
_settings.max_threads = 1


def _fixed(lower, upper, duals):
    at_lower = (duals > _LEAST_DUAL) & (lower > -np.inf)
    at_upper = (duals < -_LEAST_DUAL) & (upper < np.inf)
    return np.where(at_upper, upper, lower), np.where(at_lower, lower, upper)


def _above_boxes(rows):
    """These rows, then minus the identity, then the identity."""
    height, width = rows.shape
    column, row = np.nonzero(rows.T)
    own, ones = np.arange(width), np.ones(width)
    entries = np.concatenate([rows[row, column], -ones, ones])
    column = np.concatenate([column, own, own])
    row = np.concatenate([row, height + own, height + width + own])
    order = np.argsort(column, kind="stable")
    starts = np.searchsorted(column[order], np.arange(width + 1))
    return sparse.csc_array((entries[order], row[order], starts), (height + 2 * width, width))
