"""Random histories, each solve held against the manual. `--full` plays fifty times as many."""

from collections import Counter

import pytest

from tests.solver.checker.fields import LOAD_COSTS, RESOURCES, SEEDS_PER_FAMILY
from tests.solver.checker.history import history_of
from tests.solver.checker.player import play

pytestmark = pytest.mark.unchecked

SEEDS, BATCHES = 20, 4  # in a batch, and in all: about 1,000 solves


def pytest_generate_tests(metafunc):
    if "batch" in metafunc.fixturenames:
        rounds = 50 if metafunc.config.getoption("--full") else 1
        metafunc.parametrize("batch", range(BATCHES * rounds))


def test_every_claim_holds(batch):
    check(range(batch * SEEDS, (batch + 1) * SEEDS))


@pytest.mark.parametrize("family", [LOAD_COSTS, RESOURCES])
def test_every_claim_holds_with_load_costs_and_resources(family, batch):
    first, few = family * SEEDS_PER_FAMILY, SEEDS // 5
    check(range(first + batch * few, first + (batch + 1) * few))


def test_a_running_sum_does_not_show_a_lack_that_is_not_there():
    check([10_001_132, 10_002_057])


def test_shares_that_highs_leaves_beyond_a_demand_are_cut():
    kinds = {failure.kind for failure in play(history_of(20_003_145)).failures}
    assert "an exact demand is exceeded" not in kinds


def check(seeds):
    failures, counts = [], Counter()
    for seed in seeds:
        played = play(history_of(seed))
        counts.update(played.counts)
        failures += [
            f"python -m tests.solver.checker --seed {seed}  # {failure.kind}"
            for failure in played.failures
        ]
    assert not failures, "\n".join(failures)
    assert counts["solves with a claim undecided"] < counts["solves"] / 2
