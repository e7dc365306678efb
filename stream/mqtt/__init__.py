"""Talking to a broker. No other folder knows the MQTT libraries."""

from ppmstream.stream.mqtt.broker import Broker, BrokerError, Path
from ppmstream.stream.mqtt.connection import Connection, Delivery
from ppmstream.stream.mqtt.embedded import embedded_broker

__all__ = ["Broker", "BrokerError", "Connection", "Delivery", "Path", "embedded_broker"]
