"""Every use of a private name of aiomqtt or paho. pyproject.toml pins both to what is tested."""

import asyncio
import socket
import time
from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode

from ppmstream.stream.mqtt.framing import Frame, Framer
from ppmstream.stream.mqtt.tcp import acknowledge_now

_CHUNK, _CHUNKS_AT_ONCE = 1 << 18, 32
# A broker drops what a slow reader leaves queued. So the socket is emptied first, up to this much.
_MOST_HELD = 1 << 25
_FRAMES_AT_ONCE = 128  # then other work gets a turn
_NO_COMMAND = 0  # so that paho does nothing more about a packet once it is written


class ClosedAtLoginError(aiomqtt.MqttError):
    """The broker hung up, and gave no answer that could be read."""


class Hooks:
    """What aiomqtt has no switch for.

    It would acknowledge a message before it is stored, hide whether the session was present, take
    a refused message for sent, and read a packet of any size.
    """

    def __init__(
        self,
        client: aiomqtt.Client,
        framer: Framer,
        on_frame: Callable[[Frame], bool],
        on_pause: Callable[[], None],
        on_login: Callable[[bool, Any], None],
    ) -> None:
        """`on_frame` says whether it has dealt with a packet. `on_pause` follows a run of them.

        `on_login` gets whether the session was present, and the broker's properties.
        """
        self._client = client
        paho: Any = client._client
        self._paho = paho
        self._framer = framer
        self._on_frame, self._on_pause, self._on_login = on_frame, on_pause, on_login
        self._is_scheduled = False
        self._paho.disable_logger()
        self._paho.loop_read = self._read
        self._paho.on_connect = self._connected

    def next_packet_id(self) -> int:
        return int(self._paho._mid_generate())

    def write(self, packets: bytes) -> None:
        if self._paho.socket() is not None:
            self._paho._packet_queue(_NO_COMMAND, packets, 0, 0)

    def close(self) -> None:
        """aiomqtt leaves the socket open after a failed login."""
        self._paho._sock_close()

    def _connected(self, paho: Any, userdata: Any, flags: Any, code: Any, properties: Any) -> None:
        if not code.is_failure:
            # aiomqtt's own defers this, and may then register a socket that has been closed.
            paho.on_socket_register_write = self._want_to_write
            self._on_login(flags.session_present, properties)
        self._client._on_connect(paho, userdata, flags, code, properties)

    def _want_to_write(self, paho: Any, _userdata: Any, sock: Any) -> None:
        asyncio.get_running_loop().add_writer(sock.fileno(), paho.loop_write)

    def _read(self, _most: int = 1) -> MQTTErrorCode:
        paho, framer = self._paho, self._framer
        if paho._sock is None:
            return MQTTErrorCode.MQTT_ERR_NO_CONN
        is_open = self._fill()
        for _ in range(min(len(framer.frames), _FRAMES_AT_ONCE) if is_open else len(framer.frames)):
            if (code := self._handle(framer.take())) > 0:
                return self._hang_up(code)
        self._on_pause()
        if not is_open:
            return self._hang_up(MQTTErrorCode.MQTT_ERR_CONN_LOST)
        if framer.frames and not self._is_scheduled:
            self._is_scheduled = True
            asyncio.get_running_loop().call_soon(self._read_on)
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _handle(self, frame: Frame) -> MQTTErrorCode:
        try:
            if self._on_frame(frame):
                return MQTTErrorCode.MQTT_ERR_SUCCESS
            self._paho._in_packet.update(command=frame.command, packet=frame.body)
            return MQTTErrorCode(self._paho._packet_handle() or 0)
        except Exception:  # paho's own errors for a malformed packet are private
            return MQTTErrorCode.MQTT_ERR_PROTOCOL

    def _hang_up(self, code: MQTTErrorCode) -> MQTTErrorCode:
        if not self._client._connected.done():  # aiomqtt would wait out its timeout
            self._client._connected.set_exception(ClosedAtLoginError("it hung up at the login"))
        return MQTTErrorCode(self._paho._loop_rc_handle(code))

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
