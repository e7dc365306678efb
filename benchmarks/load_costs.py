"""`balance`, beside the same network without it, and beside peers that get an arc for each step."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import comparison, report, workloads
from benchmarks.contenders import PEERS
from benchmarks.devices import Devices
from benchmarks.events import full_update, timed
from benchmarks.workloads import Instance, Workload, city, dense
from ppmstream import Reoptimizer, kernels

_BALANCE, _REPORTS = 3.0, 3000
_NETWORKS = (city, 1000, 100_000), (dense, 10, 100_000)


def _reports(instance: Instance, seed: int) -> list[list[float]]:
    """Without and with it, by turns."""
    optimizers = [Reoptimizer(instance.problem(), balance=own) for own in (0.0, _BALANCE)]
    devices = Devices(instance, seed)
    for optimizer in optimizers:
        optimizer.solve()
    updates = [devices.report() for _ in range(_REPORTS + 1)]
    return [[timed(own, update) for own in optimizers] for update in updates]


def _balanced(make: Callable[[int, int, int], Instance], m: int, n: int, seed: int) -> Workload:
    workload = workloads.noisy(make, m, n, seed)
    return workload._replace(instance=replace(workload.instance, balance=_BALANCE))


def load_costs(arguments: Namespace) -> None:
    kernels.load_all()
    seed = arguments.seed
    report.table("With balance 3: ms", "Network", "Measure", "Without", "With", "Ratio")
    for make, m, n in _NETWORKS:
        instance = make(m, n, seed)
        seconds = np.array(_reports(instance, seed)[1:]).T
        rows = {
            "A report, median": np.median(seconds, axis=1),
            "A report, mean": seconds.mean(axis=1),
            "A report, worst": seconds.max(axis=1),
            "Every cost, median": [full_update(instance, seed, balance=b) for b in (0.0, _BALANCE)],
        }
        for name, (plain, own) in rows.items():
            report.row(make.__name__, name, report.ms(plain), report.ms(own), f"{own / plain:.2f}")
    comparison.table("Every cost, with balance 3", PEERS)
    for make, m, n in _NETWORKS:
        maker = partial(_balanced, make, m, n, seed)
        trial = partial(_balanced, make, m // 10 if make is city else m, n // 10, seed)
        comparison.compare(make.__name__, maker, trial, ["noise 0.3"], PEERS)
