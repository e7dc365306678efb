"""The state folder."""

from ppmstream.stream.storage.state_files import Claim, StateError
from ppmstream.stream.storage.state_writer import StateWriter

__all__ = ["Claim", "StateError", "StateWriter"]
