"""What every method takes and returns."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import Definition
from ppmstream.solver.result.flow_arrays import Flow


class Task(NamedTuple):
    problem: Definition
    previous: Flow  # where to start, and which way to break ties
    changed: Ints | None = None  # the only connections that differ from the last task
    demand_fell: Floats | None = None


class Cut(NamedTuple):
    """Connections that need more than they can get, and the providers that they exhaust."""

    connections: Ints
    providers: Ints
    needed: float
    capacity: float
    over_full_links: float  # what reaches them from other providers, over links at their limit


@dataclass(frozen=True)
class MethodResult:
    flow: Flow
    objective: float
    lower_bound: float
    prices: Floats
    load: Floats
    unmet: Floats | None = None  # None when all demand is met
    overload: Floats | None = None  # None when all capacities hold
    cut: Cut | None = None
    shortage_price: float = 0.0


class Method(Protocol):
    """Solves a sequence of problems on the same links."""

    @property
    def sweeps(self) -> int:
        """Passes of Algorithm A so far, over all solves."""

    def steps(self, task: Task) -> Iterator[None]:
        """Solve, yielding wherever the caller may pause and ask for `best`."""

    def best(self) -> MethodResult:
        """The answer, or while paused the best so far."""


class Deadline:
    """When a solve must return. Another thread may bring it forward."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.perf_counter() + seconds

    def expire(self) -> None:
        self._end = -math.inf

    def run(self, steps: Iterator[None]) -> bool:
        """Take at least one step, and go on while there is time. Returns whether they ended."""
        return all(time.perf_counter() < self._end for _ in steps)
