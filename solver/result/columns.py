"""An answer as tables: by link, by provider and by connection."""

from typing import Any

import numpy as np

from ppmstream.solver.problem import CONNECTION, PROVIDER, InputError, Names, add_up, brief
from ppmstream.solver.result.answer import Answer

Column = np.ndarray[Any, Any]


def columns_of(answer: Answer, by: str | None) -> dict[str, Column]:
    providers, connections = answer.frame.providers.names, answer.frame.connections.names
    provider, connection, amount = answer.entries
    if by is None:
        ends = {PROVIDER: _ids(providers)[provider], CONNECTION: _ids(connections)[connection]}
        return ends | {"amount": amount, "cost": answer.unit_costs}
    if by == PROVIDER:
        return {PROVIDER: _ids(providers)} | _of_providers(answer)
    if by == CONNECTION:
        cost = add_up(connection, amount * answer.unit_costs, connections.count)
        amounts = {"demand": answer.demand, "unmet": answer.unmet, "cost": cost}
        return {CONNECTION: _ids(connections)} | amounts
    raise InputError(f'by is {brief(by)}; choose "provider", "connection", or None for the links')


def _of_providers(answer: Answer) -> dict[str, Column]:
    """A problem has the later columns only if it has their fields."""
    capacity = answer.of_providers("capacity")
    columns = {"capacity": capacity, "load": answer.load, "price": answer.prices}
    if (minimum := answer.of_providers("min_load")).any():
        columns |= {"min_load": minimum, "underload": answer.charges[1]}
    if answer.options.balance or any(answer.of_providers("tiers")):
        columns["load_cost"] = answer.charges[0]
    for name, load in answer.resource_load.items():
        columns[f"resources.{name}"] = answer.of_providers(f"resources.{name}")
        columns[f"load.{name}"] = load
        columns[f"price.{name}"] = answer.resource_prices[name]
    return columns


def _ids(names: Names) -> Column:
    given = names.ids.as_given(names.all) if names.ids else names.all
    is_whole = set(map(type, given)) == {int} and np.array(given).dtype.kind == "i"
    return np.array(given) if is_whole else np.fromiter(given, object, len(given))
