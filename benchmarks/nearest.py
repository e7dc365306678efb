"""Loading sites and users by their coordinates, against the least that it could take."""

import multiprocessing
import tempfile
import time
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

import numpy as np

from benchmarks import report
from benchmarks.processes import peak_memory
from ppmstream import Problem, read_problem
from ppmstream.solver.problem.tables import Points

_SITES, _USERS, _NEAREST = 5_000, 1_000_000, 8
_WAYS = "pandas and the index alone", "read_problem", "pandas and from_tables"


def nearest(arguments: Namespace) -> None:
    rng, pandas = np.random.default_rng(arguments.seed), import_module("pandas")
    title = f"{_SITES:,} sites and {_USERS:,} users, with nearest={_NEAREST}"
    report.table(title, "Loaded by", "Processor seconds", "Ratio", "Peak, MB")
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "sites.csv"), Path(folder, "users.csv")
        sides = ("site", _SITES, "capacity", 900), ("user", _USERS, "demand", 4)
        for path, (kind, count, amount, most) in zip(paths, sides, strict=True):
            columns = {
                kind: [f"{kind}-{k}" for k in range(count)],
                "lat": rng.uniform(45, 55, count).round(6),
                "lon": rng.uniform(0, 15, count).round(6),
                amount: rng.integers(1, most + 1, count),
            }
            pandas.DataFrame(columns).to_csv(path, index=False)
        least = None
        for way in _WAYS:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, peak = pool.submit(_load, way, *paths).result()
            least = least or seconds
            report.row(way, *map(report.figure, (seconds, seconds / least, peak / 1e6)))


def _load(way: str, sites: Path, users: Path) -> tuple[float, float]:
    """In a process of its own, whose whole peak counts. Imports and kernels are loaded first."""
    pandas, spatial = import_module("pandas"), import_module("scipy.spatial")
    read_problem(capacity=sites, demand=sites, nearest=1)
    began = time.process_time()
    if way == "read_problem":
        read_problem(capacity=sites, demand=users, nearest=_NEAREST)
        return time.process_time() - began, peak_memory()
    frames = pandas.read_csv(sites), pandas.read_csv(users)
    if way == _WAYS[0]:
        places = [Points(own.lon.to_numpy(), own.lat.to_numpy(), True).in_space() for own in frames]
        spatial.KDTree(places[0]).query(places[1], _NEAREST)
    else:
        Problem.from_tables(*frames, nearest=_NEAREST)
    return time.process_time() - began, peak_memory()
