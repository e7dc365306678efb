"""The names of providers and connections."""

from collections.abc import Iterable
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.problem.checks import InputError, brief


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

    def __init__(self, kind: str, count: int | None, given: Iterable[Any] | None = None) -> None:
        """With no `count`, there are as many as are given."""
        self.kind = kind
        self.count = count or 0
        self.is_given = given is not None
        if given is None:
            return
        if isinstance(given, str | bytes | dict) or not isinstance(given, Iterable):
            raise InputError(f"{kind}s must be a list of names")
        self.all = tuple(own if type(own) is str and own else as_name(kind, own) for own in given)
        self.count = len(self.all)
        if count not in (None, self.count):
            raise InputError(f"{kind}s has {len(self.all)} names for {count} {kind}s")
        if len(self.index) != self.count:
            twice = next(name for k, name in enumerate(self.all) if self.index[name] != k)
            raise InputError(f"{kind}s names {brief(twice)} twice")

    @staticmethod
    def trusted(kind: str, given: tuple[str, ...]) -> "Names":
        """Of names that are known to be distinct text."""
        names = Names(kind, len(given))
        names.all, names.is_given = given, True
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
            return as_index(field, self.kind, key, self.count)
        if key not in self.index:
            raise unknown_name(field, self.kind, key)
        return self.index[key]

    def positions_in(self, other: "Names") -> Ints:
        """Where each of these stands in `other`, or -1."""
        if other is self:
            return np.arange(self.count)
        return np.array([other.index.get(name, -1) for name in self.all], np.int64)
