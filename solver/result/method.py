"""What every method of solving offers."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

from ppmstream.kernels import clock
from ppmstream.solver.compute import Floats
from ppmstream.solver.result.certificate import Result
from ppmstream.solver.result.task import Task


class Prices(NamedTuple):
    """For a method to start from."""

    by_provider: Floats
    shortage_price: float = 0.0
    settled_loss: float = 0.0
    by_resource: Mapping[str, Floats] = {}  # each by provider; it may lack the newest ones


class Method(Protocol):
    """Solves a sequence of problems whose members keep their slots."""

    @property
    def sweeps(self) -> int:
        """Passes over all links so far, in all solves."""

    def steps(self, task: Task) -> Iterator[None]:
        """Solve, yielding wherever the caller may pause and ask for `best`."""

    def best(self) -> Result:
        """The answer, or while paused the best so far."""


class Deadline:
    """When a solve must return. Another thread may bring it forward."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else clock() + seconds

    def expire(self) -> None:
        self._end = -math.inf

    def run(self, steps: Iterator[None]) -> bool:
        """Take at least one step, and go on while there is time. Returns whether they ended."""
        for _ in steps:  # noqa: SIM110 - a generator would add to the time of every event
            if clock() >= self._end:
                return False
        return True
