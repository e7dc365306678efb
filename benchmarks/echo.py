"""The least that any daemon could do: take an update's packets, and send as many bytes back
as its allocation had."""

import socket
import sys
import threading
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

import msgpack
import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion


def connect(url: str, topics: list[str], on_message: Callable[[str, bytes], None]) -> mqtt.Client:
    """A plain client in its own thread, with neither Nagle's delay nor delayed acknowledgements."""
    client, subscribed = mqtt.Client(CallbackAPIVersion.VERSION2), threading.Event()
    client.connect("127.0.0.1", urlsplit(url).port or 1883)
    sock: Any = client.socket()
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def hurry(*_: object) -> None:
        if hasattr(socket, "TCP_QUICKACK"):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def deliver(_: object, __: object, message: mqtt.MQTTMessage) -> None:
        hurry()
        on_message(message.topic, bytes(message.payload))

    client.on_message, client.on_publish = deliver, hurry
    client.on_subscribe = lambda *_: subscribed.set()
    client.subscribe([(topic, 1) for topic in topics])
    client.loop_start()
    subscribed.wait(10)
    return client


def main(url: str) -> None:
    awaited, replies = 0, [b""]

    def on_message(topic: str, payload: bytes) -> None:
        nonlocal awaited, replies
        if topic == "echo/sizes":
            awaited, sizes = msgpack.unpackb(payload)
            replies = [bytes(size) for size in sizes]
            client.publish("echo/reply", b"set", 1)
        elif (awaited := awaited - 1) == 0:
            for reply in replies:
                client.publish("echo/reply", reply, 1)

    client = connect(url, ["echo/sizes", "echo/request"], on_message)
    print("ready", flush=True)
    threading.Event().wait(3600)


if __name__ == "__main__":
    main(sys.argv[1])
