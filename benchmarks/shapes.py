"""Shapes and shocks that do not suit a method built on a few prices."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from itertools import islice

import numpy as np

from benchmarks import report, workloads
from benchmarks.comparison import compare, table
from benchmarks.contenders import PEERS, POT
from benchmarks.race import COLD
from benchmarks.workloads import Instance, Step, Workload
from ppmstream import Reoptimizer, kernels, solve
from ppmstream.solver.compute import Floats

Shape = tuple[Floats, Floats, Floats]  # costs, capacities and demands
Rng = np.random.Generator

_NOISE = 0.01  # in deviations of the costs
_OWN_STARTS = 15
_DIGITS = 4  # of a cost; the integer peers get just these


def _amounts(rng: Rng, m: int, n: int, supply: float) -> tuple[Floats, Floats]:
    demand = rng.integers(1, 11, n).astype(np.float64)
    return np.diff(np.round(np.linspace(0, supply * demand.sum(), m + 1))), demand


def _many(rng: Rng, m: int, n: int) -> Shape:
    return rng.uniform(0, 100, (m, n)), np.ones(m), np.full(n, float(m * 95 // 100 // n))


def _products(rng: Rng, m: int, n: int) -> Shape:
    return np.outer(rng.uniform(0, 10, m), rng.uniform(0, 10, n)), *_amounts(rng, m, n, 1.05)


def _line(rng: Rng, m: int, n: int) -> Shape:
    return 100 * (rng.random((m, 1)) / 2 - rng.random(n)) ** 2, *_amounts(rng, m, n, 1.05)


def _plane(rng: Rng, m: int, n: int) -> Shape:
    distance = np.linalg.norm(rng.random((m, 1, 2)) - rng.random((n, 2)), axis=2)
    return 100 * distance, *_amounts(rng, m, n, 1.0)


def _images(rng: Rng, m: int, _: int) -> Shape:
    """Two bright spots on a noisy ground, and the squared distance between pixels."""
    side = round(m**0.5)
    pixels = np.indices((side, side)).reshape(2, -1).T
    images = []
    for centre in rng.uniform(0, side, (2, 2)):
        light = (
            np.exp(-((pixels - centre) ** 2).sum(axis=1) / side) + 0.2 * rng.random(side**2) + 0.01
        )
        images.append(np.diff(np.round(np.append(0, np.cumsum(light)) / light.sum() * 1e5)))
    return ((pixels[:, None] - pixels) ** 2).sum(axis=2).astype(np.float64), images[0], images[1]


def _square(rng: Rng, m: int, n: int) -> Shape:
    return 3 + rng.uniform(0, 10, (m, n)) + rng.uniform(0, 3, (m, 1)), *_amounts(rng, m, n, 1.1)


def _tails(_: Rng, m: int, __: int) -> Shape:
    """Two Gaussians, whose smallest bins are below 1e-50."""
    x = np.linspace(0, 1, m)
    first, second = np.exp(-((x - 0.3) ** 2) / 0.002), np.exp(-((x - 0.6) ** 2) / 0.003)
    return 100 * (x[:, None] - x) ** 2, first / first.sum(), second / second.sum()


SHAPES: dict[str, tuple[Callable[[Rng, int, int], Shape], int, int]] = {
    "random costs": (_many, 20_000, 10),
    "products": (_products, 200, 2000),
    "squared distance on a line": (_line, 200, 2000),
    "distance in a plane, no spare capacity": (_plane, 300, 3000),
    "two 32 x 32 images": (_images, 1024, 1024),
    "small square": (_square, 300, 300),
    "large square": (_square, 1000, 1000),
    "histograms with thin tails": (_tails, 500, 500),
}


def shaped(name: str, shrink: int, seed: int) -> Workload:
    rng, (make, m, n) = np.random.default_rng(seed), SHAPES[name]
    matrix, capacity, demand = make(rng, m // shrink, max(n // shrink, 10))
    provider, connection = np.indices(matrix.shape).reshape(2, -1)
    cost = matrix.ravel().round(_DIGITS)

    digits = 0 if (cost == cost.round()).all() else _DIGITS

    def steps() -> Iterator[Step]:
        while True:
            yield Step(np.abs(cost + rng.normal(0, _NOISE * cost.std(), cost.size)).round(digits))

    limit = np.full(cost.size, np.inf)
    return Workload(
        Instance(provider, connection, cost, limit, capacity, demand, True), {"update": steps()}
    )


def _own_starts(seed: int) -> None:
    """Noise makes a product or a line far harder, so both solves must have the same costs."""
    kernels.load_all()
    report.table("Our own starts, on the same costs: median ms", "Shape", "Warm", "Cold")
    for name in SHAPES:
        instance, phases = shaped(name, 1, seed)
        optimizer, seconds = Reoptimizer(instance.problem()), []
        optimizer.solve()
        for step in islice(phases["update"], _OWN_STARTS):
            optimizer.update(cost=step.cost.reshape(instance.shape))
            seconds.append((optimizer.solve().seconds, solve(optimizer.problem).seconds))
        report.row(name, *map(report.ms, np.median(seconds, axis=0)))


def shapes(arguments: Namespace) -> None:
    _own_starts(arguments.seed)
    peers = PEERS | {"POT": POT}
    table("Shapes", peers)
    for name, (_, m, n) in SHAPES.items():
        maker, trial = (partial(shaped, name, shrink, arguments.seed) for shrink in (1, 3))
        matrix_only = {key: builder for key, builder in POT.items() if "matrix" in key}
        compare(
            f"{m:,} x {n:,}, {name}", maker, trial, ["update", COLD], PEERS | {"POT": matrix_only}
        )
    for name, folder in ("Wi-Fi trace", "wifi"), ("Latency trace", "latency"):
        if (arguments.data / folder).is_dir():
            trace = partial(copy, workloads.recorded(arguments.data / folder))
            compare(name, trace, trace, ["update"], peers)
        else:
            print(f"no {folder} in {arguments.data}; give --data", file=sys.stderr)
    for name, make in {
        "10 x 100,000, as the largest provider fails": workloads.failing,
        "City with half the capacity that it needs": workloads.halved,
        "10 x 100,000, each provider's costs drift": workloads.drifting,
    }.items():
        maker, trial = (partial(make, n, arguments.seed) for n in (100_000, 10_000))
        # The sections `peers` and `hard` have the cold solves of the other two.
        phases = ["update", COLD] if make is workloads.halved else ["update"]
        compare(name, maker, trial, phases, PEERS | {"POT": {}})
