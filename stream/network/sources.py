"""The order of updates within each source, and what is missing from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ppmstream.solver.problem import FIELDS, LINK, MEMBERSHIP, PROBLEM_FIELDS
from ppmstream.stream.protocol import Fields, Id, UpdateMessage, limits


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


class Sources:
    def __init__(self) -> None:
        self.by_name: dict[Id | None, Source] = {}
        self.unattributed: list[str] = []  # missing data whose source is not known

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

    def restart(self) -> None:
        """A new problem is full data, and every source may count afresh."""
        self.by_name = {
            name: Source(-1, source.seen, True) for name, source in self.by_name.items()
        }
        self.unattributed = []

    def is_repeat(self, update: UpdateMessage) -> bool:
        source = self.by_name.get(update.source)
        return source is not None and update.k is not None and update.k <= source.k

    def is_newer(self, update: UpdateMessage) -> bool:
        """Whether its k proves that it has not been applied."""
        source = self.by_name.get(update.source)
        return source is not None and update.k is not None and 0 <= source.k < update.k

    def note_loss(self, last: Fields) -> None:
        """Updates may have been missed. `last` tells of those that an earlier daemon applied."""
        for source in self.by_name.values():
            if source.changed and not source.missing:
                source.missing, source.is_unsure = list(source.changed), source.k >= 0
                source.before_gap = max(source.seen, 0)
                source.after_gap = source.before_gap + 1
        for name, k, kinds in last.get("updated", ()):
            if (source := self._touch(name)).k < k or not source.changed:
                source.missing = source.changed = sorted({*source.changed, *source.missing, *kinds})
                source.before_gap, source.after_gap = max(source.k, 0), k + 1
                source.seen, source.is_unsure = max(source.seen, k) if k else source.seen, False
        if last.get("stale"):
            self.unattributed = ["cost"]

    def follows_gap(self, update: UpdateMessage) -> bool:
        source = self.by_name.get(update.source) or Source()
        if update.k is None or (
            not update.counted_from_one and (source.seen < 0 or source.restarts)
        ):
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

    def note(self, update: UpdateMessage, digest: int = 0) -> None:
        """Record an update that was applied, or a probe."""
        gap, source = self.follows_gap(update), self._touch(update.source)
        for name in update.values:
            kind = "members" if name in MEMBERSHIP else name
            if kind in (*PROBLEM_FIELDS, "members"):
                source.sends += [kind] * (kind not in source.sends)
                source.changed = source.changed + [kind] * (kind not in source.changed)
        if update.k is not None:
            if gap:
                source.before_gap = source.before_gap if source.missing else max(source.seen, 0)
                source.after_gap = update.k + update.probe
                source.missing = list(dict.fromkeys(source.sends + source.missing))
            elif source.is_unsure:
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
        if self.is_stale:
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
