"""An update's pandas and SciPy values, by name wherever their labels are names.

Members may come and go by report at any time, so a client never knows their order for sure.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ppmstream.solver.problem import (
    CONNECTION,
    FIELDS,
    LINK,
    PROVIDER,
    Form,
    Ids,
    InputError,
    Layout,
    Names,
    Update,
    Values,
    by_id,
    checks,
    is_number,
    labels,
    unlabelled,
)


def has_labels(update: Update) -> bool:
    return any(own.form is Form.LABELLED for own in update.values.values())


def with_text_ids(update: Update, ids: dict[str, Ids]) -> Update:
    """Once a number has joined as a name, every later number on that side is an id."""
    for side, own in ids.items():
        if not own.has_numbers and any(map(is_number, update.joining(side))):
            ids[side] = own._replace(has_numbers=True)
    return by_id(update, ids, lambda side, name: False)


def layout_after(
    providers: Iterable[str], connections: Iterable[str], update: Update, ids: Mapping[str, Ids]
) -> Layout:
    """Of a matrix with these members, once the update's have left and joined."""

    def side(kind: str, names: Iterable[str]) -> Names:
        gone = set(update.leavers.get(kind, ()))
        staying = [name for k, name in enumerate(names) if gone.isdisjoint((k, name))]
        members = [*staying, *update.joining(kind)]
        is_unnamed = not ids and all(name == str(k) for k, name in enumerate(members))
        after = Names(kind, len(members), None if is_unnamed else members)
        after.ids = ids.get(kind)
        return after

    return Layout.matrix(side(PROVIDER, providers), side(CONNECTION, connections))


def by_name(update: Update, layout: Layout) -> Update:
    """Labels that are unrelated to the members go by position, as they do in the library."""
    values = dict(update.values)
    for name, given in update.values.items():
        if given.form is Form.LABELLED:
            by = FIELDS[name].by
            sides = (layout.providers, layout.connections) if by == LINK else (layout.side(by),)
            values[name] = ordered = unlabelled(name, given, layout)
            if ordered.form is not Form.KEYED and labels.names_members(given.values, sides):
                values[name] = _keyed(name, ordered, layout)
    return update._replace(values=values)


def layout_of_labels(update: Update) -> Layout:
    """For a network that has not told its names. The daemon rejects any that it does not know."""
    known: dict[str, list[Any]] = {PROVIDER: [], CONNECTION: []}
    for name, given in update.values.items():
        if given.form is Form.LABELLED:
            by = FIELDS[name].by
            sides = (PROVIDER, CONNECTION) if by == LINK else (by,)
            axes = given.values.axes if checks.is_pandas(given.values) else []
            if len(axes) != len(sides) or any(axis.dtype.kind in "iuf" for axis in axes):
                raise InputError(
                    f"the network has not told its names, so it is unknown whom {name} is for; "
                    "label it with names as text, or give its .to_numpy() to go by position"
                )
            known |= {side: labels.texts(axis) for side, axis in zip(sides, axes, strict=True)}
    return Layout.matrix(*(Names(side, None, names) for side, names in known.items()))


def _keyed(name: str, ordered: Values, layout: Layout) -> Values:
    by = FIELDS[name].by
    if by != LINK:
        names = layout.side(by)
        values = checks.shaped(name, ordered.values, (names.count,))
        return Values(Form.KEYED, values, (list(names.all),))
    values = checks.shaped(name, ordered.values, layout.shape).ravel()
    ends = (layout.as_given(own).ravel() for own in layout.ends())
    sides = layout.providers, layout.connections
    keys = [np.array(side.all, object)[own].tolist() for side, own in zip(sides, ends, strict=True)]
    return Values(Form.KEYED, values, tuple(keys))
