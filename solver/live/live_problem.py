"""A problem under a stream of updates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live.filters import CostFilter
from ppmstream.solver.live.membership import Change, carry
from ppmstream.solver.live.update import Write, resolve
from ppmstream.solver.problem import (
    LINK_FIELDS,
    MOST_LINKS,
    Definition,
    InputError,
    Options,
    check_bounded,
    cost_scale,
    same,
)

_NONE = np.empty(0, np.int32)


class Loan(NamedTuple):
    """The problem as it stood, safe from updates until it is given back."""

    problem: Definition
    is_changed: bool  # since the loan before
    connections: Ints | None  # the only ones that changed; None for any
    filtered: bool


class LiveProblem:
    """Applies updates, and lends the result to a solve, which may run in another thread."""

    def __init__(self, problem: Definition, options: Options, most_links: int = MOST_LINKS) -> None:
        self.options, self._most_links = options, most_links
        self._check_options(problem)
        self._problem = problem
        self.filter: CostFilter | None = None  # made by the first update that has costs
        # Costs are the one array that is written in place, and only while no one else has it.
        self._owns_cost = False
        self._lent: Floats | None = None
        self._spare: Floats | None = None
        self._is_changed = True
        self._changed: list[Ints] | None = None
        self._changed_count = 0

    def peek(self) -> Definition:
        """The problem as it stands, good only until the next update."""
        return self._problem

    def snapshot(self) -> Definition:
        """The problem as it stands, for keeps."""
        self._owns_cost = False
        return self._problem

    def lend(self) -> Loan:
        changed = self._changed
        connections = (
            None
            if changed is None
            else np.unique(np.concatenate([_NONE, *changed])).astype(np.int32)
        )
        loan = Loan(self._problem, self._is_changed, connections, self.filter is not None)
        self._lent = self._problem.arrays["cost"]
        self._is_changed, self._changed, self._changed_count = False, [], 0
        return loan

    def give_back(self) -> None:
        self._lent = None

    def apply(self, update: Mapping[str, Any], *, lenient: bool = False) -> None:
        """Apply all of an update, or raise InputError and change nothing."""
        old = self._problem
        change, writes = resolve(
            old.layout, update, spare=self._spare, most_links=self._most_links, lenient=lenient
        )
        if change and old.function:
            raise InputError("a problem with a cost function cannot gain or lose members or links")
        arrays = _carried(old.arrays, change) if change else dict(old.arrays)
        problem = Definition(change.layout if change else old.layout, arrays, old.function)
        for write in writes:
            if write.field not in ("cost", "sigma"):
                _write_copy(problem, arrays, write)
        self._check_options(problem)

        cost = next((write for write in writes if write.field == "cost"), None)
        # Only a provider without a capacity can make the problem unbounded. Then work on copies.
        may_fail = np.count_nonzero(arrays["capacity"] == np.inf) > 0 and (
            len(writes) > 1
            or cost is None
            or old.function is not None
            or bool((cost.values < 0).any())
        )
        cost_filter = self.filter
        if cost_filter and (change or may_fail):
            cost_filter = cost_filter.carried(change) if change else cost_filter.copy()
        if cost and self.options.filter:
            cost_filter = cost_filter or CostFilter.starting_at(arrays["cost"])
            cost = self._filtered(problem, cost_filter, cost, writes)
        old_cost = old.arrays["cost"]
        is_free = self._owns_cost and old_cost is not self._lent
        in_place = (
            cost is not None and cost.at is not None and is_free and not change and not may_fail
        )
        if cost and not in_place:
            _write_copy(problem, arrays, cost)
        if may_fail:
            check_bounded(problem)

        self._note_changes(old, problem, writes)
        if cost and in_place:
            old_cost[cost.at] = cost.values
        elif arrays["cost"] is not old_cost:
            self._owns_cost, self._spare = True, old_cost if is_free else None
        self._problem, self.filter = problem, cost_filter

    def _check_options(self, problem: Definition) -> None:
        if self.options.switching_cost and not problem.is_linear:
            raise InputError("switching_cost needs linear costs")

    def _filtered(
        self, problem: Definition, cost_filter: CostFilter, cost: Write, writes: list[Write]
    ) -> Write:
        at = slice(None) if cost.at is None else cost.at
        sigma = None
        for write in writes:
            if write.field == "sigma":
                sigma = np.full(problem.layout.size, np.nan)
                sigma[slice(None) if write.at is None else write.at] = write.values
                sigma = sigma[at]
                if np.isnan(sigma).any():
                    raise InputError("sigma must be given for every link that has a new cost")
        data = problem.data
        scale = cost_scale(
            data if cost.at is not None else data._replace(cost=cost.values), np.empty(16)
        )
        return cost._replace(
            values=cost_filter.take(self.options, at, data.cost[at], cost.values, sigma, scale)
        )

    def _note_changes(self, old: Definition, new: Definition, writes: list[Write]) -> None:
        if new.layout is not old.layout:
            self._is_changed, self._changed = True, None
            return
        for field, at, _ in writes:
            before = old.arrays.get(field)
            if field == "sigma" or (
                at is None and before is not None and same(before, new.arrays[field])
            ):
                continue
            self._is_changed = True
            if field == "capacity" or self._changed is None:
                continue
            self._changed_count += new.layout.size if at is None else at.size
            if at is None or self._changed_count > new.layout.connections.count // 16 + 4:
                self._changed = None
            elif at.size:
                self._changed.append(at if field == "demand" else new.layout.ends(at)[1])


def _carried(arrays: Mapping[str, Floats], change: Change) -> dict[str, Floats]:
    result = {
        field: change.per_link(arrays[field], fill)
        for field, fill in LINK_FIELDS.items()
        if field in arrays
    }
    result["capacity"] = carry(
        arrays["capacity"], change.providers, change.layout.providers.count, 0.0
    )
    result["demand"] = carry(
        arrays["demand"], change.connections, change.layout.connections.count, 0.0
    )
    return result


def _write_copy(problem: Definition, arrays: dict[str, Floats], write: Write) -> None:
    if write.at is None:
        arrays[write.field] = write.values
        return
    values = arrays[write.field].copy() if write.field in arrays else np.zeros(problem.layout.size)
    values[write.at] = write.values
    arrays[write.field] = values
