"""What stands behind an `Allocation`: a method's result with its status, in the public indices."""

import math
from collections.abc import Iterable
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from ppmstream.solver.compute import Floats, read_only
from ppmstream.solver.live import Frame, Moment, has_load_costs
from ppmstream.solver.problem import (
    CONNECTION_USE,
    LINK_USE,
    NO_STAIRS,
    Options,
    Stairs,
    add_up,
    steps_of,
)
from ppmstream.solver.result.certificate import Result, lower_bound
from ppmstream.solver.result.flow import Entries, demands_of, entries_of
from ppmstream.solver.result.task import Task


class Status(StrEnum):
    OPTIMAL = "optimal"  # feasible, and the gap is within the tolerance
    FEASIBLE = "feasible"  # within every constraint, not proven optimal
    SHORT = "short"  # serves the most that it can, at least cost; or, if whole, cannot serve all
    APPROXIMATE = "approximate"  # violates a constraint; see `overload`, `unmet`, `underload`


class Answer:
    """Immutable. It holds no earlier answer, so keeping one keeps no chain of them alive."""

    def __init__(
        self, result: Result, task: Task, frame: Frame, options: Options, moment: Moment
    ) -> None:
        self.result = result
        self.plan = result.plan
        self.certificate = result.certificate
        self.frame = frame
        self.options = options
        self.moment = moment  # the values that were solved for
        self.mark = object()  # for a later answer to know this one by
        self.priorities = task.priorities
        self.rounding = task.rounding
        self.is_exact = task.is_exact
        self.bound = lower_bound(self.plan, self.certificate, task)  # on the plan's cost
        self.gap = (self.plan.cost - self.bound) / max(1.0, abs(self.plan.cost))
        self.status = self._status(task)

    def _status(self, task: Task) -> Status:
        plan, certificate = self.plan, self.certificate
        is_closed = self.gap <= self.options.tolerance
        if plan.overload is not None:
            return Status.APPROXIMATE
        if not plan.shortfall:
            return Status.OPTIMAL if is_closed else Status.FEASIBLE
        if self.options.single_source:
            is_short = certificate.cut is not None or self.result.is_exhausted
        else:
            serves_most = plan.shortfall_beyond(certificate.reference, task) <= 0
            is_short = certificate.cut is not None and serves_most and is_closed
        return Status.SHORT if is_short else Status.APPROXIMATE

    def charge(self, priority: float) -> float:
        """What leaving a unit unserved counts as. Infinite unless the prices go with a shortage."""
        if self.status is not Status.SHORT:
            return math.inf
        weight = 1 + int(np.searchsorted(self.priorities, priority))
        if resources := self.certificate.resources:
            return float(resources.charges[weight - 1])
        return self.certificate.shortage_price * weight

    @property
    def lowest_priority(self) -> float:
        if not self.priorities.size:
            return 0.0
        priorities = self.moment.read("priority", self.frame.connections.present)
        return float(priorities.min()) if priorities.size else 0.0

    @cached_property
    def entries(self) -> Entries:
        provider, connection, amount = entries_of(self.plan.flow)
        providers, connections = self.frame.providers, self.frame.connections
        return Entries(providers.indices(provider), connections.indices(connection), amount)

    @property
    def unit_costs(self) -> Floats:
        """Of the `entries`."""
        return self.moment.of_pairs("cost", *entries_of(self.plan.flow)[:2])

    @cached_property
    def prices(self) -> Floats:
        providers, states = self.frame.providers, self.certificate.providers
        prices = states.find_lowest() if states.find_lowest else states.prices(providers.slots)
        return providers.by_index(prices)

    @cached_property
    def load(self) -> Floats:
        providers = self.frame.providers
        if self.plan.flow is self.certificate.reference.flow:
            return providers.by_index(self.certificate.providers.loads(providers.slots))
        return add_up(self.entries.provider, self.entries.amount, providers.count)

    def of_providers(self, field: str) -> Any:
        """The values that were solved for."""
        return self.moment.read(field, self.frame.providers.present)

    @cached_property
    def stairs(self) -> Stairs:
        if not has_load_costs(self.moment.arrays, self.options.balance):
            return NO_STAIRS
        capacity, minimum, tiers = map(self.of_providers, ("capacity", "min_load", "tiers"))
        return Stairs(steps_of(capacity, self.options.balance, minimum, tiers), bool(minimum.any()))

    @cached_property
    def charges(self) -> tuple[Floats, Floats]:
        """By provider: what its load costs, and what it lacks of its minimum."""
        if not self.stairs.steps.size:
            return (none := np.zeros(self.frame.providers.count)), none
        return self.stairs.charges(self.load, self.rounding)

    @cached_property
    def resource_prices(self) -> dict[str, Floats]:
        states = self.certificate.resources
        return self._by_resource(states.prices if states else ())

    @cached_property
    def resource_load(self) -> dict[str, Floats]:
        states = self.certificate.resources
        if states is None or self.plan.flow is self.certificate.reference.flow:
            return self._by_resource(states.loads if states else ())
        provider, connection, amount = entries_of(self.plan.flow)
        share, rows = amount / demands_of(self.plan.flow)[connection], []
        for name in states.names:
            use = self.moment.of_pairs(f"{LINK_USE}.{name}", provider, connection)
            use += self.moment.read(f"{CONNECTION_USE}.{name}", np.arange(self.plan.flow.slots))[
                connection
            ]
            rows.append(add_up(provider, share * use, self.frame.providers.slots))
        return self._by_resource(rows)

    def _by_resource(self, rows: Iterable[Floats]) -> dict[str, Floats]:
        names = self.certificate.resources.names if self.certificate.resources else ()
        by_index = (read_only(self.frame.providers.by_index(row)) for row in rows)
        return dict(zip(names, by_index, strict=True))

    @cached_property
    def unmet(self) -> Floats:
        unmet = np.zeros(self.frame.connections.slots)
        if self.plan.shortfall:
            entries_of(self.plan.flow, unmet)
        return self.frame.connections.by_index(unmet)

    @property
    def demand(self) -> Floats:
        return self.frame.connections.by_index(demands_of(self.plan.flow))
