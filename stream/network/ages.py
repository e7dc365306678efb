"""The one test of whether a message is old. It goes by what MQTT guarantees:

- Live messages come in the order in which they were sent.
- A broker sends one again only while it has no acknowledgement, under the same packet id.
- A retained copy is the last that was *retained* on its topic. It may be older than a live one.
"""

import hashlib
from enum import Enum, auto

from ppmstream.stream.network.events import Arrival, Kind, Packet
from ppmstream.stream.network.fleet import digest_of
from ppmstream.stream.network.state import Network
from ppmstream.stream.protocol import Cause, UpdateMessage


class Age(Enum):
    NEW = auto()  # apply it
    HELD = auto()  # it is what the network holds, and shows that nothing newer was lost
    OLD = auto()  # drop it
    # Nothing can tell. The sender is waited for, and meanwhile the likelier value counts.
    PERHAPS_NEW = auto()
    PERHAPS_OLD = auto()


def age_of(network: Network, packet: Packet, update: UpdateMessage | None = None) -> Age:
    """Of a whole message. An update comes with its content."""
    if packet.arrival == Arrival.AGAIN and network.receipts.has(packet):
        return Age.OLD
    if packet.arrival != Arrival.COPY:
        return Age.OLD if update and network.sources.is_repeat(update) else Age.NEW
    if update:
        is_new = not network.has_history or network.sources.is_newer(update)
        return Age.NEW if is_new else Age.OLD
    if packet.kind == Kind.PROBLEM:
        return _of_problem_copy(network, packet)
    return _of_report_copy(network, packet)


def problem_digest(packet: Packet) -> str:
    return hashlib.sha256(packet.payload).hexdigest()


def _of_problem_copy(network: Network, packet: Packet) -> Age:
    digests = [digest for _, digest in network.earlier]
    if (digest := problem_digest(packet)) not in digests:
        return Age.NEW
    is_in_doubt = network.attendance.doubt is not None or network.sources.is_stale
    return Age.PERHAPS_OLD if is_in_doubt and digest != digests[-1] else Age.OLD


def _of_report_copy(network: Network, packet: Packet) -> Age:
    topic, fleet, doubt = packet.topic, network.fleet, network.attendance.doubt
    known = fleet.digests.get(topic) or fleet.left.get(topic)
    if known is None:
        return Age.NEW
    if doubt is None or topic in doubt.returned:
        return Age.OLD
    if doubt.cause is Cause.ROLLBACK:
        return Age.PERHAPS_OLD
    digest = digest_of(packet.payload)
    if topic in fleet.digests and known.endswith(digest):
        return Age.HELD
    return (
        Age.PERHAPS_OLD if known.startswith(digest) or known.endswith(digest) else Age.PERHAPS_NEW
    )
