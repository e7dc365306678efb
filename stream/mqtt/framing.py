"""Cutting a stream of bytes into MQTT packets, without holding one that is too large."""

from collections import deque
from typing import NamedTuple

_PUBLISH = 0x30


class Frame(NamedTuple):
    command: int
    body: bytearray
    dropped: int = 0  # the size of a payload that was too large, and is not in `body`


class Framer:
    def __init__(self, most_payload: int) -> None:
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
            kept = self._kept(buffer, at, begin, end)
            if kept > len(buffer):
                break
            self.frames.append(Frame(buffer[at], buffer[begin:kept], end - kept))
            self.held += kept - begin
            at, self._skipping = min(end, len(buffer)), max(end - len(buffer), 0)
        del buffer[:at]

    def take(self) -> Frame:
        frame = self.frames.popleft()
        self.held -= len(frame.body)
        return frame

    def _kept(self, buffer: bytearray, at: int, begin: int, end: int) -> int:
        """Where the part of a packet ends that is passed on."""
        if end - begin <= self._most_payload or buffer[at] & 0xF0 != _PUBLISH:
            return end
        has_id = buffer[at] & 0x06 > 0
        payload = begin + 2 + int.from_bytes(buffer[begin : begin + 2]) + 2 * has_id
        return payload if end - payload > self._most_payload else end


def header_at(buffer: bytes | bytearray, at: int) -> tuple[int, int] | None:
    """Where the body of the packet at `at` begins and ends. None if more bytes must come first."""
    length = 0
    for k, byte in enumerate(buffer[at + 1 : at + 5]):
        length |= (byte & 0x7F) << (7 * k)
        if byte < 0x80 or k == 3:
            return at + k + 2, at + k + 2 + length
    return None
