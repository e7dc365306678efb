"""The small linear programme that settles the connections near a tie. HiGHS solves it.

Each row of the instance is an equation here: what the connections take is what the row supplies,
by the steps of its staircase. Two more columns buy and sell any amount, at the edges of a box
around its price. So the programme is always feasible, and its prices cannot run away while it sees
only some connections. Costs are counted from the first prices, so that a new basis starts there.

Rows are in usual uses and costs in `unit`s, which makes the programme the same in any units.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import Reach
from ppmstream.solver.resources import tuning
from ppmstream.solver.resources.columns import (
    COLUMN,
    MEMBER,
    Entering,
    Members,
    entering,
    keep_unsettled,
    write_shares,
)
from ppmstream.solver.resources.instance import Goal, Instance
from ppmstream.solver.resources.ledger import Ledger
from ppmstream.solver.resources.sweeps import (
    CLOSED,
    Assessment,
    fixed_loads,
    new_scratch,
    roomy_flow,
)
from ppmstream.solver.result import Flow

_NONE = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)
_SUPPLY = -1  # in place of a column's connection. Its `provider` is then its row
_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "simplex_strategy": 1,  # the dual method
    "presolve": "off",  # it would lose the basis
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # exact weights would be worked out at each change
    "primal_feasibility_tolerance": tuning.LP_TOLERANCE,
    "dual_feasibility_tolerance": tuning.LP_TOLERANCE,
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e30,
    "infinite_bound": 1e150,
    "simplex_iteration_limit": tuning.PIVOTS_PER_PAUSE,
}
# Each is tried from a new basis. Whatever they give is still held to our own limits and bound.
_REMEDIES: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_strategy": 4},
    {"simplex_scale_strategy": 2, "primal_feasibility_tolerance": tuning.LOAD_ROUNDING},
    {"primal_feasibility_tolerance": 1e-7},
)


class Programme:
    """It keeps a `flow` for all connections. Those that have not entered keep theirs as it is."""

    def __init__(
        self,
        instance: Instance,
        reach: Reach,
        goal: Goal,
        prices: Floats,
        flow: Flow,
        usual: tuple[float, Floats],
        ordinary: float,
    ) -> None:
        import highspy  # a quarter of a second, which other problems need not wait

        self._highspy = highspy
        self._highs = highspy.Highs()
        self._set(_OPTIONS)
        self.instance = instance
        self.reach = reach
        self.flow = flow
        self.prices = prices
        self.traded = np.zeros(prices.size)  # by row, in usual uses: bought or sold at the box
        self._goal, self._first_prices = goal, prices
        self._demand, self._use = usual
        self._least_unit = self._unit = self._demand * ordinary
        n, rows = len(instance.by_connection), prices.size
        self._members = Members(np.full(n, CLOSED, np.int32), np.zeros(n, MEMBER))
        self._ledger = Ledger(instance, flow, self._members.homes)
        self._is_solved = False  # as it stands
        self._own_rows = np.full(n, -1, np.int32)  # of the connections that have several columns
        self._columns = np.zeros(2 * rows, COLUMN)
        self._columns["connection"], self._columns["provider"] = (
            _SUPPLY,
            np.tile(np.arange(rows), 2),
        )
        self._edges = np.tile(prices, 2)  # of the box: the prices of buying, and then of selling
        self._fixed = np.zeros(rows)
        self._costs = np.zeros(2 * rows)
        self._highs.addRows(rows, self._fixed, self._fixed, 0, *_NONE)
        signs = np.repeat([-1.0, 1.0], rows)
        self._add(
            np.zeros(2 * rows),
            np.full(2 * rows, np.inf),
            np.arange(2 * rows),
            self._columns["provider"],
            signs,
        )
        self.supply(np.arange(rows))

    @property
    def size(self) -> int:
        """Of its columns, with those that have been replaced."""
        return self._columns.size

    @property
    def entered(self) -> Ints:
        return np.flatnonzero(self._members.homes[: self.instance.data.demand.size] != CLOSED)

    def supply(self, rows: Ints) -> None:
        """Give these rows new columns, for their limits and stairs as they are now."""
        columns, instance, box = self._columns, self.instance, self._edges.size
        is_old = (columns["connection"][box:] == _SUPPLY) & np.isin(columns["provider"][box:], rows)
        self._retire(box + np.flatnonzero(is_old))
        has_steps, steps = rows < len(instance.steps), instance.steps
        which, place = np.nonzero(steps["begin"][rows[has_steps]] < np.inf)
        stepped, plain = rows[has_steps][which], rows[~has_steps]
        new = np.zeros(stepped.size + plain.size, COLUMN)
        new["connection"], new["provider"] = _SUPPLY, np.append(stepped, plain)
        own, use = steps[stepped, place], self._use[new["provider"]]
        new["cost"][: own.size], new["unmet"][: own.size] = own["cost"], -own["wanted"]
        new["rent"] = -self._first_prices[new["provider"]]
        for name in "cost", "unmet", "rent":
            new[name] *= use
        end = np.minimum(steps["begin"][stepped, place + 1], instance.limit[stepped])
        upper = np.append(np.maximum(end - own["begin"], 0.0), instance.limit[plain]) / use
        # A first step has no floor, which keeps the price from falling below it.
        lower = np.where(np.append(place == 0, np.ones(plain.size, bool)), -np.inf, 0.0)
        self._columns = np.append(columns, new)
        self._add(lower, upper, np.arange(new.size), new["provider"], -np.ones(new.size))

    def box(self, rows: Ints, centre: Floats, radius: Floats) -> None:
        if np.isinf(radius).any():
            self._retire(np.append(rows, rows + self.prices.size))
            radius = np.zeros(rows.size)
        self._edges[rows], self._edges[rows + self.prices.size] = centre + radius, centre - radius

    def aim(self, goal: Goal) -> None:
        self._goal = goal

    def take_changes(self, heads: Ints, width: float) -> None:
        """Of connections' data. One that still has its own choice need not enter."""
        unsettled, scratch = heads.copy(), new_scratch(self.instance)
        given = self._goal, self.prices, self.flow, self._members.homes, unsettled, scratch
        if count := keep_unsettled(self.instance, *given):
            self._enter(unsettled[:count], np.full(count, width))
        self._ledger.note(self.instance, self.reach, self.flow, heads)

    def enter(self, heads: Ints, widths: Floats) -> None:
        """At the present prices. Those that are in already get new columns."""
        self._enter(heads, widths)
        self._ledger.note(self.instance, self.reach, self.flow, heads)

    def assess(self, prices: Floats) -> Assessment:
        return self._ledger.assess(self.instance, self._goal, prices, self.flow, self.entered)

    def _enter(self, heads: Ints, widths: Floats) -> None:
        spans, own_rows, highs = self._members.spans, self._own_rows, self._highs
        first, count = spans["first"][heads], spans["count"][heads]
        self._retire(np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum()))
        if (old := own_rows[heads][own_rows[heads] >= 0]).size:
            highs.changeRowsBounds(
                old.size, np.sort(old), np.full(old.size, -np.inf), np.full(old.size, np.inf)
            )
        prices = self.prices, self._first_prices
        new = entering(
            self.instance, self._goal, prices, self.flow, heads, widths, self._members, self.size
        )
        several = heads[spans["count"][heads] > 1]
        own_rows[heads] = -1
        own_rows[several] = highs.getNumRow() + np.arange(several.size)
        least = spans["least"][several]
        highs.addRows(
            several.size, np.where(least > 0, least, -np.inf), np.ones(several.size), 0, *_NONE
        )
        self._add_shares(new)

    def solve(self) -> Generator[None, None, bool]:
        """Returns whether HiGHS found the optimum. Then the flow and the prices are its own."""
        highs, rows = self._highs, self.prices.size
        self._pass_costs()
        at_homes = fixed_loads(self.instance, self.flow, self._members.homes, self.entered)
        fixed = (self._ledger.closed_load + at_homes) / self._use
        changed = np.flatnonzero(np.abs(fixed - self._fixed) > _SUM_NOISE * fixed).astype(np.int32)
        if self._is_solved and not changed.size:
            return True
        highs.changeRowsBounds(changed.size, changed, -fixed[changed], -fixed[changed])
        self._fixed[changed] = fixed[changed]
        if not (yield from self._pivot()):
            return False
        solution = highs.getSolution()
        shares = np.array(solution.col_value)
        self.traded = shares[:rows] + shares[rows : 2 * rows]
        rents = np.array(solution.row_dual[:rows]) * self._unit / self._use
        self.prices = self._first_prices - rents
        shares[shares < tuning.CRUMB] = 0.0
        shares[shares > 1 - tuning.CRUMB] = 1.0
        self._write_flow(shares * self._columns["size"])
        self._is_solved = True
        return True

    def _pivot(self) -> Generator[None, None, bool]:
        """To the optimum, in a bounded number of pivots. It exists, so only rounding can fail."""
        highs, statuses = self._highs, self._highspy.HighsModelStatus
        runs = _MOST_PIVOTS_PER_COLUMN * self.size // tuning.PIVOTS_PER_PAUSE + 2
        for remedy in None, *_REMEDIES:
            if remedy is not None:
                highs.clearSolver()
                self._set(remedy)
            for _ in range(runs):
                self._run()
                if highs.getModelStatus() != statuses.kIterationLimit:
                    break
                yield
            if remedy:
                self._set({name: _OPTIONS[name] for name in remedy})
            is_optimal = highs.getModelStatus() in (statuses.kOptimal, statuses.kUnknown)
            if is_optimal and highs.getInfo().dual_solution_status:
                return True
            yield
        return False

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _run(self) -> None:
        """HiGHS fixes a count of threads at its first run, and fails whoever asks for another.

        So this takes a caller's count if there is one, and otherwise leaves none behind.
        """
        highs = self._highs
        highs.setOptionValue("threads", 1)
        status = highs.run()
        if status == self._highspy.HighsStatus.kError and not highs.getInfo().valid:
            highs.setOptionValue("threads", 0)
            highs.run()
        else:
            highs.resetGlobalScheduler(True)

    def _add_shares(self, new: Entering) -> None:
        """Each column's entries in the instance's rows, and then one in its connection's own."""
        columns, own_rows = new.columns, self._own_rows[new.columns["connection"]]
        has_own, ends = own_rows >= 0, columns["end"]
        rows = np.insert(new.rows, ends[has_own], own_rows[has_own])
        values = np.insert(
            new.values / self._use[new.rows], ends[has_own], columns["size"][has_own]
        )
        starts = np.append(0, ends + np.cumsum(has_own))[:-1]
        least = self._members.spans["least"][columns["connection"]] / columns["size"]
        lower = np.where(has_own, 0.0, np.minimum(least, 1.0))
        self._columns = np.append(self._columns, columns)
        self._add(lower, np.ones(lower.size), starts, rows, values)

    def _add(self, lower: Floats, upper: Floats, starts: Ints, rows: Ints, values: Floats) -> None:
        self._is_solved = False
        matrix = starts.astype(np.int32), rows.astype(np.int32), values
        self._highs.addCols(lower.size, np.zeros(lower.size), lower, upper, values.size, *matrix)
        self._costs = np.pad(self._costs, (0, self._highs.getNumCol() - self._costs.size))

    def _retire(self, columns: Ints) -> None:
        """Deleting a column would lose the basis."""
        if columns.size:
            self._is_solved, zeros = False, np.zeros(columns.size)
            self._highs.changeColsBounds(
                columns.size, np.sort(columns).astype(np.int32), zeros, zeros
            )
            for name in "cost", "unmet", "rent":
                self._columns[name][columns] = 0.0
            self._columns["provider"][columns] = -1

    def _pass_costs(self) -> None:
        columns, goal, rows = self._columns, self._goal, self.prices.size
        costs = goal.weight * columns["cost"] + goal.charges[columns["weight"]] * columns["unmet"]
        costs += columns["rent"]
        edges = (self._edges.reshape(2, rows) - self._first_prices) * self._use
        costs[:rows], costs[rows : 2 * rows] = edges[0], -edges[1]
        # A column that is far dearer than leaving demand unmet is never used, so its cost is cut.
        moved = np.abs((self.prices - self._first_prices) * self._use).max(initial=0.0)
        charge = goal.charges.max() * self._demand / _CHARGE_HEADROOM
        largest = max(moved, charge, -costs[2 * rows :].min(initial=0.0))
        self._unit = max(self._least_unit, largest / tuning.LARGEST_COST)
        costs = np.minimum(costs / self._unit, tuning.LARGEST_COST**2)
        changed = np.flatnonzero(costs != self._costs).astype(np.int32)
        self._highs.changeColsCost(changed.size, changed, costs[changed])
        self._costs = costs
        self._is_solved &= not changed.size

    def _write_flow(self, shares: Floats) -> None:
        instance, heads = self.instance, self.entered
        flow = self.flow
        if flow.length + self.size + 3 * heads.size >= flow.log.size:
            flow = _compacted(instance, flow, self.size + 3 * heads.size)
        providers = np.ascontiguousarray(self._columns["provider"])
        given = self._members, providers, shares, heads, flow, new_scratch(instance)
        self.flow = flow._replace(
            length=write_shares(instance, *given), slots=instance.data.demand.size
        )


_SUM_NOISE = 1e-14  # of a load, which the order of adding it up can make
_CHARGE_HEADROOM = 100.0  # a charge is in few columns, so it may be so much larger than the rest
_MOST_PIVOTS_PER_COLUMN = 20  # ten times what it takes; only rounding can keep it going


def _compacted(instance: Instance, flow: Flow, spare: int) -> Flow:
    """With only each connection's newest record."""
    heads = flow.head[: flow.slots]
    lengths = flow.log["count"][heads] + 1
    starts = np.cumsum(lengths) - lengths
    new = roomy_flow(instance)
    log: Any = np.empty(new.log.size + spare, flow.log.dtype)
    log[: lengths.sum()] = flow.log[np.repeat(heads - starts, lengths) + np.arange(lengths.sum())]
    log["earlier"][starts] = -1
    new.head[: flow.slots] = starts
    return new._replace(log=log, length=int(lengths.sum()), slots=flow.slots)
