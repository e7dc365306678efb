"""Which `assignment` messages an allocation calls for."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from ppmstream.solver.problem import InputError
from ppmstream.solver.result import Allocation, Answer, answer_of, demand_and_unmet
from ppmstream.stream.network import Network
from ppmstream.stream.protocol import Limits, codec, reports

log = logging.getLogger("ppmstream")


def _digest(flow: Mapping[str, float], unmet: float, is_json: bool) -> int:
    return hash((frozenset(flow.items()), unmet, is_json))


def _digest_of(payload: bytes) -> int:
    try:
        fields = codec.decode(payload, Limits())
        return _digest(fields["flow"], fields["unmet"], codec.is_json(payload))
    except (InputError, KeyError, AttributeError, TypeError):
        return 0


def _has_left(answer: Answer, name: str) -> bool:
    return answer.frame.connections.slot_of(name) < 0


class Messages(NamedTuple):
    news: dict[str, bytes]  # by connection. An empty one clears, and a newer one may replace it
    replies: list[tuple[str, bytes]]  # each repeats a `ref`, so none may be replaced. They go first


class Assignments:
    """One network's. It remembers what the broker holds, and gives only what differs."""

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._has_warned = as_json, False
        self._held: dict[str, int] = {}
        self._mark: object = None  # of the last answer that was gone through
        self.surveyed: dict[str, bytes] | None = None  # what the broker turned out to hold

    def _is_wanted(self, network: Network) -> bool:
        return bool(
            network.rules.assigns_all
            or network.fleet
            or network.noticed
            or self._held
            or self.surveyed
        )

    def messages(self, network: Network, allocation: Allocation, time: float) -> Messages:
        if not self._is_wanted(network):
            return Messages({}, [])
        answer, (noticed, has_all) = answer_of(allocation), network.take_noticed()
        refs, network.refs = network.refs, {}
        names = noticed | refs.keys() | self._others(network, allocation, has_all)
        self._mark = answer.mark
        news, replies = {}, []
        for name in names:
            state = self._state(network, allocation, answer, name)
            flow, unmet, is_json = state or ({}, 0.0, self._as_json)
            fields = {"flow": flow, "unmet": unmet, "time": time}
            replies += [
                (name, codec.encode(fields | {"ref": ref}, is_json)) for ref in refs.get(name, ())
            ]
            if state is not None:
                digest = _digest(*state)
                if self._held.get(name) != digest and name not in refs:
                    news[name] = codec.encode(fields, is_json)
                self._held[name] = digest
            elif _has_left(answer, name) and (name in noticed or name in refs):
                self._held.pop(name, None)
                news[name] = b""
            elif network.attendance.doubt and _has_left(answer, name):
                continue  # it may only be unheard
            elif self._held.pop(name, None) is not None:
                news[name] = b""
        return Messages({name: own for name, own in news.items() if self._has_topic(name)}, replies)

    def _others(self, network: Network, allocation: Allocation, has_all: bool) -> set[str]:
        """Those whose flows may differ from what the broker holds."""
        surveyed, self.surveyed = self.surveyed, None
        if surveyed is not None:
            self._held = {name: _digest_of(payload) for name, payload in surveyed.items()}
        follows = self._mark is not None and answer_of(allocation).plan.before.mark is self._mark
        if follows and surveyed is None and not has_all:
            return set(allocation.changes())
        everyone = network.rules.assigns_all
        return {
            *self._held,
            *(allocation.connections if everyone else network.fleet.reports["connection"]),
        }

    def clear(self) -> Messages:
        names, self._held, self.surveyed = [*self._held, *(self.surveyed or ())], {}, None
        return Messages({name: b"" for name in names if self._has_topic(name)}, [])

    def _state(
        self, network: Network, allocation: Allocation, answer: Answer, name: str
    ) -> tuple[dict[str, float], float, bool] | None:
        """None for a connection that gets no assignment."""
        report, slot = network.fleet.get("connection", name), answer.frame.connections.slot_of(name)
        if slot < 0 or not (report or network.rules.assigns_all):
            return None
        unmet = demand_and_unmet(answer.plan.flow, slot)[1] if answer.plan.shortfall else 0.0
        return allocation.assignment(name), unmet, report.is_json if report else self._as_json

    def _has_topic(self, name: str) -> bool:
        if (is_fit := reports.is_member_name(name)) or self._has_warned:
            return is_fit
        self._has_warned = True
        log.warning(
            "%r and any like it get no assignment: the name cannot be a topic level", name[:200]
        )
        return False
