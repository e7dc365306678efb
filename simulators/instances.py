"""Seeded problems."""

from dataclasses import dataclass

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import InputError, Problem, definition_of, number
from ppmstream.solver.reoptimizer import solve


def _generator(providers: int, connections: int, seed: int) -> np.random.Generator:
    if providers < 1 or connections < 1 or seed < 0:
        raise InputError(
            "an instance needs at least one provider and one connection, and a seed of zero or more"
        )
    return np.random.default_rng([seed, providers, connections])


def wireless(providers: int = 10, connections: int = 1000, seed: int = 0) -> Problem:
    """Stations and devices in a unit square, with the paper's cost `a - b`.

    The expense `a` grows with distance, and `b` is what a connection pays. A station serves
    what lies within its radius, and every device reaches its three nearest. Capacities are 5%
    above an even split, so all demand can be met but the cheap stations fill up.
    """
    rng = _generator(providers, connections, seed)
    stations, devices = rng.random((providers, 1, 2)), rng.random((1, connections, 2))
    distance = np.linalg.norm(stations - devices, axis=2) * np.sqrt(providers)
    third_nearest = np.sort(distance, axis=0)[min(2, providers - 1)]
    covered = (distance <= rng.uniform(1.2, 1.8, (providers, 1))) | (distance <= third_nearest)
    expense = 2 + rng.uniform(0, 2, (providers, 1)) + 3 * distance
    payment = rng.uniform(0.5, 3, connections)
    demand = rng.integers(1, 11, connections)
    even_split = covered * demand / covered.sum(axis=0)
    limit = np.ceil(np.maximum(demand * rng.uniform(0.4, 1.2, distance.shape), even_split))
    capacity = np.ceil(1.05 * even_split.sum(axis=1))
    return Problem.from_matrix(
        np.where(covered, expense - payment, np.inf), capacity, demand, limit
    )


def curved(problem: Problem, congestion: float | None, discount: float | None) -> Problem:
    """The problem with this congestion and discount on every link. None leaves it as it is."""
    definition = definition_of(problem)
    arrays = {
        field: np.full(definition.layout.size, number(field, value, 0))
        for field, value in (("congestion", congestion), ("discount", discount))
        if value is not None
    }
    return Problem(definition.with_arrays(**arrays))


@dataclass(frozen=True)
class Planted:
    """A problem with a flow that is known to be optimal, and that flow's cost."""

    problem: Problem
    flow: Floats
    optimum: float


def planted(providers: int, connections: int, seed: int = 0, *, discount: bool = False) -> Planted:
    """Choose a flow and prices first, then costs that make them optimal.

    Two thirds of the providers have a price and are exactly full, so a sweep at zero prices
    overloads them. With `discount`, complementary slackness is planted on the chords of the
    costs and each used link is full. The chords then meet the cost at the flow, which makes it
    a global optimum although the cost is concave.
    """
    rng = _generator(providers, connections, seed)
    for _ in range(100):  # a tiny draw may happen not to bind, and one provider never does
        instance = _plant(rng, providers, connections, discount)
        if _is_binding(instance):
            break
    return instance


def _is_binding(instance: Planted) -> bool:
    problem = instance.problem
    capacity = np.full(problem.capacity.size, np.inf)
    free = solve(Problem(definition_of(problem).with_arrays(capacity=capacity)))
    return free.objective < instance.optimum * (1 - 1e-6)


def _plant(rng: np.random.Generator, providers: int, connections: int, discount: bool) -> Planted:
    shape = providers, connections
    rank = rng.random(shape).argsort(axis=0).argsort(axis=0)
    last = rng.integers(0, min(3, max(providers - 1, 1)), connections)
    limit = rng.integers(2, 7, shape).astype(np.float64)
    is_partial = (rank == last) & (not discount)
    flow = np.where(is_partial, np.floor(rng.uniform(1, limit)), limit * (rank <= last))
    is_priced = rng.permutation(providers) >= (providers + 2) // 3
    # A split connection pins each price down. Without one, a whole range of prices would give
    # the optimum in a single sweep, which real problems do not offer.
    for j, i in zip(range(0 if discount else connections), np.flatnonzero(is_priced), strict=False):
        pair = [i, rng.choice(np.flatnonzero(~is_priced))]
        is_partial[pair, j], flow[pair, j] = True, np.floor(rng.uniform(1, limit[pair, j]))
    load, demand = flow.sum(axis=1), flow.sum(axis=0)
    prices = is_priced * rng.uniform(1, 3, providers)
    capacity = np.where(is_priced, load, np.ceil(1.2 * load + 1))
    reduced = rng.uniform(0.05, 2, shape) * np.where(flow > 0, -1.0, 1.0) * ~is_partial
    slope = rng.uniform(9, 13, connections) - prices[:, None] + reduced
    if not discount:
        return Planted(
            Problem.from_matrix(slope, capacity, demand, limit), flow, float((slope * flow).sum())
        )
    amounts = rng.uniform(0.5, 2.5, shape)
    most = np.minimum(limit, np.minimum(capacity[:, None], demand))
    problem = Problem.from_matrix(
        slope - amounts / np.sqrt(1 + most), capacity, demand, limit, discount=amounts
    )
    return Planted(problem, flow, float((slope * flow).sum()))
