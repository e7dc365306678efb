"""What a network is handed, and what it gives back."""

from enum import IntEnum, StrEnum
from typing import Any, NamedTuple

from ppmstream.solver.problem import InputError, Options
from ppmstream.stream.protocol import Budget, Fields, Limits, Report, codec, inbound, limits


class Kind(StrEnum):
    """The first four are topics. The others are the daemon's own, and are stored all the same."""

    PROBLEM = "problem"
    UPDATE = "update"
    PROVIDER = "provider"
    CONNECTION = "connection"
    LOST = "lost"  # messages before this one may be missing, for a `cause`
    PUBLISHED = "published"  # the stamp of the allocation that an earlier daemon left
    RESUMED = "resumed"  # the daemon listens again; `was_away` if its session outlasted a break
    ASKING = "asking"  # the daemon serves, so its requests reach the senders
    TICK = "tick"  # all that was sent before its time has come; it gives the `max_age` in force


class Arrival(IntEnum):
    """What MQTT says of a delivery. The values are stored."""

    LIVE = 0
    COPY = 1  # the broker's retained copy, of any age
    AGAIN = 2  # it was sent before, and the broker has no acknowledgement
    UNQUEUED = 3  # live, at QoS 0


class Packet(NamedTuple):
    kind: str
    payload: bytes
    arrival: int = Arrival.LIVE
    is_part: bool = False
    member: str = ""  # whose report it is
    packet_id: int = 0  # only in a persistent session, as are the last two
    time: float = 0.0  # of its arrival
    delivered: int = 0  # the session's deliveries, with this one
    confirmed: int = 0  # so many of those can no longer come again

    @property
    def topic(self) -> str:
        """Within its network."""
        is_report = self.member or self.kind in (Kind.CONNECTION, Kind.PROVIDER)
        return f"{self.kind}/{self.member}" if is_report else self.kind


def own_event(kind: Kind, time: float, **fields: Any) -> Packet:
    return Packet(kind.value, codec.encode(fields), time=time)


class Message(NamedTuple):
    """A packet that is whole and decoded."""

    packet: Packet
    fields: Fields
    report: Report | None = None  # also None for a member that leaves


class Rules(NamedTuple):
    """What all of a daemon's networks share."""

    options: Options
    limits: Limits
    budget: Budget
    fleet_options: Fields = {}  # noqa: RUF012  (never changed) for problems that give none
    assigns_all: bool = False  # whether connections that do not report get assignments too


class Effects(NamedTuple):
    """What the owner must do about some events, once they are stored."""

    taken: int  # of the events
    changed_at: float | None  # the time of the first that calls for a new allocation
    notices: list[tuple[str, Fields]]  # for `rejected`, `warning` and `resend`, or the "log"


class Summary(NamedTuple):
    """What others may know of a network, while its owner goes on changing it."""

    has_problem: bool
    has_released: bool  # updates that waited for its problem, and that `take` has yet to apply
    has_parts: bool
    is_empty: bool
    is_settled: bool  # so no event of the daemon's own but a loss can change it
    tick_at: float  # when it next needs a tick
    max_age: float | None
    applied: int
    repeats: int
    reporting: int
    data_time: float
    oldest_report: float | None


def refusal(packet: Packet, reason: str) -> Fields:
    """The rejection of a packet that no network takes. A long one is not read for its origin."""
    try:
        fields = codec.decode(packet.payload, Limits(message_bytes=limits.MAX_PACKET))
    except InputError:
        fields = {}
    return rejection(packet, reason, {} if packet.member else fields)


def rejection(packet: Packet, reason: str, fields: Fields) -> Fields:
    about = {"ref": fields["ref"]} if packet.member and "ref" in fields else {}
    return {"topic": packet.topic, "reason": reason, **(about if packet.member else origin(fields))}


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
