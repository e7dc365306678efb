"""Sharing a sweep between the cores."""

from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import QUEUED, parallel
from ppmstream.solver.ppm.state import CANDIDATE, PENDING, Scratch, State
from ppmstream.solver.ppm.sweep.screen import BATCH, BLOCK, SCRATCH, Part, absorb, screen
from ppmstream.solver.ppm.sweep.shortlist import VIRTUAL_ARCS
from ppmstream.solver.problem import COUNT, Data
from ppmstream.solver.result import PICKS, Flow


def new_scratch(providers: int, widest: int) -> Scratch:
    """A link may be two candidates, and sorting needs a place of its own."""
    return Scratch(
        candidates=np.empty(2 * widest + 1, CANDIDATE),
        pending=np.empty(BATCH + BLOCK, PENDING),
        queue=np.empty(widest + 1, QUEUED),
        wish=np.zeros(providers),
        kept=np.zeros(providers),
        ranks=np.empty(providers, np.int32),
    )


class _Share(NamedTuple):
    """What one thread writes to."""

    state: State
    scratch: Scratch
    part: Part


class Sweeper:
    """Good for as long as the problem keeps its links, and the state its arrays."""

    def __init__(self, data: Data, state: State, pieces: int) -> None:
        self._shares = []
        first_arc = 0
        for begin, end in parallel.split(data.demand.size, data.links):
            own = state._replace(
                totals=state.totals.copy(),
                load=state.load.copy(),
                rows=state.rows[begin:],
                arcs=state.arcs[first_arc:],
            )
            columns = np.zeros(SCRATCH)
            part = Part(begin, end, columns, np.zeros((BLOCK, PICKS), np.int32), state.totals)
            self._shares.append(_Share(own, new_scratch(state.load.size, data.widest), part))
            counts = data.spans[begin:end, COUNT]
            links = (end - begin) * data.widest if data.dense else counts.sum()
            first_arc += pieces * int(links) + VIRTUAL_ARCS * (end - begin)

    def sweep(self, data: Data, state: State, baseline: Flow, previous: Flow) -> None:
        """Fill the state's picks, rows and loads."""

        def sweep_share(share: _Share) -> State:
            own = share.state._replace(
                pick_provider=state.pick_provider,
                pick_amount=state.pick_amount,
                weights=state.weights,
            )
            screen(data, own, share.scratch, baseline, previous, share.part)
            return own

        for own in parallel.run_all(sweep_share, self._shares):
            absorb(state, own)
