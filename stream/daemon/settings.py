"""How a daemon is set up."""

import zlib
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ppmstream.solver.problem import Options
from ppmstream.stream.mqtt import USUAL_QUEUE, Broker, Connection
from ppmstream.stream.protocol import Limits, Topics
from ppmstream.stream.storage import StateWriter


@dataclass(frozen=True)
class Shard:
    """One worker's share of the networks in a cluster."""

    index: int
    count: int

    def owns(self, network: str) -> bool:
        return zlib.crc32(network.encode()) % self.count == self.index

    @property
    def name(self) -> str:
        return f"worker-{self.index}-of-{self.count}"


@dataclass(frozen=True)
class Settings:
    broker: Broker
    options: Options = field(default_factory=Options)  # for problems that give none of their own
    limits: Limits = field(default_factory=Limits)
    state_dir: Path | None = None
    every_update: bool = False
    changes: bool = False
    json_messages: bool = False
    shard: Shard | None = None
    allocation_interval: float | None = None  # None leaves it to each network
    assignments: bool = False  # for every connection, and not only those that report
    max_age: float | None = None  # for problems that give none of their own
    max_demand: float | None = None  # likewise
    broker_queue: int = USUAL_QUEUE  # messages that the broker holds for one client, at least
    networks: tuple[str, ...] = ()  # the only ones to serve, if any are named
    owns_broker: bool = (
        False  # so nothing can have been sent before the daemon started, nor be dropped
    )

    @property
    def scopes(self) -> list[str]:
        """The networks, as they stand in a topic filter."""
        return list(self.networks) or ["+"]

    def owns(self, network: str) -> bool:
        is_named = not self.networks or network in self.networks
        return is_named and (self.shard is None or self.shard.owns(network))


class Shared(NamedTuple):
    """What the parts of a running daemon have in common."""

    settings: Settings
    topics: Topics
    connection: Connection
    threads: Executor
    writer: StateWriter | None
    signature: str  # of its allocations; it lasts as long as the state folder
