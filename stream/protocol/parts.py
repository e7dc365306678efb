"""Messages that are too large for one packet.

Every part names its message by a random id, so parts of two messages never join. Parts of an
ordinary message follow one another on its topic. A topic retains only one packet, so the parts
of a retained message go on numbered subtopics, except part 0, which goes last on the topic itself.
"""

import math
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, field

from ppmstream.solver.problem import InputError
from ppmstream.stream.protocol import codec, limits
from ppmstream.stream.protocol.codec import Fields
from ppmstream.stream.protocol.limits import Budget

_FRAME = 160  # bytes for the MQTT header, a subtopic's number and a part's own keys


def split(topic: str, payload: bytes, max_packet: int, retain: bool) -> Iterator[tuple[str, bytes]]:
    """The packets to publish, in order."""
    room = max_packet - len(topic.encode()) - _FRAME
    if len(payload) <= room:
        yield topic, payload
        return
    count, view = -(-len(payload) // room), memoryview(payload)
    header = {"message": secrets.token_hex(8), "parts": count, "size": len(payload)}
    for index in [*range(1, count), 0] if retain else range(count):
        part = codec.encode(
            {**header, "part": index, "data": view[index * room : (index + 1) * room]}
        )
        yield f"{topic}/{index}" if retain and index else topic, part


def is_part(fields: Fields) -> bool:
    return "parts" in fields and "part" in fields and "message" in fields


@dataclass
class _Unfinished:
    parts: int
    size: int
    seen_at: float
    received: int = 0
    chunks: dict[int, bytes] = field(default_factory=dict)


class Assembler:
    """Joins the parts that arrive for one topic."""

    def __init__(self, retained: bool, most_bytes: int, budget: Budget) -> None:
        self._retained, self._most_bytes, self._budget = retained, most_bytes, budget
        self._unfinished: dict[str, _Unfinished] = {}

    def __len__(self) -> int:
        return len(self._unfinished)

    @property
    def expires_at(self) -> float:
        waiting = (entry.seen_at for entry in self._unfinished.values())
        return min(waiting, default=math.inf) + limits.PART_SECONDS

    def add(self, part: Fields, now: float) -> bytes | None:
        """The whole payload, once this was its last missing part."""
        name, index, count, size, data = self._checked(part)
        entry = self._unfinished.get(name) or _Unfinished(count, size, now)
        if index in entry.chunks:
            return None
        if (entry.parts, entry.size) != (count, size) or entry.received + len(data) > size:
            raise InputError("this part does not fit the other parts of its message")
        self._budget.check(len(data))
        if index == 0:
            self.supersede()
        self._unfinished.pop(name, None)
        if len(self._unfinished) >= limits.UNFINISHED:
            self._drop(next(iter(self._unfinished)))
        self._budget.take(len(data))
        entry.chunks[index], entry.seen_at, entry.received = data, now, entry.received + len(data)
        self._unfinished[name] = entry
        if len(entry.chunks) < count:
            return None
        self._drop(name)
        if entry.received != size:
            raise InputError(
                f"the parts hold {entry.received} bytes, not the {size} that they announce"
            )
        return b"".join(entry.chunks[k] for k in range(count))

    def supersede(self) -> None:
        """Something newer came on a retained topic: an older message must not finish after it."""
        if self._retained:
            for name in [name for name, entry in self._unfinished.items() if 0 in entry.chunks]:
                self._drop(name)

    def restart(self, now: float) -> None:
        for entry in self._unfinished.values():
            entry.seen_at = now

    def expire(self, now: float) -> int:
        """Drop what has waited too long. Returns how many were more than leftover subtopics."""
        late = [
            name
            for name, entry in self._unfinished.items()
            if entry.seen_at + limits.PART_SECONDS <= now
        ]
        return sum(0 in self._drop(name).chunks or not self._retained for name in late)

    def held(self) -> list[Fields]:
        """The waiting parts, in the form that `add` takes."""
        return [
            {"message": name, "part": index, "parts": entry.parts, "size": entry.size, "data": data}
            for name, entry in self._unfinished.items()
            for index, data in entry.chunks.items()
        ]

    def _drop(self, name: str) -> _Unfinished:
        entry = self._unfinished.pop(name)
        for data in entry.chunks.values():
            self._budget.give(len(data))
        return entry

    def _checked(self, part: Fields) -> tuple[str, int, int, int, bytes]:
        name, data = part["message"], part.get("data")
        index, count, size = part["part"], part["parts"], part.get("size", 0)
        if not isinstance(name, str) or len(name) > limits.ID_LENGTH or not isinstance(data, bytes):
            raise InputError("a part needs a short text `message` and binary `data`")
        if (
            any(type(number) is not int for number in (index, count, size))
            or not 0 <= index < count <= size
        ):
            raise InputError("a part needs whole numbers with 0 <= part < parts <= size")
        if size > self._most_bytes:
            raise InputError(f"the message has {size:,} bytes; the limit is {self._most_bytes:,}")
        if count > limits.PARTS:
            raise InputError(f"the message has {count:,} parts; the limit is {limits.PARTS:,}")
        return name, index, count, size, data
