"""Feeding a daemon from Python, and reading its answers."""

from ppmstream.stream.client.client import Client, client_of, line_of
from ppmstream.stream.client.requests import Inspection
from ppmstream.stream.protocol import PublishedAllocation

__all__ = ["Client", "Inspection", "PublishedAllocation", "client_of", "line_of"]
