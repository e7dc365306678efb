"""Reading a flow."""

from ppmstream.solver.compute import Floats, kernel, steady
from ppmstream.solver.problem import Data, provider_of
from ppmstream.solver.result.flow_arrays import PICKS, UNMET, Entries, Flow


@steady
def list_entries(data: Data, flow: Flow, out: Entries) -> int:
    """Write the non-zero flows, with room for one more than there are. Returns their count."""
    count = 0
    per_provider = 1.0 / max(flow.row_of.size, 1)
    for j in range(flow.row_of.size):
        if flow.row_of[j] < 0:
            for k in range(PICKS):  # written without a branch, and overwritten if zero
                link = flow.pick_link[j, k]
                out.link[count], out.connection[count] = link, j
                out.provider[count] = provider_of(data, link, int((link - j) * per_provider + 0.5))
                out.amount[count] = flow.pick_amount[j, k]
                count += flow.pick_amount[j, k] > 0
            continue
        row = flow.rows[flow.row_of[j]]
        for arc in flow.arcs[row.begin : row.end]:
            if arc.link >= 0 and arc.flow > 0:
                out.link[count], out.provider[count] = arc.link, arc.node
                out.connection[count], out.amount[count] = j, arc.flow
                count += 1
    return count


@kernel
def list_unmet(flow: Flow, unmet: Floats) -> None:
    for row in flow.rows:
        for arc in flow.arcs[row.begin : row.end]:
            if arc.link == UNMET:
                unmet[row.connection] = arc.flow


@steady
def amount_moved(
    before: Entries, after: Entries, demand_fell: Floats, by_provider: Floats
) -> float:
    """Flow taken off links; for a connection whose demand fell, flow put on them instead.

    `by_provider` (m,) is zeroed scratch.
    """
    moved, a, b = 0.0, 0, 0
    for j in range(demand_fell.size):
        first_a, first_b = a, b
        sign = -1.0 if demand_fell[j] else 1.0
        while a < before.link.size and before.connection[a] == j:
            by_provider[before.provider[a]] += sign * before.amount[a]
            a += 1
        while b < after.link.size and after.connection[b] == j:
            by_provider[after.provider[b]] -= sign * after.amount[b]
            b += 1
        for providers in (before.provider[first_a:a], after.provider[first_b:b]):
            for i in providers:
                moved += max(by_provider[i], 0.0)
                by_provider[i] = 0.0
    return moved
