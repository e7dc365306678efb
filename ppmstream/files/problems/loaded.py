"""A problem, with what else its files say."""

from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.problem import Options, Problem, built, definition_of
from ppmstream.solver.problem.tables import Points


def problem_of(arguments: Mapping[str, Any], is_gain: bool) -> Problem:
    """Among gains a negative number is a loss, and makes nothing unbounded."""
    if not is_gain:
        return built(arguments)
    numbers = arguments["cost"]
    definition = definition_of(built({**arguments, "cost": np.abs(numbers)}))
    return Problem(definition.with_arrays(cost=definition.layout.as_stored(numbers.ravel())))


class Loaded(NamedTuple):
    problem: Problem
    options: Mapping[str, Any] = {}  # those that change what an allocation may be
    told: Sequence[str] = ()  # for each table: what was taken for what
    recorded: Mapping[str, Any] = {}  # the other options of a recording, and where it resumes
    points: tuple[Points, Points] | None = None  # of the providers and of the connections
    is_gain: bool = False  # the costs are gains, negated
    homes: Container[str] = ()  # for a matrix: the names of the sheets that were used

    @property
    def passed_over(self) -> list[str]:
        """The options that the file sets, and that only a replay takes."""
        usual = vars(Options())
        given = (name for name, own in self.recorded.items() if own != usual.get(name, own))
        return [name for name in given if name not in self.options]

    def as_gains(self) -> "Loaded":
        """Its numbers are gains, and no connection takes more than its demand."""
        definition = definition_of(self.problem)
        arrays, (tails, heads) = definition.arrays, definition.layout.ends()
        cost = np.where(arrays["cost"] < np.inf, 0.0 - arrays["cost"], np.inf)
        # A problem must be bounded whatever its options.
        most = np.where(arrays["capacity"][tails] < np.inf, np.inf, arrays["demand"][heads])
        problem = Problem(
            definition.with_arrays(cost=cost, limit=np.minimum(arrays["limit"], most))
        )
        options = {**self.options, "exact_demand": True}
        return self._replace(problem=problem, options=options, is_gain=True)
