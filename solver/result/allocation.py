"""An answer, with its proof."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ppmstream.extras import require
from ppmstream.solver.compute import Floats, Ints, read_only
from ppmstream.solver.problem import display
from ppmstream.solver.result.answer import Answer, Status
from ppmstream.solver.result.bottleneck import bottleneck_of
from ppmstream.solver.result.columns import columns_of
from ppmstream.solver.result.explanation import Explanation, explanation_of
from ppmstream.solver.result.flow import flows_of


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
        return self._answer.status

    @property
    def objective(self) -> float:
        """The cost of `flow`, with the load cost and without the switching cost."""
        return self._answer.plan.cost

    @property
    def lower_bound(self) -> float:
        """No allocation has a lower `objective + switching_cost`."""
        return self._answer.bound + self.switching_cost

    @property
    def gap(self) -> float:
        return self._answer.gap

    @cached_property
    def flow(self) -> Floats:
        """The amount on each link, in the shape in which `cost` was given."""
        layout, (provider, connection, amount) = self._answer.frame.layout, self._answer.entries
        amounts = np.zeros(layout.size)
        amounts[layout.find(provider, connection)] = amount
        return read_only(layout.as_given(amounts))

    def nonzero(self) -> tuple[Ints, Ints, Floats]:
        """Provider, connection and amount of each link in use, ordered by connection."""
        provider, connection, amount = self._answer.entries
        return read_only(provider), read_only(connection), read_only(amount)

    def to_frame(self, by: str | None = None) -> Any:
        """A pandas DataFrame of the links in use, or with a row for each provider or connection.

        `by` is None, "provider" or "connection". Ids are as a caller's tables gave them.
        """
        return require("pandas", "pandas").DataFrame(columns_of(self._answer, by))

    def assignment(self, connection: str | int) -> dict[str, float]:
        """What one connection gets from each provider, by name. Empty if it is unserved."""
        frame = self._answer.frame
        flows = flows_of(self._answer.plan.flow, frame.connections.find("assignment", connection))
        return {frame.providers.name(provider): amount for provider, amount in flows}

    def changes(self) -> dict[str, dict[str, float]]:
        """The new assignment of each connection whose flows differ from the previous allocation's.

        Connections that have left are not in it.
        """
        providers, connections = self._answer.frame.providers, self._answer.frame.connections
        changes: dict[str, dict[str, float]] = {}
        last = -1
        for _, amount, provider, connection in self._answer.plan.comparison.pairs.tolist():
            if connection != last:
                assignment = changes[connections.name(last := connection)] = {}
            if amount:
                assignment[providers.name(provider)] = amount
        return changes

    def explain(self, connection: str | int) -> Explanation:
        """Why a connection got what it got. `str()` gives it in words."""
        slot = self._answer.frame.connections.find("explain", connection)
        return explanation_of(self._answer, slot)

    @property
    def prices(self) -> Floats:
        """Per provider: the cost saved by one more unit of capacity.

        With load costs, what a unit pays there at the margin.
        """
        return read_only(self._answer.prices)

    @property
    def shortage_price(self) -> float:
        """When `short`, the charge per unit of unmet demand that `prices` go with; else zero."""
        answer = self._answer
        return answer.charge(answer.lowest_priority) if self.status is Status.SHORT else 0.0

    @property
    def load(self) -> Floats:
        return read_only(self._answer.load)

    @property
    def overload(self) -> Floats:
        overload, m = self._answer.plan.overload, self._answer.frame.providers.count
        return read_only(np.zeros(m) if overload is None else overload)

    @property
    def unmet(self) -> Floats:
        return read_only(self._answer.unmet)

    @property
    def load_cost(self) -> float:
        """What `tiers` and `balance` charge."""
        return float(self._answer.charges[0].sum())

    @property
    def underload(self) -> Floats:
        """Per provider: what it lacks of its `min_load`."""
        return read_only(self._answer.charges[1])

    @property
    def resource_load(self) -> dict[str, Floats]:
        """Per resource and provider: how much is used."""
        return dict(self._answer.resource_load)

    @property
    def resource_prices(self) -> dict[str, Floats]:
        """Per resource and provider: the cost saved by one more unit of it."""
        return dict(self._answer.resource_prices)

    @cached_property
    def bottleneck(self) -> str | None:
        """When `short`: who needs how much from whom, in words."""
        return bottleneck_of(self._answer) if self.status is Status.SHORT else None

    @property
    def moved(self) -> float:
        """The amount moved away from the previous allocation."""
        return self._answer.plan.moved

    @property
    def switching_cost(self) -> float:
        """The option `switching_cost` times `moved`."""
        price = self._answer.options.switching_cost
        return price * self.moved if price else 0.0

    @property
    def providers(self) -> tuple[str, ...]:
        """The names that this allocation's provider indices stand for."""
        return self._answer.frame.providers.names.all

    @property
    def connections(self) -> tuple[str, ...]:
        return self._answer.frame.connections.names.all

    def __repr__(self) -> str:
        return f"<Allocation: {self.status}, objective {self.objective:.10g}, gap {self.gap:.1e}>"

    def _repr_html_(self) -> str:
        providers, connections = self.providers, self.connections
        provider, connection, amount = (column[: display.SHOWN] for column in self.nonzero())
        ends = (providers[i] for i in provider), (connections[j] for j in connection)
        flows = zip(*ends, amount, self._answer.unit_costs, strict=False)
        loads = zip(providers[: display.SHOWN], self.load, self.prices, strict=False)
        count = self._answer.entries.amount.size
        return (
            display.paragraph(f"{repr(self)[1:-1]}. {self.bottleneck or ''}")
            + display.table(("provider", "connection", "amount", "cost"), flows, count)
            + display.table(("provider", "load", "price"), loads, len(providers))
        )


def answer_of(allocation: Allocation) -> Answer:
    """The way in for the rest of ppmstream."""
    return allocation._answer  # noqa: SLF001
