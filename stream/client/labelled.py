"""Putting an update's pandas and SciPy values in the order of a network's members."""

from collections.abc import Iterable, Mapping
from typing import Any

from ppmstream.solver.live import MEMBERSHIP, PER_LINK
from ppmstream.solver.problem import Layout, Names, labels
from ppmstream.stream.protocol import Fields


def has_labels(update: Mapping[str, Any]) -> bool:
    return any(map(labels.is_labelled, update.values()))


def changes_members(update: Mapping[str, Any]) -> bool:
    return not update.keys().isdisjoint(MEMBERSHIP)


def layout_after(
    providers: Iterable[str], connections: Iterable[str], update: Mapping[str, Any]
) -> Layout:
    """Of a matrix with these members, once the update's have left and joined."""

    def side(kind: str, names: Iterable[str]) -> Names:
        gone = set(update.get(f"remove_{kind}s", ()))
        staying = [name for k, name in enumerate(names) if gone.isdisjoint((k, name))]
        members = [*staying, *update.get(f"add_{kind}s", ())]
        is_unnamed = all(name == str(k) for k, name in enumerate(members))
        return Names(kind, len(members), None if is_unnamed else members)

    return Layout.matrix(side("provider", providers), side("connection", connections))


def aligned(update: Mapping[str, Any], layout: Layout) -> Fields:
    result = dict(update)
    for field, values in update.items():
        if not labels.is_labelled(values):
            continue
        if field in PER_LINK and ("links" not in update or values.ndim == 2):
            result[field] = labels.per_link(field, values, layout)
        elif field in ("capacity", "demand", "priority"):
            names = layout.providers if field == "capacity" else layout.connections
            result[field] = labels.per_member(field, values, names)
    return result
