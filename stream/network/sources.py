"""The order of updates within each source, and what is missing from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ppmstream.solver.problem import FIELDS, LINK, MEMBERSHIP, PROBLEM_FIELDS
from ppmstream.stream.protocol import Cause, Fields, Id, UpdateMessage, limits

_LASTING = frozenset({*PROBLEM_FIELDS, "members", "options"})  # what a lost update can have set


@dataclass
class Source:
    k: int = -1  # the last one applied
    seen: int = -1  # the last one heard of: applied, rejected or probed
    restarts: bool = False  # a new problem came, so any k may follow
    sends: list[str] = field(default_factory=lambda: ["cost"])
    # While there is a gap: the last k before it, the first after it, and what it may have held.
    before_gap: int = 0
    after_gap: int = 0
    missing: list[str] = field(default_factory=list)
    is_unsure: bool = False  # the gap is only feared, so the next k may disprove it
    changed: list[str] = field(default_factory=list)  # the fields that it has set in this problem
    digest: int = 0  # of the last one applied
    names_problem: bool = False  # so none of its updates is meant for a later one
    has_ended: bool = False  # it has said that it sends no more
    began: int = 0  # the digest of its first in this problem. Daemons that share it have all


class Sources:
    def __init__(self) -> None:
        self.by_name: dict[Id | None, Source] = {}
        self.unattributed: list[str] = []  # missing data whose source is not known
        self.cause: Cause | None = None  # of the last loss, if a k did not show it

    @property
    def is_stale(self) -> bool:
        return bool(self.unattributed) or any(source.missing for source in self.by_name.values())

    def stale_names(self) -> list[Id | None]:
        return [name for name, source in self.by_name.items() if source.missing]

    def updated(self) -> list[list[Any]]:
        return [
            [name, [*source.changed]] for name, source in self.by_name.items() if source.changed
        ]

    def positions(self) -> dict[Id | None, int]:
        return {
            name: source.k
            for name, source in self.by_name.items()
            if source.k >= 0 and not source.restarts
        }

    def restart(self, *, keeps_missing: bool) -> None:
        """For a new problem, after which every source may count afresh.

        If it comes as a copy, what a source lacks may have been meant for it.
        """
        sources = {}
        for name, old in self.by_name.items():
            sources[name] = source = Source(-1, old.seen, True)
            if keeps_missing and old.missing and not old.names_problem:
                source.missing = source.changed = list(old.missing)
        self.by_name = sources
        if not keeps_missing:
            self.unattributed = []

    def miss_unattributed(self) -> None:
        self.unattributed = sorted({*self.unattributed, "cost"})

    def is_repeat(self, update: UpdateMessage) -> bool:
        source = self.by_name.get(update.source)
        return source is not None and update.k is not None and update.k <= source.k

    def is_newer(self, update: UpdateMessage) -> bool:
        """Whether its k proves that it has not been applied."""
        source = self.by_name.get(update.source)
        return source is not None and update.k is not None and 0 <= source.k < update.k

    def note_loss(self, cause: Cause) -> None:
        """Any of them may have sent updates that never came."""
        self.cause = cause
        for source in self.by_name.values():
            if source.has_ended:
                continue
            if source.changed and not source.missing:
                source.is_unsure = source.k >= 0
                source.before_gap = max(source.seen, 0)
            if source.changed:
                source.missing = list(dict.fromkeys(source.missing + source.changed))
                source.after_gap = max(source.seen, 0) + 1

    def compare(self, updated: list[list[Any]], is_late: bool) -> None:
        """With the name, last k, fields and `began` of each source that an earlier daemon had."""
        for name, k, kinds, began in updated:
            source = self._touch(name)
            lacks_first = is_late and source.began != began
            if lacks_first or not source.changed or max(source.k, 0) < k:
                if not self.is_stale:
                    self.cause = Cause.PREDECESSOR
                source.changed = sorted({*source.changed, *source.missing, *kinds})
                source.missing = list(source.changed)
                source.before_gap = 0 if lacks_first else max(source.k, 0)
                source.after_gap = max(k, source.seen) + 1
                source.seen = max(source.seen, k) if k else source.seen
                source.is_unsure = False
                source.began = began

    def follows_gap(self, update: UpdateMessage, is_in_doubt: bool = False) -> bool:
        """After a loss, a source that is heard for the first time may have been speaking before."""
        source = self.by_name.get(update.source) or Source()
        if is_in_doubt and not source.changed:
            return update.k is None or update.k > (0 if update.probe else 1)
        if update.k is None:
            return False
        if not update.counted_from_one and (source.seen < 0 or source.restarts):
            return False
        return update.k > max(source.seen, 0) + (0 if update.probe else 1)

    def note_rejected(self, update: UpdateMessage) -> None:
        """Its sender is told, so it leaves no gap; its k may also be used again."""
        source = self.by_name.get(update.source)
        if (
            source is None
            and update.counted_from_one
            and update.k == 1
            and len(self.by_name) < limits.SOURCES
        ):
            source = self._touch(update.source)
        if source is not None and update.k == max(source.seen, 0) + 1:
            source.seen = update.k

    def note(self, update: UpdateMessage, digest: int, is_in_doubt: bool) -> None:
        """Record an update that was applied, or a probe."""
        has_gap = self.follows_gap(update, is_in_doubt)
        if has_gap and not self.is_stale and not is_in_doubt:
            self.cause = None
        source = self._touch(update.source)
        source.has_ended = update.is_last
        source.names_problem = update.problem is not None
        if not source.changed:
            source.began = digest
        for name in update.values:
            kind = "members" if name in MEMBERSHIP else name
            if kind in _LASTING and kind not in source.sends:
                source.sends = [*source.sends, kind]
            if kind in _LASTING and kind not in source.changed:
                source.changed = [*source.changed, kind]
        if has_gap:
            source.before_gap = source.before_gap if source.missing else max(source.seen, 0)
            source.after_gap = (update.k or 0) + update.probe
            feared = source.changed if update.k is None else source.sends
            source.missing = list(dict.fromkeys(feared + source.missing))
        if update.k is not None:
            if source.is_unsure and not has_gap:
                source.missing = []
            source.is_unsure = False
            if update.probe:
                source.seen = max(source.seen, update.k)
            else:
                source.seen = update.k if source.restarts else max(source.seen, update.k)
                source.k, source.restarts, source.digest = update.k, False, digest
        if update.full_from is not None:
            self.unattributed = []
            if update.k is None or update.full_from >= source.after_gap:
                source.missing = []
        if update.resent and update.counted_from_one and update.full_from is None:
            # A client sends its history again in order, so the values are old until its end.
            source.after_gap = source.after_gap if source.missing else update.k or 0
            source.missing = list(dict.fromkeys(source.missing + source.changed + source.sends))
        elif self.is_stale:
            self._discharge(update.values)

    def request(self, name: Id | None) -> Fields | None:
        """What to ask of a source that has a gap."""
        source = self.by_name.get(name)
        if source is None or not source.missing:
            return None
        return {"source": name, "k": source.before_gap, "seen": max(source.seen, 0)}

    def _discharge(self, values: Fields) -> None:
        """A field that is given whole makes up for whatever any source lost of it."""
        whole = {
            name
            for name in PROBLEM_FIELDS
            if name in values
            and not isinstance(values[name], Mapping)
            and ("links" not in values or FIELDS[name].by != LINK)
        }
        if "cost" in whole:  # its shape shows that the sender agrees on who is there
            whole.add("members")
        self.unattributed = [name for name in self.unattributed if name not in whole]
        for source in self.by_name.values():
            source.missing = [name for name in source.missing if name not in whole]

    def _touch(self, name: Id | None) -> Source:
        source = self.by_name.pop(name, None) or Source()
        if len(self.by_name) >= limits.SOURCES:  # forget the one that has been silent longest
            forgotten = self.by_name.pop(next(iter(self.by_name)))
            self.unattributed = sorted({*self.unattributed, *forgotten.missing})
        self.by_name[name] = source
        return source
