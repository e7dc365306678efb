import dataclasses

import numpy as np
import pytest

from ppmstream import InputError, Problem, Reoptimizer, solve
from tests.support import SMALL, random_problem, small

INF, NAN = np.inf, np.nan
LINKS = {
    "provider": [1, 0, 0],
    "connection": [1, 1, 0],
    "cost": [1, 2, 3],
    "capacity": [9, 1],
    "demand": [2, 3],
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": [[1, 4, 2], [3, NAN, 5]]}, r"cost\[1, 1\] is NaN"),
        ({"cost": [[1, 4, 2], [3, -INF, 5]]}, r"cost\[1, 1\] is -inf"),
        ({"cost": [[1, 4], [3, 1]]}, r"cost has shape \(2, 2\); expected \(2, 3\)"),
        ({"cost": [[1, 4, 2], [3]]}, "ragged"),
        ({"cost": [[1, 4, 2], [3, "1", 5]]}, r"cost\[1, 1\] is '1', not a number"),
        ({"cost": np.ones((2, 3), complex)}, "not a number"),
        ({"capacity": [5, -1]}, r"capacity\[1\] is -1"),
        ({"demand": [3, INF, 3]}, r"demand\[1\] is inf"),
        ({"limit": [[1, 1, 1], [1, 1, -2]]}, r"limit\[1, 2\] is -2"),
        ({"providers": ["a", "a"]}, "'a' twice"),
        (
            {"cost": [[-1, 4, 2], [3, 1, 5]], "capacity": [INF, 1]},
            "unbounded: provider a to connection x",
        ),
    ],
)
def test_a_bad_matrix_names_the_field_and_the_place(change, message):
    with pytest.raises(InputError, match=message):
        Problem.from_matrix(**SMALL | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"provider": [1, 0, 2]}, r"provider\[2\] is 2"),
        ({"connection": [1, -1, 0]}, r"connection\[1\] is -1"),
        ({"connection": [1, 0.5, 0]}, r"connection\[1\] is 0.5"),
        ({"connection": [1, 0, 0]}, "duplicate links: 1 and 2"),
        ({"connection": [1, 0]}, "3 entries"),
    ],
)
def test_bad_links_name_the_place(change, message):
    with pytest.raises(InputError, match=message):
        Problem.from_links(**LINKS | change)


@pytest.mark.parametrize(
    "options",
    [{"method": "simplex"}, {"tolerance": -1}, {"time_limit": NAN}, {"speed": 11}],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        solve(small(), **options)


@pytest.mark.parametrize(
    "update",
    [
        {"cost": [[0, 0, 0], [0, 0, NAN]]},
        {"cost": [0, 0], "links": [1, 1]},
        {"cost": [0], "links": [6]},
        {"cost": np.zeros((2, 3)), "demand": [1, 1]},
        {"cost": [-1], "links": [0], "capacity": [INF, 1]},
        {"remove_connections": ["x"], "cost": {"a": {"x": 0}}},
    ],
    ids=str,
)
@pytest.mark.plain_too
def test_a_rejected_update_changes_nothing(update):
    optimizer = Reoptimizer(small())
    for _ in range(3):  # by now the costs are written in place
        optimizer.update(cost=SMALL["cost"])
        optimizer.solve()
    with pytest.raises(InputError):
        optimizer.update(**update)
    assert optimizer.problem.cost.tolist() == SMALL["cost"]
    assert optimizer.solve().objective == 14


@pytest.mark.parametrize(
    "convert",
    [
        np.float32,
        np.uint8,
        np.asfortranarray,
        lambda a: np.array(a, ">f8"),
        lambda a: np.repeat(a, 2, -1)[..., ::2],
    ],
)
@pytest.mark.plain_too
def test_any_dtype_and_stride_is_accepted(convert):
    assert (
        solve(
            Problem.from_matrix(*(convert(SMALL[key]) for key in ("cost", "capacity", "demand")))
        ).objective
        == 14
    )


@pytest.mark.plain_too
def test_arrays_are_neither_changed_nor_kept():
    cost = np.array(SMALL["cost"], float)
    optimizer = Reoptimizer(small())
    optimizer.update(cost=cost)
    optimizer.update(cost=[2], links=[1])
    assert cost.tolist() == SMALL["cost"]
    cost[:] = 100
    assert optimizer.solve().objective == 14


@pytest.mark.plain_too
def test_links_keep_their_given_numbers():
    optimizer = Reoptimizer(Problem.from_links(**LINKS))
    assert optimizer.solve().flow.tolist() == [1, 2, 2]
    optimizer.update(cost=[INF], links=[0])
    assert optimizer.solve().flow.tolist() == [0, 3, 2]


def test_later_solves_leave_an_allocation_alone():
    problem, rng = random_problem(5, 400), np.random.default_rng(0)
    optimizer, kept = Reoptimizer(problem), []
    for k in range(12):
        kept.append((optimizer.problem, optimizer.solve()))
        if k % 3:
            optimizer.update(cost=rng.uniform(1, 3, 3), links=rng.choice(2000, 3, replace=False))
        else:
            optimizer.update(cost=problem.cost + rng.normal(size=(5, 400)))
    for state, allocation in kept:  # the flows are first read now
        np.testing.assert_array_equal(allocation.flow, solve(state).flow)
    with pytest.raises(ValueError, match="read-only"):
        allocation.flow[0, 0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        allocation.sweeps = 0


@pytest.mark.parametrize("method", ["ppm", "ppm-classic", "fpm"])
@pytest.mark.parametrize(("m", "n"), [(0, 0), (2, 0), (0, 2)])
@pytest.mark.plain_too
def test_an_empty_side_is_a_problem_too(m, n, method):
    allocation = solve(
        Problem.from_matrix(np.ones((m, n)), np.ones(m), np.ones(n)), method, max_sweeps=20
    )
    assert (allocation.objective, allocation.unmet.sum()) == (0, n)
