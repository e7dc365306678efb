"""New values of one field, at their places in a table."""

from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live.journal import Changes
from ppmstream.solver.live.table import Table
from ppmstream.solver.problem import FIELDS


class Write(NamedTuple):
    changes: Changes | None  # None for every link
    at: Any  # positions or slots; for every link, a slice
    values: Floats

    def joined(self, other: "Write") -> "Write":
        assert self.changes is not None
        assert other.changes is not None
        places, values = np.append(self.at, other.at), np.append(self.values, other.values)
        return Write(self.changes.joined(other.changes), places, values)


def reset_links(table: Table, name: str, connections: Ints, writes: dict[str, Write]) -> None:
    """Give the default to those of the connections' links that `writes` give no value."""
    given, default = writes.get(name), FIELDS[name].default
    tails, heads, at = table.links_of(connections)
    is_left = table.arrays[name][at] != default
    if given is not None and given.at.size:
        named = np.sort(given.at)
        is_left &= named.take(np.searchsorted(named, at), mode="clip") != at
    if is_left.any():
        at = at[is_left]
        reset = Write(Changes(tails[is_left], heads[is_left]), at, np.full(at.size, default))
        writes[name] = reset if given is None else given.joined(reset)
