"""Publishing problems and updates, and reading allocations."""

import asyncio
import logging
import secrets
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack, suppress
from typing import Any, Self

from ppmstream.solver.problem import (
    UPDATE_FIELDS,
    InputError,
    Layout,
    Options,
    Problem,
    Update,
    brief,
    definition_of,
    read_update,
)
from ppmstream.stream.client import labelled
from ppmstream.stream.client.feed import Feed
from ppmstream.stream.mqtt import (
    SURELY_QUEUED,
    Broker,
    Connection,
    Delivery,
    Handlers,
    Path,
    survey,
)
from ppmstream.stream.protocol import (
    PREFIX,
    Address,
    Budget,
    Fields,
    Id,
    Limits,
    Topics,
    check_network,
    codec,
    inbound,
    limits,
    reports,
)
from ppmstream.stream.protocol.published import PublishedAllocation, Reader
from ppmstream.stream.tasks import Tasks

log = logging.getLogger("ppmstream")

_UNREAD_ALLOCATIONS, _UNREAD_FLOWS = 10_000, 10_000_000  # before a slow reader loses the oldest
_NAMES_AT_ONCE = 900  # fewer than a broker queues
_NAMES_SECONDS = 5.0  # to wait for a network's names; a running daemon's are retained


class Client:
    """Use it with `async with`. It reconnects by itself, and sends again what the broker lost."""

    def __init__(
        self,
        broker: str,
        *,
        name: str = "client",
        prefix: str = PREFIX,
        username: str | None = None,
        password: str | None = None,
        ca_file: Path | None = None,
        cert_file: Path | None = None,
        key_file: Path | None = None,
        max_packet: int = limits.MAX_PACKET,
        client_id: str | None = None,
        keepalive: int = Broker.keepalive,
    ) -> None:
        login = username, password, ca_file, cert_file, key_file
        self._broker = Broker(broker, prefix, *login, max_packet, client_id, keepalive)
        if not isinstance(name, str) or not name.isprintable() or len(name) > 100:
            raise InputError("a client's name must be up to 100 printable characters")
        self._name, self._topics = name, Topics(prefix)
        self._budget = Budget(Limits().waiting_bytes)
        self._feeds: dict[str, tuple[Feed, asyncio.Task[None]]] = {}
        self._layouts: dict[str, Layout] = {}  # as published, until members come or go
        self._readers: dict[str, Reader] = {}
        self._queues: list[tuple[str | None, deque[PublishedAllocation]]] = []
        self._listeners: list[tuple[str, str, dict[str, Fields | None]]] = []
        self._subscribed: set[tuple[str, str]] = set()
        self._fetching: set[str] = set()
        self._tasks, self._stack = Tasks(), AsyncExitStack()
        self._news = asyncio.Event()
        self._opening = asyncio.Lock()

    async def __aenter__(self) -> Self:
        self._connection = Connection(self._broker, Handlers(self._on_message, self._probe))
        await self._stack.enter_async_context(self._connection.kept_up())
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._tasks.cancel_all()
        await self._stack.aclose()

    async def publish_problem(
        self, network: str, problem: Problem, *, id: Id | None = None, **options: Any
    ) -> Id:
        """Create or replace a network, with any options of a `problem`. Returns the id."""
        inbound.read_options(options)
        Options().with_values(inbound.solver_options(options))
        problem_id = secrets.token_hex(6) if id is None else id
        inbound.identifier({"id": problem_id}, "id")
        fields = {"id": problem_id, **inbound.problem_fields(problem), **options}
        if any(fields.get(key) is not None for key in inbound.NEWER_KEYS):
            fields["v"] = codec.NEWER_VERSION  # so that an earlier daemon rejects it
        payload = codec.encode(fields)
        async with self._opening:
            feed = await self._open_feed(network, (problem_id, payload))
            self._layouts[network] = definition_of(problem).layout
            await feed.publish_problem()
        return problem_id

    async def update(self, network: str, **changes: Any) -> int:
        """Send what `Reoptimizer.update` takes. Returns the update's k once the broker has it."""
        for field in changes.keys() - UPDATE_FIELDS:
            raise InputError(
                f"an update has no field {brief(field)}; choose from {', '.join(UPDATE_FIELDS)}"
            )
        given = {field: value for field, value in changes.items() if value is not None}
        if not given:
            raise InputError("the update is empty")
        update = read_update(given)
        if labelled.has_labels(update):
            update = await self._by_name(network, update)
        if update.leavers or update.newcomers:
            self._layouts.pop(network, None)
        async with self._opening:
            feed = (
                self._feeds[network][0]
                if network in self._feeds
                else await self._open_feed(network, None)
            )
        return await feed.send(update)

    async def report(
        self, network: str, kind: str, name: str, state: Fields | None, *, retain: bool = False
    ) -> None:
        """Speak for one `"connection"` or `"provider"`: send its whole state, or None to leave."""
        if kind not in reports.KINDS:
            raise InputError(f"kind is {brief(kind)}; choose from {', '.join(reports.KINDS)}")
        topic = self._topics.of(check_network(network), f"{kind}/{reports.check_member_name(name)}")
        payload = b"" if state is None else codec.encode(state)
        if payload:
            reports.read_report(kind, codec.decode(payload, Limits()), False)
        await self._connection.publish_all([(topic, payload)], retain)

    async def assignments(
        self, network: str, connection: str | None = None
    ) -> AsyncGenerator[tuple[str, Fields | None]]:
        """The name and `assignment` message of one connection or of all. None means it has left.

        A reader that falls behind gets only the newest of each.
        """
        member = "+" if connection is None else reports.check_member_name(connection)
        entry: tuple[str, str, dict[str, Fields | None]] = check_network(network), member, {}
        self._listeners.append(entry)
        try:
            await self._subscribe_to_assignments(network, member, entry[2])
            while True:
                while not (unread := entry[2]):
                    await self._news.wait()
                for name in list(unread):
                    yield name, unread.pop(name)
        finally:
            self._listeners = [other for other in self._listeners if other is not entry]

    async def remove(self, network: str) -> None:
        """Remove a network from the daemon, and its retained messages from the broker."""
        self._close_feed(check_network(network))
        await self._connection.publish(self._topics.of(network, "problem"), b"", retain=True)

    async def allocation(self, network: str, k: int = 0) -> PublishedAllocation:
        """The newest allocation, once it includes this client's problem and its update `k`.

        Raises InputError if the daemon rejected either. It waits for as long as it takes, so
        wrap it in `asyncio.timeout` if no daemon may be running.
        """
        await self._subscribe(check_network(network), "names", "allocation")
        while True:
            feed = self._feeds[network][0] if network in self._feeds else None
            if k and (feed is None or k > feed.k):
                raise InputError(f"this client has sent no update {k} to network {network!r}")
            for rejection in feed.rejections if feed else ():
                if rejection.get("k", k) == k and not rejection.get("behind"):
                    raise InputError(f"the daemon rejected it: {rejection['reason']}")
            reader = self._reader(network)
            latest = reader.latest
            is_ours = latest and (feed is None or feed.problem_id in (None, latest.problem))
            if latest and is_ours and (feed is None or reader.positions.get(feed.source, 0) >= k):
                return latest
            await self._news.wait()

    async def allocations(
        self, network: str | None = None, *, changes: bool = False
    ) -> AsyncGenerator[PublishedAllocation]:
        """The current allocation and each later one, of one network or of all.

        With `changes`, only the flows that changed cross the wire; the daemon must run with
        `--changes`.
        """
        queue = deque(
            r.latest for name, r in self._readers.items() if r.latest and network in (None, name)
        )
        entry = network, queue
        self._queues.append(entry)
        try:
            scope = "+" if network is None else check_network(network)
            await self._subscribe(scope, "names", "changes" if changes else "allocation")
            if changes and network:
                self._fetch_whole(network)
            while True:
                while not queue:
                    await self._news.wait()
                yield queue.popleft()
        finally:
            self._queues = [other for other in self._queues if other is not entry]

    async def _by_name(self, network: str, update: Update) -> Update:
        if (layout := self._layouts.get(network)) is not None:
            if update.leavers or update.newcomers:
                layout = labelled.layout_after(layout.providers.all, layout.connections.all, update)
            try:
                return labelled.by_name(update, layout)
            except InputError:  # unless others have changed the members since
                if (latest := await self._latest(network)) is None:
                    raise
                if {*latest.providers, *latest.connections} == {
                    *layout.providers.all,
                    *layout.connections.all,
                }:
                    raise
        elif (latest := await self._latest(network)) is None:
            return labelled.by_name(update, labelled.layout_of_labels(update))
        layout = labelled.layout_after(latest.providers, latest.connections, update)
        return labelled.by_name(update, layout)

    async def _latest(self, network: str) -> PublishedAllocation | None:
        """With this client's last update that was not rejected. None if no daemon answers."""
        k = self._feeds[network][0].k if network in self._feeds else 0
        with suppress(TimeoutError):
            async with asyncio.timeout(_NAMES_SECONDS):
                for known in range(k, -1, -1):
                    with suppress(InputError):
                        return await self.allocation(network, known)
        return None

    async def _subscribe_to_assignments(
        self, network: str, member: str, unread: dict[str, Fields | None]
    ) -> None:
        """A broker sends only so many retained messages at once, so the rest are asked for."""
        topic = self._topics.of(network, "assignment/")
        await self._connection.subscribe([topic + member])
        if member != "+":
            return
        if link := self._connection.link:
            await link.retained_ended()
        if len(unread) < SURELY_QUEUED:
            return

        def take(delivery: Delivery) -> None:
            if (name := delivery.topic.removeprefix(topic)) not in unread:  # else it is no newer
                with suppress(InputError):
                    unread[name] = codec.decode(delivery.payload, Limits())

        if await survey(self._broker, [topic + member], take):
            return
        latest = await self._latest(network)
        names = filter(reports.is_member_name, latest.connections if latest else ())
        missing = [topic + name for name in names if name not in unread]
        if latest is None:
            log.warning(
                "network %s has not told its names, so some assignments may be missing", network
            )
        for begin in range(0, len(missing), _NAMES_AT_ONCE):
            await survey(self._broker, missing[begin : begin + _NAMES_AT_ONCE], take)

    async def _subscribe(self, network: str, *kinds: str) -> None:
        for kind in kinds:
            if not {(network, kind), ("+", kind)} & self._subscribed:
                await self._connection.subscribe(self._topics.filters(network, kind))
                self._subscribed.add((network, kind))

    async def _open_feed(self, network: str, problem: tuple[Id, bytes] | None) -> Feed:
        await self._subscribe(check_network(network), "rejected", "resend")
        if not self._feeds:
            await self._connection.subscribe([self._topics.status, f"{self._topics.status}/+"])
        self._close_feed(network)
        topics = self._topics.of(network, "problem"), self._topics.of(network, "update")
        feed = Feed(self._connection, topics, self._name, problem)
        self._feeds[network] = feed, self._tasks.spawn(feed.run())
        return feed

    def _close_feed(self, network: str) -> None:
        self._layouts.pop(network, None)
        if network in self._feeds:
            self._feeds.pop(network)[1].cancel()

    def _reader(self, network: str) -> Reader:
        if network not in self._readers:
            self._readers[network] = Reader(network, self._budget)
        return self._readers[network]

    def _probe(self) -> None:
        for feed, _ in self._feeds.values():
            feed.probe_soon()

    def _on_message(self, delivery: Delivery) -> None:
        address = self._topics.parse(delivery.topic)
        try:
            if address and address.kind in ("allocation", "names", "changes"):
                self._read(address, delivery.payload)
            elif address and address.kind == "assignment":
                state = codec.decode(delivery.payload, Limits()) if delivery.payload else None
                for network, member, unread in self._listeners:
                    if network == address.network and member in ("+", address.member):
                        unread[address.member] = state
            elif address and address.kind in ("rejected", "resend"):
                if address.network in self._feeds:
                    feed = self._feeds[address.network][0]
                    fields = codec.decode(delivery.payload, Limits())
                    (feed.on_rejected if address.kind == "rejected" else feed.on_request)(fields)
            elif not delivery.retained:  # a daemon came or went, and may have missed something
                self._probe()
        except InputError as error:
            log.warning("ignored a message on %s: %s", delivery.topic, error)
        news, self._news = self._news, asyncio.Event()
        news.set()

    def _read(self, address: Address, payload: bytes) -> None:
        reader = self._reader(address.network)
        for allocation in reader.take(address.kind, payload, address.is_part):
            room = min(_UNREAD_ALLOCATIONS, _UNREAD_FLOWS // (allocation.nonzero()[0].size + 1))
            for network, queue in self._queues:
                if network in (None, address.network):
                    while len(queue) > room:
                        queue.popleft()
                    queue.append(allocation)
        if address.kind == "changes" and reader.needs_whole:
            self._fetch_whole(address.network)
        elif address.kind == "allocation" and not payload and reader.latest is None:
            del self._readers[address.network]

    def _fetch_whole(self, network: str) -> None:
        """Listen to whole allocations just until the changes can be followed again."""

        async def fetch() -> None:
            filters = self._topics.filters(network, "allocation")
            while self._reader(network).needs_whole and is_needed():
                await self._connection.subscribe(filters)
                while self._reader(network).needs_whole:
                    await self._news.wait()
                if is_needed():
                    await self._connection.unsubscribe(filters)
            self._fetching.discard(network)

        def is_needed() -> bool:
            return not {(network, "allocation"), ("+", "allocation")} & self._subscribed

        if network not in self._fetching:
            self._fetching.add(network)
            self._tasks.spawn(fetch())


def client_of(broker: Broker) -> Client:
    settings = vars(broker).copy()
    return Client(settings.pop("url"), **settings)
