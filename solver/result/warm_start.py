"""Carrying a solution over to a network whose members have changed."""

from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live import carry
from ppmstream.solver.problem import Definition, Names
from ppmstream.solver.result import flows
from ppmstream.solver.result.allocation import Allocation, Baseline, answer_of


class WarmStart(NamedTuple):
    """A solution that refers to members by name, and so fits any later layout."""

    providers: Names
    connections: Names
    prices: Floats
    shortage_price: float
    demand: Floats
    provider: Ints
    connection: Ints
    amount: Floats

    @staticmethod
    def of(allocation: Allocation) -> "WarmStart":
        layout = answer_of(allocation).layout
        return WarmStart(
            layout.providers,
            layout.connections,
            allocation.prices,
            allocation.shortage_price,
            answer_of(allocation).demand,
            *allocation.nonzero(),
        )

    def onto(self, problem: Definition) -> tuple[Floats, Baseline]:
        """Prices and flow in the problem's layout."""
        layout, data = problem.layout, problem.data
        providers = self.providers.positions_in(layout.providers)
        connections = self.connections.positions_in(layout.connections)
        tails, heads = providers[self.provider], connections[self.connection]
        stays = (tails >= 0) & (heads >= 0)
        links = np.full(tails.size, -1)
        links[stays] = layout.find(tails[stays], heads[stays])
        fell = data.demand < carry(self.demand, connections, data.demand.size, 0.0)
        counts = (links < 0) & ~np.append(fell, True)[heads]
        baseline = Baseline(
            flows.from_links(data, links[links >= 0], self.amount[links >= 0]),
            fell.astype(np.float64),
            float(self.amount[counts].sum()),
        )
        return carry(self.prices, providers, data.capacity.size, 0.0), baseline
