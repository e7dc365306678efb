"""A `problem` message: it makes a network, replaces its problem, or ends it."""

from ppmstream.solver.live import Snapshot
from ppmstream.solver.problem import FIELDS, Definition, InputError, brief, definition_of
from ppmstream.stream.network import losses, reporting
from ppmstream.stream.network.ages import Age, age_of, problem_digest
from ppmstream.stream.network.attendance import Attendance
from ppmstream.stream.network.events import Arrival, Message
from ppmstream.stream.network.fleet import Fleet
from ppmstream.stream.network.sources import Sources
from ppmstream.stream.network.state import Network
from ppmstream.stream.protocol import Id, inbound
from ppmstream.stream.protocol.live_form import read_resume

_NAMED = 10  # members in one line of the log
_OPERATORS_OWN = {"pin": "pins", "priority": "priorities", "drained": "drains"}
_OPERATORS_OWN |= {"tiers": "tiers", "min_load": "minimum loads"}
_REMEMBERED = 32  # earlier problems


def replace(network: Network, message: Message) -> bool:
    packet, fields = message.packet, message.fields
    if not packet.payload:
        _remove(network)
        return True
    if (age := age_of(network, packet)) is not Age.NEW:
        if age is Age.PERHAPS_OLD:  # it may have been published again, unseen
            network.sources.miss_unattributed()
        return age is Age.PERHAPS_OLD
    problem_id = inbound.identifier(fields, "id")
    problem = definition_of(inbound.read_problem_fields(fields, network.rules.limits.links))
    if problem_id is None:
        raise InputError("a problem needs an id")
    had_problem, news = network.live is not None, _news(network, problem_id, problem)
    resume = fields.get("resume")
    snapshot, start = (Snapshot(problem), None) if resume is None else read_resume(resume, problem)
    _install(network, problem_id, snapshot, message)
    network.start = start
    network.tell(news)
    network.drained_away = set()
    _remember(network, problem_id, problem_digest(packet))
    network.released = len(network.early)
    network.last_source = None
    network.last_k = 0
    network.data_time = packet.time
    network.is_late = packet.arrival == Arrival.COPY
    network.has_history |= not network.is_late
    losses.after_new_problem(network, had_problem, packet.time)
    return True


def _news(network: Network, problem_id: Id, problem: Definition) -> str:
    layout = problem.layout
    size = f"{layout.providers.count:,} providers and {layout.connections.count:,} connections"
    if network.live is None:
        return f"created, with problem {brief(problem_id)}: {size}"
    news = f"problem {brief(network.problem_id)} is replaced by {brief(problem_id)}: {size}"
    table, dropped = network.live.table, []
    for field, words in _OPERATORS_OWN.items():
        members = table.rosters[FIELDS[field].by].members
        slots = members.present[
            members.by_index(table.values(field)) != FIELDS[field].default
        ].tolist()
        names = [*map(members.name, slots), *(network.drained_away if field == "drained" else ())]
        if names:
            more = f" and {len(names) - _NAMED:,} more" if names[_NAMED:] else ""
            dropped.append(f"the {words} of {', '.join(map(brief, names[:_NAMED]))}{more}")
    return f"{news}. It drops {'; '.join(dropped)}, unless it has them too" if dropped else news


def _install(network: Network, problem_id: Id, problem: Snapshot, message: Message) -> None:
    before = network.live, network.problem_id, network.own_options, network.has_own_resources
    network.install(problem_id, problem, inbound.read_options(message.fields))
    network.has_own_resources = bool(problem.definition.resources)
    try:
        reporting.apply_held(network)
    except Exception as error:
        network.live, network.problem_id, network.own_options, network.has_own_resources = before
        raise InputError(f"it does not go with the members' reports: {error}") from None
    network.own_links = network.links_when_freed = problem.definition.layout.size


def _remember(network: Network, problem_id: Id, digest: str) -> None:
    earlier = network.earlier = [known for known in network.earlier if known[1] != digest]
    if len(earlier) == _REMEMBERED:  # the oldest stays: it may be the retained one
        del earlier[1]
    earlier.append((problem_id, digest))


def _remove(network: Network) -> None:
    if network.live is not None:
        network.tell("removed")
    network.drained_away = set()
    network.refs = {}
    network.live = network.problem_id = network.published = None
    network.own_options = {}
    network.earlier = []
    network.sources = Sources()
    network.fleet = Fleet()
    network.attendance = Attendance()
    network.hears_unqueued = network.is_late = False
