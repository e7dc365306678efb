"""What a daemon remembers for those who watch it."""

import time
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from ppmstream.kernels import Progress
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import Names
from ppmstream.solver.result import Allocation
from ppmstream.stream.clock import now
from ppmstream.stream.network import Summary
from ppmstream.stream.protocol import Fields

LATENCY_BOUNDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, float("inf"))


class Point(NamedTuple):
    time: float
    objective: float
    gap: float
    latency: float


class Latest(NamedTuple):
    summary: Fields
    providers: Names
    capacity: Floats
    links: int
    drained: tuple[str, ...]
    unserved: int  # connections with unmet demand
    unserved_names: tuple[str, ...]  # of the first
    limits: Fields  # any tiers, minimum loads and resources, by provider


@dataclass
class Record:
    """One network."""

    summary: Summary
    latest: Latest | None = None  # that was published whole
    allocation: Allocation | None = None  # the newest
    history: deque[Point] = field(default_factory=lambda: deque(maxlen=240))
    failures: int = 0
    moves: int = 0
    rejected: int = 0
    latency_counts: list[int] = field(default_factory=lambda: [0] * len(LATENCY_BOUNDS))
    latency_sum: float = 0.0
    latency: float = 0.0  # the last

    @property
    def data_age(self) -> float:
        return max(now() - self.summary.data_time, 0.0) if self.summary.data_time else 0.0

    @property
    def oldest_report_age(self) -> float | None:
        oldest = self.summary.oldest_report
        return None if oldest is None else max(now() - oldest, 0.0)

    def add(self, latest: Latest) -> None:
        self.latest, summary = latest, latest.summary
        self.history.append(Point(time.time(), summary["objective"], summary["gap"], self.latency))

    def note_latency(self, latency: float) -> None:
        self.latency_counts[bisect_left(LATENCY_BOUNDS, latency)] += 1
        self.latency, self.latency_sum = latency, self.latency_sum + latency


@dataclass
class Monitor:
    """The event loop writes it. Another thread copies a container before it goes through it."""

    networks: dict[str, Record] = field(default_factory=dict)
    rejections: deque[Fields] = field(default_factory=lambda: deque(maxlen=50))
    rejected: int = 0
    warned: int = 0

    def note(self, network: str, kind: str, topic: str, reason: str) -> None:
        """A message that is "rejected", or has a "warning"."""
        self.rejections.append(
            {"time": time.time(), "kind": kind, "topic": topic, "reason": reason}
        )
        self.rejected += kind == "rejected"
        if kind == "rejected" and (record := self.networks.get(network)):
            record.rejected += 1
        self.warned += kind == "warning"


class View(NamedTuple):
    """A daemon at one moment. `trouble` says why it is not ready, if it is not."""

    monitor: Monitor
    connected: bool
    trouble: str | None
    damaged_files: int
    compiling: Progress | None
    broker: str
    prefix: str
