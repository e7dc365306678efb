"""Prints the tables of docs/benchmarks.md."""

import argparse
import platform
from importlib.metadata import version
from pathlib import Path

from benchmarks import (
    discount,
    endurance,
    events,
    fleet,
    footprint,
    handovers,
    laboratory,
    latency,
    load_costs,
    memory,
    nearest,
    nonlinear,
    peers,
    resources,
    rules,
    scaling,
    schedules,
    shapes,
    single_source,
    snapshot,
    start,
    turnover,
)
from benchmarks.processes import MOSQUITTO
from ppmstream.kernels import CORES

_USUAL = {
    "events": events.events,
    "rules": rules.rules,
    "peers": peers.main_table,
    "hard": peers.hard_cases,
    "shapes": shapes.shapes,
    "nonlinear": nonlinear.nonlinear,
    "single-source": single_source.single_source,
    "load-costs": load_costs.load_costs,
    "resources": resources.resources,
    "shortages": resources.shortages,
    "assignments": resources.assignments,
    "steps": laboratory.steps,
    "scaling": scaling.own_times,
    "memory": memory.memory,
    "latency": latency.latency,
    "fleet": fleet.fleet,
    "snapshot": snapshot.snapshot,
    "start": start.start,
}
_SECTIONS = _USUAL | {
    "turnover": turnover.split,
    "turnover-whole": turnover.whole,
    "ray": laboratory.on_ray,
    "flood": endurance.flood,
    "soak": endurance.soak,
    "overload": endurance.overload,
    "footprint": footprint.footprint,
    "nearest": nearest.nearest,
    "handovers": handovers.handovers,
    "discount": discount.discount,
    "schedules": schedules.schedules,
}
_WITH_BROKER = "latency", "fleet", "snapshot", "flood", "soak", "overload", "footprint"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", help=f"of {', '.join(_SECTIONS)}; default: up to start"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared/data"),
        help="holds the folders wifi, latency and gap",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(_SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    packages = ", ".join(
        f"{name} {version(name)}"
        for name in ("numba", "numpy", "pylmcf", "ortools", "highspy", "pot", "clarabel", "osqp")
    )
    print(f"{platform.machine()}, {CORES} cores, Python {platform.python_version()}, {packages}")
    for name in arguments.sections or _USUAL:
        if name in _WITH_BROKER and not MOSQUITTO:
            print(f"\nThe section {name} needs mosquitto, which is not installed.")
        else:
            _SECTIONS[name](arguments)


if __name__ == "__main__":
    main()
