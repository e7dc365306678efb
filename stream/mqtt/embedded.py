"""The embedded broker: for trying things out, on loopback only."""

import asyncio
import contextlib
import logging
import signal
import socket
from collections.abc import AsyncIterator
from typing import Any

import iotcore

from ppmstream.stream.mqtt.broker import BrokerError

log = logging.getLogger("ppmstream")

_HOST = "127.0.0.1"
_LARGEST_PACKET = 268_435_455  # what MQTT allows


def free_port(preferred: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, preferred))
        except OSError:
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
    port = free_port(preferred_port)
    broker = iotcore.Broker(port=port, listen=_HOST, max_payload_size=_LARGEST_PACKET)
    _start(broker)
    watcher = asyncio.create_task(_keep_running(broker))
    try:
        yield f"mqtt://{_HOST}:{port}"
    finally:
        watcher.cancel()
        broker.stop()
