"""Whether a session at the broker has brought every message. No I/O.

MQTT does not tell a subscriber of what the broker drops. There are three signs:

- Mosquitto numbers each message for a client before it decides to drop it, so a gap in the packet
  ids is a loss, and ids without a gap are none.
- Any broker drops only from a full queue. So while the backlog stays shorter than the queue,
  nothing is lost.
- The daemon sends *marks* to itself, which queue behind everything else. A mark that comes back
  ends a backlog, and shows a gap at its end. It is retained, and says how far the daemon had got.
  So it also shows a state folder or a broker that has gone back in time.

A session that is "present" may be an empty one, which a broken login left behind. So after a login
the first marks are *witnesses*: they are sent before any subscription, and are not retained.
"""

import secrets
from collections import deque
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from ppmstream.stream.protocol.codec import Fields

_PACKET_IDS = 65_535
_MARK_SECONDS = 0.1  # between marks, while messages come
_MARK_AGAIN_SECONDS = 1.0  # after which a mark may have been dropped
_MARK_SHARE = 0.125  # of the queue: after so many messages, a mark does not wait for its time
_CALM_SECONDS = 30.0  # after an overflow, reconnecting would only lose more


class Cause(StrEnum):
    """Why messages may be missing. The values are sent and stored. Later ones are graver."""

    UNQUEUED = "unqueued"
    SESSION = "session"
    CUT_SHORT = "retained"
    PREDECESSOR = "predecessor"
    OVERFLOW = "overflow"
    DAMAGE = "damage"
    OLD_FOLDER = "old-folder"
    ROLLBACK = "rollback"

    @property
    def text(self) -> str:
        return _TEXTS[self]

    def graver(self, other: "Cause | None") -> "Cause":
        return max(self, other or self, key=list(Cause).index)


_TEXTS = {
    Cause.UNQUEUED: "the daemon was away, and a broker keeps no message of QoS 0",
    Cause.SESSION: "the broker kept no session while the daemon was away",
    Cause.CUT_SHORT: "the broker may not have sent all of its retained messages",
    Cause.PREDECESSOR: "an earlier daemon had messages that this one lacks, or lacked some itself",
    Cause.OVERFLOW: "the broker's queue for the daemon overflowed, or may have",
    Cause.DAMAGE: "the stored state was damaged",
    Cause.OLD_FOLDER: "the state folder is older than what was served from it",
    Cause.ROLLBACK: "the broker has gone back to an earlier state, or may have",
}


class Verdict(Enum):
    """On one delivery."""

    TAKE = auto()
    # Leave it and all later ones unacknowledged, and connect again. Mosquitto still holds what
    # it dropped for a full socket, and then sends that first.
    RECONNECT = auto()


class Position(NamedTuple):
    """How far a session has got. It is stored before the deliveries are acknowledged."""

    delivered: int = 0
    packet_id: int = 0  # the newest; 0 if none is known
    confirmed: int = 0  # the broker has the acknowledgements of so many, which cannot come again
    loss: Cause | None = None  # that some network may not have been told of yet


class Session:
    def __init__(self, queue: float, position: Position | None, is_persistent: bool) -> None:
        """`queue` is how many messages the broker surely holds for one client.

        `position` is None for a daemon that holds nothing from an earlier run.
        """
        self._queue = queue
        self._is_persistent = is_persistent
        self.count, self._packet_id, self.confirmed, self.loss = position or Position()
        self.has_past = position is not None
        self.losses = int(self.loss is not None)  # so far. A delivery that raises it follows one
        self.is_numbered = False  # whether the broker is known to number as mosquitto does
        self.has_marks = True  # whether the broker lets them through
        self.marks_back = 0  # the number of the last that has come back
        self.marks_sent = 0
        self._run = ""  # names this connection in its marks
        self._unacknowledged: deque[tuple[int, int]] = deque()  # counts and packet ids
        self._acknowledged = self._count_at_login = self.count
        self._backlog_from = self.confirmed  # what the last mark that is back said
        self._last_news = 0  # the count at the last delivery that was not a mark
        self._last_unqueued = 0  # and at the last one of QoS 0
        self._marked = self.count  # what the last mark said
        self._marked_at = self._calm_at = -float("inf")
        self._retried_at = 0  # the packet id after which a gap led to a new connection
        self._is_full = False  # whether the queue may have been, since the last mark came back
        self._is_new = False  # until a new session's first mark is back

    @property
    def position(self) -> Position:
        return Position(self.count, self._packet_id, self.confirmed, self.loss)

    def log_in(self, is_present: bool) -> None:
        self._run = secrets.token_hex(4)
        self._unacknowledged.clear()
        self._count_at_login = self.count
        self.marks_back = self.marks_sent
        self.has_marks = True
        self._is_full = False
        self._is_new = not is_present
        if not is_present:
            self._packet_id = self._retried_at = 0
            self._backlog_from = self.count

    def note_loss(self, cause: Cause) -> None:
        self.loss = cause.graver(self.loss)
        self.losses += 1

    def deliver(self, packet_id: int, is_redelivered: bool, is_mark: bool, now: float) -> Verdict:
        """A packet id of 0 stands for QoS 0."""
        has_gap = self._follows_gap(packet_id, is_redelivered)
        may_retry = self._retried_at != self._packet_id and now >= self._calm_at
        if has_gap and may_retry and self._is_persistent:
            self._retried_at = self._packet_id
            return Verdict.RECONNECT
        if packet_id and (has_gap or not self._is_seen(packet_id, is_redelivered)):
            self._packet_id = packet_id
        self.count += 1
        if packet_id:
            self._unacknowledged.append((self.count, packet_id))
        else:
            self._last_unqueued = self.count
        if not is_mark:
            self._last_news = self.count
        is_filling = not self._is_full and self._may_be_full()
        if has_gap or is_filling:
            self._is_full |= is_filling
            self._calm_at = now + _CALM_SECONDS
            self._note_overflow()
        return Verdict.TAKE

    def acknowledge(self, count: int) -> list[int]:
        """The packet ids to acknowledge, once so many deliveries are stored."""
        waiting, packet_ids = self._unacknowledged, []
        while waiting and waiting[0][0] <= count:
            packet_ids.append(waiting.popleft()[1])
        self._acknowledged = max(self._acknowledged, count)
        return packet_ids

    @property
    def is_all_acknowledged(self) -> bool:
        return not self._unacknowledged

    @property
    def needs_mark(self) -> bool:
        """Whether one is on its way, or some delivery has had none since its acknowledgement."""
        return self.marks_back < self.marks_sent or self._marked < self._last_news

    def is_mark_due(self, now: float) -> bool:
        if self.marks_back < self.marks_sent:
            return now >= self._marked_at + _MARK_AGAIN_SECONDS
        if self._marked >= self._last_news:
            return False
        news = self._acknowledged - self._marked
        is_time = news > 0 and now >= self._marked_at + _MARK_SECONDS
        return is_time or news >= _MARK_SHARE * self._queue

    def mark(self, now: float, is_witness: bool = False) -> Fields:
        """The next one. It must be sent after the acknowledgements so far."""
        self.marks_sent += 1
        self._marked = self._acknowledged
        self._marked_at = now
        fields = {"run": self._run, "number": self.marks_sent, "count": self._marked}
        return fields | {"witness": True} if is_witness else fields

    def hear_mark(self, fields: Fields, is_retained_copy: bool) -> None:
        count, number = fields.get("count"), fields.get("number")
        if type(count) is not int or type(number) is not int:
            return
        if fields.get("run") != self._run:
            if not (self.has_past and self._is_persistent):
                return
            if count > self._count_at_login:
                self.note_loss(Cause.OLD_FOLDER)
            elif is_retained_copy and count < self.confirmed:
                self.note_loss(Cause.ROLLBACK)
        elif not is_retained_copy and number > self.marks_back:
            if number > self.marks_back + 1 and not self.is_numbered:
                self._note_overflow()
            self.marks_back = number
            self.has_marks = self.has_past = True
            if "witness" not in fields:
                self._confirm(count)

    def do_without_mark(self, is_witness: bool = False) -> None:
        """The broker has answered a ping behind the last mark, but holds the mark back."""
        self.marks_back = self.marks_sent
        self.has_marks = False
        if not is_witness:
            self._confirm(self._marked)

    def _confirm(self, count: int) -> None:
        if self._is_full:  # what was dropped lay behind the delivery that gave the first sign
            self._note_overflow()
        self.confirmed = count
        self._backlog_from = max(self._backlog_from, count)
        self._is_new = self._is_full = False

    def _is_seen(self, packet_id: int, is_redelivered: bool) -> bool:
        if not (is_redelivered and self._packet_id):
            return False
        return (self._packet_id - packet_id) % _PACKET_IDS < self.count - self.confirmed

    def _follows_gap(self, packet_id: int, is_redelivered: bool) -> bool:
        if not (self.is_numbered and packet_id and self._packet_id):
            return False
        is_next = packet_id == self._packet_id % _PACKET_IDS + 1
        return not (is_next or self._is_seen(packet_id, is_redelivered))

    def _may_be_full(self) -> bool:
        """Since the last mark was queued, the queue has held no more than what came after it."""
        if self.count - self._backlog_from < self._queue:
            return False
        return not self.is_numbered or self._last_unqueued > self._backlog_from

    def _note_overflow(self) -> None:
        """A new session starts with the retained messages, which are then read again."""
        self.note_loss(Cause.SESSION if self._is_new else Cause.OVERFLOW)
