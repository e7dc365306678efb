"""Reading all of the retained messages on some topics."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import aiomqtt

from ppmstream.solver.problem import InputError
from ppmstream.stream.mqtt.broker import Broker, new_client_id
from ppmstream.stream.mqtt.link import Link, Login, open_link
from ppmstream.stream.mqtt.wire import Delivery
from ppmstream.stream.protocol import Limits
from ppmstream.stream.tasks import Tasks

log = logging.getLogger("ppmstream")

# The embedded broker sends only so many retained messages at QoS 1, and no broker fewer.
SURELY_QUEUED = 100
USUAL_QUEUE = 1000  # the default of mosquitto, EMQX and HiveMQ
_VERSION_TOPIC = "$SYS/broker/version"
_PACKET_IDS = 65_535


class Queue(NamedTuple):
    """What is known of a broker's queue for one client."""

    size: float = USUAL_QUEUE  # at least
    is_numbered: bool = False  # a gap in the packet ids shows each message that it drops


async def survey(
    broker: Broker,
    filters: list[str],
    on_copy: Callable[[Delivery], None],
    queue: Queue = Queue(),  # noqa: B008  (it is immutable)
    most_payload: int = Limits.message_bytes,
) -> bool:
    """On a connection of its own, so that no subscription is left behind in a session.

    Returns whether the broker has surely sent them all.
    """
    try:
        return await _Survey(on_copy, queue).run(broker, filters, most_payload)
    except (aiomqtt.MqttError, InputError) as error:
        log.warning("could not read the retained messages on a second connection: %s", error)
        return False


async def is_mosquitto(broker: Broker) -> bool:
    """By its own word. Some brokers hang up on the question."""
    answers: list[Delivery] = []
    with contextlib.suppress(aiomqtt.MqttError, InputError):
        await _Survey(answers.append, Queue(math.inf)).run(broker, [_VERSION_TOPIC], 1000)
    return any(answer.payload.startswith(b"mosquitto") for answer in answers)


class _Survey:
    def __init__(self, on_copy: Callable[[Delivery], None], queue: Queue) -> None:
        self._on_copy, self._queue = on_copy, queue
        self._count = self._packet_id = 0
        self._last_topic = ""
        self._has_gap = self._has_unnumbered = self._is_over = False

    async def run(self, broker: Broker, filters: list[str], most_payload: int) -> bool:
        login = Login(broker.beside().client_id or new_client_id(), most_payload=most_payload)
        tasks = Tasks()
        async with open_link(broker, login, self._take) as link:
            ends = tasks.spawn(self._read(link, filters)), tasks.spawn(link.until_lost())
            try:
                done, _ = await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
                return bool(done.pop().result())
            finally:
                await tasks.cancel_all()

    async def _read(self, link: Link, filters: list[str]) -> bool:
        """QoS 0 passes a narrow window. A wide one needs no such help, and its ids show a gap."""
        is_checked = link.is_version_5 and self._queue.is_numbered
        await link.subscribe([(name, int(is_checked)) for name in filters])
        await link.retained_ended()
        if self._count < self._queue.size:
            return True
        if not is_checked or self._has_unnumbered or not self._last_topic:
            return False
        self._is_over, before = True, self._packet_id
        await link.subscribe([(self._last_topic, 1)])  # one more id shows a gap at the end
        await link.retained_ended()
        return self._packet_id != before and not self._has_gap

    def _take(self, delivery: Delivery) -> None:
        self._count += 1
        if delivery.packet_id:
            self._has_gap |= delivery.packet_id != self._packet_id % _PACKET_IDS + 1
            self._packet_id = delivery.packet_id
        if delivery.retained and not self._is_over:
            self._has_unnumbered |= not delivery.packet_id
            self._last_topic = delivery.topic
            self._on_copy(delivery)
