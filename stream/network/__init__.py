"""One network's rules: what each message does to it. No I/O."""

from ppmstream.stream.network.fleet import Fleet
from ppmstream.stream.network.packets import LOSS, Message, Packet, Rules, refusal
from ppmstream.stream.network.rules import Network
from ppmstream.stream.network.sources import Source

__all__ = ["LOSS", "Fleet", "Message", "Network", "Packet", "Rules", "Source", "refusal"]
