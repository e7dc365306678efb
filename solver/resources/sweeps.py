"""Passes over all connections: their own choices, what a flow loses, and a flow that fits."""

from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, kernel
from ppmstream.solver.compute import Floats, Int32s, Int64s, Ints, parallel, wide
from ppmstream.solver.problem import Data, add_up, link_between
from ppmstream.solver.resources import tuning
from ppmstream.solver.resources.instance import (
    PIECE,
    Goal,
    Instance,
    add_use,
    gather,
    has_room,
    serve,
    use_of,
)
from ppmstream.solver.result import (
    UNMET,
    Flow,
    add_entry,
    blank_flow,
    close_record,
    entry,
    put,
    span,
    spread,
    wipe,
)

CLOSED = -2  # in place of a home: the connection is not in the programme
SWEEP_WORK = 3  # a link takes about this many times longer than in a plain sweep


class Scratch(NamedTuple):
    """One thread's own. `kept` and `held` are by provider, and all zero between uses."""

    pieces: Annotated[Records, PIECE]
    kept: Floats
    held: Floats
    ranks: Int32s


def new_scratch(instance: Instance) -> Scratch:
    pieces = np.empty(2 * instance.data.widest + 1, PIECE)
    kept, held = np.zeros((2, instance.room))
    return Scratch(pieces, kept, held, np.empty(instance.room, np.int32))


def parts_of(instance: Instance, heads: Ints | None = None) -> list[Ints]:
    """Some connections, or all, shared out between the threads."""
    data = instance.data
    heads = np.arange(data.demand.size) if heads is None else heads
    count = min(SWEEP_WORK * heads.size * data.links // (data.demand.size + 1) // _PART + 1, _PARTS)
    return np.array_split(heads, count) if count > 1 else [heads]


_PART, _PARTS = 80_000, 8  # the work that is worth waking a thread for, and the most parts


class Lines(NamedTuple):
    """By connection, of a flow at some prices."""

    paid: Floats  # for its links
    unmet: Floats
    regret: Floats  # what it would gain by its own choice
    nearness: Floats  # the width from that choice to a tie


class Assessment(NamedTuple):
    lines: Lines
    cost: float  # of the links
    load: Floats  # by row
    unmet: Floats  # by weight, after a place for the underload


@kernel
def _assess(
    instance: Instance,
    goal: Goal,
    prices: Floats,
    flow: Flow,
    heads: Int64s,
    scratch: Scratch,
    out: Lines,
    load: Floats,
) -> None:
    """Fill in the lines of `heads`, and add up their `load`."""
    data, held = instance.data, scratch.held
    for j in heads:
        out.paid[j] = out.unmet[j] = out.regret[j] = 0.0
        out.nearness[j] = np.inf
        if data.demand[j] == 0:
            continue
        pieces = scratch.pieces[: gather(instance, goal, prices, j, scratch.pieces, scratch.kept)]
        last, out.nearness[j] = serve(pieces, data.demand[j])
        level, regret, need = pieces[last].key, 0.0, data.demand[j]
        spread(flow, j, held)
        for piece in pieces:
            i = wide(piece.provider)
            amount = need if i == UNMET else min(held[np.uint64(i)], piece.size)
            if i == UNMET:
                amount = amount if amount > tuning.LOAD_ROUNDING * data.demand[j] else 0.0
                out.unmet[j] = amount
            elif amount > 0:
                held[np.uint64(i)] -= amount
                need -= amount
                out.paid[j] += amount * data.cost[piece.link]
                add_use(instance, j, piece.link, i, amount, load)
            regret += (amount - piece.amount) * (piece.key - level)
        wipe(flow, j, held)
        out.regret[j] = max(regret, 0.0)


def blank_lines(instance: Instance) -> Lines:
    return Lines(*np.zeros((4, len(instance.by_connection))))


def write_lines(
    instance: Instance, goal: Goal, prices: Floats, flow: Flow, heads: Ints | None, lines: Lines
) -> Floats:
    """Of some connections, or all. Returns their load."""

    def assess_part(part: Ints) -> Floats:
        load = np.zeros(prices.size)
        _assess(instance, goal, prices, flow, part, new_scratch(instance), lines, load)
        return load

    return np.sum(parallel.run_all(assess_part, parts_of(instance, heads)), axis=0)


def added_up(instance: Instance, goal: Goal, lines: Lines, load: Floats) -> Assessment:
    lines = Lines(*(own[: instance.data.demand.size] for own in lines))
    short = np.flatnonzero(lines.unmet)
    weights = (
        instance.weights[short].astype(int) if instance.weights.size else np.ones(short.size, int)
    )
    unmet = add_up(weights, lines.unmet[short], goal.charges.size)
    return Assessment(lines, float(lines.paid.sum()), load, unmet)


def assess(instance: Instance, goal: Goal, prices: Floats, flow: Flow) -> Assessment:
    lines = blank_lines(instance)
    return added_up(instance, goal, lines, write_lines(instance, goal, prices, flow, None, lines))


@inline
def write_record(data: Data, flow: Flow, at: int, j: int, pieces: Records, places: Int32s) -> int:
    """Of the pieces' amounts, of which the last is unmet. Returns the log's new length."""
    end = at + 1
    for piece in pieces:
        if piece.amount > 0 and piece.provider != UNMET:
            end = add_entry(flow.log, at, end, places, wide(piece.provider), piece.amount)
    for item in flow.log[at + 1 : end]:  # two parts may add up to a last digit more
        item.amount = min(item.amount, data.limit[link_between(data, wide(item.node), j, places)])
    end = put(flow.log, end, UNMET, pieces[-1].amount if pieces.size else 0.0)
    close_record(flow, at, end, j, data.demand[j])
    return end


@kernel
def _choose(
    instance: Instance,
    goal: Goal,
    prices: Floats,
    heads: Int64s,
    flow: Flow,
    scratch: Scratch,
    nearness: Floats,
) -> int:
    """Append the own choice of each of `heads` to a flow. Returns its length."""
    at = flow.length
    for j in heads:
        demand = instance.data.demand[j]
        count = gather(instance, goal, prices, j, scratch.pieces, scratch.kept) if demand else 0
        nearness[j] = serve(scratch.pieces[:count], demand)[1] if demand else np.inf
        at = write_record(instance.data, flow, at, j, scratch.pieces[:count], scratch.ranks)
    return at


def roomy_flow(instance: Instance) -> Flow:
    """Blank, with room for joiners and for later records. Unwritten pages take no memory."""
    n, links = len(instance.by_connection), instance.data.links
    return blank_flow(n, 2 * links + 4 * n + _SPARE_ENTRIES)._replace(
        slots=instance.data.demand.size
    )


_SPARE_ENTRIES = 4096


def own_choices(instance: Instance, goal: Goal, prices: Floats) -> tuple[Flow, Floats]:
    """Also gives how near each is to a tie."""
    data, flow, parts = instance.data, roomy_flow(instance), parts_of(instance)
    nearness = np.empty(data.demand.size)
    links = [own.size * data.widest if data.dense else data.spans[own, 1].sum() for own in parts]
    starts = np.cumsum(
        [0, *(count + 2 * own.size for count, own in zip(links, parts, strict=True))]
    )

    def choose_part(k: int) -> int:
        own = flow._replace(length=int(starts[k]))  # a stretch of the log for each thread
        return _choose(instance, goal, prices, parts[k], own, new_scratch(instance), nearness)

    return flow._replace(length=parallel.run_all(choose_part, range(len(parts)))[-1]), nearness


@kernel
def _add_fixed(
    instance: Instance, flow: Flow, homes: Int32s, heads: Int64s, ranks: Int32s, load: Floats
) -> None:
    """Add into `load` the flows of closed `heads`, and all of each other one at its home."""
    data = instance.data
    for j in heads:
        is_closed = homes[j] == CLOSED
        slot, begin, end = span(flow, j) if is_closed else (j, 0, 1)
        for place in range(begin, end):
            i, amount = entry(flow, slot, place) if is_closed else (wide(homes[j]), data.demand[j])
            if i >= 0 and amount > 0:
                add_use(instance, j, link_between(data, i, j, ranks), i, amount, load)


def fixed_loads(instance: Instance, flow: Flow, homes: Ints, heads: Ints | None = None) -> Floats:
    def add_part(part: Ints) -> Floats:
        load = np.zeros(instance.limit.size)
        _add_fixed(instance, flow, homes, part, np.empty(instance.room, np.int32), load)
        return load

    return np.sum(parallel.run_all(add_part, parts_of(instance, heads)), axis=0)


@inline
def _take(instance: Instance, j: int, piece: Records, wanted: float, load: Floats) -> float:
    """Put on a piece as much of `wanted` as fits. Returns that amount."""
    demand, i = instance.data.demand[j], wide(piece.provider)
    amount = min(wanted, piece.size - piece.amount)
    if instance.is_whole:
        return demand if has_room(instance, j, piece.link, i, load, False) else 0.0
    for k in range(instance.link_row.size + 1):
        row, use = k * instance.room + i, use_of(instance, j, piece.link, k - 1) if k else demand
        if load[row] + amount * use / demand > instance.limit[row] * (1 + tuning.LOAD_ROUNDING / 2):
            amount = min(
                amount, (instance.limit[row] - load[row]) * demand / use if use else amount
            )
    return amount if amount > tuning.CRUMB * demand else 0.0


@kernel
def _fit(
    instance: Instance,
    goal: Goal,
    prices: Floats,
    source: Flow,
    order: Int64s,
    tops_up: bool,
    target: Flow,
    load: Floats,
    scratch: Scratch,
) -> int:
    """Write into `target` what fits of `source`. Returns its length.

    If it `tops_up`, `load` has all of `source` already, and what is unmet goes where there is room.
    """
    data, held, at = instance.data, scratch.held, 0
    for j in order:
        need = data.demand[j]
        count = gather(instance, goal, prices, j, scratch.pieces, scratch.kept) if need else 1
        links = scratch.pieces[: count - 1]
        spread(source, j, held)
        for piece in links:
            wanted = min(held[piece.provider], need)
            if instance.is_whole:
                wanted = need if 2 * wanted >= need else 0.0
            if wanted > 0:
                fitting = wanted if instance.is_whole else min(wanted, piece.size)
                piece.amount = fitting if tops_up else _take(instance, j, piece, wanted, load)
                held[piece.provider] -= piece.amount
                need -= piece.amount
                if not tops_up:
                    add_use(instance, j, piece.link, wide(piece.provider), piece.amount, load)
        wipe(source, j, held)
        for _ in range(links.size if tops_up else 0):
            if need <= tuning.LOAD_ROUNDING * data.demand[j]:
                break
            best = 0
            for k in range(links.size):
                best = k if links[k].key < links[best].key else best
            amount = _take(instance, j, links[best], need, load)
            add_use(instance, j, links[best].link, wide(links[best].provider), amount, load)
            links[best].amount += amount
            links[best].key = np.inf
            need -= amount
        scratch.pieces[count - 1].provider = UNMET
        scratch.pieces[count - 1].amount = (
            need if need > tuning.LOAD_ROUNDING * data.demand[j] else 0.0
        )
        at = write_record(data, target, at, j, scratch.pieces[:count], scratch.ranks)
    return at


def fitted(instance: Instance, goal: Goal, prices: Floats, flow: Flow) -> Flow:
    """Drop what breaks a limit, and greedily serve what is then unmet. High priorities go first."""
    n, weights = instance.data.demand.size, instance.weights
    order = np.argsort(-weights[:n], kind="stable") if weights.size else np.arange(n)
    load, scratch = np.zeros(prices.size), new_scratch(instance)
    for tops_up in False, True:
        target = roomy_flow(instance)
        length = _fit(instance, goal, prices, flow, order, tops_up, target, load, scratch)
        flow = target._replace(length=length)
    return flow
