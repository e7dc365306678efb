"""A connection's place in the programme, and from the programme's values back to flows.

One of its pieces is its home, and takes whatever share of the demand the others do not. Each of
the others is a column, whose entries are what it takes less what the home would have.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, kernel, record
from ppmstream.solver.compute import Floats, Int32s, Int64s, Ints, wide
from ppmstream.solver.resources import tuning
from ppmstream.solver.resources.instance import Goal, Instance, gather, serve, use_of
from ppmstream.solver.resources.sweeps import CLOSED, Scratch, new_scratch, write_record
from ppmstream.solver.result import UNMET, Flow, demand_met, entry, span, spread, weight_of, wipe

# Its value runs from 0 to 1, which is the share `size` of the demand. For all of that: the `cost`,
# the change in `unmet` demand, and the `rent` for its entries at the programme's first prices.
COLUMN = record("cost unmet rent size", "provider connection weight end")
# Its columns begin at `first`. They must take at least the share `least` between them.
MEMBER = record("least", "first count")


class Entering(NamedTuple):
    columns: Annotated[Records, COLUMN]
    rows: Int32s
    values: Floats


class Members(NamedTuple):
    """By connection."""

    homes: Int32s  # a provider, UNMET or CLOSED
    spans: Annotated[Records, MEMBER]


@inline
def _add_entries(
    instance: Instance, j: int, piece: Records, share: float, out: Entering, at: int
) -> int:
    for k in range(instance.link_row.size + 1 if piece.provider != UNMET else 0):
        use = use_of(instance, j, piece.link, k - 1) if k else instance.data.demand[j]
        out.rows[at], out.values[at] = k * instance.room + piece.provider, share * use
        at += use > 0
    return at


@kernel
def _enter(
    instance: Instance,
    goal: Goal,
    prices: Floats,
    first_prices: Floats,
    flow: Flow,
    heads: Int64s,
    widths: Floats,
    members: Members,
    offset: int,
    scratch: Scratch,
    out: Entering,
) -> int:
    """Give `heads` columns for the pieces that they use or that are within their `widths`.

    The home is the last piece of a connection's own choice, so that the programme's basis stays
    dual feasible. Columns are numbered from `offset`. Returns how many there are.
    """
    count = at = 0
    for k in range(heads.size):
        j, held = heads[k], scratch.held
        demand, member = instance.data.demand[j], members.spans[j]
        member.first, member.count, member.least = offset + count, 0, 0.0
        members.homes[j] = UNMET
        if demand == 0:
            continue
        pieces = scratch.pieces[: gather(instance, goal, prices, j, scratch.pieces, scratch.kept)]
        last, need = serve(pieces, demand)[0], demand
        home = pieces[last]
        members.homes[j], member.least = home.provider, 1 - home.size / demand
        spread(flow, j, held)
        for place in range(pieces.size):
            piece = pieces[place]
            is_unmet = piece.provider == UNMET
            used = need if is_unmet else min(held[piece.provider], piece.size)
            need -= used
            if not is_unmet:
                held[piece.provider] -= used
            is_used = used > tuning.LOAD_ROUNDING * demand and span(flow, j)[2] > 0
            if place == last or not (is_used or piece.key <= home.key + widths[k]):
                continue
            column, begin = out.columns[count], at
            if piece.provider != home.provider:
                at = _add_entries(instance, j, piece, piece.size / demand, out, at)
                at = _add_entries(instance, j, home, -piece.size / demand, out, at)
            column.cost, column.size = (piece.cost - home.cost) * piece.size, piece.size / demand
            column.unmet = piece.size * (int(is_unmet) - int(home.provider == UNMET))
            column.provider, column.connection, column.end = piece.provider, j, at
            column.weight, column.rent = int(weight_of(instance.weights, j)), 0.0
            for entry_at in range(begin, at):
                column.rent += first_prices[out.rows[entry_at]] * out.values[entry_at]
            count += 1
            member.count += 1
        wipe(flow, j, held)
    return count


def entering(
    instance: Instance,
    goal: Goal,
    prices: tuple[Floats, Floats],
    flow: Flow,
    heads: Ints,
    widths: Floats,
    members: Members,
    offset: int,
) -> Entering:
    """`prices` are the present ones, and the programme's first."""
    data = instance.data
    links = heads.size * data.capacity.size if data.dense else int(data.spans[heads, 1].sum())
    most = links * (2 if instance.switching_cost else 1) + heads.size
    room = 2 * most * (instance.link_row.size + 1) + 1  # unwritten pages take no memory
    out = Entering(np.empty(most, COLUMN), np.empty(room, np.int32), np.empty(room))
    given = flow, heads, widths, members, offset, new_scratch(instance), out
    present, first = prices
    columns = out.columns[: _enter(instance, goal, present, first, *given)]
    end = columns["end"][-1] if columns.size else 0
    return Entering(columns, out.rows[:end], out.values[:end])


@inline
def _is_recorded(
    flow: Flow, j: int, demand: float, pieces: Records, held: Floats, error: float
) -> bool:
    """Whether a flow has the pieces' amounts already, within this share of the demand."""
    slot, begin, end = span(flow, j)
    is_same = begin > 0 and demand_met(flow, slot, begin) == demand
    spread(flow, j, held)
    for piece in pieces[:-1]:
        held[piece.provider] -= piece.amount
    for piece in pieces[:-1]:
        is_same &= abs(held[piece.provider]) <= error * demand
        held[piece.provider] = 0.0
    for place in range(begin, end):
        i = entry(flow, slot, place)[0]
        is_same &= i < 0 or held[i] == 0
    wipe(flow, j, held)
    return is_same


_SAME = 1e-13  # of a demand


@kernel
def keep_unsettled(
    instance: Instance,
    goal: Goal,
    prices: Floats,
    flow: Flow,
    homes: Int32s,
    heads: Int64s,
    scratch: Scratch,
) -> int:
    """Move to the front all `heads` but the closed ones that have their own choice. Counts them."""
    count = 0
    for j in heads:
        demand, is_settled = instance.data.demand[j], False
        if homes[j] == CLOSED and demand > 0:
            pieces = scratch.pieces[
                : gather(instance, goal, prices, j, scratch.pieces, scratch.kept)
            ]
            serve(pieces, demand)
            is_settled = _is_recorded(flow, j, demand, pieces, scratch.held, 0.0)
        heads[count] = j
        count += not is_settled
    return count


@kernel
def write_shares(
    instance: Instance,
    members: Members,
    providers: Int32s,
    shares: Floats,
    heads: Int64s,
    flow: Flow,
    scratch: Scratch,
) -> int:
    """Append a record of each of `heads` whose flow has changed. Returns the log's length.

    `providers` and `shares` are by column.
    """
    data, at = instance.data, flow.length
    for j in heads:
        member, demand = members.spans[j], data.demand[j]
        count, rest, unmet = 0, 1.0, 0.0
        for column in range(member.first, member.first + member.count + 1):
            is_home = column == member.first + member.count
            share = rest if is_home else min(shares[column], rest)  # HiGHS may overstep a row
            i = wide(members.homes[j] if is_home else providers[column])
            share = 0.0 if is_home and share < _SAME else 1.0 if share > 1 - _SAME else share
            rest -= share
            if i == UNMET:
                unmet = share if share > tuning.LOAD_ROUNDING else 0.0
            elif share > 0:
                scratch.pieces[count].provider, scratch.pieces[count].amount = i, share * demand
                count += 1
        scratch.pieces[count].provider, scratch.pieces[count].amount = UNMET, unmet * demand
        pieces = scratch.pieces[: count + 1]
        if not _is_recorded(flow, j, demand, pieces, scratch.held, _SAME):
            at = write_record(data, flow, at, j, pieces, scratch.ranks)
    return at
