"""Where a broker is and how to log in."""

import logging
import secrets
import ssl
from dataclasses import dataclass, field, replace
from os import PathLike
from urllib.parse import urlsplit

from ppmstream.solver.problem import InputError, number
from ppmstream.stream.protocol import PREFIX, Topics, limits

log = logging.getLogger("ppmstream")

Path = str | PathLike[str]
CLIENT_ID_START = "ppmstream"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class BrokerError(ConnectionError):
    """The broker cannot be reached, or refuses something."""


def read_password(path: Path) -> str:
    try:
        with open(path, encoding="utf-8-sig") as file:
            return file.read().rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", "it is not UTF-8 text")
        raise InputError(f"cannot read the password file {path}: {reason}") from None


def new_client_id() -> str:
    return f"{CLIENT_ID_START}{secrets.token_hex(6)}"


@dataclass(frozen=True)
class Broker:
    url: str
    prefix: str = PREFIX
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    max_packet: int = limits.MAX_PACKET
    client_id: str | None = None
    keepalive: int = 30  # seconds
    password_file: Path | None = None  # read at each login. `password` stands in where it is not

    def __post_init__(self) -> None:
        # Checked first, so that no later message can repeat a password.
        if "@" in self.url:
            raise InputError(
                "keep the login out of the broker URL; give a username, "
                "and a password file or variable"
            )
        self.address()
        Topics(self.prefix)
        number("max_packet", self.max_packet, limits.SMALLEST_PACKET, 268_435_455)
        number("keepalive", self.keepalive, 1, 65_535)
        if self.client_id is not None and not (self.client_id and self.client_id.isprintable()):
            raise InputError("a client id must be printable text")
        if self.password is not None and self.username is None:
            raise InputError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise InputError("a key file needs a certificate file")
        if (self.ca_file or self.cert_file) and not self.is_secure:
            raise InputError("certificates need a broker URL that starts with mqtts:// or wss://")

    @property
    def is_secure(self) -> bool:
        return self.url.lower().startswith(("mqtts:", "wss:"))

    @property
    def websocket_path(self) -> str | None:
        url = urlsplit(self.url)
        return (
            (url.path or "/mqtt") + f"?{url.query}" * bool(url.query)
            if url.scheme in ("ws", "wss")
            else None
        )

    def current_password(self) -> str | None:
        """A Ray worker may lack the file, and an editor may be replacing it."""
        if self.password_file is None:
            return self.password
        try:
            return read_password(self.password_file)
        except InputError as error:
            log.warning("%s; using the one that was read at the start", error)
            return self.password

    def beside(self) -> "Broker":
        """For a second connection, which must not take the first one's id."""
        return replace(
            self, client_id=self.client_id and f"{self.client_id}-{secrets.token_hex(2)}"
        )

    def address(self) -> tuple[str, int]:
        try:
            url = urlsplit(self.url)
            if (
                url.scheme in _PORTS
                and url.hostname
                and (url.path in ("", "/") or self.websocket_path)
                and url.port != 0
            ):
                url.hostname.encode("idna")
                return url.hostname, url.port or _PORTS[url.scheme]
        except ValueError:
            pass
        raise InputError(
            f"the broker URL {self.url!r} must look like mqtt://host:port, "
            "mqtts://host:port, ws://host:port/path or wss://host:port/path"
        )

    def tls(self) -> ssl.SSLContext | None:
        """Verifies the broker's certificate and its host name."""
        if not self.is_secure:
            return None
        reading = self.ca_file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                reading = f"{self.cert_file} with its key"
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise InputError(f"cannot load the certificate {reading}: {error}") from None
        return context
