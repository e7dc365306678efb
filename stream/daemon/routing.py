"""Handing each packet to its network's worker, and opening and retiring workers."""

import asyncio
import logging
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator

from ppmstream.solver.problem import InputError
from ppmstream.solver.result import WarmStart
from ppmstream.stream.daemon.notices import Notices
from ppmstream.stream.daemon.settings import Shared
from ppmstream.stream.daemon.worker import Worker
from ppmstream.stream.monitoring import Monitor
from ppmstream.stream.mqtt import SURELY_QUEUED, BrokerError, Delivery, survey
from ppmstream.stream.network import LOSS, Network, Packet, Rules, refusal
from ppmstream.stream.protocol import Address, Budget, Fields, check_network, codec, limits, reports
from ppmstream.stream.tasks import Tasks

log = logging.getLogger("ppmstream")

_INBOUND = ("update", "problem", *reports.KINDS)
_TICK_SECONDS = 0.25  # between looks for what has waited or been silent too long


class Router:
    def __init__(self, shared: Shared, monitor: Monitor) -> None:
        self._shared, self._monitor, settings = shared, monitor, shared.settings
        budget = Budget(settings.limits.waiting_bytes)
        self._rules = Rules(
            settings.options, settings.limits, budget, settings.max_age, settings.assignments
        )
        self._workers: dict[str, tuple[Worker, asyncio.Task[None]]] = {}
        self._tasks, self.notices = Tasks(), Notices(shared, monitor)
        self.stamps: dict[str, Fields] = {}  # of the allocations that an earlier daemon left
        self._assignments: dict[str, dict[str, bytes]] = {}  # on the broker, of networks to come
        self._surveys: list[set[str]] = []  # for each that runs, the topics heard live meanwhile
        self._retained_before = 0

    @property
    def workers(self) -> Iterator[Worker]:
        return (worker for worker, _ in list(self._workers.values()))

    async def prepare(self) -> None:
        shared = self._shared
        await self._subscribe(shared.settings.scopes, is_shards_own=False)
        if shared.writer:
            # In a thread, since a large network may have to wait for a kernel.
            restoring = shared.writer.restore(self._rules, shared.settings.owns)
            for name, network, start in await asyncio.to_thread(list, restoring):
                self._drain(self._open(name, network, start))
            log.info("restored %d networks from %s", len(self._workers), shared.settings.state_dir)

    async def stop(self) -> None:
        await self._tasks.cancel_all()

    def note_session(self, is_present: bool) -> None:
        """Without its session, the broker has kept nothing that was sent while we were away."""
        shared = self._shared
        self._retained_before = shared.connection.retained
        is_whole = is_present or (shared.settings.owns_broker and not shared.connection.connections)
        for worker in self.workers:
            last = self.stamps.pop(worker.name, {})
            if not is_whole or (last and worker.network.live is None):
                self._hand(worker, Packet(LOSS, codec.encode(last)))

    async def catch_up(self) -> None:
        """Read the retained messages that subscribing did not bring."""
        shared, held = self._shared, defaultdict[str, dict[str, bytes]](dict)
        is_cut_short = shared.connection.retained - self._retained_before >= SURELY_QUEUED
        kinds = "assignment", *(_INBOUND[1:] if is_cut_short else ())
        await self._survey(shared.settings.scopes, kinds, held)
        self._assignments = held
        for worker in self.workers:
            async with worker.network.applying:
                worker.network.attendance.restart(worker.network.fleet.digests, time.monotonic())
            worker.republish(held.pop(worker.name, {}))

    def take(self, delivery: Delivery) -> None:
        address = self._shared.topics.parse(delivery.topic)
        for heard in () if delivery.retained else self._surveys:
            heard.add(delivery.topic)
        if address and address.kind in _INBOUND and self._shared.settings.owns(address.network):
            self._take(address, delivery)

    async def expire(self) -> None:
        writer = self._shared.writer
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            await self._shared.connection.connected.wait()
            for worker in self.workers:
                network = worker.network
                if network.is_waiting or network.has_overdue(time.monotonic()):
                    async with network.applying:
                        if self._workers.get(worker.name, (None,))[0] is not worker:
                            continue
                        if network.expire(time.monotonic()) and writer:
                            writer.note_change(worker.name, network)
                        for packet in network.overdue(time.monotonic()):
                            self._hand(worker, packet)
                    self._drain(worker)

    def _take(self, address: Address, delivery: Delivery) -> None:
        name, bounds = address.network, self._rules.limits
        # Only these must not be applied twice. A report is a whole state.
        is_counted = self._shared.writer and delivery.packet_id and not address.member
        receipt = _receipt(delivery) if is_counted else 0
        details = delivery.retained, address.is_part, address.member, receipt, time.time()
        packet = Packet(address.kind, delivery.payload, *details)
        try:
            if delivery.dropped:
                raise InputError(codec.too_large(delivery.dropped, bounds))
            worker = self._workers[name][0] if name in self._workers else self._admit(name)
        except InputError as error:
            if packet.payload or delivery.dropped:
                self.notices.add(name, "rejected", refusal(packet, str(error), bounds))
            return
        if not (delivery.is_redelivered and receipt in worker.network.inbox.receipts):
            self._hand(worker, packet)

    def _hand(self, worker: Worker, packet: Packet) -> None:
        is_taken = worker.network.inbox.receive(packet, time.monotonic())
        worker.notice(packet)
        if is_taken and self._shared.writer:
            self._shared.writer.note_packet(worker.name, worker.network, packet)
        if worker.network.outbox:
            self._drain(worker)

    def _admit(self, name: str) -> Worker:
        check_network(name)
        if len(self._workers) >= self._rules.limits.networks:
            raise InputError(f"the daemon already has its limit of {len(self._workers):,} networks")
        worker = self._open(name, Network(self._rules))
        if last := self.stamps.pop(name, None):
            self._hand(worker, Packet(LOSS, codec.encode(last)))
        if held := self._assignments.pop(name, None):
            worker.republish(held)
        return worker

    def _open(self, name: str, network: Network, start: WarmStart | None = None) -> Worker:
        worker = Worker(name, network, self._shared, self._drain, start)
        self._workers[name] = worker, self._tasks.spawn(self._run(worker))
        self._monitor.networks[name] = worker.record
        return worker

    async def _run(self, worker: Worker) -> None:
        connection = self._shared.connection
        if self._shared.settings.shard:
            # Before the first allocation, so that whoever waits for it loses no update.
            try:
                await self._subscribe([worker.name], is_shards_own=True)
            except BrokerError as error:
                log.error("%s", error)
            await connection.connected.wait()
            await connection.retained_ended()
            if len(worker.network.inbox) >= SURELY_QUEUED:
                await self._survey([worker.name], reports.KINDS, {})
        await worker.run()

    async def _subscribe(self, scopes: list[str], is_shards_own: bool) -> None:
        """A shard hears all problems, and the rest only of the networks that it owns."""
        shared = self._shared
        for kind in _INBOUND:
            if not shared.settings.shard or is_shards_own == (kind != "problem"):
                filters = [name for scope in scopes for name in shared.topics.filters(scope, kind)]
                await shared.connection.subscribe(filters, is_needed=kind not in reports.KINDS)

    async def _survey(
        self, scopes: list[str], kinds: tuple[str, ...], held: dict[str, dict[str, bytes]]
    ) -> None:
        shared, heard = self._shared, set[str]()

        def take(delivery: Delivery) -> None:
            address = shared.topics.parse(delivery.topic)
            if address and address.kind == "assignment":
                if shared.settings.owns(address.network):
                    held[address.network][address.member] = delivery.payload
            elif delivery.topic not in heard:  # else something newer has come
                self.take(delivery)

        filters = [
            f for kind in kinds for scope in scopes for f in shared.topics.filters(scope, kind)
        ]
        self._surveys.append(heard)
        try:
            await survey(shared.settings.broker, filters, take, self._rules.limits.message_bytes)
        finally:
            self._surveys = [other for other in self._surveys if other is not heard]

    def _drain(self, worker: Worker) -> None:
        shared, name, network = self._shared, worker.name, worker.network
        while network.outbox:
            self.notices.add(name, *network.outbox.popleft())
        if worker.is_idle and network.is_empty and self._workers.get(name, (None,))[0] is worker:
            self._workers.pop(name)[1].cancel()
            del self._monitor.networks[name]
            if shared.writer:
                shared.writer.forget(name)
            if shared.settings.shard:
                kinds = "update", *reports.KINDS
                filters = [f for kind in kinds for f in shared.topics.filters(name, kind)]
                self._tasks.spawn(shared.connection.unsubscribe(filters))


def _receipt(delivery: Delivery) -> int:
    """A broker sends an unacknowledged message again under the same packet id."""
    head = delivery.payload[: limits.DIGESTED_BYTES]
    return delivery.packet_id << 32 | zlib.crc32(head, len(delivery.payload))
