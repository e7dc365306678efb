"""When each member that reports was last heard, and who has not been heard since a loss."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator

from ppmstream.stream.network.packets import Packet


class Attendance:
    """Members go by their topics."""

    def __init__(self) -> None:
        self._heard: OrderedDict[str, float] = OrderedDict()  # the longest silent first
        # After a loss: how many members there were, and those that have been heard since.
        self.awaited = 0
        self.returned: set[str] = set()
        self._lost_at = 0.0

    @property
    def oldest(self) -> float | None:
        try:
            return next(iter(self._heard.values()), None)
        except RuntimeError:  # another thread has just heard someone
            return None

    def hear(self, topic: str, now: float) -> None:
        self._heard[topic] = now
        self._heard.move_to_end(topic)
        self.count(topic)

    def count(self, topic: str) -> None:
        """A member's state is known again."""
        if self.awaited:
            self.returned.add(topic)
            if len(self.returned) >= self.awaited:
                self.stop_waiting()

    def forget(self, topic: str) -> None:
        if self._heard.pop(topic, None) is not None:
            self.count(topic)

    def restart(self, topics: Iterable[str], now: float) -> None:
        """Nobody is blamed for a silence while the daemon was not listening."""
        self._heard, self._lost_at = OrderedDict.fromkeys(topics, now), now

    def wait_for(self, count: int, now: float) -> None:
        self.awaited, self.returned, self._lost_at = max(self.awaited, count), set(), now

    def stop_waiting(self) -> None:
        self.awaited, self.returned = 0, set()

    def has_waited(self, since: float) -> bool:
        return self.awaited > 0 and self._lost_at < since

    def silent(self, since: float) -> Iterator[Packet]:
        """The leaving of each member that has not been heard since then."""
        for topic, heard in self._heard.items():
            if heard >= since:
                return
            kind, _, name = topic.partition("/")
            yield Packet(kind, b"", member=name)
