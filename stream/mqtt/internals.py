"""Every use of a private name of aiomqtt or paho. pyproject.toml pins both to what is tested."""

import asyncio
import socket
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode

from ppmstream.stream.mqtt.framing import Framer
from ppmstream.stream.mqtt.tcp import acknowledge_now

_CHUNK, _CHUNKS_AT_ONCE = 1 << 18, 32
# A broker drops what a slow reader leaves queued. So the socket is emptied first, up to this much.
_MOST_HELD = 1 << 25
_PING, _PONG = 0xC0, 0xD0
_FRAMES_AT_ONCE = 32  # then other work gets a turn


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    acknowledge: Callable[[], None]  # needed only in a persistent session
    packet_id: int = 0
    is_redelivered: bool = False  # the broker may have sent it before, under the same id
    dropped: int = 0  # the size of a payload that was too large to be read


class ClosedAtLoginError(aiomqtt.MqttError):
    """The broker hung up, and gave no answer."""


class Hooks:
    """What aiomqtt has no switch for.

    It would acknowledge a message before it is stored, hide whether the session was present, and
    read a packet of any size.
    """

    def __init__(
        self,
        client: aiomqtt.Client,
        on_message: Callable[[Delivery], None],
        on_session: Callable[[bool], None],
        acknowledge_by_hand: bool,
        most_payload: int,
    ) -> None:
        self._client, self._on_message, self._on_session = client, on_message, on_session
        paho: Any = client._client
        self._paho = paho
        self._framer, self._dropped, self._is_scheduled = Framer(most_payload), 0, False
        self._ponged = asyncio.Event()
        paho.manual_ack_set(acknowledge_by_hand)
        paho.disable_logger()
        paho.loop_read, paho.on_message, paho.on_connect = (
            self._read,
            self._deliver,
            self._connected,
        )

    def send(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        """Queue a message, and do not wait for it."""
        self._paho.publish(topic, payload, qos, retain)

    async def round_trip(self) -> None:
        """A ping and its answer."""
        self._ponged.clear()
        self._paho._send_simple_command(_PING)
        await self._ponged.wait()

    def close(self) -> None:
        """aiomqtt leaves the socket open after a failed login."""
        self._paho._sock_close()

    def _connected(self, paho: Any, userdata: Any, flags: Any, code: Any, properties: Any) -> None:
        if not code.is_failure:
            self._on_session(flags.session_present)
        self._client._on_connect(paho, userdata, flags, code, properties)

    def _deliver(self, _paho: Any, _userdata: Any, message: Any) -> None:
        acknowledge = partial(self._acknowledge, message.mid, message.qos)
        details = message.retain, acknowledge, message.mid, message.dup, self._dropped
        self._on_message(Delivery(message.topic, message.payload, *details))

    def _acknowledge(self, packet_id: int, qos: int) -> None:
        if self._paho.socket() is not None:  # a new connection has new numbers
            self._paho.ack(packet_id, qos)

    def _read(self, _most: int = 1) -> MQTTErrorCode:
        paho, framer = self._paho, self._framer
        if paho._sock is None:
            return MQTTErrorCode.MQTT_ERR_NO_CONN
        code, is_open = MQTTErrorCode.MQTT_ERR_SUCCESS, self._fill()
        for _ in range(min(len(framer.frames), _FRAMES_AT_ONCE) if is_open else len(framer.frames)):
            command, body, self._dropped = framer.take()
            if command == _PONG:
                self._ponged.set()
            paho._in_packet.update(command=command, packet=body)
            try:
                code = paho._packet_handle()
            except Exception:  # paho's own errors for a malformed packet are private
                code = MQTTErrorCode.MQTT_ERR_PROTOCOL
            if code > 0:
                return paho._loop_rc_handle(code)
        if not is_open:
            if not self._client._connected.done():  # aiomqtt would wait out its timeout
                self._client._connected.set_exception(ClosedAtLoginError("it hung up at the login"))
            return paho._loop_rc_handle(MQTTErrorCode.MQTT_ERR_CONN_LOST)
        if framer.frames and not self._is_scheduled:
            self._is_scheduled = True
            asyncio.get_running_loop().call_soon(self._read_on)
        return code

    def _read_on(self) -> None:
        self._is_scheduled = False
        self._read()

    def _fill(self) -> bool:
        """Returns whether the connection is still open."""
        paho, is_plain = self._paho, type(self._paho._sock) is socket.socket
        for _ in range(_CHUNKS_AT_ONCE if self._framer.held < _MOST_HELD else 0):
            try:
                data = paho._sock_recv(_CHUNK)
            except BlockingIOError:
                break
            except OSError:
                return False
            if not data:
                return False
            self._framer.feed(data)
            paho._last_bytes_received = time.monotonic()
            if is_plain and len(data) < _CHUNK:
                break
        if isinstance(paho._sock, socket.socket):
            acknowledge_now(paho._sock)
        return True
