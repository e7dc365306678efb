"""The two packets that pass for every message. Reading them here takes a tenth of paho's time."""

from collections.abc import Iterable
from typing import NamedTuple

from ppmstream.stream.mqtt.framing import PUBLISH, Frame, length_at

PUBACK = 0x40
_REDELIVERED, _QOS, _RETAINED = 0x08, 0x06, 0x01
_LEAST_REFUSAL = 0x80  # of MQTT 5's reason codes


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool  # the broker's copy, sent for a subscription
    packet_id: int = 0  # 0 at QoS 0
    is_redelivered: bool = False  # the broker may have sent it before, under the same id
    dropped: int = 0  # the size of a payload that was too large to be read


def read_publish(frame: Frame, has_properties: bool) -> Delivery:
    command, body, dropped = frame
    at = 2 + (body[0] << 8 | body[1])
    topic, packet_id = body[2:at].decode(), 0
    if command & _QOS:
        packet_id = body[at] << 8 | body[at + 1]
        at += 2
    if has_properties and not dropped:
        span = length_at(body, at) if body[at] else (0, at + 1)
        if span is None:
            raise ValueError("the properties are cut off")
        at = span[1]
    payload = bytes(memoryview(body)[at:])
    is_retained, is_redelivered = command & _RETAINED > 0, command & _REDELIVERED > 0
    return Delivery(topic, payload, is_retained, packet_id, is_redelivered, dropped)


def read_puback(body: bytearray) -> tuple[int, int]:
    """The packet id, and the reason code if the broker refused the message; else 0."""
    code = body[2] if len(body) > 2 else 0
    return body[0] << 8 | body[1], code if code >= _LEAST_REFUSAL else 0


def publish(
    topic: str, payload: bytes, retain: bool, packet_id: int, has_properties: bool
) -> bytes:
    """A packet id of 0 stands for QoS 0."""
    name = topic.encode()
    head = len(name).to_bytes(2) + name + (packet_id.to_bytes(2) if packet_id else b"")
    if has_properties:
        head += b"\0"
    command = PUBLISH | (2 if packet_id else 0) | (_RETAINED if retain else 0)
    start, size = bytearray([command]), len(head) + len(payload)
    while size >= 0x80:
        start.append(size & 0x7F | 0x80)
        size >>= 7
    start.append(size)
    return b"".join((start, head, payload))


def pubacks(packet_ids: Iterable[int]) -> bytes:
    return b"".join([(PUBACK << 24 | 2 << 16 | packet_id).to_bytes(4) for packet_id in packet_ids])
