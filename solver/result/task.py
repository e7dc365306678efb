"""What a method is asked to solve, and what a flow for that comes to."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ppmstream.kernels import inline
from ppmstream.solver.compute import NO_FLOATS, Floats, Ints
from ppmstream.solver.live import Changes
from ppmstream.solver.problem import NO_STAIRS, Data, Definition, Reach, Rounding, Stairs, add_up
from ppmstream.solver.result.flow import Flow, entries_of
from ppmstream.solver.result.moves import Before, Comparison, compare

_DRIFT = 1e-12  # of all demand. A running sum of loads may lack so much where the true sum does not


class Task(NamedTuple):
    data: Data
    reach: Reach
    rounding: Rounding
    before: Before  # where to start, and what counts as moving
    changes: Changes | None = None  # since the last task; None if anything may have changed
    switching_cost: float = 0.0
    is_exact: bool = False  # whether each demand is an equality, and not a least amount
    definition: Definition | None = None  # for the methods that need more than `data`
    # By connection, if there are priorities: its unmet demand costs so many shortage prices.
    weights: Floats = NO_FLOATS
    priorities: Floats = NO_FLOATS  # those that have the weights 1, 2 and so on
    # Unless `before` is the method's own last flow, `changes` must name the connections it moved.
    is_own: bool = True
    may_be_unchanged: bool = False  # since `before` was solved, as in a repeat or after a restart
    stairs: Stairs = NO_STAIRS  # with a row for each provider that there is room for, or none


@inline
def weight_of(weights: Floats, connection: int) -> float:
    return weights[np.uint64(connection)] if weights.size else 1.0


class Plan:
    """A flow, and what it comes to."""

    overload: Floats | None = None  # by provider, if a classic method has exceeded a capacity

    def __init__(self, flow: Flow, cost: float, shortfall: float, before: Before) -> None:
        self.flow = flow
        self.cost = cost  # with the load costs, and without the switching cost
        self.shortfall = shortfall  # the unmet demands, each times its weight, and the underloads
        self.before = before

    @cached_property
    def comparison(self) -> Comparison:
        return compare(self.before, self.flow)

    @cached_property
    def moved(self) -> float:
        """Whoever knows it already may set it."""
        return self.comparison.moved if self.before.flow.slots else 0.0

    @cached_property
    def moved_connections(self) -> Ints:
        """Those whose flows differ from the previous ones. Some are named more than once."""
        return self.comparison.pairs["connection"].astype(np.int64)

    @cached_property
    def load(self) -> Floats:
        """By provider slot. It takes a pass over the connections."""
        provider, _, amount = entries_of(self.flow)
        return add_up(provider, amount, self.before.providers)

    def with_load_costs(self, task: Task, load: Floats | None = None) -> "Plan":
        """Add them to a plan that has only its links' costs and its unmet demand."""
        if task.stairs.steps.size:
            cost, lack = task.stairs.charges(self.load if load is None else load, task.rounding)
            if ((lack > 0) & (lack < _DRIFT * task.rounding.total)).any():
                cost, lack = task.stairs.charges(self.load, task.rounding)
            self.cost += float(cost.sum())
            self.shortfall += float(lack.sum())
        return self

    def total(self, task: Task) -> float:
        return self.cost + task.switching_cost * self.moved if task.switching_cost else self.cost

    def shortfall_beyond(self, other: "Plan", task: Task) -> float:
        """Zero if rounding explains the difference."""
        beyond = self.shortfall - other.shortfall
        error = min(task.rounding.share * task.rounding.total, task.rounding.grain)
        return beyond if abs(beyond) > error * max(task.priorities.size, 1) else 0.0
