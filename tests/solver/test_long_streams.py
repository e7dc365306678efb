"""Under every rule, events stay local and their answers stay good. Work is counted, not timed."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.devices import Devices
from benchmarks.single_source import scattered
from benchmarks.workloads import city
from ppmstream import Reoptimizer, solve
from tests.solver.checker.clock import Clock
from tests.solver.checker.history import AMPLE


def events(instance, rounds):
    devices = Devices(instance, 0)
    for _ in range(rounds):
        for make in devices.report, devices.demand, devices.join, devices.leave:
            yield make()


def relocations(instance, count):
    """A connection gets the costs of another."""
    rng, (m, n) = np.random.default_rng(0), instance.shape
    for j, other in rng.integers(n, size=(count, 2)):
        yield {"cost": instance.cost.reshape(m, n)[:, other], "links": np.arange(m) * n + j}


def stream(instance, updates, **options):
    """Yields the optimizer after each update, for the caller to solve."""
    optimizer = Reoptimizer(instance.problem(), **options)
    optimizer.solve()
    for update in updates:
        optimizer.update(**update)
        yield optimizer


def total(allocation):
    return allocation.objective + allocation.switching_cost


def test_with_a_switching_cost_and_little_room_events_seldom_sweep():
    instance = scattered(100, 5000, 0)
    optimizers = stream(instance, relocations(instance, 60), switching_cost=0.5)
    assert sum(optimizer.solve().sweeps > 0 for optimizer in optimizers) <= 4


@pytest.mark.parametrize("switching_cost", [0, 0.02])
def test_events_that_a_budget_holds_back_are_exact_and_seldom_sweep(switching_cost):
    instance, held, swept = city(40, 4000, 0, 1.02), 0, 0
    options = {"max_moved": 5, "switching_cost": switching_cost}
    for k, optimizer in enumerate(stream(instance, events(instance, 15), **options)):
        twin = optimizer.copy() if k % 6 == 0 else None  # which solves from cold
        allocation = optimizer.solve()
        held += allocation.status == "feasible"
        swept += allocation.sweeps > 0
        if twin:
            assert total(allocation) == pytest.approx(total(twin.solve()), rel=1e-11)
    assert held > 30
    assert swept < 12


def test_a_stream_does_not_wear_a_whole_assignment_down():
    instance = scattered(10, 1000, 1)
    optimizers = stream(instance, relocations(instance, 1500), single_source=True)
    gaps = [(optimizer := own).solve().gap for own in optimizers]
    assert np.mean(gaps[500:]) < solve(optimizer.problem, single_source=True).gap + 1e-3


@pytest.mark.unchecked
def test_a_stream_with_little_room_seldom_leaves_anyone_out():
    instance = city(200, 20_000, 0, 1.02).without_limits()
    optimizers = stream(instance, events(instance, 500), single_source=True)
    assert sum(own.solve().status == "approximate" for own in optimizers) < 20


def test_whole_events_keep_to_a_budget_without_a_sweep_and_go_on_with_a_drain():
    instance = city(30, 3000, 0, 1.3).without_limits()
    users = np.flatnonzero(instance.provider == 0)
    devices, optimizer = Devices(instance, 0), Reoptimizer(instance.problem(), single_source=True)
    options = {"single_source": True, "max_moved": 20, "start": optimizer.solve()}
    optimizer = Reoptimizer(instance.problem(), **options)
    assert optimizer.solve().load[0] > 300
    optimizer.update(cost=instance.cost[users] + 50, links=users)
    allocations = [optimizer.solve()]
    for _ in range(80):
        optimizer.update(**devices.leave())
        allocations.append(optimizer.solve())
    assert max(allocation.moved for allocation in allocations) <= 20
    assert sum(allocation.sweeps > 0 for allocation in allocations) < 8
    assert allocations[-1].load[0] == 0


@pytest.mark.parametrize("tolerance", [1e-9, 1e-5])
@pytest.mark.parametrize("switching_cost", [0, 0.5])
def test_congested_events_need_no_sweep_and_keep_a_true_bound(switching_cost, tolerance):
    instance = replace(city(60, 3000, 0), congestion=0.05)
    options = {"switching_cost": switching_cost, "tolerance": tolerance}
    for k, optimizer in enumerate(stream(instance, events(instance, 6), **options)):
        twin = optimizer.copy()
        allocation = optimizer.solve()
        assert (allocation.status, allocation.sweeps) == ("optimal", 0)
        if k % 5 == 0:
            best = twin.solve()
            assert allocation.lower_bound <= total(best) * (1 + 1e-13)
            assert total(allocation) >= best.lower_bound * (1 - 1e-13)


@pytest.mark.unchecked
def test_a_congested_event_leaves_far_connections_alone():
    instance = replace(city(400, 8000, 0, 1.2), congestion=0.05)
    optimizers = stream(instance, events(instance, 10), tolerance=1e-6)
    assert np.median([len(optimizer.solve().changes()) for optimizer in optimizers]) < 300


def test_prices_after_a_congested_event_are_the_lowest_also_when_read_late():
    instance = replace(city(30, 600, 0, 1.02), congestion=0.05)
    optimizers = stream(instance, events(instance, 3), switching_cost=0.5, tolerance=1e-12)
    pairs = [(optimizer.copy().solve(), optimizer.solve()) for optimizer in optimizers]
    for whole, local in pairs:
        assert local.prices == pytest.approx(whole.prices, abs=1e-4)


def test_a_congested_event_under_a_switching_cost_takes_tens_of_steps():
    instance, steps = replace(scattered(50, 2000, 0), congestion=0.05), []
    for optimizer in stream(instance, relocations(instance, 7), switching_cost=0.5):
        (clock := Clock()).solve(optimizer, AMPLE)
        steps.append(clock.count)
    assert np.median(steps) < 100
