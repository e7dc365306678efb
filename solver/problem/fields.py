"""The table of fields. Checking, updating, storing, sending and recording all go by it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

LARGEST = 1e100  # keeps products and sums of costs, prices and amounts finite
PROVIDER, CONNECTION, LINK = "provider", "connection", "link"
SIDES = PROVIDER, CONNECTION


class Role(Enum):
    BASIC = auto()  # every problem has it
    OPTIONAL = auto()  # a problem may have it, under any method
    CURVE = auto()  # a problem that has it is not linear
    RULE = auto()  # a problem that uses it needs linear costs and the method ppm
    LOAD = auto()  # a problem that uses it needs the method ppm, and no cost that is concave
    RESOURCE = auto()  # there is one for each resource, named as in `resources.memory`
    MEMORY = auto()  # a filter keeps it
    PASSING = auto()  # it comes with a call, and is not kept


class Kind(Enum):
    FINITE = auto()
    MAY_BE_INFINITE = auto()
    WHOLE = auto()
    FLAG = auto()  # held as 0 or 1
    PROVIDER_NAME = auto()
    TIERS = auto()  # held as objects


@dataclass(frozen=True)
class TierList:
    """No sequence, so that an array holds it as one value."""

    pairs: tuple[tuple[float, float], ...] = ()  # a load, and what each unit beyond it costs

    def __bool__(self) -> bool:
        return bool(self.pairs)

    def as_list(self) -> list[list[float]]:
        return [list(pair) for pair in self.pairs]


NO_TIERS = TierList()


class Field(NamedTuple):
    by: str  # PROVIDER, CONNECTION or LINK
    role: Role
    kind: Kind
    default: Any = 0.0  # of a member or link that has been given no value
    lowest: float = 0.0
    resource: str = ""

    @property
    def highest(self) -> float:
        return math.inf if self.kind is Kind.MAY_BE_INFINITE else LARGEST


# `use` is what a caller gives. It is kept by connection or by link.
RESOURCES, USE, CONNECTION_USE, LINK_USE = "resources", "use", "connection_use", "link_use"
_BY_RESOURCE = {
    RESOURCES: Field(PROVIDER, Role.RESOURCE, Kind.MAY_BE_INFINITE, math.inf),
    USE: Field(CONNECTION, Role.RESOURCE, Kind.FINITE),
    CONNECTION_USE: Field(CONNECTION, Role.RESOURCE, Kind.FINITE),
    LINK_USE: Field(LINK, Role.RESOURCE, Kind.FINITE),
}


class _Fields(dict[str, Field]):
    """It also answers for the fields of any resource, which it does not list."""

    def __missing__(self, name: str) -> Field:
        family, _, resource = name.partition(".")
        if not resource:
            raise KeyError(name)
        return _BY_RESOURCE[family]._replace(resource=resource)


_PLAIN_FIELDS = {
    "cost": Field(LINK, Role.BASIC, Kind.MAY_BE_INFINITE, math.inf, -LARGEST),
    "limit": Field(LINK, Role.BASIC, Kind.MAY_BE_INFINITE, math.inf),
    "discount": Field(LINK, Role.CURVE, Kind.FINITE),
    "congestion": Field(LINK, Role.CURVE, Kind.FINITE),
    "capacity": Field(PROVIDER, Role.BASIC, Kind.MAY_BE_INFINITE),
    "drained": Field(PROVIDER, Role.OPTIONAL, Kind.FLAG),
    "min_load": Field(PROVIDER, Role.LOAD, Kind.FINITE),
    "tiers": Field(PROVIDER, Role.LOAD, Kind.TIERS, NO_TIERS),
    "demand": Field(CONNECTION, Role.BASIC, Kind.FINITE),
    "priority": Field(CONNECTION, Role.RULE, Kind.WHOLE, lowest=-LARGEST),
    "pin": Field(CONNECTION, Role.RULE, Kind.PROVIDER_NAME),
    "reading": Field(LINK, Role.MEMORY, Kind.MAY_BE_INFINITE, math.inf, -LARGEST),
    "precision": Field(LINK, Role.MEMORY, Kind.FINITE),
    "sigma": Field(LINK, Role.PASSING, Kind.FINITE),
    "bias": Field(LINK, Role.PASSING, Kind.FINITE, lowest=-LARGEST),
    "start": Field(LINK, Role.PASSING, Kind.FINITE, lowest=-LARGEST),
}
FIELDS = _Fields(_PLAIN_FIELDS)


def is_field(name: str) -> bool:
    family, _, resource = name.partition(".")
    return family in _BY_RESOURCE if resource else name in FIELDS


def public_name(name: str) -> str:
    family, dot, resource = name.partition(".")
    return f"{USE}.{resource}" if dot and family in (CONNECTION_USE, LINK_USE) else name


def resources_in(names: Iterable[str]) -> list[str]:
    """Among these fields."""
    return [FIELDS[name].resource for name in names if name.startswith(f"{RESOURCES}.")]


def fields_with(*roles: Role) -> tuple[str, ...]:
    return tuple(name for name, field in FIELDS.items() if field.role in roles)


PROBLEM_FIELDS = fields_with(Role.BASIC, Role.OPTIONAL, Role.CURVE, Role.RULE, Role.LOAD)
LINK_FIELDS = {name: FIELDS[name].default for name in PROBLEM_FIELDS if FIELDS[name].by == LINK}
AMOUNTS = {PROVIDER: "capacity", CONNECTION: "demand"}  # what a member joins with
