"""One network's loop: apply its messages and solve, both off the event loop, then publish."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from ppmstream.solver.result import Allocation, Deadline, Status, WarmStart
from ppmstream.solver.solve_series import SolveSeries
from ppmstream.stream.daemon.assignments import Assignments
from ppmstream.stream.daemon.outlet import Encoded, Outlet, Solved
from ppmstream.stream.daemon.settings import Shared
from ppmstream.stream.monitoring import Record
from ppmstream.stream.mqtt import BrokerError
from ppmstream.stream.network import Network, Packet
from ppmstream.stream.protocol import Fields

log = logging.getLogger("ppmstream")

_LONGEST_RETRY = 60.0
_FLEET_INTERVAL = 1.0  # seconds between whole allocations, once members report


class _Outcome(NamedTuple):
    solved: Solved
    encoded: Encoded | None  # None if allocations are paced
    assignments: dict[str, bytes]


class Worker:
    """Messages wait in the network's inbox. A thread applies them all, and then solves."""

    def __init__(
        self,
        name: str,
        network: Network,
        shared: Shared,
        drain: Callable[["Worker"], None],
        start: WarmStart | None = None,
    ) -> None:
        """`drain` publishes the network's outbox, and retires the worker if it is empty."""
        self.name, self.network, self.record = name, network, Record(network)
        self._shared, self._drain = shared, drain
        self.outlet = Outlet(name, shared, self.record)
        self._assignments = Assignments(shared.settings.json_messages)
        self._interval = shared.settings.allocation_interval
        self._series = SolveSeries(network.live, start) if network.live else None
        self._deadline = Deadline()
        self._is_replaced = False  # a new problem has come since the running solve began
        self._wake = asyncio.Event()
        # Arrival of the oldest message that is applied and not yet answered.
        self._due_since = time.monotonic() if network.live else None
        self._last: Solved | None = None
        self._must_republish = False
        self._failures = 0
        self.is_idle = False

    def notice(self, packet: Packet) -> None:
        """For a new packet, cut the running solve short if it is in vain or holds up too much."""
        if packet.kind == "problem" and self.network.inbox and not packet.retained:
            self._is_replaced = True
        if self._is_replaced or not self.network.rules.budget.fits(0):
            self._deadline.expire()
        self.is_idle = False
        self._wake.set()

    def republish(self, assignments: dict[str, bytes]) -> None:
        """The broker may have lost its retained messages. These assignments it does hold."""
        self._must_republish, self._assignments.surveyed = True, assignments
        self._wake.set()

    async def run(self) -> None:
        try:
            while True:
                self._wake.clear()
                try:
                    await self._work()
                except Exception as error:
                    await self._recover(error)
                    continue
                self.is_idle = not self._wake.is_set()
                self._drain(self)
                await self._wake.wait()
        finally:
            self._deadline.expire()
            await self.outlet.stop()

    async def _work(self) -> None:
        while True:
            # Until then, only a part of the retained messages may have come.
            await self._shared.connection.connected.wait()
            is_paused = self._series is not None and self._series.is_paused
            is_due = self._due_since is not None
            if self.network.live is None and is_due:
                self._due_since = self._series = self._last = None
                await self.outlet.clear(self._assignments.clear())
            elif self._must_republish:
                self._must_republish = False
                await self._republish()
            elif self.network.inbox or is_due or is_paused:
                await self._answer()
            else:
                return

    async def _republish(self) -> None:
        await self.outlet.publish_again()
        if self._last and self._due_since is None:
            job = self._shared.threads.submit(self._assign, self._last)
            self.outlet.assign(await asyncio.wrap_future(job))

    async def _answer(self) -> None:
        began, outcome = time.monotonic(), await self._in_thread()
        self._failures = 0
        if outcome is None:
            return
        due_since, self._due_since, self._last = self._due_since, None, outcome.solved
        if writer := self._shared.writer:
            writer.note_allocation(self.name, outcome.solved.allocation)
            await writer.stored(self.name)
        self.outlet.assign(outcome.assignments)
        self.record.allocation = outcome.solved.allocation
        self.record.note_latency(time.monotonic() - (due_since or began))
        if outcome.encoded:
            await self.outlet.publish(outcome.encoded)
        else:
            self.outlet.publish_in_turn(outcome.solved, self._interval or 0.0)

    async def _in_thread(self) -> _Outcome | None:
        """One hand-over for both jobs. The lock is given back between them."""
        loop, lock, is_held = asyncio.get_running_loop(), self.network.applying, True

        def release() -> None:
            nonlocal is_held
            if is_held:
                is_held = False
                lock.release()
                self._drain(self)

        def release_soon(_: object = None) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(release)

        def apply_and_solve() -> _Outcome | None:
            series, stamp = self._apply(), self.network.stamp()
            release_soon()
            return self._solve(series, stamp) if series else None

        await lock.acquire()
        self._is_replaced = False
        job = self._shared.threads.submit(apply_and_solve)
        job.add_done_callback(lambda _: release_soon() if is_held else None)
        return await asyncio.wrap_future(job)

    def _apply(self) -> SolveSeries | None:
        """Apply what is waiting, or just one message if each is to be answered.

        Returns what there is to solve.
        """
        network, inbox = self.network, self.network.inbox
        # What comes meanwhile must wait, or a fast stream would never be answered.
        stop = inbox.taken + len(inbox) + len(network.early)
        while inbox and inbox.taken < stop:
            is_one_by_one = self._shared.settings.every_update and network.rules.budget.fits(0)
            if is_one_by_one and self._due_since is not None:
                break
            arrived = inbox.messages[0].arrived
            if network.advance(1) if is_one_by_one else network.advance():
                self._due_since = self._due_since or arrived
        if network.live is None:
            return None
        if self._series is None or self._series.live is not network.live:
            self._series, self._last = SolveSeries(network.live), None
        self._series.table()
        return self._series if self._due_since is not None or self._series.is_paused else None

    def _solve(self, series: SolveSeries, stamp: Fields) -> _Outcome | None:
        self._deadline = Deadline(0 if self._is_replaced else series.live.options.time_limit)
        allocation, last = series.solve(self._deadline), self._last
        if series.is_paused:
            is_news = (
                self._due_since is not None or not last or _is_better(allocation, last.allocation)
            )
            if self._is_replaced or not is_news:
                return None
        table = series.live.table
        capacity = table.frame.providers.by_index(table.data.capacity).copy()
        solved = Solved(allocation, stamp, time.time(), capacity, table.links)
        if self._interval is None and self.network.fleet:
            self._interval = _FLEET_INTERVAL
        encoded = None if self._interval else self.outlet.encode(solved)
        return _Outcome(solved, encoded, self._assign(solved))

    def _assign(self, solved: Solved) -> dict[str, bytes]:
        if not self._assignments.is_wanted(self.network):
            return {}
        return self._assignments.messages(self.network, solved.allocation, solved.time)

    async def _recover(self, error: Exception) -> None:
        """Report, then solve again from cold: at once, then ever more slowly or on new data."""
        log.error(
            "network %r failed: %s", self.name, error, exc_info=not isinstance(error, BrokerError)
        )
        reason = f"no allocation was published: {type(error).__name__}: {error}"
        self.network.outbox.append(("rejected", {"topic": "allocation", "reason": reason}))
        self._series, self._due_since = None, self._due_since or time.monotonic()
        self.record.failures += 1
        self._failures += 1
        self._drain(self)
        if self._failures > 1:
            timer = asyncio.get_running_loop().call_later(
                min(1.5 ** min(self._failures, 20), _LONGEST_RETRY), self._wake.set
            )
            await self._wake.wait()
            timer.cancel()


def _is_better(new: Allocation, old: Allocation) -> bool:
    def merit(allocation: Allocation) -> tuple[float, float]:
        violation = (
            allocation.unmet.sum() + allocation.overload.sum()
            if allocation.status is Status.APPROXIMATE
            else 0
        )
        return float(violation), allocation.objective + allocation.switching_cost

    return merit(new) < merit(old)
