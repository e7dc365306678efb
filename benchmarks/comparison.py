"""Timing ppmstream and its peers on one workload, each peer at its best settings."""

import math
from collections.abc import Collection, Mapping

from benchmarks import report
from benchmarks.contenders import Builder, Ours
from benchmarks.race import COLD, COLD_CAP, Timing, measure
from benchmarks.workloads import Maker

Settings = Mapping[str, Builder]
Peers = Mapping[str, Settings]

_BUDGET, _TRIAL_BUDGET = 1.0, 0.1
_AGREEMENT = 1e-6
# A small trial can pick the wrong settings. Only a peer that is far behind is left to one.
_TRIED_SMALL = ("HiGHS",)


def table(title: str, peers: Peers) -> None:
    report.table(f"{title}: median ms", "Workload", "Solve", "ppmstream", *peers, "Ratio")


def compare(name: str, maker: Maker, trial: Maker, phases: Collection[str], peers: Peers) -> None:
    """A row for each phase. A peer with no settings cannot take the workload."""
    ours = measure(Ours, maker, _BUDGET)
    timings = peer_timings(maker, trial, phases, peers)
    for peer, runs in timings.items():
        for run in runs:
            _check_agreement(f"{peer} on {name}", ours, run)
    for phase in phases:
        ratio = min(best_time(runs, phase) for runs in timings.values()) / ours.median(phase)
        cells = [cell(runs, phase) for runs in timings.values()]
        report.row(
            name, phase, report.ms(ours.median(phase)), *cells, f"**{report.figure(ratio)}**"
        )


def peer_timings(
    maker: Maker, trial: Maker, phases: Collection[str], peers: Peers
) -> dict[str, list[Timing]]:
    return {
        peer: [measure(builder, maker, _BUDGET) for builder in _best(peer, settings, trial, phases)]
        for peer, settings in peers.items()
    }


def best_time(runs: list[Timing], phase: str) -> float:
    """A peer may always start afresh, where that is faster than its warm start."""
    return min((min(run.median(phase), run.median(COLD)) for run in runs), default=math.inf)


def cell(runs: list[Timing], phase: str) -> str:
    """The time that a peer is credited with."""
    seconds = best_time(runs, phase)
    if seconds == math.inf:
        return f"cold over {report.ms(COLD_CAP)}" if runs else ""
    is_cold = phase != COLD and all(run.median(phase) > seconds for run in runs)
    return report.ms(seconds) + (" cold" if is_cold else "")


def _best(peer: str, settings: Settings, trial: Maker, phases: Collection[str]) -> list[Builder]:
    """All of a close rival's settings. Of HiGHS's, the fastest in each phase of a smaller trial."""
    if peer not in _TRIED_SMALL:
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
