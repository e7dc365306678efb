"""The paper's Tables 1, 2 and 3. Only here may a method stop on the known optimum."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ppmstream.simulators.experiments import paper, plots
from ppmstream.simulators.experiments.jobs import run_all
from ppmstream.simulators.experiments.results import Results, Row, as_text, grouped
from ppmstream.simulators.experiments.stepping import first_task
from ppmstream.simulators.instances import Planted, planted
from ppmstream.simulators.noise import Noise
from ppmstream.solver.classic import Classic
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import InputError, Objective, Options, Sums, definition_of, number
from ppmstream.solver.reoptimizer import Reoptimizer, solve

METHODS = ("fpm", "ppm-classic", "ppm")
# The largest relative error and violation that each rule accepts. The paper's ignores violation.
_PAPER_RULE = "10%"
RULES = {_PAPER_RULE: (0.1, np.inf), "0.1%": (0.001, 0.001)}
_SHORT_STEP = 0.001  # the paper's rule also stops when two points in a row are closer than this
LIMIT_NOISE = Noise("exponential", 0.1, 2.0)
_SWEEPS_PER_UPDATE = 40  # in the limit table, for the classic methods
_MEASURES = ("met", "stalled", "error_percent", "violation_percent", "sweeps", "seconds")


class _Run(NamedTuple):
    table: str
    group: str
    instance: int
    size: tuple[int, int]
    method: str
    start: int
    seed: int
    options: Row


def table_experiment(
    table: str,
    *,
    starts: int = 10,
    seed: int = 0,
    quick: bool = False,
    ray: str | None = None,
    progress: bool = False,
    **options: Any,
) -> Results:
    """Run the table `linear`, `nonlinear` or `limit` on planted instances of the paper's sizes.

    The options are those of the classic methods; `max_sweeps` ends a run that meets no rule.
    """
    if table not in paper.TABLES:
        raise InputError(f"there is no table {table!r}; choose from {', '.join(paper.TABLES)}")
    number("starts", starts, 1)
    options = {"line_search": "golden", "max_sweeps": 400 if quick else 2000} | options
    Options().with_values(options)
    starts = min(starts, 2) if quick else starts
    sizes = [
        (group.label, size)
        for group in paper.TABLES[table]
        for size in group.sizes[: 1 if quick else None]
    ]
    runs = [
        _Run(table, group, instance, size, method, start, seed, options)
        for instance, (group, size) in enumerate(sizes)
        for method in METHODS
        for start in range(starts)
    ]
    rows = [row for pair in run_all(_run, runs, ray, progress) for row in pair]
    rows.sort(key=lambda row: list(RULES).index(row["rule"]))
    summary = [mean | _in_paper(table, mean) for mean in _means(rows, ("rule", "group", "method"))]
    by_instance = _means(rows, ("rule", "instance", "m", "n", "optimum", "method"))
    text = f"{as_text(by_instance)}\n\nAverages, beside the paper's:\n{as_text(summary)}"
    settings = {"seed": seed, "starts": starts, "quick": quick, "rules": RULES, **options}
    if table == "limit":
        settings |= {
            "noise": str(LIMIT_NOISE),
            "sigma": LIMIT_NOISE.sigma,
            "sweeps_per_update": _SWEEPS_PER_UPDATE,
        }
    return Results(table, settings, rows, summary, text, plots.draw_table)


def _means(rows: list[Row], keys: Sequence[str]) -> list[Row]:
    return [
        key | {name: float(np.mean([row[name] for row in members])) for name in _MEASURES}
        for key, members in grouped(rows, keys)
    ]


def _in_paper(table: str, mean: Row) -> Row:
    group = next(group for group in paper.TABLES[table] if group.label == mean["group"])
    printed = (
        {"fpm": group.fpm, "ppm-classic": group.classic}.get(mean["method"])
        if mean["rule"] == _PAPER_RULE
        else None
    )
    return dict(zip(("paper_error_percent", "paper_seconds"), printed or (None, None), strict=True))


def _run(run: _Run) -> list[Row]:
    """One row per rule: the first point at which it stops, or else the last point."""
    instance = planted(
        *run.size, seed=1000 * run.seed + run.instance, discount=run.table == "nonlinear"
    )
    problem, sums = instance.problem, Sums(definition_of(instance.problem).data)
    objective = Objective(definition_of(problem), sums)
    rng = np.random.default_rng([run.seed, run.instance, run.start])
    start = rng.uniform(0, problem.limit)
    points = (_stream_points if run.table == "limit" else _points)(instance, run, start)
    label = {"group": run.group, "instance": run.instance, "m": run.size[0], "n": run.size[1]}
    label |= {"optimum": instance.optimum, "method": run.method, "start": run.start}
    rows: dict[str, Row] = {}
    seconds, began, before = 0.0, time.perf_counter(), None
    for flow, sweeps in points:
        seconds += time.perf_counter() - began
        error = objective.value(flow) / instance.optimum - 1
        overload, unmet = sums.load(flow) - problem.capacity, problem.demand - sums.served(flow)
        violation = float((overload.clip(0).sum() + unmet.clip(0).sum()) / problem.demand.sum())
        # On a stream, `ppm` may rightly give one answer twice. It takes no steps that could stall.
        step = np.inf if before is None or run.method == "ppm" else np.linalg.norm(flow - before)
        is_short = bool(step < _SHORT_STEP)
        for rule, (most_error, most_violation) in RULES.items():
            if not _has_stopped(rows.get(rule)):
                met = abs(error) <= most_error and violation <= most_violation
                stalled = is_short and rule == _PAPER_RULE and not met
                values = int(met), int(stalled), 100 * error, 100 * violation, sweeps, seconds
                rows[rule] = {"rule": rule} | label | dict(zip(_MEASURES, values, strict=True))
        if all(map(_has_stopped, rows.values())):
            break
        before, began = flow, time.perf_counter()
    return list(rows.values())


def _has_stopped(row: Row | None) -> bool:
    return row is not None and bool(row["met"] or row["stalled"])


def _points(instance: Planted, run: _Run, start: Floats) -> Iterator[tuple[Floats, int]]:
    """Each iterate with the sweeps so far. The tuned method has just one: its answer."""
    problem = instance.problem
    if run.method == "ppm":
        allocation = solve(problem, start=start)
        yield allocation.flow.ravel(), allocation.sweeps
        return
    method = Classic(Options(run.method).with_values(run.options))
    sweeps = 0
    for _ in method.steps(first_task(definition_of(problem), start.ravel())):
        yield method.flow, (sweeps := method.sweeps)
    if method.sweeps > sweeps:  # the last sweep only proved the point before it
        yield method.flow, method.sweeps


def _stream_points(instance: Planted, run: _Run, start: Floats) -> Iterator[tuple[Floats, int]]:
    """The answer to each disturbed problem, each solve starting from the one before."""
    options = run.options | {"max_sweeps": _SWEEPS_PER_UPDATE}
    optimizer, sweeps = Reoptimizer(instance.problem, run.method, start=start, **options), 0
    costs = LIMIT_NOISE.costs(instance.problem.cost, 1000 * run.seed + run.start)
    for updates, cost in enumerate(costs, 1):
        optimizer.update(cost=cost)
        allocation = optimizer.solve()
        sweeps += allocation.sweeps
        yield allocation.flow.ravel(), sweeps
        # `ppm` solves each update to its end, so only the noise can hold it up.
        if (updates if run.method == "ppm" else sweeps) >= run.options["max_sweeps"]:
            return
