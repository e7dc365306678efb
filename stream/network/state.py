"""All that is known of one network."""

import math
from collections import deque

from ppmstream.solver.live import LiveProblem, Snapshot
from ppmstream.solver.problem import InputError, Names, Options, Role, brief, fields_with
from ppmstream.solver.result import WarmStart
from ppmstream.stream.network.attendance import Attendance
from ppmstream.stream.network.events import Kind, Message, Packet, Rules, Summary, rejection
from ppmstream.stream.network.fleet import Fleet
from ppmstream.stream.network.receipts import Receipts
from ppmstream.stream.network.sources import Sources
from ppmstream.stream.protocol import Fields, Id, inbound, limits, parts

_NAMED_SOURCES = 3  # in the reason for being stale
_LAST_TAKEN = 32  # by so many messages in a row, a recorder finds a snapshot's place in the stream


class Network:
    """It has one owner, and only `machine.take` changes it."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.live: LiveProblem | None = None
        self.start: WarmStart | None = None  # that came with the problem, for its first solve
        self.problem_id: Id | None = None
        self.own_options: Fields = {}
        self.own_links = 0  # that its problem came with, and which keep their numbers
        self.has_own_resources = False  # whether that problem named any
        self.links_when_freed = 0  # after links that are down were last removed
        self.earlier: list[tuple[Id, str]] = []  # ids and digests of problems, the present one last
        self.sources = Sources()
        self.last_source: Id | None = None
        self.last_k = 0
        self.fleet = Fleet()
        self.attendance = Attendance()
        self.drained_away: set[str] = set()  # providers that left by report while drained
        self.refs: dict[str, list[Id]] = {}  # by connection, for its next assignment to repeat
        self.receipts = Receipts()
        self.has_history = False  # whether a retained update could undo something
        self.is_late = False  # its problem came as a copy, so messages may have come before
        self.hears_unqueued = False  # a sender uses QoS 0
        self.published: Fields | None = None  # a stamp that waits for the problem that it concerns
        self.early: deque[Message] = deque()  # updates that wait for theirs
        self.released = 0  # so many of those are tried again, before any other event
        self.assemblers = {
            kind.value: parts.Assembler(
                kind is Kind.PROBLEM, rules.limits.message_bytes, rules.budget
            )
            for kind in (Kind.PROBLEM, Kind.UPDATE)
        }
        self.data_time = 0.0  # when the last message came that changed anything
        self.last_taken: deque[int] = deque(maxlen=_LAST_TAKEN)  # digests of senders' messages
        self.applied = 0
        self.repeats = 0
        self.notices: list[tuple[str, Fields]] = []
        # Connections whose assignments may have changed, though their flows have not. None is all.
        self.noticed: set[str | None] = set()
        self.spellings: tuple[Names | None, dict[str, str]] = None, {}  # of the providers
        self._warned: set[tuple[str, str]] = set()

    @property
    def is_stale(self) -> bool:
        return self.sources.is_stale or self.attendance.doubt is not None

    @property
    def max_age(self) -> float | None:
        return self._fleet_option("max_age", self.own_options)

    @property
    def max_demand(self) -> float | None:
        return self._fleet_option("max_demand", self.own_options)

    def install(self, problem_id: Id, problem: Snapshot, own_options: Fields) -> None:
        is_linear = problem.definition.arrays.keys().isdisjoint(fields_with(Role.CURVE))
        options = self.solver_options(own_options, is_linear)
        self.live = LiveProblem(problem, options, self.rules.limits.links)
        self.problem_id = problem_id
        self.own_options = own_options

    def solver_options(self, own_options: Fields, is_linear: bool) -> Options:
        """`max_demand` brings exact demands where they can be had. Elsewhere gains are rejected."""
        options = self.rules.options.with_values(inbound.solver_options(own_options))
        is_capped = self._fleet_option("max_demand", own_options) is not None
        if is_capped and is_linear and options.method == "ppm":
            return options.with_values({"exact_demand": True})
        return options

    def stamp(self) -> Fields:
        """What an allocation of the present state says about its inputs. `stale` comes last."""
        sources, attendance = self.sources, self.attendance
        stamp: Fields = {"problem": self.problem_id, "source": self.last_source, "k": self.last_k}
        if len(positions := sources.positions()) > 1 or self.last_source not in positions:
            stamp["sources"] = [list(pair) for pair in positions.items()]
        if updated := sources.updated():
            stamp["updated"] = updated
            stamp["began"] = [[name, sources.by_name[name].began] for name, _ in updated]
        if reporting := attendance.members:
            stamp["reporting"] = reporting
        if attendance.doubt:
            stamp["lost"] = attendance.doubt.cause.value
        if self.is_stale:
            stamp["stale_sources"] = sources.stale_names()
            stamp["unheard"] = attendance.unheard
            stamp["stale_reason"] = self._why_stale()
        return stamp | {"stale": self.is_stale}

    def summary(self) -> Summary:
        has_parts = any(self.assemblers.values())
        holds = self.early or has_parts or self.fleet or self.sources.unattributed
        is_open = self.is_late or self.hears_unqueued or self.is_stale
        return Summary(
            has_problem=self.live is not None,
            has_released=self.released > 0,
            has_parts=has_parts,
            is_empty=self.live is None and not holds,
            is_settled=self.live is not None and not (is_open or holds),
            tick_at=self._tick_at(),
            max_age=self.max_age,
            applied=self.applied,
            repeats=self.repeats,
            reporting=len(self.fleet),
            data_time=self.data_time,
            oldest_report=self.attendance.oldest,
        )

    def take_noticed(self) -> tuple[set[str], bool]:
        """The names, and whether all are meant."""
        noticed = self.noticed
        self.noticed = set()
        return {name for name in noticed if name is not None}, None in noticed

    def reject(
        self, packet: Packet, fields: Fields, error: Exception, behind: bool = False
    ) -> None:
        """`behind` if the cause may be a lost, late or repeated message."""
        is_foreseen = isinstance(error, InputError)
        reason = str(error) if is_foreseen else f"internal error: {error!r:.300}"
        notice = rejection(packet, reason, fields)
        self.notices.append(("rejected", notice | {"behind": True} if behind else notice))

    def warn(self, topic: str, about: str, reason: str) -> None:
        """Of a message that is applied, but may not mean that. Once for each topic and matter."""
        if (topic, about) in self._warned:
            return
        if len(self._warned) >= limits.WARNINGS:
            self._warned.clear()
        self._warned.add((topic, about))
        self.notices.append(("warning", {"topic": topic, "reason": reason}))

    def tell(self, text: str) -> None:
        """For the log."""
        self.notices.append(("log", {"text": text}))

    def ask(self, source: Id | None) -> None:
        if request := self.sources.request(source):
            self.notices.append(("resend", {"problem": self.problem_id, **request}))

    def _fleet_option(self, name: str, own_options: Fields) -> float | None:
        value: float | None = own_options.get(name, self.rules.fleet_options.get(name))
        return value

    def _tick_at(self) -> float:
        times = [assembler.expires_at for assembler in self.assemblers.values()]
        if self.early:
            times.append(self.early[0].packet.time + limits.EARLY_SECONDS)
        if self.live is not None:
            times.append(self.attendance.doubt_ends_at(self.max_age))
            if (oldest := self.attendance.oldest) is not None:
                times.append(oldest + (self.max_age or math.inf))
        return min(times)

    def _why_stale(self) -> str:
        doubt, sources = self.attendance.doubt, self.sources
        wanted = [
            "the updates of a source with no name" if name is None else f"source {brief(name)}"
            for name in sources.stale_names()[:_NAMED_SOURCES]
        ]
        if sources.unattributed:
            wanted.append("full data")
        if unheard := self.attendance.unheard:
            wanted.append(f"{unheard:,} of the members")
        cause = doubt.cause if doubt else sources.cause
        reason = cause.text if cause else "updates are missing"
        return f"{reason}; waiting for {' and '.join(wanted) or 'answers to the request on resend'}"
