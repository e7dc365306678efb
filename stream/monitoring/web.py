"""The read-only HTTP side: health, metrics and the live page."""

import asyncio
import contextlib
import ipaddress
import socket
import threading
from collections.abc import AsyncIterator, Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs, urlsplit

from prometheus_client import CONTENT_TYPE_LATEST

from ppmstream.solver.problem import InputError
from ppmstream.stream.monitoring import metrics
from ppmstream.stream.monitoring.monitor import View
from ppmstream.stream.monitoring.page_state import page_state
from ppmstream.stream.protocol import codec

_TEXT = "text/plain; charset=utf-8"
_SCRIPTS = "page.js", "providers.js", "drawing.js"
_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    **{f"/{name}": (name, "text/javascript; charset=utf-8") for name in _SCRIPTS},
    "/page.css": ("page.css", "text/css; charset=utf-8"),
}
_LOOP_SECONDS = 5.0  # an event loop that takes longer to answer counts as stuck
Response = tuple[int, str, bytes]


def parse_address(text: str) -> tuple[str, int]:
    """`8080`, `:8080` or `host:8080`. The host is loopback unless it is given."""
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise InputError(f"the HTTP address {text!r} must look like 8080 or 127.0.0.1:8080")
    return host.strip("[]") or "127.0.0.1", int(port)


async def _look(view: Callable[[], View]) -> View:
    return view()


def _respond(view: View, target: str) -> Response:
    """Off the event loop, since it may take time in proportion to the networks."""
    url = urlsplit(target)
    if url.path in _FILES:
        name, kind = _FILES[url.path]
        return 200, kind, files(__package__).joinpath("page", name).read_bytes()
    if url.path == "/healthz":
        return 200, _TEXT, b"ok\n"
    if url.path == "/readyz":
        trouble = view.trouble
        return 503 if trouble else 200, _TEXT, f"{trouble or 'ready'}\n".encode()
    if url.path == "/metrics":
        return 200, CONTENT_TYPE_LATEST, metrics.exposition(view)
    if url.path == "/page.json":
        query = {key: values[0] for key, values in parse_qs(url.query).items()}
        state = page_state(view, query)
        return 200, "application/json", codec.encode(state, as_json=True)
    return 404, _TEXT, b"not found\n"


def _is_local(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or "localhost"
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


class _Handler(BaseHTTPRequestHandler):
    server: "_Server"
    timeout = 10

    def do_GET(self) -> None:
        status, kind, body = self._answer()
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header(
            "Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'"
        )
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def do_POST(self) -> None:
        self.send_error(HTTPStatus.METHOD_NOT_ALLOWED, "this server is read-only")

    do_PUT = do_DELETE = do_PATCH = do_POST

    def _answer(self) -> Response:
        # A web page elsewhere could otherwise read this one, by pointing its own name at loopback.
        if self.server.is_loopback and not _is_local(self.headers.get("Host", "")):
            return 403, _TEXT, b"use localhost or 127.0.0.1 as the host\n"
        looking = asyncio.run_coroutine_threadsafe(_look(self.server.view), self.server.loop)
        try:
            view = looking.result(_LOOP_SECONDS)
        except TimeoutError:
            looking.cancel()
            return 503, _TEXT, b"the daemon does not respond\n"
        return _respond(view, self.path)

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        pass


class _Server(ThreadingHTTPServer):
    def __init__(self, address: tuple[str, int], view: Callable[[], View]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.view, self.loop = view, asyncio.get_running_loop()
        super().__init__(address, _Handler)
        self.is_loopback = ipaddress.ip_address(str(self.server_address[0])).is_loopback


@contextlib.asynccontextmanager
async def serving(address: tuple[str, int], view: Callable[[], View]) -> AsyncIterator[str]:
    """Serve in the background. Gives the page's URL."""
    try:
        server = _Server(address, view)
    except OSError as error:
        raise OSError(f"cannot serve HTTP on {address[0]}:{address[1]}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
    try:
        host = f"[{address[0]}]" if ":" in address[0] else address[0]
        yield f"http://{host}:{server.server_address[1]}/"
    finally:
        server.shutdown()
        server.server_close()
