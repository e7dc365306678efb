"""All that a live problem holds, in a state file or a snapshot."""

from ppmstream.solver.live import Snapshot
from ppmstream.solver.problem import MOST_LINKS, Problem, definition_of
from ppmstream.stream.protocol import codec, inbound
from ppmstream.stream.protocol.codec import Fields

_FILTER = {"weight": "precision", "reading": "reading"}  # each key, and the field that it holds


def live_fields(snapshot: Snapshot) -> Fields:
    definition, memory, variance = snapshot
    # Pins go apart, since one may name a provider that has left, which no new problem may.
    fields: Fields = {"problem": inbound.problem_fields(Problem(definition._replace(pins={})))}
    fields["pins"] = definition.pins
    if memory:
        arrays = {key: definition.layout.as_given(memory[name]) for key, name in _FILTER.items()}
        fields["filter"] = arrays | {"variance": variance}
    return fields


def read_live(fields: Fields, has_filter: bool) -> Snapshot:
    definition = definition_of(inbound.read_problem_fields(fields["problem"], MOST_LINKS))
    definition = definition._replace(pins=fields.get("pins", {}))
    if not (has_filter and "filter" in fields):
        return Snapshot(definition)
    arrays, layout = codec.pick(fields["filter"], tuple(_FILTER)), definition.layout
    memory = {name: layout.as_stored(arrays[key].flatten()) for key, name in _FILTER.items()}
    return Snapshot(definition, memory, fields["filter"]["variance"])
