"""The embedded broker: for trying things out, on loopback only."""

import asyncio
import contextlib
import logging
import signal
import socket
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import iotcore

from ppmstream.stream.mqtt.broker import BrokerError
from ppmstream.stream.mqtt.gateway import Gateway

log = logging.getLogger("ppmstream")

_HOST = "127.0.0.1"
_LARGEST_PACKET = 268_435_455  # what MQTT allows
# Its keywords cannot lift `max_outgoing_packet_count`, which cuts the retained messages off at 200.
# A subscriber that falls ten segments behind loses the oldest.
_CONFIGURATION = """
id = 0

[router]
max_connections = 10010
max_outgoing_packet_count = 10000000
max_segment_size = 104857600
max_segment_count = 10

[v4.1]
name = "v4"
listen = "{host}:{port}"
next_connection_delay_ms = 1

[v4.1.connections]
connection_timeout_ms = 60000
max_payload_size = {largest_packet}
max_inflight_count = 100
dynamic_filters = true
"""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((_HOST, 0))
        return int(probe.getsockname()[1])


def _start(broker: iotcore.Broker) -> None:
    # The child inherits the blocked signal, so Ctrl-C leaves it up until the daemon has left.
    mask: Any = getattr(signal, "pthread_sigmask", lambda *_: set())
    before = mask(getattr(signal, "SIG_BLOCK", 0), {signal.SIGINT})
    try:
        broker.start(timeout=30)
    except (OSError, RuntimeError) as error:
        raise BrokerError(f"the embedded broker did not start: {error}") from error
    finally:
        mask(getattr(signal, "SIG_SETMASK", 0), before)


async def _keep_running(broker: iotcore.Broker) -> None:
    while True:
        await asyncio.sleep(1)
        if not broker.is_running:
            log.warning("the embedded broker stopped; starting it again")
            with contextlib.suppress(BrokerError):
                _start(broker)


@contextlib.asynccontextmanager
async def embedded_broker(preferred_port: int = 0) -> AsyncIterator[str]:
    """Run a broker in a child process, on a free port. Gives its URL."""
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="ppmstream-broker-") as folder:
        path = Path(folder, "broker.toml")
        text = _CONFIGURATION.format(host=_HOST, port=port, largest_packet=_LARGEST_PACKET)
        await asyncio.to_thread(path.write_text, text)
        async with _running(iotcore.Broker(config_path=str(path)), port, preferred_port) as url:
            yield url


@contextlib.asynccontextmanager
async def _running(broker: iotcore.Broker, port: int, preferred_port: int) -> AsyncIterator[str]:
    _start(broker)
    watcher = asyncio.create_task(_keep_running(broker))
    try:
        try:
            gateway = Gateway(preferred_port, (_HOST, port))
        except OSError:
            gateway = Gateway(0, (_HOST, port))
        with gateway:
            yield f"mqtt://{_HOST}:{gateway.server_address[1]}"
    finally:
        watcher.cancel()
        broker.stop()
