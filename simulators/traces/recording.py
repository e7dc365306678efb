"""Following a live network from the outside, as a list of what each update changed."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import AsyncGenerator, Iterator
from typing import NamedTuple

import numpy as np

from ppmstream.solver.live import Snapshot
from ppmstream.solver.problem import LINK_FIELDS, Definition, Names, Options, Problem
from ppmstream.stream.clock import now
from ppmstream.stream.mqtt import SURELY_QUEUED, Broker, Connection, Delivery, Handlers, survey
from ppmstream.stream.network import Arrival, Kind, Network, Packet, Rules, own_event, take
from ppmstream.stream.protocol import Budget, Fields, Limits, Topics, check_network, reports

log = logging.getLogger("ppmstream")


class Event(NamedTuple):
    """New values for a link or, with one of the names empty, for a member."""

    provider: str
    connection: str
    values: dict[str, float]
    kind: str = ""  # or "join", "leave", "release", "drain" or "undrain"; for a link, "pin"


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
    budget, waiting, news = network.rules.budget, deque[Packet](), asyncio.Event()
    heard: set[str] | None = set()  # topics, while older retained messages may still come

    def on_message(delivery: Delivery) -> None:
        if heard is not None and not delivery.retained:
            heard.add(delivery.topic)
        if not budget.fits(len(delivery.payload)):
            log.warning("the recording has fallen behind, and drops a message")
        elif address := topics.parse(delivery.topic):
            arrival = Arrival.COPY if delivery.retained else Arrival.LIVE
            details = arrival, address.is_part, address.member
            waiting.append(Packet(address.kind, delivery.payload, *details, time=now()))
            budget.take(len(delivery.payload))
        news.set()

    def next_run() -> list[Packet]:
        """One message, or the reports of several members that wait together."""
        run = [waiting.popleft()]
        members = {run[0].member}
        while waiting and run[0].member and waiting[0].kind == run[0].kind:
            if waiting[0].member in members:
                break
            members.add(waiting[0].member)
            run.append(waiting.popleft())
        budget.give(sum(len(packet.payload) for packet in run), len(run))
        return run

    connection = Connection(broker, Handlers(on_message))
    by_member = [f for kind in reports.KINDS for f in topics.filters(check_network(name), kind)]
    await connection.subscribe(topics.filters(name, "update") + topics.filters(name, "problem"))
    await connection.subscribe(by_member, is_needed=False)
    async with connection.kept_up():
        if link := connection.link:
            await link.retained_ended()
        if link is None or link.retained >= SURELY_QUEUED:
            await survey(
                broker, by_member, lambda d: None if d.topic in (heard or ()) else on_message(d)
            )
        heard = None
        log.info("listening to network %r", name)
        was_stale = has_begun = False
        while True:
            if network.released:
                effects = take(network, [], is_one_by_one=True)
            elif waiting:
                run = next_run()
                effects = take(network, run, is_one_by_one=len(run) == 1)
            elif (summary := network.summary()).tick_at <= now():
                effects = take(network, [own_event(Kind.TICK, now(), max_age=summary.max_age)])
            else:
                news.clear()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(news.wait(), min(summary.tick_at - now(), 1))
                continue
            network.noticed.clear()
            for kind, fields in effects.notices:
                if kind == "rejected":
                    log.warning("left a message out of the recording: %s", fields["reason"])
            if network.live is None and has_begun:
                return
            if network.live is not None and effects.changed_at is not None:
                if network.sources.is_stale and not was_stale:
                    log.warning(
                        "some updates were not seen; "
                        "values that they set are missing until sent again"
                    )
                was_stale, has_begun = network.sources.is_stale, True
                about = {"id": network.problem_id, **network.own_options}
                yield State(network.live.snapshot().definition, about)
                await asyncio.sleep(0)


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
    was, new_values = (Problem(side).priority for side in (before, after))
    for index in np.flatnonzero(np.append(was, 0)[new.positions_in(old)] != new_values).tolist():
        yield Event("", new.name(index), {"priority": new_values.item(index)})
    providers = after.layout.providers
    was_drained = np.append(Problem(before).drained, False)[
        providers.positions_in(before.layout.providers)
    ]
    for index in np.flatnonzero(was_drained != Problem(after).drained).tolist():
        yield Event(providers.name(index), "", {}, "undrain" if was_drained[index] else "drain")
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
    changed, latest = {}, {}
    for field, fill in LINK_FIELDS.items():
        was = np.full(new.size + 1, fill)
        latest[field] = after.arrays.get(field, np.full(new.size, fill))
        if field in before.arrays:
            was[moved_to] = before.arrays[field][stays]
        changed[field] = was[:-1] != latest[field]
    links = np.flatnonzero(np.any(list(changed.values()), axis=0))
    for link, i, j in zip(
        links.tolist(), *(ends.tolist() for ends in new.ends(links)), strict=True
    ):
        # The cost is always written, since an empty one would mean that the link is down.
        values = {
            field: float(latest[field][link])
            for field in LINK_FIELDS
            if field == "cost" or changed[field][link]
        }
        yield Event(new.providers.name(i), new.connections.name(j), values)
