"""An update, read from a caller's keywords and checked as far as it can be without the network."""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import checks, labels
from ppmstream.solver.problem.checks import InputError, brief
from ppmstream.solver.problem.fields import (
    AMOUNTS,
    FIELDS,
    LINK,
    LINK_FIELDS,
    PROBLEM_FIELDS,
    PROVIDER,
    SIDES,
    USE,
    Kind,
    Role,
    public_name,
)
from ppmstream.solver.problem.layout import MOST_LINKS
from ppmstream.solver.problem.names import as_name
from ppmstream.solver.problem.resources import SAID, by_resource, one_number
from ppmstream.solver.problem.tiers import for_every_provider, tier_lists

_ADD = {f"add_{side}s": side for side in SIDES}
_REMOVE = {f"remove_{side}s": side for side in SIDES}
MEMBERSHIP = (*_ADD, *_REMOVE)
UPDATE_FIELDS = (*PROBLEM_FIELDS, *SAID, "sigma", "links", *MEMBERSHIP, "options")

# Names or indices: of members, or of the providers and the connections of links. One array alone,
# for links, holds their numbers.
Keys = tuple[Any, ...]
NameOf = Callable[[int], str]


class Form(Enum):
    EVERY = auto()  # an array with a value for each member or link, or one number for all
    KEYED = auto()  # from a mapping
    LISTED = auto()  # for the update's `links`
    LABELLED = auto()  # an object of pandas or SciPy, which is read once the names are known


class Values(NamedTuple):
    form: Form
    values: Any
    keys: Keys = ()


class Update(NamedTuple):
    """Members leave first, and then others join. The values refer to the network after that."""

    leavers: dict[str, list[Any]]  # by side
    newcomers: dict[str, Values]  # by side, with their amounts
    links: Keys
    values: dict[str, Values]  # by field
    # By field: the connections whose links go back to the default, unless they are given a value.
    renewed: Mapping[str, list[str]]
    options: Mapping[str, Any]  # None gives back the default
    defaults: dict[str, float]  # what newcomers get of a resource's fields, from now on

    def joining(self, side: str) -> list[str]:
        return self.newcomers[side].keys[0] if side in self.newcomers else []


def read_update(
    given: Mapping[str, Any], spare: Floats | None = None, name_of: NameOf = str
) -> Update:
    """It shares nothing with `given` but labelled values. A cost for every link goes to `spare`.

    `name_of` gives a provider's name from its index, for a message.
    """
    if "sigma" in given and "cost" not in given:
        raise InputError("sigma needs the cost that it describes")
    if "links" in given and given.keys().isdisjoint((*LINK_FIELDS, USE)):
        raise InputError("links needs a cost or a limit for those links")
    links = _read_links(given["links"]) if "links" in given else ()
    options = _read_options(given["options"]) if "options" in given else {}
    update = Update({}, {}, links, {}, given.get("renewed", {}), options, {})
    for name, value in given.items():
        if name in FIELDS:
            own_spare = spare if name == "cost" else None
            update.values[name] = read_values(name, value, links, own_spare, name_of)
        elif name in SAID:
            for field, own, is_default in by_resource(name, value, len(links[0]) if links else 0):
                if is_default:
                    update.defaults[field] = one_number(field, own)
                else:
                    update.values[field] = read_values(field, own, links, None, name_of)
        elif name in _ADD:
            update.newcomers[_ADD[name]] = _read_newcomers(name, _ADD[name], value)
        elif name in _REMOVE:
            if isinstance(value, str | bytes | Mapping) or not np.iterable(value):
                raise InputError(f"{name} must be a list of names or indices")
            update.leavers[_REMOVE[name]] = list(value)
    return update


def read_values(
    name: str, given: Any, links: Keys = (), spare: Floats | None = None, name_of: NameOf = str
) -> Values:
    field = FIELDS[name]
    if field.kind is Kind.TIERS:
        return _read_tiers(given, name_of)
    is_mapping = type(given) is dict or isinstance(given, Mapping)  # the first is much faster
    if field.kind is Kind.PROVIDER_NAME:
        if not is_mapping:
            raise InputError(f"{name} must map each connection to a provider, or to None")
        return Values(Form.KEYED, list(given.values()), (list(given),))
    if is_mapping and field.by == LINK:
        return keyed(name, *_flattened(name, given))
    if is_mapping:
        return keyed(name, (list(given),), list(given.values()))
    has_links = field.by == LINK and len(links) > 0
    if labels.is_labelled(given) and not (has_links and given.ndim == 1):
        return Values(Form.LABELLED, given)
    array = checks.numbers(name, given)
    # Beside `links`, a field other than cost may still be given for every link.
    if has_links and (name == "cost" or array.shape in ((), (len(links[0]),))):
        return Values(Form.LISTED, _checked(name, links, array), links)
    out = spare if spare is not None and spare.size == array.size else None
    is_named = field.by == PROVIDER and field.role in (Role.LOAD, Role.RESOURCE) and array.ndim
    place = (lambda k: f"{name} of provider {name_of(k)}") if is_named else None
    return Values(Form.EVERY, checks.checked(name, array, out, place).reshape(array.shape))


def _read_tiers(given: Any, name_of: NameOf) -> Values:
    if checks.is_pandas(given):
        given = dict(zip(labels.texts(given.index), given, strict=True))
    if not isinstance(given, Mapping):
        return Values(Form.EVERY, for_every_provider(given, name_of))
    keys = list(given)
    return Values(Form.KEYED, tier_lists(list(given.values()), keys.__getitem__), (keys,))


def keyed(name: str, keys: Keys, values: Any) -> Values:
    return Values(Form.KEYED, _checked(name, keys, values), keys)


def _read_options(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"options is {brief(given)}; expected a map from options to values")
    return {name: own.item() if isinstance(own, np.generic) else own for name, own in given.items()}


def _read_newcomers(name: str, side: str, given: Any) -> Values:
    if type(given) is not dict and not isinstance(given, Mapping):
        raise InputError(f"{name} must map each new name to its {AMOUNTS[side]}")
    keys = ([key if type(key) is str and key else as_name(side, key) for key in given],)
    return keyed(AMOUNTS[side], keys, list(given.values()))


def _read_links(links: Any) -> Keys:
    if isinstance(links, np.ndarray):
        if links.ndim == 2 and links.shape[1] == 2 and links.dtype.kind in "iu":
            return tuple(np.array(links.T))
        are_pairs = links.ndim == 2
    else:
        is_filled = isinstance(links, list | tuple) and bool(links)
        are_pairs = is_filled and isinstance(links[0], list | tuple)
    if not are_pairs:
        return (checks.indices("links", links, MOST_LINKS),)
    for k, pair in enumerate(links):
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise InputError(f"links[{k}] is {brief(pair)}; expected a provider and a connection")
    return [pair[0] for pair in links], [pair[1] for pair in links]


def _flattened(name: str, rows: Mapping[Any, Any]) -> tuple[Keys, list[Any]]:
    """A mapping from providers to mappings from connections."""
    providers, connections, values = list[Any](), list[Any](), list[Any]()
    for provider, row in rows.items():
        if type(row) is not dict and not isinstance(row, Mapping):
            raise InputError(f"{name}[{brief(provider)}] must map connections to values")
        for connection, value in row.items():
            providers.append(provider)
            connections.append(connection)
            values.append(value)
    return (providers, connections), values


def _checked(name: str, keys: Keys, values: Any) -> Floats:
    def place(k: int) -> str:
        shown = public_name(name)
        if len(keys) == 2:
            return f"{shown}[{k}], for provider {keys[0][k]} to connection {keys[1][k]},"
        if FIELDS[name].by == LINK:
            return f"{shown}[{k}], for link {keys[0][k]},"
        return f"{shown} of {keys[0][k]}"

    return checks.listed(name, values, len(keys[0]), place)
