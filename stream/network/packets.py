"""What a network is handed."""

from typing import NamedTuple

from ppmstream.solver.problem import InputError, Options
from ppmstream.stream.protocol import Budget, Fields, Limits, Report, codec, inbound

# A kind that no topic has: the daemon says by it that messages may have been lost.
LOSS = "loss"


class Packet(NamedTuple):
    kind: str  # "problem", "update", "connection", "provider" or LOSS
    payload: bytes
    retained: bool = False  # replayed by the broker on subscribing
    is_part: bool = False
    member: str = ""  # whose report it is
    receipt: int = 0  # tells this delivery from others, in a persistent session
    time: float = 0.0  # of its arrival, by the wall clock

    @property
    def topic(self) -> str:
        """Within its network."""
        return (
            f"{self.kind}/{self.member}" if self.kind in ("connection", "provider") else self.kind
        )


class Message(NamedTuple):
    packet: Packet
    fields: Fields
    arrived: float
    report: Report | None = None  # also None for a member that leaves


class Rules(NamedTuple):
    """What all of a daemon's networks share."""

    options: Options
    limits: Limits
    budget: Budget
    max_age: float | None = None
    assigns_all: bool = False  # whether connections that do not report get assignments too


def refusal(packet: Packet, reason: str, bounds: Limits) -> Fields:
    """The rejection of a packet that no network takes."""
    try:
        fields = codec.decode(packet.payload, bounds)
    except InputError:
        fields = {}
    return rejection(packet, reason, fields)


def rejection(packet: Packet, reason: str, fields: Fields) -> Fields:
    return {"topic": packet.topic, "reason": reason, **({} if packet.member else origin(fields))}


def origin(fields: Fields) -> Fields:
    """Whatever is well formed of a message's problem, source and k."""
    found: Fields = {}
    for key, name in ("id", "problem"), ("problem", "problem"), ("source", "source"), ("k", "k"):
        try:
            value = inbound.counter(fields, key) if key == "k" else inbound.identifier(fields, key)
        except InputError:
            continue
        if value is not None:
            found[name] = value
    return found
