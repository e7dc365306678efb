"""A problem whose links cost `cost * x + curvature * x**2`, and a point of its dual."""

from typing import Any, NamedTuple

import numpy as np

from ppmstream.kernels import inline
from ppmstream.solver.compute import NO_FLOATS, Floats
from ppmstream.solver.problem import Data, Rounding
from ppmstream.solver.result import Task, amounts_of, fallen


class Switching(NamedTuple):
    """A link's first `kept` is cheaper by `price`, and a connection's links dearer by `shift`."""

    price: float = 0.0
    kept: Floats = NO_FLOATS  # by link, if there is a price
    shift: Floats = NO_FLOATS  # by connection


def switching_of(task: Task) -> Switching:
    price, before = task.switching_cost, task.before.flow
    if not (price and before.slots):
        return Switching()
    return Switching(price, amounts_of(task.data, before), price * fallen(before, task.data.demand))


class Quadratic(NamedTuple):
    data: Data  # without gaps
    curvature: Floats  # by link
    switching: Switching
    rounding: Rounding
    least_level: float = 0.0  # minus infinity where each demand is an equality


class Point(NamedTuple):
    """What a sweep reads and writes."""

    prices: Floats
    fine: Floats  # added to the prices. It holds the digits that they have no room for
    levels: Floats  # by connection: the priced cost of its last unit
    unmet: Floats
    give: Floats  # by connection: the sum of its responses; infinite if its level cannot move
    amounts: Floats  # by link
    responses: Floats  # by link: how much its amount falls as its price rises, at a fixed level
    centre: Floats  # by link, if any is given more curvature than its own: where that pulls it


@inline
def linear_part(problem: Quadratic, link: Any, j: int) -> tuple[float, float]:
    """A link's cost beyond what is kept, and how much is kept."""
    at, switching = np.uint64(link), problem.switching
    if not switching.price:
        return float(problem.data.cost[at]), 0.0
    kept = min(switching.kept[at], problem.data.limit[at])
    return float(problem.data.cost[at] + switching.shift[j]), float(kept)
