"""One network's loop: solve the newest state off the event loop, then publish."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

from ppmstream.solver.live import LiveProblem, Loan
from ppmstream.solver.result import Allocation, Deadline, Status, WarmStart
from ppmstream.solver.solve_series import SolveSeries
from ppmstream.stream.daemon.settings import Settings
from ppmstream.stream.monitoring import Latest, Record
from ppmstream.stream.mqtt import BrokerError, Connection
from ppmstream.stream.network import Network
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


class Worker:
    def __init__(
        self, name: str, network: Network, shared: Shared, start: WarmStart | None = None
    ) -> None:
        self.name, self.network, self.record = name, network, Record()
        self._shared = shared
        self._encoder = Encoder(shared.settings.json_messages, shared.settings.changes)
        self._live: LiveProblem | None = None
        self._series: SolveSeries | None = None
        self._deadline = Deadline()
        self._wake = asyncio.Event()
        self._due_since: float | None = None  # arrival of the oldest update not yet answered
        self._last: Allocation | None = None
        self._published: Payloads | None = None
        self._must_republish = False
        self._failures = 0
        self.is_idle = False
        if network.live is not None:
            self._due_since, self._live = time.monotonic(), network.live
            self._series = SolveSeries(network.live.options, start)

    def notice(self) -> None:
        """Messages have arrived. Apply them now, unless each is to be answered."""
        network = self.network
        while not self._shared.settings.every_update or not network.rules.budget.fits(0):
            if not self._advance():
                break
        if network.live is not self._live:
            self._deadline.expire()  # the running solve is for a problem that is gone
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

    def _advance(self) -> bool:
        arrived = self.network.inbox[0].arrived if self.network.inbox else 0.0
        if not self.network.advance():
            return False
        self._due_since = self._due_since or arrived
        return True

    async def _work(self) -> None:
        while True:
            if self._due_since is None:
                self._advance()
                self._shared.drain(self)
            if self._must_republish and self._published and self._due_since is None:
                await self._publish(self._published._replace(changes=None))
            elif self.network.live is None:
                if self._due_since is None:
                    return
                await self._clear()
            elif self._due_since is not None or (self._series and self._series.is_paused):
                await self._answer(self.network.live)
            else:
                return

    async def _answer(self, live: LiveProblem) -> None:
        if live is not self._live or self._series is None:
            self._live, self._series, self._last = live, SolveSeries(live.options), None
        due_since, self._due_since = self._due_since, None
        began, loan = time.monotonic(), live.lend()
        self._deadline = Deadline(live.options.time_limit)
        self.record.updates = self.network.applied
        job = self._series, loan, self.network.stamp(), due_since is None
        try:
            answer = await asyncio.get_running_loop().run_in_executor(
                self._shared.threads, self._solve, *job
            )
        finally:
            live.give_back()
        self._failures = 0
        if answer is None or self.network.live is not live:
            return
        self._last, payloads = answer
        if writer := self._shared.writer:
            # With a switching cost, the next result depends on this one.
            writer.note_allocation(self.name, self._last, at_once=live.options.switching_cost > 0)
            await writer.stored(self.name)
        await self._publish(payloads)
        layout = loan.problem.layout
        latest = Latest(
            payloads.summary, layout.providers, loan.problem.arrays["capacity"], layout.size
        )
        self.record.add(latest, time.monotonic() - (due_since or began))

    def _solve(
        self, series: SolveSeries, loan: Loan, stamp: Fields, only_if_better: bool
    ) -> tuple[Allocation, Payloads] | None:
        """Runs in a worker thread."""
        allocation = series.solve(loan, self._deadline)
        if (
            only_if_better
            and series.is_paused
            and self._last
            and not _is_better(allocation, self._last)
        ):
            return None
        return allocation, self._encoder.encode(allocation, stamp)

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
        self._due_since = self._live = self._series = self._last = self._published = None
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
