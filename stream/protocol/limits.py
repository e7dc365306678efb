"""Bounds on what a peer can make a daemon or a client hold."""

import threading
from dataclasses import dataclass

from ppmstream.solver.problem import InputError

MAX_PACKET = 900_000  # under the 1 MB that several brokers allow by default
SMALLEST_PACKET = 2_000
DEPTH = 8  # of lists and maps within one another
JSON_BYTES = 64_000_000  # parsed text takes many times its size
NAME_BYTES = 64  # of a network's name; it becomes part of a file name
ID_LENGTH = 200  # of a problem's id and of a source's name
SOURCES = 1_000  # remembered per network
UNFINISHED = 16  # messages in parts, per topic
PARTS = 500_000  # of one message
PART_SECONDS = 120.0  # that an unfinished message waits for its next part
MEMBER_NAME_BYTES = 128  # on a topic
REPORT_BYTES = 4_000_000  # enough for a provider's costs to 100,000 connections
EARLY_REPORTS = 200_000  # members per network that wait for its problem
LEAVERS = 100_000  # per network, whose old retained reports are known and ignored
DIGESTED_BYTES = 4_096  # of an update, to tell a retry from another with the same k
EARLY_UPDATES = 10_000  # per network
WARNINGS = 10_000  # per network, that are remembered so that each is given once
EARLY_SECONDS = 10.0  # that an update waits for its problem


@dataclass(frozen=True)
class Limits:
    """The limits that an operator can change."""

    message_bytes: int = 512_000_000
    links: int = 20_000_000
    networks: int = 10_000
    waiting_bytes: int = 1_000_000_000  # parts, early updates and backlog, over all networks


class Budget:
    """Bytes that wait in memory, shared between networks."""

    OVERHEAD = 1_000  # charged per item, so that tiny ones count too

    def __init__(self, total: int) -> None:
        self.total, self.used = total, 0
        self._lock = threading.Lock()  # messages are taken in on the event loop, and applied off it

    def fits(self, size: int) -> bool:
        return self.used + size + self.OVERHEAD <= self.total

    def check(self, size: int) -> None:
        if not self.fits(size):
            raise InputError(
                f"unfinished and waiting messages would pass the limit of {self.total:,} bytes"
            )

    def take(self, size: int) -> None:
        with self._lock:
            self.used += size + self.OVERHEAD

    def give(self, size: int, items: int = 1) -> None:
        with self._lock:
            self.used -= size + items * self.OVERHEAD
