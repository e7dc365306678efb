"""Rejections, requests and warnings: logged, counted and published."""

import asyncio
import logging
from collections import deque

from ppmstream.stream.daemon.settings import Shared
from ppmstream.stream.monitoring import Monitor
from ppmstream.stream.mqtt import BrokerError
from ppmstream.stream.protocol import Fields, codec

log = logging.getLogger("ppmstream")

_WAITING = 20_000
_LOGGED_PER_SECOND = 10
_LONGEST_NAME = 1000  # of a network that is refused; a longer topic might not fit a packet
_SHOWN_TOPIC = 300


class Notices:
    def __init__(self, shared: Shared, monitor: Monitor) -> None:
        self._shared, self._monitor = shared, monitor
        self._waiting: deque[tuple[str, Fields]] = deque(maxlen=_WAITING)
        self._has_any, self._logged = asyncio.Event(), 0
        self.is_muted = False  # a standby leaves them to the daemon that serves

    def add(self, network: str, kind: str, fields: Fields) -> None:
        topics = self._shared.topics
        if self.is_muted:
            return
        if kind == "log":
            log.info("network %r: %s", network, fields["text"])
            return
        if kind != "resend":
            topic = topics.of(network, fields["topic"])
            fields = fields | {"topic": topic}
            self._monitor.note(network, kind, topic[:_SHOWN_TOPIC], fields["reason"])
            self._log("%s on %r: %s", kind, topic[:_SHOWN_TOPIC], fields["reason"])
        if len(network) < _LONGEST_NAME:
            self._waiting.append((topics.of(network, kind), fields))
            self._has_any.set()

    async def publish(self) -> None:
        shared = self._shared
        while await self._has_any.wait():
            self._has_any.clear()
            while self._waiting:
                topic, fields = self._waiting.popleft()
                try:
                    payload = codec.encode(fields, shared.settings.json_messages)
                    await shared.connection.publish(topic, payload)
                except (BrokerError, ValueError) as error:
                    self._log("%s", error)

    async def count_unlogged(self) -> None:
        while True:
            await asyncio.sleep(1)
            if self._logged > _LOGGED_PER_SECOND:
                log.warning(
                    "and %d more rejections and warnings", self._logged - _LOGGED_PER_SECOND
                )
            self._logged = 0

    def _log(self, text: str, *values: object) -> None:
        self._logged += 1
        if self._logged <= _LOGGED_PER_SECOND:
            log.warning(text, *values)
