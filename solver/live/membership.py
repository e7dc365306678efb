"""Providers, connections and links that join and leave."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import InputError, Layout, Names, as_name, brief


class Roster(NamedTuple):
    """One side of a network after an update."""

    names: Names
    moved_to: Ints | None  # the new index of each old member, or -1; None if nothing changed
    joined: Mapping[str, Any]  # the capacity or demand of each new member


def roster(names: Names, add: Any, remove: Any, lenient: bool) -> Roster:
    """Leavers go first, then joiners are appended.

    `lenient` is for data that is sent again: what has happened already is then no error.
    """
    if add is None and remove is None:
        return Roster(names, None, {})
    kind = names.kind
    if remove is not None and not isinstance(remove, list | tuple | set | np.ndarray):
        raise InputError(f"remove_{kind}s must be a list of names or indices")
    if add is not None and not isinstance(add, Mapping):
        amount = "capacity" if kind == "provider" else "demand"
        raise InputError(f"add_{kind}s must map each new name to its {amount}")
    leaving = {
        names.find(f"remove_{kind}s", key)
        for key in (() if remove is None else remove)
        if not (lenient and isinstance(key, str) and key not in names.index)
    }
    joined = {}
    for key, value in (add or {}).items():
        name = as_name(kind, key)
        if name not in names.index or names.index[name] in leaving:
            joined[name] = value
        elif not lenient:
            raise InputError(f"add_{kind}s: there is already a {kind} named {brief(name)}")
    edited, moved_to = names.edited(sorted(leaving), list(joined))
    return Roster(edited, None if edited is names else moved_to, joined)


class Change(NamedTuple):
    """A new layout, and where each old value goes in it (-1: nowhere; None: as it was)."""

    layout: Layout
    providers: Ints | None
    connections: Ints | None
    links: Ints

    def per_link(self, values: Floats, fill: float) -> Floats:
        return carry(values, self.links, self.layout.size, fill)


def carry(values: Floats, moved_to: Ints | None, size: int, fill: float) -> Floats:
    if moved_to is None:
        return values
    result = np.full(size + 1, fill)  # the last place catches what leaves
    result[moved_to] = values
    return result[:size]


def change(
    old: Layout, providers: Roster, connections: Roster, pairs: tuple[Ints, Ints], most_links: int
) -> Change | None:
    """The layout after an update, or None if it stays. `pairs` must be links afterwards."""
    m, n = providers.names.count, connections.names.count
    same_members = providers.moved_to is None and connections.moved_to is None
    if same_members and (old.dense or (old.find(*pairs) >= 0).all()):
        return None
    if old.dense:
        _check_size(m * n, most_links)
    tails, heads = old.ends()
    tails = tails if providers.moved_to is None else providers.moved_to[tails]
    heads = heads if connections.moved_to is None else connections.moved_to[heads]
    stays = (tails >= 0) & (heads >= 0)
    if old.dense:
        layout = Layout.matrix(providers.names, connections.names)
        return Change(
            layout, providers.moved_to, connections.moved_to, np.where(stays, tails * n + heads, -1)
        )

    kept = old.as_given(np.arange(old.size))[old.as_given(stays)]
    keys, wanted = heads[kept] * m + tails[kept], pairs[1] * m + pairs[0]
    wanted = wanted[np.sort(np.unique(wanted, return_index=True)[1])]
    keys = np.append(keys, wanted[~np.isin(wanted, keys)])
    _check_size(keys.size, most_links)
    layout = Layout.of_links(
        providers.names, connections.names, keys % max(m, 1), keys // max(m, 1)
    )
    moved_to = np.full(old.size, -1)
    moved_to[kept] = layout.stored(np.arange(kept.size))
    return Change(layout, providers.moved_to, connections.moved_to, moved_to)


def _check_size(links: int, most_links: int) -> None:
    if links > most_links:
        raise InputError(f"this update would make {links:,} links; the limit is {most_links:,}")
