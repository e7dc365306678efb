"""From `resources` and `use` as a caller gives them, to one field for each resource and side.

What a connection takes over a link is its own value plus the link's. Only one of the two is ever
above zero, so a resource that no one gives by link takes no memory for each link.
"""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ppmstream.solver.problem import checks, labels
from ppmstream.solver.problem.checks import InputError, brief
from ppmstream.solver.problem.fields import (
    CONNECTION_USE,
    FIELDS,
    LINK_USE,
    RESOURCES,
    USE,
    resources_in,
)

MOST_RESOURCES = 16  # each adds a row for every provider to the finish
_LONGEST_NAME = 100
# The keys by which a stored form says what its values are for.
SAID = {
    RESOURCES: {"by_provider": RESOURCES},
    USE: {"by_connection": CONNECTION_USE, "by_link": LINK_USE},
}
NEWCOMERS = "newcomers"


def by_resource(key: str, given: Any, links: int = 0) -> Iterator[tuple[str, Any, bool]]:
    """Each field's name and values, and whether they are the one number that newcomers get.

    `links` is how many an update lists. A flat list of uses keeps the name `use.NAME`.
    """
    if checks.is_pandas(given) and given.ndim == 2:
        given = dict(given.items())
    if not isinstance(given, Mapping):
        raise InputError(f"{key} is {brief(given)}; expected a map from resources to their values")
    by_member = RESOURCES if key == RESOURCES else CONNECTION_USE
    for resource, values in given.items():
        if not (isinstance(resource, str) and 0 < len(resource) <= _LONGEST_NAME):
            raise InputError(f"{key}: {brief(resource)} cannot name a resource; use short text")
        if isinstance(values, Mapping) and values and values.keys() <= {*SAID[key], NEWCOMERS}:
            for side, own in values.items():
                yield f"{SAID[key].get(side, by_member)}.{resource}", own, side == NEWCOMERS
            continue
        family = RESOURCES if key == RESOURCES else _family_of(resource, values, links)
        if isinstance(values, Mapping) or labels.is_labelled(values):
            yield f"{family}.{resource}", values, False
            continue
        name, is_one = f"{by_member}.{resource}", values is None or isinstance(values, Real)
        yield f"{family}.{resource}", values, False
        if not (links and family == LINK_USE):
            yield name, values if is_one else FIELDS[name].default, True


def _family_of(resource: str, values: Any, links: int) -> str:
    if isinstance(values, Mapping):
        are_rows = {isinstance(own, Mapping) for own in values.values()}
        if len(are_rows) > 1:
            raise InputError(f"use.{resource} must go either by connection or by link")
        return LINK_USE if True in are_rows else CONNECTION_USE
    if labels.is_labelled(values):
        is_by_link = values.ndim == 2 or values.index.nlevels == 2
        if (
            is_by_link
            or values.index.dtype.kind not in "iu"
            or not values.index.equals(_counted(values))
        ):
            return LINK_USE if is_by_link else CONNECTION_USE
    shape = checks.numbers(f"use.{resource}", values).shape
    if len(shape) == 2 or (links and shape in ((), (links,))):
        return LINK_USE
    return USE if shape else CONNECTION_USE


def _counted(series: Any) -> Any:
    return series.reset_index(drop=True).index


def decided(name: str, size: int, connections: int, shape: tuple[int, ...]) -> str:
    """The field that a flat list of uses is for. `shape` is that of the costs."""
    resource = FIELDS[name].resource
    if shape == (size,) == (connections,) and size:
        raise InputError(
            f"{name} is ambiguous: there are {size:,} connections and as many links; "
            "give a mapping by connection, or by provider and then connection"
        )
    if size != connections and shape != (size,):
        raise InputError(f"{name} has shape {(size,)}; expected {(connections,)} or {shape}")
    return f"{CONNECTION_USE if size == connections else LINK_USE}.{resource}"


def one_number(name: str, value: Any) -> float:
    return float(checks.checked(name, checks.shaped(name, value, ()))[0])


def check_known(names: Any, known: list[str]) -> None:
    """Of the resources that these fields are for."""
    for name in names:
        if (resource := FIELDS[name].resource) and resource not in known:
            listed = f"there is only {', '.join(map(brief, known))}" if known else "there is none"
            cure = "to add one, give both its resources and its use"
            raise InputError(f"there is no resource {brief(resource)}: {listed}; {cure}")
    if len(known) > MOST_RESOURCES:
        raise InputError(f"there are {len(known)} resources; the limit is {MOST_RESOURCES}")


def stored_resources(arrays: Mapping[str, Any], defaults: Mapping[str, float]) -> dict[str, Any]:
    """The keys `resources` and `use`, in the form that says what each array is."""
    found: dict[str, dict[str, Any]] = {}
    for resource in resources_in(arrays):
        for key, sides in SAID.items():
            names = {side: f"{family}.{resource}" for side, family in sides.items()}
            own = {side: arrays[name] for side, name in names.items() if name in arrays}
            for name in names.values():
                if (value := defaults.get(name, FIELDS[name].default)) != FIELDS[name].default:
                    own[NEWCOMERS] = np.float64(value).item()
            if own:
                found.setdefault(key, {})[resource] = own
    return found
