"""A network's one owner. It applies events and solves, both off the event loop, and publishes."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ppmstream.solver.result import Allocation, Deadline, Status, WarmStart, answer_of
from ppmstream.solver.solve_series import SolveSeries
from ppmstream.stream.clock import now
from ppmstream.stream.daemon.assignments import Assignments, Messages
from ppmstream.stream.daemon.inspection import snapshot_of, whole_snapshot_of
from ppmstream.stream.daemon.notices import Notices
from ppmstream.stream.daemon.outlet import Encoded, Outlet, Solved
from ppmstream.stream.daemon.published import Published
from ppmstream.stream.daemon.settings import Shared
from ppmstream.stream.monitoring import Record
from ppmstream.stream.mqtt import BrokerError, Link, LinkLostError
from ppmstream.stream.network import Arrival, Effects, Kind, Network, Packet, Summary, take
from ppmstream.stream.protocol import Cause, Fields
from ppmstream.stream.storage import capture

log = logging.getLogger("ppmstream")

_LONGEST_RETRY = 60.0
_TIMER_SLACK = 0.005  # seconds, since a timer may fire a little early
_FLEET_INTERVAL = 1.0  # seconds between whole allocations, once members report


class _Orders(NamedTuple):
    packets: list[Packet]
    is_one_by_one: bool
    may_solve: bool
    published: Published | None  # if it begins to serve


class _Applied(NamedTuple):
    effects: Effects
    summary: Summary
    problems: int  # among the events that were taken
    snapshot: Fields | None = None


class _Asker(NamedTuple):
    answer: asyncio.Future[bytes | None]
    is_whole: bool


class _Outcome(NamedTuple):
    solved: Solved
    encoded: Encoded | None  # None if allocations are paced
    assignments: Messages
    moves: int


class Worker:
    """Events wait in its mailbox. One thread at a time applies them, and then solves.

    Only that thread touches the network, the series of solves and the assignments.
    """

    def __init__(
        self,
        name: str,
        network: Network,
        shared: Shared,
        notices: Notices,
        after_work: Callable[["Worker"], None],
        start: WarmStart | None = None,
    ) -> None:
        self.name = name
        self.record = Record(network.summary())
        self.outlet = Outlet(name, shared, self.record)
        self.is_idle = False
        self.is_uncleared = False  # it has been removed, but its answers are still on the broker
        self._shared, self._notices, self._after_work = shared, notices, after_work
        self._network = network
        self._budget = network.rules.budget
        self._assignments = Assignments(shared.settings.json_messages)
        self._interval = shared.settings.allocation_interval
        self._series = SolveSeries(network.live, start) if network.live else None
        self._has_own_start = start is not None
        self._mailbox: list[Packet] = []
        self._is_applying = self._has_leftovers = False
        self._published: Published | None = None
        self._deadline = Deadline()
        self._is_replaced = False  # a new problem has come since the running solve began
        self._due_since: float | None = None  # the oldest event that is applied and not answered
        self._last: Solved | None = None
        self._askers: list[_Asker] = []
        self._problems_waiting = self._failures = 0
        self._wake = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf

    @property
    def is_settled(self) -> bool:
        return self.record.summary.is_settled and not (self._mailbox or self._is_applying)

    @property
    def has_problem_waiting(self) -> bool:
        """Or the removal of its problem."""
        return self._problems_waiting > 0

    def receive(self, packet: Packet) -> None:
        """It cuts the running solve short if that is in vain, or holds up too much."""
        self._mailbox.append(packet)
        self._budget.take(len(packet.payload))
        self._problems_waiting += packet.kind == Kind.PROBLEM
        if packet.kind == Kind.PROBLEM and packet.arrival != Arrival.COPY and not packet.is_part:
            self._is_replaced = True
        if self._is_replaced or not self._budget.fits(0):
            self._deadline.expire()
        self.wake()

    def serve(self, link: Link, published: Published | None) -> None:
        """Publish on this link. With `published`, all that the broker lacks goes out again."""
        if published or self.outlet.link is not link:
            self.outlet.begin(link)
            self._published = published or self._published
            self.wake()

    async def snapshot(self, is_whole: bool) -> bytes | None:
        """With all that has come so far. None if the network has no problem."""
        answer = asyncio.get_running_loop().create_future()
        self._askers.append(_Asker(answer, is_whole))
        self.wake()
        return await answer

    def wake(self) -> None:
        self.is_idle = False
        self._wake.set()

    async def run(self) -> None:
        try:
            while True:
                self._wake.clear()
                try:
                    await self._work()
                except LinkLostError:
                    self._due_since = self._due_since or now()
                    continue
                except Exception as error:
                    await self._recover(error)
                    continue
                self.is_idle = not self._wake.is_set()
                self._after_work(self)
                await self._wake.wait()
        finally:
            self._deadline.expire()
            self._reply(self._askers, {})
            if self._timer:
                self._timer.cancel()
            await self.outlet.stop()

    async def _work(self) -> None:
        while True:
            is_serving = self.outlet.is_open
            askers = list(self._askers)
            if self.is_uncleared and is_serving and self._published is None:
                await self.outlet.clear(self._assignments.clear())
                self.is_uncleared = False
            elif self._has_input() or (is_serving and self._owes_answer()):
                await self._answer(is_serving)
            elif not askers:
                return
            # A steady stream must not put a snapshot off, nor --every-update make it early.
            if askers and not (self._has_leftovers or (is_serving and self._due_since)):
                await self._take_snapshot(askers)

    async def _take_snapshot(self, askers: list[_Asker]) -> None:
        payloads = {}
        for is_whole in {asker.is_whole for asker in askers}:
            if self._series is not None and self._last is not None:
                take_one = whole_snapshot_of if is_whole else snapshot_of
                job = self._shared.threads.submit(take_one, self._network, self._last.allocation)
                payloads[is_whole] = await asyncio.wrap_future(job)
        self._reply(askers, payloads)

    def _reply(self, askers: list[_Asker], payloads: dict[bool, bytes]) -> None:
        self._askers = self._askers[len(askers) :]
        for answer, is_whole in askers:
            if not answer.done():
                answer.set_result(payloads.get(is_whole))

    def _has_input(self) -> bool:
        writer = self._shared.writer
        wants_snapshot = writer is not None and writer.wants_snapshot(self.name)
        return bool(self._mailbox) or self.record.summary.has_released or wants_snapshot

    def _owes_answer(self) -> bool:
        is_paused = self._series is not None and self._series.is_paused
        return self._published is not None or self._due_since is not None or is_paused

    async def _answer(self, is_serving: bool) -> None:
        began, term = now(), self.outlet.term
        outcome = await self._in_thread(is_serving)
        self._failures = 0
        if outcome is None:
            return
        due_since, self._due_since = self._due_since, None
        self._last = outcome.solved
        if writer := self._shared.writer:
            writer.note_allocation(self.name, outcome.solved.allocation)
            await writer.stored(self.name)
        if term != self.outlet.term:  # the next term starts from what the broker holds
            return
        self.outlet.assign(outcome.assignments)
        self.record.moves += outcome.moves
        self.record.allocation = outcome.solved.allocation
        self.record.note_latency(now() - (due_since or began))
        if outcome.encoded:
            await self.outlet.publish(outcome.encoded)
        else:
            self.outlet.publish_in_turn(outcome.solved, self._interval or 0.0)

    async def _in_thread(self, may_solve: bool) -> _Outcome | None:
        """One hand-over for both jobs. The effects of the first do not wait for the second."""
        loop, writer = asyncio.get_running_loop(), self._shared.writer
        is_one_by_one = self._shared.settings.every_update and may_solve and self._budget.fits(0)
        packets, self._mailbox = self._mailbox, []
        published = self._published if may_solve else None
        wants_snapshot = writer is not None and writer.wants_snapshot(self.name)
        orders = _Orders(packets, is_one_by_one and not published, may_solve, published)
        self._published = None if may_solve else self._published
        self._is_replaced = False
        self._is_applying = True

        def apply_and_solve() -> _Outcome | None:
            applied = self._apply(orders)
            try:
                if wants_snapshot:
                    applied = applied._replace(snapshot=capture(self._network))
            finally:
                loop.call_soon_threadsafe(self._note_applied, packets, applied)
            return self._solve(orders.published) if may_solve else None

        return await loop.run_in_executor(self._shared.threads, apply_and_solve)

    def _note_applied(self, packets: list[Packet], applied: _Applied) -> None:
        effects, summary, _, snapshot = applied
        self._mailbox[:0] = packets[effects.taken :]
        self._problems_waiting -= applied.problems
        self._has_leftovers = effects.taken < len(packets)
        self._is_applying = False
        self.record.summary = summary
        for kind, fields in effects.notices:
            self._notices.add(self.name, kind, fields)
        if snapshot is not None and self._shared.writer:
            self._shared.writer.note_snapshot(self.name, snapshot, self._mailbox)
        self._set_timer(summary.tick_at)

    def _set_timer(self, tick_at: float) -> None:
        """One that is set for sooner stays, or a steady stream would put it off for ever."""
        if tick_at < self._timer_at:
            if self._timer:
                self._timer.cancel()
            wait = max(tick_at - now(), 0) + _TIMER_SLACK
            self._timer = asyncio.get_running_loop().call_later(wait, self._ring)
            self._timer_at = tick_at

    def _ring(self) -> None:
        self._timer_at = math.inf
        if (tick_at := self.record.summary.tick_at) > now():
            self._set_timer(tick_at)
        self._after_work(self)

    def _apply(self, orders: _Orders) -> _Applied:
        network = self._network
        effects = take(network, orders.packets, is_one_by_one=orders.is_one_by_one)
        taken = orders.packets[: effects.taken]
        self._budget.give(sum(len(packet.payload) for packet in taken), len(taken))
        if effects.changed_at is not None:
            self._due_since = self._due_since or effects.changed_at
            self.is_uncleared = network.live is None
        if network.live is None:
            self._series = self._last = self._due_since = None
        elif self._series is None or self._series.live is not network.live:
            self._series = SolveSeries(network.live, network.start)
            network.start = None
            self._last = None
            self._has_own_start = False
        if not orders.may_solve:
            network.noticed.clear()  # a new term goes through all
            if self._notices.is_muted:
                network.refs.clear()
        return _Applied(effects, network.summary(), sum(own.kind == Kind.PROBLEM for own in taken))

    def _solve(self, published: Published | None) -> _Outcome | None:
        network = self._network
        if published is not None:
            self._begin_term(published)
        series = self._series
        if series is None or not (self._due_since is not None or series.is_paused):
            return None
        self._deadline = Deadline(0 if self._is_replaced else series.live.options.time_limit)
        allocation, last = series.solve(self._deadline), self._last
        self._has_own_start = True
        if series.is_paused:
            is_news = (
                self._due_since is not None or not last or _is_better(allocation, last.allocation)
            )
            if self._is_replaced or not is_news:
                return None
        table = series.live.table
        providers = table.frame.providers
        capacity = providers.by_index(table.arrays["capacity"]).copy()
        slots = providers.present[providers.by_index(table.values("drained")) > 0].tolist()
        figures = capacity, table.links, tuple(map(providers.name, slots))
        solved = Solved(allocation, network.stamp(), time.time(), *figures)
        if self._interval is None and network.fleet:
            self._interval = _FLEET_INTERVAL
        encoded = None if self._interval else self.outlet.encode(solved)
        assignments = self._assignments.messages(network, allocation, solved.time)
        return _Outcome(solved, encoded, assignments, _moves(allocation))

    def _begin_term(self, published: Published) -> None:
        """It goes on from its own last allocation only if that is the one on the broker."""
        network = self._network
        self._assignments.surveyed = published.assignments
        if network.live is None:
            return
        self._due_since = now()
        is_own_old = network.is_stale and network.sources.cause is Cause.OLD_FOLDER
        signature = self._shared.signature if self._has_own_start and not is_own_old else None
        if start := published.start(network.problem_id, signature):
            self._series = SolveSeries(network.live, start)

    async def _recover(self, error: Exception) -> None:
        """Report, then solve again from cold: at once, then ever more slowly or on new data."""
        is_unforeseen = not isinstance(error, BrokerError)
        log.error("network %r failed: %s", self.name, error, exc_info=is_unforeseen)
        reason = f"no allocation was published: {type(error).__name__}: {error}"
        self._notices.add(self.name, "rejected", {"topic": "allocation", "reason": reason})
        self._series = None
        self._due_since = self._due_since or now()
        self.record.failures += 1
        self._failures += 1
        if self._failures > 1:
            wait = min(1.5 ** min(self._failures, 20), _LONGEST_RETRY)
            timer = asyncio.get_running_loop().call_later(wait, self._wake.set)
            await self._wake.wait()
            timer.cancel()


def _is_better(new: Allocation, old: Allocation) -> bool:
    def merit(allocation: Allocation) -> tuple[float, float]:
        is_violating = allocation.status is Status.APPROXIMATE
        violation = allocation.unmet.sum() + allocation.overload.sum() if is_violating else 0
        return float(violation), allocation.objective + allocation.switching_cost

    return merit(new) < merit(old)


def _moves(allocation: Allocation) -> int:
    """The connections that gave up flow at one provider and took more at another."""
    if not allocation.moved:
        return 0
    pairs = answer_of(allocation).plan.comparison.pairs
    heads, rise = pairs["connection"], pairs["after"] - pairs["before"]
    return int(np.intersect1d(heads[rise < 0], heads[rise > 0]).size)
