"""Keeping TCP from holding small packets back."""

import contextlib
import socket

NO_DELAY = socket.IPPROTO_TCP, socket.TCP_NODELAY, 1


def acknowledge_now(sock: socket.socket) -> None:
    """Call it after each read, since Linux soon goes back to delaying.

    A sender that uses Nagle's algorithm would wait 40 ms for the acknowledgement.
    """
    if hasattr(socket, "TCP_QUICKACK"):
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
