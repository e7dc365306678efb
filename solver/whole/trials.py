"""Moves that can be taken back. A trial is kept if it serves more, or as much for less."""

from ppmstream.solver.compute import DUST, helper, inline, wide
from ppmstream.solver.ppm import weight_of
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.state import NONE, Board, Scene, activate, price_of, soil, value_of
from ppmstream.solver.whole.stock import announce


@inline
def open_trial(board: Board) -> None:
    totals = board.totals[0]
    totals.steps, totals.gain, totals.size, totals.trial_moved = 0, 0.0, 0.0, 0.0


@helper
def move(scene: Scene, board: Board, j: int, i: int) -> None:
    """A forced move is final at once."""
    totals, member = board.totals[0], board.members[j]
    old = wide(member.provider)
    before, moved_before = value_of(scene, board, j, old)
    after, moved_after = value_of(scene, board, j, i)
    step = board.journal[totals.steps]
    step.connection, step.provider, step.loss = j, old, member.loss
    member.loss += after - before + member.demand * (price_of(scene, i) - price_of(scene, old))
    member.provider = i
    if old != NONE:
        step.load_before = board.providers[old].load
        board.providers[old].load -= member.demand
    if i != NONE:
        step.load_after = board.providers[i].load
        board.providers[i].load += member.demand
    totals.gain, totals.size = totals.gain + before - after, totals.size + before + after
    totals.trial_moved += moved_after - moved_before
    totals.steps += 1
    if totals.is_forced or totals.steps == board.journal.size:
        totals.is_forced = 1  # a trial too long to take back must end well
        keep_trial(scene, board)


@helper
def keep_trial(scene: Scene, board: Board) -> None:
    totals = board.totals[0]
    for step in board.journal[: totals.steps]:
        j = wide(step.connection)
        soil(board, j)
        activate(board, wide(step.provider))
        activate(board, wide(board.members[j].provider))
        announce(scene, board, j)
    totals.moved, totals.won = totals.moved + totals.trial_moved, totals.won + totals.gain
    open_trial(board)


@inline
def _take_back(board: Board) -> None:
    totals = board.totals[0]
    for k in range(totals.steps - 1, -1, -1):
        step = board.journal[k]
        member = board.members[step.connection]
        if member.provider != NONE:
            board.providers[member.provider].load = step.load_after
        if step.provider != NONE:
            board.providers[step.provider].load = step.load_before
        member.provider, member.loss = step.provider, step.loss
    open_trial(board)


@inline
def close_trial(scene: Scene, board: Board, is_kept: bool) -> bool:
    if is_kept:
        keep_trial(scene, board)
    else:
        _take_back(board)
    return is_kept


@inline
def _service(scene: Scene, board: Board) -> float:
    """How much more the trial serves, of the highest priority that it changes."""
    steps, top, gained = board.journal[: board.totals[0].steps], 0, 0.0
    for k in range(steps.size - 1, -1, -1):  # backward, to tell where each step led
        step = steps[k]
        member = board.members[step.connection]
        weight = int(weight_of(scene.weights, step.connection))
        change = member.demand * (wide(step.provider == NONE) - wide(member.provider == NONE))
        board.unmet[2 * weight] += change
        board.unmet[2 * weight + 1] += abs(change)
        member.provider, step.provider = step.provider, member.provider
    for step in steps:
        member = board.members[step.connection]
        member.provider, step.provider = step.provider, member.provider
        weight = int(weight_of(scene.weights, step.connection))
        if weight > top and abs(board.unmet[2 * weight]) > DUST * board.unmet[2 * weight + 1]:
            top, gained = weight, board.unmet[2 * weight]
        board.unmet[2 * weight] = board.unmet[2 * weight + 1] = 0.0
    return gained


@helper
def is_better(scene: Scene, board: Board) -> bool:
    totals, service = board.totals[0], _service(scene, board)
    if totals.moved + totals.trial_moved > totals.most_moved:
        return False
    least = tuning.NOISE * totals.size - totals.heat
    # Serving a sliver more is not worth any cost, but serving one more connection is.
    is_plain = totals.locked < 0 or service >= board.members[totals.locked].demand * (1 - DUST)
    return bool((service > 0 and is_plain) or (service >= 0 and totals.gain > least))
