"""Whether any more demand can be served, whatever it costs."""

from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints, kernel
from ppmstream.solver.ppm.shortlist import spread
from ppmstream.solver.problem import Data, links_of, provider_of
from ppmstream.solver.result import Flow


class Reach(NamedTuple):
    """A breadth-first search from the unserved connections."""

    user_start: Ints  # (m + 1,) into `users`
    users: Ints  # the connections that draw on each provider
    has_spare: Ints  # (m,) flags
    has_surplus: Ints  # (n,) flags
    providers: Ints  # (m,) flags, out
    connections: Ints  # (n,) flags: the unserved ones in, all reached out
    queue: Ints  # (n,) scratch
    by_slot: Floats  # (widest,) zeroed scratch


@kernel
def find_relief(data: Data, flow: Flow, reach: Reach, ceiling: float) -> tuple[bool, float]:
    """Look for a way to serve more over links that cost at most `ceiling`.

    Returns whether there is one, and the cheapest link passed over for its cost. With neither,
    the flags mark a minimum cut.
    """
    size, cheapest = 0, np.inf
    for j in range(reach.connections.size):
        if reach.connections[j]:
            reach.queue[size] = j
            size += 1
    for at in range(reach.queue.size):
        if at == size:
            break
        j = reach.queue[at]
        if reach.has_surplus[j]:
            return True, cheapest
        first, count, stride = links_of(data, j)
        spread(data, flow, j, reach.by_slot, 1.0)
        for slot in range(count):
            link = first + slot * stride
            i = provider_of(data, link, slot)
            if reach.providers[i] or reach.by_slot[slot] >= data.limit[link]:
                continue
            if data.cost[link] > ceiling:
                cheapest = min(cheapest, data.cost[link])
                continue
            if reach.has_spare[i]:
                return True, cheapest
            reach.providers[i] = True
            for user in reach.users[reach.user_start[i] : reach.user_start[i + np.uint64(1)]]:
                if not reach.connections[user]:
                    reach.connections[user], reach.queue[size] = True, user
                    size += 1
        spread(data, flow, j, reach.by_slot, 0.0)
    return False, cheapest
