"""Finding the one table in a text file or a workbook."""

from collections.abc import Callable
from typing import TypeVar

from ppmstream.files import source, workbook
from ppmstream.files.grid import Grid, IsHeader, header_row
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
    is_header: IsHeader,
    read: Callable[[Grid], T],
) -> T | None:
    """What `read` makes of the table, or None if nothing in the file has such a header."""
    is_text = isinstance(content, str)
    grids = splittings(str(path), content, is_header) if isinstance(content, str) else content
    found: list[tuple[Grid, T]] = []
    errors: list[tuple[int, InputError]] = []
    for grid in grids:
        if (header := header_row(grid.rows, is_header)) is None:
            continue
        grid.decimal = hints.decimal
        try:
            found.append((grid, read(grid)))
        except InputError as error:
            errors.append((sum(map(bool, grid.rows[header])), error))
            if is_text and grid.separator != " " and errors[-1][0] > 2:
                break  # plainly the right separator; another could only misread it
        if found and is_text:
            break
    if len(found) > 1:
        raise InputError(
            f"both {found[0][0].name} and {found[1][0].name} hold such a table; choose with --sheet"
        )
    if not found and errors:
        raise max(errors, key=lambda pair: pair[0])[1]  # of the reading that saw the most
    if not found:
        return None
    for _, passed in () if is_text else errors:
        found[0][0].notes.append(f"passed over another sheet ({passed})")
    found[0][0].tell()
    return found[0][1]
