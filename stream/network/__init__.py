"""One network as a state machine: events in, effects out. No I/O, and no clock of its own."""

from ppmstream.stream.network.attendance import Doubt
from ppmstream.stream.network.events import (
    Arrival,
    Effects,
    Kind,
    Message,
    Packet,
    Rules,
    Summary,
    own_event,
    refusal,
)
from ppmstream.stream.network.machine import take
from ppmstream.stream.network.sources import Source
from ppmstream.stream.network.state import Network

__all__ = [
    "Arrival",
    "Doubt",
    "Effects",
    "Kind",
    "Message",
    "Network",
    "Packet",
    "Rules",
    "Source",
    "Summary",
    "own_event",
    "refusal",
    "take",
]
