"""The sizes and the average results of the paper's three tables."""

from typing import NamedTuple


class Group(NamedTuple):
    """Rows that the paper averages together. Errors are in percent and times in seconds."""

    label: str
    sizes: list[tuple[int, int]]
    fpm: tuple[float, float]  # error, time
    classic: tuple[float, float]


def _rows(m: int, *counts: int) -> list[tuple[int, int]]:
    return [(m, n) for n in counts]


TABLES = {
    "linear": [
        Group(
            "m <= 10",
            _rows(3, 20, 20, 20)
            + _rows(10, 20, 20, 20, 50, 50, 50, 100, 100, 100, 1000, 1000, 1000)
            + _rows(2, 2000)
            + _rows(3, 2000, 2000, 2000, 3000),
            (4.91, 89.64),
            (0.54, 2.42),
        ),
        Group("m = 20", _rows(20, 20, 20, 20), (1.60, 0.26), (0.10, 8.77)),
    ],
    "nonlinear": [
        Group("m = 3", _rows(3, 20, 40, 50, 80, 100), (5.612, 1.167), (-0.001, 0.236)),
        Group("m = 10", _rows(10, 20, 50, 60, 80, 100), (5.02, 15.50), (-0.002, 11.08)),
        Group("m = 20", _rows(20, 20, 50, 100), (8.96, 103.67), (-0.003, 61.56)),
    ],
    "limit": [
        Group("m = 3", _rows(3, 20, 50, 100), (4.52, 0.72), (3.74, 0.21)),
        Group("m = 10", _rows(10, 20, 50, 100, 1000), (8.30, 130.0), (4.79, 19.48)),
        Group("m = 20", _rows(20, 20, 50, 100), (8.41, 56.19), (4.08, 11.20)),
    ],
}
