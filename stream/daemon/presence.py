"""One daemon for a prefix: the `status` topic, and standing by while another is at work.

A retained `online` may be left over from a daemon that is dead. So a daemon that finds one calls,
and only an answer counts. Of two that are at work, the one that began later gives way.
"""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Callable
from typing import NamedTuple

from ppmstream.solver.problem import InputError, brief
from ppmstream.stream.daemon.settings import Settings
from ppmstream.stream.mqtt import LONGEST_WAIT, Connection, Delivery, Link
from ppmstream.stream.protocol import Fields, Limits, Topics, codec

log = logging.getLogger("ppmstream")

_ANSWER_SECONDS = 3.0
_GRACE_SECONDS = 2.0  # in which a daemon that has gone offline may come back


class Rival(NamedTuple):
    reason: str  # why this daemon must stand by
    has_our_id: bool


class Presence:
    def __init__(self, settings: Settings, client_id: str | None) -> None:
        self._settings, self._client_id = settings, client_id
        self._root = Topics(settings.broker.prefix).status
        self.topic = self._root + (f"/{settings.shard.name}" if settings.shard else "")
        self._call, self._answer = (f"{self._root}/calls/{kind}" for kind in ("call", "answer"))
        self.filters = [self._root, f"{self._root}/+", f"{self._root}/calls/+"]
        self.wildcard = self.topic.rpartition("/")[0] + "/+"  # it matches the topic
        self._id = secrets.token_hex(8)
        self.since: float | None = None  # when it began to serve
        self._online: dict[str, object] = {}  # by status topic: the client ids of rivals
        self.lacks_own_will = False  # an earlier run of this daemon still stands as online
        self._rival: Fields | None = None  # the last that answered
        self._news = asyncio.Event()
        self.must_give_way, self.is_echoed = asyncio.Event(), asyncio.Event()
        self.is_contested = asyncio.Event()  # another has been at work beside this one
        self.announce: Callable[[], object] = lambda: None

    def status(self, status: str) -> bytes:
        return self._encoded({"status": status} | (self._card() if status == "online" else {}))

    def begin(self) -> None:
        self.since = self.since or time.time()

    def forget(self, _link: Link, _is_present: bool) -> None:
        """At a new connection, which will bring the retained statuses again."""
        self._online.clear()
        self._news.set()

    def hear(self, delivery: Delivery, connection: Connection) -> bool:
        """Returns whether the message was on one of the `filters`."""
        topic, is_call = delivery.topic, delivery.topic in (self._call, self._answer)
        if not (is_call or topic == self._root or topic.startswith(f"{self._root}/worker-")):
            return False
        try:
            fields = codec.decode(delivery.payload, Limits()) if delivery.payload else {}
        except InputError:
            return True
        is_at_work = self.since is not None and connection.connected.is_set()
        if fields.get("daemon") == self._id:
            self.is_echoed.set()
        elif topic == self._call:
            if is_at_work:
                _tell(connection, self._answer, self._encoded(self._card()))
        elif self._is_rival(fields.get("topic") if is_call else topic):
            self._note(topic, fields, delivery.retained)
            if is_at_work and not delivery.retained:
                self._stand_up_to(topic, fields, connection)
        return True

    async def rival(self, connection: Connection) -> Rival | None:
        if connection.link:
            await connection.link.retained_ended()
        if not self._online:
            return None
        self._rival = None
        _tell(connection, self._call, self._encoded({"daemon": self._id}))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_ANSWER_SECONDS):
                while self._online and self._rival is None:
                    await self._next_news()
        if self._rival is None:
            if self._online:
                log.warning("the status says online, but no daemon answers; taking over")
                self.lacks_own_will = self._client_id in self._online.values()
            return None
        client_id = self._rival.get("client_id")
        reason = f"standing by: another daemon, the client {brief(client_id)}, serves this prefix"
        if client_id == self._client_id:
            reason += "; this is also a client id clash, since this daemon has the same id"
        return Rival(reason, client_id == self._client_id)

    async def change(self, connection: Connection) -> None:
        """Wait until the rival may have gone, and has had time to come back."""
        connections = connection.connections
        while self._online:
            await self._next_news()
        await asyncio.sleep(_GRACE_SECONDS)
        if connection.link is None:
            await connection.connected.wait()
        if connection.connections != connections:
            await asyncio.sleep(LONGEST_WAIT)

    def _note(self, topic: str, fields: Fields, is_retained: bool) -> None:
        if topic == self._answer:
            self._rival = fields
        elif fields.get("status") == "online":
            self._online[topic] = fields.get("client_id")
            self._rival = self._rival if is_retained else fields
        else:
            self._online.pop(topic, None)
        self._news.set()

    def _stand_up_to(self, topic: str, fields: Fields, connection: Connection) -> None:
        since = fields.get("since")
        if isinstance(since, float):
            self.is_contested.set()
        if isinstance(since, float) and (since, str(fields.get("daemon"))) < (self.since, self._id):
            self.must_give_way.set()
        elif topic != self._answer:
            _tell(connection, self._answer, self._encoded(self._card()))
            if topic == self.topic:  # it has been written over
                self.announce()

    def _is_rival(self, topic: object) -> bool:
        """Only the other workers of the same cluster are none."""
        shard = self._settings.shard
        is_sibling = shard and str(topic).endswith(f"-of-{shard.count}") and topic != self.topic
        return not is_sibling

    def _card(self) -> Fields:
        card = {"daemon": self._id, "since": self.since, "client_id": self._client_id}
        return card | {"topic": self.topic}

    def _encoded(self, fields: Fields) -> bytes:
        return codec.encode(fields, self._settings.json_messages)

    async def _next_news(self) -> None:
        self._news.clear()
        await self._news.wait()


def _tell(connection: Connection, topic: str, payload: bytes) -> None:
    """At once or never."""
    if connection.link:
        connection.link.tell(topic, payload)
