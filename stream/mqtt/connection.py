"""An MQTT connection that comes back by itself."""

import asyncio
import contextlib
import logging
import random
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from typing import Any, NamedTuple

import aiomqtt

from ppmstream.stream.mqtt.broker import Broker, BrokerError
from ppmstream.stream.mqtt.failures import explain
from ppmstream.stream.mqtt.internals import ClosedAtLoginError, Delivery, Hooks
from ppmstream.stream.mqtt.tcp import NO_DELAY
from ppmstream.stream.protocol import Limits, parts
from ppmstream.stream.tasks import Tasks, in_background

log = logging.getLogger("ppmstream")

_FIRST_WAIT, LONGEST_WAIT = 0.1, 5.0  # seconds between attempts
_PATIENCE = 4.0  # for the first connection of anything but a daemon
_TIMEOUT = 10.0  # for a login or a subscription
_PUBLISH_TIMEOUT = 60.0
_TRIES = 8  # connections lost over one packet before the packet is blamed
_MOST_HANG_UPS = 4  # in a row; some brokers refuse a subscription so
_FILTERS_AT_ONCE = 8  # the most that AWS IoT Core takes
# So many connections in a row that each last under so many seconds suggest a rival for the id.
_BRIEF_CONNECTIONS, _BRIEF_SECONDS = 3, 8.0
# MQTT marks no end to the retained messages. They are taken to have ended after a pause of this
# many seconds, or of so many round trips, up to a most.
_QUIET_SECONDS, _QUIET_TRIPS, _LONGEST_QUIET = 0.03, 4, 1.0


async def _nothing() -> None:
    pass


class Handlers(NamedTuple):
    on_message: Callable[[Delivery], None]
    on_connect: Callable[[], None] = lambda: None
    on_session: Callable[[bool], None] = lambda is_present: None  # before any message
    catch_up: Callable[[], Awaitable[None]] = _nothing  # once subscribed; publishing waits for it


class Connection:
    """Hands each message to `on_message` as it is read, so that nothing queues up unseen.

    With a `session` id the broker keeps messages while we are away, and each message waits for
    `acknowledge`.
    """

    def __init__(
        self,
        broker: Broker,
        handlers: Handlers,
        session: str | None = None,
        most_payload: int = Limits.message_bytes,
    ) -> None:
        self.broker, self._tls, self._handlers = broker, broker.tls(), handlers
        self._is_persistent, self._most_payload = session is not None, most_payload
        self.will: tuple[str, bytes] | None = None
        self.client_id = broker.client_id or session or f"ppmstream{secrets.token_hex(6)}"
        self._filters: dict[str, tuple[int, bool]] = {}  # the QoS, and whether it is needed
        self._refused: set[str] = set()
        self._open: tuple[aiomqtt.Client, Hooks] | None = None  # once subscribed
        self._lost: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._retained_parts: dict[str, int] = {}
        self.connected = asyncio.Event()
        self.connections = self._logins = self._hang_ups = 0
        self.retained = 0  # messages so far

    async def run(self, patience: float = float("inf")) -> None:
        """Stay connected until cancelled.

        Raises BrokerError if the first connection is refused or not made within `patience`
        seconds. Once it has worked, it is tried for ever.
        """
        loop, wait, brief = asyncio.get_running_loop(), _FIRST_WAIT, 0
        give_up, reported = loop.time() + patience, ""
        while True:
            began, logins = loop.time(), self._logins
            try:
                await self._serve()
            except (aiomqtt.MqttError, BrokerError) as error:
                reason, is_final = await self._diagnose(error)
                if not self.connections and (is_final or loop.time() > give_up):
                    raise BrokerError(reason) from None
                lasted = loop.time() - began if self._logins > logins else None
                brief = brief + 1 if lasted is not None and lasted < _BRIEF_SECONDS else 0
                if brief >= _BRIEF_CONNECTIONS and not is_final:
                    reason += (
                        f", {brief} times in a row; this looks like a client id clash: "
                        f"is another client connecting as {self.client_id!r}?"
                    )
                if reason != reported or lasted is not None:
                    log.log(
                        logging.ERROR if is_final else logging.WARNING, "%s; trying again", reason
                    )
                reported, wait = reason, _FIRST_WAIT if lasted and lasted > 1 else wait
            await asyncio.sleep(wait * random.uniform(0.5, 1))
            wait = min(2 * wait, LONGEST_WAIT)

    @contextlib.asynccontextmanager
    async def kept_up(self, patience: float = _PATIENCE) -> AsyncIterator[None]:
        """Connect, or fail; then stay connected in the background."""
        async with in_background(self.run(patience), self.connected):
            yield

    async def subscribe(self, filters: list[str], qos: int = 1, is_needed: bool = True) -> None:
        """Subscribe now and after each reconnection. Retained messages are sent again.

        A refusal is only a warning, unless the subscription `is_needed`.
        """
        self._filters |= dict.fromkeys(filters, (qos, is_needed))
        if self._open:
            with contextlib.suppress(aiomqtt.MqttError):  # reconnecting subscribes again
                await self._subscribe(self._open[0], filters)

    async def unsubscribe(self, filters: list[str]) -> None:
        for name in filters:
            self._filters.pop(name, None)
            if self._open:
                with contextlib.suppress(aiomqtt.MqttError):
                    await self._open[0].unsubscribe(name)

    async def retained_ended(self) -> None:
        """Wait until the retained messages of the subscriptions so far seem to have come."""
        loop, seen = asyncio.get_running_loop(), -1
        while seen != self.retained:
            began, seen = loop.time(), self.retained
            if self._open:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._open[1].round_trip(), _TIMEOUT)
            if seen == self.retained:
                trips = _QUIET_TRIPS * (loop.time() - began)
                await asyncio.sleep(min(max(trips, _QUIET_SECONDS), _LONGEST_QUIET))

    def tell(self, topic: str, payload: bytes) -> None:
        """Send at once or never, even while catching up."""
        if self._open:
            self._open[1].send(topic, payload, 0, False)

    async def publish(self, topic: str, payload: bytes, retain: bool = False) -> int:
        """Return once the broker has the message, which goes in parts if it must.

        Returns the number of packets.
        """
        count = 0
        for packet in parts.split(topic, payload, self.broker.max_packet, retain):
            await self.publish_all([packet], retain)
            count += 1
        if retain:
            for index in range(count, self._retained_parts.pop(topic, 0)):
                await self.publish_all([(f"{topic}/{index}", b"")], True)
            if count > 1:
                self._retained_parts[topic] = count
        return count

    async def publish_all(self, packets: Sequence[tuple[str, bytes]], retain: bool) -> None:
        """Topics and payloads that each fit a packet. A broker acknowledges them in order."""
        *earlier, (topic, payload) = packets
        for _ in range(_TRIES):
            while not (self.connected.is_set() and self._open):
                await self.connected.wait()
            client, hooks = self._open
            for packet in earlier:
                hooks.send(*packet, 1, retain)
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
                return
            await asyncio.sleep(_FIRST_WAIT)
        raise BrokerError(
            f"the broker keeps dropping a packet of {len(payload):,} bytes on {topic}; "
            "set max-packet to what it allows, and check its access rules"
            + " and that it supports retained messages"
            * retain
        )

    async def _serve(self) -> None:
        client, tasks = self._new_client(self.client_id, self.will), Tasks()
        hooks = Hooks(
            client,
            self._deliver,
            self._handlers.on_session,
            self._is_persistent,
            self._most_payload,
        )
        try:
            async with client:
                self._logins += 1
                listening = tasks.spawn(anext(aiter(client.messages)))  # it only ever raises
                preparing = tasks.spawn(self._prepare(client, hooks))
                self._lost = asyncio.get_running_loop().create_future()
                try:
                    done, _ = await asyncio.wait(
                        (listening, preparing), return_when=asyncio.FIRST_EXCEPTION
                    )
                    (listening if listening in done else preparing).result()
                finally:
                    self._open = None
                    self.connected.clear()
                    self._lost.set_result(None)
                    await tasks.cancel_all()
        finally:
            hooks.close()

    async def _prepare(self, client: aiomqtt.Client, hooks: Hooks) -> None:
        subscribed: set[str] = set()
        while wanted := [name for name in self._filters if name not in subscribed]:
            await self._subscribe(client, [name for name in wanted if self._filters[name][1]])
            optional = [name for name in wanted if not self._filters.get(name, (0, True))[1]]
            self._hang_ups += 1  # unless it gets past them
            if self._hang_ups <= _MOST_HANG_UPS:
                await self._subscribe(client, optional)
                self._hang_ups = 0
            elif optional and self._hang_ups == _MOST_HANG_UPS + 1:
                log.warning(
                    "the broker hangs up on a subscription to one of %s; check its access rules. "
                    "Going on without them",
                    ", ".join(optional),
                )
            subscribed.update(wanted)
        self._open = client, hooks
        await self._handlers.catch_up()
        self.connections += 1
        self.connected.set()
        self._handlers.on_connect()

    def _deliver(self, delivery: Delivery) -> None:
        self.retained += delivery.retained
        try:
            self._handlers.on_message(delivery)
        except Exception:
            log.exception("failed to handle a message on %s", delivery.topic)

    def _new_client(self, client_id: str, will: tuple[str, bytes] | None) -> aiomqtt.Client:
        broker = self.broker
        client = aiomqtt.Client(
            *broker.address(),
            username=broker.username,
            password=broker.password,
            identifier=client_id,
            clean_session=not self._is_persistent or client_id != self.client_id,
            will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
            tls_context=self._tls,
            transport="tcp" if broker.websocket_path is None else "websockets",
            websocket_path=broker.websocket_path,
            timeout=_TIMEOUT,
            keepalive=broker.keepalive,
            socket_options=[NO_DELAY],
        )
        client.pending_calls_threshold = 2**31
        return client

    async def _subscribe(self, client: aiomqtt.Client, filters: Iterable[str]) -> None:
        wanted = [(name, *self._filters[name]) for name in filters if name in self._filters]
        for begin in range(0, len(wanted), _FILTERS_AT_ONCE):
            batch = wanted[begin : begin + _FILTERS_AT_ONCE]
            codes: Any = await client.subscribe([(name, qos) for name, qos, _ in batch])
            for (name, _, is_needed), code in zip(batch, codes, strict=False):
                reason = f"the broker refused the subscription to {name}; check its access rules"
                if code.is_failure and is_needed:
                    raise BrokerError(reason)
                if code.is_failure and name not in self._refused:
                    self._refused.add(name)
                    log.warning("%s. Going on without it", reason)

    async def _diagnose(self, error: Exception) -> tuple[str, bool]:
        """A broker that keeps no retained messages hangs up on a retained will, with no word."""
        if isinstance(error, ClosedAtLoginError) and self.will:
            name = self.broker.beside().client_id or f"ppmstream{secrets.token_hex(6)}"
            wills = None, self.will  # the second again, in case the broker was only starting
            if [await self._lets_in(name, will) for will in wills] == [True, False]:
                return (
                    f"{self.broker.url} hangs up on a retained will, so it does not support "
                    "retained messages, or does not allow them to this login; ppmstream needs "
                    "them (in mosquitto: retain_available true)"
                ), True
        return explain(self.broker, error)

    async def _lets_in(self, client_id: str, will: tuple[str, bytes] | None) -> bool:
        client = self._new_client(client_id, will)
        hooks = Hooks(client, lambda _: None, lambda _: None, False, self._most_payload)
        try:
            async with client:
                return True
        except aiomqtt.MqttError:
            return False
        finally:
            hooks.close()
