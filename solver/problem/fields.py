"""The table of fields. Checking, updating, storing, sending and recording all go by it."""

import math
from enum import Enum, auto
from typing import NamedTuple

LARGEST = 1e100  # keeps products and sums of costs, prices and amounts finite
PROVIDER, CONNECTION, LINK = "provider", "connection", "link"
SIDES = PROVIDER, CONNECTION


class Role(Enum):
    BASIC = auto()  # every problem has it
    OPTIONAL = auto()  # a problem may have it, under any method
    CURVE = auto()  # a problem that has it is not linear
    RULE = auto()  # a problem that uses it needs linear costs and the method ppm
    MEMORY = auto()  # a filter keeps it
    PASSING = auto()  # it comes with a call, and is not kept


class Kind(Enum):
    FINITE = auto()
    MAY_BE_INFINITE = auto()
    WHOLE = auto()
    FLAG = auto()  # held as 0 or 1
    PROVIDER_NAME = auto()


class Field(NamedTuple):
    by: str  # PROVIDER, CONNECTION or LINK
    role: Role
    kind: Kind
    default: float = 0.0  # of a member or link that has been given no value
    lowest: float = 0.0

    @property
    def highest(self) -> float:
        return math.inf if self.kind is Kind.MAY_BE_INFINITE else LARGEST


FIELDS = {
    "cost": Field(LINK, Role.BASIC, Kind.MAY_BE_INFINITE, math.inf, -LARGEST),
    "limit": Field(LINK, Role.BASIC, Kind.MAY_BE_INFINITE, math.inf),
    "discount": Field(LINK, Role.CURVE, Kind.FINITE),
    "congestion": Field(LINK, Role.CURVE, Kind.FINITE),
    "capacity": Field(PROVIDER, Role.BASIC, Kind.MAY_BE_INFINITE),
    "drained": Field(PROVIDER, Role.OPTIONAL, Kind.FLAG),
    "demand": Field(CONNECTION, Role.BASIC, Kind.FINITE),
    "priority": Field(CONNECTION, Role.RULE, Kind.WHOLE, lowest=-LARGEST),
    "pin": Field(CONNECTION, Role.RULE, Kind.PROVIDER_NAME),
    "reading": Field(LINK, Role.MEMORY, Kind.MAY_BE_INFINITE, math.inf, -LARGEST),
    "precision": Field(LINK, Role.MEMORY, Kind.FINITE),
    "sigma": Field(LINK, Role.PASSING, Kind.FINITE),
    "start": Field(LINK, Role.PASSING, Kind.FINITE, lowest=-LARGEST),
}


def fields_with(*roles: Role) -> tuple[str, ...]:
    return tuple(name for name, field in FIELDS.items() if field.role in roles)


PROBLEM_FIELDS = fields_with(Role.BASIC, Role.OPTIONAL, Role.CURVE, Role.RULE)
LINK_FIELDS = {name: FIELDS[name].default for name in PROBLEM_FIELDS if FIELDS[name].by == LINK}
AMOUNTS = {PROVIDER: "capacity", CONNECTION: "demand"}  # what a member joins with
