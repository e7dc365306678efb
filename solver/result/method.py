"""What every method takes and returns."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ppmstream.kernels import clock
from ppmstream.solver.compute import Floats, Ints, Records, record
from ppmstream.solver.problem import Data, Definition, Reach, Rounding
from ppmstream.solver.result.comparison import compare
from ppmstream.solver.result.flow import NO_FLOW, Flow

PROVIDER_STATE = record("price load", "provider")


class Task(NamedTuple):
    data: Data
    reach: Reach
    rounding: Rounding
    previous: Flow  # the last allocation's: where to start, and what counts as moving
    gone: Sequence[int]  # the connections that have left since
    changes: tuple[Ints, Ints] | None = None  # since the last task, as `Changes.ends` gives them
    definition: Definition | None = None  # for the methods that need more than `data`
    # By connection, if there are priorities: its unmet demand costs so many shortage prices.
    weights: Floats = NO_FLOW.demand
    # Unless `previous` is the method's own last flow, `changes` must name the connections it moved.
    is_own: bool = True

    def switching_paid(self, flow: Flow, price: float) -> float:
        """For going from the previous flow to this one."""
        if not price:
            return 0.0
        return price * compare(self.previous, flow, self.data.capacity.size, self.gone).moved


class ProviderStates(NamedTuple):
    """Prices and loads, as first values and a log of changes that later results share."""

    first_prices: Floats
    first_loads: Floats
    log: Records = np.empty(0, PROVIDER_STATE)
    length: int = 0

    def prices(self, slots: int) -> Floats:
        return self._replayed(self.first_prices, "price", slots)

    def loads(self, slots: int) -> Floats:
        return self._replayed(self.first_loads, "load", slots)

    def _replayed(self, first: Floats, field: str, slots: int) -> Floats:
        values, log = np.zeros(slots), self.log[: self.length]
        values[: first.size] = first
        values[log["provider"]] = log[field]  # of several for one provider, numpy keeps the last
        return values


class MethodResult(NamedTuple):
    flow: Flow
    objective: float
    lower_bound: float
    providers: ProviderStates
    has_unmet: bool = False
    overload: Floats | None = None  # None when all capacities hold
    # Above zero only where it is proven that no more can be served. The providers whose price is
    # above half of it are then the bottleneck.
    shortage_price: float = 0.0
    shift: float = 0.0  # that the method added to every cost, and so to the shortage price
    classes: Floats = NO_FLOW.demand  # the priorities that have the weights 1, 2 and so on
    relaxed: "MethodResult | None" = None  # if connections are whole. `providers` is then its own
    settled_loss: float = 0.0  # against the relaxation, where the search for less has ended


class Prices(NamedTuple):
    """For a method to start from."""

    by_provider: Floats
    shortage_price: float = 0.0
    settled_loss: float = 0.0


class Method(Protocol):
    """Solves a sequence of problems whose members keep their slots."""

    @property
    def sweeps(self) -> int:
        """Passes over all links so far, in all solves."""

    def steps(self, task: Task) -> Iterator[None]:
        """Solve, yielding wherever the caller may pause and ask for `best`."""

    def best(self) -> MethodResult:
        """The answer, or while paused the best so far."""


class Deadline:
    """When a solve must return. Another thread may bring it forward."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else clock() + seconds

    def expire(self) -> None:
        self._end = -math.inf

    def run(self, steps: Iterator[None]) -> bool:
        """Take at least one step, and go on while there is time. Returns whether they ended."""
        return all(clock() < self._end for _ in steps)
