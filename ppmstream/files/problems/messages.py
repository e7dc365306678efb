"""JSON and NPZ files, which hold the keys of a `problem` message."""

import io
import logging
import zipfile
import zlib

import numpy as np

from ppmstream.files.grids.source import Hints, blaming
from ppmstream.files.problems.loaded import Loaded
from ppmstream.solver.problem import (
    AMOUNTS,
    MOST_LINKS,
    OPTION_NAMES,
    RULE_OPTIONS,
    SIDES,
    InputError,
    Options,
    brief,
    checks,
)
from ppmstream.stream.protocol import Fields, codec, inbound

log = logging.getLogger("ppmstream")


def read_npz(name: str, data: bytes, hints: Hints) -> Loaded:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = {key: archive[key] for key in archive.files}
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        reason = (
            "it holds pickled objects; save numbers and plain strings"
            if "pickle" in str(error)
            else error
        )
        raise InputError(f"{name}: cannot read this NPZ file: {reason}") from None
    for key, array in arrays.items():
        if array.dtype.kind == "S":
            arrays[key] = np.strings.decode(array, "utf-8", "replace").tolist()
        elif array.dtype.kind == "U" or array.ndim == 0:
            arrays[key] = array.tolist()
    return read_fields(name, arrays, hints)


def _unit_amounts(fields: Fields) -> Fields:
    shape = (*checks.numbers("cost", fields["cost"]).shape, 0, 0)
    counts = (
        len(fields.get(f"{side}s", ()))
        or (max(fields[side]) + 1 if side in fields else shape[axis])
        for axis, side in enumerate(SIDES)
    )
    return {AMOUNTS[side]: np.ones(count) for side, count in zip(SIDES, counts, strict=True)}


def read_fields(name: str, fields: Fields, hints: Hints) -> Loaded:
    if hints.is_costs_only and isinstance(fields, dict) and "cost" in fields:
        fields = _unit_amounts(fields) | fields
    with blaming(name):
        codec.check_version(fields)
        problem = inbound.read_problem_fields(fields, MOST_LINKS)
    read = "v", "id", *inbound.PROBLEM_KEYS, *OPTION_NAMES, "resume"
    if unread := [brief(key) for key in fields if key not in read]:
        log.warning("%s: ignored the keys %s", name, ", ".join(unread[:10]))
    given = {key: fields[key] for key in (*OPTION_NAMES, "resume") if key in fields}
    rules = {key: given[key] for key in (*RULE_OPTIONS, "balance") if key in given}
    rules = {key: own for key, own in rules.items() if own != getattr(Options, key)}
    return Loaded(problem, rules, (), given)
