"""Following a live network from the outside, by the daemon's own rules."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import AsyncGenerator, Iterator
from typing import NamedTuple

from ppmstream.simulators.traces.events import (
    JOIN,
    LEAVE,
    Event,
    RecordedProblem,
    of_new_problem,
)
from ppmstream.solver.live import LiveProblem
from ppmstream.solver.problem import InputError, Options, Problem
from ppmstream.stream.client.requests import Requests
from ppmstream.stream.clock import now
from ppmstream.stream.mqtt import (
    SURELY_QUEUED,
    Broker,
    BrokerError,
    Connection,
    Delivery,
    Handlers,
    survey,
)
from ppmstream.stream.network import (
    Arrival,
    Effects,
    Kind,
    Network,
    Packet,
    Rules,
    own_event,
    take,
)
from ppmstream.stream.network.receipts import receipt_digest
from ppmstream.stream.protocol import (
    Budget,
    Fields,
    Limits,
    Topics,
    check_network,
    inbound,
    reports,
)
from ppmstream.stream.protocol.live_form import resume_fields
from ppmstream.stream.storage.saved_form import restore

log = logging.getLogger("ppmstream")

_LOOK_SECONDS = 1.0
_SENDERS_KINDS = ("problem", "update", *reports.KINDS)


class Start(NamedTuple):
    problem: Problem
    about: Fields  # the other keys of its message: the id, the options, and where to resume


class _Inbox:
    """The network's messages that wait to be applied."""

    def __init__(self, broker: Broker, name: str, budget: Budget) -> None:
        self._broker, self._topics, self._budget = broker, Topics(broker.prefix), budget
        self._name = check_network(name)
        self._heard: set[str] | None = set()  # topics, while older retained messages may come
        self._by_member = [f for kind in reports.KINDS for f in self._topics.filters(name, kind)]
        self.waiting = deque[Packet]()
        self.news = asyncio.Event()
        self.connection = Connection(broker, Handlers(self._hear))
        self.requests = Requests(self.connection, self._topics, lambda: None)

    async def subscribe(self) -> None:
        for kind in "update", "problem":
            await self.connection.subscribe(self._topics.filters(self._name, kind))
        await self.connection.subscribe(self._by_member, is_needed=False)

    async def gather_retained(self) -> None:
        if link := self.connection.link:
            await link.retained_ended()
        if link is None or link.retained >= SURELY_QUEUED:
            await survey(self._broker, self._by_member, self._hear_unless_heard)
        self._heard = None

    def drop_taken(self, last_taken: list[int]) -> None:
        """All that a snapshot holds already: the copies, and what came up to its last messages."""
        live = [packet for packet in self.waiting if packet.arrival != Arrival.COPY]
        digests = [receipt_digest(packet.payload, packet.member) for packet in live]
        taken = 0
        for count in range(1, len(live) + 1 if last_taken else 0):
            shared = min(count, len(last_taken))
            if digests[count - shared : count] == last_taken[-shared:]:
                taken = count
        self._budget.give(sum(len(own.payload) for own in self.waiting), len(self.waiting))
        self.waiting.clear()
        self._heard = None
        for packet in live[taken:]:
            self._add(packet)

    def next_run(self) -> list[Packet]:
        """One message, or the reports of several members that wait together."""
        waiting = self.waiting
        run = [waiting.popleft()]
        members = {run[0].member}
        while waiting and run[0].member and waiting[0].kind == run[0].kind:
            if waiting[0].member in members:
                break
            members.add(waiting[0].member)
            run.append(waiting.popleft())
        self._budget.give(sum(len(packet.payload) for packet in run), len(run))
        return run

    def _hear_unless_heard(self, delivery: Delivery) -> None:
        if delivery.topic not in (self._heard or ()):
            self._hear(delivery)

    def _hear(self, delivery: Delivery) -> None:
        if self.requests.hear(delivery):
            return
        if self._heard is not None and not delivery.retained:
            self._heard.add(delivery.topic)
        if (address := self._topics.parse(delivery.topic)) and address.kind in _SENDERS_KINDS:
            arrival = Arrival.COPY if delivery.retained else Arrival.LIVE
            details = arrival, address.is_part, address.member
            self._add(Packet(address.kind, delivery.payload, *details, time=now()))

    def _add(self, packet: Packet) -> None:
        self.waiting.append(packet)
        self._budget.take(len(packet.payload))
        self.news.set()


async def follow(broker: Broker, name: str) -> AsyncGenerator[Start | list[Event]]:
    """The start, and then the events of each step, until the network is removed.

    Raises BrokerError where it may have missed a message, since no later step would be true.
    """
    limits = Limits()
    rules = Rules(Options(), limits, Budget(limits.waiting_bytes))
    inbox = _Inbox(broker, name, rules.budget)
    await inbox.subscribe()
    async with inbox.connection.kept_up():
        network, flows = await _first_state(inbox, name, rules)
        log.info("listening to network %r", name)
        link, last = inbox.connection.link, None
        was_stale = network.sources.is_stale
        while True:
            if network.live is None and last is not None:
                return
            if network.live is not None and network.live is not last:
                live = network.live
                yield of_new_problem(live, last.options) if last else _start(network, live, flows)
                network.live = last = RecordedProblem(live, network.rules.limits.links)
            if last and (inbox.connection.link is not link or not rules.budget.fits(0)):
                raise BrokerError("the recording ends here: it lost the broker, or fell behind")
            link = inbox.connection.link
            effects = await _take_next(network, inbox)
            for kind, fields in effects.notices:
                if kind == "rejected":
                    log.warning("left a message out of the recording: %s", fields["reason"])
            if network.sources.is_stale and not was_stale:
                log.warning("some updates were not seen; what they set is missing until sent again")
            was_stale = network.sources.is_stale
            if last and network.live is last:
                for step in _as_steps(last.updates):
                    yield step
                last.updates.clear()
            await asyncio.sleep(0)


async def _first_state(inbox: _Inbox, name: str, rules: Rules) -> tuple[Network, Fields | None]:
    """The daemon's, with its flows; or with no daemon, only what the broker has retained."""
    try:
        snapshot = await inbox.requests.snapshot(name, is_whole=True)
    except (InputError, BrokerError) as error:
        if isinstance(error, BrokerError):
            log.warning(
                "no daemon gave a snapshot, so only what is retained or sent from now counts"
            )
        await inbox.gather_retained()
        return Network(rules), None
    inbox.drop_taken(snapshot["last_taken"])
    defaults = snapshot["defaults"]
    options = Options().with_values(inbound.solver_options(defaults))
    fleet_options = {key: defaults.get(key) for key in inbound.FLEET_OPTIONS}
    rules = rules._replace(options=options, fleet_options=fleet_options)
    network, _ = restore(snapshot["network"], rules)
    ahead = now() - snapshot["clock"]  # of the daemon's, by which members fall silent
    for topic in network.attendance.heard:
        network.attendance.heard[topic] += ahead
    return network, snapshot["flows"]


def _start(network: Network, live: LiveProblem, flows: Fields | None) -> Start:
    problem, resume = resume_fields(live.snapshot(), flows)
    about = {"id": network.problem_id, **vars(live.options)}
    return Start(problem, about | {"resume": resume} if resume else about)


async def _take_next(network: Network, inbox: _Inbox) -> Effects:
    network.noticed.clear()
    if network.released:
        return take(network, [], is_one_by_one=True)
    if inbox.waiting:
        run = inbox.next_run()
        return take(network, run, is_one_by_one=len(run) == 1)
    if (summary := network.summary()).tick_at <= now():
        return take(network, [own_event(Kind.TICK, now(), max_age=summary.max_age)])
    inbox.news.clear()
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(inbox.news.wait(), min(summary.tick_at - now(), _LOOK_SECONDS))
    return take(network, [])


def _as_steps(updates: list[list[Event]]) -> Iterator[list[Event]]:
    """Those of one message are one step, unless a later one has members come or go."""
    step: dict[tuple[str, ...], Event] = {}
    for events in updates:
        if step and any(event.what in (JOIN, LEAVE) for event in events):
            yield list(step.values())
            step = {}
        step |= {event[:3]: event for event in events}
    if updates:
        yield list(step.values())
