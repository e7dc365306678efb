"""How a problem is solved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import compress
from typing import Any

from ppmstream.solver.problem.checks import InputError, brief, number
from ppmstream.solver.problem.fields import LARGEST

METHODS = ("ppm", "ppm-classic", "fpm")
FILTERS = ("inverse-variance", "exponential")
LINE_SEARCHES = ("exact", "golden")
RULE_OPTIONS = ("single_source", "exact_demand", "max_moved")
# Those that change which allocation is the best, even in a first solve.
MODEL_OPTIONS = ("single_source", "exact_demand", "balance")
_RANGES = {
    "tolerance": (0, LARGEST),
    "switching_cost": (0, LARGEST),
    "balance": (0, LARGEST),
    "smoothing": (1e-9, 1),
    "tau_growth": (1.001, 1000),
    "inner_accuracy": (1e-15, 1),
    "tau": (1e-100, LARGEST),
    "time_limit": (0, math.inf),
    "max_moved": (0, math.inf),
}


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
    balance: float = 0.0

    def __post_init__(self) -> None:
        for field, choices in (
            ("method", METHODS),
            ("line_search", LINE_SEARCHES),
            ("filter", (None, *FILTERS)),
        ):
            value = getattr(self, field)
            if not isinstance(value, str | None) or value not in choices:
                listed = ", ".join(filter(None, choices))
                raise InputError(f"{field} is {brief(value)}; choose from {listed}")
        for field in "warm_start", "single_source", "exact_demand":
            if not isinstance(value := getattr(self, field), bool):
                raise InputError(f"{field} is {brief(value)}; expected true or false")
        number("max_sweeps", self.max_sweeps, 1)
        for field, (lowest, highest) in _RANGES.items():
            if (value := getattr(self, field)) is not None or getattr(Options, field) is not None:
                object.__setattr__(self, field, number(field, value, lowest, highest))
        if self.method != "ppm":
            priced = [name for name in ("switching_cost", "balance") if getattr(self, name)]
            for name in priced + self.linear_only:
                raise InputError(f"{name} needs the method ppm, not {self.method}")

    @property
    def linear_only(self) -> list[str]:
        """The options in use that need linear costs."""
        used = self.single_source, self.exact_demand, self.max_moved is not None
        return list(compress(RULE_OPTIONS, used))

    @property
    def has_memory(self) -> bool:
        """Whether a result depends on the one before it."""
        return self.counts_moves or self.single_source

    @property
    def counts_moves(self) -> bool:
        """Whether each allocation changes the next problem."""
        return self.switching_cost > 0 or self.max_moved is not None

    def with_values(self, values: Mapping[str, Any]) -> "Options":
        for name in values.keys() - OPTION_NAMES:
            listed = ", ".join(OPTION_NAMES)
            raise InputError(f"there is no option {brief(name)}; choose from {listed}")
        return replace(self, **values) if values else self

    def updated(self, values: Mapping[str, Any]) -> "Options":
        """None gives back the default."""
        defaults = vars(Options())
        given = values.items()
        return self.with_values(
            {key: defaults.get(key) if own is None else own for key, own in given}
        )


OPTION_NAMES = tuple(field.name for field in fields(Options))
