"""One network's rules: joining parts, ordering, holding and rejecting. No I/O."""

import asyncio
import hashlib
from collections import deque
from typing import NamedTuple

from ppmstream.solver.live import LiveProblem, Snapshot
from ppmstream.solver.problem import InputError, Options, brief, definition_of
from ppmstream.stream.network.sources import Sources
from ppmstream.stream.protocol import (
    Budget,
    Fields,
    Id,
    Limits,
    Update,
    codec,
    inbound,
    limits,
    parts,
)

_REMEMBERED = 32  # earlier problems


class Packet(NamedTuple):
    kind: str  # "problem" or "update"
    payload: bytes
    retained: bool = False  # replayed by the broker on subscribing
    is_part: bool = False


class Message(NamedTuple):
    packet: Packet
    fields: Fields
    arrived: float


class Rules(NamedTuple):
    """What all of a daemon's networks share."""

    options: Options
    limits: Limits
    budget: Budget


class Network:
    """`receive` takes packets, `advance` applies them, and `outbox` gathers what to publish.

    `advance` may run in another thread than `receive`. Whoever calls it, or reads what it changes,
    holds the lock `applying`.
    """

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.live: LiveProblem | None = None
        self.problem_id: Id | None = None
        self.own_options: Fields = {}
        self.sources = Sources()
        self.last_source: Id | None = None
        self.last_k = 0
        self.earlier: deque[tuple[Id, str]] = deque(maxlen=_REMEMBERED)  # ids and digests
        self.inbox: deque[Message] = deque()
        self.early: deque[Message] = deque()
        self.assemblers = {
            kind: parts.Assembler(kind == "problem", rules.limits.message_bytes, rules.budget)
            for kind in ("problem", "update")
        }
        self.outbox: deque[tuple[str, Fields]] = deque()  # kind of topic, and message
        self.applied = 0
        self.applying = asyncio.Lock()

    @property
    def is_waiting(self) -> bool:
        """Whether anything is held that `expire` may drop."""
        return bool(self.early) or any(self.assemblers.values())

    def stamp(self) -> Fields:
        """What an allocation of the present state says about its inputs."""
        stamp: Fields = {"problem": self.problem_id, "source": self.last_source, "k": self.last_k}
        if len(positions := self.sources.positions()) > 1 or self.last_source not in positions:
            stamp["sources"] = [list(pair) for pair in positions.items()]
        return stamp | {"stale": self.sources.is_stale}

    def receive(self, packet: Packet, now: float) -> bool:
        """Returns whether the packet was taken in, and so must be stored."""
        try:
            if not packet.payload and packet.kind == "problem":
                if packet.is_part:  # a leftover part being cleared
                    return False
                fields = {}
            else:
                fields = codec.decode(packet.payload, self.rules.limits)
            if parts.is_part(fields):
                whole = self.assemblers[packet.kind].add(fields, now)
                if whole is None:
                    return True
                packet = Packet(packet.kind, whole, packet.retained)
                fields = codec.decode(whole, self.rules.limits)
            elif packet.is_part:
                raise InputError("a numbered subtopic takes only parts of a message")
            else:
                self.assemblers[packet.kind].supersede()
        except InputError as error:
            self._reject(packet.kind, str(error), {})
            return b"parts" in packet.payload[:200]  # a bad last part still uses up the others
        self._hold(self.inbox, Message(packet, fields, now))
        return True

    def advance(self) -> bool:
        """Apply messages up to the first that calls for a new allocation; False if none does."""
        while self.inbox:
            message = self._release(self.inbox)
            try:
                take = self._take_problem if message.packet.kind == "problem" else self._take_update
                if take(message):
                    return True
            except InputError as error:
                self._reject(message.packet.kind, str(error), message.fields)
            except Exception as error:  # a stored message that raised would stop every restart
                self._reject(message.packet.kind, f"internal error: {error!r:.300}", message.fields)
        return False

    def expire(self, now: float) -> bool:
        """Give up on what has waited too long. Returns whether there was any."""
        before = self._waiting()
        while self.early and now - self.early[0].arrived > limits.EARLY_SECONDS:
            fields = self._release(self.early).fields
            if fields.get("probe") is True:
                self.outbox.append(("resend", {**_origin(fields), "k": 0, "no_problem": True}))
                continue
            wanted = (
                "problem"
                if fields.get("problem") is None
                else f"problem {brief(fields['problem'])}"
            )
            self._reject(
                "update",
                f"no {wanted} arrived within {limits.EARLY_SECONDS:g} s of this update",
                fields,
                True,
            )
        for kind, assembler in self.assemblers.items():
            for _ in range(assembler.expire(now)):
                self._reject(
                    kind,
                    f"a message in parts was still unfinished after {limits.PART_SECONDS:g} s",
                    {},
                )
        return self._waiting() != before

    def _waiting(self) -> tuple[int, ...]:
        return len(self.early), *map(len, self.assemblers.values())

    def install(self, problem_id: Id, problem: Snapshot, own_options: Fields) -> None:
        options = self.rules.options.with_values(own_options)
        self.live = LiveProblem(problem, options, self.rules.limits.links)
        self.problem_id, self.own_options = problem_id, own_options

    def _take_problem(self, message: Message) -> bool:
        packet, fields = message.packet, message.fields
        if not packet.payload:
            self.live, self.problem_id, self.sources = None, None, Sources()
            self.earlier.clear()
            return True
        digest = hashlib.sha256(packet.payload).hexdigest()
        # The broker repeats its retained problem on every subscription. The state is newer.
        if packet.retained and any(digest == known for _, known in self.earlier):
            return False
        problem_id = inbound.identifier(fields, "id")
        problem = inbound.read_problem_fields(fields, self.rules.limits.links)
        if problem_id is None:
            raise InputError("a problem needs an id")
        self.install(problem_id, Snapshot(definition_of(problem)), inbound.read_options(fields))
        if (problem_id, digest) not in self.earlier:
            if len(self.earlier) == _REMEMBERED:  # the oldest stays: it may be the retained one
                del self.earlier[1]
            self.earlier.append((problem_id, digest))
        lost = self.sources.unattributed if packet.retained else []
        self.sources.restart()
        self.sources.unattributed, self.last_source, self.last_k = lost, None, 0
        self.inbox.extendleft(reversed(self.early))
        self.early.clear()
        return True

    def _take_update(self, message: Message) -> bool:
        update = inbound.read_update(message.fields, self.rules.limits.links)
        if self.live is None or update.problem not in (None, self.problem_id):
            self._hold_early(message, update)
            return False
        if update.probe:
            was_stale = self.sources.is_stale
            self.sources.note(update)
            self._ask(update)
            return self.sources.is_stale != was_stale
        if self.sources.is_repeat(update):
            return False
        try:
            self.live.apply(update.values, lenient=update.resent)
        except InputError as error:
            # After a gap the cause may be a lost update, so the sender should keep this one.
            behind = (
                self.sources.follows_gap(update) or self.sources.request(update.source) is not None
            )
            self.sources.note_rejected(update)
            self._reject("update", str(error), message.fields, behind and not update.resent)
            return False
        gap = self.sources.follows_gap(update)
        self.sources.note(update)
        if gap and not update.resent:
            self._ask(update)
        self.last_source, self.last_k = update.source, self.last_k if update.k is None else update.k
        self.applied += 1
        return True

    def _ask(self, update: Update) -> None:
        if request := self.sources.request(update.source):
            self.outbox.append(("resend", {"problem": self.problem_id, **request}))

    def _hold_early(self, message: Message, update: Update) -> None:
        if any(update.problem == known for known, _ in self.earlier):
            if update.probe:
                return
            raise InputError(
                f"it is meant for problem {brief(update.problem)}, "
                f"which {brief(self.problem_id)} replaced"
            )
        if len(self.early) >= limits.EARLY_UPDATES:
            raise InputError(f"{limits.EARLY_UPDATES:,} updates already wait for their problem")
        self.rules.budget.check(len(message.packet.payload))
        self._hold(self.early, message)

    def _hold(self, queue: deque[Message], message: Message) -> None:
        self.rules.budget.take(len(message.packet.payload))
        queue.append(message)

    def _release(self, queue: deque[Message]) -> Message:
        message = queue.popleft()
        self.rules.budget.give(len(message.packet.payload))
        return message

    def _reject(self, kind: str, reason: str, fields: Fields, behind: bool = False) -> None:
        rejection = {"topic": kind, "reason": reason, **_origin(fields)}
        self.outbox.append(("rejected", rejection | ({"behind": True} if behind else {})))


def refusal(packet: Packet, reason: str, bounds: Limits) -> Fields:
    """The rejection of a packet that no network takes."""
    try:
        fields = codec.decode(packet.payload, bounds)
    except InputError:
        fields = {}
    return {"topic": packet.kind, "reason": reason, **_origin(fields)}


def _origin(fields: Fields) -> Fields:
    """Whatever is well formed of a message's problem, source and k."""
    origin: Fields = {}
    for key, name in ("id", "problem"), ("problem", "problem"), ("source", "source"), ("k", "k"):
        try:
            value = inbound.counter(fields, key) if key == "k" else inbound.identifier(fields, key)
        except InputError:
            continue
        if value is not None:
            origin[name] = value
    return origin
