"""Running a method step by step, to watch it converge."""

from ppmstream.solver.compute import Floats
from ppmstream.solver.live import LiveProblem, Snapshot
from ppmstream.solver.problem import Definition, Options
from ppmstream.solver.result import NO_FLOW, Before, Task, from_amounts


def first_task(definition: Definition, start: Floats | None = None) -> Task:
    """`start` has one amount per link."""
    table = LiveProblem(Snapshot(definition), Options()).table
    flow = NO_FLOW if start is None else from_amounts(table.data, start, table.rounding())[0]
    before = Before(flow, table.data.capacity.size)
    return Task(table.data, table.reach, table.rounding(), before, definition=definition)
