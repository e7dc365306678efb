import socket
import sys

import pytest

from ppmstream.stream.mqtt.gateway import Gateway

CONNECT = b"\x10\x0c\0\4MQTT\4\2\0\0\0\0"
PING, PONG = b"\xc0\0", b"\xd0\0"


def unacknowledged(sock):
    import fcntl
    import termios

    return int.from_bytes(fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4)), sys.byteorder)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can acknowledge on request")
def test_neither_end_waits_for_an_acknowledgement_of_what_was_passed_on():
    with (
        socket.create_server(("127.0.0.1", 0)) as inner,
        Gateway(0, inner.getsockname()) as gateway,
        socket.create_connection(gateway.server_address, timeout=10) as client,
    ):
        client.sendall(CONNECT)
        inner.settimeout(10)
        with inner.accept()[0] as broker:
            broker.settimeout(10)
            assert broker.recv(100) == CONNECT
            for _ in range(50):  # TCP starts to delay once it has seen questions and answers
                for sender, receiver, packet in (client, broker, PING), (broker, client, PONG):
                    sender.sendall(packet)
                    assert receiver.recv(100) == packet
                    assert unacknowledged(sender) == 0
