"""A run of solves, each starting from the one before."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ppmstream.kernels import clock, note_answer
from ppmstream.solver.classic import Classic
from ppmstream.solver.compute import Floats
from ppmstream.solver.live import Frame, LiveProblem, Snapshot, Table
from ppmstream.solver.nonlinear import Nonlinear
from ppmstream.solver.ppm import LinearSolver
from ppmstream.solver.problem import Definition, Options
from ppmstream.solver.result import (
    NO_FLOW,
    Allocation,
    Answer,
    Before,
    Deadline,
    Method,
    Prices,
    Status,
    Task,
    WarmStart,
    answer_of,
    from_amounts,
)
from ppmstream.solver.rules import Budgeted, Ruled


class _Run(NamedTuple):
    """A method as the last solve left it."""

    method: Method
    paused: Iterator[None] | None


class SolveSeries:
    """Picks the method, carries the warm start, and resumes a solve that ran out of time."""

    def __init__(self, live: LiveProblem, start: WarmStart | None = None) -> None:
        self.live, self._start = live, start
        self._run: _Run | None = None
        self.last: Allocation | None = None

    @property
    def is_paused(self) -> bool:
        """Whether another solve of the same problem would go on improving the last answer."""
        return self._run is not None and self._run.paused is not None

    def warm_start(self) -> WarmStart | None:
        """What the next solve would start from."""
        return WarmStart.of(answer_of(self.last)) if self.last else self._start

    def table(self) -> Table:
        """Only the default method for linear costs can do with gaps.

        After this, `solve` only reads.
        """
        table = self.live.table
        return (
            table if self.live.options.method == "ppm" and table.is_linear else self.live.packed()
        )

    def solve(self, deadline: Deadline) -> Allocation:
        began, live, last = clock(), self.live, self.last
        options, table = live.options, self.table()
        kind = _kind_of(table, options)
        warm = options.warm_start and (last is not None or self._start is not None)
        # Taken out until all is done: after an exception, the next solve starts a new method from
        # the last allocation, and so needs nothing that this one may have left half changed.
        run, self._run = self._run, None
        sweeps = run.method.sweeps if run else 0
        if run and last and not live.changes and (run.paused or self._is_final(last)):
            method, steps, known = run.method, run.paused, answer_of(last)
            before = known.before if steps else Before(known.result.flow, (), known.mark)
        else:
            kept = run.method if run and type(run.method) is kind and options.warm_start else None
            method, before = self._prepare(table, kept)
            sweeps = method.sweeps
            definition = table.borrowed() if kind in (Classic, Nonlinear) else None
            changes = live.changes.ends() if method is kept else None
            steps = method.steps(
                Task(
                    table.data,
                    table.reach,
                    live.rounding(),
                    before.flow,
                    before.gone,
                    changes,
                    definition,
                )
            )
        is_done = steps is None or deadline.run(steps)
        result = answer_of(last).result if last and steps is None else method.best()
        answer = Answer(result, table.frame, before, options, table.moment())
        seconds, is_filtered = clock() - began, "reading" in table.arrays
        self.last = Allocation(method.sweeps - sweeps, seconds, warm, is_filtered, answer)
        self._start = None
        live.forget_changes()
        self._run = _Run(method, None if is_done else steps)
        note_answer()
        return self.last

    def _is_final(self, last: Allocation) -> bool:
        """With a switching cost or `max_moved`, each allocation changes the next problem."""
        options = self.live.options
        if options.max_moved is not None and last.status is not Status.OPTIMAL:
            return False
        return not options.switching_cost and (
            options.method == "ppm" or last.status is Status.OPTIMAL
        )

    def _prepare(self, table: Table, kept: Method | None) -> tuple[Method, Before]:
        options, frame, prices, before = self.live.options, table.frame, None, Before()
        known = answer_of(self.last) if self.last else None
        if known and _slots_hold(known.frame, frame):
            before = _seen_from(known, frame)
            if kept:
                return kept, before
            by_provider = known.result.providers.prices(frame.providers.slots)
            prices = Prices(by_provider, known.result.shortage_price, known.result.settled_loss)
        elif start := self.warm_start():
            prices, flow = start.onto(frame)
            before = Before(flow, (), known and known.mark)
        return _new_method(table, options, prices if options.warm_start else None), before


def _seen_from(known: Answer, frame: Frame) -> Before:
    """A connection that left and came back has a new slot, and keeps its flow by name."""
    flow, then, now = known.result.flow, known.frame.connections, frame.connections
    if then is now:
        return Before(flow, (), known.mark)
    if max(former := now.former_slots(then), default=-1) >= 0:
        flow = flow._replace(former=np.array(former, np.int32))
    return Before(flow, now.left_since(then), known.mark)


def _slots_hold(before: Frame, now: Frame) -> bool:
    """A provider that left and came back has a new slot, so its flows must be found by name."""
    if before is now:
        return True
    return (
        now.shares_slots(before)
        and max(now.providers.former_slots(before.providers), default=-1) < 0
    )


def _kind_of(table: Table, options: Options) -> type[Method]:
    if options.method != "ppm":
        return Classic
    if not table.is_linear:
        return Nonlinear
    if options.max_moved is not None:
        return Budgeted
    is_plain = not (options.single_source or options.exact_demand or table.has_rules)
    return LinearSolver if is_plain else Ruled


def _new_method(table: Table, options: Options, prices: Prices | None) -> Method:
    kind = _kind_of(table, options)
    if kind is Classic:
        return Classic(options)
    if kind is Nonlinear:
        return Nonlinear(options, prices)
    if kind is LinearSolver:
        return LinearSolver(table.room, options.switching_cost, prices, options.warm_start)
    return (Ruled if kind is Ruled else Budgeted)(table, options, prices)


def first_task(definition: Definition, start: Floats | None = None) -> Task:
    """For running a method step by step, from one amount per link."""
    live = LiveProblem(Snapshot(definition), Options())
    data, rounding = live.table.data, live.rounding()
    previous = NO_FLOW if start is None else from_amounts(data, start, rounding)[0]
    return Task(data, live.table.reach, rounding, previous, (), None, definition)
