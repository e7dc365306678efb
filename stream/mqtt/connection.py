"""An MQTT connection that comes back by itself."""

import asyncio
import contextlib
import logging
import random
import socket
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from ppmstream.stream.mqtt import internals
from ppmstream.stream.mqtt.broker import Broker, BrokerError
from ppmstream.stream.protocol import parts
from ppmstream.stream.tasks import in_background

log = logging.getLogger("ppmstream")

_FIRST_WAIT, _LONGEST_WAIT = 0.1, 5.0  # seconds between attempts
_PATIENCE = 4.0  # for the first connection of anything but a daemon
_TIMEOUT = 10.0  # for a login or a subscription
_PUBLISH_TIMEOUT = 60.0
_TRIES = 8  # connections lost over one packet before the packet is blamed
_REFUSED_LOGIN = {4, 5, 134, 135}  # in MQTT 3 and in MQTT 5


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    acknowledge: Callable[[], None]  # needed only in a persistent session


class Connection:
    """Hands each message to `on_message` as it is read, so that nothing queues up unseen.

    With a `session` id the broker keeps messages while we are away, and each message waits for
    `acknowledge`.
    """

    def __init__(
        self,
        broker: Broker,
        on_message: Callable[[Delivery], None],
        on_connect: Callable[[], None],
        session: str | None = None,
        will: tuple[str, bytes] | None = None,
    ) -> None:
        self.broker, self._tls = broker, broker.tls()
        self._on_message, self._on_connect = on_message, on_connect
        self._session, self._will = session, will
        self._filters: dict[str, None] = {}
        self._client: aiomqtt.Client | None = None
        self._lost: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._retained_parts: dict[str, int] = {}
        self.connected = asyncio.Event()
        self.connections = 0

    async def run(self, patience: float = float("inf")) -> None:
        """Stay connected until cancelled.

        Raises BrokerError if the first connection is refused or not made within `patience`
        seconds. Once it has worked, it is tried for ever.
        """
        loop, wait = asyncio.get_running_loop(), _FIRST_WAIT
        give_up, reported = loop.time() + patience, ""
        while True:
            began, connections = loop.time(), self.connections
            try:
                await self._serve()
            except (aiomqtt.MqttError, BrokerError) as error:
                reason, is_final = self._explain(error)
                if not self.connections and (is_final or loop.time() > give_up):
                    raise BrokerError(reason) from None
                if reason != reported or self.connections > connections:
                    log.log(
                        logging.ERROR if is_final else logging.WARNING, "%s; trying again", reason
                    )
                reported = reason
            if self.connections > connections and loop.time() - began > 1:
                wait = _FIRST_WAIT
            await asyncio.sleep(wait * random.uniform(0.5, 1))
            wait = min(2 * wait, _LONGEST_WAIT)

    @contextlib.asynccontextmanager
    async def kept_up(self) -> AsyncIterator[None]:
        """Connect, or fail soon; then stay connected in the background."""
        async with in_background(self.run(_PATIENCE), self.connected):
            yield

    async def subscribe(self, filters: list[str]) -> None:
        """Subscribe now and after each reconnection. Retained messages are sent again."""
        self._filters |= dict.fromkeys(filters)
        if self._client is not None:
            with contextlib.suppress(aiomqtt.MqttError):  # reconnecting subscribes again
                await self._subscribe(self._client, filters)

    async def unsubscribe(self, filters: list[str]) -> None:
        for name in filters:
            self._filters.pop(name, None)
            if self._client is not None:
                with contextlib.suppress(aiomqtt.MqttError):
                    await self._client.unsubscribe(name)

    async def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Return once the broker has the message, which goes in parts if it must."""
        count = 0
        for packet in parts.split(topic, payload, self.broker.max_packet, retain):
            await self._send(*packet, retain)
            count += 1
        if retain:
            for index in range(count, self._retained_parts.pop(topic, 0)):
                await self._send(f"{topic}/{index}", b"", True)
            if count > 1:
                self._retained_parts[topic] = count

    async def _send(self, topic: str, payload: bytes, retain: bool) -> None:
        for _ in range(_TRIES):
            while (client := self._client) is None:
                await self.connected.wait()
            # aiomqtt would wait out its timeout for an acknowledgement from a dead connection.
            sending = asyncio.ensure_future(
                client.publish(topic, payload, 1, retain, timeout=_PUBLISH_TIMEOUT)
            )
            try:
                await asyncio.wait((sending, self._lost), return_when=asyncio.FIRST_COMPLETED)
            finally:
                is_sent = sending.done() and sending.exception() is None
                sending.cancel()
            if is_sent:
                internals.hurry(client)
                return
            await asyncio.sleep(_FIRST_WAIT)
        raise BrokerError(
            f"the broker keeps dropping a packet of {len(payload):,} bytes on {topic}; "
            "set max-packet to what it allows, and check its access rules"
        )

    async def _serve(self) -> None:
        client = self._new_client()
        try:
            async with client:
                subscribed: set[str] = set()
                while wanted := [name for name in self._filters if name not in subscribed]:
                    await self._subscribe(client, wanted)
                    subscribed.update(wanted)
                self._client, self._lost = client, asyncio.get_running_loop().create_future()
                self.connections += 1
                self.connected.set()
                try:
                    self._on_connect()
                    async for _ in client.messages:  # yields nothing, and raises on disconnection
                        pass
                finally:
                    self._client = None
                    self.connected.clear()
                    self._lost.set_result(None)
        finally:
            internals.close_socket(client)

    def _new_client(self) -> aiomqtt.Client:
        on_message = self._on_message

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, message: aiomqtt.Message) -> None:
                acknowledge = partial(internals.acknowledge, client, message)
                internals.hurry(client)
                try:
                    on_message(
                        Delivery(message.topic.value, message.payload, message.retain, acknowledge)
                    )
                except Exception:
                    log.exception("failed to handle a message on %s", message.topic.value)

        client = aiomqtt.Client(
            *self.broker.address(),
            username=self.broker.username,
            password=self.broker.password,
            identifier=self._session or f"ppmstream{random.SystemRandom().getrandbits(48):012x}",
            clean_session=self._session is None,
            will=aiomqtt.Will(*self._will, qos=1, retain=True) if self._will else None,
            tls_context=self._tls,
            queue_type=Inbox,
            timeout=_TIMEOUT,
            keepalive=30,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = 2**31
        internals.configure(client, acknowledge_by_hand=self._session is not None)
        return client

    async def _subscribe(self, client: aiomqtt.Client, filters: list[str]) -> None:
        for begin in range(0, len(filters), 8):  # the most that AWS IoT Core takes at once
            batch = filters[begin : begin + 8]
            codes: Any = await client.subscribe([(name, 1) for name in batch])
            for name, code in zip(batch, codes, strict=False):
                if code.is_failure:
                    raise BrokerError(
                        f"the broker refused the subscription to {name}; check its access rules"
                    )
        internals.hurry(client)

    def _explain(self, error: Exception) -> tuple[str, bool]:
        """The cause in words, and whether trying again is pointless."""
        url, text = self.broker.url, str(error)
        if isinstance(error, BrokerError):
            return text, True
        if (
            isinstance(error, MqttConnectError)
            and getattr(error.rc, "value", error.rc) in _REFUSED_LOGIN
        ):
            who = (
                f"the login of {self.broker.username!r}"
                if self.broker.username
                else "a login without a username"
            )
            return f"{url} refused {who}: {text}", True
        if "[SSL" in text and "EOF" not in text:
            return f"TLS with {url} failed: {text}", True
        if text.startswith("Disconnected"):
            return f"lost the connection to {url}", False
        if "timed out" in text and self._tls and not self.broker.cert_file:
            text += " (does it need a client certificate?)"
        return f"cannot connect to {url}: {text}", False
