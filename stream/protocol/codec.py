"""Payloads: msgpack or JSON maps, whose arrays may be packed as bytes."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

from ppmstream.solver.problem import InputError, brief
from ppmstream.stream.protocol import limits
from ppmstream.stream.protocol.limits import Limits

VERSION = 1
Fields = dict[str, Any]

_NUMERIC = re.compile(r"[<>|=]?([iu][1248]|f[248])|u?int(8|16|32|64)|float(16|32|64)")
_JSON = re.compile(rb"(\xef\xbb\xbf)?\s*\{")
_SHORT_LIST = 4096
_CONTAINERS = frozenset({list, dict})


def encode(fields: Mapping[str, Any], as_json: bool = False) -> bytes:
    message = {"v": VERSION, **fields}
    if as_json:
        return json.dumps(plain(message), separators=(",", ":"), allow_nan=False).encode()
    payload: bytes = msgpack.packb(message, default=_pack, unicode_errors="replace")
    return payload


def _pack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        data = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
        return {"dtype": value.dtype.str, "shape": value.shape, "data": data.data}
    if isinstance(value, np.generic):
        return value.item()
    raise InputError(f"{brief(value)} cannot be sent in a message")


def plain(value: Any) -> Any:
    """What JSON can hold: arrays become lists, and infinities null."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def is_json(payload: bytes) -> bool:
    return _JSON.match(payload) is not None


def decode(payload: bytes, bounds: Limits) -> Fields:
    """A message's keys and values. Packed arrays stay packed until `unpacked` is asked."""
    if len(payload) > bounds.message_bytes:
        raise InputError(too_large(len(payload), bounds))
    fields = _from_json(payload, bounds) if is_json(payload) else _from_msgpack(payload, bounds)
    if not isinstance(fields, dict):
        raise InputError("a message must be a msgpack map or a JSON object")
    _check_depth(fields)
    check_version(fields)
    return fields


def too_large(size: int, bounds: Limits) -> str:
    return f"the message has {size:,} bytes; the limit is {bounds.message_bytes:,}"


def check_version(fields: Fields) -> None:
    version = fields.get("v", VERSION)
    if type(version) not in (int, float) or version != VERSION:
        raise InputError(f"v is {brief(version)}; this release reads format version {VERSION}")


def _too_deep() -> InputError:
    return InputError(f"the message is nested more than {limits.DEPTH} levels deep")


def _from_json(payload: bytes, bounds: Limits) -> Any:
    if len(payload) > limits.JSON_BYTES:
        raise InputError(f"JSON is limited to {limits.JSON_BYTES:,} bytes; send msgpack")
    if payload.count(b"[") + payload.count(b"{") > _most_containers(bounds):
        raise _too_many_containers(bounds)
    try:
        return json.loads(payload.decode("utf-8-sig"))
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise InputError(f"the message is not valid JSON: {error}") from None


def _most_containers(bounds: Limits) -> int:
    return bounds.links // 10 + 1000


def _too_many_containers(bounds: Limits) -> InputError:
    return InputError(
        f"the message has more than {_most_containers(bounds):,} lists and maps; pack its arrays"
    )


def _from_msgpack(payload: bytes, bounds: Limits) -> Any:
    containers = items = 0

    def count(container: Any) -> Any:
        nonlocal containers, items
        containers, items = containers + 1, items + len(container)
        if containers > _most_containers(bounds):
            raise _too_many_containers(bounds)
        if items > 5 * bounds.links + 1000:
            raise InputError(
                f"the message's lists are too long for the limit of {bounds.links:,} links"
            )
        return container

    options = {"strict_map_key": False, "list_hook": count, "object_hook": count, "max_ext_len": 0}
    try:
        try:
            return msgpack.unpackb(payload, max_array_len=_SHORT_LIST, **options)
        except ValueError as error:
            if "max_array_len" not in str(error):
                raise
        # A list is allocated at the length it claims, so first see that its items are there.
        walker = msgpack.Unpacker(max_buffer_size=len(payload))
        walker.feed(payload)
        walker.skip()
        containers = items = 0
        return msgpack.unpackb(payload, max_array_len=max(bounds.links, _SHORT_LIST), **options)
    except InputError:
        raise
    except msgpack.StackError:
        raise _too_deep() from None
    except (ValueError, TypeError, OverflowError, msgpack.OutOfData) as error:
        if "max_array_len" in str(error):
            raise InputError(f"a list is longer than the limit of {bounds.links:,} links") from None
        detail = str(error)[:100] or type(error).__name__
        raise InputError(
            f"the message is neither a JSON object nor valid msgpack ({detail})"
        ) from None


def _check_depth(fields: Fields) -> None:
    level: list[Any] = [fields]
    for _ in range(limits.DEPTH):
        deeper = []
        for container in level:
            items = container.values() if type(container) is dict else container
            if not _CONTAINERS.isdisjoint(map(type, items)):
                deeper += [item for item in items if type(item) in _CONTAINERS]
        if not (level := deeper):
            return
    raise _too_deep()


def unpacked(field: str, value: Any, most: int) -> Any:
    """A packed array as a read-only numpy view of at most `most` values. Others pass through."""
    if not (isinstance(value, dict) and "dtype" in value and "data" in value):
        return value
    dtype, shape, data = value["dtype"], value.get("shape"), value["data"]
    if not isinstance(dtype, str) or not _NUMERIC.fullmatch(dtype):
        raise InputError(
            f"{field} has dtype {brief(dtype)}; only integers and floats are read, such as <f8"
        )
    if (
        not isinstance(shape, list)
        or len(shape) > 2
        or any(type(size) is not int or size < 0 for size in shape)
    ):
        raise InputError(f"{field} has shape {brief(shape)}; expected a list of one or two sizes")
    count = math.prod(shape)
    if max([count, *shape]) > most:
        raise InputError(f"{field} has shape {shape}; the limit is {most:,} values")
    if not isinstance(data, bytes) or len(data) != count * np.dtype(dtype).itemsize:
        raise InputError(
            f"{field} needs {count * np.dtype(dtype).itemsize} bytes of "
            f"binary data for shape {shape}"
        )
    array = np.frombuffer(data, dtype).reshape(shape)
    return array if shape else array.item()


def pick(fields: Fields, names: tuple[str, ...], most: int = 2**62) -> Fields:
    """Those of `names` that have a value, with their arrays unpacked."""
    return {
        name: unpacked(name, fields[name], most) for name in names if fields.get(name) is not None
    }
