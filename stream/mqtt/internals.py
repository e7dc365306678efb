"""Every use of a private name of aiomqtt or paho. pyproject.toml pins both to what is tested."""

import contextlib
import socket

import aiomqtt


def configure(client: aiomqtt.Client, acknowledge_by_hand: bool) -> None:
    """aiomqtt has no switch for this, and would acknowledge a message before it is stored."""
    client._client.manual_ack_set(acknowledge_by_hand)
    client._client.disable_logger()


def acknowledge(client: aiomqtt.Client, message: aiomqtt.Message) -> None:
    if client._client.socket() is not None:  # a new connection has new numbers
        client._client.ack(message.mid, message.qos)


def close_socket(client: aiomqtt.Client) -> None:
    """aiomqtt leaves the socket open after a failed login."""
    client._client._sock_close()


def hurry(client: aiomqtt.Client) -> None:
    """Acknowledge at the TCP level now. A broker that uses Nagle's algorithm waits 40 ms for it."""
    sock = client._client.socket()
    if isinstance(sock, socket.socket) and hasattr(socket, "TCP_QUICKACK"):
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
