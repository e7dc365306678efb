"""A whole assignment, kept up from solve to solve."""

import logging
import math
from collections.abc import Generator, Iterator
from enum import Enum, auto

import numpy as np

from ppmstream.kernels import Records, clock, fields_of
from ppmstream.solver.compute import DUST, QUEUED, Floats, Ints
from ppmstream.solver.problem import Options, Stairs
from ppmstream.solver.result import (
    NO_FLOW,
    Entries,
    Flow,
    Plan,
    Prices,
    Task,
    blank_flow,
    entries_of,
    from_entries,
)
from ppmstream.solver.whole import state as layout
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.exhaustive import Enumeration, is_small
from ppmstream.solver.whole.filling import fill
from ppmstream.solver.whole.following import activate_some, follow, refresh, write_records
from ppmstream.solver.whole.improving import RATINGS, find_free_homes, improve, mend, try_moves
from ppmstream.solver.whole.state import NONE, Assignment, Instance
from ppmstream.solver.whole.wear import Cure

log = logging.getLogger("ppmstream.solver")

_NO_HEADS = np.empty(0, np.int64)
_SPARE_STEPS, _SPARE_RECORDS = 4096, 256


class _Step(Enum):
    """After MEND, the assignment is within capacity whenever a step begins or pauses."""

    FOLLOW = auto()  # put each connection where the relaxation has most of it
    MEND = auto()  # clear the overloads that this makes
    ENUMERATE = auto()  # all assignments of a small instance
    IMPROVE = auto()  # by trial moves
    RETRY = auto()  # to place those left out, with new candidate lists
    ANNEAL = auto()  # while there is time, and it gains
    FILL = auto()  # leave no one out who plainly fits
    FEED = auto()  # the providers that are below their minimums
    DONE = auto()


_Next = Generator[None, None, _Step]


class Placement:
    """For each solve: `begin`, then `steps` or `hurry`, then `write_down`.

    Each step but ANNEAL runs once, within a budget of work. ANNEAL ends with the time.
    """

    _instance: Instance
    _relaxed: Flow
    _stairs: Stairs

    def __init__(self, room: tuple[int, int], options: Options) -> None:
        m, n = room
        self._state = state = Assignment(
            totals=np.zeros(1, layout.TOTALS),
            connections=np.zeros(n, layout.CONNECTION),
            providers=np.zeros(m, layout.PROVIDER),
            offers=np.empty((m, tuning.OFFERS), layout.OFFER),
            labels=np.zeros(m * tuning.LABELS + 1, layout.LABEL),
            queue=np.empty(tuning.QUEUE, QUEUED),
            options=np.zeros(2 * tuning.OFFERS + 3, layout.OFFER),
            journal=np.empty(2 * n + _SPARE_STEPS, layout.STEP),
            changed=np.empty(n, np.int32),
            waiting=np.empty(n, np.int32),
            active=np.empty(m, np.int32),
            ranks=np.empty(m, np.int32),
            unmet=np.zeros(2 * n + 6),
            below=np.zeros(n + 4),
        )
        state.connections["provider"] = NONE
        state.options["connection"] = -1
        self._totals = totals = fields_of(state.totals)
        totals.switching_cost, totals.locked, totals.seed = options.switching_cost, -1, 1
        totals.most_moved = totals.most_weight = totals.least = np.inf
        self._is_warm = options.warm_start
        self._step = _Step.DONE
        self._heads: Ints | None = None
        self._is_event = self._is_exact = self._must_follow = False
        self._flow: Flow | None = None  # the last that was written down, if its log can go on
        self._best: Records | None = None  # while annealing: the places that it began with
        self._best_lack = 0.0  # and how far they were below the minimums
        self._polished = 0  # the first of the providers that had the last turn
        self.was_valid = False  # whether the places that the solve began with fit the capacities
        self.is_exhausted = False  # whether it is known that no assignment serves more

    @property
    def is_small(self) -> bool:
        return is_small(self._instance)

    @property
    def load(self) -> Floats:
        return self._state.providers["load"][: self._instance.prices.size]

    def begin(self, task: Task, prices: Prices, relaxed: Flow, heads: Ints | None) -> None:
        """`heads` are the connections whose data or split flows have changed; None for all."""
        before = task.before.flow
        network = task.data, task.reach, task.rounding
        self._instance = Instance(
            *network, before, task.weights, prices.by_provider, task.stairs.steps
        )
        self._stairs = task.stairs
        self._totals.shortage_price = prices.shortage_price
        self._totals.temperature = 0.0
        self._best = None
        self._relaxed = relaxed
        self._heads = heads
        self._is_event = task.changes is not None
        self._step = _Step.FOLLOW
        self._is_exact = False
        if heads is None:
            self.was_valid = self._start_from(before if self._is_warm else NO_FLOW)
        else:
            self.was_valid = refresh(self._instance, self._state, NO_FLOW, heads, False)
        self._must_follow = not (self.was_valid and before.slots)

    def steps(self, is_exact: bool, split: Plan, end: float) -> Iterator[None]:
        """With equal demands the relaxation `is_exact`. `split` is its plan.

        Until the time `end`, the search may go on beyond its usual length.
        """
        self._is_exact = is_exact
        size, serves_all = abs(split.cost), not split.shortfall
        work = 0.0
        while self._step is not _Step.DONE:
            match self._step:
                case _Step.FOLLOW:
                    self._step = self._follow()
                case _Step.MEND:
                    self._step = yield from self._mend()
                case _Step.ENUMERATE:
                    self._step = yield from self._enumerate()
                case _Step.IMPROVE:
                    work = 0.0 if self._is_event or self._is_exact else self._search_work()
                    share = work * self._gap_share(size) + tuning.EVENT_WORK
                    yield from self._improve(0 if self._is_exact else share)
                    self._step = _Step.RETRY if self._is_event and serves_all else _Step.ANNEAL
                case _Step.RETRY:
                    self._step = yield from self._retry()
                case _Step.ANNEAL:
                    self._step = yield from self._anneal(work, end)
                case _Step.FILL:
                    fill(self._instance, self._state)
                    self._step = _Step.FEED if self._stairs.has_minimums else _Step.DONE
                case _Step.FEED:
                    self._step = yield from self._feed()

    def prepare(self, cure: Cure) -> None:
        """Before `steps`. A cure drops the candidate lists, which were ranked at earlier prices.

        To polish, a few providers take their turn to be searched beside those of the event.
        """
        if cure is Cure.NONE:
            return
        m = self._instance.prices.size
        self._state.providers["has_offers"][:m] = 0
        self._polished = (self._polished + tuning.POLISHED) % max(m, 1)
        count = m if cure is Cure.RENEW else min(tuning.POLISHED, m)
        activate_some(self._state, self._polished, count, m)
        if cure is Cure.RENEW:
            self._heads = None
            self._must_follow = True

    def stay(self) -> None:
        """In place of `steps`: keep the places, unless all can be tried. Add whoever fits."""
        fill(self._instance, self._state)
        if is_small(self._instance):
            enumeration = Enumeration(self._instance, self._state, self._relaxed)
            cheapest = enumeration.cheapest()
            self.is_exhausted = enumeration.is_exhausted
            self._start_from(cheapest if self.is_exhausted else None)

    def hurry(self) -> None:
        """Come to a valid assignment at once. Paused steps can go on from it."""
        instance, state, totals = self._instance, self._state, self._totals
        self._return_to_best()
        if self._step is _Step.FOLLOW:
            self._step = self._follow()
        if self._step is _Step.MEND:
            mend(instance, state, 1, math.inf)
            improve(instance, state, totals.waiting, totals.work + tuning.WORK_PER_PAUSE, 0.0)
            self._step = _Step.IMPROVE
        fill(instance, state)

    def approach(self, start: Flow, target: Flow, budget: float) -> Ints:
        """Go from one assignment toward another, by the moves that gain most for what they move.

        Returns the connections that are not there yet.
        """
        instance, state, totals = self._instance, self._state, self._totals
        totals.most_moved = 0.0  # so that what the start has moved is counted
        self._start_from(start)
        provider, connection, _ = entries_of(target)
        homes = np.full(target.slots, NONE)
        homes[connection] = provider
        left = self._spend(np.arange(homes.size), homes, budget)
        if is_small(instance):
            self._start_from(Enumeration(instance, state, self._relaxed).cheapest())
        totals.most_moved = np.inf  # what must move to serve more is forced
        activate_some(state, 0, instance.prices.size, instance.prices.size)
        fill(instance, state)
        return left

    def approach_nearby(self, heads: Ints, budget: float) -> Ints:
        """The same from the previous places to the present, which differ only at `heads`."""
        instance, state, totals = self._instance, self._state, self._totals
        homes = state.connections["provider"][heads].astype(np.int64)
        totals.most_moved = 0.0
        fits = refresh(instance, state, instance.baseline, heads, False)
        totals.most_moved = np.inf
        if totals.unplaced or not fits:
            self._make_forced_moves()
        left = self._spend(heads, homes, budget)
        totals.most_moved = np.inf
        fill(instance, state)
        return left

    def move_least(self) -> None:
        """A switching cost, however high, may let a small extra move pass for a large gain."""
        if is_small(self._instance):
            self._start_from(Enumeration(self._instance, self._state, self._relaxed).least_moving())

    def write_down(self) -> tuple[Flow, Ints | None]:
        """The assignment, and the connections whose cost may have changed; None for all."""
        state, n = self._state, self._instance.data.demand.size
        changed = state.changed[: self._totals.changed]
        flow = self._flow
        if flow is None or flow.length + 2 * changed.size >= flow.log.size:
            flow, heads = blank_flow(state.connections.size, 2 * n + _SPARE_RECORDS), None
        else:
            heads = changed.astype(np.int64)
        length = write_records(state, Flow(*flow[:6], n, NO_FLOW.former), heads is None)
        self._flow = Flow(*flow[:5], length, n, NO_FLOW.former)
        return self._flow, heads

    def _make_forced_moves(self) -> None:
        """Clear the overloads and place whoever waits, at a switching cost that dwarfs the rest."""
        priced, state, totals = self._instance, self._state, self._totals
        self._instance = instance = priced._replace(prices=np.zeros(priced.prices.size))
        usual = totals.switching_cost, totals.shortage_price
        totals.switching_cost += totals.shortage_price
        totals.shortage_price *= tuning.FORCED_SHORTAGE
        state.providers["has_offers"] = 0
        totals.is_forced = 1
        mend(instance, state, tuning.LABELS * instance.prices.size + 1, math.inf)
        waiting = state.waiting[: totals.waiting].astype(np.int64)
        self._take_free_homes(waiting[state.connections["provider"][waiting] == NONE], math.inf)
        improve(instance, state, totals.waiting, totals.work + tuning.WAITING_WORK, 0.0)
        self._instance = priced
        totals.switching_cost, totals.shortage_price = usual
        state.providers["has_offers"] = 0
        state.connections["loss"][state.changed[: totals.changed]] = 0.0

    def _spend(self, heads: Ints, homes: Ints, budget: float) -> Ints:
        """On moving `heads` to their `homes`. Returns those that it did not get to."""
        self._totals.most_moved = (self._totals.moved + budget) * (1 + DUST)
        self._take_best_moves(heads, homes, budget)
        # Those may all need more than the budget to make room, so take any free room too.
        self._take_free_homes(heads, budget)
        return heads[homes != self._state.connections["provider"][heads]]

    def _take_free_homes(self, heads: Ints, budget: float) -> None:
        find_free_homes(self._instance, self._state, heads, homes := np.empty_like(heads))
        self._take_best_moves(heads, homes, budget)

    def _take_best_moves(self, heads: Ints, homes: Ints, budget: float) -> None:
        connections, totals = self._state.connections, self._totals
        may_move = homes != connections["provider"][heads]
        chosen = np.flatnonzero(may_move & (connections["demand"][heads] <= totals.most_moved))
        most = tuning.RATED_MOVES + int(min(chosen.size, 4 * budget / totals.usual))
        for how in RATINGS if chosen.size else ():
            rates = np.empty(chosen.size)
            try_moves(self._instance, self._state, heads[chosen], homes[chosen], rates, how)
            chosen = chosen[np.argsort(-rates, kind="stable")[:most]]

    def _start_from(self, flow: Flow | None) -> bool:
        """Take a flow's places, if there is one. Returns whether they fit."""
        if flow is None:
            return True
        self._flow = None
        return refresh(self._instance, self._state, flow, _NO_HEADS, True)

    def _follow(self) -> _Step:
        instance, heads = self._instance, self._heads
        self.is_exhausted = False
        self._totals.is_forced = self._is_exact or self._must_follow
        listed = _NO_HEADS if heads is None else heads
        if follow(instance, self._state, self._relaxed, listed, heads is None, self._is_exact):
            self._is_exact = False  # a switching cost keeps part of a demand that has grown
        return _Step.MEND

    def _mend(self) -> _Next:
        instance, state, totals = self._instance, self._state, self._totals
        most = tuning.LABELS * instance.data.capacity.size + 1
        pause = tuning.WORK_PER_PAUSE
        while self._step is _Step.MEND and not mend(instance, state, most, totals.work + pause):
            yield
        if self._is_exact:
            return _Step.IMPROVE if totals.unplaced else _Step.DONE
        fill(instance, state)
        return _Step.ENUMERATE if is_small(instance) else _Step.IMPROVE

    def _enumerate(self) -> _Next:
        yield from self._improve(tuning.EVENT_WORK)
        enumeration = Enumeration(self._instance, self._state, self._relaxed)
        self._start_from(enumeration.cheapest())
        self.is_exhausted = enumeration.is_exhausted
        return _Step.FILL if self.is_exhausted else _Step.IMPROVE

    def _retry(self) -> _Next:
        if self._totals.waiting:
            self.prepare(Cure.POLISH)
            yield from self._improve(tuning.EVENT_WORK)
        return _Step.FILL

    def _feed(self) -> _Next:
        """A chain draws in no more than is lacking, and it may take more than that to meet it."""
        instance, state = self._instance, self._state
        lack = self._stairs.charges(self.load, instance.rounding)[1]
        for _ in range(0 if self.is_exhausted else tuning.FEEDING_ROUNDS):
            for i in np.flatnonzero((lack > 0) & (state.providers["is_active"][: lack.size] > 0)):
                heads = np.arange(instance.data.demand.size)
                if not instance.data.dense:
                    first, count = instance.reach.spans[i, :2]
                    heads = instance.reach.connection[first : first + count].astype(np.int64)
                heads = heads[instance.data.demand[heads] > 0]
                for how in RATINGS[::2]:
                    rates = np.empty(heads.size)
                    try_moves(instance, state, heads, np.full(heads.size, i), rates, how)
                    best = np.argsort(-rates, kind="stable")[: tuning.FEEDERS]
                    heads = heads[best[rates[best] > -np.inf]]
                yield
            before, lack = lack, self._stairs.charges(self.load, instance.rounding)[1]
            if lack.sum() >= before.sum():
                break
        fill(instance, state)
        return _Step.DONE

    def _search_work(self) -> float:
        """After new costs throughout. It is less if they have changed little."""
        totals, n = self._totals, self._instance.data.demand.size
        providers = min(totals.active / tuning.MANY_PROVIDERS, 1.0)
        connections = min(totals.followed / (tuning.MANY_MOVED * n + 1), 1.0)
        return float(tuning.WORK * (providers * connections) ** 2)

    def _gap_share(self, size: float) -> float:
        if self._is_event or not size or self._totals.waiting:
            return 1.0
        return min(max(self._loss() / (tuning.WIDE_GAP * size), tuning.LEAST_SHARE), 1.0)

    def _improve(self, work: float, end: float = math.inf) -> Iterator[None]:
        """Each waiting connection gets a turn, even if that takes several times the work."""
        totals = self._totals
        turns, until = totals.waiting, totals.work + work
        while clock() < end:
            limit = until + tuning.WAITING_WORK if turns else until
            pause = min(totals.work + tuning.WORK_PER_PAUSE, limit)
            turns = improve(self._instance, self._state, turns, pause, until)
            if totals.work < pause or totals.work >= (limit if turns else until):
                break
            yield
        log.debug("whole: work %d, %d waiting for a place", totals.work, totals.waiting)

    def _lack(self) -> float:
        return float(self._stairs.charges(self.load, self._instance.rounding)[1].sum())

    def _loss(self) -> float:
        """Roughly, against the relaxation."""
        prices, state = self._instance.prices, self._state
        providers = state.providers[: prices.size]
        load = providers["load"].copy()
        level = np.clip(load, providers["least"], providers["most"])
        unused = self._stairs.rises(level, load, self._totals.shortage_price, prices).sum()
        return float(unused + state.connections["loss"].clip(0).sum())

    def _anneal(self, work: float, end: float) -> _Next:
        """In ever longer rounds, let trials lose a little, and then ever less."""
        totals, idle = self._totals, 0
        while work and idle < tuning.PATIENCE and clock() < end:
            loss = max(self._loss(), 0.0)
            if not (loss or totals.waiting):
                break
            self._best = self._state.connections[["provider", "loss"]].copy()
            self._best_lack = self._lack()
            totals.total_gain = 0.0
            for share in np.linspace(1, 0, tuning.COOLING_STEPS) ** 2:
                if self._best is not None:  # or else a pause has ended the round
                    totals.temperature = share * tuning.TEMPERATURE * loss / totals.active
                yield from self._improve(work / tuning.COOLING_STEPS, end)
            idle = 0 if totals.total_gain > tuning.LEAST_GAIN * loss else idle + 1
            self._return_to_best()
            work *= tuning.ROUND_GROWTH
        return _Step.FILL

    def _return_to_best(self) -> None:
        """End any annealing, and undo it unless it has gained."""
        best = self._best
        self._best = None
        self._totals.temperature = 0.0
        if best is None or self._totals.total_gain > 0 or self._lack() < self._best_lack:
            return
        state, instance = self._state, self._instance
        active = state.active[: self._totals.active].copy()
        placed = np.flatnonzero(best["provider"] != NONE)
        entries = Entries(best["provider"][placed], placed, instance.data.demand[placed])
        self._start_from(from_entries(entries, instance.data.demand, instance.rounding)[0])
        state.connections["loss"] = best["loss"]
        state.providers["is_active"][active] = 1
        state.active[: active.size] = active
        self._totals.active = active.size
