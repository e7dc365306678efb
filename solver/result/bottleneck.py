"""The cut that proves a shortage, in words."""

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.problem import Names
from ppmstream.solver.result.answer import Answer

_NAMED = 8  # members that a sentence names; it counts the rest


def _some(names: Names, indices: Ints) -> str:
    shown = ", ".join(names.name(index) for index in indices[:_NAMED])
    if indices.size == 1:
        return f"{names.kind} {shown}"
    more = f" and {indices.size - _NAMED:,} more" if indices.size > _NAMED else ""
    return f"{names.kind}s {shown}{more}"


def bottleneck_of(answer: Answer) -> str:
    connections, unserved = answer.frame.connections.names, np.flatnonzero(answer.unmet)
    if (relaxed := answer.result.relaxed) is None:
        text = _cut(answer)
    else:
        verb = "is" if unserved.size == 1 else "are"
        text = f"{_some(connections, unserved)} {verb} left out: not all fit on one provider each"
        if relaxed.shortage_price:
            split = Answer(relaxed, answer.frame, answer.before, answer.options, answer.moment)
            text += f"; counting only links and capacity that they can use whole, {_cut(split)}"
    for name in map(connections.name, unserved[:_NAMED]):
        if pin := answer.moment.pin(name):
            text += f"; {name} is pinned to {pin}"
    return text


def _cut(answer: Answer) -> str:
    """The providers are those that the shortage prices. Their users and the unserved need them."""
    provider, connection, amount = answer.entries
    is_scarce, is_starved = answer.prices > answer.result.shortage_price / 2, answer.unmet > 0
    is_starved[connection[is_scarce[provider]]] = True
    providers, connections = np.flatnonzero(is_scarce), np.flatnonzero(is_starved)
    needed, capacity = answer.demand[is_starved].sum(), answer.load[is_scarce].sum()
    from_others = amount[is_starved[connection] & ~is_scarce[provider]].sum()

    verb = "needs" if connections.size == 1 else "need"
    text = f"{_some(answer.frame.connections.names, connections)} {verb} {needed:.12g}"
    if providers.size:
        verb = "has" if providers.size == 1 else "have"
        text += (
            f" from {_some(answer.frame.providers.names, providers)}, which {verb} {capacity:.12g}"
        )
        if from_others:
            text += f"; the limits on links to other providers allow {from_others:.12g} more"
    elif from_others:
        text += f", but the limits on the links allow only {from_others:.12g}"
    elif answer.options.single_source:
        text += ", but no link that is up can carry a whole demand"
    else:
        text += ", but no link is up with a limit above zero"
    return f"{text}: {answer.unmet.sum():.6g} short"
