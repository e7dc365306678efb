"""Who a new problem's members are, from whichever of its arguments tells."""

import contextlib
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import checks, labels
from ppmstream.solver.problem.checks import InputError, is_pandas
from ppmstream.solver.problem.fields import AMOUNTS
from ppmstream.solver.problem.names import Names


def of_matrix(kind: str, given: Iterable[Any] | None, amounts: Any, cost: Any) -> Names:
    axis = int(kind == "connection")
    is_frame = is_pandas(cost) and cost.ndim == 2
    if given is None and isinstance(amounts, Mapping):
        given = labels.texts(amounts)
        if is_frame and set(own := labels.texts(cost.axes[axis])) == set(given):
            given = own
    elif given is None and isinstance(cost, Mapping):
        rows = (row for row in cost.values() if isinstance(row, Mapping))
        keys = dict.fromkeys(key for row in rows for key in row) if axis else cost
        given = _own_labels(amounts) or list(keys)
    if isinstance(amounts, Real) and given is None:
        shape = cost.shape if labels.is_sparse(cost) else checks.numbers("cost", cost).shape
        if len(shape) != 2:
            raise InputError(f"cost has shape {shape}; expected a row for each provider")
        return Names(kind, shape[axis])
    names = _named(kind, given, amounts)
    if is_frame and not names.is_given:
        _remember_labels(names, cost.axes[axis])
    return names


def of_links(kind: str, given: Iterable[Any] | None, amounts: Any, ends: Any) -> tuple[Names, Ints]:
    """Also the member at this end of each link, which may be given by name or by index."""
    keys = _as_names(ends)
    if given is None and isinstance(amounts, Mapping):
        given = labels.texts(amounts)
    elif given is None and keys is not None:
        given = _own_labels(amounts) or list(dict.fromkeys(keys))
    if given is None and isinstance(amounts, Real):
        indices = checks.indices(kind, ends, np.iinfo(np.int32).max)
        return Names(kind, int(indices.max(initial=-1)) + 1), indices
    names = _named(kind, given, amounts)
    if keys is None and isinstance(amounts, Mapping) and not any(type(k) is str for k in amounts):
        keys = labels.texts(ends)  # the amounts are by number, so the numbers are names
    is_unnamed = keys is None and not names.is_given
    if is_unnamed and is_pandas(amounts) and set(amounts.index) == set(range(names.count)):
        names.labels = Names(kind, None, range(names.count))  # the ends show that these are ids
    if keys is None:
        return names, checks.indices(kind, ends, names.count)
    with contextlib.suppress(KeyError, TypeError):
        return names, np.fromiter(map(names.index.__getitem__, keys), np.int64, len(keys))
    return names, np.array([names.find(f"{kind}[{k}]", key) for k, key in enumerate(keys)])


def amounts_of(names: Names, amounts: Any) -> Floats:
    field = AMOUNTS[names.kind]
    aligned = labels.per_member(field, amounts, names)
    return checks.checked(field, checks.shaped(field, aligned, (names.count,), scalar=True))


def _named(kind: str, given: Iterable[Any] | None, amounts: Any) -> Names:
    if isinstance(amounts, Real | Mapping) or (is_pandas(amounts) and given is not None):
        return Names(kind, None, given)
    return Names(kind, checks.vector(AMOUNTS[kind], amounts).size, given)


def _own_labels(amounts: Any) -> list[str] | None:
    return _as_names(amounts.index) if is_pandas(amounts) else None


def _as_names(keys: Any) -> list[Any] | None:
    """None unless they begin with text."""
    is_list = isinstance(keys, list | tuple) or getattr(keys, "ndim", 0) == 1
    if not is_list or not isinstance(next(iter(keys), None), str):
        return None
    return keys.tolist() if hasattr(keys, "tolist") else list(keys)


def _remember_labels(names: Names, index: Any) -> None:
    """Unnamed members stay unnamed, but other labelled values go by the labels of their costs."""
    if not checks.counts_rows(index):
        with contextlib.suppress(InputError):
            names.labels = Names(names.kind, names.count, labels.texts(index))
