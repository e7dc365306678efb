"""The latest value of everything that one source has sent, ready to be sent again."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from ppmstream.solver.problem import (
    FIELDS,
    LINK,
    SIDES,
    Form,
    Kind,
    Role,
    Update,
    Values,
    public_name,
)
from ppmstream.stream.protocol import Fields, inbound

_RECENT = 64  # batches that stay apart, so that one that is rejected can be taken back
_LEAVERS = 10_000  # remembered after they have left


@dataclass
class _Batch:
    """Values for one field: all of them, by link number, or by a tuple of its one or two ends."""

    k: int
    field: str
    whole: Any = None
    numbered: tuple[Any, Any] | None = None
    keyed: dict[Any, Any] | None = None
    by_position: bool = True  # and so meaningless once members have come or gone

    @property
    def size(self) -> int:
        return self.numbered[0].size if self.numbered else len(self.keyed or ())

    def update(self) -> Fields:
        fields: Fields = {"links": self.numbered[0]} if self.numbered else {}
        values = self.numbered[1] if self.numbered else self.whole
        if self.keyed is not None:
            keys = tuple(zip(*self.keyed, strict=True))
            values = inbound.by_key(Values(Form.KEYED, self.keyed.values(), keys))
        inbound.add_values(fields, self.field, values)
        return fields


@dataclass
class _Member:
    joined: int = 0  # the k of each event
    left: int = 0
    amount: float = 0.0


class SentValues:
    def __init__(self) -> None:
        self._batches: list[_Batch] = []
        self._members: dict[tuple[str, Any], _Member] = {}
        self._options: list[tuple[int, Mapping[str, Any]]] = []  # each with its k
        self._defaults: dict[str, list[tuple[int, float]]] = {}  # by field, the same
        self._members_k = 0
        self._lost: dict[str, int] = {}  # per field, the last k whose values are no longer here
        self._size = self._compacted_size = 0

    def add(self, k: int, update: Update) -> None:
        batches = [
            _batch(k, name, values)
            for name, values in update.values.items()
            if FIELDS[name].role is not Role.PASSING
        ]
        for name, value in update.defaults.items():
            self._defaults[name] = [*self._defaults.get(name, [])[-_RECENT:], (k, value)]
        if update.options:
            older, recent = self._options[:-_RECENT], self._options[-_RECENT:]
            merged = [(0, dict(pair for _, own in older for pair in own.items()))] if older else []
            self._options = [*merged, *recent, (k, update.options)]
        if update.leavers or update.newcomers:
            self._add_members(k, update)
        for batch in batches:
            self._add_batch(batch)
        if self._size > 2 * self._compacted_size + 4096:
            self._compact()

    def take_back(self, k: int) -> None:
        """Forget an update that the daemon rejected."""
        for batch in self._batches:
            if batch.k == k and batch.whole is not None:  # it had replaced the earlier values
                self._lost[batch.field] = k - 1
        self._batches = [batch for batch in self._batches if batch.k != k]
        self._options = [own for own in self._options if own[0] != k]
        for values in self._defaults.values():
            values[:] = [own for own in values if own[0] != k]
        for member in self._members.values():
            member.joined = member.joined * (member.joined != k)
            member.left = member.left * (member.left != k)

    def again(self, after: int, first_k: int) -> tuple[list[Fields], bool]:
        """Updates to send as `first_k` and on, and whether they restore all sent since `after`."""
        self._compact()
        wholes = {batch.field for batch in self._batches if batch.whole is not None}
        # After a lost join or leave, values sent by position may have reached the wrong place.
        misplaced = self._members_k > after and any(
            b.by_position and b.field not in wholes for b in self._batches
        )
        updates = [self._membership(after)]
        if options := dict(pair for _, own in self._options for pair in own.items()):
            updates[0]["options"] = options
        inbound.add_defaults(
            updates[0], {k: own[-1][1] for k, own in self._defaults.items() if own}
        )
        for batch in self._batches:
            batch.k = first_k + len(updates)
            updates.append(batch.update())
        return updates, not misplaced and all(k <= after for k in self._lost.values())

    def _membership(self, after: int) -> Fields:
        update: Fields = {}
        # Positions depend on the order of joining, so then the later joiners join again.
        by_position = any(batch.by_position for batch in self._batches)
        for (side, name), member in self._members.items():
            if member.left > after or (by_position and member.joined > after):
                update.setdefault(f"remove_{side}s", []).append(name)
            if member.joined > after and member.joined >= member.left:
                update.setdefault(f"add_{side}s", {})[name] = member.amount
        return update

    def _add_members(self, k: int, update: Update) -> None:
        self._members_k = k
        for batch in self._batches:
            if batch.by_position:
                self._lost[batch.field] = max(batch.k, self._lost.get(batch.field, 0))
        self._batches = [batch for batch in self._batches if not batch.by_position]
        for side in SIDES:
            for name in update.leavers.get(side, ()):
                if isinstance(name, str):
                    self._members.setdefault((side, str(name)), _Member()).left = k
                else:
                    self._lost["members"] = k
            newcomers = update.newcomers.get(side)
            for name, amount in inbound.by_key(newcomers).items() if newcomers else ():
                left = self._members.pop((side, name), _Member()).left
                self._members[side, name] = _Member(k, left, amount)
        self._size += 16

    def _add_batch(self, batch: _Batch) -> None:
        if batch.whole is not None:
            self._batches = [other for other in self._batches if other.field != batch.field]
            self._lost.pop(batch.field, None)
        self._batches.append(batch)
        self._size += batch.size + 16

    def _compact(self) -> None:
        """Merge the older batches, keeping the last value for each link or member."""
        leavers = {key: member.left for key, member in self._members.items() if member.left}
        for batch in self._batches:
            if batch.keyed and leavers:
                batch.keyed = {
                    key: value
                    for key, value in batch.keyed.items()
                    if all(leavers.get(end, 0) <= batch.k for end in _ends(batch.field, key))
                }
        older, recent = self._batches[:-_RECENT], self._batches[-_RECENT:]
        # The uses of one resource stay in order, since those by link and by connection overlap.
        by_field: dict[str, list[_Batch]] = {}
        for batch in older:
            by_field.setdefault(public_name(batch.field), []).append(batch)
        merged = [batch for own in by_field.values() for batch in _merged(_without_outdated(own))]
        self._batches = [
            batch for batch in merged + recent if batch.size or batch.whole is not None
        ]
        gone = sorted(
            (member.left, key)
            for key, member in self._members.items()
            if member.left > member.joined
        )
        for left, key in gone[:-_LEAVERS]:
            self._lost["members"] = max(left, self._lost.get("members", 0))
            del self._members[key]
        self._size = sum(batch.size + 16 for batch in self._batches) + len(self._members)
        self._compacted_size = self._size


def _ends(field: str, key: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    by = FIELDS[field].by
    return zip(SIDES if by == LINK else (by,), key, strict=True)


def _batch(k: int, field: str, given: Values) -> _Batch:
    if given.form is Form.EVERY:
        return _Batch(k, field, whole=given.values)
    if FIELDS[field].by == LINK and len(given.keys) == 1:
        return _Batch(k, field, numbered=(given.keys[0], given.values))
    keyed = dict(zip(zip(*given.keys, strict=True), given.values, strict=True))
    by_position = any(not isinstance(end, str) for key in keyed for end in key)
    if FIELDS[field].kind is Kind.PROVIDER_NAME:
        by_position |= any(not isinstance(key, str | None) for key in keyed.values())
    return _Batch(k, field, keyed=keyed, by_position=by_position)


def _without_outdated(batches: list[_Batch]) -> list[_Batch]:
    """Drop the values that a later batch gives again under the same number or key."""
    later: set[Any] = set()
    for batch in reversed(batches):
        if batch.numbered:
            links, values = batch.numbered
            stays = np.array([link not in later for link in links.tolist()], bool)
            batch.numbered = links[stays], values[stays]
            later.update(links.tolist())
        elif batch.keyed:
            batch.keyed = {key: value for key, value in batch.keyed.items() if key not in later}
            later.update(batch.keyed)
    return [batch for batch in batches if batch.size or batch.whole is not None]


def _merged(batches: list[_Batch]) -> Iterator[_Batch]:
    """Join each run of batches of one kind. The order between kinds decides which value wins."""
    for _, group in groupby(
        batches,
        lambda batch: (batch.field, batch.numbered is None, batch.keyed is None, batch.by_position),
    ):
        run = list(group)
        last = run[-1]
        if last.numbered:
            links, values = zip(*(batch.numbered for batch in run if batch.numbered), strict=True)
            last.numbered = np.concatenate(links), np.concatenate(values)
        elif last.keyed is not None:
            last.keyed = {key: value for batch in run for key, value in (batch.keyed or {}).items()}
        yield last
