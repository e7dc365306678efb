"""What the broker holds of one network's answers, from this daemon or an earlier one."""

import contextlib
import math
from dataclasses import dataclass, field

import numpy as np

from ppmstream.solver.problem import InputError, Names
from ppmstream.solver.result import WarmStart
from ppmstream.stream.protocol import Address, Budget, Fields, Id, Limits, Reader, codec, read_stamp


@dataclass
class Published:
    packets: list[tuple[Address, bytes]] = field(default_factory=list)  # of allocation and names
    assignments: dict[str, bytes] = field(default_factory=dict)
    stamp: Fields = field(default_factory=dict)

    def add(self, address: Address, payload: bytes) -> None:
        if address.kind == "assignment":
            self.assignments[address.member] = payload
            return
        self.packets.append((address, payload))
        if address.kind == "allocation" and not address.is_part:
            self.stamp = read_stamp(payload)

    def start(self, problem_id: Id | None, unless_by: str | None) -> WarmStart | None:
        """The flows that people hold. None if they are for another problem, or signed as given.

        It takes time in proportion to the network.
        """
        if self.stamp and self.stamp["problem"] != problem_id:
            return None
        reader = Reader("", Budget(Limits.waiting_bytes))
        with contextlib.suppress(InputError):
            for address, payload in self.packets:
                list(reader.take(address.kind, payload, address.is_part))
        if unless_by and (reader.latest is None or reader.run.startswith(unless_by)):
            return None
        flows = {name: flow for name in self.assignments if (flow := self._flow(name)) is not None}
        start = _start_of(reader)
        if flows:  # they are newer than an allocation, which is paced
            return (start or _NOTHING).with_flows(flows)
        return start

    def _flow(self, name: str) -> dict[str, float] | None:
        with contextlib.suppress(InputError, KeyError, AttributeError, TypeError, ValueError):
            flow = codec.decode(self.assignments[name], Limits())["flow"]
            amounts = {str(provider): float(amount) for provider, amount in flow.items()}
            if all(0 < amount < math.inf for amount in amounts.values()):
                return amounts
        return None


_NO_ENDS, _NO_AMOUNTS = np.empty(0, np.int32), np.empty(0)
_NO_NAMES = Names("provider", 0, ()), Names("connection", 0, ())
_NOTHING = WarmStart(*_NO_NAMES, _NO_AMOUNTS, 0.0, _NO_AMOUNTS, _NO_ENDS, _NO_ENDS, _NO_AMOUNTS)


def _start_of(reader: Reader) -> WarmStart | None:
    """Anyone may have written to the topic, so it is checked before a kernel gets it."""
    if (allocation := reader.latest) is None:
        return None
    names = (
        Names.trusted("provider", allocation.providers),
        Names.trusted("connection", allocation.connections),
    )
    tails, heads, amount = allocation.nonzero()
    m, n = names[0].count, names[1].count
    numbers = allocation.prices, allocation.unmet, amount
    is_sound = (
        (allocation.prices.shape, allocation.unmet.shape) == ((m,), (n,))
        and tails.shape == heads.shape == amount.shape == (amount.size,)
        and all(np.isfinite(own).all() for own in numbers)
        and ((tails >= 0) & (tails < m) & (heads >= 0) & (heads < n) & (amount > 0)).all()
        and np.unique(heads.astype(np.int64) * m + tails).size == tails.size
    )
    if not is_sound:
        return None
    demand = np.bincount(heads, amount, n) + allocation.unmet
    loss = allocation.objective - allocation.lower_bound
    prices = np.maximum(allocation.prices, 0.0)
    return WarmStart(
        *names, prices, 0.0, demand, tails, heads, amount, loss if 0 < loss < math.inf else 0.0
    )
