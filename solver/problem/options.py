"""How a problem is solved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import compress
from typing import Any

from ppmstream.solver.problem.checks import InputError, brief, number

METHODS = ("ppm", "ppm-classic", "fpm")
FILTERS = ("inverse-variance", "exponential")
LINE_SEARCHES = ("exact", "golden")
RULE_OPTIONS = ("single_source", "exact_demand", "max_moved")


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
    single_source: bool = False
    exact_demand: bool = False
    max_moved: float | None = None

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
        for field in "warm_start", "single_source", "exact_demand":
            if not isinstance(value := getattr(self, field), bool):
                raise InputError(f"{field} is {brief(value)}; expected true or false")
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
        if self.max_moved is not None:
            number("max_moved", self.max_moved, 0, math.inf)
        if self.method != "ppm":
            for name in ["switching_cost"] * bool(self.switching_cost) + self.linear_only:
                raise InputError(f"{name} needs the method ppm, not {self.method}")

    @property
    def linear_only(self) -> list[str]:
        """The options in use that need linear costs."""
        used = self.single_source, self.exact_demand, self.max_moved is not None
        return list(compress(RULE_OPTIONS, used))

    @property
    def has_memory(self) -> bool:
        """Whether a result depends on the one before it."""
        return self.switching_cost > 0 or self.single_source or self.max_moved is not None

    def with_values(self, values: Mapping[str, Any]) -> "Options":
        for name in values.keys() - OPTION_NAMES:
            raise InputError(
                f"there is no option {brief(name)}; choose from {', '.join(OPTION_NAMES)}"
            )
        return replace(self, **values)


OPTION_NAMES = tuple(field.name for field in fields(Options))
