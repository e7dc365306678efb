"""How a problem is solved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from ppmstream.solver.problem.checks import InputError, brief, number

METHODS = ("ppm", "ppm-classic", "fpm")
FILTERS = ("inverse-variance", "exponential")
LINE_SEARCHES = ("exact", "golden")


@dataclass(frozen=True)
class Options:
    method: str = "ppm"
    tolerance: float = 1e-9
    time_limit: float | None = None
    switching_cost: float = 0.0
    filter: str | None = None
    smoothing: float = 0.2
    warm_start: bool = True
    max_sweeps: int = 2000
    tau: float | None = None
    tau_growth: float = 2.0
    inner_accuracy: float | None = None
    line_search: str = "exact"

    def __post_init__(self) -> None:
        for field, choices in (
            ("method", METHODS),
            ("line_search", LINE_SEARCHES),
            ("filter", (None, *FILTERS)),
        ):
            value = getattr(self, field)
            if not isinstance(value, str | None) or value not in choices:
                raise InputError(
                    f"{field} is {brief(value)}; choose from {', '.join(filter(None, choices))}"
                )
        if not isinstance(self.warm_start, bool):
            raise InputError(f"warm_start is {brief(self.warm_start)}; expected true or false")
        number("tolerance", self.tolerance, 0)
        number("switching_cost", self.switching_cost, 0)
        number("smoothing", self.smoothing, 1e-9, 1)
        number("max_sweeps", self.max_sweeps, 1)
        number("tau_growth", self.tau_growth, 1.001, 1000)
        if self.inner_accuracy is not None:
            number("inner_accuracy", self.inner_accuracy, 1e-15, 1)
        if self.tau is not None:
            number("tau", self.tau, 1e-100)
        if self.time_limit is not None:
            number("time_limit", self.time_limit, 0, math.inf)
        if self.switching_cost and self.method != "ppm":
            raise InputError(f"switching_cost needs the method ppm, not {self.method}")

    def with_values(self, values: Mapping[str, Any]) -> "Options":
        for name in values.keys() - OPTION_NAMES:
            raise InputError(
                f"there is no option {brief(name)}; choose from {', '.join(OPTION_NAMES)}"
            )
        return replace(self, **values)


OPTION_NAMES = tuple(field.name for field in fields(Options))
