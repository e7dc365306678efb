"""One connection to a broker, from its login until it is lost."""

import asyncio
import contextlib
import logging
import math
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from ppmstream.stream.mqtt import wire
from ppmstream.stream.mqtt.broker import Broker, BrokerError
from ppmstream.stream.mqtt.framing import PUBLISH, Frame, Framer
from ppmstream.stream.mqtt.internals import ClosedAtLoginError, Hooks
from ppmstream.stream.mqtt.tcp import NO_DELAY
from ppmstream.stream.mqtt.wire import Delivery
from ppmstream.stream.protocol import Limits, limits, parts

log = logging.getLogger("ppmstream")

_TIMEOUT = 10.0  # for a login or a subscription
_PUBLISH_TIMEOUT = 60.0
_PING, _PONG = b"\xc0\0", 0xD0
_PING_AGAIN_SECONDS = 0.5  # mosquitto drops an answer too when the socket is full
_UNSUPPORTED_VERSION = 0x84
_WIDEST_WINDOW, _FOR_EVER = 65_535, 0xFFFF_FFFF
# Messages on their way to the broker: where it names no limit, at most, and kept for `send_now`.
_USUAL_WINDOW, _LARGEST_WINDOW, _RESERVED = 20, 200, 2
_FILTERS_AT_ONCE = 8  # the most that AWS IoT Core takes
# MQTT marks no end to the retained messages. They are taken to have ended after a pause of this
# many seconds, or of so many round trips, up to a most.
_QUIET_SECONDS, _QUIET_TRIPS, _LONGEST_QUIET = 0.03, 4, 1.0
_TRIES = 8  # connections lost over one topic before its packet is blamed


class LinkLostError(ConnectionError):
    """The connection went before the broker had answered."""


class Login(NamedTuple):
    client_id: str
    is_persistent: bool = False  # the broker keeps messages meanwhile, until they are acknowledged
    will: tuple[str, bytes] | None = None
    most_payload: int = Limits.message_bytes


class Memory:
    """What outlasts a link. Each is by topic."""

    def __init__(self) -> None:
        self.retained_parts: dict[str, int] = {}
        self.hang_ups: dict[str, int] = {}  # in a row, while a packet was on its way


@dataclass
class _Batch:
    left: int
    done: asyncio.Future[None]


class Link:
    """Hands each message to `on_message` as it is read, so that nothing queues up unseen."""

    def __init__(
        self,
        broker: Broker,
        login: Login,
        version: aiomqtt.ProtocolVersion,
        on_message: Callable[[Delivery], None],
        on_login: Callable[["Link", bool], None],
        memory: Memory,
    ) -> None:
        self.is_version_5 = version is aiomqtt.ProtocolVersion.V5
        self.is_open = self.has_logged_in = False
        self.retained = 0  # copies so far
        self._login, self._memory = login, memory
        self._on_message, self._on_login = on_message, on_login
        self._max_packet = broker.max_packet
        self._window = _USUAL_WINDOW - _RESERVED
        self._waiting: deque[tuple[str, bytes, bool, _Batch]] = deque()
        self._in_flight: dict[int, tuple[str, _Batch]] = {}
        self._batches: set[asyncio.Future[None]] = set()
        self._received: list[int] = []  # packet ids that are acknowledged at the next pause
        self._ponged, self._closed = asyncio.Event(), asyncio.Event()
        self.client = _new_client(broker, login, version)
        framer = Framer(login.most_payload, self.is_version_5)
        self._hooks = Hooks(self.client, framer, self._take, self._pause, self._note_login)

    async def until_lost(self) -> None:
        """Raises MqttError then."""
        await anext(aiter(self.client.messages))

    def close(self) -> None:
        self.is_open = False
        self._closed.set()
        self._hooks.close()
        self.abandon_sent()

    def abandon_sent(self) -> None:
        """Their answers may never come. Whoever waits for one gets LinkLostError."""
        self._waiting.clear()
        self._in_flight.clear()
        for done in self._batches:
            if not done.done():
                done.set_exception(LinkLostError())

    async def subscribe(self, filters: Sequence[tuple[str, int]]) -> list[str]:
        """Filters with their QoS. Returns those that the broker refuses."""
        refused = []
        for begin in range(0, len(filters), _FILTERS_AT_ONCE):
            if self.retained:  # behind a flood of them, the answer might be dropped
                await self.round_trip()
            batch = list(filters[begin : begin + _FILTERS_AT_ONCE])
            codes = await self._while_open(self.client.subscribe(batch))
            pairs = zip(batch, codes, strict=False)
            refused += [name for (name, _), code in pairs if code.is_failure]
        return refused

    async def unsubscribe(self, filters: list[str]) -> None:
        await self._while_open(self.client.unsubscribe(filters))

    async def round_trip(self) -> None:
        """A ping and its answer, or the loss of the link."""
        self._ponged.clear()
        while self.is_open and not self._ponged.is_set():
            self._hooks.write(_PING)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PING_AGAIN_SECONDS):
                    await self._ponged.wait()

    async def retained_ended(self) -> None:
        """Wait until the retained messages of the subscriptions so far seem to have come."""
        loop, seen = asyncio.get_running_loop(), -1
        while seen != self.retained:
            began, seen = loop.time(), self.retained
            await self.round_trip()
            if seen == self.retained:
                trips = _QUIET_TRIPS * (loop.time() - began)
                await asyncio.sleep(min(max(trips, _QUIET_SECONDS), _LONGEST_QUIET))

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        if packets := wire.pubacks(packet_ids):
            self._hooks.write(packets)

    def tell(self, topic: str, payload: bytes) -> None:
        """At QoS 0."""
        self._hooks.write(wire.publish(topic, payload, False, 0, self.is_version_5))

    def send_now(self, topic: str, payload: bytes, retain: bool) -> None:
        """At QoS 1, ahead of all that waits, and with no regard for the answer."""
        packet_id = self._hooks.next_packet_id()
        self._hooks.write(wire.publish(topic, payload, retain, packet_id, self.is_version_5))

    async def publish(self, topic: str, payload: bytes, retain: bool = False) -> int:
        """Return once the broker has the message, which goes in parts if it must.

        Returns the number of packets.
        """
        count, known = 0, self._memory.retained_parts
        for packet in parts.split(topic, payload, self._max_packet, retain):
            await self.publish_all([packet], retain)
            count += 1
        if retain:
            leftovers = [(f"{topic}/{index}", b"") for index in range(count, known.get(topic, 0))]
            if leftovers:
                await self.publish_all(leftovers, retain)
            known.pop(topic, None)
            if count > 1:
                known[topic] = count
        return count

    async def publish_all(self, packets: Sequence[tuple[str, bytes]], retain: bool) -> None:
        """Topics and payloads that each fit a packet. Returns once the broker has them all."""
        if not self.is_open:
            raise LinkLostError
        batch = _Batch(len(packets), asyncio.get_running_loop().create_future())
        self._batches.add(batch.done)
        self._waiting.extend((topic, payload, retain, batch) for topic, payload in packets)
        self._send_more()
        topic, hang_ups = packets[-1][0], self._memory.hang_ups
        try:
            async with asyncio.timeout(_PUBLISH_TIMEOUT):
                await batch.done
        except (LinkLostError, TimeoutError):
            self.abandon_sent()
            hang_ups[topic] = hang_ups.get(topic, 0) + 1
            if hang_ups[topic] < _TRIES:
                raise LinkLostError from None
            del hang_ups[topic]
            raise BrokerError(_keeps_dropping(*packets[-1], retain)) from None
        finally:
            self._batches.discard(batch.done)
        hang_ups.pop(topic, None)

    async def _while_open(self, request: Awaitable[Any]) -> Any:
        """aiomqtt would wait out its timeout for an answer from a dead connection."""
        ends = asyncio.ensure_future(request), asyncio.ensure_future(self._closed.wait())
        try:
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            if ends[0].done():
                return ends[0].result()
            raise aiomqtt.MqttError("Disconnected")
        finally:
            for end in ends:
                end.cancel()

    def _send_more(self) -> None:
        packets = []
        while self._waiting and len(self._in_flight) < self._window:
            topic, payload, retain, batch = self._waiting.popleft()
            packet_id = self._hooks.next_packet_id()
            self._in_flight[packet_id] = topic, batch
            packets.append(wire.publish(topic, payload, retain, packet_id, self.is_version_5))
        if packets:
            self._hooks.write(b"".join(packets))

    def _note_login(self, is_present: bool, properties: Any) -> None:
        self.is_open = self.has_logged_in = True
        if self.is_version_5:
            window = min(getattr(properties, "ReceiveMaximum", math.inf), _LARGEST_WINDOW)
            self._window = max(int(window) - _RESERVED, 1)
            most = getattr(properties, "MaximumPacketSize", self._max_packet)
            self._max_packet = max(min(most, self._max_packet), limits.SMALLEST_PACKET)
        self._on_login(self, is_present)

    def _take(self, frame: Frame) -> bool:
        kind = frame.command & 0xF0
        if kind == PUBLISH:
            self._deliver(wire.read_publish(frame, self.is_version_5))
        elif kind == wire.PUBACK:
            self._note_answer(*wire.read_puback(frame.body))
        elif kind == _PONG:
            self._ponged.set()
        return kind == PUBLISH or kind == wire.PUBACK

    def _deliver(self, delivery: Delivery) -> None:
        self.retained += delivery.retained
        if delivery.packet_id and not self._login.is_persistent:
            self._received.append(delivery.packet_id)
        try:
            self._on_message(delivery)
        except Exception:
            log.exception("failed to handle a message on %s", delivery.topic)

    def _note_answer(self, packet_id: int, refusal: int) -> None:
        topic, batch = self._in_flight.pop(packet_id, ("", None))
        if batch is None or batch.done.done():
            return
        batch.left -= 1
        if refusal:
            reason = str(ReasonCode(PacketTypes.PUBACK, identifier=refusal)).lower()
            text = f"the broker refused a message on {topic} ({reason}); check its access rules"
            batch.done.set_exception(BrokerError(text))
        elif not batch.left:
            batch.done.set_result(None)

    def _pause(self) -> None:
        self.acknowledge(self._received)
        self._received.clear()
        self._send_more()


@contextlib.asynccontextmanager
async def open_link(
    broker: Broker,
    login: Login,
    on_message: Callable[[Delivery], None],
    on_login: Callable[[Link, bool], None] = lambda link, is_present: None,
    memory: Memory | None = None,
) -> AsyncIterator[Link]:
    """By MQTT 5 where the broker has it, and else by 3.1.1."""
    for version in aiomqtt.ProtocolVersion.V5, aiomqtt.ProtocolVersion.V311:
        link = Link(broker, login, version, on_message, on_login, memory or Memory())
        try:
            async with link.client:
                try:
                    yield link
                finally:
                    link.is_open = False
                    link.abandon_sent()
                return
        except aiomqtt.MqttError as error:
            if not (link.is_version_5 and not link.has_logged_in and _may_lack_version_5(error)):
                raise
        finally:
            link.close()


def _may_lack_version_5(error: aiomqtt.MqttError) -> bool:
    """A broker for 3.1.1 should refuse the version, but some hang up or stay silent."""
    if isinstance(error, MqttConnectError):
        return bool(getattr(error.rc, "value", error.rc) == _UNSUPPORTED_VERSION)
    return isinstance(error, ClosedAtLoginError) or str(error) == "Operation timed out"


def _new_client(broker: Broker, login: Login, version: aiomqtt.ProtocolVersion) -> aiomqtt.Client:
    session: dict[str, Any] = {"clean_session": not login.is_persistent}
    if version is aiomqtt.ProtocolVersion.V5:
        # No Maximum Packet Size: mosquitto would drop what exceeds it, and say nothing.
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.ReceiveMaximum = _WIDEST_WINDOW
        properties.SessionExpiryInterval = _FOR_EVER if login.is_persistent else 0
        session = {"clean_start": not login.is_persistent, "properties": properties}
    client = aiomqtt.Client(
        *broker.address(),
        username=broker.username,
        password=broker.current_password(),
        identifier=login.client_id,
        protocol=version,
        will=aiomqtt.Will(*login.will, qos=1, retain=True) if login.will else None,
        tls_context=broker.tls(),
        transport="tcp" if broker.websocket_path is None else "websockets",
        websocket_path=broker.websocket_path,
        timeout=_TIMEOUT,
        keepalive=broker.keepalive,
        socket_options=[NO_DELAY],
        **session,
    )
    client.pending_calls_threshold = 2**31
    return client


def _keeps_dropping(topic: str, payload: bytes, retain: bool) -> str:
    more = " and that it supports retained messages" if retain else ""
    return (
        f"the broker keeps dropping a packet of {len(payload):,} bytes on {topic}; "
        f"set max-packet to what it allows, and check its access rules{more}"
    )
