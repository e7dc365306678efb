"""The sheets of an XLSX workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import zip_longest
from typing import Any

from ppmstream.extras import require
from ppmstream.files.grids.grid import UNSAVED, Grid, Stored, bounded
from ppmstream.files.grids.pieces import Row
from ppmstream.solver.problem import InputError

_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"  # the namespace of that format


def sheets(name: str, data: bytes, wanted: str | None) -> list[Grid]:
    """Those that are not hidden, and the one that is asked for."""
    require("defusedxml", "xlsx")  # openpyxl uses it against entity bombs, if it is there
    load = require("openpyxl", "xlsx").load_workbook
    try:
        if _is_strict(data):
            raise InputError(
                f"{name}: this is a Strict Open XML workbook; save it as an Excel Workbook (.xlsx)"
            )
        with (
            warnings.catch_warnings(action="ignore"),
            closing(load(io.BytesIO(data), read_only=True, data_only=True)) as values,
            closing(load(io.BytesIO(data), read_only=True)) as formulas,
        ):
            titles = [sheet.title for sheet in values.worksheets]
            if wanted is not None and wanted not in titles:
                raise InputError(
                    f"{name}: there is no sheet {wanted!r}; it has {', '.join(titles)}"
                )
            shared = _defined(formulas)
            return [
                _grid(name, values[title], formulas[title], shared, wanted in (None, title))
                for title in titles
                if values[title].sheet_state == "visible" or title == wanted
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{name}: this is not a readable XLSX workbook ({error})") from None


def _is_strict(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        books = (name for name in archive.namelist() if name == "xl/workbook.xml")
        return any(_STRICT in archive.read(name) for name in books)


def _defined(owner: Any) -> dict[str, str]:
    return {name.casefold(): str(entry.value) for name, entry in owner.defined_names.items()}


def _grid(name: str, values: Any, typed: Any, shared: dict[str, str], is_wanted: bool) -> Grid:
    grid = Grid(f"{name}, sheet {values.title!r}", [], "", sheet=values.title, is_wanted=is_wanted)
    grid.defined = shared | _defined(typed)
    grid.rows = bounded(name, _rows(values, typed, grid.formulas))
    return grid


def _rows(values: Any, typed: Any, formulas: dict[tuple[int, int], str]) -> Iterator[Row]:
    # The size that a sheet declares is often wrong, and would cut rows short.
    values.reset_dimensions()
    typed.reset_dimensions()
    for row, (cells, sources) in enumerate(zip(values.iter_rows(), typed.iter_rows(), strict=True)):
        formulas |= {
            (row, k): str(getattr(cell.value, "text", cell.value))  # an array formula has a text
            for k, cell in enumerate(sources)
            if cell.data_type == "f"
        }
        yield tuple(_text(*pair) for pair in zip_longest(cells, sources))


def _text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None:
        is_unknown = typed.data_type == "f" and cell.data_type not in ("s", "str")
        return UNSAVED if is_unknown else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return str(value).strip()
