"""Reading the tables of a text file or a workbook."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ppmstream.files.grids import json_text, source, workbook
from ppmstream.files.grids.grid import HEADER_ROWS, Grid, IsHeader
from ppmstream.files.grids.source import FilePath, Hints
from ppmstream.files.grids.text import splittings
from ppmstream.solver.problem import InputError

T = TypeVar("T")


Content = str | list[Grid] | dict[str, Any]


def contents(path: FilePath, data: bytes, hints: Hints) -> Content:
    """A file's text, its sheets, or its JSON object."""
    members = source.archive_members(path, data)
    if members is None:
        text = source.decode(path, data, hints)
        value = json_text.parsed(str(path), text)
        return text if value is None else json_text.grids_in(str(path), value) or value
    if not any(member.startswith("xl/") for member in members):
        raise InputError(f"{path}: this archive is not XLSX; unpack it, or save it as XLSX or CSV")
    return workbook.sheets(str(path), data, hints.sheet)


def read_table(
    path: FilePath,
    content: Content,
    hints: Hints,
    headers: Sequence[IsHeader],
    read: Callable[[Sequence[Grid]], T | None],
    is_told: bool = True,
) -> T | None:
    """What `read` makes of the sheets, or of the first way to cut the text that it can read.

    `headers` tell a first row, the surest first. Warnings are logged if they are to be `told`.
    """
    if isinstance(content, dict):
        raise InputError(f"{path}: a table in JSON must be a list with an object for each row")
    is_text = isinstance(content, str)
    ways = (
        ([g] for g in splittings(str(path), content, headers))
        if isinstance(content, str)
        else [content]
    )
    errors = []
    for grids in ways:
        for grid in grids:
            grid.decimal, grid.is_costs_only = hints.decimal, hints.is_costs_only
            grid.is_gain = hints.is_gain
        width = max(
            (sum(map(bool, row)) for grid in grids for row in grid.rows[:HEADER_ROWS]), default=0
        )
        try:
            if (found := read(grids)) is not None:
                for grid in grids if is_told else ():
                    grid.tell()
                return found
        except InputError as error:
            errors.append((grids[0].separator != " ", width, error))
            if is_text and grids[0].separator != " " and width > 2:
                break  # plainly the right separator; another could only misread it
    if errors:
        raise max(errors, key=lambda entry: entry[:2])[2]  # of the reading that saw the most
    return None
