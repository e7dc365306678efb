"""Several resources, beside HiGHS on the whole programme."""

import math
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import report
from benchmarks.devices import Devices, Update
from benchmarks.events import timed
from benchmarks.workloads import Instance, city, dense
from ppmstream import Problem, Reoptimizer, kernels, solve
from ppmstream.solver.compute import Floats

_NOISE, _UPDATES, _EVENTS, _PEER_EVENTS = 0.3, 7, 200, 4
_SPARE = 1.08  # of each resource, over an even spread of the connections
_PEER_SECONDS, _GAP_SECONDS = 60.0, 5.0


class Case(NamedTuple):
    instance: Instance
    resources: dict[str, Floats]
    use: dict[str, Floats]  # by connection, or by link

    def by_link(self, name: str) -> Floats:
        use = self.use[name]
        return use if use.size == self.instance.cost.size else use[self.instance.connection]

    def problem(self) -> Problem:
        optimizer = Reoptimizer(self.instance.problem())
        optimizer.update(resources=self.resources, use=self.use)
        return optimizer.problem


def _with_resources(instance: Instance, use: dict[str, Floats], seed: int) -> Case:
    """Each resource binds at some providers."""
    case, rng, m = Case(instance, {}, use), np.random.default_rng(seed), instance.capacity.size
    links = instance.cost.size / instance.demand.size
    for name in use:
        by_link = case.by_link(name)
        if use[name].size == by_link.size:  # as if each link took what its connection's third does
            by_link = np.repeat(np.sort(by_link.reshape(-1, int(links)))[:, 2], int(links))
        even = np.bincount(instance.provider, by_link / links, m)
        case.resources[name] = _SPARE * even * rng.uniform(0.9, 1.1, m)
    return case


def dense_case(n: int, seed: int) -> Case:
    instance, rng = dense(10, n, seed), np.random.default_rng([seed, 1])
    use = {"memory": rng.uniform(1, 8, n), "disk": rng.lognormal(0, 1, n), "clients": np.ones(n)}
    return _with_resources(instance, use, seed)


def city_case(n: int, seed: int) -> Case:
    """A far link takes more airtime."""
    instance, rng = city(n // 100, n, seed), np.random.default_rng([seed, 1])
    airtime = instance.demand[instance.connection] * instance.cost * rng.uniform(0.7, 1.3, 8 * n)
    return _with_resources(instance, {"memory": rng.uniform(1, 8, n), "airtime": airtime}, seed)


_SHORT_SIZES = {"20,000 connections": 20_000, "100,000": 100_000}
_SHORTAGES = (
    (dense_case, {"memory": 0.8}),
    (city_case, {"airtime": 0.6}),
    (city_case, {"airtime": 0.75, "memory": 0.85}),
)


class _Highs:
    """The whole programme, in shares of the demands."""

    def __init__(self, case: Case) -> None:
        import highspy

        instance, self.model = case.instance, highspy.Highs()
        m, n = instance.capacity.size, instance.demand.size
        self._demand = instance.demand[instance.connection]
        limits = np.concatenate([instance.capacity, *case.resources.values()])
        uses = [self._demand, *map(case.by_link, case.resources)]
        rows = [instance.provider + k * m for k in range(len(uses))]
        rows.append(limits.size + instance.connection)
        self.model.silent()
        upper = np.append(limits, np.ones(n))
        lower = np.append(np.full(limits.size, -np.inf), np.ones(n))
        self.model.addRows(upper.size, lower, upper, 0, [], [], [])
        size, self._links = instance.cost.size, np.arange(instance.cost.size, dtype=np.int32)
        entries = np.column_stack(rows).ravel(), np.column_stack([*uses, np.ones(size)]).ravel()
        most = np.minimum(instance.limit / self._demand, 1.0)
        self.model.addCols(
            size,
            instance.cost * self._demand,
            np.zeros(size),
            most,
            entries[0].size,
            len(rows) * self._links,
            *entries,
        )

    def run(
        self, solver: str, strategy: int = 1, cost: Floats | None = None, links: Any = slice(None)
    ) -> float:
        """The seconds that it takes, or infinity if it is stopped."""
        model, began = self.model, time.perf_counter()
        if cost is not None:
            model.changeColsCost(cost.size, self._links[links], cost * self._demand[links])
        model.setOptionValue("solver", solver)
        model.setOptionValue("simplex_strategy", strategy)
        model.setOptionValue("time_limit", model.getRunTime() + _PEER_SECONDS)
        model.run()
        return (
            time.perf_counter() - began if model.getModelStatus().name == "kOptimal" else math.inf
        )

    def check(self, objective: float) -> None:
        theirs = self.model.getObjectiveValue()
        if self.model.getModelStatus().name == "kOptimal" and not math.isclose(
            theirs, objective, rel_tol=1e-7
        ):
            raise RuntimeError(f"HiGHS has {theirs}, and we have {objective}")


def _cell(seconds: float) -> str:
    return report.ms(seconds) if seconds < math.inf else f"over {report.ms(_PEER_SECONDS)}"


def _row(name: str, what: str, ours: list[float], theirs: float) -> None:
    ratio = report.figure(min(theirs, _PEER_SECONDS) / float(np.mean(ours)))
    figures = map(report.ms, (float(np.median(ours)), float(np.mean(ours)), max(ours)))
    report.row(name, what, *figures, _cell(theirs), f"**{'over ' * math.isinf(theirs)}{ratio}**")


def _events(case: Case, optimizer: Reoptimizer, seed: int) -> dict[str, list[float]]:
    devices = Devices(case.instance, seed)

    def join() -> Update:
        update = devices.join()
        [(name, demand)] = update["add_connections"].items()
        airtime = {i: {name: demand * row[name]} for i, row in update["cost"].items()}
        return update | {"use": {"memory": {name: 4.5}, "airtime": airtime}}

    kinds: dict[str, Callable[[], Update]] = {
        "report": devices.report,
        "join": join,
        "leave": devices.leave,
    }
    rounds = [[timed(optimizer, make()) for make in kinds.values()] for _ in range(_EVENTS + 1)]
    return dict(zip(kinds, np.array(rounds[1:]).T.tolist(), strict=True))


def _compare(name: str, case: Case, seed: int) -> None:
    instance, rng, problem = case.instance, np.random.default_rng(seed), case.problem()
    colds = [solve(problem) for _ in range(3)]
    peers = [_Highs(case) for _ in range(2)]
    cold, _, peer = min(
        (own.run(way), way, own) for own, way in zip(peers, ("ipm", "simplex"), strict=True)
    )
    peer.check(colds[0].objective)
    _row(name, "cold", [own.seconds for own in colds], cold)
    optimizer, ours, theirs = Reoptimizer(problem), [], [cold]
    optimizer.solve()
    for k in range(_UPDATES):
        cost = instance.cost + rng.normal(0, _NOISE, instance.cost.size)
        began = time.perf_counter()
        optimizer.update(cost=cost.reshape(instance.shape))
        (allocation := optimizer.solve()).nonzero()
        ours.append(time.perf_counter() - began)
        if k >= _UPDATES - 2 and cold < math.inf:  # by the primal method, and then by the dual
            theirs.append(peer.run("simplex", 1 if k == _UPDATES - 1 else 4, cost))
            peer.check(allocation.objective)
    _row(name, "every cost", ours, min(theirs))
    if not instance.is_dense:
        by_strategy = []
        for strategy in 1, 4:
            seconds = []
            for j in rng.integers(instance.demand.size, size=_PEER_EVENTS):
                links = slice(8 * j, 8 * j + 8)
                cost = instance.cost[links] + rng.normal(0, _NOISE, 8)
                seconds.append(peer.run("simplex", strategy, cost, links))
            by_strategy.append(np.mean(seconds))
        for kind, seconds in _events(case, optimizer, seed).items():
            _row(name, kind, seconds, float(min(by_strategy)))


def resources(arguments: Namespace) -> None:
    kernels.load_all()
    solve(dense_case(100, 0).problem())  # which imports HiGHS
    headings = "Network", "Solve", "Median", "Mean", "Worst", "HiGHS", "Over our mean"
    report.table("Resources: ms", *headings)
    _compare("dense", dense_case(100_000, arguments.seed), arguments.seed)
    _compare("city", city_case(100_000, arguments.seed), arguments.seed)


def shortages(arguments: Namespace) -> None:
    kernels.load_all()
    report.table("Shortages with resources: seconds from cold", "Network", "Lacks", *_SHORT_SIZES)
    for make, shares in _SHORTAGES:
        cells = []
        for n in _SHORT_SIZES.values():
            case = make(n, arguments.seed)
            left = {name: own * shares.get(name, 1.0) for name, own in case.resources.items()}
            allocation = solve(case._replace(resources=left).problem())
            if allocation.status != "short":
                raise RuntimeError(f"the shortage is not proven: {allocation}")
            cells.append(report.figure(allocation.seconds))
        lacks = ", ".join(f"{1 - share:.0%} of its {name}" for name, share in shares.items())
        report.row(make.__name__.removesuffix("_case"), lacks, *cells)


def assignment_case(path: Path) -> Case:
    """A generalised assignment problem in OR-Library's format."""
    m, n, *numbers = map(int, path.read_text().split())
    cost, use, limit = np.split(np.array(numbers, float), [m * n, 2 * m * n])
    ends, endless = np.divmod(np.arange(m * n), n), np.full(m * n, np.inf)
    instance = Instance(*ends, cost, endless, endless[:m], np.ones(n), is_dense=True)
    return Case(instance, {"work": limit}, {"work": use})


def gap_problem(case: Case) -> Problem:
    cost, use = (own.reshape(case.instance.shape) for own in (case.instance.cost, case.use["work"]))
    return Problem.from_matrix(cost, np.inf, 1, resources=case.resources, use={"work": use})


def _mip(case: Case) -> float:
    capacity = np.full(case.instance.capacity.size, case.instance.demand.sum())
    model = _Highs(case._replace(instance=replace(case.instance, capacity=capacity))).model
    size = case.instance.cost.size
    model.changeColsIntegrality(size, np.arange(size, dtype=np.int32), np.ones(size, np.uint8))
    model.setOptionValue("time_limit", _GAP_SECONDS)
    model.setOptionValue("mip_rel_gap", 0.0)
    model.run()
    return float(model.getObjectiveValue())


def assignments(arguments: Namespace) -> None:
    kernels.load_all()
    folder = arguments.data / "gap"
    headings = "Instance", "Best known", "No time limit", "Its ms", "With 5 s", "HiGHS, 5 s"
    report.table("Whole assignments with resources: percent above the best known", *headings)
    rows = []
    for line in sorted((folder / "optima.tsv").read_text().splitlines()[1:]):
        name, best = line.split()
        case = assignment_case(folder / name)
        quick, timed_out = (
            solve(gap_problem(case), single_source=True, time_limit=own)
            for own in (None, _GAP_SECONDS)
        )
        costs = [math.inf if own.unmet.any() else own.objective for own in (quick, timed_out)]
        rows.append([100 * (own / int(best) - 1) for own in (*costs, _mip(case))])
        first, *rest = (f"{abs(own):.2f}" for own in rows[-1])
        report.row(
            name.removesuffix(".txt"), f"{int(best):,}", first, report.ms(quick.seconds), *rest
        )
    for name, figures in ("Mean", np.mean(rows, axis=0)), ("Worst", np.max(rows, axis=0)):
        report.row(name, "", f"{figures[0]:.2f}", "", *(f"{own:.2f}" for own in figures[1:]))
