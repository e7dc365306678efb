"""Rows under headings, wherever they came from."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import checks
from ppmstream.solver.problem.checks import InputError, brief, is_pandas
from ppmstream.solver.problem.fields import FIELDS, LINK
from ppmstream.solver.problem.names import is_whole

Coded = tuple[list[str], Ints]  # distinct texts in order of appearance, and each row's index


class Table(ABC):
    is_file = False  # people type files, so those are forgiven more
    keeps_usual = False  # a doubt is only a warning where programs rely on the usual reading
    given_as = ""  # the field for which the user gave it as a side file

    def __init__(self, name: str, headings: dict[int, str]) -> None:
        self.name = name
        self.headings = headings  # by column
        self._names: dict[int, Coded] = {}

    @property
    @abstractmethod
    def size(self) -> int:
        """How many rows it has."""

    def names(self, column: int) -> Coded:
        """A missing name is empty."""
        if column not in self._names:
            self._names[column] = self._read_names(column)
        return self._names[column]

    @abstractmethod
    def _read_names(self, column: int) -> Coded: ...

    @abstractmethod
    def numbers(self, columns: Mapping[str, int], needed: Sequence[str]) -> dict[str, Floats]:
        """By field, and checked. An empty cell is NaN, unless its field is `needed`."""

    @abstractmethod
    def has_numbers(self, column: int) -> bool:
        """Whether that is what the column is for. Some of its cells may be faulty."""

    @abstractmethod
    def row(self, at: int) -> str:
        """The number or label by which its owner knows a row."""

    def column(self, column: int) -> str:
        return f"column {brief(self.headings[column])}"

    def place(self, at: int, column: int) -> str:
        return f"{self.name}, row {self.row(at)}, {self.column(column)}"

    def remedy(self, pairs: Sequence[tuple[str, str]]) -> str:
        """How its owner names these headings for a field."""
        named = [heading for _, heading in pairs]
        given = {pairs[0][0]: named if len(named) > 1 else named[0]}
        return f"columns={json.dumps(given, ensure_ascii=False)}"

    def warn(self, text: str) -> None:
        checks.warn(f"{self.name}: {text}")


def checked_as(field: str) -> str:
    """The field whose bounds hold for a column. A coordinate may be negative, as a bias may."""
    if field in ("lat", "lon", "x", "y"):
        return "bias"
    return "demand" if field in ("k", "v", "lower bound") else field


class GivenTable(Table):
    """A pandas frame, a list of records, or a mapping from headings to columns."""

    def __init__(self, name: str, given: Any) -> None:
        self._labels: Any = None
        if is_pandas(given):
            frame = given.to_frame() if given.ndim == 1 else given
            self._labels = frame.index
            columns = [*frame.items(), *_index_columns(frame)]
        elif isinstance(given, Mapping) and all(map(_is_column, given.values())):
            columns = [(heading, list(own)) for heading, own in given.items()]
        else:
            columns = _record_columns(name, given)
        super().__init__(name, {k: str(heading) for k, (heading, _) in enumerate(columns)})
        self._cells = [cells for _, cells in columns]
        if len(set(map(len, self._cells))) > 1:
            raise InputError(f"the columns of {name} differ in length")

    @property
    def size(self) -> int:
        return len(self._cells[0]) if self._cells else 0

    def row(self, at: int) -> str:
        return str(at if self._labels is None else self._labels[at])

    def ids(self, column: int) -> list[Any]:
        """As they were given, row by row."""
        cells = self._cells[column]
        return cells if isinstance(cells, list) else cells.tolist()

    def _read_names(self, column: int) -> Coded:
        cells, names = self._cells[column], dict[str, int]()
        if isinstance(cells, list):
            distinct, index = cells, np.arange(len(cells))
        else:
            index, found = cells.factorize(use_na_sentinel=False)
            distinct = found.tolist()
        places = [names.setdefault(_as_text(cell), len(names)) for cell in distinct]
        return list(names), np.array(places, np.int64)[index]

    def has_numbers(self, column: int) -> bool:
        cells = self._cells[column]
        if not isinstance(cells, list) and cells.dtype.kind != "O":
            return cells.dtype.kind in "fiu"
        return any(_as_number(cell) is not None for cell in cells if not _is_empty(cell))

    def numbers(self, columns: Mapping[str, int], needed: Sequence[str]) -> dict[str, Floats]:
        return {field: self._numbers(field, at, field in needed) for field, at in columns.items()}

    def _numbers(self, field: str, column: int, is_needed: bool) -> Floats:
        def place(at: int) -> str:
            return f"{self.place(at, column)}: the {field}"

        cells = self._cells[column]
        if not isinstance(cells, list) and cells.dtype.kind in "fiu":
            values: Floats = cells.to_numpy(np.float64, na_value=np.nan, copy=True)
        else:
            cells = self.ids(column)
            read = [np.nan if _is_empty(cell) else _as_number(cell) for cell in cells]
            if None in read:
                at = read.index(None)
                raise InputError(f"{place(at)} is {brief(cells[at])}, not a number")
            values = np.array(read, np.float64)
        is_empty = np.isnan(values)
        if is_needed and field == "limit":
            values[is_empty] = np.inf
        elif is_needed and is_empty.any():
            cure = "; write inf for a link that is down" if FIELDS[field].by == LINK else ""
            raise InputError(f"{place(int(is_empty.argmax()))} is missing{cure}")
        checks.checked(checked_as(field), np.where(is_empty, 0.0, values), place=place)
        return values


def _is_column(cells: Any) -> bool:
    return np.iterable(cells) and not isinstance(cells, str | Mapping)


def _index_columns(frame: Any) -> list[tuple[Any, Any]]:
    """An index may hold the ids, unless it only counts the rows."""
    index = frame.index
    if index.name is None and checks.counts_rows(index):
        return []
    levels = (index.get_level_values(k) for k in range(index.nlevels))
    return [(own.name or "", own) for own in levels if own.name not in list(frame.columns)]


def _record_columns(name: str, given: Any) -> list[tuple[Any, Any]]:
    records: list[Any] = list(given) if _is_column(given) else [None]
    records = [own._asdict() if hasattr(own, "_asdict") else own for own in records]
    if not all(isinstance(record, Mapping) for record in records):
        raise InputError(f"{name} must be a DataFrame, or a list with a dict for each row")
    headings = dict.fromkeys(key for record in records for key in record)
    return [(key, [record.get(key) for record in records]) for key in headings]


def _is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell
    if isinstance(cell, Real):
        return bool(np.isnan(float(cell)))
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def _as_text(cell: Any) -> str:
    if type(cell) is str:
        return cell
    if is_whole(cell):
        return str(int(cell))
    return "" if _is_empty(cell) else str(cell)


def _as_number(cell: Any) -> float | None:
    """Text counts too, since `csv.DictReader` gives nothing else."""
    if isinstance(cell, bool | np.bool_) or (isinstance(cell, str) and "_" in cell):
        return None
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None
