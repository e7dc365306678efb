"""The state folder."""

from ppmstream.stream.storage.backup import back_up
from ppmstream.stream.storage.claim import Claim, last_worker_count
from ppmstream.stream.storage.database import StateError
from ppmstream.stream.storage.restoring import Restored, restore_all
from ppmstream.stream.storage.saved_form import capture
from ppmstream.stream.storage.state_writer import Checkpoint, StateWriter

__all__ = [
    "Checkpoint",
    "Claim",
    "Restored",
    "StateError",
    "StateWriter",
    "back_up",
    "capture",
    "last_worker_count",
    "restore_all",
]
