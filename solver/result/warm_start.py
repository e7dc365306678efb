"""Carrying a solution over to a network whose members have other slots."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live import Frame, Members
from ppmstream.solver.problem import Names, Rounding
from ppmstream.solver.result.answer import Answer, Status
from ppmstream.solver.result.flow import GONE, Entries, Flow, from_entries
from ppmstream.solver.result.method import Prices
from ppmstream.solver.result.moves import Before, compare

_ROUNDING = Rounding(1e-10, np.inf, 0.0)  # a start's unmet demand is only a hint


class WarmStart(NamedTuple):
    """A solution that refers to members by name, and so fits any later network."""

    providers: Names
    connections: Names
    prices: Floats | None  # None if only the flow is known
    shortage_price: float
    demand: Floats
    provider: Ints
    connection: Ints
    amount: Floats
    settled_loss: float = 0.0
    resource_prices: Mapping[str, Floats] = {}  # each may lack the last providers

    @staticmethod
    def of(answer: Answer) -> "WarmStart":
        frame = answer.frame
        names = frame.providers.names, frame.connections.names
        charge = answer.certificate.shortage_price if answer.status is Status.SHORT else 0.0
        flow = answer.demand, *answer.entries
        rest = answer.result.settled_loss, answer.resource_prices
        return WarmStart(*names, answer.prices, charge, *flow, *rest)

    def with_flows(self, flows: Mapping[str, Mapping[str, float]]) -> "WarmStart":
        """Some connections' new flows, by name. Leavers stay in it, and `onto` passes them over."""
        assert self.prices is not None
        providers, connections = dict(self.providers.index), dict(self.connections.index)
        heads = [connections.setdefault(name, len(connections)) for name in flows]
        entries = [
            (providers.setdefault(name, len(providers)), j, amount)
            for j, flow in zip(heads, flows.values(), strict=True)
            for name, amount in flow.items()
        ]
        demand = np.pad(self.demand, (0, len(connections) - self.demand.size))
        demand[heads] = [sum(flow.values()) for flow in flows.values()]
        stays, added = ~np.isin(self.connection, heads), np.reshape(entries, (-1, 3)).T
        return self._replace(
            providers=Names.trusted("provider", tuple(providers)),
            connections=Names.trusted("connection", tuple(connections)),
            prices=np.pad(self.prices, (0, len(providers) - self.prices.size)),
            demand=demand,
            provider=np.append(self.provider[stays], added[0].astype(np.int32)),
            connection=np.append(self.connection[stays], added[1].astype(np.int32)),
            amount=np.append(self.amount[stays], added[2]),
        )

    def onto(self, frame: Frame) -> tuple[Prices | None, Flow]:
        """In the frame's slots."""
        providers = _slots(self.providers, frame.providers, GONE)
        connections = _slots(self.connections, frame.connections, -1)
        heads = connections[self.connection]
        stays = heads >= 0
        entries = Entries(providers[self.provider[stays]], heads[stays], self.amount[stays])
        demand = _placed(self.demand, connections, frame.connections)
        flow, _ = from_entries(entries, demand, _ROUNDING)
        if self.prices is None:
            return None, flow
        prices = _placed(self.prices, providers, frame.providers)
        by_resource = {
            name: _placed(own, providers[: own.size], frame.providers)
            for name, own in self.resource_prices.items()
        }
        return Prices(prices, self.shortage_price, self.settled_loss, by_resource), flow


def _slots(names: Names, members: Members, absent: int) -> Ints:
    return np.append(members.present, absent)[names.positions_in(members.names)]


def _placed(values: Floats, slots: Ints, members: Members) -> Floats:
    placed = np.zeros(members.slots)
    placed[slots[slots >= 0]] = values[slots >= 0]
    return placed


def differences(earlier: Answer, later: Answer) -> Entries:
    """The flows that differ, but for leavers', in the later indices and with their new amounts."""
    frame = later.frame
    if later.plan.before.mark is earlier.mark:
        pairs = later.plan.comparison.pairs
    else:
        _, flow = WarmStart.of(earlier).onto(frame)
        pairs = compare(Before(flow, frame.providers.slots), later.plan.flow).pairs
    pairs = pairs[(pairs["before"] != pairs["after"]) & (pairs["provider"] != GONE)]
    provider = frame.providers.indices(pairs["provider"])
    connection = frame.connections.indices(pairs["connection"])
    order = np.lexsort((provider, connection))
    order = order[provider[order] >= 0]
    return Entries(provider[order], connection[order], pairs["after"][order])
