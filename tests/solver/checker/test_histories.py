"""Random histories, each solve held against the manual. `--full` plays twenty times as many."""

import pytest

from tests.solver.checker.history import history_of
from tests.solver.checker.player import play

pytestmark = pytest.mark.unchecked

SEEDS, BATCHES = 20, 10  # in a batch, and in all: about 2,500 solves


def pytest_generate_tests(metafunc):
    if "batch" in metafunc.fixturenames:
        rounds = 20 if metafunc.config.getoption("--full") else 1
        metafunc.parametrize("batch", range(BATCHES * rounds))


def test_every_claim_holds(batch):
    failures = [
        f"python -m tests.solver.checker --seed {seed}  # {failure.kind}"
        for seed in range(batch * SEEDS, (batch + 1) * SEEDS)
        for failure in play(history_of(seed)).failures
    ]
    assert not failures, "\n".join(failures)
