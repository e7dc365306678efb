"""Topic names: `<prefix>/<network>/<kind>`, then a member's name or a retained part's number."""

import hashlib
from typing import NamedTuple

from ppmstream.solver.problem import InputError, brief
from ppmstream.stream.protocol import limits

PREFIX = "ppmstream"
RETAINED = frozenset({"problem", "allocation", "names"})
BY_MEMBER = frozenset({"connection", "provider", "assignment", "snapshot"})  # or by asker


class Address(NamedTuple):
    network: str
    kind: str
    is_part: bool = False  # on a numbered subtopic
    member: str = ""


def check_network(name: str) -> str:
    if not isinstance(name, str) or not name or not name.isprintable() or set(name) & set("/+#"):
        raise InputError(
            f"{brief(name)} cannot name a network; use printable text without /, + or #"
        )
    if len(name.encode()) > limits.NAME_BYTES:
        raise InputError(f"a network's name is limited to {limits.NAME_BYTES} bytes")
    return name


class Topics:
    def __init__(self, prefix: str = PREFIX) -> None:
        if (
            not prefix.strip("/")
            or not prefix.isprintable()
            or set(prefix) & set("+#")
            or len(prefix) > 200
        ):
            raise InputError(
                f"{brief(prefix)} cannot be a topic prefix; use up to 200 characters without + or #"
            )
        self._prefix = prefix.rstrip("/") + "/"
        self.status = self._prefix + "status"

    def listing(self, asker: str = "") -> str:
        """Where the networks are asked for; or, with the asker's id, where they are listed."""
        return f"{self.status}/networks/{asker or 'ask'}"

    def marks(self, client_id: str) -> str:
        """A client id may hold anything, so the level is its hash."""
        return f"{self.status}/marks/{hashlib.sha256(client_id.encode()).hexdigest()[:16]}"

    def of(self, network: str, kind: str) -> str:
        return f"{self._prefix}{network}/{kind}"

    def filters(self, network: str, kind: str) -> list[str]:
        """What to subscribe to. `network` may be `+`."""
        topic = self.of(network, kind)
        if kind in BY_MEMBER:
            return [topic + "/+"]
        return [topic + "/+", topic] if kind in RETAINED else [topic]

    def parse(self, topic: str) -> Address | None:
        levels = topic.removeprefix(self._prefix).split("/")
        if not topic.startswith(self._prefix) or len(levels) not in (2, 3):
            return None
        if levels[1] in BY_MEMBER:
            return Address(levels[0], levels[1], False, levels[2]) if len(levels) == 3 else None
        return Address(levels[0], levels[1], len(levels) == 3)
