"""Health, metrics and the live page."""

from ppmstream.stream.monitoring import web
from ppmstream.stream.monitoring.monitor import Latest, Monitor, Record, View

__all__ = ["Latest", "Monitor", "Record", "View", "web"]
