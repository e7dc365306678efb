"""A pandas frame of costs, as the arguments of a problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ppmstream.solver.problem import words
from ppmstream.solver.problem.checks import InputError, brief, is_pandas

_ROLES = {"provider": words.PROVIDER, "connection": words.CONNECTION, "cost": words.COST}
_WIDEST_LIST = 200  # a frame with more columns is a matrix, and its labels need not be read


def arguments_of(cost: Any, capacity: Any, demand: Any, limit: Any) -> dict[str, Any]:
    """For `from_links` if they have a `provider`, and else for `from_matrix`."""
    if not is_pandas(cost) or (cost.ndim == 1 and cost.index.nlevels != 2):
        raise InputError("cost must be a DataFrame, or a Series by provider and connection")
    given = {"capacity": _column(capacity), "demand": _column(demand), "limit": limit}
    given = {field: _named(values) for field, values in given.items()}
    columns: dict[str, Any] | None
    if cost.ndim == 1:
        columns = {end: cost.index.get_level_values(k) for k, end in enumerate(list(_ROLES)[:2])}
        columns["cost"] = cost.to_numpy()
    elif (columns := _link_columns(cost)) is None:
        cost = _named(cost)
        names = {"providers": _text(cost.index), "connections": _text(cost.columns)}
        return given | names | {"cost": cost}
    for end, field in ("provider", "capacity"), ("connection", "demand"):
        if columns[end].isna().any():
            raise InputError(f"the {end} of link {np.argmax(columns[end].isna())} is missing")
        columns[end], amounts = _text(columns[end]), given[field]
        # Amounts may name members that have no link.
        if is_pandas(amounts) and set(own := _text(amounts.index)) >= set(columns[end]):
            columns[f"{end}s"] = own
    return given | columns if limit is None else columns | given


def _link_columns(frame: Any) -> dict[str, Any] | None:
    """None for a matrix."""
    if frame.shape[1] > _WIDEST_LIST:
        return None
    found: dict[str, Any] = {}
    for field, tiers in (_ROLES | {"limit": words.LIMIT}).items():
        ranks = {
            title: rank
            for title in frame.columns
            if title not in found.values()
            and (rank := words.tier_of(str(title), tiers)) is not None
        }
        best = [title for title, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) > 1:
            raise InputError(f"the columns {brief(best[0])} and {brief(best[1])} mean the same")
        if best:
            found[field] = best[0]
    if found.keys() >= _ROLES.keys():
        return {field: frame[title] for field, title in found.items()}
    if len(frame) and (text := [k for k, x in frame.iloc[0].items() if isinstance(x, str)]):
        raise InputError(
            f"the column {brief(text[0])} holds text. A matrix has its providers as the index, "
            "and a link list has the columns provider, connection and cost"
        )
    return None


def _column(amounts: Any) -> Any:
    return amounts.iloc[:, 0] if is_pandas(amounts) and amounts.shape[1:] == (1,) else amounts


def _text(labels: Any) -> list[str]:
    return list(map(str, labels.tolist()))


def _named(values: Any) -> Any:
    """With labels that can be names."""
    if isinstance(values, Mapping):
        return {str(key): _named(value) for key, value in values.items()}
    if not is_pandas(values):
        return values
    for axis, labels in enumerate(values.axes):
        if labels.nlevels == 1 and labels.inferred_type not in ("string", "integer", "empty"):
            values = values.set_axis(_text(labels), axis=axis)
    return values
