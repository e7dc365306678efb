"""A run of solves, each starting from the one before."""

import logging
from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ppmstream.kernels import clock, note_answer
from ppmstream.solver.classic import Classic
from ppmstream.solver.live import Changes, Frame, LiveProblem, LoadCosts, Table, has_load_costs
from ppmstream.solver.nonlinear import Congested, Descending
from ppmstream.solver.problem import Options, Rounding
from ppmstream.solver.resources import LOAD_ROUNDING, Resourced
from ppmstream.solver.result import (
    NO_FLOW,
    Allocation,
    Answer,
    Before,
    Deadline,
    Method,
    Plan,
    Prices,
    Result,
    Status,
    Task,
    WarmStart,
    answer_of,
)
from ppmstream.solver.rules import Budgeted, BudgetedWhole, Ruled, Whole, with_weights

log = logging.getLogger("ppmstream")


class _State(Enum):
    """Of the last solve. It says what the next one does, if no update comes between."""

    FINAL = auto()  # repeat its answer
    OPEN = auto()  # solve anew, since its answer has changed the problem or can be improved
    PAUSED = auto()  # out of time: go on
    OUTDATED = auto()  # out of time, and its answer has changed what counts as moving: solve anew
    # Out of time where moves count, in a solve from a valid allocation: go on. It shows that
    # allocation until it has ended, since showing another would outdate it.
    HOLDING = auto()
    # Out of time in a first solve with a switching cost: go on, and then solve anew for the proof.
    # To pay for leaving a draft would keep its faults for good.
    DRAFTING = auto()


_OUT_OF_TIME = _State.PAUSED, _State.OUTDATED, _State.HOLDING, _State.DRAFTING


class _Run(NamedTuple):
    state: _State
    method: Method
    task: Task
    steps: Iterator[None]


class SolveSeries:
    """Picks the method, carries the warm start, and resumes a solve that ran out of time."""

    def __init__(self, live: LiveProblem, start: WarmStart | None = None) -> None:
        self.live = live
        self.last: Allocation | None = None
        self._start = start
        self._run: _Run | None = None
        self._load_costs: LoadCosts | None = None
        self._has_warned = False

    @property
    def is_paused(self) -> bool:
        """Whether another solve of the same problem would go on improving the last answer."""
        return self._run is not None and self._run.state in _OUT_OF_TIME

    def warm_start(self) -> WarmStart | None:
        """What the next solve would start from."""
        return WarmStart.of(answer_of(self.last)) if self.last else self._start

    def table(self) -> Table:
        """Without gaps, for a method that needs a definition. After this, `solve` only reads."""
        table = self.live.table
        needs_definition = _kind_of(table, self.live.options) in (Classic, Descending)
        return self.live.packed() if needs_definition else table

    def solve(self, deadline: Deadline) -> Allocation:
        began = clock()
        options, table = self.live.options, self.table()
        is_warm = options.warm_start and (self.last is not None or self._start is not None)
        # Taken out until all is done: after an exception, the next solve starts a new method from
        # the last allocation, and so needs nothing that this one may have left half changed.
        run = self._run
        self._run = None
        changes = table.changes()
        is_unchanged = changes is not None and not changes.providers.size
        before, prices = self._seen_from_last(table.frame)

        if not (run and is_unchanged) or run.state in (_State.OPEN, _State.OUTDATED):
            run = self._begin(table, run, before, prices, changes, is_unchanged)
        sweeps = run.method.sweeps
        has_ended = run.state is _State.FINAL or deadline.run(run.steps)
        result = run.method.best()
        if result.plan.before is not before or run.state is _State.HOLDING:
            result = self._shown(result, run.state is _State.HOLDING and not has_ended, before)

        answer = Answer(result, run.task, table.frame, options, table.moment())
        is_filtered = "reading" in table.arrays
        sweeps = run.method.sweeps - sweeps
        self.last = Allocation(sweeps, clock() - began, is_warm, is_filtered, answer)
        self._start = None
        table.note_solved()
        state = _state_after(answer, run) if has_ended else run.state
        self._run = _Run(state, run.method, run.task, run.steps)
        note_answer()
        return self.last

    def _seen_from_last(self, frame: Frame) -> tuple[Before, Prices | None]:
        """The last allocation in the present slots. Also its prices, if the slots are new."""
        known, m = answer_of(self.last) if self.last else None, frame.providers.slots
        if known is None or not _slots_hold(known.frame, frame):
            start = self.warm_start()
            prices, flow = start.onto(frame) if start else (None, NO_FLOW)
            return Before(flow, m, (), known and known.mark), prices
        flow, then, now = known.plan.flow, known.frame.connections, frame.connections
        if then is now:
            return Before(flow, m, (), known.mark), None
        # A connection that left and came back has a new slot, and keeps its flow by name.
        if max(former := now.former_slots(then), default=-1) >= 0:
            flow = flow._replace(former=np.array(former, np.int32))
        return Before(flow, m, now.left_since(then), known.mark), None

    def _begin(
        self,
        table: Table,
        last: _Run | None,
        before: Before,
        prices: Prices | None,
        changes: Changes | None,
        is_unchanged: bool,
    ) -> _Run:
        """With the last method if it still suits, and else with a new one from the last prices."""
        options, kind = self.live.options, _kind_of(table, self.live.options)
        if last and type(last.method) is kind and options.warm_start and prices is None:
            method = last.method
            changes = None if last.state in _OUT_OF_TIME else changes
        else:
            if self.last and prices is None:
                known = answer_of(self.last)
                by_slot = known.certificate.providers.prices(before.providers)
                by_resource = known.certificate.resources
                rows = (
                    dict(zip(by_resource.names, by_resource.prices, strict=True))
                    if by_resource
                    else {}
                )
                prices = Prices(by_slot, self.last.shortage_price, known.result.settled_loss, rows)
            prices = prices if options.warm_start else None
            method = Classic(options) if kind is Classic else kind(table, options, prices)
            changes = None
        is_exact = options.exact_demand or options.single_source or kind is Resourced
        definition = table.borrowed() if kind is Classic or kind is Descending else None
        given = table.data, table.reach, table.rounding(), before, changes
        task = Task(*given, options.switching_cost, is_exact, definition)
        if has_load_costs(table.arrays, options.balance) and kind not in (Classic, Descending):
            task = self._with_stairs(task, table, last)
        if kind is Resourced:
            task = task._replace(rounding=Rounding(LOAD_ROUNDING, np.inf, task.rounding.total))
        if is_unchanged or last is None:
            task = task._replace(may_be_unchanged=True)
        if "priority" in table.arrays and table.is_linear and kind is not Classic:
            task = with_weights(task, table, last and last.task)
        if not options.counts_moves:
            state = _State.PAUSED
        elif not before.flow.slots and options.max_moved is None:
            state = _State.DRAFTING
        else:
            state = _State.HOLDING if is_unchanged and self.last else _State.OUTDATED
        return _Run(state, method, task, method.steps(task))

    def _with_stairs(self, task: Task, table: Table, last: _Run | None) -> Task:
        """A minimum load makes demands exact, or a connection could be overfed to meet it."""
        costs, changes = self._load_costs, task.changes
        if costs is None or costs.table is not table or last is None:
            costs = self._load_costs = LoadCosts(table, self.live.options.balance)
            changes = None
        if not costs.follow(changes):
            changes = None
        if not self._has_warned and task.rounding.grain == np.inf and costs.is_coarse():
            self._has_warned = True
            log.warning(
                "balance has steps of whole units under a capacity below 20, which is coarse for "
                "fractional demands; use a smaller unit for demands and capacities"
            )
        rounding = task.rounding if costs.are_whole else task.rounding._replace(grain=np.inf)
        is_exact = task.is_exact or costs.stairs.has_minimums
        return task._replace(
            changes=changes, rounding=rounding, is_exact=is_exact, stairs=costs.stairs
        )

    def _shown(self, result: Result, is_held: bool, before: Before) -> Result:
        """A resumed run's result, as compared with the allocation that was last returned."""
        plan = answer_of(self.last).plan if self.last and is_held else result.plan
        shown = Plan(plan.flow, plan.cost, plan.shortfall, before)
        shown.overload = plan.overload
        return result._replace(plan=shown)


def _state_after(answer: Answer, run: _Run) -> _State:
    """Of a solve that has ended."""
    options = answer.options
    if options.switching_cost:
        was_resumed = answer.plan.before is not run.task.before
        return _State.OUTDATED if was_resumed and run.state is _State.DRAFTING else _State.OPEN
    if options.max_moved is not None and answer.plan.flow is not answer.certificate.reference.flow:
        return _State.OPEN  # it may have been held back
    is_final = options.method == "ppm" or answer.status is Status.OPTIMAL
    return _State.FINAL if is_final else _State.OPEN


def _slots_hold(before: Frame, now: Frame) -> bool:
    """A provider that left and came back has a new slot, so its flows must be found by name."""
    if before is now or not now.providers.shares_slots(before.providers):
        return before is now
    return max(now.providers.former_slots(before.providers), default=-1) < 0


def _kind_of(table: Table, options: Options) -> Any:
    if options.method != "ppm":
        return Classic
    if table.resources:
        return Resourced
    if not table.is_linear:
        has_discount = "discount" in table.arrays and table.has_any("discount")
        return Descending if table.function or has_discount else Congested
    if options.max_moved is not None:
        return BudgetedWhole if options.single_source else Budgeted
    return Whole if options.single_source else Ruled
