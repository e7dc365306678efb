"""The `allocation`, `changes` and `names` messages."""

import hashlib
import json
import re
import secrets
from typing import NamedTuple

import msgpack

from ppmstream.solver.problem import Names
from ppmstream.solver.result import Allocation, Answer, Explanation, answer_of, differences
from ppmstream.stream.protocol import codec, inbound, limits, parts
from ppmstream.stream.protocol.changes import Flows
from ppmstream.stream.protocol.codec import Fields
from ppmstream.stream.protocol.limits import Limits

_STALE = re.compile(rb',"stale":(true|false)')


def summary(allocation: Allocation) -> Fields:
    """Everything about an allocation but its flows."""
    answer = answer_of(allocation)
    unmet, overload = answer.unmet if answer.plan.shortfall else None, answer.plan.overload
    details = {"unmet_by_connection": unmet, "overload_by_provider": overload}
    fields: Fields = {key: values for key, values in details.items() if values is not None}
    if answer.stairs.steps.size:
        lack = allocation.underload
        fields |= {"load_cost": allocation.load_cost, "underload": float(lack.sum())}
        fields |= {"underload_by_provider": lack} if lack.any() else {}
    if answer.certificate.resources:
        fields["resource_load"] = allocation.resource_load
        fields["resource_prices"] = allocation.resource_prices
    return fields | {
        "status": allocation.status.value,
        "objective": allocation.objective,
        "lower_bound": allocation.lower_bound,
        "gap": allocation.gap,
        "prices": answer.prices,
        "load": answer.load,
        "unmet": 0.0 if unmet is None else float(unmet.sum()),
        "overload": 0.0 if overload is None else float(overload.sum()),
        "sweeps": allocation.sweeps,
        "seconds": allocation.seconds,
        "warm": allocation.warm,
        "filtered": allocation.filtered,
        "moved": allocation.moved,
        "switching_cost": allocation.switching_cost,
        "shortage_price": allocation.shortage_price,
        "bottleneck": allocation.bottleneck,
    }


def explanation_fields(explanation: Explanation) -> Fields:
    return vars(explanation) | {"links": [link._asdict() for link in explanation.links]}


class Payloads(NamedTuple):
    summary: Fields
    names: bytes | None  # the same object until the names change; None if there are none
    changes: bytes | None
    allocation: bytes


class Encoder:
    """Turns one network's allocations into payloads, and numbers them."""

    def __init__(self, as_json: bool, with_changes: bool, signature: str) -> None:
        """`run` begins with the `signature`, by which a daemon knows its own allocations again."""
        self._as_json, self._with_changes = as_json, with_changes
        self._run, self._sequence = signature + secrets.token_hex(4), 0
        self._before: Answer | None = None
        self._named: tuple[Names, Names] | None = None
        self._names_id: str | None = None
        self._names: bytes | None = None

    def encode(self, allocation: Allocation, stamp: Fields, solved_at: float) -> Payloads:
        answer = answer_of(allocation)
        names = answer.frame.providers.names, answer.frame.connections.names
        flows = Flows(*names, *answer.entries)
        self._note_names(*names)
        self._sequence += 1
        header = stamp | summary(allocation)
        header |= {"names": self._names_id, "connection_count": names[1].count}
        header |= {"run": self._run, "sequence": self._sequence, "time": solved_at}
        patch = None
        if self._with_changes:
            before, self._before = self._before, answer
            if before is None:
                patch = self._payload(header | {"whole": True}, flows)
            else:
                patch = self._payload(
                    header | {"whole": False}, Flows(*names, *differences(before, answer))
                )
        return Payloads(header, self._names, patch, self._payload(header, flows))

    def _payload(self, header: Fields, flows: Flows) -> bytes:
        fields = header | {
            "provider": flows.provider,
            "connection": flows.connection,
            "amount": flows.amount,
        }
        if self._as_json and self._names_id:  # for readers that join no topics
            fields["provider_name"] = [flows.providers.name(i) for i in flows.provider.tolist()]
            fields["connection_name"] = [
                flows.connections.name(j) for j in flows.connection.tolist()
            ]
        return codec.encode(fields, self._as_json)

    def _note_names(self, providers: Names, connections: Names) -> None:
        if self._named == (providers, connections):
            return
        self._named, self._names_id, self._names = (providers, connections), None, None
        if providers.is_given or connections.is_given:
            names = {"providers": providers.all, "connections": connections.all}
            self._names_id = hashlib.sha256(codec.encode(names)).hexdigest()[:16]
            self._names = codec.encode({"id": self._names_id, **names}, self._as_json)


def read_stamp(payload: bytes) -> Fields:
    """What an allocation says of its inputs, from its first packet. Empty if it is unreadable."""
    try:
        if not codec.is_json(payload) and parts.is_part(part := codec.decode(payload, Limits())):
            payload = part["data"]
        if codec.is_json(payload):
            end = _STALE.search(payload)
            fields = json.loads(payload[: end.end()] + b"}") if end else {}
        else:
            reader, fields = msgpack.Unpacker(), {}
            reader.feed(payload)
            for _ in range(reader.read_map_header()):
                key = reader.unpack()
                fields[key] = reader.unpack()
                if key == "stale":
                    break
        return _checked_stamp(fields)
    except (ValueError, TypeError, KeyError, msgpack.OutOfData):
        return {}


def _checked_stamp(fields: Fields) -> Fields:
    """The first release lists no `updated`, so its sources are taken to send costs."""
    positions = dict(fields.get("sources") or [(fields["source"], fields["k"])])
    guess = [[name, ["cost"]] for name, k in positions.items() if k or name is not None]
    began = dict(fields.get("began", ()))
    updated = [
        [
            inbound.identifier({"source": name}, "source"),
            inbound.counter({"k": positions.get(name, 0)}, "k") or 0,
            list(map(str, kinds)),
            inbound.counter({"began": began.get(name)}, "began") or 0,
        ]
        for name, kinds in fields.get("updated", guess)[: limits.SOURCES]
    ]
    reporting = inbound.counter(fields, "reporting") or 0
    is_in_doubt = "lost" in fields or bool(fields.get("unheard"))
    return {
        "problem": inbound.identifier(fields, "problem"),
        "updated": updated,
        "reporting": reporting,
        "in_doubt": is_in_doubt,
        "stale": fields["stale"] is True and not (updated or reporting or is_in_doubt),
    }
