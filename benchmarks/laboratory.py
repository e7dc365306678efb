"""What an experiment adds to the solves, and what a second Ray worker gains."""

import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks import report
from ppmstream import Noise, Reoptimizer, kernels, simulate, wireless
from tests import ray_cluster

_STEPS = 400
_NOISES = {
    "independent": Noise("constant"),
    "bias, correlation and memory": Noise("constant", bias=0.5, correlation=0.5, memory=0.5),
    "decaying": Noise("exponential", 0.05),
    "decaying, with all three": Noise("exponential", 0.05, 1, 0.5, 0.5, 0.9),
    "custom": Noise.custom("t", lambda _, cost, rng: cost + rng.laplace(size=cost.shape)),
}
_GRID = "experiment convergence --steps 500 --seeds 20 --vary memory=0,0.5,0.9 --vary sigma=1,2,4"


def _step_seconds(noise: Noise, seed: int) -> tuple[float, float, float]:
    """The medians of a draw, of a bare update and solve, and of a step with both and measures."""
    problem = wireless(10, 1000, seed)
    costs, optimizer = noise.costs(problem, seed), Reoptimizer(problem)
    steps, seconds = simulate(problem, noise, _STEPS, seed), []
    for _ in range(_STEPS):
        times = [time.perf_counter()]
        cost = next(costs)
        times.append(time.perf_counter())
        optimizer.update(cost=cost)
        optimizer.solve()
        times.append(time.perf_counter())
        next(steps)
        seconds.append(np.diff([*times, time.perf_counter()]))
    draw, bare, whole = np.median(seconds, axis=0)
    return draw, bare, whole


@contextmanager
def _cluster(nodes: int) -> Iterator[tuple[str, dict[str, str]]]:
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | ray_cluster.environment(Path(folder))
        line, pipe = [sys.executable, "-m", "tests.ray_cluster", str(nodes)], subprocess.PIPE
        with subprocess.Popen(line, env=env, stdin=pipe, stdout=pipe, text=True) as launcher:
            assert launcher.stdout is not None
            yield next(own for own in launcher.stdout if own.startswith("address")).split()[1], env


def _grid_seconds(nodes: int) -> float:
    with _cluster(nodes) as (address, env):
        line = [sys.executable, "-m", "ppmstream", *_GRID.split(), "--ray", address]
        began = time.perf_counter()
        subprocess.run([*line, "--output", env["HOME"]], env=env, check=True, capture_output=True)
        return time.perf_counter() - began


def steps(arguments: Namespace) -> None:
    kernels.load_all()
    report.table(
        "A step at 10 x 1,000: median ms",
        "Noise",
        "Draw",
        "Bare",
        "Whole step",
        "Ratio",
        "Without the draw",
    )
    for name, noise in _NOISES.items():
        draw, bare, whole = seconds = _step_seconds(noise, arguments.seed)
        ratios = f"{whole / bare:.2f}", f"{(whole - draw) / bare:.2f}"
        report.row(name, *map(report.ms, seconds), *ratios)


def on_ray(_: Namespace) -> None:
    report.table("A grid on Ray: seconds", "One worker", "Two", "Ratio")
    one, two = map(_grid_seconds, (1, 2))
    report.row(f"{one:.0f}", f"{two:.0f}", f"{one / two:.2f}")
