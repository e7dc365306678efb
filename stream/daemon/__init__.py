"""Serving networks: routing, a worker for each, and clusters."""

from ppmstream.stream.daemon.cluster import ray_session, serve_on_ray
from ppmstream.stream.daemon.daemon import Daemon, running
from ppmstream.stream.daemon.settings import Settings

__all__ = ["Daemon", "Settings", "ray_session", "running", "serve_on_ray"]
