"""Asking a daemon: for its networks, and for one of them whole."""

import asyncio
import math
import secrets
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from typing import NamedTuple

from ppmstream.solver.problem import InputError, Options
from ppmstream.solver.reoptimizer import Reoptimizer, restored
from ppmstream.solver.result import WarmStart
from ppmstream.stream.mqtt import BrokerError, Connection, Delivery
from ppmstream.stream.protocol import (
    Budget,
    Fields,
    Limits,
    Topics,
    check_network,
    codec,
    inbound,
    parts,
)
from ppmstream.stream.protocol.live_form import read_live
from ppmstream.stream.protocol.warm_form import read_warm

_ANSWER_SECONDS = 4.0  # within which a daemon answers, or says that it is at work
_ASK_AGAIN_SECONDS = 1.0  # a request goes at QoS 0
_LOOK_SECONDS = 0.25
_ANY_SIZE = Limits(message_bytes=2**40, links=2**31)  # the daemon has held it to its own limits


class Inspection(NamedTuple):
    optimizer: Reoptimizer
    flows: WarmStart
    about: Fields  # the stamp, status and objective of those flows
    options: Fields  # all that are in effect
    defaults: Fields  # the daemon's
    reporting: list[str]  # the connections that report
    providers_away: list[str]  # that have left by report


class Requests:
    def __init__(
        self, connection: Connection, topics: Topics, trouble: Callable[[], str | None]
    ) -> None:
        """`trouble` says why no daemon can answer at present, if that is known. It may raise."""
        self._connection, self._topics, self._trouble = connection, topics, trouble
        self._inboxes: dict[str, asyncio.Queue[bytes]] = {}

    def hear(self, delivery: Delivery) -> bool:
        if inbox := self._inboxes.get(delivery.topic):
            inbox.put_nowait(delivery.payload)
        return inbox is not None

    async def listing(self) -> list[Fields]:
        """A line on each network, from every worker of a cluster."""
        asker, lines = secrets.token_hex(8), dict[int, list[Fields]]()
        topics = self._topics.listing(), self._topics.listing(asker)
        async with aclosing(self._answers({"id": asker}, *topics)) as answers:
            while True:
                answer = await anext(answers)
                index, count = answer["worker"]
                lines[index] = answer["networks"]
                if len(lines) >= count:
                    return [line for own in lines.values() for line in own]

    async def inspection(self, network: str) -> Inspection:
        return await asyncio.to_thread(_read, await self.snapshot(network, is_whole=False))

    async def snapshot(self, network: str, is_whole: bool) -> Fields:
        """If it `is_whole`, it has all that the daemon would store."""
        asker = secrets.token_hex(8)
        request = {"id": asker, "whole": is_whole}
        topics = (
            self._topics.of(check_network(network), kind)
            for kind in ("inspect", f"snapshot/{asker}")
        )
        async with aclosing(self._answers(request, *topics)) as answers:
            fields = await anext(answers)
        if fields.get("no_problem"):
            raise InputError(f"the daemon has no network {network!r}")
        return fields

    async def _answers(self, request: Fields, topic: str, reply: str) -> AsyncGenerator[Fields]:
        """It raises BrokerError once no daemon has been at work on it for some seconds."""
        inbox = self._inboxes[reply] = asyncio.Queue[bytes]()
        assembler = parts.Assembler(False, _ANY_SIZE.message_bytes, Budget(_ANY_SIZE.message_bytes))
        heard_at, asked_at = time.monotonic(), -math.inf
        trouble = None
        try:
            await self._connection.subscribe([reply], is_needed=False)
            while (now := time.monotonic()) < heard_at + _ANSWER_SECONDS:
                trouble = self._trouble()
                if (link := self._connection.link) and now >= asked_at + _ASK_AGAIN_SECONDS:
                    link.tell(topic, codec.encode(request))
                    asked_at = now
                try:
                    payload = await asyncio.wait_for(inbox.get(), _LOOK_SECONDS)
                except TimeoutError:
                    continue
                fields = codec.decode(payload, _ANY_SIZE)
                if fields.get("pending"):
                    heard_at = time.monotonic()
                elif not parts.is_part(fields):
                    yield fields
                else:
                    heard_at = asked_at = time.monotonic()
                    if whole := assembler.add(fields, now):
                        yield await asyncio.to_thread(codec.decode, whole, _ANY_SIZE)
            raise BrokerError(trouble or self._silence(topic))
        finally:
            del self._inboxes[reply]
            await self._connection.unsubscribe([reply])

    def _silence(self, topic: str) -> str:
        return (
            f"no daemon answered on {topic}, or a worker of its cluster did not. It may be "
            "frozen or of an earlier release, serve only other networks, or lack access rules"
        )


def _read(fields: Fields) -> Inspection:
    options = Options().with_values(inbound.solver_options(fields["options"]))
    flows = read_warm(fields["flows"], [])
    optimizer = restored(read_live(fields, options.filter is not None), options, flows)
    return Inspection(optimizer, flows, *(fields[key] for key in Inspection._fields[2:]))
