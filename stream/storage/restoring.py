"""Bringing the networks back from their files. One that cannot be is set aside."""

import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ppmstream.solver.result import WarmStart
from ppmstream.stream.network import Network, Packet, Rules, take
from ppmstream.stream.protocol.warm_form import read_warm
from ppmstream.stream.storage import database, saved_form
from ppmstream.stream.storage.claim import Claim
from ppmstream.stream.storage.database import StateError
from ppmstream.stream.storage.state_files import Saved, StateFiles

log = logging.getLogger("ppmstream")

_EVENT_BYTES = 100  # charged for each, which also bounds the time that a restart takes


class Restored(NamedTuple):
    name: str
    network: Network
    start: WarmStart | None
    serial: int  # of its last event, stored or lost
    snapshot_bytes: int
    journal_bytes: int
    damage: str | None  # what became of the part that it lacks


def weight(packet: Packet) -> int:
    return len(packet.payload) + _EVENT_BYTES


def restore_all(claim: Claim, rules: Rules, owns: Callable[[str], bool]) -> Iterator[Restored]:
    files, serials = StateFiles(claim.folder, claim.is_shared), claim.serials
    present = set(files.networks())
    for name in filter(owns, sorted(present | serials.keys())):
        listed = serials.get(name, 0)
        try:
            saved = files.read(name) if name in present else Saved()
            network, damage = _network(saved, rules), None
        except StateError:
            raise
        except Exception as error:
            if database.is_disk_trouble(error):
                raise StateError(
                    f"cannot read network {name!r} in {claim.folder}: {error}"
                ) from error
            aside = files.set_aside(name).name
            damage = f"the stored state was damaged ({error!s:.200}) and is set aside as {aside}"
            saved, network = Saved(), Network(rules)
        if damage is None and saved.serial < listed:
            damage = f"the stored state lacks its last {listed - saved.serial:,} events"
        sizes = saved.size, sum(map(weight, saved.packets))
        start = _start(name, saved)
        yield Restored(name, network, start, max(saved.serial, listed), *sizes, damage)


def _network(saved: Saved, rules: Rules) -> Network:
    network, waiting = Network(rules), list[Packet]()
    if saved.snapshot is not None:
        network, waiting = saved_form.restore(saved.snapshot, rules)
    take(network, waiting + saved.packets)  # what it would publish was said the first time
    network.refs.clear()
    return network


def _start(name: str, saved: Saved) -> WarmStart | None:
    try:
        return read_warm(saved.warm, saved.moves) if saved.warm else None
    except Exception as error:
        log.error("network %r starts cold: its stored allocation is unreadable (%s)", name, error)
        return None
