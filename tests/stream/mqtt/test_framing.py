import pytest

from ppmstream.stream.mqtt.framing import Frame, Framer


def publish(payload, qos):
    body, length = b"\0\3a/b" + b"\0\7" * qos + payload, bytearray()
    size = len(body)
    while size or not length:
        length.append(size % 128 | 128 * (size >= 128))
        size //= 128
    return bytes([0x30 | qos << 1]) + length + body


@pytest.mark.parametrize("piece", [1, 2, 7, 1000, 10**6])
def test_only_a_payload_above_the_limit_is_dropped_however_the_bytes_come(piece):
    stream = publish(bytes(300), 1) + publish(bytes(301), 1) + b"\xd0\0" + publish(bytes(20_000), 0)
    stream, framer = stream + publish(b"", 0), Framer(300)
    for at in range(0, len(stream), piece):
        framer.feed(stream[at : at + piece])
    assert list(framer.frames) == [
        Frame(0x32, b"\0\3a/b\0\7" + bytes(300)),
        Frame(0x32, b"\0\3a/b\0\7", 301),
        Frame(0xD0, b""),
        Frame(0x30, b"\0\3a/b", 20_000),
        Frame(0x30, b"\0\3a/b"),
    ]
