"""Talk to a running daemon with nothing but paho-mqtt and msgpack.

python examples/publisher.py mqtt://127.0.0.1:1883
"""

import random
import struct
import sys
import uuid
from queue import SimpleQueue
from typing import Any
from urllib.parse import urlsplit

import msgpack
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

TOPIC = "ppmstream/example"
url = urlsplit(sys.argv[1] if len(sys.argv) > 1 else "mqtt://127.0.0.1:1883")
run = uuid.uuid4().hex  # tells this run's allocations from one that the broker has retained

payloads: SimpleQueue[bytes] = SimpleQueue()
client = Client(CallbackAPIVersion.VERSION2)
client.on_message = lambda _client, _data, message: payloads.put(bytes(message.payload))
client.connect(url.hostname or "127.0.0.1", url.port or 1883)
client.subscribe(f"{TOPIC}/allocation", qos=1)
client.loop_start()


def show_allocation(k: int) -> None:
    allocation: dict[str, Any] = {}
    while allocation.get("problem") != run or allocation["k"] < k:
        payload = payloads.get(timeout=60)
        allocation = msgpack.unpackb(payload) if payload else {}
    load = struct.unpack("<2d", allocation["load"]["data"])
    print(f"k={k} {allocation['status']}, cost {allocation['objective']:.2f}, load {load}")


problem = {"id": run, "cost": [[1, 4, 2], [3, 1, 5]], "capacity": [5, 6], "demand": [3, 3, 3]}
client.publish(f"{TOPIC}/problem", msgpack.packb(problem), qos=1, retain=True)
show_allocation(0)

for k in range(1, 6):
    update = {"problem": run, "source": run, "k": k, "links": [k], "cost": [random.uniform(1, 5)]}
    client.publish(f"{TOPIC}/update", msgpack.packb(update), qos=1)
    show_allocation(k)

client.disconnect()
client.loop_stop()
