"""The difference between two allocations' flows."""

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


def _side_by_side(before: Flows, after: Flows) -> tuple[Ints, Floats, Floats]:
    """All keys, and the amount of each before and after; NaN where one has none."""
    (old_keys, old), (new_keys, new) = before.keys_in(after), after.keys_in(after)
    keys, at = np.unique(np.append(old_keys, new_keys), return_inverse=True)
    amounts = np.full((2, keys.size), np.nan)
    amounts[0, at[: old.size]], amounts[1, at[old.size :]] = old, new
    return keys, amounts[0], amounts[1]


def difference(before: Flows, after: Flows) -> Flows:
    """The flows that differ, with their new amounts; zero for one that has ended."""
    keys, old, new = _side_by_side(before, after)
    return after.with_keys(keys[old != new], np.nan_to_num(new[old != new]))


def patched(before: Flows, changes: Flows) -> Flows:
    keys, old, new = _side_by_side(before, changes)
    amount = np.where(np.isnan(new), old, new)
    return changes.with_keys(keys[amount > 0], amount[amount > 0])
