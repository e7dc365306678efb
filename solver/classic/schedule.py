"""How the classic methods raise their penalty, tau."""

from typing import NamedTuple


class Schedule(NamedTuple):
    """Tau grows when the inner gap is small enough, or when it has waited too long for that."""

    # A constraint that is off by (total demand / constraints) is first priced at this many
    # ordinary costs.
    first_price: float
    inner_accuracy: float  # unless the option is given
    patience: float  # sweeps


# Each is the best of one grid, which `python -m benchmarks schedules` searches.
SCHEDULES = {
    "ppm-classic": Schedule(1.0, 1.0, 400),
    "fpm": Schedule(4.0, 0.3, 400),
}
