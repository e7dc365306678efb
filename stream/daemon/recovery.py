"""Catching up after each login and each loss, and the ticks that wait for that."""

import asyncio
import logging
import math
from collections import defaultdict
from collections.abc import Callable

from ppmstream.stream.clock import now
from ppmstream.stream.daemon.intake import Intake
from ppmstream.stream.daemon.published import Published
from ppmstream.stream.daemon.routing import INBOUND, Router
from ppmstream.stream.daemon.settings import Shared
from ppmstream.stream.daemon.worker import Worker
from ppmstream.stream.monitoring import Monitor
from ppmstream.stream.mqtt import (
    SURELY_QUEUED,
    BrokerError,
    Delivery,
    Link,
    Queue,
    is_mosquitto,
    survey,
)
from ppmstream.stream.network import Kind, Network, Packet, own_event
from ppmstream.stream.protocol import Cause, Session, reports
from ppmstream.stream.storage import Claim, Restored, restore_all
from ppmstream.stream.tasks import Tasks

log = logging.getLogger("ppmstream")

_RETAINED_IN = ("problem", *reports.KINDS)
_PUBLISHED = ("allocation", "names", "assignment")
_TICK_SECONDS = 0.25  # the least between ticks
_PAUSE_SECONDS = 1.0  # between recoveries, so that a burst ends before its senders are asked again


class Recovery:
    """Owns the way from the broker to the workers."""

    def __init__(self, shared: Shared, monitor: Monitor, claim: Claim | None) -> None:
        self._shared, self._monitor, self._claim = shared, monitor, claim
        settings = shared.settings
        self._queue = Queue(math.inf if settings.owns_broker else settings.broker_queue)
        self._session = Session(
            self._queue.size, claim.position if claim else None, claim is not None
        )
        self.router = Router(shared, monitor, self._session)
        self.intake = Intake(shared, self._session, self._note_loss)
        self.router.on_open = self._note_open
        self.router.on_retire = self._note_retired
        self.router.on_tick_due = self._note_tick_due
        self._link: Link | None = None  # once it has caught up
        self._asking: asyncio.Task[None] | None = None  # recovers from a loss on that link
        self._logins = self._losses_at_login = 0
        self._was_away = False  # with its session kept
        self._needs_copies = False
        self._surveys: list[set[str]] = []  # for each that runs, the topics heard live meanwhile
        self._subscribing: set[asyncio.Task[None]] = set()
        self._tick_due: set[Worker] = set()
        self._has_loss, self._has_ticks = asyncio.Event(), asyncio.Event()
        self._recovering = asyncio.Lock()
        self._tasks = Tasks()

    async def prepare(self) -> None:
        """Before the first login."""
        shared, connection = self._shared, self._shared.connection
        await connection.subscribe([self.intake.marks_topic], is_needed=False)
        await self._subscribe(shared.settings.scopes, is_shards_own=False)
        if not (self._claim and shared.writer):
            return
        connection.held = self._claim.filters
        shared.writer.on_broken = self._note_broken
        # In a thread, since a large network may have to wait for a kernel.
        restoring = restore_all(self._claim, self.router.rules, shared.settings.owns)
        for restored in await asyncio.to_thread(list, restoring):
            self._reopen(restored)
        await self._subscribed()
        if self.router.workers:
            self._session.has_past = True
        if self._claim.set_aside:
            log.error(
                "the session's file was damaged and is set aside as %s", self._claim.set_aside
            )
            self.intake.note_loss(Cause.SESSION)
        log.info("restored %d networks from %s", len(self.router.workers), self._claim.folder)

    async def identify_broker(self) -> None:
        settings = self._shared.settings
        is_numbered = not settings.owns_broker and await is_mosquitto(settings.broker)
        self._queue = self._queue._replace(is_numbered=is_numbered)
        self._session.is_numbered = is_numbered
        if not (is_numbered or settings.owns_broker or self._logins):
            log.warning(
                "this broker does not show what it drops, or its access rules hide that it is "
                "mosquitto. So a backlog of %s messages makes every network stale; set "
                "--broker-queue to what the broker holds for one client",
                f"{settings.broker_queue:,}",
            )

    def log_in(self, link: Link, is_present: bool) -> None:
        is_first = not self._logins
        self._logins += 1
        self._link = self.router.link = None
        if self._asking:
            self._asking.cancel()
            self._asking = None
        self._was_away = is_present
        self.intake.log_in(link, is_present)
        is_whole = is_present and self._shared.connection.is_held
        if not (is_whole or (is_first and self._shared.settings.owns_broker)):
            self.intake.note_loss(Cause.SESSION)

    async def check_session(self, link: Link) -> None:
        """Before any subscription, which would make a lost session look like our own."""
        connection, writer = self._shared.connection, self._shared.writer
        if self.intake.marks_topic in connection.held and not await self.intake.has_witness():
            connection.held = frozenset()
            self._was_away = False
            self.intake.log_in(link, is_present=False)
            self.intake.note_loss(Cause.SESSION)
        if writer and not self._was_away:
            await writer.stored()
        self._losses_at_login = self._session.losses

    def take(self, delivery: Delivery) -> None:
        if self.intake.admits(delivery):
            for heard in () if delivery.retained else self._surveys:
                heard.add(delivery.topic)
            self.router.take(delivery)

    async def catch_up(self, link: Link) -> None:
        """Take all that the broker has kept. After this, time counts."""
        if not self._was_away and self._logins > 1:
            self._session.is_numbered = False  # it may be another broker
            await self.identify_broker()
        await self._copies_ended(link)
        if not self._session.has_marks:  # so the next login waits for no witness
            self._shared.connection.held -= {self.intake.marks_topic}
        is_cut_short = link.retained >= SURELY_QUEUED and not self._queue.is_numbered
        # A new session's subscriptions have brought every copy, unless some were dropped.
        has_lost_more = self._session.losses != self._losses_at_login
        has_all = not (self._was_away or is_cut_short or has_lost_more)
        self._needs_copies |= is_cut_short
        await self._recover(has_all)
        async for worker in self.router.each_worker():
            self._hand_unless_settled(
                worker, own_event(Kind.RESUMED, now(), was_away=self._was_away)
            )
        self._link = link
        self._has_ticks.set()
        self._has_loss.set()

    async def compare(self) -> dict[str, Published]:
        """Let each network see what it lacks of the allocation on the broker."""
        shared, found = self._shared, defaultdict[str, Published](Published)

        def note(delivery: Delivery) -> None:
            address = shared.topics.parse(delivery.topic)
            if address and shared.settings.owns(address.network):
                found[address.network].add(address, delivery.payload)

        for kinds in _PUBLISHED[:2], _PUBLISHED[2:]:  # apart, so that one flood hides no other
            await self._survey(shared.settings.scopes, kinds, note)
        await self.intake.settle()
        async for worker in self.router.each_worker():
            if worker.name in found and (stamp := found[worker.name].stamp):
                self._hand_unless_settled(worker, own_event(Kind.PUBLISHED, now(), **stamp))
        return found

    async def serve(self, link: Link) -> None:
        """From what the broker holds, which is what people go by."""
        router, found = self.router, await self.compare()
        router.link = link
        for name in [name for name in router.uncleared if name in found]:
            router.hand(
                router.open(name, Network(router.rules)), Packet("problem", b"", time=now())
            )
        router.uncleared.clear()
        async for worker in router.each_worker():
            self._hand_unless_settled(worker, own_event(Kind.ASKING, now()))
            worker.serve(link, found.pop(worker.name, None) or Published())

    async def run(self) -> None:
        try:
            await asyncio.gather(self.intake.run(), self._keep_recovering(), self._keep_ticking())
        finally:
            await self._tasks.cancel_all()

    async def _keep_recovering(self) -> None:
        while await self._has_loss.wait():
            self._has_loss.clear()
            if not self._session.loss:
                continue
            async for worker in self.router.each_worker():
                self.router.tell_loss(worker)
            if self._link and self._link.is_open and self._session.loss:
                self._asking = self._asking or self._tasks.spawn(self._recover_and_ask())
            await asyncio.sleep(_TICK_SECONDS)

    async def _recover_and_ask(self) -> None:
        try:
            while self._session.loss:
                await asyncio.sleep(_PAUSE_SECONDS)
                await self._recover()
        finally:
            self._asking = None if self._asking is asyncio.current_task() else self._asking
        if self.router.link:
            async for worker in self.router.each_worker():
                self._hand_unless_settled(worker, own_event(Kind.ASKING, now()))

    async def _recover(self, has_all_copies: bool = False) -> None:
        """Tell every network of the loss, and read the retained messages again."""
        session = self._session
        async with self._recovering:
            if not (session.loss or self._needs_copies):
                return
            if not has_all_copies:
                await self.intake.settle()
            losses = session.losses
            async for worker in self.router.each_worker():
                self.router.tell_loss(worker)
            if session.loss not in (None, Cause.SESSION):
                log.warning("messages may be lost, so networks are stale: %s", session.loss.text)
            if not has_all_copies:
                await self._read_copies(self._shared.settings.scopes, _RETAINED_IN[:1])
                await self._subscribed()
                await self._read_copies(self._shared.settings.scopes, _RETAINED_IN[1:])
            self._needs_copies = False
            if session.losses == losses:
                session.loss = None
                if self._shared.writer:
                    self._shared.writer.wake()

    async def _read_copies(self, scopes: list[str], kinds: tuple[str, ...]) -> None:
        heard, router = set[str](), self.router

        def take(delivery: Delivery) -> None:
            if delivery.topic not in heard:  # else something newer has come
                router.take(delivery)

        self._surveys.append(heard)
        try:
            is_whole = await self._survey(scopes, kinds, take)
        finally:
            self._surveys = [other for other in self._surveys if other is not heard]
        if is_whole:
            return
        log.warning("the broker may not have sent every retained %s", " and ".join(kinds))
        async for worker in router.each_worker():
            if "problem" not in kinds and ("+" in scopes or worker.name in scopes):
                router.hand(worker, own_event(Kind.LOST, now(), cause=Cause.CUT_SHORT.value))

    async def _survey(
        self, scopes: list[str], kinds: tuple[str, ...], take: Callable[[Delivery], None]
    ) -> bool:
        shared = self._shared
        filters = [
            f for kind in kinds for scope in scopes for f in shared.topics.filters(scope, kind)
        ]
        most = shared.settings.limits.message_bytes
        return await survey(shared.settings.broker, filters, take, self._queue, most)

    async def _copies_ended(self, link: Link) -> None:
        """A mark follows the copies on mosquitto, but not on every broker."""
        await self.intake.settle()
        if not self._queue.is_numbered:
            await link.retained_ended()
        await self._subscribed()

    async def _subscribed(self) -> None:
        if self._subscribing:
            await asyncio.wait(self._subscribing)

    async def _keep_ticking(self) -> None:
        """A tick waits for a mark, so that no member is called silent whose report is queued."""
        while await self._has_ticks.wait():
            self._has_ticks.clear()
            if (link := self._link) and link.is_open and self._tick_due:
                time = now()
                await self.intake.settle()
                if link is self._link:
                    await self._tick(time)
                await asyncio.sleep(_TICK_SECONDS)

    async def _tick(self, time: float) -> None:
        due, self._tick_due = self._tick_due, set()
        for worker in due:
            if self.router.workers.get(worker.name) is worker:
                max_age = worker.record.summary.max_age
                self.router.hand(worker, own_event(Kind.TICK, time, max_age=max_age))
                await asyncio.sleep(0)

    def _hand_unless_settled(self, worker: Worker, packet: Packet) -> None:
        self.router.tell_loss(worker)
        if not worker.is_settled:
            self.router.hand(worker, packet)

    def _reopen(self, restored: Restored) -> None:
        assert self._shared.writer is not None
        self._shared.writer.adopt(restored)
        worker = self.router.open(restored.name, restored.network, restored.start)
        if restored.damage:
            self._note_broken(restored.name, restored.damage)
            self.router.hand(worker, own_event(Kind.LOST, now(), cause=Cause.DAMAGE.value))
        self._needs_copies |= bool(restored.damage or restored.network.sources.unattributed)

    def _note_broken(self, name: str, reason: str) -> None:
        log.error("network %r: %s", name, reason)
        self.router.notices.add(name, "rejected", {"topic": "state", "reason": reason})
        self.router.workers[name].wake()

    def _note_loss(self) -> None:
        self._has_loss.set()

    def _note_tick_due(self, worker: Worker) -> None:
        self._tick_due.add(worker)
        self._has_ticks.set()

    def _note_open(self, worker: Worker) -> None:
        if self._shared.settings.shard:
            task = self._tasks.spawn(self._subscribe_shard(worker))
            self._subscribing.add(task)
            task.add_done_callback(self._subscribing.discard)
        elif self.router.link:
            worker.serve(self.router.link, None)

    def _note_retired(self, worker: Worker) -> None:
        shared = self._shared
        if shared.settings.shard:
            kinds = "update", *reports.KINDS
            filters = [f for kind in kinds for f in shared.topics.filters(worker.name, kind)]
            self._tasks.spawn(shared.connection.unsubscribe(filters))

    async def _subscribe_shard(self, worker: Worker) -> None:
        """Before the first allocation, so that whoever waits for it loses no update."""
        link = self._shared.connection.link
        copies = link.retained if link else 0
        try:
            await self._subscribe([worker.name], is_shards_own=True)
        except BrokerError as error:
            log.error("%s", error)
        if link:
            await link.retained_ended()
            if link.retained - copies >= SURELY_QUEUED and not self._queue.is_numbered:
                await self._read_copies([worker.name], reports.KINDS)
        if self.router.link:
            worker.serve(self.router.link, None)

    async def _subscribe(self, scopes: list[str], is_shards_own: bool) -> None:
        """A shard hears all problems, and the rest only of the networks that it owns."""
        shared = self._shared
        for kind in INBOUND:
            if not shared.settings.shard or is_shards_own == (kind != "problem"):
                filters = [name for scope in scopes for name in shared.topics.filters(scope, kind)]
                is_needed = kind not in reports.KINDS
                await shared.connection.subscribe(filters, is_needed=is_needed, is_renewed=False)
