"""Putting an update's pandas and SciPy values in the order of a network's members."""

from collections.abc import Iterable

from ppmstream.solver.problem import CONNECTION, PROVIDER, Form, Layout, Names, Update, unlabelled


def has_labels(update: Update) -> bool:
    return any(own.form is Form.LABELLED for own in update.values.values())


def layout_after(providers: Iterable[str], connections: Iterable[str], update: Update) -> Layout:
    """Of a matrix with these members, once the update's have left and joined."""

    def side(kind: str, names: Iterable[str]) -> Names:
        gone = set(update.leavers.get(kind, ()))
        staying = [name for k, name in enumerate(names) if gone.isdisjoint((k, name))]
        members = [*staying, *update.joining(kind)]
        is_unnamed = all(name == str(k) for k, name in enumerate(members))
        return Names(kind, len(members), None if is_unnamed else members)

    return Layout.matrix(side(PROVIDER, providers), side(CONNECTION, connections))


def aligned(update: Update, layout: Layout | None) -> Update:
    """With no layout, the values go by position."""
    values = {name: unlabelled(name, own, layout) for name, own in update.values.items()}
    return update._replace(values=values)
