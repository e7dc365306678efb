"""Reading a table as it was at an earlier moment, though it is written to in place."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live.journal import Journal
from ppmstream.solver.problem import FIELDS, Data, find_links, usable_capacity


class Moment(NamedTuple):
    """Immutable, and cheap to make."""

    data: Data  # for the layout alone
    arrays: Mapping[str, Any]
    journal: Journal
    length: int  # of the journal
    pinned_to: Mapping[str, int]
    has_function: bool
    lease: object  # while a moment holds it, the array of costs is not used again

    def links_of(self, connection: int) -> tuple[Ints, Ints]:
        """The provider slots and the positions of a connection's links."""
        data = self.data
        if data.dense:
            providers = np.arange(data.capacity.size)
            return providers, connection + providers * data.stride
        first, count = self.read("spans", np.array([connection]))[0, :2]
        return data.provider[first : first + count], np.arange(first, first + count)

    def of_pairs(self, field: str, providers: Ints, connections: Ints) -> Floats:
        """The values of some links, by the slots of their ends."""
        data = self.data
        if not data.dense:
            data = data._replace(spans=self.read("spans", np.arange(data.demand.size)))
        at = find_links(data, providers.astype(np.int64), connections.astype(np.int64))[0]
        rising, places = np.unique(at, return_inverse=True)
        return self.read(field, rising)[places]

    def whole(self, field: str) -> Any:
        return self.read(field, np.arange(len(self.arrays[field])))

    def whole_data(self) -> Data:
        """With gaps as the table had them."""
        m, n = self.data.capacity.size, self.data.demand.size
        data = self.data._replace(cost=self.whole("cost"), limit=self.whole("limit"))
        amounts = {
            name: self.whole(name) for name in ("capacity", "drained") if name in self.arrays
        }
        data = data._replace(capacity=usable_capacity(amounts)[:m], demand=self.whole("demand")[:n])
        return data._replace(spans=self.whole("spans")[:n])

    def read(self, field: str, at: Ints) -> Any:
        """At rising indices."""
        if field not in self.arrays:
            return np.full(at.size, FIELDS[field].default)
        return self.journal.read(self.length, self.arrays[field], at)

    def pin(self, connection: int) -> str | None:
        number = int(self.read("pin", np.array([connection]))[0])
        return list(self.pinned_to)[number - 1] if number else None
