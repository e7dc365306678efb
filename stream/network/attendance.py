"""When each member that reports was last heard, and what a loss has left in doubt."""

import math
from collections import OrderedDict
from dataclasses import dataclass, field
from itertools import takewhile

from ppmstream.stream.protocol import Cause

# A sender whose only message was lost is unknown, and cannot be waited for by name. So a doubt
# lasts this long after the request, and after each newcomer up to the second time.
_ANSWER_SECONDS, _LONGEST_ANSWERS = 2.0, 60.0


@dataclass
class Doubt:
    """Members go by their topics."""

    cause: Cause
    since: float
    returned: set[str] = field(default_factory=set)  # members that have been heard since
    former: set[str] = field(default_factory=set)  # leavers that may have come back
    left: set[str] = field(default_factory=set)  # those known to have left since
    expected: int = 0  # so many must be there or have left, since an earlier daemon had them
    is_answered: bool = False  # whether anyone has spoken since
    asked_at: float = math.inf
    newcomer_at: float = 0.0


class Attendance:
    def __init__(self) -> None:
        self.heard: OrderedDict[str, float] = OrderedDict()  # by topic, the longest silent first
        self.doubt: Doubt | None = None

    @property
    def oldest(self) -> float | None:
        return next(iter(self.heard.values()), None)

    @property
    def unheard(self) -> int:
        """How many members are waited for."""
        if (doubt := self.doubt) is None:
            return 0
        return self.members - len(doubt.returned) + len(doubt.former)

    def hear(self, topic: str, now: float) -> None:
        if self.doubt and topic not in self.heard:
            self.doubt.newcomer_at = now
            self.doubt.left.discard(topic)
        self.heard[topic] = now
        self.heard.move_to_end(topic)

    def confirm(self, topic: str) -> None:
        """What the network holds of a member, or of its leaving, is known to be its newest."""
        if doubt := self.doubt:
            doubt.is_answered = True
            doubt.former.discard(topic)
            if topic in self.heard:
                doubt.returned.add(topic)

    def forget(self, topic: str) -> None:
        self.heard.pop(topic, None)
        if doubt := self.doubt:
            doubt.returned.discard(topic)
            doubt.former.discard(topic)
            if len(doubt.left) < doubt.expected:
                doubt.left.add(topic)

    def restart(self, now: float) -> None:
        self.heard = OrderedDict.fromkeys(self.heard, now)
        if self.doubt:
            self.doubt.since = now
            self.doubt.asked_at = math.inf

    @property
    def members(self) -> int:
        """Those that are known, and those that are only expected."""
        doubt = self.doubt
        return max(len(self.heard), doubt.expected - len(doubt.left) if doubt else 0)

    def doubt_all(self, cause: Cause, now: float) -> Doubt:
        earlier = self.doubt or Doubt(cause, now)
        cause = cause.graver(earlier.cause)
        self.doubt = Doubt(cause, now, set(), earlier.former, earlier.left, earlier.expected)
        return self.doubt

    def doubt_ends_at(self, max_age: float | None) -> float:
        """If nothing more comes."""
        if (doubt := self.doubt) is None:
            return math.inf
        all_renewed = doubt.since + (max_age or math.inf)
        if self.unheard or not doubt.is_answered:
            return all_renewed
        last_news = min(max(doubt.newcomer_at, doubt.asked_at), doubt.asked_at + _LONGEST_ANSWERS)
        return min(last_news + _ANSWER_SECONDS, all_renewed)

    def silent(self, max_age: float, now: float) -> list[str]:
        return list(takewhile(lambda topic: self.heard[topic] + max_age <= now, self.heard))
