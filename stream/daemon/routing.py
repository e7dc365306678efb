"""Handing each event to its network's worker, and opening and retiring workers."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable

from ppmstream.solver.problem import InputError
from ppmstream.solver.result import WarmStart
from ppmstream.stream.clock import now
from ppmstream.stream.daemon.notices import Notices
from ppmstream.stream.daemon.settings import Shared
from ppmstream.stream.daemon.worker import Worker
from ppmstream.stream.monitoring import Monitor
from ppmstream.stream.mqtt import Delivery, Link
from ppmstream.stream.network import Arrival, Kind, Network, Packet, Rules, own_event, refusal
from ppmstream.stream.protocol import Address, Budget, Session, check_network, codec, reports
from ppmstream.stream.tasks import Tasks

log = logging.getLogger("ppmstream")

INBOUND = ("update", "problem", *reports.KINDS)
_AT_ONCE = 100  # workers that are gone through in one step of the event loop


class Router:
    def __init__(self, shared: Shared, monitor: Monitor, session: Session) -> None:
        settings = shared.settings
        self._shared, self._monitor, self._session = shared, monitor, session
        budget = Budget(settings.limits.waiting_bytes)
        fleet_options = {"max_age": settings.max_age, "max_demand": settings.max_demand}
        self.rules = Rules(
            settings.options, settings.limits, budget, fleet_options, settings.assignments
        )
        self.notices = Notices(shared, monitor)
        self.workers: dict[str, Worker] = {}
        self.link: Link | None = None  # on which it serves
        self.uncleared: dict[str, None] = {}  # networks that were removed while it did not
        self.on_open: Callable[[Worker], None] = lambda worker: None
        self.on_retire: Callable[[Worker], None] = lambda worker: None
        self.on_tick_due: Callable[[Worker], None] = lambda worker: None
        self._running: dict[str, asyncio.Task[None]] = {}
        self._with_problem: set[str] = set()  # or with one on its way in
        self._losses_told: dict[str, int] = {}
        self._tasks = Tasks()

    async def each_worker(self) -> AsyncIterator[Worker]:
        """Other work gets its turns meanwhile."""
        for count, worker in enumerate(list(self.workers.values()), 1):
            if self.workers.get(worker.name) is worker:
                yield worker
            if count % _AT_ONCE == 0:
                await asyncio.sleep(0)

    async def stop(self) -> None:
        await self._tasks.cancel_all()

    def take(self, delivery: Delivery) -> None:
        address = self._shared.topics.parse(delivery.topic)
        if not (
            address and address.kind in INBOUND and self._shared.settings.owns(address.network)
        ):
            return
        packet = self._packet(address, delivery)
        try:
            if delivery.dropped:
                raise InputError(codec.too_large(delivery.dropped, self.rules.limits))
            self.hand(self._worker_for(address.network, packet), packet)
        except InputError as error:
            if packet.payload or delivery.dropped:
                self.notices.add(address.network, "rejected", refusal(packet, str(error)))

    def hand(self, worker: Worker, packet: Packet) -> None:
        """It is stored, and waits for the worker, behind any loss that came before it."""
        self.tell_loss(worker)
        self._queue(worker, packet)

    def tell_loss(self, worker: Worker) -> None:
        session = self._session
        if self._losses_told.get(worker.name) != session.losses:
            self._losses_told[worker.name] = session.losses
            if session.loss:
                self._queue(worker, own_event(Kind.LOST, now(), cause=session.loss.value))

    def open(self, name: str, network: Network, start: WarmStart | None = None) -> Worker:
        worker = Worker(name, network, self._shared, self.notices, self._after_work, start)
        self.workers[name] = worker
        self._running[name] = self._tasks.spawn(worker.run())
        self._monitor.networks[name] = worker.record
        self.uncleared.pop(name, None)
        if network.live is not None:
            self._with_problem.add(name)
        self.on_open(worker)
        return worker

    def _packet(self, address: Address, delivery: Delivery) -> Packet:
        session, arrival = self._session, Arrival.LIVE
        if delivery.retained:
            arrival = Arrival.COPY
        elif not delivery.packet_id:
            arrival = Arrival.UNQUEUED
        elif delivery.is_redelivered:
            arrival = Arrival.AGAIN
        packet_id = delivery.packet_id if self._shared.writer and not delivery.retained else 0
        details = (
            address.is_part,
            address.member,
            packet_id,
            now(),
            session.count,
            session.confirmed,
        )
        return Packet(address.kind, delivery.payload, int(arrival), *details)

    def _queue(self, worker: Worker, packet: Packet) -> None:
        if self._shared.writer:
            self._shared.writer.note_packet(worker.name, packet)
        worker.receive(packet)

    def _worker_for(self, name: str, packet: Packet) -> Worker:
        """Networks that wait for a problem have a limit of their own, and take no slot."""
        worker, most = self.workers.get(name), self.rules.limits.networks
        if worker is None:
            check_network(name)
        if packet.kind == Kind.PROBLEM and packet.payload:
            if name not in self._with_problem and len(self._with_problem) >= most:
                raise InputError(f"the daemon already has its limit of {most:,} networks")
            self._with_problem.add(name)
        elif worker is None and len(self.workers) - len(self._with_problem) >= most:
            raise InputError(f"it has no problem, and {most:,} networks already wait for theirs")
        return worker or self.open(name, Network(self.rules))

    def _after_work(self, worker: Worker) -> None:
        name, summary = worker.name, worker.record.summary
        if summary.tick_at <= now():
            self.on_tick_due(worker)
        if not worker.is_idle:
            return
        if not (summary.has_problem or summary.has_parts):
            self._with_problem.discard(name)
        if summary.is_empty and self.workers.get(name) is worker:
            self._retire(worker)

    def _retire(self, worker: Worker) -> None:
        name = worker.name
        del self.workers[name], self._monitor.networks[name]
        self._losses_told.pop(name, None)
        self._running.pop(name).cancel()
        if worker.is_uncleared:
            self.uncleared[name] = None
            if len(self.uncleared) > self.rules.limits.networks:
                del self.uncleared[next(iter(self.uncleared))]
        if self._shared.writer:
            self._shared.writer.forget(name)
        self.on_retire(worker)
