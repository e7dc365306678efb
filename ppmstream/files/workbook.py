"""The sheets of an XLSX workbook."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import zip_longest
from typing import Any

from ppmstream.files.grid import Grid, Row, Stored, bounded
from ppmstream.solver.problem import InputError
from ppmstream.stream.extras import require


def sheets(name: str, data: bytes, wanted: str | None) -> list[Grid]:
    """The sheet that is asked for, or else all that are not hidden."""
    require("defusedxml", "xlsx")  # openpyxl uses it against entity bombs, if it is there
    load = require("openpyxl", "xlsx").load_workbook
    try:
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
            shown = [title for title in titles if values[title].sheet_state == "visible"]
            return [
                Grid(
                    f"{name}, sheet {title!r}",
                    bounded(name, _rows(values[title], formulas[title])),
                    "",
                )
                for title in (shown if wanted is None else [wanted])
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{name}: this is not a readable XLSX workbook ({error})") from None


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong, and would cut rows short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for cells, typed in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        yield tuple(_text(*pair) for pair in zip_longest(cells, typed))


def _text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that was never calculated must not pass for an empty cell, which is no link.
        is_unknown = typed.data_type == "f" and cell.data_type not in ("s", "str")
        return "=(a formula with no saved value)" if is_unknown else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return str(value).strip()
