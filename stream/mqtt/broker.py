"""Where a broker is and how to log in."""

import ssl
from dataclasses import dataclass, field
from os import PathLike
from urllib.parse import urlsplit

from ppmstream.solver.problem import InputError, number
from ppmstream.stream.protocol import PREFIX, Topics, limits

Path = str | PathLike[str]


class BrokerError(ConnectionError):
    """The broker cannot be reached, or refuses something."""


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
        if self.password is not None and self.username is None:
            raise InputError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise InputError("a key file needs a certificate file")
        if (self.ca_file or self.cert_file) and not self._is_secure:
            raise InputError("certificates need a broker URL that starts with mqtts://")

    @property
    def _is_secure(self) -> bool:
        return self.url.lower().startswith("mqtts:")

    def address(self) -> tuple[str, int]:
        try:
            url = urlsplit(self.url)
            if (
                url.scheme in ("mqtt", "mqtts")
                and url.hostname
                and url.path in ("", "/")
                and url.port != 0
            ):
                url.hostname.encode("idna")
                return url.hostname, url.port or (8883 if self._is_secure else 1883)
        except ValueError:
            pass
        raise InputError(
            f"the broker URL {self.url!r} must look like mqtt://host:port or mqtts://host:port"
        )

    def tls(self) -> ssl.SSLContext | None:
        """Verifies the broker's certificate and its host name."""
        if not self._is_secure:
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
