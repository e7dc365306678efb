"""Feeding a daemon from Python, and reading its answers."""

from ppmstream.stream.client.client import Client, client_of
from ppmstream.stream.protocol import PublishedAllocation

__all__ = ["Client", "PublishedAllocation", "client_of"]
