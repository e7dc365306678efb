"""One network's rules: what each message does to it. No I/O."""

from ppmstream.stream.network.rules import Message, Network, Packet, Rules, refusal
from ppmstream.stream.network.sources import Source

__all__ = ["Message", "Network", "Packet", "Rules", "Source", "refusal"]
