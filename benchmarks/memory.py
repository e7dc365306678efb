"""Peak memory for each link, in a new process for each stream."""

import multiprocessing
import tempfile
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks import report
from benchmarks.processes import peak_memory
from benchmarks.workloads import dense
from ppmstream import Problem, Reoptimizer, kernels

_SHAPE, _UPDATES = (10, 1_000_000), 6


class _Stream(NamedTuple):
    congestion: float | None = None
    balance: float = 0.0
    has_turnover: bool = False
    use_shape: tuple[int, ...] = ()  # of one resource, if there is one


_STREAMS = {
    "Updates of every cost": _Stream(),
    "With a join and a leave before each": _Stream(has_turnover=True),
    "With congestion 0.5": _Stream(congestion=0.5),
    "With balance 3": _Stream(balance=3.0),
    "With a resource by connection": _Stream(use_shape=_SHAPE[1:]),
    "With a resource by link": _Stream(use_shape=_SHAPE),
}


def _problem(path: Path, stream: _Stream) -> Problem:
    fields = dict(np.load(path))
    if stream.use_shape:  # which binds at about half of the providers
        fields["use"] = {"memory": np.random.default_rng(1).uniform(1, 8, stream.use_shape)}
        fields["resources"] = {"memory": 4.7 * _SHAPE[1] / _SHAPE[0]}
    return Problem.from_matrix(**fields, congestion=stream.congestion)


def _bytes_a_link(path: Path, stream: _Stream) -> float:
    """At the peak, above the idle process, with the caller's own arrays."""
    kernels.load_all()
    idle = psutil.Process().memory_info().rss
    optimizer = Reoptimizer(_problem(path, stream), balance=stream.balance)
    rng, base = np.random.default_rng(0), np.load(path)["cost"]
    for k in range(_UPDATES):
        optimizer.solve().nonzero()
        if stream.has_turnover:
            costs = {i: {f"new{k}": 5.0} for i in range(_SHAPE[0])}
            optimizer.update(
                costs, remove_connections=[base.shape[1] - 1], add_connections={f"new{k}": 1}
            )
            optimizer.solve().changes()
        cost = rng.normal(0, 0.3, base.shape)
        optimizer.update(cost=np.add(cost, base, out=cost))
        del cost
    return (peak_memory() - idle) / base.size


def memory(arguments: Namespace) -> None:
    problem = dense(*_SHAPE, arguments.seed).problem()
    fields: dict[str, Any] = {
        name: getattr(problem, name) for name in ("cost", "limit", "capacity", "demand")
    }
    report.table("Memory, at 10 x 1,000,000", "Stream", "Bytes a link")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "problem.npz"), **fields)
        for name, stream in _STREAMS.items():
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                report.row(name, report.figure(pool.submit(_bytes_a_link, path, stream).result()))
