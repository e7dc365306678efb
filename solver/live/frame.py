"""A network's members and links at one moment."""

from array import array
from functools import cached_property

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.live.roster import Members
from ppmstream.solver.problem import Layout


class Frame:
    """Immutable, and cheap to make. What it takes to use public indices is worked out on demand."""

    def __init__(
        self, founding: Layout, providers: Members, connections: Members, added: "array[int]"
    ) -> None:
        """`added` holds the provider and connection slot of each new link, and only ever grows."""
        self._founding = founding
        self.providers = providers
        self.connections = connections
        self._added = added
        self.added_size = len(added)

    @cached_property
    def layout(self) -> Layout:
        """Without the leavers. Links keep their order, and new ones go last."""
        founding, names = self._founding, (self.providers.names, self.connections.names)
        if names == (founding.providers, founding.connections) and not self.added_size:
            return founding
        if founding.dense:
            return Layout.matrix(*names)
        return Layout.of_links(*names, *self._ends())

    def _ends(self) -> tuple[Ints, Ints]:
        founding, added = self._founding, np.array(self._added[: self.added_size], np.int64)
        first_tails, first_heads = map(founding.as_given, founding.ends())
        tails = self.providers.indices(np.append(first_tails, added[::2]))
        heads = self.connections.indices(np.append(first_heads, added[1::2]))
        stays = (tails >= 0) & (heads >= 0)
        return tails[stays], heads[stays]
