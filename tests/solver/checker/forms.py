"""Spelling a network or an event in the forms that the API takes."""

from math import inf
from random import Random

from tests.solver.checker.fields import AMOUNT_OF, CONNECTION, FIELDS, LINK, PROVIDER
from tests.solver.checker.network import is_of_links


def problem_arguments(network, fields):
    """For `from_matrix` or `from_links`."""
    arguments = {}
    if network.links is not None:
        arguments["provider"], arguments["connection"] = network.ends
    arguments |= {name: network.as_given(name) for name in FIELDS if name in {"cost", *fields}}
    return _nested(arguments, network) | {
        "providers": network.providers,
        "connections": network.connections,
    }


def _nested(arguments, network):
    """With `use.air` under `use`. A list says what it is for where its length would not."""
    nested = {}
    for name, values in arguments.items():
        key, _, resource = name.partition(".")
        if not resource:
            nested[name] = values
            continue
        is_unclear = "links" in arguments or network.size == len(network.connections)
        if key == "use" and is_unclear and not isinstance(values, dict):
            values = {f"by_{FIELDS[name].of}": values}  # noqa: PLW2901
        nested.setdefault(key, {})[resource] = values
    return nested


def update_arguments(before, after, event, form, has_sigma):
    return _nested(_flat_arguments(before, after, event, form, has_sigma), after)


def _flat_arguments(before, after, event, form, has_sigma):
    random, arguments = Random(form), {}
    is_plain = form == 0
    by_index = not is_plain and random.random() < 0.25

    def key(side, name, network=after):
        return network.index[side][name] if by_index else name

    for side, names in event.leaving.items():
        arguments[f"remove_{side}s"] = [key(side, name, before) for name in names]
    values = dict(event.values)
    for side, names in event.joining.items():
        amounts = values.pop(AMOUNT_OF[side])
        arguments[f"add_{side}s"] = {name: amounts[name] for name in names}
    for name, entries in values.items():
        side, is_mapping = FIELDS[name].of, FIELDS[name].default is None
        if side == LINK:
            continue
        if is_plain or is_mapping or len(entries) < len(after.names[side]) or random.random() < 0.2:
            arguments[name] = {key(side, member): value for member, value in entries.items()}
        else:
            arguments[name] = _whole(name, after, random)

    if not (pairs := event.pairs):
        return arguments
    fields = [name for name in values if is_of_links(name)]
    are_known = before.links is None or not (
        event.joining or after.size > before.size or event.leaving
    )
    way = "mapping" if is_plain else random.choice(["mapping", "pairs", "numbers"])
    if are_known and len(pairs) == after.size and not is_plain and random.random() < 0.9:
        arguments |= {name: _whole(name, after, random) for name in fields}
    elif way == "mapping":
        for name in fields:
            rows = arguments[name] = {}
            for (i, j), value in values[name].items():
                is_none = name == "cost" and value == inf and form % 2
                rows.setdefault(key(PROVIDER, i), {})[key(CONNECTION, j)] = (
                    None if is_none else value
                )
    else:
        arguments |= {name: list(values[name].values()) for name in fields}
        if way == "numbers" and are_known:
            numbers = {pair: k for k, pair in enumerate(after.pairs)}
            arguments["links"] = [numbers[pair] for pair in pairs]
        else:
            arguments["links"] = [(key(PROVIDER, i), key(CONNECTION, j)) for i, j in pairs]
    if has_sigma and "cost" in fields and not is_plain and random.random() < 0.5:
        arguments["sigma"] = _filled(arguments["cost"], random.choice([0.1, 1.0, 3.0]))
    return arguments


def _whole(name, network, random):
    """All of a field: as an array, as lists, or as one number that stands for all."""
    values = network.as_given(name)
    if name in ("capacity", "demand", "limit") and (values == values.flat[0]).all():
        return values.item(0)
    return values.tolist() if random.random() < 0.3 else values.copy()


def _filled(like, value):
    if isinstance(like, dict):
        return {key: _filled(part, value) for key, part in like.items()}
    return [_filled(part, value) for part in like] if hasattr(like, "__len__") else value
