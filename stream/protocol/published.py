"""Allocations as a subscriber sees them."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import Ids, InputError, Names
from ppmstream.solver.result import Status
from ppmstream.stream.protocol import changes, codec, parts
from ppmstream.stream.protocol.changes import Flows
from ppmstream.stream.protocol.codec import Fields
from ppmstream.stream.protocol.inbound import Id
from ppmstream.stream.protocol.limits import Budget, Limits
from ppmstream.stream.protocol.topics import RETAINED

_WAITING = 256  # messages that may wait for their names, or for a whole allocation
_NAME_LISTS = 8
_ARRAYS = (
    "prices",
    "load",
    "provider",
    "connection",
    "amount",
    "unmet_by_connection",
    "overload_by_provider",
    "underload_by_provider",
)


@dataclass(frozen=True, eq=False)
class PublishedAllocation:
    """An `allocation` message. Its fields mean what they mean in an `Allocation`."""

    network: str
    problem: Id
    source: Id | None
    k: int
    status: Status
    objective: float
    lower_bound: float = field(repr=False)
    gap: float
    unmet: Floats = field(repr=False)
    overload: Floats = field(repr=False)
    sweeps: int = field(repr=False)
    seconds: float = field(repr=False)
    warm: bool = field(repr=False)
    stale: bool
    filtered: bool = field(repr=False)
    moved: float = field(repr=False)
    switching_cost: float = field(repr=False)
    shortage_price: float = field(repr=False)
    bottleneck: str | None = field(repr=False)
    prices: Floats = field(repr=False)
    load: Floats = field(repr=False)
    _flows: Flows = field(repr=False)
    time: float | None = field(default=None, repr=False)
    stale_sources: tuple[Id | None, ...] = field(default=(), repr=False)
    stale_reason: str | None = field(default=None, repr=False)
    load_cost: float = field(default=0.0, repr=False)
    underload: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    resource_load: dict[str, Floats] = field(default_factory=dict, repr=False)
    resource_prices: dict[str, Floats] = field(default_factory=dict, repr=False)

    def assignment(self, connection: str | int) -> dict[str, float]:
        """What one connection gets from each provider, by name. Empty if it is unserved."""
        flows = self._flows
        index = flows.connections.find("assignment", connection)
        places = range(*np.searchsorted(flows.connection, [index, index + 1]))
        return {flows.providers.name(flows.provider[k]): flows.amount.item(k) for k in places}

    def nonzero(self) -> tuple[Ints, Ints, Floats]:
        """Provider, connection and amount of each link in use, ordered by connection."""
        return self._flows.provider, self._flows.connection, self._flows.amount

    @property
    def providers(self) -> tuple[str, ...]:
        """The names that this allocation's provider indices stand for."""
        return self._flows.providers.all

    @property
    def connections(self) -> tuple[str, ...]:
        return self._flows.connections.all


_PLAIN_FIELDS = (
    *("problem", "source", "k", "objective", "sweeps", "seconds", "warm", "stale"),
    *("filtered", "moved", "switching_cost", "shortage_price", "bottleneck"),
)


class Reader:
    """Joins one network's parts, names and changes into whole allocations. No I/O."""

    _flows: Flows  # of `latest`

    def __init__(self, network: str, budget: Budget) -> None:
        self._network, self._limits = network, Limits()
        self._assemblers = {
            kind: parts.Assembler(kind in RETAINED, self._limits.message_bytes, budget)
            for kind in ("allocation", "names", "changes")
        }
        self._names: dict[str | tuple[int, int], tuple[Names, Names]] = {}
        self._unnamed: deque[Fields] = deque(maxlen=_WAITING)
        self._ahead: deque[tuple[Fields, Flows]] = deque(maxlen=_WAITING)  # changes past a gap
        self._place: tuple[str, int] = "", 0
        self.ids: dict[str, Ids] = {}  # by side, if this client published it from tables
        self.latest: PublishedAllocation | None = None
        self.positions: Mapping[Id | None, int] = {}  # each source's last k in `latest`

    @property
    def run(self) -> str:
        """Of `latest`."""
        return self._place[0]

    @property
    def needs_whole(self) -> bool:
        """Whether changes alone cannot go on, and the retained allocation must be fetched."""
        return self.latest is None or bool(self._ahead)

    def take(self, kind: str, payload: bytes, is_part: bool) -> Iterator[PublishedAllocation]:
        assembler = self._assemblers[kind]
        if not payload:
            if kind == "allocation" and not is_part:
                self.latest = None
            return
        fields = codec.decode(payload, self._limits)
        if parts.is_part(fields):
            assembler.expire(time.monotonic())
            if (whole := assembler.add(fields, time.monotonic())) is None:
                return
            fields = codec.decode(whole, self._limits)
        else:
            assembler.supersede()
        try:
            if kind == "names":
                sides = [
                    Names(side, len(fields[f"{side}s"]), fields[f"{side}s"])
                    for side in ("provider", "connection")
                ]
                self._remember(fields["id"], (sides[0], sides[1]))
            else:
                self._unnamed.append(fields)
            yield from self._named()
        except (AttributeError, KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(f"not a valid {kind} message: {error!r}") from error

    def _remember(self, key: str | tuple[int, int], names: tuple[Names, Names]) -> None:
        self._names[key] = self._names.pop(key, names)
        if len(self._names) > _NAME_LISTS:
            del self._names[next(iter(self._names))]

    def _named(self) -> Iterator[PublishedAllocation]:
        """Release the messages whose names are known. Any before them are overtaken."""
        waiting, self._unnamed = self._unnamed, deque(maxlen=_WAITING)
        for given in waiting:
            fields = given | codec.pick(given, _ARRAYS)
            key = fields["names"] or (len(fields["prices"]), fields["connection_count"])
            if isinstance(key, tuple) and key not in self._names:
                self._remember(key, (Names("provider", key[0]), Names("connection", key[1])))
            if key not in self._names:
                self._unnamed.append(given)
                continue
            self._unnamed.clear()
            for names in self._names[key]:
                names.ids = self.ids.get(names.kind)
            tails, heads = (
                np.asarray(fields[side], np.int32) for side in ("provider", "connection")
            )
            flows = Flows(*self._names[key], tails, heads, np.asarray(fields["amount"], np.float64))
            if fields.get("whole", True):
                yield from self._accept(fields, flows)
            else:
                self._ahead.append((fields, flows))
            yield from self._catch_up()

    def _catch_up(self) -> Iterator[PublishedAllocation]:
        while self._ahead and self.latest:
            fields, flows = self._ahead[0]
            is_same_run, step = fields["run"] == self._place[0], fields["sequence"] - self._place[1]
            if step > 1 if is_same_run else fields["run"] == self._ahead[-1][0]["run"]:
                return
            self._ahead.popleft()
            if is_same_run and step == 1:
                yield from self._accept(fields, changes.patched(self._flows, flows))

    def _accept(self, fields: Fields, flows: Flows) -> Iterator[PublishedAllocation]:
        if self.latest and fields["run"] == self._place[0] and fields["sequence"] <= self._place[1]:
            return
        if fields["run"] != self._place[0]:  # changes of a run that has ended can never apply
            self._ahead = deque(
                (entry for entry in self._ahead if entry[0]["run"] != self._place[0]), _WAITING
            )
        self.latest = PublishedAllocation(
            network=self._network,
            status=Status(fields["status"]),
            lower_bound=-math.inf if fields["lower_bound"] is None else fields["lower_bound"],
            gap=math.inf if fields["gap"] is None else fields["gap"],
            prices=np.asarray(fields["prices"], np.float64),
            load=np.asarray(fields["load"], np.float64),
            unmet=np.asarray(
                fields.get("unmet_by_connection", np.zeros(flows.connections.count)), np.float64
            ),
            overload=np.asarray(
                fields.get("overload_by_provider", np.zeros(flows.providers.count)), np.float64
            ),
            load_cost=fields.get("load_cost", 0.0),
            underload=np.asarray(
                fields.get("underload_by_provider", np.zeros(flows.providers.count)), np.float64
            ),
            resource_load=codec.arrays_by_name(fields.get("resource_load", {})),
            resource_prices=codec.arrays_by_name(fields.get("resource_prices", {})),
            _flows=flows,
            time=fields.get("time"),
            stale_reason=fields.get("stale_reason"),
            stale_sources=tuple(fields.get("stale_sources", ())),
            **{name: fields[name] for name in _PLAIN_FIELDS},
        )
        self._place, self._flows = (fields["run"], fields["sequence"]), flows
        self.positions = dict(fields.get("sources", [(fields["source"], fields["k"])]))
        yield self.latest
