"""Values that say whom they belong to: mappings, pandas objects and sparse matrices.

Neither pandas nor SciPy is imported here. Whoever has one of their objects has imported them.
"""

import sys
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ppmstream import words
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import checks
from ppmstream.solver.problem.checks import InputError, brief, is_pandas
from ppmstream.solver.problem.fields import FIELDS, public_name
from ppmstream.solver.problem.layout import Layout
from ppmstream.solver.problem.names import Names, is_whole

Order = Ints | slice  # where each name stands among some labels
_AS_IT_IS = slice(None)
# A pandas index never changes, and matching it takes longer than a whole update.
_LAST_MATCH: WeakKeyDictionary[Names, tuple[Any, Order | None]] = WeakKeyDictionary()


def is_sparse(values: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(values)


def is_labelled(values: Any) -> bool:
    """Whether it is an object of pandas or SciPy. The usual kinds are told apart quickly."""
    return type(values) not in (dict, list) and (is_pandas(values) or is_sparse(values))


def texts(labels: Any) -> list[Any]:
    """A whole number stands for its digits, as it does among names."""
    labels = labels.tolist() if hasattr(labels, "tolist") else labels
    return [x if type(x) is str or not is_whole(x) else str(int(x)) for x in labels]


def entries(field: str, matrix: Any, shape: tuple[int, int]) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and values that a sparse matrix stores, zeros too, row by row."""
    if matrix.shape != shape:
        raise InputError(f"{field} has shape {matrix.shape}; expected {shape}")
    stored = matrix.tocsr(copy=True)
    stored.sum_duplicates()
    stored = stored.tocoo()
    return stored.row.astype(np.int64), stored.col.astype(np.int64), stored.data


def per_member(field: str, values: Any, names: Names) -> Any:
    """In the order of the names. What has no labels, or unrelated ones, comes back as it is."""
    if isinstance(values, Mapping):
        places = np.array([names.find(field, key) for key in _keys(values, names)], np.int64)
        if not (counts := np.bincount(places, minlength=names.count)).all():
            missing = names.name(int(counts.argmin()))
            raise InputError(f"{field} lacks the {names.kind} {brief(missing)}")
        return checks.numbers(field, list(values.values()))[np.argsort(places)]
    if is_pandas(values) and values.ndim == 1:
        order = _order(field, values.index, names)
        if order is None and len(values) == names.count:
            _doubt_position(field, values.index, names.rows, names.is_given, f"{names.kind}s")
        return values if order is None else values.to_numpy()[order]
    return values


def per_link(field: str, values: Any, layout: Layout) -> Any:
    """In the shape and order in which the layout takes a value for each link."""
    sides = layout.providers, layout.connections
    if is_sparse(values):
        return _spread(field, layout, *entries(field, values, _shape(layout)))
    if isinstance(values, Mapping):
        return _spread(field, layout, *_nested(field, values, *sides))
    if is_pandas(values) and values.ndim == 2:
        values = _matrix(field, values, *sides)
    if not layout.dense and getattr(values, "shape", ()) == _shape(layout):
        matrix = checks.numbers(field, values)
        if field == "cost":  # so that a cost for a pair with no link is not lost without a word
            tails, heads = np.nonzero(matrix != np.inf)
            return _spread(field, layout, tails, heads, matrix[tails, heads])
        return matrix[tuple(map(layout.as_given, layout.ends()))]
    if is_pandas(values) and values.index.nlevels == 1 and values.shape == layout.shape:
        rows = layout.providers.link_rows
        _doubt_position(field, values.index, rows, rows is not None, "links")
    if not is_pandas(values) or values.index.nlevels != 2:
        return values
    ends = [_places(field, values.index.get_level_values(k), sides[k]) for k in (0, 1)]
    if ends[0] is None or ends[1] is None:
        return values
    if len(values) != layout.size:
        raise InputError(f"{field} has values for {len(values)} of the {layout.size} links")
    return _spread(field, layout, ends[0], ends[1], values)


def _doubt_position(field: str, index: Any, rows: Any, is_named: bool, whose: str) -> None:
    """Labels suggest that a column was sorted or filtered, unless they are the known `rows`."""
    if checks.counts_rows(index) or (rows is not None and index.equals(rows)):
        return
    if is_named or (index.dtype.kind in "iu" and not index.is_monotonic_increasing):
        shown = ", ".join(map(brief, index[:3].tolist()))
        checks.warn(
            f"{public_name(field)} is read by position, as its labels ({shown}, ...) name none of "
            f"the {whose}. Label it with their names, or give its .to_numpy() if the order is right"
        )


def names_members(values: Any, sides: tuple[Names, ...]) -> bool:
    """Whether an object of pandas has any label that stands for one of those members."""
    if not is_pandas(values):
        return False
    axes = [*values.axes]
    if axes[0].nlevels > 1:
        axes[:1] = axes[0].levels
    known = ((axis, _known(axis, names)) for axis in axes for names in sides)
    return any(names and not names.index.keys().isdisjoint(texts(axis)) for axis, names in known)


def _shape(layout: Layout) -> tuple[int, int]:
    return layout.providers.count, layout.connections.count


def _keys(mapping: Mapping[Any, Any], names: Names) -> list[Any]:
    """A whole number is an index, unless every key is among the names."""
    as_names = texts(mapping)
    return as_names if names.is_given and names.index.keys() >= set(as_names) else list(mapping)


def _known(index: Any, names: Names) -> Names | None:
    """The names that labels may stand for. Unnamed members are not meant by row numbers."""
    if names.is_given or index.dtype.kind not in "iuf":
        return names.labels or names
    return names.labels


def _order(field: str, index: Any, names: Names) -> Order | None:
    """None if the labels are unrelated to the names."""
    last = _LAST_MATCH.get(names)
    if last is None or not index.is_(last[0]):
        last = _LAST_MATCH[names] = index, _match(field, index, _known(index, names))
    return last[1]


def _match(field: str, index: Any, names: Names | None) -> Order | None:
    if names is None:
        return None
    labels = texts(index)
    if tuple(labels) == names.all:
        return _AS_IT_IS
    places = np.array([names.index.get(label, -1) for label in labels], np.int64)
    if np.array_equal(np.sort(places), np.arange(names.count)):
        return np.argsort(places)
    is_unrelated = (places < 0).all() and not _are_alike(labels, names)
    is_numbered = checks.counts_rows(index)
    # Among a table's ids, only a bare column has no say in whom its values belong to.
    if (is_numbered and is_unrelated) if names.ids else (is_numbered or is_unrelated):
        return None
    if (places < 0).any():
        fault = f"{brief(labels[np.argmin(places)])} is none"
    elif twice := checks.first_repeat(places):
        fault = f"{brief(labels[twice[0]])} is there twice"
    else:
        missing = names.name(np.setdiff1d(np.arange(names.count), places)[0])
        fault = f"{brief(missing)} is missing"
    raise InputError(
        f"{field} is labelled with {names.kind}s, but {fault}. Label it with all of them, or give "
        "its .to_numpy() to go by position"
    )


def _are_alike(labels: list[Any], names: Names) -> bool:
    """But for case, spaces or punctuation."""
    spelt = [{words.letters(str(x)) for x in own} for own in (labels, names.all)]
    return names.is_given and spelt[0] == spelt[1]


def _places(field: str, labels: Any, names: Names) -> Ints | None:
    """Of labels that repeat. None if they are unrelated to the names."""
    if (known := _known(labels, names)) is None:
        return None
    codes, distinct = labels.factorize(use_na_sentinel=False)
    places = np.array([known.index.get(label, -1) for label in texts(distinct)], np.int64)
    if (places < 0).any() and (places >= 0).any():
        stranger = brief(distinct[np.argmin(places)])
        raise InputError(f"{field} is labelled with {names.kind}s, but {stranger} is none")
    return places[codes] if (places >= 0).all() else None


def _matrix(field: str, frame: Any, providers: Names, connections: Names) -> Any:
    rows = _order(field, frame.index, providers)
    if rows is None and _order(field, frame.index, connections) is not None:
        if _order(field, frame.columns, providers) is not None:
            return _matrix(field, frame.T, providers, connections)
        if frame.index.dtype.kind not in "iu":
            raise InputError(f"{field} has the connections in its rows; expected the providers")
    columns = _order(field, frame.columns, connections)
    for order, index, names in (
        (rows, frame.index, providers),
        (columns, frame.columns, connections),
    ):
        if order is None and len(index) == names.count:
            _doubt_position(field, index, names.rows, names.is_given, f"{names.kind}s")
    array = frame.to_numpy()[_AS_IT_IS if rows is None else rows]
    return array[:, _AS_IT_IS if columns is None else columns]


def _nested(
    field: str, rows: Mapping[Any, Any], providers: Names, connections: Names
) -> tuple[Ints, Ints, list[Any]]:
    tails, heads, values = list[int](), list[int](), list[Any]()
    for provider, row in zip(_keys(rows, providers), rows.values(), strict=True):
        if not isinstance(row, Mapping):
            raise InputError(f"{field}[{brief(provider)}] must map connections to values")
        tails += [providers.find(field, provider)] * len(row)
        heads += [connections.find(field, key) for key in _keys(row, connections)]
        values += row.values()
    return np.array(tails, np.int64), np.array(heads, np.int64), values


def _spread(field: str, layout: Layout, tails: Ints, heads: Ints, values: Any) -> Floats:
    """The links that are not named get what stands for no value."""
    at = layout.find(tails, heads)
    twice = checks.first_repeat(at)
    if twice or (at < 0).any():
        k = twice[0] if twice and at.min() >= 0 else np.argmin(at)
        pair = f"{layout.providers.name(tails[k])} to {layout.connections.name(heads[k])}"
        fault = "which is no link" if at[k] < 0 else "twice"
        raise InputError(f"{field} is given for {pair}, {fault}")
    array = np.full(layout.size, FIELDS[field].default)
    array[at] = checks.shaped(field, values, at.shape)
    return layout.as_given(array)
