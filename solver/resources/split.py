"""The optimum with split flows: prices by Newton steps, and the programme for those near a tie.

Each round solves the programme and then sweeps all connections at its prices. Whoever would gain
enters it, and a box whose edge was reached moves on. It ends, since rounds have a bound.

Unmet demand and underload are charged for. Where any is left, the programme is solved again without
the costs, for each priority that lacks some. That proves that no more can be served, or else shows
which charges must rise.
"""

from collections import Counter
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Flags, Floats, Ints
from ppmstream.solver.live import ANY
from ppmstream.solver.problem import Stairs, cost_scale
from ppmstream.solver.resources import tuning
from ppmstream.solver.resources.approach import Approach
from ppmstream.solver.resources.instance import Goal, Instance, usual_uses
from ppmstream.solver.resources.programme import Programme
from ppmstream.solver.resources.sweeps import Assessment, assess, fitted, own_choices
from ppmstream.solver.result import Flow, Task

_Ended = Generator[None, None, "Point | None"]


class Point(NamedTuple):
    """A flow, and what some prices prove of it."""

    flow: Flow
    goal: Goal
    prices: Floats
    found: Assessment  # its `unmet` begins with the underload
    slack: float  # how much better a flow can be
    fits: bool


def point_of(
    instance: Instance,
    task: Task,
    goal: Goal,
    prices: Floats,
    flow: Flow,
    found: Assessment | None = None,
) -> Point:
    """`prices` must lie on their stairs."""
    stairs, charge = _stairs_for(task, goal), goal.charges[0]
    found = found or assess(instance, goal, prices, flow)
    found.unmet[0] = stairs.charges(found.load[: instance.room], task.rounding)[1].sum()
    _, least, most, _ = stairs.places(prices, charge, instance.limit)
    level = np.clip(found.load, least, most)
    level = np.where(np.abs(level - found.load) <= _ROW_NOISE * found.load, found.load, level)
    slack = float(found.lines.regret.sum() + stairs.rises(level, found.load, charge, prices).sum())
    fits = bool((found.load <= instance.limit * (1 + tuning.LOAD_ROUNDING)).all())
    return Point(flow, goal, prices, found, max(slack, 0.0), fits)


_ROW_NOISE = 1e-12  # of a load. Times a price in a shortage, it would pass for a gap


def _cut_short(steps: _Ended, pauses: int) -> _Ended:
    """None if they have not ended after so many pauses."""
    for _ in range(pauses + 1):
        try:
            yield next(steps)
        except StopIteration as stop:
            point: Point | None = stop.value
            return point
    return None


def _stairs_for(task: Task, goal: Goal) -> Stairs:
    return task.stairs if goal.weight else task.stairs.with_costs(np.zeros(task.stairs.steps.shape))


def on_stairs(stairs: Stairs, charge: float, limit: Floats, prices: Floats) -> Floats:
    """No price below its first step, or with no limit above its last. One near a step is on it."""
    below, _, _, above = stairs.places(prices, charge, limit)
    lowest, highest, count = np.zeros(limit.size), np.zeros(limit.size), len(stairs.steps)
    if count:
        lowest[:count] = stairs.steps["cost"][:, 0] - charge * stairs.steps["wanted"][:, 0]
        highest[:count] = stairs.last_costs(limit[:count])
    for step in below, above:
        prices = np.where(np.abs(prices - step) <= _ROW_NOISE * np.abs(prices), step, prices)
    return np.clip(prices, lowest, np.where(limit < np.inf, np.inf, highest))


class Split:
    """Solves a sequence of instances whose members keep their slots."""

    _instance: Instance
    _task: Task

    def __init__(self, prices: Floats | None, tolerance: float) -> None:
        self._tolerance = tolerance
        self._programme: Programme | None = None
        self._approach: Approach | None = None  # while it runs
        self._prices = prices
        self._width = 0.0  # within which connections last entered
        self._usual = 1.0, np.empty(0)
        self._rises = Counter[int]()  # of each charge, in this solve
        self._ordinary = self._clean_size = 0.0
        self._other_sweeps = 0
        self.goal = Goal(1.0, np.zeros(2))
        self.point: Point | None = None  # once the costs are least, at the present charges
        self.is_scarce: Flags | None = None  # by row, once a shortage is proven

    @property
    def sweeps(self) -> int:
        return self._other_sweeps + (self._approach.sweeps if self._approach else 0)

    @property
    def prices(self) -> Floats:
        if self._approach:
            return self._approach.prices
        return np.zeros(self._instance.limit.size) if self._prices is None else self._prices

    @property
    def flow(self) -> Flow:
        """The nearest so far. It need not fit."""
        if self.point:
            return self.point.flow
        return self._programme.flow if self._programme else self._task.before.flow

    @property
    def usual_use(self) -> Floats:
        return self._usual[1]

    def steps(self, instance: Instance, task: Task, heads: Ints | None) -> Iterator[None]:
        """`heads` are the connections whose pieces may have changed; None for all."""
        self._instance, self._task = instance, task
        self.point = self.is_scarce = None
        self._rises = Counter[int]()
        self._end_approach()
        programme = self._programme
        self._programme = None
        if programme and heads is not None and programme.size <= self._clean_size:
            self._programme = programme
            self._take_event(programme, heads)
            self.point = yield from self._settle(self.goal, tuning.MOST_EVENT_ROUNDS)
        else:
            self._rescale()
        for _ in range(tuning.MOST_RISES):
            self.point = self.point or (yield from self._solve_anew())
            if self.point is None or (charges := (yield from self._prove(self.point))) is None:
                return
            self._prices = self.point.prices
            if not self._is_small:
                self._prices = self._prices * (charges.max() / self.goal.charges.max())
                self._width = tuning.RISE_WIDTH * charges.max()
            self.goal, self.point = Goal(1.0, charges), None

    @property
    def _is_small(self) -> bool:
        return self._instance.data.links <= tuning.FEW_LINKS

    def _rescale(self) -> None:
        """Charges that a shortage has raised stay, while the costs are of the same size."""
        task, charges = self._task, self.goal.charges
        scale = cost_scale(task.data)
        first = tuning.FIRST_CHARGE * (scale.high + task.switching_cost)
        levels = max(task.priorities.size, 1)
        is_alike = self._ordinary / _RESCALE < scale.ordinary < self._ordinary * _RESCALE
        if not (is_alike and charges.size == levels + 1 and charges[-1] < _RESCALE * first):
            self.goal = Goal(1.0, first * np.maximum(np.arange(levels + 1), 1.0))
            self._prices = None if self._ordinary else self._prices
            self._width = 0.0
        self._ordinary, self._usual = scale.ordinary, usual_uses(self._instance)

    def _take_event(self, programme: Programme, heads: Ints) -> None:
        instance, changes = self._instance, self._task.changes
        assert changes is not None
        programme.instance, programme.reach = instance, self._task.reach
        programme.prices = self.prices
        if (slots := np.unique(changes.providers[changes.connections == ANY])).size:
            rows = (slots + instance.room * np.arange(instance.link_row.size + 1)[:, None]).ravel()
            programme.supply(rows)
            self._box(self.goal, rows, programme.prices, 1.0)
        programme.take_changes(heads, self._width)

    def _solve_anew(self) -> _Ended:
        instance, goal = self._instance, self.goal
        self._programme = None
        prices = on_stairs(self._task.stairs, goal.charges[0], instance.limit, self.prices)
        if self._is_small:
            self._width = np.inf  # so all pieces enter, and there is no box
        else:
            self._approach = approach = Approach(instance, goal, self._usual)
            width = self._width if 0 < self._width < np.inf else tuning.FIRST_WIDTH * self._ordinary
            self._width = yield from approach.steps(prices, width)
            self._end_approach()
            prices = self.prices
        flow, nearness = own_choices(instance, goal, prices)
        self._other_sweeps += 1
        programme = Programme(
            instance, self._task.reach, goal, prices, flow, self._usual, self._ordinary
        )
        heads = np.flatnonzero(nearness <= self._width)
        programme.enter(heads, np.full(heads.size, self._width))
        self._programme = programme
        self._box(goal, np.arange(prices.size), prices, 1.0)
        point = yield from self._settle(goal, tuning.MOST_ROUNDS)
        self._clean_size = tuning.CLUTTER * programme.size + tuning.LEAST_CLUTTER
        return point

    def _end_approach(self) -> None:
        if self._approach:
            self._prices, self._other_sweeps = self.prices, self.sweeps
            self._approach = None

    def _box(
        self, goal: Goal, rows: Ints, prices: Floats, growth: Floats | float, width: float = 0.0
    ) -> None:
        assert self._programme is not None
        demand, use = self._usual
        centre = on_stairs(
            _stairs_for(self._task, goal), goal.charges[0], self._instance.limit, prices
        )
        radius = np.maximum(
            tuning.BOX * max(width, self._width) * demand / use[rows],
            _LEAST_BOX * np.abs(centre[rows]),
        )
        self._programme.box(rows, centre[rows], growth * radius)

    def _settle(self, goal: Goal, most_rounds: int, to_beat: float = -np.inf) -> _Ended:
        """The optimum for a goal, or the first flow whose charges are below `to_beat`.

        None if the rounds or HiGHS gave out before the flow fitted.
        """
        programme, instance = self._programme, self._instance
        assert programme is not None
        programme.aim(goal)
        stairs = _stairs_for(self._task, goal)
        entries, growth = np.zeros(instance.data.demand.size, np.int8), np.ones(instance.limit.size)
        point, entrants = None, tuning.FIRST_ENTRANTS
        for _ in range(most_rounds):
            if not (yield from programme.solve()):
                break
            programme.prices = prices = on_stairs(
                stairs, goal.charges[0], instance.limit, programme.prices
            )
            point = point_of(
                instance, self._task, goal, prices, programme.flow, programme.assess(prices)
            )
            regret = point.found.lines.regret
            self._other_sweeps += 1
            if goal.weight:
                self._prices = point.prices
            if point.fits and goal.charges @ point.found.unmet < to_beat:
                return point
            boxed = np.flatnonzero(programme.traded > tuning.LP_TOLERANCE)
            enough = self._enough(point)
            if not boxed.size and point.slack <= enough:
                return self._within_limits(point)
            heads = np.flatnonzero(
                (regret > enough / (2 * regret.size + 1)) & (entries < tuning.MOST_ENTRIES)
            )
            if not (heads.size or boxed.size):
                return self._within_limits(point)
            if heads.size > entrants:
                worst = np.argpartition(-regret[heads] / instance.data.demand[heads], entrants)
                heads = np.sort(heads[worst[:entrants]])
                entrants *= 2
            widths = self._width * tuning.ENTRY_GROWTH ** entries[heads].astype(float)
            entries[heads] += 1
            programme.enter(heads, np.where(entries[heads] < tuning.MOST_ENTRIES, widths, np.inf))
            if boxed.size and heads.size < tuning.FEW_LOSERS * programme.entered.size:
                boxed = np.arange(growth.size)  # those outside hardly mind where prices go
            growth[boxed] *= tuning.BOX_GROWTH
            self._box(goal, boxed, point.prices, growth[boxed])
            yield
        self._programme = None
        return None

    def _within_limits(self, point: Point) -> Point:
        """The programme's tolerance can leave a crumb where a limit is zero, or tiny."""
        if point.fits:
            return point
        flow = fitted(self._instance, point.goal, point.prices, point.flow)
        return point_of(self._instance, self._task, point.goal, point.prices, flow)

    def _enough(self, point: Point) -> float:
        """A slack at which to stop."""
        total = self._task.rounding.total
        if not point.goal.weight:
            least = point.goal.charges[point.goal.charges > 0].min()
            return float(tuning.GAP_SHARE * tuning.LOAD_ROUNDING * least * total)
        size = max(abs(point.found.cost), min(1.0, self._ordinary * total))
        return tuning.GAP_SHARE * self._tolerance * size

    def _prove(self, point: Point) -> Generator[None, None, Floats | None]:
        """Returns higher charges if more can be served, or else None."""
        unmet, charges = point.found.unmet, point.goal.charges
        rows, (demand, use) = np.arange(point.prices.size), self._usual
        error, is_scarce = (
            tuning.LOAD_ROUNDING * self._task.rounding.total,
            np.zeros(rows.size, bool),
        )
        raised = None
        for level in np.flatnonzero(unmet)[::-1].tolist():
            goal = Goal(0.0, np.where(np.arange(charges.size) >= level, charges, 0.0))
            # So wide a box holds the prices that the basis has without the costs.
            self._box(goal, rows, point.prices, 1.0, charges[level] / tuning.BOX)
            to_beat = goal.charges @ unmet - charges[level] * error
            is_hasty = not self._is_small and self._rises[level] < tuning.HASTY_RISES
            proof = self._settle(goal, tuning.MOST_ROUNDS, to_beat)
            most = yield from _cut_short(proof, tuning.PROOF_PAUSES) if is_hasty else proof
            if most is None and is_hasty:
                return self._raised(charges, level)
            if most is None:
                return None
            if goal.charges @ most.found.unmet - most.slack < to_beat:
                robbed = np.flatnonzero(most.found.unmet > unmet + error)
                raised = self._raised(charges, int(robbed.max(initial=level)))
                break
            if level:
                is_scarce |= most.prices * use > tuning.SCARCE * charges[level] * demand
        else:
            self.is_scarce = is_scarce if unmet.any() else None
        if unmet.any() and self._programme:
            self._programme.aim(point.goal)
            self._box(point.goal, rows, point.prices, 1.0)
        return raised

    def _raised(self, charges: Floats, level: int) -> Floats:
        """Only as far as need be, since high charges cost digits. The levels stay in order."""
        self._rises[level] += 1
        raised = charges.copy()
        powers = 1 if self._is_small else 2  # each rise of a large problem is a cold solve
        growth = tuning.CHARGE_GROWTH ** (powers + self._rises[level] // tuning.SLOW_RISES)
        raised[level] = min(growth * raised[level], tuning.HIGHEST_CHARGE)
        return np.maximum.accumulate(raised)


_RESCALE = 1e3  # when an ordinary cost changes by this factor, the old prices are of no use
_LEAST_BOX = 1e-6  # of a price; a box much narrower than that would take many rounds to move it
