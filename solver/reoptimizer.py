"""The library's front: solve once, or solve again after each update."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppmstream.solver.live import LiveProblem, Snapshot
from ppmstream.solver.problem import (
    Amounts,
    Definition,
    Ids,
    Options,
    PerLink,
    Problem,
    Tiers,
    checks,
    definition_of,
    display,
    labels,
)
from ppmstream.solver.result import Allocation, Deadline, WarmStart, answer_of
from ppmstream.solver.solve_series import SolveSeries

Key = str | int


class Reoptimizer:
    """A problem that keeps changing, and the state that makes each new solve fast.

    `start` is an earlier `Allocation`, matched by name, or any flow, feasible or not. The other
    options are `switching_cost`, `filter`, `smoothing`, `warm_start`, `max_sweeps`, `tau`,
    `tau_growth`, `inner_accuracy`, `line_search`, `single_source`, `exact_demand`, `max_moved`
    and `balance`. Use one from one thread at a time.
    """

    def __init__(
        self,
        problem: Problem,
        method: str = "ppm",
        tolerance: float = 1e-9,
        time_limit: float | None = None,
        *,
        start: Allocation | ArrayLike | None = None,
        **options: Any,
    ) -> None:
        settings = Options(method, tolerance, time_limit).with_values(options)
        definition = definition_of(problem)
        live = LiveProblem(Snapshot(definition), settings)
        self._series = SolveSeries(live, None if start is None else _warm_start(definition, start))

    @property
    def problem(self) -> Problem:
        """The problem as the updates have left it. With a filter, its costs are the estimates."""
        return Problem(self._series.live.snapshot().definition)

    def update(
        self,
        cost: PerLink | None = None,
        *,
        links: ArrayLike | Iterable[tuple[Key, Key]] | None = None,
        capacity: Amounts | None = None,
        demand: Amounts | None = None,
        limit: PerLink | None = None,
        discount: PerLink | None = None,
        congestion: PerLink | None = None,
        sigma: PerLink | None = None,
        add_providers: Mapping[str, float] | None = None,
        add_connections: Mapping[str, float] | None = None,
        remove_providers: Iterable[Key] | None = None,
        remove_connections: Iterable[Key] | None = None,
        priority: Amounts | None = None,
        pin: Mapping[Any, Key | None] | None = None,
        drained: Amounts | None = None,
        min_load: Amounts | None = None,
        tiers: Tiers | None = None,
        resources: Mapping[str, Amounts] | None = None,
        use: Mapping[str, Amounts | PerLink] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        """Change the problem. A rejected update raises `InputError` and changes nothing.

        Give a field for all links, for those in `links`, or by name, as in
        `cost={"ap7": {"dev12": 61}}`. Members leave first, then join at the end; the other
        fields refer to the network after that. `options` change, and the flows stay as the start.
        """
        given = {name: value for name, value in locals().items() if value is not None}
        del given["self"]
        live = self._series.live
        live.apply(live.read(given))

    def solve(self) -> Allocation:
        """Solve from the previous solution. After a time-out and no update, carry on from there."""
        return self._series.solve(Deadline(self._series.live.options.time_limit))

    def copy(self) -> "Reoptimizer":
        """A twin for what-ifs: as warm as this one, and independent of it."""
        return restored(*self._state())

    def __repr__(self) -> str:
        table, options = self._series.live.table, self._series.live.options
        m, n = table.providers.members.count, table.connections.members.count
        chosen = [
            f", {name}={value!r}"
            for name, value in vars(options).items()
            if value != getattr(Options(), name)
        ]
        return f"<Reoptimizer: {m} providers, {n} connections{''.join(chosen)}>"

    def _repr_html_(self) -> str:
        return display.paragraph(repr(self)[1:-1]) + display.problem(definition_of(self.problem))

    def __reduce__(self) -> tuple[Any, ...]:
        """A method's working arrays are views of one another, which copying would part."""
        return restored, self._state()

    def _state(self) -> tuple[Snapshot, Options, WarmStart | None]:
        live = self._series.live
        return live.snapshot(), live.options, self._series.warm_start()


def restored(snapshot: Snapshot, options: Options, start: WarmStart | None) -> Reoptimizer:
    optimizer = Reoptimizer.__new__(Reoptimizer)
    optimizer._series = SolveSeries(LiveProblem(snapshot, options), start)  # noqa: SLF001
    return optimizer


def with_ids(optimizer: Reoptimizer, ids: Mapping[str, Ids]) -> Reoptimizer:
    """For one that came over the wire, where ids are text. They go by side."""
    snapshot, options, start = optimizer._state()  # noqa: SLF001
    for side, own in ids.items():
        snapshot.definition.layout.side(side).ids = own
    return restored(snapshot, options, start)


def solve(
    problem: Problem,
    method: str = "ppm",
    tolerance: float = 1e-9,
    time_limit: float | None = None,
    *,
    start: Allocation | ArrayLike | None = None,
    **options: Any,
) -> Allocation:
    """Solve one problem. The options are those of `Reoptimizer`."""
    return Reoptimizer(problem, method, tolerance, time_limit, start=start, **options).solve()


def _warm_start(definition: Definition, start: Allocation | ArrayLike) -> WarmStart:
    if isinstance(start, Allocation):
        return WarmStart.of(answer_of(start))
    layout = definition.layout
    given = checks.shaped("start", labels.per_link("start", start, layout), layout.shape)
    amounts = layout.as_stored(checks.checked("start", given))
    links, demand = np.flatnonzero(amounts > 0), definition.arrays["demand"]
    names = layout.providers, layout.connections
    return WarmStart(*names, None, 0.0, demand, *layout.ends(links), amounts[links])
