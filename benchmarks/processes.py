"""Real brokers and daemons as child processes, on loopback. The tests use them too."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Self

import psutil

from ppmstream import Client
from ppmstream.stream.mqtt.embedded import free_port

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH')}:/usr/sbin:/usr/local/sbin")
PPMSTREAM = sys.executable, "-m", "ppmstream"


class Process:
    """Its output goes to `log`. Leaving a `with` block kills it."""

    def __init__(self, log: Path, *command: object, env: Mapping[str, str] | None = None) -> None:
        self.log, self._command = log, [str(part) for part in command]
        self._env = {**os.environ, **(env or {})}

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> Self:
        with self.log.open("ab") as log:
            self._offset = log.tell()
            self.child = subprocess.Popen(self._command, stdout=log, stderr=log, env=self._env)
        return self

    def output(self) -> str:
        """Since the last start."""
        return self.log.read_bytes()[self._offset :].decode(errors="replace")

    def wait_until(self, condition: Callable[[], object], seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            if self.child.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"gave up on {self._command}:\n{self.output()[-3000:]}")
            time.sleep(0.02)

    def wait_for(self, text: str) -> Self:
        self.wait_until(lambda: text in self.output())
        return self

    def stop(self) -> int:
        self.child.terminate()
        return self.child.wait(30)

    def kill(self) -> None:
        self.child.kill()
        self.child.wait()


class Mosquitto(Process):
    def __init__(self, folder: Path, *settings: str) -> None:
        self.port, config = free_port(), folder / "mosquitto.conf"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        # As root it would otherwise become a user that cannot read the folder.
        lines = ["user root", "set_tcp_nodelay true", f"listener {self.port} 127.0.0.1", *settings]
        if not any(line.startswith("allow_anonymous") for line in settings):
            lines.append("allow_anonymous true")
        config.write_text("\n".join(lines) + "\n")
        super().__init__(folder / "mosquitto.log", MOSQUITTO, "-c", config)

    def start(self) -> Self:
        super().start().wait_until(self._is_listening)
        return self

    def _is_listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


def daemon(folder: Path, url: str, *flags: object, env: Mapping[str, str] | None = None) -> Process:
    """It says "ready" once it has subscribed."""
    return Process(folder / "daemon.log", *PPMSTREAM, "serve", "--broker", url, *flags, env=env)


@asynccontextmanager
async def served(is_stored: bool) -> AsyncIterator[tuple[Client, psutil.Process, Path, str]]:
    """A client of a ready daemon on mosquitto, the daemon's process and folder, and the URL."""
    with tempfile.TemporaryDirectory() as name, Mosquitto(folder := Path(name)) as broker:
        state = folder / "state"
        flags = ("--state-dir", state) if is_stored else ()
        with daemon(folder, broker.url, *flags) as process:
            process.wait_for("ready")
            async with Client(broker.url) as client:
                yield client, psutil.Process(process.child.pid), state, broker.url


def peak_memory(pid: int | str = "self") -> int:
    """A process's most resident bytes, on Linux. `getrusage` would include its parent's."""
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0])
