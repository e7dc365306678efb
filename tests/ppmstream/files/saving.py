"""Rows of cells as the bytes of a file."""

import io
import re
import zipfile

import openpyxl
from openpyxl.workbook.defined_name import DefinedName


def text(rows, separator=",", end="\n", number=str, absent="", pad=lambda cell: cell):
    def show(cell):
        return pad(absent if cell is None else cell if isinstance(cell, str) else number(cell))

    return "".join(separator.join(map(show, row)) + end for row in rows)


def workbook(rows, offset=0, first=None):
    rows = [[]] * offset + [[None] * offset + row for row in rows]
    return sheets({"Sheet": first, "Data": rows} if first else {"Sheet": rows})


def sheets(by_title, other_names=None, **names):
    """A cell `(formula, value)` is saved with both, as Excel does. The first sheet has `names`."""
    book, values = openpyxl.Workbook(), {}
    book.remove(book.active)
    for title, rows in by_title.items():
        sheet = book.create_sheet(title)
        for r, row in enumerate(rows, 1):
            for c, cell in enumerate(row, 1):
                if isinstance(cell, tuple):
                    values[cell[0][1:]] = cell[1]
                written = sheet.cell(r, c, cell[0] if isinstance(cell, tuple) else cell)
                if cell == "=":
                    written.data_type = "s"
    for name, value in names.items():
        book.worksheets[0].defined_names[name] = DefinedName(
            name, attr_text=str(value), hidden=True
        )
    for title, own in (other_names or {}).items():
        for name, value in own.items():
            book[title].defined_names[name] = DefinedName(name, attr_text=str(value), hidden=True)
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for member in source.namelist():
            content = re.sub(
                r"<f>([^<]*)</f><v ?(/>|></v>)",
                lambda m: f"<f>{m[1]}</f><v>{values[m[1]]}</v>" if m[1] in values else m[0],
                source.read(member).decode(),
            )
            target.writestr(member, content)
    return file.getvalue()
