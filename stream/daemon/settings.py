"""How a daemon is set up."""

import zlib
from dataclasses import dataclass, field
from pathlib import Path

from ppmstream.solver.problem import Options
from ppmstream.stream.mqtt import Broker
from ppmstream.stream.protocol import Limits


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
