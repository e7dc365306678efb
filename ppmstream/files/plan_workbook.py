"""An allocation as a workbook."""

import io
import math
import re
from pathlib import Path
from typing import Any

from ppmstream.extras import require
from ppmstream.solver.problem import InputError
from ppmstream.solver.result import Allocation, answer_of, columns_of

_SHEETS = {"flows": None, "providers": "provider", "connections": "connection"}
_MOST_ROWS = 1_048_575  # of a sheet, under its header
_WIDTHS = 12, 40  # of a column, in characters
# XML has no place for these. The format spells them as _x000D_, and so must escape that too.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def workbook_of(path: Path, allocation: Allocation, is_gain: bool) -> bytes:
    openpyxl, tables = require("openpyxl", "xlsx"), {}
    for title, by in _SHEETS.items():
        columns = tables[title] = columns_of(answer_of(allocation), by)
        if is_gain and "cost" in columns:
            columns["gain"] = 0.0 - columns.pop("cost")
        if (rows := len(next(iter(columns.values())))) > _MOST_ROWS:
            raise InputError(f"{path}: {rows:,} {title} do not fit on a sheet; write a .csv file")
    book = openpyxl.Workbook(write_only=True)
    for title, columns in tables.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for k, (heading, own) in enumerate(columns.items(), 1):
            longest = max(map(len, [heading, *(x for x in own[:1000] if isinstance(x, str))]))
            width = min(max(longest + 2, _WIDTHS[0]), _WIDTHS[1])
            sheet.column_dimensions[openpyxl.utils.get_column_letter(k)].width = width
        for row in [columns, *zip(*(own.tolist() for own in columns.values()), strict=True)]:
            sheet.append([_cell(openpyxl, sheet, value) for value in row])
    book.save(file := io.BytesIO())
    return file.getvalue()


def _cell(openpyxl: Any, sheet: Any, value: str | float) -> Any:
    """Text is marked as such, or it could be run as a formula, or turn into a date once edited."""
    if not isinstance(value, str):
        return value if math.isfinite(value) else str(value)
    cell = openpyxl.cell.WriteOnlyCell(sheet, _UNWRITABLE.sub(_escaped, value))
    cell.data_type, cell.number_format = "s", "@"
    return cell


def _escaped(found: re.Match[str]) -> str:
    return f"_x{ord(found[0]):04X}_"
