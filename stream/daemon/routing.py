"""The daemon: routes packets to networks, and keeps the connection and the journal running."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor

from ppmstream.solver.problem import InputError
from ppmstream.solver.result import WarmStart
from ppmstream.stream.daemon.settings import Settings
from ppmstream.stream.daemon.worker import Shared, Worker
from ppmstream.stream.monitoring import Monitor, View
from ppmstream.stream.mqtt import BrokerError, Connection, Delivery
from ppmstream.stream.network import Network, Packet, Rules, refusal
from ppmstream.stream.protocol import Address, Budget, Fields, Topics, check_network, codec
from ppmstream.stream.storage import Claim, StateWriter
from ppmstream.stream.tasks import Tasks, in_background

log = logging.getLogger("ppmstream")

_THREADS = 64  # far more than cores, so that slow solves cannot use them all up
_NOTICES = 20_000  # rejections and requests that may wait to be published
_LOGGED_PER_SECOND = 10
_GOODBYE_SECONDS = 2.0


class Daemon:
    """Create it inside a running event loop. `run` serves until it is cancelled."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._topics = settings, Topics(settings.broker.prefix)
        self._rules = Rules(
            settings.options, settings.limits, Budget(settings.limits.waiting_bytes)
        )
        self._status_topic = self._topics.status + (
            f"/{settings.shard.name}" if settings.shard else ""
        )
        self._workers: dict[str, tuple[Worker, asyncio.Task[None]]] = {}
        self._tasks = Tasks()
        self._notices: deque[tuple[str, Fields]] = deque(maxlen=_NOTICES)
        self._has_notices = asyncio.Event()
        self._logged = 0
        self._monitor = Monitor()
        self._claim = self._writer = None
        if settings.state_dir:
            self._claim = Claim(
                settings.state_dir, settings.shard.name if settings.shard else "daemon"
            )
            self._writer = StateWriter(settings.state_dir)
            if self._claim.set_aside:
                log.error(
                    "the session file was damaged and is set aside as %s", self._claim.set_aside
                )
        self._connection = Connection(
            settings.broker,
            self._on_message,
            self._on_connect,
            session=self._claim.session if self._claim else None,
            will=(self._status_topic, self._status("offline")),
        )
        self._threads = ThreadPoolExecutor(_THREADS, "ppmstream-solve")
        self._shared = Shared(
            settings, self._topics, self._connection, self._threads, self._writer, self._drain
        )
        self.ready = self._connection.connected

    def view(self) -> View:
        connected = self.ready.is_set()
        trouble = (self._writer and self._writer.error) or (
            None if connected else "not connected to the broker"
        )
        return View(self._monitor, connected, trouble, self._writer.damaged if self._writer else 0)

    async def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        async def announce() -> None:
            await self.ready.wait()
            on_ready()

        connecting = None
        try:
            await self._prepare()
            connecting = asyncio.create_task(self._connection.run())
            self._tasks.spawn(announce())
            chores = [self._tasks.spawn(self._publish_notices()), self._tasks.spawn(self._expire())]
            chores += [self._tasks.spawn(self._writer.run())] if self._writer else []
            done, _ = await asyncio.wait([connecting, *chores], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            await self._shut_down(connecting)

    async def _prepare(self) -> None:
        # A shard hears all problems, and subscribes to updates only for the networks it owns.
        updates = [] if self._settings.shard else self._topics.filters("+", "update")
        await self._connection.subscribe(updates + self._topics.filters("+", "problem"))
        if self._writer:
            for name, network, start in self._writer.restore(self._rules, self._owns):
                self._drain(self._open(name, network, start))
            log.info("restored %d networks from %s", len(self._workers), self._settings.state_dir)

    async def _shut_down(self, connecting: asyncio.Task[None] | None) -> None:
        await self._tasks.cancel_all()
        if self._writer:
            await self._writer.flush()
        if self.ready.is_set():  # a clean disconnection sends no will
            with contextlib.suppress(TimeoutError, BrokerError):
                async with asyncio.timeout(_GOODBYE_SECONDS):
                    await self._connection.publish(
                        self._status_topic, self._status("offline"), retain=True
                    )
        if connecting:
            connecting.cancel()
            await asyncio.gather(connecting, return_exceptions=True)
        await self._tasks.cancel_all()  # workers for networks that appeared meanwhile
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._writer and self._claim:
            await self._writer.close()
            self._claim.close()

    def _status(self, status: str) -> bytes:
        return codec.encode({"status": status}, self._settings.json_messages)

    def _owns(self, name: str) -> bool:
        return self._settings.shard is None or self._settings.shard.owns(name)

    def _on_connect(self) -> None:
        log.info("ready: subscribed at %s", self._settings.broker.url)
        self._tasks.spawn(
            self._connection.publish(self._status_topic, self._status("online"), retain=True)
        )
        for worker, _ in self._workers.values():
            worker.republish()

    def _on_message(self, delivery: Delivery) -> None:
        address = self._topics.parse(delivery.topic)
        try:
            if address and address.kind in ("problem", "update") and self._owns(address.network):
                self._take(
                    address,
                    Packet(address.kind, delivery.payload, delivery.retained, address.is_part),
                )
        finally:
            if self._writer:
                self._writer.acknowledge_when_stored(delivery.acknowledge)

    def _take(self, address: Address, packet: Packet) -> None:
        name = address.network
        if name not in self._workers:
            try:
                check_network(name)
                if len(self._workers) >= self._settings.limits.networks:
                    raise InputError(
                        f"the daemon already has its limit of {len(self._workers):,} networks"
                    )
            except InputError as error:
                if packet.payload:
                    self._notify(
                        name, "rejected", refusal(packet, str(error), self._settings.limits)
                    )
                return
            self._open(name, Network(self._rules))
        worker = self._workers[name][0]
        is_taken = worker.network.receive(packet, time.monotonic())
        worker.notice(packet)
        if is_taken and self._writer:
            self._writer.note_packet(name, worker.network, packet)
        self._drain(worker)

    def _open(self, name: str, network: Network, start: WarmStart | None = None) -> Worker:
        worker = Worker(name, network, self._shared, start)
        self._workers[name] = worker, self._tasks.spawn(self._run_worker(worker))
        self._monitor.networks[name] = worker.record
        return worker

    async def _run_worker(self, worker: Worker) -> None:
        if self._settings.shard:
            # Before the first allocation, so that whoever waits for it loses no update.
            try:
                await self._connection.subscribe(self._topics.filters(worker.name, "update"))
            except BrokerError as error:
                log.error("%s", error)
        await worker.run()

    def _drain(self, worker: Worker) -> None:
        network = worker.network
        while network.outbox:
            self._notify(worker.name, *network.outbox.popleft())
        is_empty = network.live is None and not (
            network.is_waiting or network.inbox or network.sources.unattributed
        )
        if is_empty and worker.is_idle:
            self._workers.pop(worker.name)[1].cancel()
            del self._monitor.networks[worker.name]
            if self._writer:
                self._writer.forget(worker.name)
            if self._settings.shard:
                self._tasks.spawn(
                    self._connection.unsubscribe(self._topics.filters(worker.name, "update"))
                )

    def _notify(self, name: str, kind: str, fields: Fields) -> None:
        if kind == "rejected":
            topic = self._topics.of(name, fields["topic"])
            fields = fields | {"topic": topic}
            self._monitor.reject(topic[:300], fields["reason"])
            self._logged += 1
            if self._logged <= _LOGGED_PER_SECOND:
                log.warning("rejected on %r: %s", topic[:300], fields["reason"])
        if len(name) < 1000:  # a longer topic might not fit a packet
            self._notices.append((self._topics.of(name, kind), fields))
            self._has_notices.set()

    async def _publish_notices(self) -> None:
        while await self._has_notices.wait():
            self._has_notices.clear()
            while self._notices:
                topic, fields = self._notices.popleft()
                try:
                    await self._connection.publish(
                        topic, codec.encode(fields, self._settings.json_messages)
                    )
                except (BrokerError, ValueError) as error:
                    log.error("%s", error)

    async def _expire(self) -> None:
        while True:
            await asyncio.sleep(1)
            if self._logged > _LOGGED_PER_SECOND:
                log.warning("and %d more rejections", self._logged - _LOGGED_PER_SECOND)
            self._logged = 0
            for worker in [
                worker for worker, _ in self._workers.values() if worker.network.is_waiting
            ]:
                if worker.network.applying.locked():
                    continue
                if worker.network.expire(time.monotonic()) and self._writer:
                    self._writer.note_change(worker.name, worker.network)
                self._drain(worker)


@contextlib.asynccontextmanager
async def running(settings: Settings) -> AsyncIterator[Daemon]:
    """A daemon in the background of this process, connected and subscribed."""
    daemon = Daemon(settings)
    async with in_background(daemon.run(), daemon.ready):
        yield daemon
