"""The embedded broker's public port. It passes MQTT 3 on, and tells an MQTT 5 client why not."""

import contextlib
import logging
import socket
import socketserver
import threading

from ppmstream.stream.mqtt.broker import CLIENT_ID_START
from ppmstream.stream.mqtt.framing import header_at
from ppmstream.stream.mqtt.tcp import NO_DELAY, acknowledge_now

log = logging.getLogger("ppmstream")

_CHUNK = 1 << 18
_VERSION_AT = 6  # in the body of a CONNECT, after the protocol's name
_UNSUPPORTED_VERSION = bytes([0x20, 3, 0, 0x84, 0])  # a CONNACK of MQTT 5
_LOGIN_SECONDS, _POLL_SECONDS = 10.0, 0.02


def _pass_on(source: socket.socket, target: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(_CHUNK):
            acknowledge_now(source)
            target.sendall(data)
    for end in source, target:
        with contextlib.suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)


class _Visit(socketserver.BaseRequestHandler):
    server: "Gateway"

    def handle(self) -> None:
        client: socket.socket = self.request
        with contextlib.suppress(OSError):
            client.settimeout(_LOGIN_SECONDS)
            seen = b""
            while (header := header_at(seen, 0)) is None or len(seen) <= header[0] + _VERSION_AT:
                if not (data := client.recv(_CHUNK)):
                    return
                seen += data
            if seen[header[0] + _VERSION_AT] == 5:
                if CLIENT_ID_START.encode() not in seen:  # our own go on by 3.1.1
                    log.warning("turned an MQTT 5 client away: this broker speaks only 3.1.1")
                client.sendall(_UNSUPPORTED_VERSION)
                return
            client.settimeout(None)
            with socket.create_connection(self.server.inner) as broker:
                for end in client, broker:
                    end.setsockopt(*NO_DELAY)
                broker.sendall(seen)
                back = threading.Thread(target=_pass_on, args=(broker, client), daemon=True)
                back.start()
                _pass_on(client, broker)
                back.join()


class Gateway(socketserver.ThreadingTCPServer):
    """In threads of its own, so that it works while the event loop is busy."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = socket.SOMAXCONN

    def __init__(self, port: int, inner: tuple[str, int]) -> None:
        self.inner = inner
        super().__init__((inner[0], port), _Visit)
        threading.Thread(target=self.serve_forever, args=[_POLL_SECONDS], daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
