"""Recording a live network, and sending a recording again."""

from ppmstream.simulators.traces.recording import Event, events_between, follow
from ppmstream.simulators.traces.replaying import replay

__all__ = ["Event", "events_between", "follow", "replay"]
