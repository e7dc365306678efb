from collections import Counter

import pytest

from ppmstream.stream.network.attendance import Attendance
from ppmstream.stream.protocol import Session
from tests.stream.model.world import World

pytestmark = pytest.mark.unchecked
_ONCE_WRONG = (
    *(44_197, 53_614),  # a queue that was full before a login, and less than full after it
    *(65_010, 65_760),  # a lost session, during which the first members began to report
)


def test_an_allocation_is_right_or_stale_and_stale_ends():
    counts = sum((World(seed).play() for seed in [*range(300), *_ONCE_WRONG]), Counter())
    assert min(counts.values()) > 10
    assert len(counts) == 7


@pytest.mark.parametrize(
    ("owner", "name", "stand_in", "complaint"),
    [
        (Session, "note_loss", lambda *_: None, "served as current"),
        (Session, "_follows_gap", lambda *_: False, "served as current"),
        (Session, "_may_be_full", lambda *_: False, "served as current"),
        (Attendance, "confirm", lambda *_: None, "stays stale"),
    ],
)
def test_the_model_notices_a_broken_core(monkeypatch, owner, name, stand_in, complaint):
    monkeypatch.setattr(owner, name, stand_in)
    complaints = []
    for seed in range(1000):
        try:
            World(seed).play()
        except AssertionError as failure:
            complaints.append(str(failure))
            if complaint in complaints[-1]:
                return
    pytest.fail(f"only {complaints[:3]}")
