"""Our time per update beside that of pylmcf, OR-Tools and HiGHS."""

import math
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial

from benchmarks import report, workloads
from benchmarks.contenders import PEERS, Builder, Ours
from benchmarks.race import COLD, COLD_CAP, UPDATE_CAP, Timing, measure
from benchmarks.workloads import Maker, city, dense, noisy

_BUDGET, _TRIAL_BUDGET = 2.0, 0.2
_AGREEMENT = 1e-6
_HEADINGS = "Workload", "Solve", "ppmstream", *PEERS, "Ratio", "Target"


def main_table(arguments: Namespace) -> None:
    report.table("Against the peers: median ms", *_HEADINGS)
    for make, m, n, targets in (
        (dense, 10, 100_000, (400, 400, 20)),
        (dense, 50, 20_000, (100, 50, 10)),
        (city, 1000, 100_000, (10, 5, 3)),
        (dense, 10, 1000, (3, 1, 1)),
    ):
        maker = partial(noisy, make, m, n, arguments.seed)
        trial = partial(noisy, make, m // 10 if make is city else m, n // 10, arguments.seed)
        phases = dict(zip(("noise 0.3", "noise 0.03", COLD), targets, strict=True))
        _compare(f"{make.__name__} {m:,} x {n:,}", maker, trial if n > 1000 else maker, phases)


def hard_cases(arguments: Namespace) -> None:
    report.table("Hard cases: median ms", *_HEADINGS)
    if (arguments.data / "wifi").is_dir():
        wifi = partial(copy, workloads.recorded(arguments.data / "wifi"))
        _compare("Wi-Fi trace", wifi, wifi, {"update": 1})
    else:
        print(f"no Wi-Fi trace in {arguments.data}; give --data", file=sys.stderr)
    cases: dict[str, Callable[[int, int], workloads.Workload]] = {
        "costs rounded to whole numbers": workloads.rounded,
        "no spare capacity": workloads.tight,
        "a third of the costs negative": workloads.negative,
        "as the largest provider fails": workloads.failing,
        "while it is out": workloads.failed,
    }
    for name, make in cases.items():
        makers = (partial(make, n, arguments.seed) for n in (100_000, 10_000))
        _compare(f"10 x 100,000, {name}", next(makers), next(makers), {"update": 1})
    square = partial(noisy, dense, 300, 300, arguments.seed)
    _compare("dense 300 x 300", square, square, {"noise 0.3": 0, COLD: 0})


def _compare(name: str, maker: Maker, trial: Maker, targets: Mapping[str, float]) -> None:
    ours = measure(Ours, maker, _BUDGET)
    timings = {
        peer: [measure(builder, maker, _BUDGET) for builder in _best(settings, trial, targets)]
        for peer, settings in PEERS.items()
    }
    for peer, runs in timings.items():
        for run in runs:
            _check_agreement(f"{peer} on {name}", ours, run)
    for phase, target in targets.items():
        # A peer may always start afresh, where that is faster than its warm start.
        times = [
            min(min(run.median(phase), run.median(COLD)) for run in runs)
            for runs in timings.values()
        ]
        cells = [
            _cell(seconds, runs, phase)
            for seconds, runs in zip(times, timings.values(), strict=True)
        ]
        ratio = min(times) / ours.median(phase)
        verdict = report.against(ratio, target) if target else "none"
        report.row(
            name,
            phase,
            report.ms(ours.median(phase)),
            *cells,
            f"**{report.figure(ratio)}**",
            verdict,
        )


def _cell(seconds: float, runs: list[Timing], phase: str) -> str:
    if seconds == math.inf:
        return f"cold over {report.ms(COLD_CAP)}"
    is_capped = all(run.median(phase) == math.inf for run in runs) and seconds > UPDATE_CAP
    return f"over {report.ms(UPDATE_CAP)}" if is_capped else report.ms(seconds)


def _best(
    settings: Mapping[str, Builder], trial: Maker, phases: Mapping[str, float]
) -> list[Builder]:
    """The settings that are fastest in some phase of a smaller trial."""
    if len(settings) == 1:
        return list(settings.values())
    timings = {name: measure(builder, trial, _TRIAL_BUDGET) for name, builder in settings.items()}
    winners = {
        min((timing.median(phase), name) for name, timing in timings.items())[1] for phase in phases
    }
    return [settings[name] for name in sorted(winners)]


def _check_agreement(what: str, ours: Timing, theirs: Timing) -> None:
    for key in ours.objectives.keys() & theirs.objectives.keys():
        if not math.isclose(ours.objectives[key], theirs.objectives[key], rel_tol=_AGREEMENT):
            raise RuntimeError(
                f"{what}, {key}: {theirs.objectives[key]} is not our {ours.objectives[key]}"
            )
