"""What a client sends again must make up for any updates that were lost."""

import contextlib

import numpy as np
import pytest

from ppmstream import InputError
from ppmstream.solver.live import LiveProblem, Snapshot
from ppmstream.solver.problem import Options, Problem, definition_of, read_update
from ppmstream.stream.client.sent_values import SentValues
from ppmstream.stream.protocol.inbound import update_fields
from tests.support import random_problem


def by_position(rng, problem):
    links = rng.choice(12, 2, replace=False)
    return [
        {"cost": rng.random(2), "links": links},
        {"limit": 9 * rng.random(2), "cost": rng.random(2), "links": links},
        {"cost": rng.random(1), "links": [(int(rng.integers(3)), str(rng.integers(4)))]},
        {"demand": {int(rng.integers(4)): rng.random()}},
        {"cost": rng.random((3, 4))} if rng.random() < 0.05 else {"capacity": 50 * rng.random(3)},
    ][rng.integers(5)]


def by_name(rng, problem):
    i = str(rng.choice(problem.providers))
    j = str(rng.choice(problem.connections))
    new = f"c{rng.integers(6)}"
    if rng.random() < 0.3 and new not in problem.connections:
        return {
            "remove_connections": [j],
            "add_connections": {new: rng.random()},
            "cost": {i: {new: rng.random()}},
        }
    return {"cost": {i: {j: rng.random()}}} if rng.random() < 0.7 else {"demand": {j: rng.random()}}


def contents(live):
    problem = Problem(live.snapshot().definition)
    order = np.argsort(problem.connections)
    values = problem.connections, problem.cost, problem.limit, problem.demand
    return [np.asarray(value)[..., order].tolist() for value in values], problem.capacity.tolist()


@pytest.mark.parametrize("make", [by_position, by_name])
@pytest.mark.parametrize("seed", range(25))
def test_sending_again_restores_the_state(make, seed):
    rng, sent = np.random.default_rng(seed), SentValues()
    sender, daemon = (
        LiveProblem(Snapshot(definition_of(random_problem(3, 4))), Options()) for _ in range(2)
    )
    count = 600 if seed < 5 else 30
    first_lost = int(rng.integers(1, count))
    for k in range(1, count + 1):
        update = read_update(make(rng, Problem(sender.snapshot().definition)))
        sender.apply(read_update(update_fields(update)))
        sent.add(k, update)
        if k < first_lost or (k > first_lost and rng.random() < 0.5):
            with contextlib.suppress(InputError):
                daemon.apply(read_update(update_fields(update)))
    updates, is_full = sent.again(first_lost - 1, count + 1)
    for update in updates:
        daemon.apply(read_update(update), is_resent=True)
    assert is_full
    assert contents(daemon) == contents(sender)


def test_positions_sent_around_a_lost_departure_are_not_called_full():
    sent = SentValues()
    for k, update in enumerate(
        [{"cost": [1], "links": [0]}, {"remove_connections": ["0"]}, {"cost": [2], "links": [0]}], 1
    ):
        sent.add(k, read_update(update))
    assert not sent.again(1, 4)[1]
