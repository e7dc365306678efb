"""Storing events as they arrive, and letting them be acknowledged only afterwards."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import islice
from typing import NamedTuple

from ppmstream.solver.result import Allocation, answer_of
from ppmstream.stream.network import Packet
from ppmstream.stream.protocol import Fields, Position
from ppmstream.stream.protocol.warm_form import moves_fields, warm_fields
from ppmstream.stream.storage import database
from ppmstream.stream.storage.claim import Claim
from ppmstream.stream.storage.restoring import Restored, weight
from ppmstream.stream.storage.state_files import Saved, StateFiles

log = logging.getLogger("ppmstream")

_SMALLEST_JOURNAL = 250_000  # bytes of events that a file may hold, however small its snapshot
# Unless results depend on the one before, an older warm start only costs time. So it is stored at
# most this often, and less often by one second for so many connections.
_WARM_SECONDS, _WARM_CONNECTIONS = 2.0, 2_000
# Moves are stored until they have as many entries as this share of the connections, and some more.
# One solve that moves more than the last number is stored whole.
_MOVES_SHARE, _LEAST_MOVES, _MOST_AT_ONCE = 1.0, 1_000, 2_000
_RETRY_SECONDS = 1.0  # after trouble with the disk
_ASIDE_SECONDS = 10.0  # after trouble with one network's file
_AT_ONCE = 500  # networks that are looked at in one step of the event loop


class Checkpoint(NamedTuple):
    """The session, as of the events that are about to be written."""

    position: Position
    filters: frozenset[str]
    acknowledge: Callable[[], None]


class _State(Enum):
    JOURNAL = auto()  # events are added to it
    SNAPSHOT_ON_ITS_WAY = auto()
    BROKEN = auto()  # it lacks events, so only a snapshot can mend it


@dataclass
class _File:
    serial: int = 0
    snapshot_bytes: int = 0
    journal_bytes: int = 0
    state: _State = _State.JOURNAL
    mend_at: float = 0.0
    has_failed: bool = False  # and not been written since
    pending: Saved = field(default_factory=Saved)  # its moves follow `warm`, or the stored one
    warm: Allocation | None = None  # newer than the stored one
    warm_due: float = 0.0
    warm_timer: asyncio.TimerHandle | None = None
    moves_room: float = 0.0
    mark: object = None  # of the answer that the moves lead to


class _Job(NamedTuple):
    serial: int
    saved: Saved | None  # None for a broken file
    warm: Allocation | None


class StateWriter:
    """Writes in batches, in a thread: first the networks, and then the session."""

    def __init__(self, claim: Claim) -> None:
        self._claim = claim
        self._store = StateFiles(claim.folder, claim.is_shared)
        self._files: dict[str, _File] = {}
        self._dirty: set[str] = set()
        self._removed: set[str] = set()
        self._in_flight: set[str] = set()
        self._filters: frozenset[str] | None = None  # as last written
        self._wake = asyncio.Event()
        self._writing = asyncio.Lock()
        self._attempted = asyncio.Event()
        self.checkpoint: Callable[[], Checkpoint] | None = None
        self.on_broken: Callable[[str, str], None] = lambda name, reason: None
        self.error: str | None = None
        self.damaged = 0

    def adopt(self, restored: Restored) -> None:
        sizes = restored.snapshot_bytes, restored.journal_bytes
        self._files[restored.name] = _File(restored.serial, *sizes)
        self.damaged += restored.damage is not None

    def note_packet(self, name: str, packet: Packet) -> None:
        if (file := self._files.get(name)) is None:
            file = self._files[name] = _File()
        file.serial += 1
        file.journal_bytes += weight(packet)
        file.pending.packets.append(packet)
        self._mark(name)

    def wants_snapshot(self, name: str) -> bool:
        file = self._files.get(name)
        if file is None or (file.state is _State.SNAPSHOT_ON_ITS_WAY and not self.error):
            return False
        is_long = file.journal_bytes > max(_SMALLEST_JOURNAL, 2 * file.snapshot_bytes)
        return is_long or (file.state is _State.BROKEN and time.monotonic() >= file.mend_at)

    def note_snapshot(self, name: str, snapshot: Fields, waiting: list[Packet]) -> None:
        """It covers every event but those that are `waiting`."""
        file = self._files[name]
        pending = file.pending
        kept = (
            len(waiting) if file.state is _State.BROKEN else min(len(waiting), len(pending.packets))
        )
        pending.packets = waiting[len(waiting) - kept :]
        pending.snapshot = snapshot
        pending.snapshot_serial = file.serial - len(waiting)
        file.journal_bytes = sum(map(weight, waiting))
        file.state = _State.SNAPSHOT_ON_ITS_WAY
        self._mark(name)

    def note_allocation(self, name: str, allocation: Allocation) -> None:
        """If the next result depends on this one, `stored` will wait for it."""
        if (file := self._files.get(name)) is None:
            return
        answer = answer_of(allocation)
        if not answer.options.has_memory:
            self._replace_warm(file, allocation, None)
            if file.warm_timer is None:
                wait = max(file.warm_due - time.monotonic(), _WARM_SECONDS)
                file.warm_timer = asyncio.get_running_loop().call_later(wait, self._mark_warm, name)
            return
        follows = file.mark is not None and answer.plan.before.mark is file.mark
        size = answer.plan.comparison.pairs.size if follows else math.inf
        if size <= min(file.moves_room, _MOST_AT_ONCE):
            file.mark = answer.mark
            file.moves_room -= size
            if size:
                file.pending.moves.append(moves_fields(allocation))
        else:
            self._replace_warm(file, allocation, answer.mark)
            file.warm_due = 0.0
            file.moves_room = _MOVES_SHARE * answer.frame.connections.count + _LEAST_MOVES
        if file.warm or file.pending.moves:
            self._mark(name)

    def forget(self, name: str) -> None:
        self._files.pop(name, None)
        self._dirty.discard(name)
        self._removed.add(name)
        self._wake.set()

    def wake(self) -> None:
        """The session has moved on."""
        self._wake.set()

    async def stored(self, name: str | None = None) -> None:
        """Wait until what has come, for one network or at all, is on disk; or the disk fails."""
        is_next = name is None or name in self._dirty
        batches = int(is_next) + int(
            self._writing.locked() and (is_next or name in self._in_flight)
        )
        for _ in range(batches):
            if not self.error:
                self._wake.set()
                await self._attempted.wait()

    async def run(self) -> None:
        while await self._wake.wait():
            self._wake.clear()
            await asyncio.shield(self._flush())
            if self.error:
                await asyncio.sleep(_RETRY_SECONDS)
                self._wake.set()

    async def flush(self) -> None:
        for name in self._files:
            self._mark_warm(name)
        await self._flush()

    async def close(self) -> None:
        async with self._writing:
            self._store.close()

    def _mark(self, name: str) -> None:
        self._dirty.add(name)
        self._wake.set()

    def _mark_warm(self, name: str) -> None:
        if (file := self._files.get(name)) is not None:
            file.warm_timer = None
            if file.warm is not None:
                file.warm_due = 0.0
                self._mark(name)

    @staticmethod
    def _replace_warm(file: _File, allocation: Allocation, mark: object) -> None:
        file.warm = allocation
        file.mark = mark
        file.pending.moves = []

    async def _flush(self) -> None:
        async with self._writing:
            checkpoint = self.checkpoint() if self.checkpoint else None
            self._in_flight, self._dirty = self._dirty, set()
            removed, self._removed = self._removed, set()
            jobs: dict[str, _Job] = {}
            names = iter(self._in_flight)
            while some := list(islice(names, _AT_ONCE)):
                # One that has ended since waits: its file must be removed before it is written.
                present = (name for name in some if name in self._files)
                jobs |= {name: self._take(name) for name in present if name not in self._removed}
                if len(some) == _AT_ONCE:
                    await asyncio.sleep(0)
            failures = await asyncio.to_thread(self._write, removed, jobs, checkpoint)
            trouble = failures.get(None)
            for name, job in jobs.items():
                if name not in self._removed:
                    self._settle(name, job, failures.get(name), trouble is not None)
            if trouble:
                self._removed |= removed
            elif checkpoint:
                checkpoint.acknowledge()
            self._report(trouble)
            self._in_flight = set()
            attempted, self._attempted = self._attempted, asyncio.Event()
            attempted.set()

    def _take(self, name: str) -> _Job:
        file = self._files[name]
        saved, file.pending = file.pending, Saved()
        saved.serial = file.serial
        if file.state is _State.BROKEN:
            return _Job(file.serial, None, None)
        if file.warm is None or time.monotonic() < file.warm_due:
            return _Job(file.serial, saved, None)
        warm, file.warm = file.warm, None
        count = answer_of(warm).frame.connections.count
        file.warm_due = time.monotonic() + _WARM_SECONDS + count / _WARM_CONNECTIONS
        return _Job(file.serial, saved, warm)

    def _settle(self, name: str, job: _Job, failure: str | None, is_disk_failing: bool) -> None:
        file, saved = self._files[name], job.saved
        if is_disk_failing:
            self._dirty.add(name)
        if saved is None:
            return
        if failure is None:
            if saved.snapshot is not None:
                file.snapshot_bytes = saved.size
                file.state = _State.JOURNAL
                file.has_failed = False
            return
        file.mark = None  # so the next allocation is stored whole
        file.pending.moves = []
        if is_disk_failing:
            _put_back(saved, file.pending)
            return
        file.state = _State.BROKEN
        file.pending.snapshot = None
        file.mend_at = time.monotonic() + (_ASIDE_SECONDS if file.has_failed else 0)
        if not file.has_failed:
            file.has_failed = True
            self.on_broken(name, failure)

    def _write(
        self, removed: set[str], jobs: dict[str, _Job], checkpoint: Checkpoint | None
    ) -> dict[str | None, str]:
        """What failed, by network. None is the disk, and then nothing may be acknowledged."""
        failures: dict[str | None, str] = {}
        try:
            self._claim.note_networks(dict.fromkeys(removed))
            for name in removed:
                self._store.remove(name)
        except Exception as error:
            text = f"cannot remove a network from {self._claim.folder}: {error}"
            return dict.fromkeys([None, *jobs], text)
        for name, (_, saved, warm) in jobs.items():
            try:
                if saved is not None:
                    saved.warm = warm_fields(warm) if warm else None
                    self._store.write(name, saved)
            except Exception as error:
                failures[name] = f"cannot store network {name!r} in {self._claim.folder}: {error}"
                if database.is_disk_trouble(error):
                    failures[None] = failures[name]
                elif database.is_damage(error):
                    self.damaged += 1
                    with contextlib.suppress(OSError):
                        failures[name] += f"; it is set aside as {self._store.set_aside(name).name}"
        if None not in failures:
            try:
                self._write_session({name: job.serial for name, job in jobs.items()}, checkpoint)
            except Exception as error:
                failures[None] = f"cannot store the session in {self._claim.folder}: {error}"
        return failures

    def _write_session(self, serials: dict[str, int], checkpoint: Checkpoint | None) -> None:
        more: Fields = {}
        if checkpoint:
            *counts, loss = checkpoint.position
            more["position"] = [*counts, loss and loss.value]
            if checkpoint.filters is not self._filters:
                more["filters"] = sorted(checkpoint.filters)
        self._claim.note_networks(serials, **more)
        self._filters = checkpoint.filters if checkpoint else self._filters

    def _report(self, trouble: str | None) -> None:
        if trouble and not self.error:
            log.error("%s; messages stay unacknowledged until storing works again", trouble)
        elif self.error and not trouble:
            log.info("storing works again")
        self.error = trouble


def _put_back(failed: Saved, pending: Saved) -> None:
    """Before what has come since. A newer snapshot covers all that it needs to."""
    if pending.snapshot is None:
        pending.snapshot = failed.snapshot
        pending.snapshot_serial = failed.snapshot_serial
    uncovered = (
        max(failed.serial - pending.snapshot_serial, 0) if pending.snapshot else len(failed.packets)
    )
    pending.packets[:0] = failed.packets[max(len(failed.packets) - uncovered, 0) :]
