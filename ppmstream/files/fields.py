"""JSON and NPZ files, which hold the keys of a `problem` message."""

import io
import json
import logging
import zipfile
import zlib
from typing import Any

import numpy as np

from ppmstream.files.source import Loaded, blaming
from ppmstream.solver.problem import MOST_LINKS, RULE_OPTIONS, InputError, brief
from ppmstream.stream.protocol import Fields, codec, inbound

log = logging.getLogger("ppmstream")


def read_json(name: str, text: str) -> Loaded:
    try:
        with blaming(name):
            fields = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, row {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None
    except RecursionError:
        raise InputError(f"{name}: the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    return _problem(name, fields)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Fields:
    fields: Fields = {}
    for key, value in pairs:
        if fields.setdefault(key, value) != value:
            raise InputError(f"the key {brief(key)} has two different values")
    return fields


def read_npz(name: str, data: bytes) -> Loaded:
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
    return _problem(name, arrays)


def _problem(name: str, fields: Fields) -> Loaded:
    with blaming(name):
        codec.check_version(fields)
        problem = inbound.read_problem_fields(fields, MOST_LINKS)
    read = "v", "id", *inbound.PROBLEM_KEYS, *RULE_OPTIONS
    if unread := [brief(key) for key in fields if key not in read]:
        log.warning("%s: ignored the keys %s", name, ", ".join(unread[:10]))
    return Loaded(
        problem, {key: fields[key] for key in RULE_OPTIONS if fields.get(key) is not None}
    )
