"""What operators are shown: one network whole, or a line on each."""

from ppmstream.solver.problem import CONNECTION, PROVIDER
from ppmstream.solver.result import Allocation
from ppmstream.stream.clock import now
from ppmstream.stream.monitoring import Record
from ppmstream.stream.network import Network
from ppmstream.stream.protocol import Fields, codec
from ppmstream.stream.protocol.live_form import live_fields
from ppmstream.stream.protocol.warm_form import warm_fields
from ppmstream.stream.storage import capture


def snapshot_of(network: Network, allocation: Allocation) -> bytes:
    """For the network's owner to call, off the event loop."""
    assert network.live is not None
    fleet_options = {"max_age": network.max_age, "max_demand": network.max_demand}
    about = network.stamp() | {"status": allocation.status.value, "objective": allocation.objective}
    about |= {
        "gap": allocation.gap,
        "unmet": float(allocation.unmet.sum()),
        "bottleneck": allocation.bottleneck,
    }
    about["drained_away"] = sorted(network.drained_away)
    defaults = network.solver_options({}, network.live.table.is_linear)
    fields = {
        "about": about,
        "flows": warm_fields(allocation),
        **live_fields(network.live.snapshot()),
    }
    fields["options"] = vars(network.live.options) | fleet_options
    fields["defaults"] = vars(defaults) | network.rules.fleet_options
    fields["reporting"] = list(network.fleet.reports[CONNECTION])
    left = (topic.partition("/") for topic in network.fleet.left)
    fields["providers_away"] = sorted(
        {name for kind, _, name in left if kind == PROVIDER} | network.drained_away
    )
    return codec.encode(fields)


def whole_snapshot_of(network: Network, allocation: Allocation) -> bytes:
    """For a recorder, which goes on from it as the daemon does."""
    fields = {
        "network": capture(network),
        "flows": warm_fields(allocation),
        "defaults": vars(network.rules.options) | network.rules.fleet_options,
        "last_taken": list(network.last_taken),
        "clock": now(),
    }
    return codec.encode(fields)


def line_on(name: str, record: Record) -> Fields:
    line: Fields = {"name": name, "reporting": record.summary.reporting, "age": record.data_age}
    if (latest := record.latest) is None or not record.summary.has_problem:
        return line | {"status": "solving" if record.summary.has_problem else "waiting"}
    summary = latest.summary
    line |= {key: summary[key] for key in ("status", "stale", "objective", "unmet")}
    line |= {"providers": latest.providers.count, "connections": summary["connection_count"]}
    return line | {"links": latest.links, "stale_reason": summary.get("stale_reason")}
