"""Talking to a broker. No other folder knows the MQTT libraries."""

from ppmstream.stream.mqtt.broker import Broker, BrokerError, Path
from ppmstream.stream.mqtt.connection import LONGEST_WAIT, Connection, Handlers
from ppmstream.stream.mqtt.embedded import embedded_broker
from ppmstream.stream.mqtt.internals import Delivery
from ppmstream.stream.mqtt.survey import SURELY_QUEUED, survey

__all__ = [
    "LONGEST_WAIT",
    "SURELY_QUEUED",
    "Broker",
    "BrokerError",
    "Connection",
    "Delivery",
    "Handlers",
    "Path",
    "embedded_broker",
    "survey",
]
