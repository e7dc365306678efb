"""Telling a real shortage from a shortage price that is still too low."""

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.cut import Reach, find_relief
from ppmstream.solver.problem import Data, add_up, beyond_rounding, rounding
from ppmstream.solver.result import Cut, Flow, flows, list_unmet


def unmet_demand(data: Data, flow: Flow) -> Floats | None:
    unmet = np.zeros(data.demand.size)
    list_unmet(flow, unmet)
    return beyond_rounding(data, unmet)


def find_cut(data: Data, flow: Flow, unmet: Floats, shortage_price: float) -> Cut | float:
    """The cut that proves that no more can be served, or else a higher price to try."""
    m, n, slop = data.capacity.size, data.demand.size, rounding(data)
    entries = flows.entries_of(data, flow)
    load = add_up(entries.provider, entries.amount, m)
    served = add_up(entries.connection, entries.amount, n)
    user_start = np.append(0, np.cumsum(np.bincount(entries.provider, minlength=m)))
    # A narrow type lets numpy sort by radix.
    users = entries.connection[
        np.argsort(entries.provider.astype(np.min_scalar_type(m)), kind="stable")
    ]
    has_spare = load * (1 + 2 * slop) < data.capacity
    has_surplus = served > data.demand * (1 + slop)
    ceiling = shortage_price
    while True:  # cheap links first, so that a forbidden one sets the price only if it must
        reach = Reach(
            user_start,
            users,
            has_spare,
            has_surplus,
            np.zeros(m, bool),
            unmet > 0,
            np.empty(n, np.int32),
            np.zeros(data.widest),
        )
        relieved, cheapest = find_relief(data, flow, reach, ceiling)
        if relieved:
            return tuning.SHORTAGE_GROWTH * ceiling
        if cheapest == np.inf:
            break
        ceiling = max(cheapest, tuning.SHORTAGE_GROWTH * ceiling)
    outside = reach.connections[entries.connection] & ~reach.providers[entries.provider]
    return Cut(
        connections=np.flatnonzero(reach.connections),
        providers=np.flatnonzero(reach.providers),
        needed=float(data.demand[reach.connections].sum()),
        capacity=float(data.capacity[reach.providers].sum()),
        over_full_links=float(entries.amount[outside].sum()),
    )
