"""One network's rules: what each message does to it, or why it is rejected. No I/O."""

import asyncio
import hashlib
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ppmstream.solver.live import LiveProblem, Snapshot
from ppmstream.solver.problem import (
    CONNECTION,
    Form,
    InputError,
    Update,
    brief,
    definition_of,
)
from ppmstream.stream.network.attendance import Attendance
from ppmstream.stream.network.fleet import Fleet
from ppmstream.stream.network.inbox import Inbox, Outbox
from ppmstream.stream.network.packets import LOSS, Message, Packet, Rules, origin, rejection
from ppmstream.stream.network.sources import Sources
from ppmstream.stream.protocol import Fields, Id, UpdateMessage, codec, inbound, limits, reports

_REMEMBERED = 32  # earlier problems
_BATCH = 1000  # reports that are applied as one update


class Network:
    """`inbox` takes packets, `advance` applies them, and `outbox` gathers what to publish.

    `advance` may run in another thread than `inbox.receive`. Whoever calls it, or reads what it
    changes, holds the lock `applying`.
    """

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.live: LiveProblem | None = None
        self.problem_id: Id | None = None
        self.own_options: Fields = {}
        self.sources, self.fleet, self.attendance = Sources(), Fleet(), Attendance()
        self.last_source: Id | None = None
        self.last_k = 0
        self.earlier: deque[tuple[Id, str]] = deque(maxlen=_REMEMBERED)  # ids and digests
        self.has_history = False  # whether a retained update could undo something
        self.loss: Fields | None = None  # that waits for the problem that it concerns
        self.outbox: Outbox = deque()
        self.inbox = Inbox(rules, self.outbox)
        self.early: deque[Message] = deque()
        # Connections whose assignments may have changed, though their flows have not. None is all.
        self.noticed: set[str | None] = set()
        self.data_time = time.time()  # when the last message came that changed anything
        self.applied = self.repeats = 0
        self.applying = asyncio.Lock()

    @property
    def is_waiting(self) -> bool:
        """Whether anything is held that `expire` may drop."""
        return bool(self.early) or self.inbox.has_parts

    @property
    def is_empty(self) -> bool:
        holds = self.is_waiting or self.inbox or self.fleet or self.sources.unattributed
        return self.live is None and not holds

    @property
    def is_stale(self) -> bool:
        return self.sources.is_stale or self.attendance.awaited > 0

    @property
    def max_age(self) -> float | None:
        return self.own_options.get("max_age", self.rules.max_age)

    def stamp(self) -> Fields:
        """What an allocation of the present state says about its inputs. `stale` comes last."""
        stamp: Fields = {"problem": self.problem_id, "source": self.last_source, "k": self.last_k}
        if len(positions := self.sources.positions()) > 1 or self.last_source not in positions:
            stamp["sources"] = [list(pair) for pair in positions.items()]
        if updated := self.sources.updated():
            stamp["updated"] = updated
        if reporting := max(len(self.fleet), self.attendance.awaited):
            stamp["reporting"] = reporting
        if self.is_stale:
            stamp["stale_sources"] = self.sources.stale_names()
            stamp["unheard"] = self.attendance.awaited - len(self.attendance.returned)
        return stamp | {"stale": self.is_stale}

    def advance(self, most_reports: int = _BATCH) -> bool:
        """Apply messages up to the first that calls for a new allocation; False if none does."""
        takers = {"problem": self._take_problem, "update": self._take_update, LOSS: self._take_loss}
        while self.inbox:
            if (kind := self.inbox.messages[0].packet.kind) in reports.KINDS:
                is_due = self._take_reports(
                    messages := list(self._next_reports(kind, most_reports))
                )
            else:
                messages = [self.inbox.release(self.inbox.messages)]
                is_due = self._guarded(takers[kind], messages[0])
            if is_due:
                self.data_time = messages[-1].packet.time or self.data_time
                return True
        return False

    def expire(self, now: float) -> bool:
        """Give up on what has waited too long. Returns whether there was any."""
        before = len(self.early)
        while self.early and now - self.early[0].arrived > limits.EARLY_SECONDS:
            message = self.inbox.release(self.early)
            if (fields := message.fields).get("probe") is True:
                self.outbox.append(("resend", {**origin(fields), "k": 0, "no_problem": True}))
                continue
            wanted = "" if fields.get("problem") is None else f" {brief(fields['problem'])}"
            reason = f"no problem{wanted} arrived within {limits.EARLY_SECONDS:g} s of this update"
            self._reject(message, reason, behind=True)
        return self.inbox.expire(now) or len(self.early) != before

    def has_overdue(self, now: float) -> bool:
        if self.max_age is None or self.live is None:
            return False
        oldest, since = self.attendance.oldest, now - self.max_age
        return (oldest is not None and oldest < since) or self.attendance.has_waited(since)

    def take_noticed(self) -> tuple[set[str], bool]:
        noticed, self.noticed = self.noticed, set()
        return {name for name in noticed if name is not None}, None in noticed

    def overdue(self, now: float) -> list[Packet]:
        """What `max_age` calls for. They go through the inbox, so that they are stored."""
        if self.max_age is None or not self.has_overdue(now):
            return []
        waiting = {message.packet.topic for message in self.inbox.messages}
        silent = self.attendance.silent(now - self.max_age)
        packets = [packet for packet in silent if packet.topic not in waiting]
        if self.attendance.has_waited(now - self.max_age):
            packets.append(Packet(LOSS, codec.encode({"is_over": True})))
        return packets

    def install(self, problem_id: Id, problem: Snapshot, own_options: Fields) -> None:
        for_solver = {name: value for name, value in own_options.items() if name != "max_age"}
        options = self.rules.options.with_values(for_solver)
        self.live = LiveProblem(problem, options, self.rules.limits.links)
        self.problem_id, self.own_options = problem_id, own_options

    def _guarded(self, take: Callable[[Message], bool], message: Message) -> bool:
        try:
            return take(message)
        except InputError as error:
            self._reject(message, str(error))
        except Exception as error:  # a stored message that raised would stop every restart
            self._reject(message, f"internal error: {error!r:.300}")
        return False

    def _take_problem(self, message: Message) -> bool:
        packet, fields = message.packet, message.fields
        if not packet.payload:
            self.live, self.problem_id, self.loss = None, None, None
            self.sources, self.fleet, self.attendance = Sources(), Fleet(), Attendance()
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
        before = self.live, self.problem_id, self.own_options
        self.install(problem_id, Snapshot(definition_of(problem)), inbound.read_options(fields))
        try:
            self._apply_all_reports()
        except InputError as error:
            self.live, self.problem_id, self.own_options = before
            raise InputError(f"it does not go with the members' reports: {error}") from None
        if (problem_id, digest) not in self.earlier:
            if len(self.earlier) == _REMEMBERED:  # the oldest stays: it may be the retained one
                del self.earlier[1]
            self.earlier.append((problem_id, digest))
        lost = self.sources.unattributed if packet.retained else []
        self.sources.restart()
        self.attendance.stop_waiting()
        self.sources.unattributed, self.last_source, self.last_k = lost, None, 0
        self.has_history |= not packet.retained
        loss, self.loss = self.loss, None
        if loss and packet.retained:
            self._note_loss(loss, message.arrived, is_session_lost=False)
        self.inbox.messages.extendleft(reversed(self.early))
        self.early.clear()
        return True

    def _take_loss(self, message: Message) -> bool:
        """Its fields are those of the last allocation on the broker, if that was read."""
        if message.fields.get("is_over"):
            self.attendance.stop_waiting()
        elif self.live is None:
            self.loss = message.fields if "problem" in message.fields else self.loss
            return False
        else:
            self._note_loss(message.fields, message.arrived, is_session_lost=True)
            return self.is_stale
        return True

    def _note_loss(self, last: Fields, now: float, is_session_lost: bool) -> None:
        last = last if last.get("problem") == self.problem_id else {}
        self.sources.note_loss(last)
        for name in self.sources.stale_names():
            self._ask(name)
        self.attendance.wait_for(max(last.get("reporting", 0), len(self.fleet)), now)
        for topic in () if is_session_lost else self.fleet.digests:
            self.attendance.count(topic)
        if self.attendance.awaited:
            self.outbox.append(("resend", {"problem": self.problem_id, "reports": True}))

    def _take_update(self, message: Message) -> bool:
        update = inbound.read_update(message.fields, self.rules.limits.links)
        if message.packet.retained and self.has_history and not self.sources.is_newer(update):
            return False
        if self.live is None or update.problem not in (None, self.problem_id):
            self._hold_early(message, update)
            return False
        if update.probe:
            was_stale = self.sources.is_stale
            self.sources.note(update)
            self._ask(update.source)
            return self.sources.is_stale != was_stale
        digest = zlib.crc32(message.packet.payload[: limits.DIGESTED_BYTES])
        if self.sources.is_repeat(update):
            self._drop_repeat(message, update, digest)
            return False
        try:
            self._apply(self.live, update)
        except InputError as error:
            # After a gap the cause may be a lost update, so the sender should keep this one.
            behind = (
                self.sources.follows_gap(update) or self.sources.request(update.source) is not None
            )
            self.sources.note_rejected(update)
            self._reject(message, str(error), behind and not update.resent)
            return False
        gap = self.sources.follows_gap(update)
        self.sources.note(update, digest)
        if gap and not update.resent:
            self._ask(update.source)
        if update.full_from is not None and not update.resent:
            self.attendance.stop_waiting()
        self.last_source, self.last_k = update.source, self.last_k if update.k is None else update.k
        self.applied, self.has_history = self.applied + 1, True
        return True

    def _apply(self, live: LiveProblem, update: UpdateMessage) -> None:
        change, lifted = live.read(update.values), _lifted(live, update.values)
        is_assigned = self.rules.assigns_all or bool(self.fleet)
        leavers = live.leavers(change) if is_assigned else []
        live.apply(change, is_resent=update.resent)
        for kind, name in leavers:
            self._forget(kind, name)
        if is_assigned:
            self._notice_demands(change)
        if self.fleet and (links := self.fleet.links_of_newcomers(change, live.table.frame)):
            try:
                live.apply(live.read(links))
            except InputError as error:
                self.outbox.append(("warning", {"text": f"reported links are left out: {error}"}))
        if lifted:
            text = (
                f"null lifts the capacity of {', '.join(map(brief, lifted[:3]))} from a finite "
                "number to no limit; JavaScript sends NaN as null"
            )
            self.outbox.append(("warning", {"text": text}))

    def _notice_demands(self, change: Update) -> None:
        if demand := change.values.get("demand"):
            keys = demand.keys[0] if demand.form is Form.KEYED else [None]
            self.noticed.update(key if isinstance(key, str) else None for key in keys)
        if self.rules.assigns_all:
            self.noticed.update(change.joining(CONNECTION))

    def _drop_repeat(self, message: Message, update: UpdateMessage, digest: int) -> None:
        """The same message twice in a row is a retry. Anything else is told."""
        source = self.sources.by_name[update.source]
        if (update.k, digest) != (source.k, source.digest):
            self.repeats += 1
            reason = (
                f"k is {update.k}, but source {brief(update.source)} has sent {source.k} already, "
                f"so it is dropped; after a restart, go on from {source.k + 1} or use a new source"
            )
            self._reject(message, reason, behind=True)

    def _next_reports(self, kind: str, most: int) -> Iterator[Message]:
        """Those at the head of the inbox that can be applied as one."""
        queue, names = self.inbox.messages, set[str]()
        while queue and len(names) < most:
            packet = queue[0].packet
            if packet.kind != kind or packet.member in names:
                return
            names.add(packet.member)
            yield self.inbox.release(queue)

    def _take_reports(self, messages: list[Message]) -> bool:
        was_stale, fresh = self.attendance.awaited > 0, []
        for message in messages:
            if self.fleet.is_replay(message.packet):
                self.attendance.count(message.packet.topic)
            else:
                fresh.append(message)
        try:
            is_due = self._apply_reports(*fresh) if fresh else False
        except Exception:  # one of them is to blame
            is_due = bool(sum(self._guarded(self._apply_reports, message) for message in fresh))
        return is_due or was_stale != (self.attendance.awaited > 0)

    def _apply_reports(self, *messages: Message) -> bool:
        kind, live = messages[0].packet.kind, self.live
        if live is not None:
            batch = {message.packet.member: message.report for message in messages}
            live.apply(live.read(self.fleet.update_for(kind, batch, live.table.frame)))
        elif len(self.fleet) + len(messages) > limits.EARLY_REPORTS:
            raise InputError(f"{limits.EARLY_REPORTS:,} reports already wait for their problem")
        for packet, _, arrived, report in messages:
            self.fleet.note(packet, report)
            if report is None:
                self.attendance.forget(packet.topic)
            else:
                self.attendance.hear(packet.topic, arrived)
            if kind == "connection" and live is not None:
                self.noticed.add(packet.member)
        self.applied += len(messages)
        return live is not None

    def _apply_all_reports(self) -> None:
        assert self.live is not None
        for kind in reports.KINDS if self.fleet else ():
            given = self.fleet.update_for_all(kind, self.live.table.frame)
            self.live.apply(self.live.read(given))

    def _forget(self, kind: str, name: str) -> None:
        if kind == "connection" and (self.rules.assigns_all or self.fleet.get(kind, name)):
            self.noticed.add(name)
        self.fleet.forget(kind, name)
        self.attendance.forget(f"{kind}/{name}")

    def _ask(self, source: Id | None) -> None:
        if request := self.sources.request(source):
            self.outbox.append(("resend", {"problem": self.problem_id, **request}))

    def _hold_early(self, message: Message, update: UpdateMessage) -> None:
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
        self.inbox.hold(self.early, message)

    def _reject(self, message: Message, reason: str, behind: bool = False) -> None:
        fields = rejection(message.packet, reason, message.fields)
        self.outbox.append(("rejected", fields | ({"behind": True} if behind else {})))


def _lifted(live: LiveProblem, values: Fields) -> list[str]:
    """The providers whose finite capacity an update gives as null."""
    given, table = values.get("capacity"), live.table
    pairs = (
        given.items()
        if isinstance(given, dict)
        else enumerate(given)
        if isinstance(given, list)
        else ()
    )
    names = []
    for key in (key for key, value in pairs if value is None):
        try:
            slot = table.providers.members.find("capacity", key)
        except InputError:  # it joins in this update, or the update is rejected
            continue
        if table.data.capacity[slot] < np.inf:
            names.append(table.providers.members.name(slot))
    return names
