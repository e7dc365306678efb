"""Carrying a solution over to a network whose members have changed."""

from typing import NamedTuple

import numpy as np

from solver import flows
from solver.allocation import Allocation, Baseline
from solver.kernels.arrays import Floats, Ints
from solver.layout import Names
from solver.membership import carry
from solver.problem import Problem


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
        layout = allocation._layout
        return WarmStart(
            layout.providers,
            layout.connections,
            allocation.prices,
            allocation.shortage_price,
            allocation._demand,
            *allocation.nonzero(),
        )

    def onto(self, problem: Problem) -> tuple[Floats, Baseline]:
        """Prices and flow in the problem's layout."""
        layout, data = problem._layout, problem._data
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
