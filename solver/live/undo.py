"""Making an update all or nothing."""

from collections.abc import Callable
from typing import Any


class Undo:
    """The way back from a half-done update.

    A step is noted before the change that it undoes, and can be run twice. So an interrupt may fall
    anywhere, in `roll_back` too.
    """

    def __init__(self) -> None:
        self.steps: list[tuple[Callable[..., object], tuple[Any, ...]]] = []

    def note(self, step: Callable[..., object], *arguments: Any) -> None:
        self.steps.append((step, arguments))

    def keep(self, array: Any, at: Any) -> Any:
        """Note and return what an array holds at some indices, which must not be a slice."""
        self.steps.append((array.__setitem__, (at, old := array[at])))
        return old

    def set(self, owner: object, name: str, value: object) -> None:
        self.steps.append((setattr, (owner, name, getattr(owner, name))))
        setattr(owner, name, value)

    def commit(self) -> None:
        self.steps.clear()

    def roll_back(self) -> None:
        while self.steps:
            step, arguments = self.steps[-1]
            step(*arguments)
            self.steps.pop()
