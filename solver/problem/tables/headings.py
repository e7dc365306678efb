"""What a heading says of its column, taken alone."""

from collections.abc import Sequence
from enum import IntEnum

from ppmstream import words
from ppmstream.solver.problem.fields import CONNECTION, PROVIDER

TIERS = {"cost": words.COST, "capacity": words.CAPACITY, "demand": words.DEMAND}
SIDE_TIERS = {PROVIDER: words.PROVIDER, CONNECTION: words.CONNECTION}
# These change the answer if taken by mistake, and can be done without. So a heading must be exact.
OPTIONAL = {
    "limit": words.LIMIT,
    "lower bound": words.LOWER_BOUND,
    "priority": words.PRIORITY,
    "pin": words.PIN,
    "min_load": words.MIN_LOAD,
}


class Fit(IntEnum):
    """Of a heading to the cost, the capacity or the demand."""

    NONE = 0
    QUALIFIED = 1  # fixed_cost: the word is there, but it seems to be something else
    STANDS_IN = 2  # distance, orders
    NAMES = 3  # cost, freight_cost


def fit(heading: str, field: str) -> Fit:
    parts = words.parts(heading)
    if not parts or parts[-1] in words.ID:
        return Fit.NONE
    is_exact = words.tier_of(heading, TIERS[field]) is not None
    is_own = not words.OWN[field].isdisjoint(parts)
    if is_exact:
        is_plain = words.tier_of(heading, [words.STAND_INS]) is None
        return Fit.NAMES if is_own or is_plain else Fit.STANDS_IN
    if not is_own and all(tier.isdisjoint(parts) for tier in TIERS[field]):
        return Fit.NONE
    others = (own for other, own in words.OWN.items() if other != field)
    doubts = words.QUALIFIERS.union(*others) - words.HARMLESS[field]
    if not is_own:  # a distance in km is a plain one, though a cost per km is not
        doubts -= words.LENGTHS
    if not doubts.isdisjoint(parts):
        return Fit.QUALIFIED
    return Fit.NAMES if is_own else Fit.STANDS_IN


def is_amount(heading: str) -> bool:
    return any(fit(heading, field) for field in TIERS)


def is_of_side(heading: str, side: str) -> bool:
    """Whether it may head the ids of providers, or of connections."""
    if is_amount(heading):
        return False
    if words.tier_of(heading, SIDE_TIERS[side]) is not None:
        return True
    parts = words.parts(heading)
    if pointed := [own for own, known in words.DIRECTIONS.items() if not known.isdisjoint(parts)]:
        return pointed == [side]
    noun = "".join(part for part in parts if part not in words.ID)
    return words.tier_of(noun, [*SIDE_TIERS[side], words.NOUNS[side]]) is not None


def link_roles(cells: Sequence[str]) -> list[set[int]]:
    """The cells that may head the providers, the connections and the costs of a list."""
    roles = [{k for k, own in enumerate(cells) if is_of_side(own, side)} for side in SIDE_TIERS]
    return [*roles, {k for k, own in enumerate(cells) if fit(own, "cost")}]


def head_links(cells: Sequence[str]) -> bool:
    roles = link_roles(cells)
    return all(roles) and len(set().union(*roles)) >= len(roles)


def is_id(heading: str) -> bool:
    """As `id` and `lane_no` are."""
    parts = words.parts(heading)
    return bool(parts) and parts[-1] in words.ID


def is_bare_id(heading: str) -> bool:
    """Every table may have its own column of that name."""
    return words.ID.issuperset(words.parts(heading))


def is_row_number(heading: str) -> bool:
    letters = words.letters(heading)
    return not letters or letters in words.ROW_NUMBER or letters.startswith("unnamed")


def is_coordinate(heading: str, field: str) -> bool:
    parts = set(words.parts(heading))
    if field in ("x", "y"):  # a single letter says too little beside other words
        parts -= words.BESIDE_AXES
        return len(parts) == 1 and parts <= words.COORDINATES[field]
    return not words.COORDINATES[field].isdisjoint(parts)
