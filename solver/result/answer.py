"""What stands behind an `Allocation`: a method's result, read in the public indices."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.live import Frame, Moment
from ppmstream.solver.problem import Options
from ppmstream.solver.result.comparison import Comparison, compare
from ppmstream.solver.result.flow import NO_FLOW, Entries, Flow, demands_of, entries_of, loads_of
from ppmstream.solver.result.method import MethodResult


class Before(NamedTuple):
    """The allocation that a new one is compared with."""

    flow: Flow = NO_FLOW  # in the new one's slots
    gone: Sequence[int] = ()  # the connections that have left since
    mark: object = None  # of its answer


class Answer:
    """Immutable. It holds no earlier answer, so keeping one keeps no chain of them alive."""

    def __init__(
        self, result: MethodResult, frame: Frame, before: Before, options: Options, moment: Moment
    ) -> None:
        self.result, self.frame, self.before, self.options = result, frame, before, options
        self.moment = moment  # the values that were solved for
        self.mark = object()  # for a later answer to know this one by

    @cached_property
    def entries(self) -> Entries:
        provider, connection, amount = entries_of(self.result.flow)
        frame = self.frame
        return Entries(
            frame.providers.indices(provider), frame.connections.indices(connection), amount
        )

    @property
    def unit_costs(self) -> Floats:
        """Of the `entries`."""
        return self.moment.of_pairs("cost", *entries_of(self.result.flow)[:2])

    @cached_property
    def comparison(self) -> Comparison:
        """By slot."""
        return compare(
            self.before.flow, self.result.flow, self.frame.providers.slots, self.before.gone
        )

    @cached_property
    def prices(self) -> Floats:
        providers = self.frame.providers
        return providers.by_index(self.result.providers.prices(providers.slots))

    @cached_property
    def load(self) -> Floats:
        providers = self.frame.providers
        if self.result.relaxed is not None:
            return providers.by_index(loads_of(self.result.flow, providers.slots))
        return providers.by_index(self.result.providers.loads(providers.slots))

    @cached_property
    def unmet(self) -> Floats:
        unmet = np.zeros(self.frame.connections.slots)
        if self.result.has_unmet:
            entries_of(self.result.flow, unmet)
        return self.frame.connections.by_index(unmet)

    @property
    def demand(self) -> Floats:
        return self.frame.connections.by_index(demands_of(self.result.flow))
