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
    Ids,
    InputError,
    Options,
    Problem,
    Update,
    brief,
    definition_of,
    read_update,
)
from ppmstream.solver.reoptimizer import Reoptimizer, with_ids
from ppmstream.stream.client import labelled
from ppmstream.stream.client.line import CLOSED, Line, State
from ppmstream.stream.client.replies import Question
from ppmstream.stream.mqtt import (
    SURELY_QUEUED,
    Broker,
    BrokerError,
    Delivery,
    Path,
    read_password,
    survey,
)
from ppmstream.stream.protocol import (
    PREFIX,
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
from ppmstream.stream.protocol.published import PublishedAllocation

log = logging.getLogger("ppmstream")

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
        password_file: Path | None = None,
    ) -> None:
        login = username, password, ca_file, cert_file, key_file
        if password_file is not None:
            login = username, read_password(password_file), *login[2:]
        self._broker = Broker(
            broker, prefix, *login, max_packet, client_id, keepalive, password_file
        )
        if not isinstance(name, str) or not name.isprintable() or len(name) > 100:
            raise InputError("a client's name must be up to 100 printable characters")
        self._name, self._topics = name, Topics(prefix)
        self._line: Line | None = None  # while it is open

    async def __aenter__(self) -> Self:
        if self._line is not None:
            raise BrokerError("this client is open already")
        line, self._stack = Line(self._broker, self._name), AsyncExitStack()
        await self._stack.enter_async_context(line.opened())
        self._line = line
        return self

    async def __aexit__(self, *_: object) -> None:
        self._line = None
        await self._stack.aclose()

    @property
    def state(self) -> str:
        """One of "online", "no-daemon", "no-broker" and "closed"."""
        return (self._line.state if self._line else State.CLOSED).value

    async def publish_problem(
        self, network: str, problem: Problem, *, id: Id | None = None, **options: Any
    ) -> Id:
        """Create or replace a network, with any options of a `problem`. Returns the id."""
        line = line_of(self)
        inbound.read_options(options)
        Options().with_values(inbound.solver_options(_without(options, "resume")))
        problem_id = secrets.token_hex(6) if id is None else id
        inbound.identifier({"id": problem_id}, "id")
        fields = {"id": problem_id, **inbound.problem_fields(problem), **options}
        payload = codec.encode(inbound.versioned(fields))
        async with line.opening:
            feed = await line.open_feed(network, (problem_id, payload))
            feed.layout = layout = definition_of(problem).layout
            sides = layout.providers, layout.connections
            line.ids[network] = {own.kind: own.ids for own in sides if own.ids}
            await feed.publish_problem()
        return problem_id

    async def update(self, network: str, **changes: Any) -> int:
        """Send what `Reoptimizer.update` takes. Returns the update's k once the broker has it."""
        line = line_of(self)
        for field in changes.keys() - UPDATE_FIELDS:
            if inbound.misplaced_options({field: None}):
                raise InputError(f'{field} is an option; give it as options={{"{field}": ...}}')
            known = ", ".join(UPDATE_FIELDS)
            raise InputError(f"an update has no field {brief(field)}; choose from {known}")
        given = {field: value for field, value in changes.items() if value is not None}
        update = read_update(given)
        if not (given.keys() - {"options"} or update.options):
            raise InputError("the update is empty")
        inbound.changed_options({}, update.options)
        if ids := self._ids(network):
            update = labelled.with_text_ids(update, ids)
        if labelled.has_labels(update):
            update = await self._by_name(network, update)
        async with line.opening:
            feed = line.feeds.get(network) or await line.open_feed(network, None)
        if update.leavers or update.newcomers:
            feed.layout = None
        return await feed.send(update)

    async def report(
        self, network: str, kind: str, name: str, state: Fields | None, *, retain: bool = False
    ) -> None:
        """Speak for one `"connection"` or `"provider"`: send its whole state, or None to leave."""
        line, packet = line_of(self), self._report(network, kind, name, state)
        if kind == "connection":
            line.questions.overtake(network, name)
        await line.connection.publish_all([packet], retain)

    async def assign(self, network: str, name: str, state: Fields | None) -> Fields | None:
        """Send a connection's report, and return the first assignment that takes it into account.

        With a `state` of None it leaves, and None is returned. Raises InputError if the daemon
        rejects the report or has no such network. It waits for a daemon as long as it takes.
        """
        line, ref = line_of(self), None if state is None else secrets.token_hex(6)
        report = None if state is None else {**state, "ref": ref}
        packet = self._report(network, "connection", name, report)
        return await line.ask(Question(network, name, ref), packet)

    async def assignments(
        self, network: str, connection: str | None = None
    ) -> AsyncGenerator[tuple[str, Fields | None]]:
        """The name and `assignment` message of one connection or of all. None means it has left.

        A reader that falls behind gets only the newest of each.
        """
        line = line_of(self)
        member = "+" if connection is None else reports.check_member_name(connection)
        entry: tuple[str, str, dict[str, Fields | None]] = check_network(network), member, {}
        line.listeners.append(entry)
        try:
            await line.connection.subscribe([self._topics.of(network, f"assignment/{member}")])
            if connection is None:
                await self._fetch_assignments(network, entry[2])
            while True:
                while not (unread := entry[2]):
                    await line.next_news()
                for name in list(unread):
                    yield name, unread.pop(name)
        finally:
            line.listeners = [other for other in line.listeners if other is not entry]

    async def remove(self, network: str) -> None:
        """Remove a network from the daemon, and its retained messages from the broker."""
        line = line_of(self)
        line.close_feed(check_network(network))
        line.ids.pop(network, None)
        await line.connection.publish(self._topics.of(network, "problem"), b"", retain=True)

    async def networks(self) -> list[str]:
        """The names of those that are served. Raises BrokerError if no daemon answers."""
        lines = await line_of(self).requests.listing()
        return sorted(line["name"] for line in lines if line["status"] != "waiting")

    async def snapshot(self, network: str) -> Reoptimizer:
        """A local copy of the daemon's present problem, options and flows.

        Raises InputError if there is no such network, and BrokerError if no daemon answers.
        """
        optimizer = (await line_of(self).requests.inspection(network)).optimizer
        return with_ids(optimizer, ids) if (ids := self._ids(network)) else optimizer

    async def allocation(self, network: str, k: int = 0) -> PublishedAllocation:
        """The newest allocation, once it includes this client's problem and its update `k`.

        Raises InputError if the daemon rejected either, or has no such network for them. It waits
        for a daemon as long as it takes, so wrap it in `asyncio.timeout` if none may be running.
        """
        line = line_of(self)
        await line.subscribe(check_network(network), "names", "allocation")
        while True:
            feed, reader = line.feeds.get(network), line.reader(network)
            if k and (feed is None or k > feed.k):
                raise InputError(f"this client has sent no update {k} to network {network!r}")
            if feed and (reason := feed.refusal(k)):
                raise InputError(f"the daemon rejected it: {reason}")
            latest = reader.latest
            is_ours = latest and (feed is None or feed.problem_id in (None, latest.problem))
            if latest and is_ours and (feed is None or reader.positions.get(feed.source, 0) >= k):
                line.warn_if_unserved()
                return latest
            if feed and feed.unwanted >= k:
                raise InputError(f"the daemon has no network {network!r} for it; it may be removed")
            await line.next_news()

    async def allocations(
        self, network: str | None = None, *, changes: bool = False
    ) -> AsyncGenerator[PublishedAllocation]:
        """The current allocation and each later one, of one network or of all.

        With `changes`, only the flows that changed cross the wire; the daemon must run with
        `--changes`.
        """
        line = line_of(self)
        readers = line.readers.items()
        queue = deque(own.latest for name, own in readers if own.latest and network in (None, name))
        entry = network, queue
        line.queues.append(entry)
        try:
            scope = "+" if network is None else check_network(network)
            await line.subscribe(scope, "names", "changes" if changes else "allocation")
            if changes and network:
                line.fetch_whole(network)
            while True:
                while not queue:
                    await line.next_news()
                line.warn_if_unserved()
                yield queue.popleft()
        finally:
            line.queues = [other for other in line.queues if other is not entry]

    def _report(
        self, network: str, kind: str, name: str, state: Fields | None
    ) -> tuple[str, bytes]:
        if kind not in reports.KINDS:
            raise InputError(f"kind is {brief(kind)}; choose from {', '.join(reports.KINDS)}")
        topic = self._topics.of(check_network(network), f"{kind}/{reports.check_member_name(name)}")
        payload = b"" if state is None else codec.encode(inbound.versioned(dict(state)))
        if payload:
            reports.read_report(kind, codec.decode(payload, Limits()), False)
        return topic, payload

    def _ids(self, network: str) -> dict[str, Ids]:
        """By side. Only the client that published a problem knows that it came from tables."""
        return line_of(self).ids.get(network, {})

    async def _by_name(self, network: str, update: Update) -> Update:
        feed, ids = line_of(self).feeds.get(network), self._ids(network)
        if feed and (layout := feed.layout):
            if update.leavers or update.newcomers:
                layout = labelled.layout_after(
                    layout.providers.all, layout.connections.all, update, ids
                )
            try:
                return labelled.by_name(update, layout)
            except InputError:  # unless others have changed the members since
                latest, known = (
                    await self._latest(network),
                    {*layout.providers.all, *layout.connections.all},
                )
                if latest is None or {*latest.providers, *latest.connections} == known:
                    raise
        elif (latest := await self._latest(network)) is None:
            return labelled.by_name(update, labelled.layout_of_labels(update))
        layout = labelled.layout_after(latest.providers, latest.connections, update, ids)
        return labelled.by_name(update, layout)

    async def _latest(self, network: str) -> PublishedAllocation | None:
        """With this client's last update that was not rejected. None if no daemon answers."""
        feed = line_of(self).feeds.get(network)
        with suppress(TimeoutError):
            async with asyncio.timeout(_NAMES_SECONDS):
                for k in range(feed.k if feed else 0, -1, -1):
                    with suppress(InputError):
                        return await self.allocation(network, k)
        return None

    async def _fetch_assignments(self, network: str, unread: dict[str, Fields | None]) -> None:
        """A broker sends only so many retained messages at once, so the rest are asked for."""
        topic = self._topics.of(network, "assignment/")
        if link := line_of(self).connection.link:
            await link.retained_ended()
        if len(unread) < SURELY_QUEUED:
            return

        def take(delivery: Delivery) -> None:
            if (name := delivery.topic.removeprefix(topic)) not in unread:  # else it is no newer
                with suppress(InputError):
                    unread[name] = codec.decode(delivery.payload, Limits())

        if await survey(self._broker, [f"{topic}+"], take):
            return
        if (latest := await self._latest(network)) is None:
            log.warning("network %s has not told its names, so assignments may be missing", network)
            return
        names = filter(reports.is_member_name, latest.connections)
        missing = [topic + name for name in names if name not in unread]
        for begin in range(0, len(missing), _NAMES_AT_ONCE):
            await survey(self._broker, missing[begin : begin + _NAMES_AT_ONCE], take)


def _without(fields: Fields, key: str) -> Fields:
    return {name: value for name, value in fields.items() if name != key}


def line_of(client: Client) -> Line:
    """The way in for the rest of ppmstream."""
    if (line := client._line) is None:  # noqa: SLF001
        raise BrokerError(CLOSED)
    return line


def client_of(broker: Broker) -> Client:
    settings = vars(broker).copy()
    return Client(settings.pop("url"), **settings)
