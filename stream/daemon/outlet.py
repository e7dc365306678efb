"""What one network publishes: whole allocations, perhaps paced, and its members' assignments."""

import asyncio
import logging
import math
import time
from itertools import islice
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import RESOURCES
from ppmstream.solver.result import Allocation, Answer, answer_of
from ppmstream.stream.daemon.assignments import Messages
from ppmstream.stream.daemon.settings import Shared
from ppmstream.stream.monitoring import Latest, Record
from ppmstream.stream.mqtt import BrokerError, Link, LinkLostError
from ppmstream.stream.protocol import Encoder, Fields, Payloads
from ppmstream.stream.tasks import Tasks

log = logging.getLogger("ppmstream")

_ASSIGNMENTS_AT_ONCE = 100  # then it waits for the broker, and newer ones replace those that wait
_NAMED_UNSERVED = 20
_RETRY_SECONDS = 5.0


class Solved(NamedTuple):
    allocation: Allocation
    stamp: Fields
    time: float
    capacity: Floats
    links: int
    drained: tuple[str, ...]


class Encoded(NamedTuple):
    payloads: Payloads
    latest: Latest


def _limits(answer: Answer) -> Fields:
    """Those beside the capacity, for the live page."""
    fields = {}
    if "min_load" in answer.moment.arrays:
        fields["min_load"] = answer.of_providers("min_load")
    if "tiers" in answer.moment.arrays:
        fields["tiers"] = [own.pairs for own in answer.of_providers("tiers")]
    if states := answer.certificate.resources:
        fields["resources"] = {
            own: answer.of_providers(f"{RESOURCES}.{own}") for own in states.names
        }
    return fields


class Outlet:
    def __init__(self, name: str, shared: Shared, record: Record) -> None:
        self._name, self._shared, self._record = name, shared, record
        self._encoder = Encoder(
            shared.settings.json_messages, shared.settings.changes, shared.signature
        )
        self._published: Payloads | None = None
        self._publishing, self._tasks = asyncio.Lock(), Tasks()
        self._due: Solved | None = None  # waits for its interval
        self._published_at = -math.inf
        self._assignments: dict[str, bytes] = {}
        self._replies: list[tuple[str, bytes]] = []
        self._pacing: asyncio.Task[None] | None = None
        self._assigning: asyncio.Task[None] | None = None
        self._has_told_of_parts = False
        self.link: Link | None = None
        self.term = 0  # counts the calls of `begin`

    @property
    def is_open(self) -> bool:
        return self.link is not None and self.link.is_open

    def begin(self, link: Link) -> None:
        """What waits from before is dropped, since another daemon may have answered meanwhile."""
        for task in self._pacing, self._assigning:
            if task:
                task.cancel()
        self._pacing = self._assigning = self._due = self._published = None
        self._assignments, self._replies = {}, []
        self._published_at = -math.inf
        self.link = link
        self.term += 1

    def encode(self, solved: Solved) -> Encoded:
        """It takes time in proportion to the network, so it is called off the event loop."""
        payloads = self._encoder.encode(solved.allocation, solved.stamp, solved.time)
        answer = answer_of(solved.allocation)
        providers, connections = answer.frame.providers.names, answer.frame.connections.names
        unserved = np.flatnonzero(answer.unmet).tolist() if answer.plan.shortfall else []
        named = tuple(map(connections.name, unserved[:_NAMED_UNSERVED]))
        figures = (
            solved.capacity,
            solved.links,
            solved.drained,
            len(unserved),
            named,
            _limits(answer),
        )
        return Encoded(payloads, Latest(payloads.summary, providers, *figures))

    async def publish(self, encoded: Encoded) -> None:
        async with self._publishing:
            await self._send(encoded.payloads)
        self._record.add(encoded.latest)

    def publish_in_turn(self, solved: Solved, interval: float) -> None:
        """Once the interval since the last has passed, unless a newer one comes first."""
        self._due = solved
        if self._pacing is None or self._pacing.done():
            self._pacing = self._tasks.spawn(self._pace(interval))

    def assign(self, messages: Messages) -> None:
        for name, _ in messages.replies:
            self._assignments.pop(name, None)
        self._replies += messages.replies
        self._assignments |= messages.news
        if any(messages) and (self._assigning is None or self._assigning.done()):
            self._assigning = self._tasks.spawn(self._keep_assigning())

    async def clear(self, assignments: Messages) -> None:
        """The network has been removed."""
        self._due = self._record.latest = self._record.allocation = None
        if self._pacing:
            await asyncio.wait([self._pacing])
        self.assign(assignments)
        if self._assigning:
            await asyncio.wait([self._assigning])
        self._published = self._record.latest = None
        for kind in "allocation", "names":
            await self._link().publish(self._topic(kind), b"", retain=True)

    async def stop(self) -> None:
        await self._tasks.cancel_all()

    async def flush(self) -> None:
        """After `stop`: send what is still waiting."""
        if not self.is_open:
            return
        await self._send_assignments()
        if self._due:
            await self.publish(await asyncio.to_thread(self.encode, self._due))

    async def _pace(self, interval: float) -> None:
        loop = asyncio.get_running_loop()
        while self._due and self.is_open:
            await asyncio.sleep(self._published_at + interval - time.monotonic())
            if (solved := self._due) is None:
                return
            self._published_at = time.monotonic()
            try:
                await self.publish(
                    await loop.run_in_executor(self._shared.threads, self.encode, solved)
                )
            except LinkLostError:
                continue
            except Exception as error:
                await self._pause_after(error)
            else:
                self._due = None if self._due is solved else self._due

    async def _keep_assigning(self) -> None:
        while (self._assignments or self._replies) and self.is_open:
            try:
                await self._send_assignments()
            except LinkLostError:
                continue
            except BrokerError as error:
                await self._pause_after(error)

    async def _send_assignments(self) -> None:
        """Each stays on the list until the broker has it."""
        waiting, prefix = self._assignments, self._topic("assignment/")
        while self._replies or waiting:
            replies = self._replies[:_ASSIGNMENTS_AT_ONCE]
            batch = [] if replies else list(islice(waiting.items(), _ASSIGNMENTS_AT_ONCE))
            packets = [(prefix + name, payload) for name, payload in replies or batch]
            await self._link().publish_all(packets, retain=True)
            del self._replies[: len(replies)]
            for name, payload in batch:
                if (newest := waiting.pop(name, payload)) is not payload:
                    waiting[name] = newest
        self._assignments = {}  # a dictionary that was large stays slow to go through

    async def _pause_after(self, error: Exception) -> None:
        log.error("network %r: %s", self._name, error, exc_info=not isinstance(error, BrokerError))
        self._record.failures += 1
        await asyncio.sleep(_RETRY_SECONDS)

    async def _send(self, payloads: Payloads) -> None:
        link, term = self._link(), self.term
        if payloads.names is not (self._published.names if self._published else None):
            await link.publish(self._topic("names"), payloads.names or b"", retain=True)
        if term == self.term:
            self._published = payloads
        if await link.publish(self._topic("allocation"), payloads.allocation, True) > 1:
            self._tell_of_parts(len(payloads.allocation))
        if payloads.changes is not None:
            await link.publish(self._topic("changes"), payloads.changes)

    def _tell_of_parts(self, size: int) -> None:
        settings = self._shared.settings
        if settings.json_messages and not self._has_told_of_parts:
            self._has_told_of_parts = True
            log.warning(
                "network %r: its JSON allocation has %s bytes, above --max-packet %s, so it goes "
                "in msgpack parts, which a plain JSON reader cannot use; raise --max-packet and "
                "the broker's limit, or give --assignments and read those topics",
                self._name,
                f"{size:,}",
                f"{settings.broker.max_packet:,}",
            )

    def _link(self) -> Link:
        assert self.link is not None
        return self.link

    def _topic(self, kind: str) -> str:
        return self._shared.topics.of(self._name, kind)
