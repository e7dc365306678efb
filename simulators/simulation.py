"""A stream of disturbed costs, solved in this process or by a daemon. Both give the same steps."""

from collections.abc import AsyncIterator, Iterator
from typing import Any

from ppmstream.simulators.noise import Noise
from ppmstream.simulators.regret import LimitProblem, Step
from ppmstream.simulators.remote import Remote
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import Problem, definition_of
from ppmstream.solver.reoptimizer import Reoptimizer


def _with_cost(problem: Problem, cost: Floats) -> Problem:
    """Even step 0 is disturbed, so that the true costs never reach the solver."""
    definition = definition_of(problem)
    return Problem(definition.with_arrays(cost=definition.layout.as_stored(cost.ravel())))


def simulate(
    problem: Problem, noise: Noise, steps: int, seed: int = 0, **options: Any
) -> Iterator[Step]:
    """Steps 0 to `steps`, each measured against `problem`. The options are `Reoptimizer`'s."""
    limit, costs = LimitProblem(problem, options), noise.costs(problem.cost, seed)
    optimizer = Reoptimizer(_with_cost(problem, next(costs)), **options)
    yield limit.measure(0, optimizer.solve())
    for k in range(1, steps + 1):
        optimizer.update(cost=next(costs))
        yield limit.measure(k, optimizer.solve())


async def simulate_remotely(
    remote: Remote, problem: Problem, noise: Noise, steps: int, seed: int = 0, **options: Any
) -> AsyncIterator[Step]:
    limit, costs = LimitProblem(problem, options), noise.costs(problem.cost, seed)
    yield limit.measure(0, await remote.start(_with_cost(problem, next(costs)), **options))
    for k in range(1, steps + 1):
        yield limit.measure(k, await remote.step(cost=next(costs)))
