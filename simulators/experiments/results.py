"""What an experiment returns, and its files."""

import csv
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from ppmstream.stream.protocol import codec

Row = dict[str, Any]
VERSION = 1


@dataclass(frozen=True)
class Results:
    """Rows of plain values. `pandas.DataFrame(results.rows)` takes them as they are."""

    name: str
    settings: Row
    rows: list[Row] = field(repr=False)
    summary: list[Row] = field(repr=False)
    _text: str = field(repr=False)
    _draw: Callable[["Results", Path], None] = field(repr=False)
    bands: list[Row] = field(default_factory=list, repr=False)

    def __str__(self) -> str:
        return self._text

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the tables as CSV and the settings as JSON. Returns the files."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = [Path(folder, f"{self.name}-settings.json")]
        settings = {
            "v": VERSION,
            "ppmstream": version("ppmstream"),
            "experiment": self.name,
            **self.settings,
        }
        paths[0].write_text(json.dumps(codec.plain(settings), indent=2) + "\n")
        for suffix, rows in ("", self.rows), ("-summary", self.summary), ("-bands", self.bands):
            if rows:
                paths.append(Path(folder, f"{self.name}{suffix}.csv"))
                with paths[-1].open("w", newline="") as file:
                    writer = csv.DictWriter(file, list(rows[0]))
                    writer.writeheader()
                    writer.writerows(rows)
        return paths

    def plot(self, path: str | PathLike[str]) -> None:
        """Draw the results into an image file. Needs the `plot` extra."""
        self._draw(self, Path(path))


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
