"""Topics and messages. No I/O."""

from ppmstream.stream.protocol import changes, codec, inbound, limits, parts
from ppmstream.stream.protocol.changes import Flows
from ppmstream.stream.protocol.codec import Fields
from ppmstream.stream.protocol.inbound import Id, UpdateMessage
from ppmstream.stream.protocol.limits import Budget, Limits
from ppmstream.stream.protocol.outbound import Encoder, Payloads, explanation_fields, read_stamp
from ppmstream.stream.protocol.published import PublishedAllocation, Reader
from ppmstream.stream.protocol.reports import Report
from ppmstream.stream.protocol.session import Cause, Position, Session, Verdict
from ppmstream.stream.protocol.topics import PREFIX, RETAINED, Address, Topics, check_network

__all__ = [
    "PREFIX",
    "RETAINED",
    "Address",
    "Budget",
    "Cause",
    "Encoder",
    "Fields",
    "Flows",
    "Id",
    "Limits",
    "Payloads",
    "Position",
    "PublishedAllocation",
    "Reader",
    "Report",
    "Session",
    "Topics",
    "UpdateMessage",
    "Verdict",
    "changes",
    "check_network",
    "codec",
    "explanation_fields",
    "inbound",
    "limits",
    "parts",
    "read_stamp",
]
