"""Random update sequences against HiGHS. `--full` compares 20,000 solves."""

import numpy as np
import pytest

from ppmstream import InputError, Problem, Reoptimizer, solve
from tests.oracle import assert_optimal

STEPS = 8
SHAPES = [(1, 7), (2, 3), (3, 12), (5, 40), (9, 4), (6, 6), (4, 150), (45, 3), (12, 30), (3, 500)]
COSTS = {
    "fractional": lambda rng, size: rng.uniform(1, 10, size),
    "negative": lambda rng, size: rng.uniform(-5, 10, size),
    "all negative": lambda rng, size: rng.uniform(-9, -1, size),
    "tied": lambda rng, size: rng.integers(-1, 4, size).astype(float),
    "tenths": lambda rng, size: rng.integers(1, 6, size) / 10,
    "equal": lambda rng, size: np.full(size, rng.choice([0.0, 1.0, 0.7, -2.0])),
    "wide": lambda rng, size: 10 ** rng.uniform(-2, 2, size),
}


class Case:
    """A random problem with its own copy of the data, so that a lost update shows."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.m, self.n = SHAPES[seed % len(SHAPES)]
        self.kind = rng.choice(list(COSTS))
        self.whole = rng.random() < 0.5
        self.cost_scale = rng.choice([1, 1, 1, 1e-9, 1e-4, 1e6, 1e12])
        self.amount_scale = rng.choice([1, 1, 1e6] if self.whole else [1, 1, 1e-9, 1e12])
        self.down, self.forbidden = rng.choice([0, 0, 0.1, 0.5]), rng.choice([0, 0, 0, 0.1, 0.6])
        self.links = None
        self.shape = (self.m, self.n)
        if rng.random() < 0.5:
            self.links = rng.permutation(self.m * self.n)[
                : int(self.m * self.n * rng.uniform(0.5, 1)) + 1
            ]
            self.shape = self.links.shape
        self.values = {"cost": self.cost(self.shape), "demand": self.amounts(self.n, 6)}
        self.values |= {"limit": self.limit(self.shape), "capacity": self.capacity()}

    def amounts(self, size, top):
        values = self.rng.integers(1, top, size) if self.whole else self.rng.uniform(0.1, top, size)
        if not self.whole and self.rng.random() < 0.5:
            values = np.round(values, 1)
        return values * (self.rng.random(size) > 0.08) * float(self.amount_scale)

    def cost(self, size):
        cost = COSTS[self.kind](self.rng, size) * self.cost_scale
        cost[self.rng.random(size) < self.forbidden] = 1e30
        cost[self.rng.random(size) < self.down] = np.inf
        return cost

    def limit(self, size):
        unlimited = self.rng.random(size) < self.rng.choice([0, 0.3, 1])
        return np.where(unlimited, np.inf, self.amounts(size, 2 if self.m > 40 else 7))

    def capacity(self):
        rng, total = self.rng, self.values["demand"].sum()
        shares = rng.dirichlet(np.full(self.m, 3.0)) * (rng.random(self.m) > 0.1)
        shares = shares / shares.sum() if shares.any() else shares
        factor = rng.choice([1, 1, 0.8, 1.1, 1.5, 3])
        if self.whole:
            return np.diff(np.round(np.append(0, np.cumsum(shares)) * total * factor))
        return np.where(rng.random(self.m) < 0.03, np.inf, shares * total * factor)

    def problem(self, **changes):
        values = self.values | changes
        if self.links is None:
            return Problem.from_matrix(**values)
        return Problem.from_links(*np.divmod(self.links, self.n), **values)

    def next_update(self):
        """The update, and the fields as they should be afterwards."""
        rng, kind = self.rng, self.rng.integers(9)
        if kind < 3:
            field = "limit" if kind == 0 else "cost"
            size = self.values["cost"].size
            links = rng.choice(size, min(size, rng.integers(1, 5)), replace=False)
            after = self.values[field].copy()
            after.flat[links] = values = getattr(self, field)(links.size)
            return {field: values, "links": links}, {field: after}
        if kind == 3:
            after, j = self.values["demand"].copy(), int(rng.integers(self.n))
            after[j] = self.amounts(1, 9)[0]
            return {"demand": {j: after[j]}}, {"demand": after}
        if kind == 4 and rng.random() < 0.3:
            self.cost_scale = rng.choice([1, 1e-9, 1e12])
            kind = 5
        noise = rng.normal(0, 0.2 * self.cost_scale, self.shape)
        update = [
            {"cost": self.values["cost"] + noise},
            {"cost": self.cost(self.shape)},
            {"capacity": self.capacity()},
            {"demand": self.amounts(self.n, 6), "limit": self.limit(self.shape)},
            {"capacity": self.capacity(), "cost": self.cost(self.shape)},
        ][kind - 4]
        return update, update


def is_unbounded(case, **changes):
    values = case.values | changes
    provider = np.arange(case.m * case.n) // case.n if case.links is None else case.links // case.n
    endless = (values["limit"].ravel() == np.inf) & (values["capacity"][provider] == np.inf)
    return (endless & (values["cost"].ravel() < 0)).any()


def pytest_generate_tests(metafunc):
    metafunc.parametrize(
        "seed", range((20_000 if metafunc.config.getoption("--full") else 200) // STEPS)
    )


def test_warm_and_cold_agree_with_highs(seed):
    case = Case(seed)
    while is_unbounded(case):
        case.values["capacity"] = case.capacity()
    optimizer = Reoptimizer(case.problem())
    for step in range(STEPS):
        problem, warm = case.problem(), optimizer.solve()
        assert_optimal(problem, warm)
        assert warm.warm == (step > 0)
        cold = solve(problem)
        size = np.abs(problem.cost[warm.flow > 0]) @ warm.flow[warm.flow > 0]
        assert cold.status == warm.status
        assert cold.objective == pytest.approx(warm.objective, abs=1e-9 * size)
        if case.whole:
            assert (warm.flow == np.round(warm.flow)).all()

        update, after = case.next_update()
        if is_unbounded(case, **after):
            with pytest.raises(InputError, match="unbounded"):
                optimizer.update(**update)
        else:
            optimizer.update(**update)
            case.values |= after
