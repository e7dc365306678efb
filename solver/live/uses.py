"""Keeping each connection's use of a resource in one place: with itself, or with its links."""

import numpy as np

from ppmstream.solver.live.journal import Changes
from ppmstream.solver.live.table import Table
from ppmstream.solver.live.writes import Write, reset_links
from ppmstream.solver.problem import CONNECTION_USE, LINK_USE


def settle(table: Table, resource: str, writes: dict[str, Write]) -> None:
    """Add the writes that make the new values replace the old, whichever side those were on."""
    own, by_link = f"{CONNECTION_USE}.{resource}", f"{LINK_USE}.{resource}"
    of_connections, of_links = writes.get(own), writes.get(by_link)
    if of_connections and by_link in table.arrays and (of_links is None or of_links.changes):
        reset_links(table, by_link, of_connections.at, writes)
    if of_links is None or own not in table.arrays:
        return
    values, changes = table.arrays[own], of_links.changes
    heads = np.unique(changes.connections) if changes else table.connections.members.present
    heads = heads[values[heads] > 0]
    if of_connections:
        heads = np.setdiff1d(heads, of_connections.at)
    if not heads.size:
        return
    zeros = Write(Changes.of_connections(heads), heads, np.zeros(heads.size))
    writes[own] = of_connections.joined(zeros) if of_connections else zeros
    if changes:  # the links that are not named go on using what their connection did
        tails, heads, at = table.links_of(heads)
        others = ~np.isin(at, of_links.at) & table.providers.members.is_present[tails]
        inherited = Write(Changes(tails[others], heads[others]), at[others], values[heads[others]])
        writes[by_link] = writes[by_link].joined(inherited)
