"""One network's loop: apply its messages and solve, both off the event loop, then publish."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

from ppmstream.solver.result import Allocation, Deadline, Status, WarmStart, answer_of
from ppmstream.solver.solve_series import SolveSeries
from ppmstream.stream.daemon.settings import Settings
from ppmstream.stream.monitoring import Latest, Record
from ppmstream.stream.mqtt import BrokerError, Connection
from ppmstream.stream.network import Network, Packet
from ppmstream.stream.protocol import Encoder, Fields, Payloads, Topics
from ppmstream.stream.storage import StateWriter

log = logging.getLogger("ppmstream")

_LONGEST_RETRY = 60.0


class Shared(NamedTuple):
    """What a daemon gives all of its workers."""

    settings: Settings
    topics: Topics
    connection: Connection
    threads: Executor
    writer: StateWriter | None
    drain: Callable[["Worker"], None]  # publishes a network's outbox, and retires it if empty


class _Solved(NamedTuple):
    allocation: Allocation
    payloads: Payloads
    latest: Latest


class Worker:
    """Messages wait in the network's inbox. A thread applies them all, and then solves."""

    def __init__(
        self, name: str, network: Network, shared: Shared, start: WarmStart | None = None
    ) -> None:
        self.name, self.network, self.record = name, network, Record()
        self._shared = shared
        self._encoder = Encoder(shared.settings.json_messages, shared.settings.changes)
        self._series = SolveSeries(network.live, start) if network.live else None
        self._deadline = Deadline()
        self._is_replaced = False  # a new problem has come since the running solve began
        self._wake = asyncio.Event()
        # Arrival of the oldest message that is applied and not yet answered.
        self._due_since = time.monotonic() if network.live else None
        self._last: Allocation | None = None
        self._published: Payloads | None = None
        self._must_republish = False
        self._failures = 0
        self.is_idle = False

    def notice(self, packet: Packet) -> None:
        """A packet has arrived.

        Cut the running solve short if it is in vain, or holds up too much.
        """
        inbox = self.network.inbox
        if packet.kind == "problem" and inbox and not packet.retained:
            self._is_replaced = True
        if self._is_replaced or not self.network.rules.budget.fits(0):
            self._deadline.expire()
        self.is_idle = False
        self._wake.set()

    def republish(self) -> None:
        """The broker may have lost its retained messages."""
        self._must_republish = True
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
                self._shared.drain(self)
                await self._wake.wait()
        finally:
            self._deadline.expire()

    async def _work(self) -> None:
        while True:
            is_paused = self._series is not None and self._series.is_paused
            is_due = self._due_since is not None
            if self.network.live is None and is_due:
                await self._clear()
            elif self.network.inbox or is_due or is_paused:
                await self._answer()
            elif self._must_republish and self._published:
                await self._publish(self._published._replace(changes=None))
            else:
                return

    async def _answer(self) -> None:
        began, solved = time.monotonic(), await self._in_thread()
        self._failures = 0
        if solved is None:
            return
        due_since, self._due_since, self._last = self._due_since, None, solved.allocation
        if writer := self._shared.writer:
            at_once = answer_of(solved.allocation).options.has_memory
            writer.note_allocation(self.name, solved.allocation, at_once)
            await writer.stored(self.name)
        await self._publish(solved.payloads)
        self.record.add(solved.latest, time.monotonic() - (due_since or began))

    async def _in_thread(self) -> _Solved | None:
        """One hand-over for both jobs. The lock is given back between them."""
        loop, lock, is_held = asyncio.get_running_loop(), self.network.applying, True

        def release() -> None:
            nonlocal is_held
            if is_held:
                is_held = False
                lock.release()
                self._shared.drain(self)

        def release_soon(_: object = None) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(release)

        def apply_and_solve() -> _Solved | None:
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
        network = self.network
        for _ in range(len(network.inbox) + len(network.early)):
            is_one_by_one = self._shared.settings.every_update and network.rules.budget.fits(0)
            if not network.inbox or (is_one_by_one and self._due_since is not None):
                break
            arrived = network.inbox[0].arrived
            if network.advance():
                self._due_since = self._due_since or arrived
        self.record.updates = network.applied
        if network.live is None:
            return None
        if self._series is None or self._series.live is not network.live:
            self._series, self._last = SolveSeries(network.live), None
        self._series.table()
        return self._series if self._due_since is not None or self._series.is_paused else None

    def _solve(self, series: SolveSeries, stamp: Fields) -> _Solved | None:
        self._deadline = Deadline(0 if self._is_replaced else series.live.options.time_limit)
        allocation = series.solve(self._deadline)
        if series.is_paused:
            is_news = (
                self._due_since is not None or not self._last or _is_better(allocation, self._last)
            )
            if self._is_replaced or not is_news:
                return None
        payloads, table = self._encoder.encode(allocation, stamp), series.live.table
        providers = table.frame.providers
        capacity = providers.by_index(table.data.capacity).copy()
        return _Solved(
            allocation, payloads, Latest(payloads.summary, providers.names, capacity, table.links)
        )

    async def _publish(self, payloads: Payloads) -> None:
        connection, topics = self._shared.connection, self._shared.topics
        known = self._published.names if self._published else None
        republish, self._must_republish = self._must_republish, False
        if payloads.names is not known or (republish and known):
            await connection.publish(
                topics.of(self.name, "names"), payloads.names or b"", retain=True
            )
        self._published = payloads
        await connection.publish(
            topics.of(self.name, "allocation"), payloads.allocation, retain=True
        )
        if payloads.changes is not None:
            await connection.publish(topics.of(self.name, "changes"), payloads.changes)

    async def _clear(self) -> None:
        self._due_since = self._series = self._last = self._published = None
        self.record.latest = None
        for kind in "allocation", "names":
            await self._shared.connection.publish(
                self._shared.topics.of(self.name, kind), b"", retain=True
            )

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
        self._shared.drain(self)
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
