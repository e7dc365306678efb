"""Timing ppmstream and its peers on one workload, each peer at its best settings."""

import math
from collections.abc import Collection, Mapping

from benchmarks import report
from benchmarks.contenders import Builder, Ours
from benchmarks.race import COLD, COLD_CAP, UPDATE_CAP, Timing, measure
from benchmarks.workloads import Maker

Peers = Mapping[str, Mapping[str, Builder]]

_BUDGET, _TRIAL_BUDGET = 1.0, 0.1
_AGREEMENT = 1e-6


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
        peer: [measure(builder, maker, _BUDGET) for builder in _best(settings, trial, phases)]
        for peer, settings in peers.items()
    }


def best_time(runs: list[Timing], phase: str) -> float:
    """A peer may always start afresh, where that is faster than its warm start."""
    return min((min(run.median(phase), run.median(COLD)) for run in runs), default=math.inf)


def cell(runs: list[Timing], phase: str) -> str:
    seconds = best_time(runs, phase)
    if seconds == math.inf:
        return f"cold over {report.ms(COLD_CAP)}" if runs else ""
    is_capped = all(run.median(phase) == math.inf for run in runs) and seconds > UPDATE_CAP
    return f"over {report.ms(UPDATE_CAP)}" if is_capped else report.ms(seconds)


def _best(settings: Mapping[str, Builder], trial: Maker, phases: Collection[str]) -> list[Builder]:
    """The settings that are fastest in some phase of a smaller trial."""
    if len(settings) <= 1:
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
