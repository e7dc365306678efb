"""An allocation's flows by name, and applying a `changes` message to them."""

from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import Names


class Flows(NamedTuple):
    providers: Names
    connections: Names
    provider: Ints
    connection: Ints
    amount: Floats

    def keys_in(self, other: "Flows") -> tuple[Ints, Floats]:
        """One number for each flow, in the other's numbering. Flows of leavers drop out."""
        tails, heads = self.provider.astype(np.int64), self.connection.astype(np.int64)
        if self.providers is not other.providers:
            tails = self.providers.positions_in(other.providers)[tails]
        if self.connections is not other.connections:
            heads = self.connections.positions_in(other.connections)[heads]
        stays = (tails >= 0) & (heads >= 0)
        return (heads * other.providers.count + tails)[stays], self.amount[stays]

    def with_keys(self, keys: Ints, amount: Floats) -> "Flows":
        connection, provider = np.divmod(keys, max(self.providers.count, 1))
        return self._replace(
            provider=provider.astype(np.int32),
            connection=connection.astype(np.int32),
            amount=amount,
        )


def patched(before: Flows, changes: Flows) -> Flows:
    """A change has a flow's new amount, or zero for one that has ended."""
    (old_keys, old), (new_keys, new) = before.keys_in(changes), changes.keys_in(changes)
    keys, at = np.unique(np.append(old_keys, new_keys), return_inverse=True)
    amount = np.empty(keys.size)
    amount[at[: old.size]] = old
    amount[at[old.size :]] = new
    return changes.with_keys(keys[amount > 0], amount[amount > 0])
