"""Updates of every cost, beside pylmcf, OR-Tools and HiGHS."""

from argparse import Namespace
from functools import partial

from benchmarks import workloads
from benchmarks.comparison import compare, table
from benchmarks.contenders import PEERS
from benchmarks.race import COLD
from benchmarks.workloads import city, dense, noisy


def main_table(arguments: Namespace) -> None:
    table("Against the peers", PEERS)
    for make, m, n in (
        (dense, 10, 100_000),
        (dense, 50, 20_000),
        (city, 1000, 100_000),
        (dense, 10, 1000),
    ):
        maker = partial(noisy, make, m, n, arguments.seed)
        trial = partial(noisy, make, m // 10 if make is city else m, n // 10, arguments.seed)
        phases = "noise 0.3", "noise 0.03", COLD
        compare(
            f"{make.__name__} {m:,} x {n:,}", maker, trial if n > 1000 else maker, phases, PEERS
        )


def hard_cases(arguments: Namespace) -> None:
    table("Hard cases, at 10 x 100,000", PEERS)
    for name, make in {
        "Costs rounded to whole numbers": workloads.rounded,
        "No spare capacity": workloads.tight,
        "A third of the costs negative": workloads.negative,
        "While the largest provider is out": workloads.failed,
    }.items():
        maker, trial = (partial(make, n, arguments.seed) for n in (100_000, 10_000))
        compare(name, maker, trial, ["update", COLD], PEERS)
