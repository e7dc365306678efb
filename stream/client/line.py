"""What an open client holds: its connection, its sources, and all that has come for its readers."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import AsyncIterator
from enum import Enum

from ppmstream.solver.problem import Ids, InputError
from ppmstream.stream.client.feed import Feed
from ppmstream.stream.client.replies import Question, Questions
from ppmstream.stream.client.requests import Requests
from ppmstream.stream.mqtt import Broker, BrokerError, Connection, Delivery, Handlers, Link
from ppmstream.stream.protocol import (
    Address,
    Budget,
    Fields,
    Id,
    Limits,
    PublishedAllocation,
    Reader,
    Topics,
    check_network,
    codec,
)
from ppmstream.stream.tasks import Tasks

log = logging.getLogger("ppmstream")

CLOSED = "the client is closed; use it inside `async with`"
_UNREAD_ALLOCATIONS, _UNREAD_FLOWS = 10_000, 10_000_000  # before a slow reader loses the oldest
_SIGN_OFF_SECONDS = 1.0
_ASK_AGAIN_SECONDS = 5.0  # a report is a whole state, so a repeat does no harm


class State(Enum):
    ONLINE = "online"
    NO_DAEMON = "no-daemon"
    NO_BROKER = "no-broker"
    CLOSED = "closed"


class Line:
    def __init__(self, broker: Broker, name: str) -> None:
        self._name, self._topics = name, Topics(broker.prefix)
        handlers = Handlers(self._on_message, self._on_change, self._on_login)
        self.connection = Connection(
            broker, handlers._replace(catch_up=_retained_ended, on_disconnect=self._wake)
        )
        self.requests = Requests(self.connection, self._topics, self._trouble)
        self.questions = Questions()
        self.feeds: dict[str, Feed] = {}
        self.ids: dict[str, dict[str, Ids]] = {}  # of networks that it published from tables
        self.readers: dict[str, Reader] = {}
        self.queues: list[tuple[str | None, deque[PublishedAllocation]]] = []
        self.listeners: list[tuple[str, str, dict[str, Fields | None]]] = []
        self.opening = asyncio.Lock()  # of a feed
        self._budget = Budget(Limits().waiting_bytes)
        self._feeding: dict[str, asyncio.Task[None]] = {}
        self._subscribed: set[tuple[str, str]] = set()
        self._fetching: set[str] = set()
        self._statuses: dict[str, bool] = {}  # by topic: whether that daemon is online
        self._changes = 0  # reconnections, and daemons that came or went
        self._warned_at = -1  # so many of those
        self._is_closed = False
        self._tasks, self._news = Tasks(), asyncio.Event()

    @property
    def state(self) -> State:
        """Of a cluster, only the workers count whose number is that of one online."""
        if self._is_closed:
            return State.CLOSED
        if not self.connection.connected.is_set():
            return State.NO_BROKER
        counts = {topic.partition("-of-")[2] for topic, is_on in self._statuses.items() if is_on}
        siblings = [
            own for topic, own in self._statuses.items() if topic.partition("-of-")[2] in counts
        ]
        return State.ONLINE if siblings and all(siblings) else State.NO_DAEMON

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        status = self._topics.status
        await self.connection.subscribe([status, f"{status}/+"], is_needed=False)
        async with self.connection.kept_up():
            try:
                yield
            finally:
                is_connected = self.connection.connected.is_set()
                self._is_closed = True
                self._wake()
                await self._tasks.cancel_all()
                with contextlib.suppress(TimeoutError, BrokerError):
                    async with asyncio.timeout(_SIGN_OFF_SECONDS if is_connected else 0):
                        await asyncio.gather(*(feed.sign_off() for feed in self.feeds.values()))

    async def next_news(self) -> None:
        """Raises BrokerError once it is closed."""
        if not self._is_closed:
            await self._news.wait()
        if self._is_closed:
            raise BrokerError(CLOSED)

    def warn_if_unserved(self) -> None:
        """Once for each outage. A status that was never published is no sign of one."""
        is_unserved = self.state is State.NO_BROKER or (
            self._statuses and self.state is State.NO_DAEMON
        )
        if is_unserved and self._warned_at != self._changes:
            self._warned_at = self._changes
            log.warning("%s, so this allocation may be old", self._trouble())

    async def subscribe(self, network: str, *kinds: str, is_needed: bool = True) -> None:
        for kind in kinds:
            if not {(network, kind), ("+", kind)} & self._subscribed:
                await self.connection.subscribe(
                    self._topics.filters(network, kind), is_needed=is_needed
                )
                self._subscribed.add((network, kind))

    async def open_feed(self, network: str, problem: tuple[Id, bytes] | None) -> Feed:
        await self.subscribe(check_network(network), "rejected", "resend")
        self.close_feed(network)
        topics = self._topics.of(network, "problem"), self._topics.of(network, "update")
        feed = self.feeds[network] = Feed(self.connection, topics, self._name, problem)
        self._feeding[network] = self._tasks.spawn(feed.run())
        return feed

    def close_feed(self, network: str) -> None:
        if self.feeds.pop(network, None):
            self._feeding.pop(network).cancel()
            self._wake()

    def reader(self, network: str) -> Reader:
        if network not in self.readers:
            self.readers[network] = Reader(network, self._budget)
        self.readers[network].ids = self.ids.get(network, {})
        return self.readers[network]

    async def ask(self, question: Question, report: tuple[str, bytes]) -> Fields | None:
        """Send the report, and again whenever it may have been lost, until it is answered."""
        network, name = question.network, question.name
        topic = self._topics.of(network, f"assignment/{name}")
        self.questions.add(question)
        try:
            await self.subscribe(network, "rejected", "warning", is_needed=False)
            if not self._listens(network, "+"):
                await self.connection.subscribe([topic])
            changes, sent_at = -1, 0.0
            while not question.is_answered:
                now = time.monotonic()
                if question.refusal or now >= question.give_up_at:
                    raise InputError(question.refusal or f"the daemon has no network {network!r}")
                is_late = now >= sent_at + _ASK_AGAIN_SECONDS and self.state is State.ONLINE
                if is_late and changes >= 0 and question.ref is None:  # no notice answers a leaving
                    lines = await self.requests.listing()
                    if not any(own["name"] == network and "objective" in own for own in lines):
                        raise InputError(f"the daemon has no network {network!r}")
                if changes < 0 or (
                    (changes != self._changes or is_late) and not question.is_overtaken
                ):
                    changes, sent_at = self._changes, now
                    await self.connection.publish_all([report], retain=False)
                    continue
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self.next_news(), 1.0)
            return question.answer
        finally:
            self.questions.remove(question)
            if not self._is_closed:
                self._tasks.spawn(self._stop_listening(network, name, topic))

    def fetch_whole(self, network: str) -> None:
        """Listen to whole allocations just until the changes can be followed again."""

        async def fetch() -> None:
            filters = self._topics.filters(network, "allocation")
            while self.reader(network).needs_whole and is_needed():
                await self.connection.subscribe(filters)
                while self.reader(network).needs_whole:
                    await self._news.wait()
                if is_needed():
                    await self.connection.unsubscribe(filters)
            self._fetching.discard(network)

        def is_needed() -> bool:
            return not {(network, "allocation"), ("+", "allocation")} & self._subscribed

        if network not in self._fetching:
            self._fetching.add(network)
            self._tasks.spawn(fetch())

    def _listens(self, network: str, member: str) -> bool:
        return any(own[:2] == (network, member) for own in self.listeners)

    async def _stop_listening(self, network: str, name: str, topic: str) -> None:
        if not (self.questions.has(network, name) or self._listens(network, name)):
            await self.connection.unsubscribe([topic])

    def _trouble(self) -> str | None:
        state, broker = self.state, self.connection.broker
        if state is State.CLOSED:
            raise BrokerError(CLOSED)
        if state is State.NO_BROKER:
            return f"the connection to {broker.url} is lost"
        if state is State.NO_DAEMON:
            return f"no daemon serves the prefix {broker.prefix!r} at {broker.url}"
        return None

    def _wake(self) -> None:
        news, self._news = self._news, asyncio.Event()
        news.set()

    def _on_login(self, _link: Link, _is_present: bool) -> None:
        self._statuses.clear()

    def _on_change(self) -> None:
        """A daemon may have missed something."""
        self._changes += 1
        for feed in self.feeds.values():
            feed.probe_soon()
        self._wake()

    def _on_message(self, delivery: Delivery) -> None:
        topic, status = delivery.topic, self._topics.status
        try:
            if topic == status or topic.startswith(f"{status}/worker-"):
                self._note_status(delivery)
            elif not self.requests.hear(delivery) and (address := self._topics.parse(topic)):
                self._take(address, delivery.payload)
        except InputError as error:
            log.warning("ignored a message on %s: %s", topic, error)
        self._wake()

    def _note_status(self, delivery: Delivery) -> None:
        fields = codec.decode(delivery.payload, Limits()) if delivery.payload else {}
        self._statuses[delivery.topic] = fields.get("status") == "online"
        if not delivery.retained:
            self._on_change()

    def _take(self, address: Address, payload: bytes) -> None:
        network, kind = address.network, address.kind
        if kind in ("allocation", "names", "changes"):
            self._read(address, payload)
            return
        fields = codec.decode(payload, Limits()) if payload else None
        if kind == "assignment":
            self.questions.hear_assignment(network, address.member, fields)
            for own, member, unread in self.listeners:
                if own == network and member in ("+", address.member):
                    unread[address.member] = fields
        elif fields is not None:
            self.questions.hear_notice(network, kind, fields)
            if (feed := self.feeds.get(network)) and kind != "warning":
                (feed.on_rejected if kind == "rejected" else feed.on_request)(fields)

    def _read(self, address: Address, payload: bytes) -> None:
        reader = self.reader(address.network)
        for allocation in reader.take(address.kind, payload, address.is_part):
            room = min(_UNREAD_ALLOCATIONS, _UNREAD_FLOWS // (allocation.nonzero()[0].size + 1))
            for network, queue in self.queues:
                if network in (None, address.network):
                    while len(queue) > room:
                        queue.popleft()
                    queue.append(allocation)
        if address.kind == "changes" and reader.needs_whole:
            self.fetch_whole(address.network)
        elif address.kind == "allocation" and not payload and reader.latest is None:
            del self.readers[address.network]
            if feed := self.feeds.get(address.network):  # so that it learns of the removal
                feed.probe_soon()


async def _retained_ended(link: Link) -> None:
    """So that the state is known on entry."""
    await link.retained_ended()
