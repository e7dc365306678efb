"""The daemon's life: follow every message, serve when no other does, and give way or stop."""

import asyncio
import contextlib
import hashlib
import logging
import math
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NoReturn

from ppmstream import kernels
from ppmstream.stream.daemon.desk import Desk
from ppmstream.stream.daemon.presence import Presence, Rival
from ppmstream.stream.daemon.recovery import Recovery
from ppmstream.stream.daemon.settings import Settings, Shared
from ppmstream.stream.monitoring import Monitor, View
from ppmstream.stream.mqtt import (
    LONGEST_WAIT,
    BrokerError,
    Connection,
    Delivery,
    Handlers,
    Link,
    LinkLostError,
    survey,
)
from ppmstream.stream.protocol import Cause, Topics
from ppmstream.stream.storage import Claim, StateWriter
from ppmstream.stream.tasks import Tasks, in_background

log = logging.getLogger("ppmstream")

_THREADS = 64  # far more than cores, so that slow solves cannot use them all up
_GOODBYE_SECONDS = 2.0
_NOT_CONNECTED = "not connected to the broker"
_ECHO_SECONDS = 5.0  # within which the daemon's own status comes back, if it may read that
_CONTEST_SECONDS = 2.0  # within which a rival that began later has given way


class Daemon:
    """Create it inside a running event loop. `run` serves until it is cancelled.

    Only a daemon that serves has a will, so it logs in again to take over or to give way.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._monitor = Monitor()
        self._claim = claim = _claim_of(settings)
        handlers = Handlers(
            self._on_message, self._on_connect, self._on_login, self._check_session, self._catch_up
        )
        session = claim.session if claim else None
        connection = Connection(settings.broker, handlers, session, settings.limits.message_bytes)
        threads = ThreadPoolExecutor(_THREADS, "ppmstream-solve")
        signature = hashlib.sha256((session or connection.client_id).encode()).hexdigest()[:8]
        parts = (
            Topics(settings.broker.prefix),
            connection,
            threads,
            StateWriter(claim) if claim else None,
        )
        self._shared = Shared(settings, *parts, signature)
        self._presence = Presence(settings, connection.client_id)
        self._presence.announce = self._announce
        self._recovery = Recovery(self._shared, self._monitor, claim)
        self._desk = Desk(self._shared, self._monitor, self._recovery)
        self._tasks = Tasks()
        self._hindrance = _NOT_CONNECTED
        self._on_ready: Callable[[], None] = lambda: None
        self.ready = asyncio.Event()  # stays set once it has served

    def view(self) -> View:
        writer, connected = self._shared.writer, self._shared.connection.connected.is_set()
        trouble = (writer and writer.error) or (None if connected else self._hindrance)
        damaged = writer.damaged if writer else 0
        where = self._settings.broker.url.partition("?")[0], self._settings.broker.prefix
        return View(self._monitor, connected, trouble, damaged, kernels.progress(), *where)

    async def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        shared, recovery, connecting = self._shared, self._recovery, None
        self._on_ready = on_ready
        try:
            await shared.connection.subscribe(self._presence.filters, qos=0, is_needed=False)
            await recovery.prepare()
            await shared.connection.subscribe(self._desk.filters, qos=0, is_needed=False)
            self._hold_will(await self._is_alone())
            connecting = asyncio.create_task(shared.connection.run())
            notices = recovery.router.notices
            chores = [recovery.run(), notices.publish(), notices.count_unlogged(), self._contend()]
            chores += [shared.writer.run()] if shared.writer else []
            self._tasks.spawn(self._check_broker())
            ends = [connecting, *map(self._tasks.spawn, chores)]
            done, _ = await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            try:
                await self._shut_down(connecting)
            finally:
                if self._claim:
                    self._claim.close()

    async def _is_alone(self) -> bool:
        """It looks on a connection with no will and no session, which can disturb no other daemon.

        It waits there while one with the same client id serves.
        """
        settings, presence = self._settings, self._presence

        def hear(delivery: Delivery) -> None:
            presence.hear(delivery, watch)

        handlers = Handlers(hear, on_login=presence.forget)
        watch = Connection(settings.broker.beside(), handlers)
        await watch.subscribe(presence.filters, qos=0, is_needed=False)
        rival = None
        try:
            async with watch.kept_up(math.inf):
                await self._recovery.identify_broker()
                while (rival := await presence.rival(watch)) and rival.has_our_id:
                    self._stand_by(rival)
                    await presence.change(watch)
        except BrokerError as error:
            if settings.broker.client_id is None:
                raise
            log.warning("could not look for another daemon under a second client id: %s", error)
        self._hindrance = _NOT_CONNECTED
        if presence.lacks_own_will and self._claim:  # so the broker may have lost what came since
            self._recovery.intake.note_loss(Cause.ROLLBACK)
        return rival is None

    async def _check_session(self, link: Link) -> None:
        await self._recovery.check_session(link)

    async def _catch_up(self, link: Link) -> None:
        """Returns once it serves. A standby stays in here."""
        connection, presence = self._shared.connection, self._presence
        self._hindrance = "loading the retained messages"
        try:
            await self._recovery.catch_up(link)
            if connection.will is None:
                await self._follow()
                await self._log_in_again(with_will=True)
            if await presence.rival(connection):
                await self._log_in_again(with_will=False)
            await self._recovery.serve(link)
        finally:
            self._hindrance = _NOT_CONNECTED

    async def _follow(self) -> None:
        """Until no other daemon serves."""
        connection, presence = self._shared.connection, self._presence
        await self._recovery.compare()
        rival = await presence.rival(connection)
        if rival is None:  # the broker may have restarted, and the other be on its way back
            self._hindrance = "standing by: waiting for another daemon to come back"
            await asyncio.sleep(LONGEST_WAIT)
            rival = await presence.rival(connection)
        while rival:
            self._stand_by(rival)
            await presence.change(connection)
            rival = await presence.rival(connection)

    def _stand_by(self, rival: Rival) -> None:
        if rival.reason != self._hindrance:
            log.warning("%s; this one takes over when that goes", rival.reason)
        self._hindrance = rival.reason

    def _hold_will(self, has_will: bool) -> None:
        presence = self._presence
        self._shared.connection.will = (
            (presence.topic, presence.status("offline")) if has_will else None
        )
        self._recovery.router.notices.is_muted = not has_will
        if not has_will:
            presence.since = None

    async def _log_in_again(self, *, with_will: bool) -> NoReturn:
        self._hold_will(with_will)
        self._shared.connection.reconnect()
        while True:
            await asyncio.Future()

    async def _contend(self) -> None:
        """Of two that serve, one gives way. The other publishes again over what that has left."""
        presence, connection = self._presence, self._shared.connection
        while await presence.is_contested.wait():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(presence.must_give_way.wait(), _CONTEST_SECONDS)
            if presence.must_give_way.is_set():
                log.warning("another daemon serves this prefix, so this one gives way")
                self._hold_will(False)
                connection.reconnect()
            presence.is_contested.clear()
            presence.must_give_way.clear()
            if connection.will and connection.connected.is_set() and connection.link:
                await self._recovery.serve(connection.link)

    def _on_login(self, link: Link, is_present: bool) -> None:
        self._presence.forget(link, is_present)
        self._recovery.log_in(link, is_present)

    def _on_connect(self) -> None:
        log.info("ready: subscribed at %s", self._settings.broker.url)
        self._presence.begin()
        self._announce()
        if not self.ready.is_set():
            self.ready.set()
            self._on_ready()

    def _on_message(self, delivery: Delivery) -> None:
        if not (
            self._presence.hear(delivery, self._shared.connection) or self._desk.hear(delivery)
        ):
            self._recovery.take(delivery)

    def _announce(self, status: str = "online") -> asyncio.Task[None]:
        async def announce(link: Link | None) -> None:
            try:
                if link:
                    await link.publish(self._presence.topic, self._presence.status(status), True)
            except LinkLostError:
                pass
            except BrokerError as error:
                log.warning("%s", error)

        return self._tasks.spawn(announce(self._shared.connection.link))

    async def _check_broker(self) -> None:
        """Mosquitto grants any subscription, and then sends nothing that its rules forbid."""
        await self._shared.connection.connected.wait()
        await asyncio.sleep(_ECHO_SECONDS)
        if not self._presence.is_echoed.is_set():
            log.warning(
                "the broker's access rules do not let this daemon read its own status, and may "
                "refuse its other new subscriptions too; it then sees no reports, no second daemon "
                "and no lost updates. The deployment page has the rules"
            )
        elif not self._settings.networks and not await self._has_retained_by_wildcard():
            log.warning(
                "this broker sends no retained messages to a wildcard, so problems that were "
                "published before this daemon started are not found; name each with --network"
            )

    async def _has_retained_by_wildcard(self) -> bool:
        """Or cannot be asked."""
        copies: list[Delivery] = []
        is_whole = await survey(self._settings.broker, [self._presence.wildcard], copies.append)
        return bool(copies) or not is_whole

    async def _shut_down(self, connecting: asyncio.Task[None] | None) -> None:
        shared, presence, router = self._shared, self._presence, self._recovery.router
        presence.announce = lambda: None
        if self.ready.is_set() or self._hindrance != _NOT_CONNECTED:
            log.info("shutting down")
        self._recovery.intake.close()
        await self._desk.stop()
        await router.stop()
        await self._tasks.cancel_all()
        if shared.writer:
            await shared.writer.flush()
        # A clean disconnection sends no will, so a standby leaves the status alone.
        if shared.connection.connected.is_set():
            with contextlib.suppress(TimeoutError, BrokerError, LinkLostError):
                async with asyncio.timeout(_GOODBYE_SECONDS):
                    for worker in list(router.workers.values()):
                        await worker.outlet.flush()
            presence.since = None
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._announce("offline"), _GOODBYE_SECONDS)
        if connecting:
            connecting.cancel()
            await asyncio.gather(connecting, return_exceptions=True)
        await router.stop()  # workers for networks that appeared meanwhile
        await self._tasks.cancel_all()
        shared.threads.shutdown(wait=False, cancel_futures=True)
        if shared.writer:
            await shared.writer.close()


def _claim_of(settings: Settings) -> Claim | None:
    if settings.state_dir is None:
        return None
    owner = settings.shard.name if settings.shard else "daemon"
    return Claim(settings.state_dir, owner, settings.shard is not None)


@contextlib.asynccontextmanager
async def running(settings: Settings) -> AsyncIterator[Daemon]:
    """A daemon in the background of this process, connected and subscribed."""
    daemon = Daemon(settings)
    async with in_background(daemon.run(), daemon.ready):
        yield daemon
