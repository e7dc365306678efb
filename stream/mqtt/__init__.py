"""Talking to a broker. No other folder knows the MQTT libraries."""

from ppmstream.stream.mqtt.broker import Broker, BrokerError, Path, read_password
from ppmstream.stream.mqtt.connection import LONGEST_WAIT, Connection, Handlers
from ppmstream.stream.mqtt.embedded import embedded_broker
from ppmstream.stream.mqtt.link import Link, LinkLostError
from ppmstream.stream.mqtt.survey import SURELY_QUEUED, USUAL_QUEUE, Queue, is_mosquitto, survey
from ppmstream.stream.mqtt.wire import Delivery

__all__ = [
    "LONGEST_WAIT",
    "SURELY_QUEUED",
    "USUAL_QUEUE",
    "Broker",
    "BrokerError",
    "Connection",
    "Delivery",
    "Handlers",
    "Link",
    "LinkLostError",
    "Path",
    "Queue",
    "embedded_broker",
    "is_mosquitto",
    "read_password",
    "survey",
]
