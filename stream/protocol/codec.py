"""Payloads: msgpack or JSON maps, whose arrays may be packed as bytes."""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

from ppmstream.solver.problem import InputError, brief
from ppmstream.stream.protocol import dialects, limits
from ppmstream.stream.protocol.limits import Limits

VERSION = 1
NEWER_VERSION = 2  # of a message with a key that the first two releases would ignore
_READ_VERSIONS = VERSION, NEWER_VERSION
Fields = dict[str, Any]

_NUMERIC = re.compile(r"[<>|=]?([iu][1248]|f[248])|u?int(8|16|32|64)|float(16|32|64)")
_JSON = re.compile(rb"(\xef\xbb\xbf)?\s*\{")
_SHORT_LIST = 4096
_CONTAINERS = frozenset({list, dict})
_SURROGATE = re.compile(rb"\\u[dD][89a-fA-F]")
_DIGITS = bytes(48 if 48 <= code <= 57 else 32 for code in range(256))  # each to 0, others to space
_LONG_NUMBER = b" " + b"0" * 19
_LONGEST_EXTENSION = 16  # bytes. A timestamp takes up to 12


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


def decode(payload: bytes, bounds: Limits, repeated: list[Any] | None = None) -> Fields:
    """A message's keys and values. Packed arrays stay packed until `unpacked` is asked.

    Keys that stand twice in one map are added to `repeated`. The last value counts.
    """
    if len(payload) > bounds.message_bytes:
        raise InputError(too_large(len(payload), bounds))
    tally = _Tally(bounds, [] if repeated is None else repeated)
    fields = _from_json(payload, tally) if is_json(payload) else _from_msgpack(payload, tally)
    if not isinstance(fields, dict):
        raise InputError("a message must be a msgpack map or a JSON object")
    if tally.containers > limits.DEPTH or is_json(payload):
        _check_depth(fields)
    if bytes in map(type, fields) or tally.has_binary_keys:
        fields = dialects.as_text(fields)
    if "v" in fields:
        check_version(fields)
    result: Fields = fields
    return result


class _Tally:
    """Builds a message's containers, and counts them against the limits."""

    def __init__(self, bounds: Limits, repeated: list[Any]) -> None:
        self.bounds = bounds
        self.repeated = repeated
        self.most_containers = bounds.links // 10 + 1000
        self.containers = self.items = 0
        self.has_binary_keys = False

    def add(self, container: Any) -> Any:
        self.containers += 1
        self.items += len(container)
        if self.containers > self.most_containers:
            raise self.too_many_containers()
        if self.items > 5 * self.bounds.links + 1000:
            most = self.bounds.links
            raise InputError(f"the message's lists are too long for the limit of {most:,} links")
        return container

    def add_map(self, pairs: list[tuple[Any, Any]]) -> Any:
        result = dict(pairs)
        if len(result) < len(pairs):
            counts = Counter(key for key, _ in pairs)
            self.repeated += [key for key, count in counts.items() if count > 1]
        if pairs and type(pairs[0][0]) is bytes:
            self.has_binary_keys = True
        return self.add(result)

    def too_many_containers(self) -> InputError:
        most = self.most_containers
        return InputError(f"the message has more than {most:,} lists and maps; pack its arrays")


def too_large(size: int, bounds: Limits) -> str:
    return f"the message has {size:,} bytes; the limit is {bounds.message_bytes:,}"


def check_version(fields: Fields) -> None:
    version = dialects.unquoted(fields.get("v", VERSION))
    if type(version) not in (int, float) or version not in _READ_VERSIONS:
        raise InputError(f"v is {brief(version)}; this release reads format versions 1 and 2")


def _too_deep() -> InputError:
    return InputError(f"the message is nested more than {limits.DEPTH} levels deep")


def _from_json(payload: bytes, tally: _Tally) -> Any:
    if len(payload) > limits.JSON_BYTES:
        raise InputError(f"JSON is limited to {limits.JSON_BYTES:,} bytes; send msgpack")
    if payload.count(b"[") + payload.count(b"{") > tally.most_containers:
        raise tally.too_many_containers()
    whole = dialects.storable_whole if _LONG_NUMBER in payload.translate(_DIGITS) else None
    try:
        text = payload.rstrip(dialects.PADDING).decode("utf-8-sig")
        fields = json.loads(text, object_pairs_hook=tally.add_map, parse_int=whole)
        return _without_broken_text(fields) if _SURROGATE.search(payload) else fields
    except InputError:
        raise
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise InputError(f"the message is not valid JSON: {error}") from None


def _without_broken_text(fields: Fields) -> Fields:
    """It is an error only under a key that is read."""
    for key, value in fields.items():
        try:
            json.dumps(value, ensure_ascii=False).encode()
        except UnicodeError:
            fields[key] = dialects.BrokenText()
    return fields


def _from_msgpack(payload: bytes, tally: _Tally) -> Any:
    most_links = tally.bounds.links
    try:
        try:
            return _unpack(payload, tally, _SHORT_LIST)
        except ValueError as error:
            if "max_array_len" not in str(error):
                raise
        # A list is allocated at the length it claims, so first see that its items are there.
        walker = msgpack.Unpacker(max_buffer_size=len(payload))
        walker.feed(payload)
        walker.skip()
        tally.containers = tally.items = 0
        return _unpack(payload, tally, max(most_links, _SHORT_LIST))
    except InputError:
        raise
    except msgpack.StackError:
        raise _too_deep() from None
    except (ValueError, TypeError, OverflowError, msgpack.OutOfData) as error:
        if "max_array_len" in str(error):
            raise InputError(f"a list is longer than the limit of {most_links:,} links") from None
        detail = str(error)[:100] or type(error).__name__
        raise InputError(
            f"the message is neither a JSON object nor valid msgpack ({detail})"
        ) from None


def _unpack(payload: bytes, tally: _Tally, longest_list: int) -> Any:
    try:
        return msgpack.unpackb(
            payload,
            strict_map_key=False,
            list_hook=tally.add,
            object_pairs_hook=tally.add_map,
            ext_hook=_Extension,
            max_ext_len=_LONGEST_EXTENSION,
            max_array_len=longest_list,
        )
    except msgpack.ExtraData as error:
        if error.extra.strip(b"\0"):
            raise
        return error.unpacked


class _Extension:
    """Unlike msgpack's own, it is no tuple, and so passes for no value that is read."""

    def __init__(self, code: int, _data: bytes) -> None:
        self._code = code

    def __repr__(self) -> str:
        return f"a msgpack extension of type {self._code}"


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
    dialects.check_text(field, value)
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


def arrays_by_name(given: Fields) -> dict[str, Any]:
    """Of a map whose values are all arrays of numbers."""
    return {name: np.array(own, np.float64) for name, own in pick(given, tuple(given)).items()}
