"""The real cores, with a daemon's steps around them. Each step can be the last before a kill."""

from dataclasses import dataclass, replace

import msgpack

from ppmstream.solver.problem import Options
from ppmstream.stream.network import Arrival, Kind, Network, Packet, Rules, own_event, take
from ppmstream.stream.protocol import (
    Budget,
    Cause,
    Limits,
    Position,
    Session,
    Verdict,
    codec,
    read_stamp,
)
from ppmstream.stream.storage import saved_form
from tests.stream.model.broker import QUEUE


@dataclass(frozen=True)
class Folder:
    snapshot: bytes | None = None
    journal: tuple = ()
    position: Position | None = None


class Daemon:
    def __init__(self, name, world, folder):
        self.name, self.world, self.folder = name, world, folder
        self.marks = f"marks/{name}"
        self.session = Session(QUEUE, folder.position, is_persistent=True)
        self.session.is_numbered = world.broker.is_numbered
        rules = Rules(Options(), Limits(), Budget(10**9))
        self.network = Network(rules)
        if folder.snapshot:
            self.network, _ = saved_form.restore(msgpack.unpackb(folder.snapshot), rules)
        take(self.network, saved_form.unpack_events(saved_form.pack_events(folder.journal)))
        self.session.has_past |= self.network.live is not None
        self.unstored, self.losses_told, self.logins = [], None, 0
        self.is_connected = self.has_caught_up = self.is_serving = False

    def log_in(self):
        broker = self.world.broker
        self.logins += 1
        self.was_away = broker.log_in(self.name)
        self.session.log_in(self.was_away)
        self.is_connected, self.has_caught_up, self.is_serving = True, False, False
        # The real daemon learns this from a witness mark.
        if self.was_away and not broker.mailboxes[self.name].is_subscribed:
            self.was_away = False
            self.session.log_in(is_present=False)
        if not self.was_away:
            self.session.note_loss(Cause.SESSION)
            self.store()
            broker.subscribe(self.name, self._retained_topics())
        broker.subscribe(self.name, [self.marks])

    def lose_connection(self):
        self.is_connected = self.has_caught_up = self.is_serving = False

    def receive(self):
        """Returns whether anything came."""
        if not (found := self.world.broker.next_for(self.name)):
            return False
        (message, was_sent), session = found, self.session
        is_mark = message.topic == self.marks
        if (
            session.deliver(message.packet_id, was_sent, is_mark, self.world.time)
            is Verdict.RECONNECT
        ):
            self.store()
            self.log_in()
        elif is_mark:
            session.hear_mark(msgpack.unpackb(message.payload), message.is_copy)
        elif message.is_copy:
            self._hand(self._packet(message.topic, message.payload, Arrival.COPY))
        else:
            arrival = Arrival.AGAIN if was_sent else Arrival.LIVE
            self._hand(self._packet(message.topic, message.payload, arrival, message.packet_id))
        return True

    def store(self, steps=3):
        """The network's file, the session's, and the acknowledgements."""
        self.folder = replace(self.folder, journal=(*self.folder.journal, *self.unstored))
        self.unstored = []
        if steps > 1:
            self.folder = replace(self.folder, position=self.session.position)
        if steps > 2 and self.is_connected:
            self.world.broker.acknowledge(self.name, self.session.acknowledge(self.session.count))

    def take_snapshot(self):
        snapshot = codec.encode(saved_form.capture(self.network))
        self.folder = replace(self.folder, snapshot=snapshot, journal=())
        self.unstored = []

    def mark(self):
        payload = codec.encode(self.session.mark(self.world.time))
        self.world.broker.publish(self.marks, payload, retain=True, to=self.name)

    def settle(self):
        """Until a mark is back that was sent now, or since the last login."""
        logins = None
        while logins != self.logins or self.session.marks_back < self.session.marks_sent:
            if logins != self.logins:
                logins = self.logins
                self.mark()
            elif not self.receive():
                self.store()
                if not self.receive():
                    self.mark()

    def catch_up(self):
        self.settle()
        had_loss = self.session.loss is not None
        self._recover()
        if not self.has_caught_up:
            self._hand(own_event(Kind.RESUMED, self.world.time, was_away=self.was_away))
            self._compare()
            self.has_caught_up = True
        elif self.is_serving and had_loss:
            self._hand(own_event(Kind.ASKING, self.world.time))

    def serve(self):
        self._compare()
        self.is_serving = True
        self._hand(own_event(Kind.ASKING, self.world.time))

    def tick(self):
        time = self.world.time
        self.settle()
        if self.has_caught_up:
            self._hand(own_event(Kind.TICK, time, max_age=None))

    def stamp(self):
        self._tell_loss()
        self.store(steps=1)
        return self.network.stamp()

    def _recover(self):
        if self.session.loss:
            self._tell_loss()
            for topic in self._retained_topics():
                self._hand(self._packet(topic, self.world.broker.retained[topic], Arrival.COPY))
            self.session.loss = None

    def _compare(self):
        if stamp := read_stamp(self.world.broker.retained.get("allocation", b"")):
            self._hand(own_event(Kind.PUBLISHED, self.world.time, **stamp))

    def _retained_topics(self):
        topics = self.world.broker.retained
        return [topic for topic in topics if topic.startswith(("problem", "connection/"))]

    def _packet(self, topic, payload, arrival, packet_id=0):
        kind, _, member = topic.partition("/")
        numbers = packet_id, self.world.time, self.session.count, self.session.confirmed
        return Packet(kind, payload, int(arrival), False, member, *numbers)

    def _tell_loss(self):
        if self.losses_told != self.session.losses:
            self.losses_told = self.session.losses
            if self.session.loss:
                self._take(own_event(Kind.LOST, self.world.time, cause=self.session.loss.value))

    def _hand(self, packet):
        self._tell_loss()
        self._take(packet)

    def _take(self, packet):
        self.world.log(
            f"    {self.name} takes",
            packet.kind,
            packet.member,
            packet.arrival,
            packet.payload and msgpack.unpackb(packet.payload),
        )
        self.unstored.append(packet)
        for kind, fields in take(self.network, [packet]).notices:
            assert "internal error" not in fields.get("reason", ""), fields
            if kind == "resend" and self.is_serving:
                self.world.senders.requests.append(fields)
