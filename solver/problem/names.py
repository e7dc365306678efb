"""The names of providers and connections."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.problem.checks import InputError, brief, is_pandas, warn


def is_whole(label: object) -> bool:
    if isinstance(label, float):
        return label.is_integer()
    return isinstance(label, Integral) and not isinstance(label, bool)


def is_number(name: str) -> bool:
    """Whether it is how a whole number is written."""
    return name.isascii() and name.removeprefix("-").isdecimal() and str(int(name)) == name


class Ids(NamedTuple):
    """How a caller's table gave the names of one side."""

    has_numbers: bool  # then no whole number is an index
    are_whole: bool  # they were all given as whole numbers
    others: Mapping[str, Any]  # else, by name, those that were not given as text
    headings: Mapping[str, list[str]]  # by field, for a later table of the same kind

    @staticmethod
    def of(names: list[str], given: list[Any], headings: Mapping[str, list[str]]) -> "Ids":
        if set(map(type, given)) == {int}:
            return Ids(True, True, {}, headings)
        pairs = zip(names, given, strict=True)
        others = {name: own for name, own in pairs if not isinstance(own, str)}
        return Ids(any(map(is_number, names)), False, others, headings)

    def name_for(self, key: Any, is_member: Callable[[str], bool]) -> Any:
        """A key that is no id comes back as it is."""
        if is_whole(key):
            return str(int(key)) if self.has_numbers or is_member(str(int(key))) else key
        return str(key) if str(key) in self.others and key is not None else key

    def as_given(self, names: Sequence[str]) -> list[Any]:
        if self.are_whole:
            return [int(name) if is_number(name) else name for name in names]
        return [self.others.get(name, name) for name in names]


def as_index(field: str, kind: str, key: object, count: int) -> int:
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < count:
        return int(key)
    raise InputError(f"{field}: {brief(key)} is no {kind} name, nor an index from 0 to {count - 1}")


def unknown_name(field: str, kind: str, name: str) -> InputError:
    return InputError(f"{field}: there is no {kind} named {brief(name)}")


def as_name(kind: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral) or value == "":
        raise InputError(f"{brief(value)} cannot name a {kind}; use non-empty text")
    return str(value)


class Names:
    """The providers or the connections, in order. Unnamed ones go by their first index."""

    labels: "Names | None" = None  # of unnamed ones: what their frame of costs called them
    ids: Ids | None = None  # if they came from a caller's table
    # The index of the pandas column that gave them, and of the one that gave their links. Another
    # column of the same frame may go by position with no doubt.
    rows: Any = None
    link_rows: Any = None
    _has_warned = False

    def __init__(self, kind: str, count: int | None, given: Iterable[Any] | None = None) -> None:
        """With no `count`, there are as many as are given."""
        self.kind = kind
        self.count = count or 0
        self.is_given = given is not None
        if given is None:
            return
        if isinstance(given, str | bytes | dict) or not isinstance(given, Iterable):
            raise InputError(f"{kind}s must be a list of names")
        if is_pandas(given):
            self.rows = given.index  # type: ignore[attr-defined]
        self.all = tuple(own if type(own) is str and own else as_name(kind, own) for own in given)
        self.count = len(self.all)
        if count not in (None, self.count):
            raise InputError(f"{kind}s has {len(self.all)} names for {count} {kind}s")
        if len(self.index) != self.count:
            twice = next(name for k, name in enumerate(self.all) if self.index[name] != k)
            raise InputError(f"{kind}s names {brief(twice)} twice")

    @staticmethod
    def trusted(kind: str, given: tuple[str, ...], ids: Ids | None = None) -> "Names":
        """Of names that are known to be distinct text."""
        names = Names(kind, len(given))
        names.all, names.is_given = given, True
        names.ids = ids
        return names

    @cached_property
    def all(self) -> tuple[str, ...]:
        return tuple(map(str, range(self.count)))

    @cached_property
    def index(self) -> dict[str, int]:
        return dict(zip(self.all, range(self.count), strict=True))

    def name(self, index: int) -> str:
        return self.all[index] if self.is_given else str(index)

    def find(self, field: str, key: object) -> int:
        """The index of a name or an index."""
        if not isinstance(key, str):
            key = self.meant(key, self.count, self.index.__contains__)
        if not isinstance(key, str):
            index = as_index(field, self.kind, key, self.count)
            self.doubt_index(field, index, self.name(index), self.index.__contains__)
            return index
        if key not in self.index:
            raise unknown_name(field, self.kind, key)
        return self.index[key]

    def meant(self, key: object, count: int, is_member: Callable[[str], bool]) -> object:
        """The name, if a key that is not text stands for one. There are now `count` members."""
        if self.ids:
            return self.ids.name_for(key, is_member)
        if not (self.is_given and isinstance(key, Integral)) or 0 <= int(key) < count:
            return key
        # Where some of the names could be indices, a mapping would be read half in each way.
        return str(key) if is_member(str(key)) and not self._look_like_indices else key

    def doubt_index(
        self, field: str, index: int, name: str, is_member: Callable[[str], bool]
    ) -> None:
        """Names that are numbers are easily given as such. One warning is enough."""
        may_mistake = self.is_given and not (self.ids or self._has_warned)
        if may_mistake and name != str(index) and is_member(str(index)):
            self._has_warned = True
            taken = f"{field}: {index} is taken as an index, which is the {self.kind} {name!r}"
            warn(f"{taken}; for the name, write '{index}'")

    @cached_property
    def _look_like_indices(self) -> bool:
        return any(str(k) in self.index for k in range(self.count))

    def positions_in(self, other: "Names") -> Ints:
        """Where each of these stands in `other`, or -1."""
        if other is self:
            return np.arange(self.count)
        return np.array([other.index.get(name, -1) for name in self.all], np.int64)
