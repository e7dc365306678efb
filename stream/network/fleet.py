"""The members that speak for themselves: their last reports, and the updates that reports mean."""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import msgpack

from ppmstream.solver.live import Frame, Members
from ppmstream.solver.problem import AMOUNTS, CONNECTION, PROVIDER, Update
from ppmstream.stream.network import lasting
from ppmstream.stream.network.events import Arrival, Packet
from ppmstream.stream.protocol import Fields, Report, limits, reports

Batch = Mapping[str, Report | None]  # by name, of one kind. None leaves

_DIGEST = 4  # bytes
_WITH_LASTING = 0x95  # the first byte of a packed list of five items
_MOST_SEARCHES = 30  # for more new providers than this, reading every report is faster


def digest_of(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(_DIGEST)


def _packed(report: Report) -> bytes:
    """State files hold these bytes as they are, so a new item must go last and be optional."""
    items = [report.amount, report.cost, report.limit, report.is_json]
    return msgpack.packb([*items, report.lasting] if report.lasting else items)


def _unpacked(stored: bytes) -> Report:
    amount, cost, limit, is_json, *rest = msgpack.unpackb(stored)
    return Report(amount, cost, limit, is_json, *rest)


class Fleet:
    """Reports are kept packed, in a sixth of the memory that dictionaries would take."""

    def __init__(self) -> None:
        self.reports: dict[str, dict[str, bytes]] = {kind: {} for kind in reports.KINDS}
        self.measured: dict[str, dict[str, float]] = {}  # by provider: the costs that it reported
        # By topic, of members and of leavers: of the report that may be the retained one, which is
        # the first unless the broker has shown another, and then of the last.
        self.digests: dict[str, bytes] = {}
        self.left: dict[str, bytes] = {}

    def __len__(self) -> int:
        return sum(map(len, self.reports.values()))

    def get(self, kind: str, name: str) -> Report | None:
        stored = self.reports[kind].get(name)
        return None if stored is None else _unpacked(stored)

    def note(self, packet: Packet, report: Report) -> None:
        """After the report has been applied."""
        kind, name, topic = packet.kind, packet.member, packet.topic
        if kind == "provider" and report.cost is not None:
            self.measured[name], report = report.cost, report._replace(cost=None)
        if (stored := self.reports[kind].get(name)) and stored[0] == _WITH_LASTING:
            report = report._replace(lasting=lasting.merged(_unpacked(stored).lasting, report))
        self.reports[kind][name] = _packed(report)
        digest = digest_of(packet.payload)
        known = self.digests.get(topic) or self.left.pop(topic, b"")
        first = digest if packet.arrival == Arrival.COPY or not known else known[:_DIGEST]
        self.digests[topic] = first + digest

    def forget(self, kind: str, name: str) -> None:
        if self.reports[kind].pop(name, None) is None:
            return
        if kind == "provider":
            self.measured.pop(name, None)
        self.left[f"{kind}/{name}"] = self.digests.pop(f"{kind}/{name}")
        if len(self.left) > 2 * limits.LEAVERS:
            self.left = dict(list(self.left.items())[-limits.LEAVERS :])

    def update_for(self, kind: str, batch: Batch, frame: Frame) -> Fields:
        """What `LiveProblem.read` takes. Nothing here changes."""
        members = frame.providers if kind == "provider" else frame.connections
        known = {name for name in batch if members.slot_of(name) >= 0}
        present = {name: report for name, report in batch.items() if report}
        update: Fields = {
            f"remove_{kind}s": [name for name in known if name not in present],
            f"add_{kind}s": {name: r.amount for name, r in present.items() if name not in known},
            AMOUNTS[kind]: {name: r.amount for name, r in present.items() if name in known},
        }
        if kind == "connection":
            update |= self._connection_links(present, known, frame.providers)
        else:
            update |= self._provider_links(present, known, frame.connections)
        for name, report in present.items():
            if report.lasting:
                lasting.add(update, kind, name, report, frame.providers)
        return {field: value for field, value in update.items() if value}

    def all_of(self, kind: str) -> dict[str, Report]:
        batch = {name: _unpacked(stored) for name, stored in self.reports[kind].items()}
        for name in self.measured if kind == "provider" else ():
            batch[name] = batch[name]._replace(cost=self.measured[name])
        return batch

    def links_of_newcomers(self, change: Update, frame: Frame) -> Fields:
        """The reported links of members that an operator's update has just added."""
        update: Fields = {"cost": {}, "limit": {}}
        providers = change.joining(PROVIDER)
        self._add_waiting(update, providers, frame.connections)
        for provider, costs in self.measured.items():
            for name in change.joining(CONNECTION):
                if name in costs:
                    update["cost"].setdefault(provider, {})[name] = costs[name]
        return {field: rows for field, rows in update.items() if rows}

    def _connection_links(
        self, batch: Mapping[str, Report], known: set[str], providers: Members
    ) -> Fields:
        rows: dict[str, dict[str, Any]] = {"cost": {}, "limit": {}}
        renewed: dict[str, list[str]] = {"cost": [], "limit": []}
        for name, report in batch.items():
            own = {"cost": report.cost, "limit": report.limit}
            if report.cost is not None:
                own["limit"] = report.limit or {}
            else:  # what a report leaves to others is taken back only if an earlier one gave it
                before = self.get("connection", name) if name in known else None
                if name not in known or (before and before.cost is not None):
                    own["cost"] = {i: row[name] for i, row in self.measured.items() if name in row}
                if report.limit is None and before and before.limit:
                    own["limit"] = {}
            for field, values in own.items():
                if values is not None:
                    if name in known:
                        renewed[field].append(name)
                    for provider, value in values.items():
                        rows[field].setdefault(provider, {})[name] = value
        update: Fields = {
            field: {i: row for i, row in by_provider.items() if providers.slot_of(i) >= 0}
            for field, by_provider in rows.items()
        }
        return update | {"renewed": {field: names for field, names in renewed.items() if names}}

    def _provider_links(
        self, batch: Mapping[str, Report], known: set[str], connections: Members
    ) -> Fields:
        update: Fields = {"cost": {}, "limit": {}}
        for name, report in batch.items():
            if report.cost is not None:
                update["cost"][name] = {
                    j: cost
                    for j, cost in report.cost.items()
                    if connections.slot_of(j) >= 0 and not self._measures(j)
                }
                for j in self.measured.get(name, {}).keys() - report.cost.keys():
                    if name in known and connections.slot_of(j) >= 0 and not self._measures(j):
                        update["cost"][name][j] = float("inf")
        self._add_waiting(update, [name for name in batch if name not in known], connections)
        return update

    def _measures(self, connection: str) -> bool:
        """A connection's own costs overrule those that providers report for it."""
        report = self.get("connection", connection)
        return report is not None and report.cost is not None

    def _add_waiting(self, update: Fields, providers: Iterable[str], connections: Members) -> None:
        """Add the links that connections reported to providers which have only now appeared."""
        wanted, stored = set(providers), self.reports["connection"]
        if len(wanted) <= _MOST_SEARCHES:
            keys = [msgpack.packb(name) for name in wanted]
            stored = {j: packed for key in keys for j, packed in stored.items() if key in packed}
        for name, packed in stored.items():
            report = _unpacked(packed)
            if connections.slot_of(name) >= 0:
                lasting.add_link_uses(update, name, report, wanted.__contains__)
            for field, values in ("cost", report.cost), ("limit", report.limit):
                for provider in wanted.intersection(values or ()):
                    if values and connections.slot_of(name) >= 0:
                        update[field].setdefault(provider, {})[name] = values[provider]
