"""Following a live network from the outside, as a list of what each update changed."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncGenerator, Iterator
from typing import NamedTuple

import numpy as np

from ppmstream.solver.live import Snapshot
from ppmstream.solver.problem import LINK_FIELDS, Definition, Names, Options, Problem
from ppmstream.stream.mqtt import SURELY_QUEUED, Broker, Connection, Delivery, Handlers, survey
from ppmstream.stream.network import Network, Packet, Rules
from ppmstream.stream.protocol import Budget, Fields, Limits, Topics, check_network, reports

log = logging.getLogger("ppmstream")


class Event(NamedTuple):
    """New values for a link or, with one of the names empty, for a member."""

    provider: str
    connection: str
    values: dict[str, float]
    kind: str = ""  # or "join", "leave" or "release"; for a link, "pin"


class State(NamedTuple):
    problem: Definition
    about: Fields  # its id and options


class _Unfiltered(Network):
    """A recording holds the readings, and not a filter's estimates."""

    def install(self, problem_id: str | int, problem: Snapshot, own_options: Fields) -> None:
        super().install(problem_id, problem, own_options | {"filter": None})
        self.own_options = own_options


async def follow(broker: Broker, name: str) -> AsyncGenerator[State]:
    """The network after each message, by the daemon's own rules, until it is removed.

    It only listens, so it starts from the retained problem and not from the daemon's state.
    """
    topics, limits = Topics(broker.prefix), Limits()
    network = _Unfiltered(Rules(Options(), limits, Budget(limits.waiting_bytes)))
    news = asyncio.Event()

    heard: set[str] | None = set()  # topics, while older retained messages may still come

    def on_message(delivery: Delivery) -> None:
        if heard is not None and not delivery.retained:
            heard.add(delivery.topic)
        if not network.rules.budget.fits(len(delivery.payload)):
            log.warning("the recording has fallen behind, and drops a message")
        elif address := topics.parse(delivery.topic):
            details = delivery.retained, address.is_part, address.member
            network.inbox.receive(
                Packet(address.kind, delivery.payload, *details), time.monotonic()
            )
        news.set()

    connection = Connection(broker, Handlers(on_message))
    by_member = [f for kind in reports.KINDS for f in topics.filters(check_network(name), kind)]
    await connection.subscribe(topics.filters(name, "update") + topics.filters(name, "problem"))
    await connection.subscribe(by_member, is_needed=False)
    async with connection.kept_up():
        await connection.retained_ended()
        if connection.retained >= SURELY_QUEUED:
            await survey(
                broker, by_member, lambda d: None if d.topic in (heard or ()) else on_message(d)
            )
        heard = None
        log.info("listening to network %r", name)
        was_stale = has_begun = False
        while True:
            news.clear()
            while network.advance():
                if network.live is None:
                    if has_begun:
                        return
                    continue
                if network.sources.is_stale and not was_stale:
                    log.warning(
                        "some updates were not seen; "
                        "values that they set are missing until sent again"
                    )
                was_stale, has_begun = network.sources.is_stale, True
                yield State(
                    network.live.snapshot().definition,
                    {"id": network.problem_id, **network.own_options},
                )
                await asyncio.sleep(0)
            network.expire(time.monotonic())
            network.noticed.clear()
            for packet in network.overdue(time.monotonic()):
                network.inbox.receive(packet, time.monotonic())
                news.set()
            for kind, fields in network.outbox:
                if kind == "rejected":
                    log.warning("left a message out of the recording: %s", fields["reason"])
            network.outbox.clear()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(news.wait(), 1)


def events_between(before: Definition, after: Definition) -> list[Event]:
    old, new = before.layout, after.layout
    return [
        *_member_events(old.providers, new.providers, before, after, "capacity"),
        *_member_events(old.connections, new.connections, before, after, "demand"),
        *_link_events(before, after),
        *_rule_events(before, after),
    ]


def _rule_events(before: Definition, after: Definition) -> Iterator[Event]:
    old, new = before.layout.connections, after.layout.connections
    was, now = (Problem(side).priority for side in (before, after))
    for index in np.flatnonzero(np.append(was, 0)[new.positions_in(old)] != now).tolist():
        yield Event("", new.name(index), {"priority": now.item(index)})
    for name in before.pins:
        if name not in after.pins and name in new.index:
            yield Event("", name, {}, "release")
    for name, provider in after.pins.items():
        if before.pins.get(name) != provider:
            yield Event(provider, name, {}, "pin")


def _member_events(
    old: Names, new: Names, before: Definition, after: Definition, field: str
) -> Iterator[Event]:
    def event(name: str, values: dict[str, float], kind: str) -> Event:
        return (
            Event(name, "", values, kind) if field == "capacity" else Event("", name, values, kind)
        )

    for index in np.flatnonzero(old.positions_in(new) < 0).tolist():
        yield event(old.name(index), {}, "leave")
    came_from, amounts = new.positions_in(old), after.arrays[field]
    for index in np.flatnonzero(
        np.append(before.arrays[field], np.nan)[came_from] != amounts
    ).tolist():
        yield event(
            new.name(index), {field: float(amounts[index])}, "join" if came_from[index] < 0 else ""
        )


def _link_events(before: Definition, after: Definition) -> Iterator[Event]:
    old, new = before.layout, after.layout
    tails, heads = old.ends()
    tails = old.providers.positions_in(new.providers)[tails]
    heads = old.connections.positions_in(new.connections)[heads]
    stays = np.flatnonzero((tails >= 0) & (heads >= 0))
    moved_to = new.find(tails[stays], heads[stays])
    for link in stays[(moved_to < 0) & (before.arrays["cost"][stays] < np.inf)].tolist():
        yield Event(
            new.providers.name(tails[link]), new.connections.name(heads[link]), {"cost": np.inf}
        )
    changed, now = {}, {}
    for field, fill in LINK_FIELDS.items():
        was = np.full(new.size + 1, fill)
        now[field] = after.arrays.get(field, np.full(new.size, fill))
        if field in before.arrays:
            was[moved_to] = before.arrays[field][stays]
        changed[field] = was[:-1] != now[field]
    links = np.flatnonzero(np.any(list(changed.values()), axis=0))
    for link, i, j in zip(
        links.tolist(), *(ends.tolist() for ends in new.ends(links)), strict=True
    ):
        # The cost is always written, since an empty one would mean that the link is down.
        values = {
            field: float(now[field][link])
            for field in LINK_FIELDS
            if field == "cost" or changed[field][link]
        }
        yield Event(new.providers.name(i), new.connections.name(j), values)
