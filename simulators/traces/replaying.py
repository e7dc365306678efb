"""Sending a recorded trace through a daemon."""

from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any

from ppmstream.simulators.regret import LimitProblem, Step
from ppmstream.simulators.remote import Remote
from ppmstream.simulators.simulation import with_cost
from ppmstream.simulators.traces.events import RESTART
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import OPTION_NAMES, Problem
from ppmstream.solver.reoptimizer import Reoptimizer
from ppmstream.stream.client import PublishedAllocation
from ppmstream.stream.protocol import Fields


async def replay(
    remote: Remote, problem: Problem, trace: Mapping[int, Fields], **options: Any
) -> AsyncIterator[tuple[int, PublishedAllocation]]:
    """Each step's k and allocation. Step 0 is the problem, with any rows that have k = 0."""
    allocation = await remote.start(problem, **options)
    options.pop("resume", None)
    if 0 not in trace:
        yield 0, allocation
    for k, update in trace.items():
        options |= update.get("options", {})
        if RESTART in update:
            yield k, await remote.start(_problem_of(update), **options)
        else:
            yield k, await remote.step(**update)


def _problem_of(update: Fields) -> Problem:
    optimizer = Reoptimizer(Problem.from_links([], [], [], [], [], providers=[], connections=[]))
    fields = {name: own for name, own in update.items() if name not in (RESTART, "options")}
    optimizer.update(**fields)
    return optimizer.problem


class Truth:
    """Measures each step against the network as it is then, but with the true costs."""

    def __init__(
        self, problem: Problem, options: Fields, costs_of: Callable[[Problem], Floats]
    ) -> None:
        self._network = Reoptimizer(problem)
        self._options = {name: options[name] for name in OPTION_NAMES if name in options}
        self._costs_of = costs_of
        self._limit: LimitProblem | None = self._solved()

    def measure(self, k: int, update: Fields, allocation: PublishedAllocation) -> Step:
        self._options |= update.get("options", {})
        if RESTART in update:
            self._network = Reoptimizer(_problem_of(update))
        else:
            self._network.update(**{name: update[name] for name in update.keys() - {"options"}})
        has_links = self._limit and self._limit.links == self._network.problem.cost.size
        if not has_links or any(update[name] for name in update.keys() - {"cost", "sigma"}):
            self._limit = self._solved()
        assert self._limit is not None
        return self._limit.measure(k, allocation)

    def _solved(self) -> LimitProblem:
        problem = self._network.problem
        return LimitProblem(with_cost(problem, self._costs_of(problem)), self._options)
