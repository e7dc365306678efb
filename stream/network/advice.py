"""Warnings of messages that are applied, but that their senders may not mean."""

from collections.abc import Iterable

from ppmstream.solver.problem import CONNECTION, PROVIDER, brief
from ppmstream.stream.network.events import Packet
from ppmstream.stream.network.fleet import Batch
from ppmstream.stream.network.state import Network
from ppmstream.stream.protocol import Fields, Report, reports


def of_repeats(network: Network, packet: Packet, keys: list[object]) -> None:
    reason = f"{brief(keys[0])} stands twice in one map, and its last value counts"
    network.warn(packet.topic, "twice", reason)


def of_keys(network: Network, packet: Packet, fields: Fields) -> None:
    """A connection's report may be empty, but one with only other keys may be meant to leave."""
    if reports.KEYS.isdisjoint(fields) and fields.keys() - {"v", "ref"}:
        reason = (
            "the report has none of cost, demand and limit, so the connection stays, with a demand "
            "of 1 and no links of its own; to leave, send an empty payload or the text offline"
        )
        network.warn(packet.topic, "keys", reason)


def of_reports(network: Network, kind: str, batch: Batch) -> None:
    """Before they are applied."""
    assert network.live is not None
    providers = network.live.table.frame.providers
    known = providers.names.index if kind == CONNECTION else {}
    for name, report in batch.items():
        if report is None:
            continue
        if kind == PROVIDER and providers.slot_of(name) < 0:
            _of_spelling(network, f"{kind}/{name}", [name])
        if not report.cost:
            continue
        if kind == CONNECTION and not report.cost.keys() <= known.keys():
            _of_spelling(network, f"{kind}/{name}", report.cost.keys() - known.keys())
        if min(report.cost.values()) < 0:
            _of_negative_costs(network, f"{kind}/{name}", report)


def _plain(name: str) -> str:
    return name.strip().casefold()


def _of_spelling(network: Network, topic: str, strangers: Iterable[str]) -> None:
    assert network.live is not None
    names = network.live.table.frame.providers.names
    if network.spellings[0] is not names:
        network.spellings = names, {_plain(name): name for name in names.all}
    for stranger in strangers:
        if like := network.spellings[1].get(_plain(stranger)):
            reason = f"{brief(stranger)} is not the provider {brief(like)}"
            network.warn(topic, stranger, f"{reason}: names must match in letter case and spaces")


def _of_negative_costs(network: Network, topic: str, report: Report) -> None:
    assert network.live is not None
    if network.own_options.get("exact_demand", network.rules.options.exact_demand):
        return  # so they are meant as gains
    options = network.live.options
    is_exact = options.exact_demand or options.single_source
    taking = "" if is_exact else ", and its connection is given all that is free, whatever it asks"
    example = min(report.cost.values()) if report.cost else 0.0
    reason = (
        f"a cost of {example:g} is a gain, so the most negative link is preferred{taking}. For a "
        f"signal strength in dBm, send {-example:g}. For real gains, set exact_demand"
    )
    network.warn(topic, "negative", reason)
