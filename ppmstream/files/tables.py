"""Reading the tables of a text file or a workbook."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ppmstream.files import source, workbook
from ppmstream.files.grid import HEADER_ROWS, Grid, IsHeader
from ppmstream.files.source import FilePath, Hints
from ppmstream.files.splitting import splittings
from ppmstream.solver.problem import InputError

T = TypeVar("T")


def contents(path: FilePath, data: bytes, hints: Hints) -> str | list[Grid]:
    """A file's text, or its sheets."""
    members = source.archive_members(path, data)
    if members is None:
        return source.decode(path, data, hints)
    if not any(member.startswith("xl/") for member in members):
        raise InputError(f"{path}: this archive is not XLSX; unpack it, or save it as XLSX or CSV")
    return workbook.sheets(str(path), data, hints.sheet)


def read_table(
    path: FilePath,
    content: str | list[Grid],
    hints: Hints,
    headers: Sequence[IsHeader],
    read: Callable[[Sequence[Grid]], T | None],
    is_told: bool = True,
) -> T | None:
    """What `read` makes of the sheets, or of the first way to cut the text that it can read.

    `headers` tell a first row, the surest first. Warnings are logged if they are to be `told`.
    """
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
