"""The daemon's life: wait for its turn, serve, and give way or stop."""

import asyncio
import contextlib
import logging
import math
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor

from ppmstream import kernels
from ppmstream.stream.daemon.presence import Presence
from ppmstream.stream.daemon.routing import Router
from ppmstream.stream.daemon.settings import Settings, Shared
from ppmstream.stream.monitoring import Monitor, View
from ppmstream.stream.mqtt import BrokerError, Connection, Delivery, Handlers
from ppmstream.stream.protocol import Topics, read_stamp
from ppmstream.stream.storage import Claim, StateWriter
from ppmstream.stream.tasks import Tasks, in_background

log = logging.getLogger("ppmstream")

_THREADS = 64  # far more than cores, so that slow solves cannot use them all up
_GOODBYE_SECONDS = 2.0
_NOT_CONNECTED = "not connected to the broker"
_ECHO_SECONDS = 5.0  # within which the daemon's own status comes back, if it may read that


class Daemon:
    """Create it inside a running event loop. `run` serves until it is cancelled."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._monitor, self._claim = settings, Monitor(), None
        if settings.state_dir:
            owner = settings.shard.name if settings.shard else "daemon"
            self._claim = claim = Claim(settings.state_dir, owner, settings.shard is not None)
            if claim.set_aside:
                log.error("the session file was damaged and is set aside as %s", claim.set_aside)
        self.ready = asyncio.Event()  # stays set once it has served
        self._term = self._new_term()

    def view(self) -> View:
        term, writer = self._term, self._term.shared.writer
        connected = term.shared.connection.connected.is_set()
        trouble = (writer and writer.error) or (None if connected else term.hindrance)
        damaged = writer.damaged if writer else 0
        return View(self._monitor, connected, trouble, damaged, kernels.progress())

    async def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        def note_ready() -> None:
            if not self.ready.is_set():
                self.ready.set()
                on_ready()

        try:
            while True:
                await self._term.run(note_ready)
                log.warning("another daemon serves this prefix, so this one gives way")
                self._monitor.networks.clear()
                self._term = self._new_term()
        finally:
            if self._claim:
                self._claim.close()

    def _new_term(self) -> "_Term":
        return _Term(self._settings, self._monitor, self._claim.session if self._claim else None)


class _Term:
    """From standing by, through serving, to giving way."""

    def __init__(self, settings: Settings, monitor: Monitor, session: str | None) -> None:
        self._settings, self._tasks = settings, Tasks()
        self._on_ready: Callable[[], None] = lambda: None
        handlers = Handlers(self._on_message, self._on_connect, self._on_session, self._catch_up)
        connection = Connection(settings.broker, handlers, session, settings.limits.message_bytes)
        self._presence = presence = Presence(settings, connection.client_id)
        connection.will, presence.announce = (
            (presence.topic, presence.status("offline")),
            self._announce,
        )
        folder = settings.state_dir
        writer = StateWriter(folder, settings.shard is not None) if folder else None
        threads = ThreadPoolExecutor(_THREADS, "ppmstream-solve")
        self.shared = Shared(settings, Topics(settings.broker.prefix), connection, threads, writer)
        self._router = Router(self.shared, monitor)
        self.hindrance = _NOT_CONNECTED

    async def run(self, on_ready: Callable[[], None]) -> None:
        """Returns when it must give way."""
        shared, router, connecting, self._on_ready = self.shared, self._router, None, on_ready
        try:
            await shared.connection.subscribe(self._presence.filters, qos=0, is_needed=False)
            await router.prepare()
            await self._wait_for_turn()
            connecting = asyncio.create_task(shared.connection.run())
            chores = [router.notices.publish(), router.notices.count_unlogged(), router.expire()]
            chores += [shared.writer.run()] if shared.writer else []
            ends = [
                connecting,
                *map(self._tasks.spawn, [*chores, self._presence.must_give_way.wait()]),
            ]
            self._tasks.spawn(self._check_access())
            done, _ = await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            await self._shut_down(connecting)

    async def _wait_for_turn(self) -> None:
        """On a connection with no will and no session, which cannot disturb the daemon at work."""
        settings, topics, presence = self._settings, self.shared.topics, self._presence

        def on_message(delivery: Delivery) -> None:
            address = None if presence.hear(delivery, watch) else topics.parse(delivery.topic)
            if (
                address
                and settings.owns(address.network)
                and (stamp := read_stamp(delivery.payload))
            ):
                self._router.stamps[address.network] = stamp

        handlers = Handlers(on_message, on_session=presence.forget)
        watch = Connection(settings.broker.beside(), handlers, None, settings.limits.message_bytes)
        await watch.subscribe(presence.filters, qos=0, is_needed=False)
        try:
            async with watch.kept_up(math.inf):
                while reason := await presence.rival(watch):
                    if reason != self.hindrance:
                        log.warning("%s; this one takes over when that goes", reason)
                    self.hindrance = reason
                    await presence.change(watch)
                # What the last daemon published shows whether this one lacks any updates.
                left = [topics.of(scope, "allocation") for scope in settings.scopes]
                await watch.subscribe(left, qos=0, is_needed=False)
                await watch.retained_ended()
        except BrokerError as error:
            if settings.broker.client_id is None:
                raise
            log.warning("could not look for another daemon under a second client id: %s", error)
        self.hindrance = _NOT_CONNECTED

    def _on_session(self, is_present: bool) -> None:
        self._presence.forget()
        self._router.note_session(is_present)

    async def _catch_up(self) -> None:
        self.hindrance = "loading the retained messages"
        try:
            if await self._presence.rival(self.shared.connection):
                self._presence.must_give_way.set()
                await asyncio.Future()
            await self._router.catch_up()
        finally:
            self.hindrance = _NOT_CONNECTED

    def _on_connect(self) -> None:
        log.info("ready: subscribed at %s", self._settings.broker.url)
        self._presence.begin()
        self._announce()
        self._on_ready()

    def _announce(self, status: str = "online") -> asyncio.Task[int]:
        presence = self._presence
        return self._tasks.spawn(
            self.shared.connection.publish(presence.topic, presence.status(status), retain=True)
        )

    def _on_message(self, delivery: Delivery) -> None:
        try:
            if not self._presence.hear(delivery, self.shared.connection):
                self._router.take(delivery)
        finally:
            if self.shared.writer and delivery.packet_id:
                self.shared.writer.acknowledge_when_stored(delivery.acknowledge)

    async def _check_access(self) -> None:
        """Mosquitto grants any subscription, and then sends nothing that its rules forbid."""
        await self.shared.connection.connected.wait()
        await asyncio.sleep(_ECHO_SECONDS)
        if not self._presence.is_echoed.is_set():
            log.warning(
                "the broker's access rules do not let this daemon read its own status, and may "
                "refuse its other new subscriptions too; it then sees no reports, no second daemon "
                "and no lost updates. The operations page has the rules"
            )

    async def _shut_down(self, connecting: asyncio.Task[None] | None) -> None:
        shared, presence = self.shared, self._presence
        presence.announce = lambda: None
        await self._router.stop()
        await self._tasks.cancel_all()
        if shared.writer:
            await shared.writer.flush()
        # A clean disconnection sends no will, so a daemon that gives way leaves the status alone.
        if shared.connection.connected.is_set() and not presence.must_give_way.is_set():
            with contextlib.suppress(TimeoutError, BrokerError):
                async with asyncio.timeout(_GOODBYE_SECONDS):
                    for worker in self._router.workers:
                        await worker.outlet.flush()
            presence.since = None
            with contextlib.suppress(TimeoutError, BrokerError):
                await asyncio.wait_for(self._announce("offline"), _GOODBYE_SECONDS)
        if connecting:
            connecting.cancel()
            await asyncio.gather(connecting, return_exceptions=True)
        await self._router.stop()  # workers for networks that appeared meanwhile
        await self._tasks.cancel_all()
        shared.threads.shutdown(wait=False, cancel_futures=True)
        if shared.writer:
            await shared.writer.close()


@contextlib.asynccontextmanager
async def running(settings: Settings) -> AsyncIterator[Daemon]:
    """A daemon in the background of this process, connected and subscribed."""
    daemon = Daemon(settings)
    async with in_background(daemon.run(), daemon.ready):
        yield daemon
