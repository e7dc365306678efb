"""The keys of a report whose values last until they are sent again: uses, resources, load costs."""

from collections.abc import Callable, Mapping
from typing import Any

from ppmstream.solver.live import Members
from ppmstream.solver.problem import PROVIDER, RESOURCES, USE
from ppmstream.stream.protocol import Fields, Report


def merged(earlier: Mapping[str, Any], report: Report) -> Fields:
    """All that a member has said, for a new problem or a provider that comes later."""
    found = {**earlier, **report.lasting}
    for key in earlier.keys() & {RESOURCES, USE}:
        found[key] = earlier[key] | report.lasting.get(key, {})
    if USE in found:
        found[USE] = {name: _on_links(own, report) for name, own in found[USE].items()}
    if found.get("min_load", 0) > report.amount:  # an operator has lowered it since
        del found["min_load"]
    return found


def add(update: Fields, kind: str, name: str, report: Report, providers: Members) -> None:
    """Put a report's values in an update."""
    if kind == PROVIDER:
        for key in report.lasting.keys() - {RESOURCES}:
            update.setdefault(key, {})[name] = report.lasting[key]
        for resource, amount in report.lasting.get(RESOURCES, {}).items():
            _side(update, RESOURCES, resource, "by_provider")[name] = amount
        return
    for resource, use in report.lasting[USE].items():
        # A number replaces the uses by link, and so do new ones.
        _side(update, USE, resource, "by_connection")[name] = 0.0 if type(use) is dict else use
    add_link_uses(update, name, report, lambda provider: providers.slot_of(provider) >= 0)


def add_link_uses(
    update: Fields, name: str, report: Report, is_meant: Callable[[str], bool]
) -> None:
    for resource, use in report.lasting.get(USE, {}).items():
        for provider in filter(is_meant, _on_links(use, report) if type(use) is dict else ()):
            _side(update, USE, resource, "by_link").setdefault(provider, {})[name] = use[provider]


def _on_links(use: Any, report: Report) -> Any:
    if type(use) is not dict or report.cost is None:
        return use
    return {provider: own for provider, own in use.items() if provider in report.cost}


def _side(update: Fields, key: str, resource: str, side: str) -> Fields:
    found: Fields = update.setdefault(key, {}).setdefault(resource, {}).setdefault(side, {})
    return found
