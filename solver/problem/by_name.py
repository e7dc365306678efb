"""The parts of an update that name their members by id or by label, turned into names."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ppmstream.solver.problem import checks, labels
from ppmstream.solver.problem.checks import InputError, brief, is_pandas
from ppmstream.solver.problem.fields import FIELDS, LINK, PROVIDER, SIDES, Kind, public_name
from ppmstream.solver.problem.layout import Layout
from ppmstream.solver.problem.names import Ids, Names
from ppmstream.solver.problem.tables import frames
from ppmstream.solver.problem.update import Form, Update, Values, keyed, read_values


def by_id(update: Update, ids: Mapping[str, Ids], is_member: Callable[[str, str], bool]) -> Update:
    """With text for each key that is an id. `is_member` takes a side and a name."""

    def named(side: str, keys: Any) -> list[Any]:
        joining = set(update.joining(side))

        def has(name: str) -> bool:
            return name in joining or is_member(side, name)

        return [key if type(key) is str else ids[side].name_for(key, has) for key in keys]

    values = dict(update.values)
    for name, given in values.items():
        if given.form is Form.KEYED:
            field = FIELDS[name]
            keys = tuple(map(named, SIDES if field.by == LINK else (field.by,), given.keys))
            is_pin = field.kind is Kind.PROVIDER_NAME
            values[name] = Values(
                Form.KEYED, named(PROVIDER, given.values) if is_pin else given.values, keys
            )
    leavers = {side: named(side, keys) for side, keys in update.leavers.items()}
    return update._replace(values=values, leavers=leavers)


def unlabelled(name: str, given: Values, layout: Layout | None) -> Values:
    """By name if it is for only some; else in the layout's order, or with none by position."""
    if given.form is not Form.LABELLED:
        return given
    values, by = given.values, FIELDS[name].by
    if layout:
        sides = (layout.providers, layout.connections) if by == LINK else (layout.side(by),)
        if is_pandas(values) and (some := _some(name, values, sides, layout.size)):
            return some
        if by == LINK:
            values = labels.per_link(name, values, layout)
        else:
            values = labels.per_member(name, values, sides[0])
    return read_values(name, checks.numbers(name, values))


def _some(name: str, given: Any, sides: tuple[Names, ...], links: int) -> Values | None:
    """From the rows of a table, or from a Series with only some of the labels."""
    if not all(names.is_given for names in sides):
        return None
    if given.ndim == 2:
        rows = frames.rows_for(public_name(name), given, sides)
        return keyed(name, rows[0], rows[1]) if rows else None
    index, has_ids = given.index, sides[0].ids is not None
    is_every = len(given) >= (links if len(sides) == 2 else sides[0].count)
    if index.nlevels != len(sides) or (is_every and not (has_ids and len(sides) == 2)):
        return None
    if not has_ids and len(index) and checks.counts_rows(index):
        return None
    keys = tuple(labels.texts(index.get_level_values(k)) for k in range(len(sides)))
    if keys[0] and any(n.index.keys().isdisjoint(own) for n, own in zip(sides, keys, strict=True)):
        return None
    if index.has_duplicates:
        twice = index[np.argmax(index.duplicated())]
        raise InputError(f"{public_name(name)} has the label {brief(twice)} twice")
    return keyed(name, tuple(list(map(str, own)) for own in keys), given.to_numpy())
