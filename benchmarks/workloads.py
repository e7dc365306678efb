"""Seeded problems, and the updates that are timed on them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ppmstream import Problem, read_problem
from ppmstream.files.grids.source import Hints
from ppmstream.files.traces import read_trace
from ppmstream.solver.compute import Floats, Ints


@dataclass(frozen=True)
class Instance:
    """One entry per link. A dense instance has all links, in provider rows."""

    provider: Ints
    connection: Ints
    cost: Floats
    limit: Floats
    capacity: Floats
    demand: Floats
    is_dense: bool
    may_be_short: bool = False
    congestion: float | None = None
    balance: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.capacity.size, self.demand.size) if self.is_dense else self.cost.shape

    @property
    def has_limits(self) -> bool:
        return bool((self.limit < self.demand[self.connection]).any())

    @property
    def steps(self) -> tuple[Ints, Floats, Floats]:
        """The provider, size and cost of each step of `balance`, for whole capacities."""
        starts = np.floor(self.capacity[:, None] * np.arange(21) / 20)
        provider, step = np.divmod(np.arange(20 * self.capacity.size), 20)
        return provider, np.diff(starts).ravel(), self.balance * step / 20

    def without_limits(self) -> "Instance":
        """For `single_source`, under which a limit below the demand bars the link."""
        return replace(self, limit=np.full(self.limit.size, np.inf))

    def problem(self) -> Problem:
        cost, limit = self.cost.reshape(self.shape), self.limit.reshape(self.shape)
        if self.is_dense:
            return Problem.from_matrix(
                cost, self.capacity, self.demand, limit, congestion=self.congestion
            )
        return Problem.from_links(
            self.provider,
            self.connection,
            cost,
            self.capacity,
            self.demand,
            limit,
            congestion=self.congestion,
        )


class Step(NamedTuple):
    cost: Floats
    capacity: Floats | None = None
    is_timed: bool = True
    reads_flows: bool = True


class Workload(NamedTuple):
    instance: Instance
    phases: dict[str, Iterable[Step]]  # each is timed apart


Maker = Callable[[], Workload]


def _amounts(rng: np.random.Generator, connection: Ints, n: int) -> tuple[Floats, Floats]:
    demand = rng.integers(1, 11, n).astype(np.float64)
    return demand, np.ceil(demand[connection] * rng.uniform(0.4, 1.2, connection.size))


def dense(m: int, n: int, seed: int, supply: float = 1.1) -> Instance:
    rng = np.random.default_rng(seed)
    provider, connection = np.divmod(np.arange(m * n, dtype=np.int32), n)
    cost = 3 + rng.uniform(0, 10, m * n) + rng.uniform(0, 3, m)[provider]
    demand, limit = _amounts(rng, connection, n)
    shares = np.append(0, np.cumsum(rng.dirichlet(np.full(m, 20.0))))
    capacity = np.diff(np.round(shares * supply * demand.sum()))
    return Instance(provider, connection, cost, limit, capacity, demand, is_dense=True)


def city(m: int, n: int, seed: int, supply: float = 1.1) -> Instance:
    from scipy.spatial import KDTree

    rng = np.random.default_rng(seed)
    distance, nearest = KDTree(rng.random((m, 2))).query(rng.random((n, 2)), 8)
    provider, connection = nearest.ravel(), np.repeat(np.arange(n), 8)
    demand, limit = _amounts(rng, connection, n)
    capacity = np.ceil(supply * np.bincount(provider, demand[connection] / 8, m))
    cost = 3 + 3 * distance.ravel() * np.sqrt(m)
    return Instance(provider, connection, cost, limit, capacity, demand, is_dense=False)


def _noisy(cost: Floats, sigma: float, seed: int) -> Iterator[Floats]:
    rng = np.random.default_rng([seed, round(1000 * sigma)])
    while True:
        yield cost + rng.normal(0, sigma, cost.size)


def noisy(make: Callable[[int, int, int], Instance], m: int, n: int, seed: int) -> Workload:
    instance = make(m, n, seed)
    faint, strong = (map(Step, _noisy(instance.cost, sigma, seed)) for sigma in (0.03, 0.3))
    # The first strong update follows a faint one, so it is not like the rest.
    first = next(strong)._replace(is_timed=False)
    return Workload(instance, {"noise 0.03": faint, "noise 0.3": chain([first], strong)})


def _with_noise(instance: Instance, seed: int) -> Workload:
    return Workload(instance, {"update": map(Step, _noisy(instance.cost, 0.3, seed))})


def rounded(n: int, seed: int) -> Workload:
    instance = dense(10, n, seed)
    steps = (Step(np.round(cost)) for cost in _noisy(instance.cost, 0.3, seed))
    return Workload(replace(instance, cost=np.round(instance.cost)), {"update": steps})


def tight(n: int, seed: int) -> Workload:
    return _with_noise(dense(10, n, seed, supply=1.0), seed)


def negative(n: int, seed: int) -> Workload:
    instance = dense(10, n, seed)
    instance = replace(instance, cost=instance.cost - np.quantile(instance.cost, 1 / 3))
    return _with_noise(instance, seed)


def _without_largest(capacity: Floats) -> Floats:
    return np.where(np.arange(capacity.size) == capacity.argmax(), 0.0, capacity)


def failing(n: int, seed: int) -> Workload:
    """The largest provider fails and returns by turns; the failures are timed."""
    instance = replace(dense(10, n, seed), may_be_short=True)
    turns = cycle([(_without_largest(instance.capacity), True), (instance.capacity, False)])
    costs = _noisy(instance.cost, 0.3, seed)
    return Workload(
        instance, {"update": (Step(cost, *turn) for cost, turn in zip(costs, turns, strict=False))}
    )


def failed(n: int, seed: int) -> Workload:
    instance = dense(10, n, seed)
    instance = replace(instance, capacity=_without_largest(instance.capacity), may_be_short=True)
    return _with_noise(instance, seed)


def halved(n: int, seed: int) -> Workload:
    """A city with half the capacity that it needs."""
    instance = city(n // 100, n, seed)
    capacity = np.ceil(instance.capacity * instance.demand.sum() / instance.capacity.sum() / 2)
    return _with_noise(replace(instance, capacity=capacity, may_be_short=True), seed)


def drifting(n: int, seed: int) -> Workload:
    """All of a provider's costs move together, by a deviation of 1, on top of faint noise."""
    instance, rng = dense(10, n, seed), np.random.default_rng(seed)
    costs = _noisy(instance.cost + 3, 0.03, seed)
    steps = (Step(cost + rng.normal(0, 1, 10)[instance.provider]) for cost in costs)
    return Workload(replace(instance, cost=instance.cost + 3), {"update": steps})


def reporting(make: Callable[[int, int, int], Instance], m: int, n: int, seed: int) -> Workload:
    """One connection at a time gets new costs. Only the solve is timed, and no reading of flows."""
    instance, rng = make(m, n, seed), np.random.default_rng(seed)

    def steps(cost: Floats) -> Iterator[Step]:
        while True:
            links, cost = np.flatnonzero(instance.connection == rng.integers(n)), cost.copy()
            cost[links] = instance.cost[links] + rng.normal(0, 0.3, links.size)
            yield Step(cost, reads_flows=False)

    return Workload(instance, {"update": steps(instance.cost)})


def recorded(folder: Path) -> Workload:
    """A trace, over the links that are ever up."""
    problem = read_problem(folder / "problem.csv")
    rows, columns = (
        {name: k for k, name in enumerate(side)}
        for side in (problem.providers, problem.connections)
    )
    costs = [problem.cost]
    for update in read_trace(folder / "trace.csv", problem, Hints()).values():
        costs.append(costs[-1].copy())
        for name, values in update["cost"].items():
            costs[-1][rows[name], [columns[key] for key in values]] = list(values.values())
    connection, provider = np.nonzero(np.isfinite(costs).any(axis=0).T)
    first, *later = (cost[provider, connection] for cost in costs)
    instance = Instance(
        provider,
        connection,
        first,
        problem.demand[connection],
        problem.capacity,
        problem.demand,
        False,
    )
    return Workload(instance, {"update": list(map(Step, later))})
