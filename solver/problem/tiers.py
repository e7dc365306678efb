"""Reading a provider's tiers: what each unit of load costs beyond some loads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ppmstream.solver.problem import checks
from ppmstream.solver.problem.checks import InputError, brief
from ppmstream.solver.problem.fields import LARGEST, NO_TIERS, TierList

MOST_TIERS = 100  # of one provider; every provider gets room for as many as any has
_LISTS = list, tuple, np.ndarray


def tier_list(given: Any, whose: str) -> TierList:
    if given is None or isinstance(given, TierList):
        return given or NO_TIERS
    if not (_is_list(given) and all(_is_list(pair) and len(pair) == 2 for pair in given)):
        expected = "pairs of a load and a cost, such as [(30, 2), (38, 10)]"
        raise InputError(f"the tiers of {whose} are {brief(given)}; expected {expected}")
    if len(given) > MOST_TIERS:
        raise InputError(f"{whose} has {len(given):,} tiers; the limit is {MOST_TIERS}")
    pairs: list[tuple[float, float]] = []
    for place, pair in enumerate(given, 1):
        tier = f"tier {place} of {whose}"
        load = checks.number(f"the load of {tier}", pair[0], 0, LARGEST)
        cost = checks.number(f"the cost of {tier}", pair[1], 0, LARGEST)
        if pairs and load <= pairs[-1][0]:
            order = f"{load:g} comes after {pairs[-1][0]:g}"
            raise InputError(f"the loads in the tiers of {whose} must rise, but {order}")
        if pairs and cost < pairs[-1][1]:
            order = f"{cost:g} comes after {pairs[-1][1]:g}"
            raise InputError(f"the costs in the tiers of {whose} must not fall, but {order}")
        pairs.append((load, cost))
    return TierList(tuple(pairs))


def tier_lists(given: list[Any], name_of: Callable[[int], object]) -> np.ndarray[Any, Any]:
    """One for each of some providers."""
    found = [tier_list(own, f"provider {name_of(k)}") for k, own in enumerate(given)]
    return np.array(found, object)


def for_every_provider(given: Any, name_of: Callable[[int], object]) -> np.ndarray[Any, Any]:
    """From one list of pairs for all, or a list of such lists."""
    first: Any = given[0] if _is_list(given) and len(given) else 0
    is_by_provider = first is None or (_is_list(first) and (not len(first) or _is_list(first[0])))
    if is_by_provider:
        return tier_lists(list(given), name_of)
    return np.array(tier_list(given, "every provider"), object)


def _is_list(value: Any) -> bool:
    return isinstance(value, _LISTS) and getattr(value, "ndim", 1) > 0
