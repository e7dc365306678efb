"""An answer, with its proof."""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from ppmstream.solver.compute import Floats, Ints, read_only
from ppmstream.solver.problem import Layout, Names, Options
from ppmstream.solver.result import flows
from ppmstream.solver.result.flow_arrays import Entries, Flow
from ppmstream.solver.result.flow_kernels import amount_moved
from ppmstream.solver.result.method import Cut, MethodResult


class Status(StrEnum):
    OPTIMAL = "optimal"  # feasible, and the gap is within the tolerance
    FEASIBLE = "feasible"  # within every constraint, not proven optimal
    SHORT = "short"  # serves the most that can be served, at least cost
    APPROXIMATE = "approximate"  # violates a constraint; see `overload` and `unmet`


@dataclass(frozen=True)
class Baseline:
    """The allocation that a new one is compared with."""

    flow: Flow
    demand_fell: Floats | None = None  # 1 for each connection that now needs less
    displaced: float = 0.0  # flow whose provider has left


@dataclass(frozen=True, eq=False)
class Answer:
    """What stands behind an `Allocation`."""

    result: MethodResult
    layout: Layout
    baseline: Baseline
    demand: Floats
    options: Options

    @cached_property
    def entries(self) -> Entries:
        return flows.entries_of(self.layout.structure, self.result.flow)


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """Immutable. What is as large as the problem is worked out when first read."""

    sweeps: int
    seconds: float
    warm: bool
    filtered: bool
    _answer: Answer

    @property
    def status(self) -> Status:
        solution = self._answer.result
        if solution.overload is not None or solution.unmet is not None:
            return Status.SHORT if solution.cut else Status.APPROXIMATE
        return Status.OPTIMAL if self.gap <= self._answer.options.tolerance else Status.FEASIBLE

    @property
    def objective(self) -> float:
        """The cost of `flow`, without the switching cost."""
        return self._answer.result.objective

    @property
    def lower_bound(self) -> float:
        """No allocation has a lower `objective + switching_cost`."""
        return self._answer.result.lower_bound + self.switching_cost

    @property
    def gap(self) -> float:
        if self._answer.result.lower_bound == -math.inf:
            return math.inf
        return (self.objective - self._answer.result.lower_bound) / max(1.0, abs(self.objective))

    @cached_property
    def flow(self) -> Floats:
        """The amount on each link, in the shape in which `cost` was given."""
        amounts = np.zeros(self._answer.layout.size)
        amounts[self._answer.entries.link] = self._answer.entries.amount
        return read_only(self._answer.layout.as_given(amounts))

    def nonzero(self) -> tuple[Ints, Ints, Floats]:
        """Provider, connection and amount of each link in use, ordered by connection."""
        entries = self._answer.entries
        return read_only(entries.provider), read_only(entries.connection), read_only(entries.amount)

    @property
    def prices(self) -> Floats:
        """Per provider: the cost saved by one more unit of capacity."""
        return read_only(self._answer.result.prices)

    @property
    def shortage_price(self) -> float:
        """When `short`, the charge per unit of unmet demand that `prices` go with; else zero."""
        return self._answer.result.shortage_price

    @property
    def load(self) -> Floats:
        return read_only(self._answer.result.load)

    @property
    def overload(self) -> Floats:
        overload = self._answer.result.overload
        return read_only(
            np.zeros(self._answer.layout.providers.count) if overload is None else overload
        )

    @property
    def unmet(self) -> Floats:
        unmet = self._answer.result.unmet
        return read_only(
            np.zeros(self._answer.layout.connections.count) if unmet is None else unmet
        )

    @property
    def bottleneck(self) -> str | None:
        """When `short`: who needs how much from whom, in words."""
        return (
            _in_words(self._answer.result.cut, self._answer.layout)
            if self._answer.result.cut
            else None
        )

    @cached_property
    def moved(self) -> float:
        """The amount moved away from the previous allocation."""
        baseline, structure = self._answer.baseline, self._answer.layout.structure
        if not baseline.flow.row_of.size or baseline.flow is self._answer.result.flow:
            return 0.0
        before = flows.entries_of(structure, baseline.flow)
        fell = structure.demand if baseline.demand_fell is None else baseline.demand_fell
        return baseline.displaced + amount_moved(
            before, self._answer.entries, fell, np.zeros(structure.capacity.size)
        )

    @property
    def switching_cost(self) -> float:
        """The option `switching_cost` times `moved`."""
        return (
            self._answer.options.switching_cost * self.moved
            if self._answer.options.switching_cost
            else 0.0
        )

    @property
    def providers(self) -> tuple[str, ...]:
        """The names that this allocation's provider indices stand for."""
        return self._answer.layout.providers.all

    @property
    def connections(self) -> tuple[str, ...]:
        return self._answer.layout.connections.all

    def __repr__(self) -> str:
        return f"<Allocation: {self.status}, objective {self.objective:.10g}, gap {self.gap:.1e}>"


def answer_of(allocation: Allocation) -> Answer:
    """The way in for the rest of ppmstream."""
    return allocation._answer  # noqa: SLF001


def _some(names: Names, indices: Ints) -> str:
    shown = ", ".join(names.name(index) for index in indices[:8])
    if indices.size == 1:
        return f"{names.kind} {shown}"
    return f"{names.kind}s {shown}" + (
        f" and {indices.size - 8:,} more" if indices.size > 8 else ""
    )


def _in_words(cut: Cut, layout: Layout) -> str:
    text = (
        f"{_some(layout.connections, cut.connections)} "
        f"{'needs' if cut.connections.size == 1 else 'need'} {cut.needed:.12g}"
    )
    if cut.providers.size:
        verb = "has" if cut.providers.size == 1 else "have"
        text += f" from {_some(layout.providers, cut.providers)}, which {verb} {cut.capacity:.12g}"
        if cut.over_full_links:
            text += (
                f"; the limits on links to other providers allow {cut.over_full_links:.12g} more"
            )
    elif cut.over_full_links:
        text += f", but the limits on the links allow only {cut.over_full_links:.12g}"
    else:
        text += ", but no link is up with a limit above zero"
    return f"{text}: {cut.needed - cut.capacity - cut.over_full_links:.6g} short"
