"""The daemon's side of its session: judging deliveries, acknowledging them, and sending marks."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from enum import Enum, auto
from functools import partial

from ppmstream.solver.problem import InputError
from ppmstream.stream.clock import now
from ppmstream.stream.daemon.settings import Shared
from ppmstream.stream.mqtt import Delivery, Link
from ppmstream.stream.protocol import Cause, Limits, Session, Verdict, codec
from ppmstream.stream.storage import Checkpoint
from ppmstream.stream.tasks import Tasks

log = logging.getLogger("ppmstream")

_LOOK_SECONDS = 0.05  # between looks at whether a mark is due
_SILENCE_SECONDS = 2.0  # in which a first mark comes back, if the broker lets it


class _State(Enum):
    LISTENING = auto()
    LEAVING = auto()  # to log in again; what comes meanwhile stays with the broker
    CLOSED = auto()


class Intake:
    def __init__(self, shared: Shared, session: Session, on_loss: Callable[[], None]) -> None:
        self._shared, self.session, self._on_loss = shared, session, on_loss
        self.marks_topic = shared.topics.marks(shared.connection.client_id)
        self._link: Link | None = None
        self._state = _State.LISTENING
        self._is_marking = False  # once a first mark has been asked for on this link
        self._first_mark = 0  # its number
        self._is_witnessing = False
        self._news, self._returned = asyncio.Event(), asyncio.Event()
        self._tasks = Tasks()
        self._has_warned = False
        if shared.writer:
            shared.writer.checkpoint = self._checkpoint

    def log_in(self, link: Link, is_present: bool) -> None:
        self._link = link
        if self._state is _State.LEAVING:
            self._state = _State.LISTENING
        self._is_marking = self._is_witnessing = False
        self.session.log_in(is_present)
        self._returned.set()
        self._first_mark = self.session.marks_sent + 1

    def close(self) -> None:
        """What comes from now on stays with the broker."""
        self._state = _State.CLOSED

    def note_loss(self, cause: Cause) -> None:
        self.session.note_loss(cause)
        if self._shared.writer:
            self._shared.writer.wake()
        self._on_loss()

    def admits(self, delivery: Delivery) -> bool:
        """Whether it is for a network. Any loss before it has been told by then."""
        session, is_mark = self.session, delivery.topic == self.marks_topic
        losses, link = session.losses, self._link
        if link is None or self._state is not _State.LISTENING:
            if not delivery.packet_id and self._state is _State.LEAVING:  # it will not come again
                self.note_loss(Cause.OVERFLOW)
            return False
        numbers = delivery.packet_id, delivery.is_redelivered
        if session.deliver(*numbers, is_mark, now()) is Verdict.RECONNECT:
            self._state = _State.LEAVING
            self._tasks.spawn(self._leave(link))
            return False
        if is_mark:
            self._hear_mark(delivery)
        if session.losses != losses:
            if session.is_numbered:  # what mosquitto drops may be its answers too
                link.abandon_sent()
            self._on_loss()
        if self._shared.writer:
            self._shared.writer.wake()
        else:  # the link acknowledges by itself, and before any mark that is sent later
            session.acknowledge(session.count)
            self._news.set()
        return not is_mark

    async def has_witness(self) -> bool:
        """Whether the session passes a mark back, with the subscriptions that it already has."""
        self._is_witnessing = True
        await self.settle()
        self._is_witnessing = self._is_marking = False
        self._first_mark = self.session.marks_sent + 1
        return self.session.has_marks

    async def settle(self) -> None:
        """Wait until all that is queued so far has come, and any loss is told; or for a login."""
        session = self.session
        self._is_marking = True
        number = self._send_mark()
        while session.marks_back < number:
            self._returned.clear()
            await self._returned.wait()

    async def run(self) -> None:
        try:
            while await self._news.wait():
                self._news.clear()
                while self._is_marking and self.session.needs_mark and (link := self._link):
                    if not link.is_open or self._state is not _State.LISTENING:
                        break
                    await self._look(link)
        finally:
            await self._tasks.cancel_all()

    async def _look(self, link: Link) -> None:
        session = self.session
        if session.is_mark_due(now()):
            self._send_mark()
        is_waiting = session.marks_back < session.marks_sent
        if is_waiting and not session.has_marks:
            await link.round_trip()
            self._do_without(link)
        elif is_waiting and session.marks_back < self._first_mark:
            await self._doubt_marks(link)
        else:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_SECONDS):
                    await self._news.wait()
            self._news.clear()

    async def _doubt_marks(self, link: Link) -> None:
        """A first mark is held back if the broker answers pings, and sends nothing else."""
        session, writer = self.session, self._shared.writer
        count, began = session.count, now()
        while link.is_open and session.count == count and now() < began + _SILENCE_SECONDS:
            await asyncio.sleep(_LOOK_SECONDS)
            if session.is_mark_due(now()):
                self._send_mark()
            if not (session.is_all_acknowledged or (writer and writer.error)):
                began = now()
        if session.count == count:
            await link.round_trip()
        if session.count == count and self._state is _State.LISTENING:
            self._do_without(link)
            if not (self._has_warned or self._is_witnessing):
                self._has_warned = True
                log.warning(
                    "the broker does not pass this daemon's marks on %s back to it, so it may not "
                    "notice lost messages; the deployment page has the access rules",
                    self.marks_topic,
                )

    def _do_without(self, link: Link) -> None:
        if link is self._link and link.is_open:
            losses = self.session.losses
            self.session.do_without_mark(self._is_witnessing)
            self._returned.set()
            if self.session.losses != losses:
                self._on_loss()

    def _send_mark(self) -> int:
        fields = self.session.mark(now(), self._is_witnessing)
        is_kept = self._shared.writer is not None and not self._is_witnessing
        if self._link:
            payload = codec.encode(fields, self._shared.settings.json_messages)
            self._link.send_now(self.marks_topic, payload, retain=is_kept)
        self._news.set()
        return self.session.marks_sent

    def _hear_mark(self, delivery: Delivery) -> None:
        with contextlib.suppress(InputError):
            self.session.hear_mark(codec.decode(delivery.payload, Limits()), delivery.retained)
        self._returned.set()

    def _checkpoint(self) -> Checkpoint:
        position = self.session.position
        acknowledge = partial(self._acknowledge, position.delivered)
        return Checkpoint(position, self._shared.connection.held, acknowledge)

    def _acknowledge(self, count: int) -> None:
        packet_ids = self.session.acknowledge(count)
        if self._link:
            self._link.acknowledge(packet_ids)
        self._news.set()

    async def _leave(self, link: Link) -> None:
        """Once what came before the gap is acknowledged, so that the next link starts there."""
        assert self._shared.writer is not None
        await self._shared.writer.stored()
        await link.round_trip()
        if link.is_open:
            self._shared.connection.reconnect()
