"""The cut that proves a shortage, in words."""

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.live import Members
from ppmstream.solver.result.answer import Answer
from ppmstream.solver.result.cut import STARVED, Cut
from ppmstream.solver.result.flow import Flow, demands_of, entries_of

_NAMED = 8  # members that a sentence names; it counts the rest


def _some(kind: str, members: Members, slots: Ints, verbs: tuple[str, str]) -> str:
    """Their names, and then the verb for one or for several."""
    shown = ", ".join(map(members.name, slots[:_NAMED].tolist()))
    if slots.size == 1:
        return f"{kind} {shown}{verbs[0]}"
    more = f" and {slots.size - _NAMED:,} more" if slots.size > _NAMED else ""
    return f"{kind}s {shown}{more}{verbs[1]}"


def bottleneck_of(answer: Answer) -> str:
    connections, cut = answer.frame.connections, answer.certificate.cut
    unserved = connections.present[answer.unmet > 0]
    parts = [] if cut is None or not unserved.size else _shortage_in_words(answer, cut)
    if answer.options.single_source and unserved.size:
        left_out = _some("connection", connections, unserved, (" is", " are"))
        whole = "counting only links and capacity that they can use whole"
        parts = [f"{whole}, {part}" for part in parts]
        parts.insert(0, f"{left_out} left out: not all fit on one provider each")
    if answer.charges[1].any():
        parts += _underload_in_words(answer, cut)
    providers = answer.frame.providers
    drained = providers.present[answer.moment.read("drained", providers.present) > 0]
    if drained.size:
        parts.append(_some("provider", providers, drained, (" is drained", " are drained")))
    for slot in unserved[:_NAMED].tolist():
        if pin := answer.moment.pin(slot):
            parts.append(f"{connections.name(slot)} is pinned to {pin}")
    return "; ".join(parts)


def _shortage_in_words(answer: Answer, cut: Cut) -> list[str]:
    states = answer.certificate.resources
    if states is None or states.is_scarce is None:
        flow = (answer.certificate.reference if answer.options.single_source else answer.plan).flow
        return _cut_in_words(answer, cut, flow)
    providers, connections = answer.frame.providers, answer.frame.connections
    parts = [
        f"{name} runs out at {_some('provider', providers, slots, ('', ''))}"
        for name, is_scarce in zip(("capacity", *states.names), states.is_scarce, strict=True)
        if (slots := np.flatnonzero(is_scarce & providers.is_present)).size
    ]
    unserved = _some(
        "connection", connections, connections.present[answer.unmet > 0], (" is", " are")
    )
    cause = " and ".join(parts) or "the links that are up allow no more"
    return [f"{cause}, so {unserved} {answer.unmet.sum():.6g} short"]


def _underload_in_words(answer: Answer, cut: Cut | None) -> list[str]:
    """Starved providers need more than all that can reach them. Others cannot hold their own."""
    providers, lack = answer.frame.providers, answer.charges[1]
    minimum, is_lacking = answer.of_providers("min_load"), lack > 0
    is_starved = (minimum > 0) & (False if cut is None else providers.by_index(cut) == STARVED)
    if answer.options.single_source or answer.certificate.resources:
        is_starved &= False  # their cuts bound the loads, and do not give them
    parts = []
    if (is_starved & is_lacking).any():
        text = _some("provider", providers, providers.present[is_starved], (" has", " have"))
        needed, got = minimum[is_starved].sum(), answer.load[is_starved].sum()
        parts.append(
            f"{text} a min_load of {needed:.12g}, but the connections that can reach there ask "
            f"for only {got:.12g}, within the limits of their links: {needed - got:.6g} short"
        )
    if (others := is_lacking & ~is_starved).any():
        text = _some("provider", providers, providers.present[others], (" is", " are"))
        means = "whole connections" if answer.options.single_source else "flow"
        means += " within the resources" if answer.certificate.resources else ""
        parts.append(
            f"{text} {lack[others].sum():.6g} short of the min_load, "
            f"and no more {means} can go there without serving less or starving another"
        )
    return parts


def _cut_in_words(answer: Answer, cut: Cut, flow: Flow) -> list[str]:
    """The unserved and the users of the scarce providers need more than those have."""
    frame = answer.frame
    provider, connection, amount = entries_of(flow, unmet := np.zeros(flow.slots))
    if not unmet.any():
        return []
    is_scarce = (cut > 0) & frame.providers.is_present
    is_in_need = unmet > 0
    is_in_need[connection[is_scarce[provider]]] = True
    from_others = amount[is_in_need[connection] & ~is_scarce[provider]].sum()

    text = _some("connection", frame.connections, np.flatnonzero(is_in_need), (" needs", " need"))
    text += f" {demands_of(flow)[is_in_need].sum():.12g}"
    if is_scarce.any():
        verbs = ", which has", ", which have"
        scarce = _some("provider", frame.providers, np.flatnonzero(is_scarce), verbs)
        text += f" from {scarce} {amount[is_scarce[provider]].sum():.12g}"
        if from_others:
            text += f"; the limits on links to other providers allow {from_others:.12g} more"
    elif from_others:
        text += f", but the limits on the links allow only {from_others:.12g}"
    elif answer.options.single_source:
        text += ", but no link that is up can carry a whole demand"
    else:
        text += ", but no link is up with a limit above zero"
    return [f"{text}: {unmet.sum():.6g} short"]
