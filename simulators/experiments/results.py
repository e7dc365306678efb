"""What an experiment returns, and its files."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from ppmstream.extras import require
from ppmstream.figures import as_image
from ppmstream.solver.problem import InputError, brief
from ppmstream.stream.protocol import codec
from ppmstream.writing import write_files

Row = dict[str, Any]
VERSION = 1
_TABLES = {"rows": "", "summary": "-summary", "bands": "-bands"}  # and the ends of their names


@dataclass(frozen=True)
class Results:
    """Three tables of plain values: every step, a summary, and quantiles over the seeds."""

    name: str
    settings: Row
    rows: list[Row] = field(repr=False)
    summary: list[Row] = field(repr=False)
    _text: str = field(repr=False)
    _draw: Callable[["Results", str | None, str | None, Any], Any] = field(repr=False)
    bands: list[Row] = field(default_factory=list, repr=False)

    def __str__(self) -> str:
        return self._text

    def to_frame(self, table: str = "rows") -> Any:
        """`rows`, `summary` or `bands`, as a pandas DataFrame."""
        if table not in tuple(_TABLES):
            raise InputError(f"table is {brief(table)}; choose from {', '.join(_TABLES)}")
        return require("pandas", "pandas").DataFrame(getattr(self, table))

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the tables as CSV and the settings as JSON, all or none. Returns the files."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        write_files(files := files_of(self, Path(folder)))
        return list(files)

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        measure: str | None = None,
        by: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Returns the matplotlib figure, and saves it to any `path`. Needs the `plot` extra.

        `by` is the column that gets a panel for each value. `ax` is one's own axes to draw on.
        """
        figure = self._draw(self, measure, by, ax)
        if path is not None:
            write_files({Path(path): as_image(figure, Path(path))})
        return figure


def files_of(results: Results, folder: Path) -> dict[Path, bytes]:
    about = {"v": VERSION, "ppmstream": version("ppmstream"), "experiment": results.name}
    settings = json.dumps(codec.plain(about | results.settings), indent=2) + "\n"
    files = {folder / f"{results.name}-settings.json": settings.encode()}
    for table, ending in _TABLES.items():
        if rows := getattr(results, table):
            writer = csv.DictWriter(text := io.StringIO(), list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
            files[folder / f"{results.name}{ending}.csv"] = text.getvalue().encode()
    return files


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> list[tuple[Row, list[Row]]]:
    """Each distinct value of the keys, with its rows, in order of appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return [(dict(zip(keys, values, strict=True)), members) for values, members in groups.items()]


def as_text(rows: Sequence[Row]) -> str:
    def show(value: Any) -> str:
        return (
            "-"
            if value is None
            else f"{value:.{3 if abs(value) < 1000 else 6}g}"
            if isinstance(value, float)
            else str(value)
        )

    lines = [list(rows[0]), *([show(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True))
        for line in lines
    )
