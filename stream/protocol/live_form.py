"""All that a live problem holds, in a state file, a snapshot or a recording."""

import math
from typing import Any

from ppmstream.solver.live import Snapshot
from ppmstream.solver.problem import (
    MOST_LINKS,
    Definition,
    InputError,
    Problem,
    checks,
    definition_of,
    number,
)
from ppmstream.solver.result import WarmStart
from ppmstream.stream.protocol import codec, inbound
from ppmstream.stream.protocol.codec import Fields
from ppmstream.stream.protocol.warm_form import checked, read_warm

_FILTER = {"weight": "precision", "reading": "reading"}  # each key, and the field that it holds


def live_fields(snapshot: Snapshot) -> Fields:
    definition = snapshot.definition
    # Pins go apart, since one may name a provider that has left, which no new problem may.
    fields: Fields = {"problem": inbound.problem_fields(Problem(definition._replace(pins={})))}
    fields["pins"] = definition.pins
    if snapshot.memory:
        fields["filter"] = _filter_fields(snapshot)
    return fields


def resume_fields(snapshot: Snapshot, flows: Fields | None) -> tuple[Problem, Fields]:
    """A problem, and the `resume` key of its message: all else that the next answers depend on."""
    definition = snapshot.definition
    present = definition.layout.providers.index
    absent = {name: pin for name, pin in definition.pins.items() if pin not in present}
    pins = {name: pin for name, pin in definition.pins.items() if pin in present}
    if flows:
        flows = flows | codec.pick(flows, tuple(flows))
        flows["resource_prices"] = codec.arrays_by_name(flows.get("resource_prices", {}))
    resume = {"flows": flows, "pins": absent, "filter": _filter_fields(snapshot)}
    return Problem(definition._replace(pins=pins)), {key: own for key, own in resume.items() if own}


def read_resume(given: Any, definition: Definition) -> tuple[Snapshot, WarmStart | None]:
    try:
        pins = dict(given.get("pins", {}))
        for name, pin in pins.items():
            if name not in definition.layout.connections.index or not isinstance(pin, str):
                raise KeyError(name)
        definition = definition._replace(pins={**definition.pins, **pins})
        start = read_warm(given["flows"], []) if "flows" in given else None
        return _with_filter(definition, given.get("filter")), start and checked(start)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise InputError("resume is not as `ppmstream record` wrote it; leave it out") from None


def _filter_fields(snapshot: Snapshot) -> Fields:
    layout, memory = snapshot.definition.layout, snapshot.memory
    if not memory:
        return {}
    arrays = {key: layout.as_given(memory[name]) for key, name in _FILTER.items()}
    return arrays | {"variance": snapshot.variance}


def _with_filter(definition: Definition, fields: Fields | None) -> Snapshot:
    if not fields:
        return Snapshot(definition)
    arrays, layout = codec.pick(fields, tuple(_FILTER)), definition.layout
    memory = {
        name: layout.as_stored(checks.checked(name, checks.shaped(name, arrays[key], layout.shape)))
        for key, name in _FILTER.items()
    }
    return Snapshot(definition, memory, number("variance", fields["variance"], 0, math.inf))


def read_live(fields: Fields, has_filter: bool) -> Snapshot:
    definition = definition_of(inbound.read_problem_fields(fields["problem"], MOST_LINKS))
    definition = definition._replace(pins=fields.get("pins", {}))
    return _with_filter(definition, fields.get("filter") if has_filter else None)
