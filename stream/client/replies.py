"""Waiting for the assignment that answers one report."""

import math
import time
from dataclasses import dataclass

from ppmstream.stream.protocol import Fields, limits


@dataclass(eq=False)
class Question:
    network: str
    name: str
    ref: str | None  # None for a connection that leaves, which an empty assignment answers
    is_answered: bool = False
    answer: Fields | None = None
    refusal: str | None = None
    is_overtaken: bool = False  # by a later report of this client's, so it must not be sent again
    give_up_at: float = math.inf  # if it waits for a network that is not there


class Questions:
    def __init__(self) -> None:
        self._open: dict[tuple[str, str], list[Question]] = {}

    def add(self, question: Question) -> None:
        self.overtake(question.network, question.name)
        self._open.setdefault((question.network, question.name), []).append(question)

    def remove(self, question: Question) -> None:
        key = question.network, question.name
        self._open[key].remove(question)
        if not self._open[key]:
            del self._open[key]

    def has(self, network: str, name: str) -> bool:
        return (network, name) in self._open

    def overtake(self, network: str, name: str) -> None:
        for question in self._open.get((network, name), ()):
            question.is_overtaken = True

    def hear_assignment(self, network: str, name: str, fields: Fields | None) -> None:
        """The answer to a report also takes all earlier ones into account."""
        questions = self._open.get((network, name), [])
        refs = [question.ref for question in questions]
        ref = None if fields is None else fields.get("ref", "")
        for question in questions[: refs.index(ref) + 1] if ref in refs else ():
            if not question.is_answered and (fields is not None or question.ref is None):
                question.is_answered = True
                question.answer = fields

    def hear_notice(self, network: str, kind: str, fields: Fields) -> None:
        """An earlier release rejects every report with a ref, and repeats none."""
        name, reason = (
            str(fields.get("topic")).rpartition("/connection/")[2],
            str(fields.get("reason")),
        )
        for question in self._open.get((network, name), ()):
            is_ours = fields.get("ref", "") == question.ref
            if kind == "rejected" and (is_ours or reason.startswith("v is 2;")):
                question.refusal = f"the daemon rejected it: {reason}"
            elif is_ours and fields.get("no_problem"):
                question.give_up_at = min(
                    question.give_up_at, time.monotonic() + limits.EARLY_SECONDS
                )
