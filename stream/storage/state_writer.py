"""Storing what arrives, and acknowledging it only afterwards."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ppmstream.solver.result import Allocation, WarmStart, answer_of
from ppmstream.stream.network import Network, Packet, Rules
from ppmstream.stream.protocol import Fields
from ppmstream.stream.storage import saved_form
from ppmstream.stream.storage.state_files import Saved, StateError, StateFiles, is_damage
from ppmstream.stream.storage.warm_form import moves_fields, read_warm, warm_fields

log = logging.getLogger("ppmstream")

_SMALLEST_JOURNAL = 250_000  # bytes of packets that a file may hold, however small its snapshot
_RECORD_BYTES = 100  # charged per packet, which also bounds the time that a restart takes
# Unless results depend on the one before, an older warm start only costs time. So it is stored at
# most this often, and less often by one second for so many connections.
_WARM_SECONDS, _WARM_CONNECTIONS = 2.0, 2_000
# Moves are stored until they have as many entries as this share of the connections, and some more.
# One solve that moves more than the last number is stored whole.
_MOVES_SHARE, _LEAST_MOVES, _MOST_AT_ONCE = 1.0, 1_000, 2_000
_RETRY_SECONDS = 1.0


@dataclass
class _File:
    network: Network
    snapshot_bytes: int = 0
    journal_bytes: int = 0
    needs_snapshot: bool = True
    packets: list[Packet] = field(default_factory=list)
    warm: Allocation | None = None  # newer than the stored one
    warm_due: float = 0.0
    moves: list[Fields] = field(default_factory=list)  # since `warm`, or else since the stored one
    moves_room: float = 0.0
    mark: object = None  # of the answer that these lead to


class StateWriter:
    """Writes in batches, in a thread. Acknowledgements keep the order of arrival, as MQTT asks."""

    def __init__(self, folder: Path, is_shared: bool = False) -> None:
        self._folder, self._store = folder, StateFiles(folder, is_shared)
        self._files: dict[str, _File] = {}
        self._dirty: set[str] = set()
        self._acknowledgements: list[Callable[[], None]] = []
        self._wake = asyncio.Event()
        self._writing = asyncio.Lock()
        self._in_flight: set[str] = set()
        self._attempted = asyncio.Event()
        self.error: str | None = None
        self.damaged = 0

    def restore(
        self, rules: Rules, owns: Callable[[str], bool]
    ) -> Iterator[tuple[str, Network, WarmStart | None]]:
        for name in filter(owns, self._store.networks()):
            try:
                saved = self._store.read(name)
            except StateError:
                raise
            except Exception as error:
                if not is_damage(error) and not isinstance(error, UnicodeError):
                    raise StateError(
                        f"cannot read network {name!r} in {self._folder}: {error}"
                    ) from error
                yield name, self._after_damage(name, rules, error), None
                continue
            now = time.monotonic()
            network = (
                saved_form.restore(saved.snapshot, rules, now) if saved.snapshot else Network(rules)
            )
            for packet in saved.packets:
                network.inbox.receive(packet, now)
                if not packet.member or not rules.budget.fits(0):  # reports go faster together
                    _apply_all(network)
            _apply_all(network)
            network.outbox.clear()  # said when the packets first came
            self._files[name] = _File(
                network, saved.size, _weight(saved.packets), saved.snapshot is None
            )
            yield name, network, read_warm(saved.warm, saved.moves) if saved.warm else None

    def _after_damage(self, name: str, rules: Rules, error: Exception) -> Network:
        reason = (
            f"the stored state was damaged ({error}) and is set aside as "
            f"{self._store.set_aside(name).name}"
        )
        network = Network(rules)
        network.sources.unattributed = ["cost"]
        network.outbox.append(("rejected", {"topic": "state", "reason": reason}))
        log.error("network %r: %s", name, reason)
        self.damaged += 1
        self.note_change(name, network)
        return network

    def note_packet(self, name: str, network: Network, packet: Packet) -> None:
        file = self._mark(name, network)
        file.journal_bytes += _weight([packet])
        if packet.kind == "problem" or file.journal_bytes > max(
            _SMALLEST_JOURNAL, 2 * file.snapshot_bytes
        ):
            # A message in parts is not copied into a snapshot again with each part that arrives.
            file.needs_snapshot |= (
                not network.inbox.has_parts
                or file.journal_bytes > 4 * network.rules.limits.message_bytes
            )
        if file.needs_snapshot:
            file.packets.clear()
        else:
            file.packets.append(packet)

    def note_change(self, name: str, network: Network) -> None:
        """The state changed in a way that replaying its packets would not repeat."""
        self._mark(name, network).needs_snapshot = True

    def note_allocation(self, name: str, allocation: Allocation) -> None:
        """If the next result depends on this one, `stored` will wait for it."""
        if (file := self._files.get(name)) is None:
            return
        answer = answer_of(allocation)
        if not answer.options.has_memory:
            file.warm, file.mark, file.moves = allocation, None, []
            return
        follows = file.mark is not None and answer.plan.before.mark is file.mark
        file.mark = answer.mark
        if follows and (size := answer.plan.comparison.pairs.size) <= min(
            file.moves_room, _MOST_AT_ONCE
        ):
            file.moves += [moves_fields(allocation)] if size else []
            file.moves_room -= size
        else:
            file.warm, file.warm_due, file.moves = allocation, 0.0, []
            file.moves_room = _MOVES_SHARE * answer.frame.connections.count + _LEAST_MOVES
        if file.warm or file.moves:
            self._mark(name, file.network)

    def forget(self, name: str) -> None:
        self._files.pop(name, None)
        self._dirty.add(name)
        self._wake.set()

    def acknowledge_when_stored(self, acknowledge: Callable[[], None]) -> None:
        if self.error and len(self._acknowledgements) > 70_000:
            return  # more than MQTT has in flight, so these need no acknowledgement
        self._acknowledgements.append(acknowledge)
        self._wake.set()

    async def stored(self, name: str) -> None:
        """Wait until what has arrived for a network is on disk, unless the disk is failing."""
        batches = (
            2
            if self._in_flight and name in self._dirty
            else int(name in self._dirty | self._in_flight)
        )
        for _ in range(batches):
            if not self.error:
                await self._attempted.wait()

    async def run(self) -> None:
        while True:
            try:
                async with asyncio.timeout(_WARM_SECONDS):
                    await self._wake.wait()
            except TimeoutError:
                self._mark_warm(time.monotonic())
            self._wake.clear()
            await asyncio.shield(self._flush())
            if self.error:
                await asyncio.sleep(_RETRY_SECONDS)
                self._wake.set()

    async def flush(self) -> None:
        self._mark_warm(math.inf)
        await self._flush()

    async def close(self) -> None:
        async with self._writing:
            self._store.close()

    def _mark(self, name: str, network: Network) -> _File:
        self._dirty.add(name)
        self._wake.set()
        if name not in self._files:
            self._files[name] = _File(network)
        return self._files[name]

    def _mark_warm(self, now: float) -> None:
        for name, file in self._files.items():
            if file.warm is not None and file.warm_due <= now:
                file.warm_due = 0.0
                self._dirty.add(name)

    async def _flush(self) -> None:
        async with self._writing:
            async with contextlib.AsyncExitStack() as stack:
                still = await self._hold_still(stack)
                self._in_flight, self._dirty = self._dirty, set()
                acknowledgements, self._acknowledgements = self._acknowledgements, []
                warm = {name: self._take_warm(name) for name in self._in_flight}
                batch = {name: self._take(name) for name in self._in_flight}
                if still:
                    await asyncio.to_thread(_add_problems, batch, still)
            failures = await asyncio.to_thread(self._write, batch, warm) if batch else {}
            for name, saved in batch.items():
                file = self._files.get(name)
                if name in failures:
                    self._dirty.add(name)
                    if file:  # a snapshot covers whatever arrives until the disk has room
                        file.needs_snapshot, file.packets, file.mark, file.moves = (
                            True,
                            [],
                            None,
                            [],
                        )
                elif file and saved and saved.snapshot is not None:
                    file.snapshot_bytes = saved.size
            self._report(failures)
            if failures:
                self._acknowledgements[:0] = acknowledgements
            else:
                for acknowledge in acknowledgements:
                    acknowledge()
            self._in_flight, attempted, self._attempted = set(), self._attempted, asyncio.Event()
            attempted.set()

    async def _hold_still(self, stack: contextlib.AsyncExitStack) -> dict[str, Network]:
        """Keep updates off the networks that need a snapshot.

        More may come to need one meanwhile.
        """
        still: dict[str, Network] = {}
        while due := [
            (name, file.network)
            for name in self._dirty
            if (file := self._files.get(name))
            and file.needs_snapshot
            and still.get(name) is not file.network
        ]:
            for name, network in due:
                await stack.enter_async_context(network.applying)
                still[name] = network
        return still

    def _take(self, name: str) -> Saved | None:
        if (file := self._files.get(name)) is None:
            return None
        saved, file.packets, file.moves = Saved(packets=file.packets, moves=file.moves), [], []
        if file.needs_snapshot:
            saved.snapshot, saved.packets = saved_form.capture(file.network), []
            file.needs_snapshot, file.journal_bytes = False, 0
        return saved

    def _take_warm(self, name: str) -> Allocation | None:
        file = self._files.get(name)
        if file is None or file.warm is None or time.monotonic() < file.warm_due:
            return None
        allocation, file.warm = file.warm, None
        count = answer_of(allocation).frame.connections.count
        file.warm_due = time.monotonic() + _WARM_SECONDS + count / _WARM_CONNECTIONS
        return allocation

    def _write(
        self, batch: dict[str, Saved | None], warm: dict[str, Allocation | None]
    ) -> dict[str, Exception]:
        failures = {}
        for name, saved in batch.items():
            try:
                if saved is None:
                    self._store.remove(name)
                else:
                    if allocation := warm[name]:
                        saved.warm = warm_fields(allocation)
                    self._store.write(name, saved)
            except Exception as error:
                failures[name] = error
                if is_damage(error):  # the state in memory is whole, and the next try rewrites it
                    log.error(
                        "network %r: its file is damaged and set aside as %s",
                        name,
                        self._store.set_aside(name),
                    )
                    self.damaged += 1
        return failures

    def _report(self, failures: dict[str, Exception]) -> None:
        error = next(
            (
                f"cannot store network {name!r} in {self._folder}: {e}"
                for name, e in failures.items()
            ),
            None,
        )
        if error and not self.error:
            log.error("%s; messages stay unacknowledged until storing works again", error)
        elif self.error and not error:
            log.info("storing works again")
        self.error = error


def _apply_all(network: Network) -> None:
    while network.advance():
        pass


def _add_problems(batch: dict[str, Saved | None], networks: dict[str, Network]) -> None:
    for name, network in networks.items():
        if (saved := batch.get(name)) and saved.snapshot is not None:
            saved.snapshot |= saved_form.capture_members(network)


def _weight(packets: list[Packet]) -> int:
    return sum(len(packet.payload) + _RECORD_BYTES for packet in packets)
