"""Limit behaviour over a grid of sizes, noises, options of the solver and seeds."""

import asyncio
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ppmstream.simulators.experiments import plots
from ppmstream.simulators.experiments.grid import Setting, Source, checked_vary, settings_of
from ppmstream.simulators.experiments.jobs import progress_bar, run_all
from ppmstream.simulators.experiments.rates import fitted_rate
from ppmstream.simulators.experiments.results import Results, Row, as_text
from ppmstream.simulators.instances import curved, wireless
from ppmstream.simulators.noise import CustomNoise, Noise
from ppmstream.simulators.regret import Step, Verdict
from ppmstream.simulators.remote import Remote
from ppmstream.simulators.simulation import simulate, simulate_remotely
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import InputError, Options, Problem, number
from ppmstream.stream.client import Client

_NOISES = Noise("power", 0.5), Noise("exponential", 0.05), Noise("constant")
_Path = list[Step]


class _Run(NamedTuple):
    setting: Setting
    steps: int
    seed: int
    congestion: float | None
    discount: float | None

    def arguments(self) -> tuple[Problem, Noise, int, int]:
        source = self.setting.source
        plain = source if isinstance(source, Problem) else wireless(*source, self.seed)
        problem = curved(plain, self.congestion, self.discount)
        return problem, self.setting.noise, self.steps, self.seed


def convergence_experiment(
    problem: Problem | None = None,
    *,
    sizes: Sequence[tuple[int, int]] | None = None,
    noises: Sequence[Noise | str] = _NOISES,
    methods: Sequence[str] = ("ppm",),
    starts: Sequence[str] = ("warm",),
    filters: Sequence[str | None] = (None,),
    vary: Mapping[str, Sequence[Any]] | None = None,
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

    `vary` adds keywords of `Noise` or options of the solver to the grid, each with its values.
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
    varied = checked_vary({} if vary is None else vary, options)
    solvers = [
        Options(method, warm_start=start == "warm", filter=cost_filter).with_values(options)
        for method, start, cost_filter in product(methods, starts, filters)
    ]
    sources: Sequence[Source] = [problem or size] if sizes is None else sizes
    settings = settings_of(sources, noises, solvers, varied)
    grid = product(settings, [steps], range(seed, seed + seeds))
    runs = [_Run(*point, congestion, discount) for point in grid]
    if broker:
        client = Client(broker) if isinstance(broker, str) else broker
        paths = asyncio.run(_run_remotely(client, runs, progress))
    else:
        paths = run_all(_run, runs, ray, progress)
    described = _described(settings) | {
        "instance": "wireless" if problem is None else "given",
        "steps": steps,
        "seeds": seeds,
        "seed": seed,
        "congestion": congestion,
        "discount": discount,
        "vary": varied,
    }
    groups = [paths[at : at + seeds] for at in range(0, len(paths), seeds)]
    return _results(settings, groups, described | options)


def _described(settings: list[Setting]) -> Row:
    """Each column's values, and then each noise's parameters in full."""
    labels = [setting.label for setting in settings]
    described: Row = {key: list(dict.fromkeys(own[key] for own in labels)) for key in labels[0]}
    noises = dict.fromkeys(setting.noise for setting in settings)
    for name in "sigma", "bias", "correlation", "memory":
        described[name] = [
            None if isinstance(noise, CustomNoise) else np.asarray(getattr(noise, name))
            for noise in noises
        ]
    return described


def _results(settings: list[Setting], groups: list[list[_Path]], described: Row) -> Results:
    rows, summary, bands = [], [], []
    for (_, noise, _, label), paths in zip(settings, groups, strict=True):
        for seed, path in enumerate(paths, described["seed"]):
            rows += [
                label | {"seed": seed} | step._asdict() | {"abs_regret": abs(step.regret)}
                for step in path
            ]
        # The summary has a `rate` of its own.
        named = {"noise_rate" if key == "rate" else key: value for key, value in label.items()}
        summary.append(named | _summarise(paths, noise))
        bands += [label | band for band in _bands(paths)]
    text = as_text(summary)
    return Results("convergence", described, rows, summary, text, plots.draw_convergence, bands)


def _run(run: _Run) -> _Path:
    return list(simulate(*run.arguments(), **asdict(run.setting.options)))


async def _run_remotely(client: Client, runs: list[_Run], progress: bool) -> list[_Path]:
    paths = []
    async with client:
        remote = Remote(client, f"experiment-{secrets.token_hex(4)}")
        try:
            for run in progress_bar(runs, len(runs), progress):
                # Every option is spelled out, so that the daemon's defaults change nothing.
                steps = simulate_remotely(remote, *run.arguments(), **asdict(run.setting.options))
                paths.append([step async for step in steps])
        finally:
            await remote.remove()
    return paths


def _table(paths: list[_Path], name: str) -> Floats:
    """(seeds, steps)"""
    if name == "abs_regret":
        return np.abs(_table(paths, "regret"))
    return np.array([[getattr(step, name) for step in path] for path in paths], np.float64)


def _bands(paths: list[_Path]) -> list[Row]:
    columns = {"k": [step.k for step in paths[0]]}
    for name in plots.MEASURES:
        table = _table(paths, name)
        method: Any = "linear" if np.isfinite(table).all() else "higher"  # inf has no in-between
        quantiles = np.quantile(table, [0.1, 0.5, 0.9], axis=0, method=method).tolist()
        columns |= {f"{name}_{key}": own for key, own in zip(plots.BAND, quantiles, strict=True)}
    return [
        dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)
    ]


def _summarise(paths: list[_Path], noise: Noise) -> Row:
    verdicts = [Verdict.of(path) for path in paths]
    settled = float(np.median([np.inf if v.settled_at is None else v.settled_at for v in verdicts]))
    rate = fitted_rate(_table(paths, "regret"), noise.schedule == "exponential")
    measures = "regret", "abs_regret", "distance", "violation"
    last = {name: float(np.median(_table(paths, name)[:, -1])) for name in measures}
    return {  # new columns go at the end, for programs that read them by position
        "regret": last["regret"],
        "distance": last["distance"],
        "violation": last["violation"],
        "rate": rate and rate.value,
        "settled_at": settled if settled < np.inf else None,
        "converged": float(np.mean([verdict.converged for verdict in verdicts])),
        "sweeps": float(_table(paths, "sweeps")[:, 1:].mean()),
        "seconds": float(np.median(_table(paths, "seconds")[:, 1:])),
        "abs_regret": last["abs_regret"],
        "rate_low": rate and rate.low,
        "rate_high": rate and rate.high,
        "moved": float(_table(paths, "moved")[:, 1:].mean()),
    }
