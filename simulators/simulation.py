"""A stream of disturbed costs, solved in this process or by a daemon. Both give the same steps."""

from collections.abc import AsyncIterator, Iterator
from typing import Any

from ppmstream.simulators.noise import Noise
from ppmstream.simulators.regret import LimitProblem, Step
from ppmstream.simulators.remote import Remote
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import Problem, definition_of
from ppmstream.solver.reoptimizer import Reoptimizer


def with_cost(problem: Problem, cost: Floats) -> Problem:
    definition = definition_of(problem)
    return Problem(definition.with_arrays(cost=definition.layout.as_stored(cost.ravel())))


def simulate(
    problem: Problem, noise: Noise, steps: int, seed: int = 0, **options: Any
) -> Iterator[Step]:
    """Steps 0 to `steps`, each measured against `problem`. The options are `Reoptimizer`'s.

    Even step 0 is disturbed, so that the true costs never reach the solver.
    """
    limit, costs = LimitProblem(problem, options), noise.costs(problem, seed)
    optimizer = Reoptimizer(with_cost(problem, next(costs)), **options)
    yield limit.measure(0, optimizer.solve())
    for k in range(1, steps + 1):
        optimizer.update(cost=next(costs))
        yield limit.measure(k, optimizer.solve())


async def simulate_remotely(
    remote: Remote, problem: Problem, noise: Noise, steps: int, seed: int = 0, **options: Any
) -> AsyncIterator[Step]:
    limit, costs = LimitProblem(problem, options), noise.costs(problem, seed)
    yield limit.measure(0, await remote.start(with_cost(problem, next(costs)), **options))
    for k in range(1, steps + 1):
        yield limit.measure(k, await remote.step(cost=next(costs)))
