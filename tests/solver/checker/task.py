"""What one solve is asked: the network, the options, and the allocation last returned."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tests.solver.checker.fields import CONNECTION, DEAR, FORBIDDEN, HIGH_COSTS, LINK
from tests.solver.checker.network import Network

EPSILON = np.finfo(float).eps
# The least cost in each tier of high costs, from the top. Each tier dwarfs those after it.
FORBIDDEN_TIERS = (1e25, FORBIDDEN)
HIGH_TIERS = (*FORBIDDEN_TIERS, DEAR)


class Previous(NamedTuple):
    network: Network
    flow: np.ndarray


class Pieces(NamedTuple):
    """Each link as two pieces, up to its previous flow and above it. Shapes are (2, m, n)."""

    size: np.ndarray
    moves: np.ndarray  # what a unit adds to `moved`
    slope: np.ndarray  # the cost of the first unit, with the switching cost
    constant: float  # `moved` when nothing flows


class Task:
    """A field of the network is an attribute. Flows and fields of links are (m, n) matrices."""

    def __init__(self, network, options, previous):
        vars(self).update(network.values)
        self.network, self.has_previous = network, previous is not None
        self.m, self.n = self.cost.shape
        self.tolerance = options.get("tolerance", 1e-9)
        self.switching_cost = options.get("switching_cost", 0.0)
        self.max_moved = options.get("max_moved")
        self.is_whole = options.get("single_source", False)
        self.balance = options.get("balance", 0.0)
        self.resources = ("memory", "air") if network.has_resources else ()
        self.has_loads = bool(
            self.balance or self.resources or self.min_load.any() or any(self.tiers)
        )
        self.is_exact = self.is_whole or options.get("exact_demand", False)
        self.is_exact |= bool(self.resources) or bool(self.min_load.any())
        self.is_concave = bool(self.discount.any())
        self.is_congested = bool(self.congestion.any())
        self.is_linear = not (self.is_concave or self.is_congested)
        self.is_open = self._open_links()
        self.open_cost = np.where(self.is_open, self.cost, 0.0)
        self._carry_over(previous)

    def _open_links(self):
        """Those that may carry flow."""
        least = self.demand if self.is_whole else 0.0
        room = np.minimum(self.limit, self.capacity[:, None])
        is_open = (self.cost < np.inf) & (room >= least)
        for j, pin in enumerate(self.pin.tolist()):
            if pin:
                is_open[:, j] &= np.array([name == pin for name in self.network.providers], bool)
        return is_open

    def _carry_over(self, previous):
        """By name. `lost` is the flow from providers that have left."""
        self.before, self.lost = np.zeros((self.m, self.n)), np.zeros(self.n)
        demand = self.demand
        if previous and previous.network.names == self.network.names:
            self.before, demand = previous.flow, previous.network.values["demand"]
        elif previous:
            old, new = self.network.shared_with(previous.network)
            self.before[new[LINK]] = previous.flow[old[LINK]]
            has_left = [name not in self.network.providers for name in previous.network.providers]
            self.lost[new[CONNECTION]] = previous.flow[np.array(has_left, bool)].sum(0)[
                old[CONNECTION]
            ]
            demand = demand.copy()
            demand[new[CONNECTION]] = previous.network.values["demand"][old[CONNECTION]]
        self.has_fallen = self.demand < demand

    def moved(self, flow):
        """Flow taken off links; for a connection whose demand fell, flow put on them."""
        change = np.where(self.has_fallen, flow - self.before, self.before - flow)
        return np.maximum(change, 0).sum() + self.lost @ ~self.has_fallen

    def link_costs(self, flow):
        if self.is_linear:
            return self.open_cost * flow
        return flow * (self.open_cost + self.congestion * flow + self.discount / np.sqrt(1 + flow))

    def marginal_costs(self, flow):
        if self.is_linear:
            return self.cost
        return self.cost + 2 * self.congestion * flow + self.discount_slopes(flow)

    def discount_slopes(self, flow):
        return self.discount * (1 + flow / 2) / (1 + flow) ** 1.5

    def switching(self, flow):
        return self.switching_cost * self.moved(flow) if self.switching_cost else 0.0

    def total(self, flow):
        return self.link_costs(flow).sum() + self.switching(flow)

    def unmet(self, flow):
        return np.maximum(self.demand - flow.sum(0), 0)

    @cached_property
    def high_part(self):
        """Of each cost, what counts in its tier. An ordinary cost may have been added to that."""
        part = np.where(self.open_cost >= DEAR, self.open_cost, 0.0)
        for high in HIGH_COSTS[-1]:
            part[np.abs(part - high) < DEAR] = high
        return part

    @cached_property
    def classes(self):
        """A row for each priority, from the highest: whether each connection has it."""
        levels = sorted(set(self.priority.tolist()), reverse=True) or [0]
        return self.priority == np.array(levels)[:, None]

    @cached_property
    def has_whole_amounts(self):
        amounts = np.concatenate([self.capacity, self.demand, self.limit[self.is_open]])
        return bool((amounts == np.floor(amounts)).all())

    def dust(self, flow):
        """The most that rounding can make of a sum of amounts."""
        return 2 * EPSILON * (16 + self.m + self.n) * max(self.demand.sum(), flow.sum())

    @cached_property
    def usable_capacity(self):
        """Whole connections can use only a multiple of what all demands share."""
        demands = self.demand[self.demand > 0]
        if not (self.is_whole and demands.size):
            return self.capacity
        if (demands == demands[0]).all():
            unit = demands[0]
        elif (demands == np.floor(demands)).all():
            unit = np.gcd.reduce(demands.astype(int))
        else:
            return self.capacity
        # 0.3 holds three times 0.1, though the floats say otherwise.
        return np.floor(self.capacity / unit * (1 + 1e-12)) * unit

    @cached_property
    def pieces(self):
        """No larger than an optimum can use, whatever the capacities. That may be infinite."""
        counts_moves = self.switching_cost or self.max_moved is not None
        kept = self.before if counts_moves else 0.0
        if self.is_exact:
            useful = self.demand
        else:
            useful = np.where(self.cost < 0, np.inf, np.maximum(self.demand, kept))
        most = np.minimum(self.limit, useful) * 1.0
        most[~self.is_open] = 0
        size, moves = np.empty((2, self.m, self.n)), np.empty((2, self.m, self.n))
        size[0] = np.minimum(kept, most)
        size[1] = most - size[0]
        moves[0], moves[1] = self.has_fallen - 1.0, self.has_fallen
        slope = self.open_cost + self.switching_cost * moves
        if self.is_congested:
            slope[1] += 2 * self.congestion * size[0]
        return Pieces(size, moves, slope, (self.before.sum(0) + self.lost) @ ~self.has_fallen)

    @property
    def saturation(self):
        """The amount beyond which congestion outweighs a negative cost."""
        is_curved = self.congestion > 0
        amount = np.maximum(-self.open_cost, 0) / np.where(is_curved, 2 * self.congestion, 1)
        return np.where(is_curved, amount, np.inf)

    def with_slopes(self, slopes):
        """The same task with these slopes in place of the discount."""
        values = self.network.values | {"cost": self.cost + slopes, "discount": 0 * slopes}
        return Task(self.network.with_arrays(values), {"tolerance": self.tolerance}, None)

    def with_chords(self):
        """Each discount lies above its chord, over all that the link can usefully carry."""
        most = np.minimum(self.pieces.size.sum(0), self.capacity[:, None])
        most = np.minimum(most, np.maximum(self.demand, self.saturation))
        return self.with_slopes(self.discount / np.sqrt(1 + most))
