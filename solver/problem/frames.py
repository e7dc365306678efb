"""A pandas frame of costs, as the arguments of a problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ppmstream import words
from ppmstream.solver.problem import checks, labels
from ppmstream.solver.problem.checks import InputError, brief, is_pandas
from ppmstream.solver.problem.fields import AMOUNTS
from ppmstream.solver.problem.tables.frames import is_link_list, link_columns

_ROLES = "provider", "connection", "cost"
_SAMPLED = 200  # labels of a matrix, among which a heading would show


def arguments_of(cost: Any, capacity: Any, demand: Any, limit: Any) -> dict[str, Any]:
    """For `from_links` if they have a `provider`, and else for `from_matrix`."""
    if not is_pandas(cost) or (cost.ndim == 1 and cost.index.nlevels != 2):
        raise InputError("cost must be a DataFrame, or a Series by provider and connection")
    given = {"capacity": _column("capacity", capacity), "demand": _column("demand", demand)}
    given = {field: _named(values) for field, values in (given | {"limit": limit}).items()}
    if cost.index.nlevels == 2:
        columns = _stacked(_column("cost", cost))
    elif is_link_list(cost):
        columns = link_columns(cost)
    else:
        return given | _matrix(cost, given)
    if is_pandas(limit) and limit.index.is_unique and set(limit.index) == set(cost.index):
        given["limit"] = limit.reindex(cost.index).to_numpy()
    for end, field in AMOUNTS.items():
        if columns[end].isna().any():
            raise InputError(f"the {end} of link {np.argmax(columns[end].isna())} is missing")
        columns[end] = _text(columns[end])
        amounts = given[field]
        # Amounts may name members that have no link.
        if is_pandas(amounts) and set(own := _text(amounts.index)) >= set(columns[end]):
            columns[f"{end}s"] = own
        else:
            _doubt_order(field, amounts, list(dict.fromkeys(columns[end])))
    return given | columns if limit is None else columns | given


def _stacked(cost: Any) -> dict[str, Any]:
    """The providers are the first level, unless the levels' names say otherwise."""
    first, second = map(str, cost.index.names)
    tiers = words.tier_of(first, words.CONNECTION[:-1]), words.tier_of(second, words.PROVIDER[:-1])
    is_turned = tiers != (None, None)
    ends = [cost.index.get_level_values(k) for k in ((1, 0) if is_turned else (0, 1))]
    return dict(zip(_ROLES, (*ends, cost.to_numpy()), strict=True))


def _matrix(cost: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    if cost.columns.nlevels == 2 and cost.columns.get_level_values(0).nunique() == 1:
        cost = cost.droplevel(0, axis=1)  # as `pivot_table` leaves it
    cost = _named(cost)
    rows, columns = _text(cost.index), _text(cost.columns)
    amounts = given["capacity"], given["demand"]
    named = [set(_text(x.keys())) if hasattr(x, "keys") else set() for x in amounts]
    few = cost.iloc[:1, :_SAMPLED]
    strays = [name for name, x in few.items() if len(x) and isinstance(x.iloc[0], str)]
    strays += [x for x in columns[:_SAMPLED] + rows[-1:] if _is_heading(x)]
    if strays := [name for name in strays if name not in named[0] | named[1]]:
        raise InputError(
            f"{brief(strays[0])} seems to be no member. A matrix has only costs, with the "
            "providers as its index. A link list has the columns provider, connection and cost"
        )
    if named == [set(columns), set(rows)] != [set(rows), set(columns)]:
        cost, rows, columns = cost.T, columns, rows
    for field, axis, names in ("capacity", cost.index, rows), ("demand", cost.columns, columns):
        if axis.is_monotonic_increasing:  # as `pivot` leaves it, whatever the order was
            _doubt_order(field, given[field], names)
    return {"cost": cost, "providers": rows, "connections": columns}


def _doubt_order(field: str, amounts: Any, names: list[str]) -> None:
    """A bare column of another frame need not be in the order that the costs have."""
    is_bare = is_pandas(amounts) and len(amounts) > 1 and checks.counts_rows(amounts.index)
    if is_bare and set(names) != set(_text(amounts.index)):
        checks.warn(
            f"{field} has no labels, so it is read in the order {', '.join(map(brief, names[:3]))}"
            ", ... of the costs. Label it by name, or use Problem.from_tables"
        )


def _is_heading(label: str) -> bool:
    known = words.COST[0], words.CAPACITY[0], words.DEMAND[0], words.TOTAL
    return label in ("id", "All") or any(words.letters(label) in own for own in known)


def _column(field: str, values: Any) -> Any:
    if not is_pandas(values) or values.ndim == 1:
        return values
    if values.shape[1] != 1:
        raise InputError(f"{field} has {values.shape[1]} columns; give one, labelled by name")
    return values.iloc[:, 0]


def _text(names: Any) -> list[str]:
    return list(map(str, labels.texts(names)))


def _named(values: Any) -> Any:
    """With labels that can be names."""
    if isinstance(values, Mapping):
        return dict(zip(_text(values), map(_named, values.values()), strict=True))
    if not is_pandas(values):
        return values
    for axis, own in enumerate(values.axes):
        if own.nlevels == 1 and own.inferred_type not in ("string", "integer", "empty"):
            values = values.set_axis(_text(own), axis=axis)
    return values
