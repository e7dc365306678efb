"""A drain outlasts its provider's leaving by report, as in a reboot."""

from collections.abc import Iterable

from ppmstream.solver.problem import PROVIDER, Update, read_update
from ppmstream.stream.network.state import Network
from ppmstream.stream.protocol import Fields


def split_off(network: Network, values: Fields) -> tuple[Fields, dict[str, bool]]:
    """An update's values, and apart from them the drains of providers that have left by report."""
    given = values.get("drained")
    if not isinstance(given, dict):
        return values, {}
    assert network.live is not None
    providers, joining = network.live.table.frame.providers, values.get("add_providers")
    away = {
        name: value
        for name, value in given.items()
        if (name in network.drained_away or f"{PROVIDER}/{name}" in network.fleet.left)
        and isinstance(name, str)
        and providers.slot_of(name) < 0
        and not (isinstance(joining, dict) and name in joining)
    }
    flags = read_update({"drained": away}).values["drained"].values > 0
    present = {name: value for name, value in given.items() if name not in away}
    return values | {"drained": present}, dict(zip(away, flags.tolist(), strict=True))


def after_update(network: Network, change: Update, away: dict[str, bool]) -> None:
    assert network.live is not None
    network.drained_away -= {*away, *change.joining(PROVIDER)}
    network.drained_away |= {name for name, is_drained in away.items() if is_drained}
    if "drained" in change.values:
        network.live.repack()  # so that a dry run on a snapshot foretells even the ties


def among(network: Network, names: Iterable[str]) -> set[str]:
    """Those that are drained, whether they are there or away."""
    assert network.live is not None
    table = network.live.table
    slots = {name: table.frame.providers.slot_of(name) for name in names}
    drained = table.values("drained")
    return {
        name
        for name, slot in slots.items()
        if (drained[slot] if slot >= 0 else name in network.drained_away)
    }
