"""A broker in memory, with a tiny queue."""

from collections import deque
from copy import deepcopy
from dataclasses import dataclass, field

QUEUE, WINDOW = 20, 3


@dataclass
class Queued:
    topic: str
    payload: bytes
    is_copy: bool = False
    packet_id: int = 0
    was_sent: bool = False


@dataclass
class Mailbox:
    """One client's session."""

    last_id: int
    is_subscribed: bool = False
    in_flight: list = field(default_factory=list)
    queue: deque = field(default_factory=deque)
    delivered: int = 0  # of `in_flight`, on this connection


class Broker:
    """`is_numbered` gives packet ids as mosquitto does: before it may drop the message."""

    def __init__(self, is_numbered):
        self.is_numbered = is_numbered
        self.retained, self.mailboxes = {}, {}
        self.saved = None

    def log_in(self, client):
        """Returns whether the session was present."""
        is_present = client in self.mailboxes
        self.mailboxes.setdefault(client, Mailbox(65_530)).delivered = 0
        return is_present

    def publish(self, topic, payload, retain, to=None):
        if retain:
            self.retained[topic] = payload
            if not payload:
                del self.retained[topic]
        for client, mailbox in self.mailboxes.items():
            if to in (None, client) and mailbox.is_subscribed:
                self._put(mailbox, Queued(topic, payload))

    def subscribe(self, client, topics):
        self.mailboxes[client].is_subscribed = True
        for topic in topics:
            if topic in self.retained:
                self._put(self.mailboxes[client], Queued(topic, self.retained[topic], True))

    def next_for(self, client):
        """A message and whether it was sent before, or None."""
        mailbox = self.mailboxes[client]
        if mailbox.delivered == len(mailbox.in_flight):
            if not mailbox.queue or len(mailbox.in_flight) >= WINDOW:
                return None
            mailbox.in_flight.append(mailbox.queue.popleft())
        message = mailbox.in_flight[mailbox.delivered]
        mailbox.delivered += 1
        message.packet_id = message.packet_id or self._next_id(mailbox)
        was_sent, message.was_sent = message.was_sent, True
        return message, was_sent

    def acknowledge(self, client, packet_ids):
        mailbox = self.mailboxes[client]
        for packet_id in packet_ids:
            assert mailbox.in_flight.pop(0).packet_id == packet_id
            mailbox.delivered -= 1

    def save(self):
        self.saved = deepcopy((self.retained, self.mailboxes))

    def crash(self):
        self.retained, self.mailboxes = deepcopy(self.saved) or ({}, {})

    def _put(self, mailbox, message):
        message.packet_id = self._next_id(mailbox) if self.is_numbered else 0
        if len(mailbox.queue) + len(mailbox.in_flight) < QUEUE:
            mailbox.queue.append(message)

    def _next_id(self, mailbox):
        mailbox.last_id = mailbox.last_id % 65_535 + 1
        return mailbox.last_id
