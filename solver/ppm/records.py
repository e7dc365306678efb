"""Writing the working state down as a result, which later solves leave alone."""

from typing import Annotated

import numpy as np

from ppmstream.kernels import Records, inline, kernel
from ppmstream.solver.compute import Int32s, wide
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.state import KEPT, LINK, State
from ppmstream.solver.problem import Data
from ppmstream.solver.result import PROVIDER_STATE, UNMET, Flow, add_entry, close_record, put


@kernel
def write_rows(data: Data, state: State, ranks: Int32s, flow: Flow, is_all: bool) -> int:
    """Append a record of each touched row, or of all, to the flow's log. Returns its length."""
    totals, at = state.totals[0], flow.length
    for k in range(totals.rows if is_all else totals.touched_rows):
        row = state.rows[k if is_all else state.touched_rows[k]]
        if row.connection < 0:
            continue
        header = at
        at += 1
        for arc in state.arcs[row.begin : row.end]:
            if arc.kind >= LINK and arc.flow > 0:
                at = add_entry(flow.log, header, at, ranks, wide(arc.node), arc.flow)
        at = put(flow.log, at, UNMET, row.unmet)
        close_record(flow, header, at, row.connection, data.demand[row.connection])
    return at


@inline
def _has_shifted(state: State, row: Records) -> bool:
    """Whether the row's pieces differ from those that its own flow would give.

    Under a toll, so do the moves that a path has opened, even if a later path took the flow back.
    """
    shifted = row.fell > 0 or (row.traded > 0 and state.totals[0].toll > 0)
    for arc in state.arcs[row.begin : row.end]:
        shifted |= arc.flow < arc.limit if arc.kind == KEPT else arc.kind == LINK and arc.flow > 0
    return bool(shifted)


@kernel
def close_solve(
    data: Data, state: State, log: Annotated[Records, PROVIDER_STATE], length: int
) -> int:
    """Log the touched providers if they fit, and start anew. Returns the length they need."""
    totals = state.totals[0]
    totals.shifted = 0
    for index in state.touched_rows[: totals.touched_rows]:
        row = state.rows[index]
        if totals.switching_cost and row.connection >= 0 and _has_shifted(state, row):
            state.shifted[totals.shifted] = row.connection
            totals.shifted += 1
        row.touched = row.traded = 0
    for i in state.touched_nodes[: totals.touched_nodes]:
        node = state.nodes[i]
        if node.widenings:
            node.radius *= tuning.WIDENING
        node.touched = node.widenings = 0
        if i < data.capacity.size:
            if length < log.size:
                log[length].provider, log[length].price = i, node.price
                log[length].load = np.maximum(state.load[i], 0.0)
            length += 1
    totals.touched_rows = totals.touched_nodes = 0
    return length
