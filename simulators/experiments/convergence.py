"""Limit behaviour over a grid of sizes, noise schedules, methods, starts, filters and seeds."""

import asyncio
import secrets
from collections.abc import Sequence
from dataclasses import asdict
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ppmstream.simulators.experiments import plots
from ppmstream.simulators.experiments.jobs import progress_bar, run_all
from ppmstream.simulators.experiments.results import Results, Row, as_text, grouped
from ppmstream.simulators.instances import curved, wireless
from ppmstream.simulators.noise import Noise
from ppmstream.simulators.regret import EXACT, Step, Verdict
from ppmstream.simulators.remote import Remote
from ppmstream.simulators.simulation import simulate, simulate_remotely
from ppmstream.solver.problem import InputError, Options, Problem, number
from ppmstream.stream.client import Client

_AXES = ("size", "noise", "method", "start", "filter")
_BANDED = ("regret", "distance", "violation", "sweeps", "moved")


class _Run(NamedTuple):
    source: Problem | tuple[int, int]
    noise: Noise
    options: Options
    steps: int
    seed: int
    congestion: float | None
    discount: float | None

    def problem(self) -> Problem:
        source = self.source
        plain = source if isinstance(source, Problem) else wireless(*source, self.seed)
        return curved(plain, self.congestion, self.discount)

    def label(self) -> Row:
        source, options = self.source, self.options
        m, n = (source.capacity.size, source.demand.size) if isinstance(source, Problem) else source
        values = (
            f"{m}x{n}",
            str(self.noise),
            options.method,
            "warm" if options.warm_start else "cold",
            options.filter or "none",
        )
        return dict(zip(_AXES, values, strict=True))


def convergence_experiment(
    problem: Problem | None = None,
    *,
    sizes: Sequence[tuple[int, int]] | None = None,
    noises: Sequence[Noise] = (Noise("power", 0.5), Noise("exponential", 0.05), Noise("constant")),
    methods: Sequence[str] = ("ppm",),
    starts: Sequence[str] = ("warm",),
    filters: Sequence[str | None] = (None,),
    steps: int | None = None,
    seeds: int | None = None,
    seed: int = 0,
    quick: bool = False,
    broker: str | Client | None = None,
    ray: str | None = None,
    progress: bool = False,
    congestion: float | None = None,
    discount: float | None = None,
    **options: Any,
) -> Results:
    """Simulate every combination, on `problem` or else on wireless instances of `sizes`.

    The seeds are `seed`, `seed + 1` and so on. `broker`, a URL or an unopened `Client`, sends
    the runs through a daemon. `quick` lowers the defaults of `sizes`, `steps` and `seeds`.
    `congestion` and `discount` go on every link. Further options are `Reoptimizer`'s.
    """
    size, usual_steps, usual_seeds = ((5, 100), 100, 3) if quick else ((10, 1000), 200, 10)
    steps, seeds = usual_steps if steps is None else steps, usual_seeds if seeds is None else seeds
    if problem is not None and sizes is not None:
        raise InputError("give a problem or sizes, not both")
    for name, value, lowest in ("steps", steps, 1), ("seeds", seeds, 1), ("seed", seed, 0):
        number(name, value, lowest)
    if broker and ray:
        raise InputError("give a broker or a Ray address, not both")
    if set(starts) - {"warm", "cold"}:
        raise InputError("starts must be warm, cold or both")
    settings = [
        Options(method, warm_start=start == "warm", filter=cost_filter).with_values(options)
        for method, start, cost_filter in product(methods, starts, filters)
    ]
    sources: Sequence[Problem | tuple[int, int]] = [problem or size] if sizes is None else sizes
    grid = product(sources, noises, settings, [steps], range(seed, seed + seeds))
    if not (runs := [_Run(*point, congestion, discount) for point in grid]):
        raise InputError("the grid is empty")
    if len({(*run.label().values(), run.seed) for run in runs}) < len(runs):
        raise InputError("the grid repeats a size, schedule, method, start or filter")
    if broker:
        client = Client(broker) if isinstance(broker, str) else broker
        paths = asyncio.run(_run_remotely(client, runs, progress))
    else:
        paths = run_all(_run, runs, ray, progress)
    described = {
        "sigma": [np.asarray(noise.sigma) for noise in noises],
        "instance": "wireless" if problem is None else "given",
        "steps": steps,
        "seeds": seeds,
        "seed": seed,
        "congestion": congestion,
        "discount": discount,
    }
    return _results(runs, paths, described | options)


def _results(runs: list[_Run], paths: list[list[Step]], described: Row) -> Results:
    rows, labelled = [], []
    for run, path in zip(runs, paths, strict=True):
        rows += [run.label() | {"seed": run.seed} | step._asdict() for step in path]
        labelled.append(run.label() | {"schedule": run.noise, "path": path})
    summary, bands = [], []
    for label, members in grouped(labelled, _AXES):
        group = [member["path"] for member in members]
        summary.append(label | _summarise(group, members[0]["schedule"]))
        bands += [label | band for band in _bands(group)]
    settings = {axis: list(dict.fromkeys(row[axis] for row in summary)) for axis in _AXES}
    text = as_text(summary)
    return Results(
        "convergence", settings | described, rows, summary, text, plots.draw_convergence, bands
    )


def _run(run: _Run) -> list[Step]:
    return list(simulate(run.problem(), run.noise, run.steps, run.seed, **asdict(run.options)))


async def _run_remotely(client: Client, runs: list[_Run], progress: bool) -> list[list[Step]]:
    paths = []
    async with client:
        remote = Remote(client, f"experiment-{secrets.token_hex(4)}")
        try:
            for run in progress_bar(runs, len(runs), progress):
                # Every option is spelled out, so that the daemon's defaults change nothing.
                steps = simulate_remotely(
                    remote, run.problem(), run.noise, run.steps, run.seed, **asdict(run.options)
                )
                paths.append([step async for step in steps])
        finally:
            await remote.remove()
    return paths


def _table(paths: list[list[Step]], name: str) -> np.ndarray[Any, Any]:
    """(seeds, steps)"""
    return np.array([[getattr(step, name) for step in path] for path in paths], np.float64)


def _bands(paths: list[list[Step]]) -> list[Row]:
    columns = {"k": [step.k for step in paths[0]]}
    for name in _BANDED:
        quantiles = np.quantile(np.abs(_table(paths, name)), [0.1, 0.5, 0.9], axis=0)
        columns |= dict(
            zip((f"{name}_q10", f"{name}_median", f"{name}_q90"), quantiles.tolist(), strict=True)
        )
    return [
        dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)
    ]


def _summarise(paths: list[list[Step]], noise: Noise) -> Row:
    verdicts = [Verdict.of(path) for path in paths]
    settled = float(np.median([np.inf if v.settled_at is None else v.settled_at for v in verdicts]))
    regret = np.median(np.abs(_table(paths, "regret")), axis=0)
    return {
        "regret": float(regret[-1]),
        "distance": float(np.median(_table(paths, "distance")[:, -1])),
        "violation": float(np.median(_table(paths, "violation")[:, -1])),
        "rate": fitted_rate(regret, noise.schedule == "exponential"),
        "settled_at": settled if settled < np.inf else None,
        "converged": float(np.mean([verdict.converged for verdict in verdicts])),
        "sweeps": float(_table(paths, "sweeps")[:, 1:].mean()),
        "seconds": float(np.median(_table(paths, "seconds")[:, 1:])),
    }


def fitted_rate(regret: np.ndarray[Any, Any], exponential: bool) -> float | None:
    """The r in `k**-r`, or in `exp(-r * k)`, by least squares on the logarithm.

    The first tenth of the steps is a transient, and steps at the limit have no logarithm.
    """
    k = np.flatnonzero(regret > EXACT)
    k = k[k > k.max(initial=0) // 10]
    if k.size < 3:
        return None
    return -float(np.polyfit(k if exponential else np.log(k), np.log(regret[k]), 1)[0])
