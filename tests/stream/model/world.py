"""One history: senders, a broker and two daemons, with faults in any order."""

import random
from collections import Counter

from ppmstream.solver.result import Deadline
from ppmstream.solver.solve_series import SolveSeries
from ppmstream.stream.protocol import codec
from tests.stream.model.broker import QUEUE, Broker
from tests.stream.model.daemon import Daemon, Folder
from tests.stream.model.senders import Senders, least_cost

_STEPS, _HEALING_ROUNDS = 40, 8
_NAMES = "first", "second"
_WEIGHTS = {
    **{"send": 10, "burst": 1, "repeat": 1, "answer": 3, "pass_time": 2},
    **{"receive": 8, "store": 3, "mark": 1, "snapshot": 1, "catch_up": 5, "serve": 4, "publish": 6},
    **{"kill": 2, "start": 4, "disconnect": 1, "expire_session": 0.5},
    **{"back_up": 1, "restore": 0.7, "save_broker": 1, "crash_broker": 0.7},
}


class World:
    def __init__(self, seed, is_loud=False):
        self.rng, self.time, self._is_loud = random.Random(seed), 1000.0, is_loud
        self.broker = Broker(is_numbered=self.rng.random() < 0.6)
        self.daemons, self.backups = {}, {}
        self.folders = dict.fromkeys(_NAMES, Folder())
        self.counts = Counter()
        self._answered = 0  # the place in the senders' history of the last current allocation
        is_standby_late = self.rng.random() < 0.3
        for name in _NAMES[: 1 if is_standby_late else 2]:
            self.start(name)
        self.senders = Senders(self.rng, self.broker)
        self.senders.report("d0")
        for _ in range(self.rng.randrange(4)):
            self.send(None)
        self._calm()
        if is_standby_late:
            self.start("second")
            self.catch_up("second")
        for name in _NAMES:  # a daemon that holds nothing can know only what the broker shows
            self.store(name)

    def play(self):
        for action in self.rng.choices(list(_WEIGHTS), list(_WEIGHTS.values()), k=_STEPS):
            name = self.rng.choice(_NAMES)
            self.log(action, name)
            getattr(self, action)(name)
        self.log("the faults stop")
        for _ in range(_HEALING_ROUNDS):
            if not self._calm():
                break
        else:
            raise AssertionError(f"it stays stale: {self._server().stamp()}")
        network = self._server().network
        assert _state_of(network) == self.senders.history[-1]
        assert SolveSeries(network.live).solve(Deadline()).objective == least_cost(
            *_state_of(network)
        )
        return self.counts

    def log(self, *words):
        if self._is_loud:
            print(*words)

    def send(self, _name):
        senders = self.senders
        self.rng.choice([senders.report] * 3 + [senders.leave, senders.feed, senders.operate])()

    def burst(self, name):
        for _ in range(self.rng.randrange(QUEUE // 2, QUEUE + 4)):
            self.send(name)

    def repeat(self, _name):
        self.senders.repeat()

    def answer(self, _name):
        self.senders.answer()

    def pass_time(self, _name):
        """Senders answer a request within the time that they are given."""
        self.senders.answer()
        self.time += self.rng.choice([3, 40])
        for daemon in self.daemons.values():
            if daemon.has_caught_up:
                daemon.tick()

    def receive(self, name):
        for _ in range(self.rng.randrange(1, 5)):
            if daemon := self._connected(name):
                daemon.receive()

    def store(self, name):
        if daemon := self.daemons.get(name):
            daemon.store()

    def mark(self, name):
        if daemon := self._connected(name):
            daemon.mark()

    def snapshot(self, name):
        if daemon := self.daemons.get(name):
            daemon.take_snapshot()

    def catch_up(self, name):
        if daemon := self._connected(name):
            daemon.catch_up()

    def serve(self, name):
        if (daemon := self._connected(name)) and not self._server():
            daemon.catch_up()
            daemon.serve()
            self.counts["takeovers"] += 1

    def publish(self, _name):
        if not (daemon := self._server()) or daemon.network.live is None:
            return None
        stamp = daemon.stamp()
        self.broker.retained["allocation"] = codec.encode(stamp)
        self.counts["stale allocations" if stamp["stale"] else "current allocations"] += 1
        self.log("   ", daemon.name, "publishes", stamp)
        if not stamp["stale"]:
            state, since = _state_of(daemon.network), self.senders.history[self._answered :]
            assert state in since, f"{state} is served as current, but the truth was {since}"
            self._answered += since.index(state)
        return stamp["stale"]

    def kill(self, name):
        if daemon := self.daemons.pop(name, None):
            if steps := self.rng.randrange(3):
                daemon.store(steps)
            self.folders[name] = daemon.folder
            self.counts["kills"] += 1

    def start(self, name):
        if name not in self.daemons:
            self.daemons[name] = Daemon(name, self, self.folders[name])
        if not self.daemons[name].is_connected:
            self.daemons[name].log_in()

    def disconnect(self, name):
        if daemon := self.daemons.get(name):
            daemon.lose_connection()

    def expire_session(self, name):
        self.disconnect(name)
        self.broker.mailboxes.pop(name, None)
        if self.rng.random() < 0.3:  # and then a login whose answer never came
            self.broker.log_in(name)
        self.counts["lost sessions"] += 1

    def back_up(self, name):
        self.backups[name] = (
            self.daemons[name].folder if name in self.daemons else self.folders[name]
        )

    def restore(self, name):
        """Of a daemon that has had a mark back since its last acknowledgement, as it soon does."""
        if name in self.backups and (daemon := self._connected(name)):
            daemon.settle()
            daemon.store()
            daemon.mark()
            self.kill(name)
            self.folders[name] = self.backups[name]
            self.broker.saved = None  # were both to go back to one moment, nothing could show it
            self.counts["restored folders"] += 1

    def save_broker(self, _name):
        """Nothing shows a broker's loss to a daemon that has not been there since the save."""
        if all(map(self._connected, _NAMES)):
            self.broker.save()
            for daemon in self.daemons.values():
                for _ in range(2):
                    daemon.settle()
                    daemon.store()

    def crash_broker(self, _name):
        self.broker.crash()
        self.senders.requests.clear()
        for name in _NAMES:
            self.disconnect(name)
        self.counts["broker crashes"] += 1
        if self.broker.saved:
            self.broker.saved = None
            self.backups.clear()

    def _connected(self, name):
        daemon = self.daemons.get(name)
        return daemon if daemon and daemon.is_connected else None

    def _server(self):
        return next((daemon for daemon in self.daemons.values() if daemon.is_serving), None)

    def _calm(self):
        """One round without faults. Returns whether the allocation is stale then."""
        server = self._server() or self.daemons.get("first") or self.daemons.get("second")
        name = server.name if server else "first"
        self.start(name)
        for other in list(self.daemons):
            self.catch_up(other)
        self.serve(name)
        self.senders.answer()
        self.catch_up(name)
        self.pass_time(name)
        self.serve(name)
        return self.publish(name)


def _state_of(network):
    definition = network.live.snapshot().definition
    costs = definition.arrays["cost"].reshape(2, -1).T.tolist()
    by_name = dict(zip(definition.layout.connections.all, map(tuple, costs), strict=True))
    return tuple(definition.arrays["capacity"].tolist()), by_name
