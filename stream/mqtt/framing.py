"""Cutting a stream of bytes into MQTT packets, without holding one that is too large."""

from collections import deque
from typing import NamedTuple

PUBLISH = 0x30


class Frame(NamedTuple):
    command: int
    body: bytearray
    dropped: int = 0  # the size of a payload that was too large, and is not in `body`


class Framer:
    def __init__(self, most_payload: int, has_properties: bool = False) -> None:
        """Packets of MQTT 5 have properties. They are dropped with a payload."""
        self._has_properties = has_properties
        self._most_payload, self._buffer = most_payload, bytearray()
        self._skipping = 0  # bytes of a dropped payload that are still to come
        self.frames: deque[Frame] = deque()
        self.held = 0  # bytes in `frames`

    def feed(self, data: bytes) -> None:
        skipped = min(self._skipping, len(data))
        self._skipping -= skipped
        buffer, at = self._buffer, 0
        buffer += data[skipped:]
        while (header := header_at(buffer, at)) is not None:
            begin, end = header
            kept, dropped = self._cut(buffer, at, begin, end)
            if kept > len(buffer):
                break
            self.frames.append(Frame(buffer[at], buffer[begin:kept], dropped))
            self.held += kept - begin
            at, self._skipping = min(end, len(buffer)), max(end - len(buffer), 0)
        del buffer[:at]

    def take(self) -> Frame:
        frame = self.frames.popleft()
        self.held -= len(frame.body)
        return frame

    def _cut(self, buffer: bytearray, at: int, begin: int, end: int) -> tuple[int, int]:
        """Where the part of a packet ends that is passed on, and the size of a dropped payload."""
        if end - begin <= self._most_payload or buffer[at] & 0xF0 != PUBLISH:
            return end, 0
        has_id = buffer[at] & 0x06 > 0
        head = begin + 2 + int.from_bytes(buffer[begin : begin + 2]) + 2 * has_id
        properties = length_at(buffer, head) if self._has_properties else (head, head)
        size = end - properties[1] if properties else 0
        return (head, size) if size > self._most_payload else (end, 0)


def header_at(buffer: bytes | bytearray, at: int) -> tuple[int, int] | None:
    """Where the body of the packet at `at` begins and ends. None if more bytes must come first."""
    return length_at(buffer, at + 1)


def length_at(buffer: bytes | bytearray, at: int) -> tuple[int, int] | None:
    """The same for whatever follows a length of one to four bytes."""
    length = 0
    for k, byte in enumerate(buffer[at : at + 4]):
        length |= (byte & 0x7F) << (7 * k)
        if byte < 0x80 or k == 3:
            return at + k + 1, at + k + 1 + length
    return None
