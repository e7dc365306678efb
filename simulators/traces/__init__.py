"""Recording a live network, and sending a recording again."""

from ppmstream.simulators.traces.events import JOIN, LEAVE, RESTART, Event
from ppmstream.simulators.traces.recording import Start, follow
from ppmstream.simulators.traces.replaying import Truth, replay

__all__ = ["JOIN", "LEAVE", "RESTART", "Event", "Start", "Truth", "follow", "replay"]
