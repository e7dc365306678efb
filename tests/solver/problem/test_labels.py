import copy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ppmstream import InputError, Problem, Reoptimizer, solve

INF = np.inf
COST = pd.DataFrame([[1.0, 2, 4], [8, 9, 6]], ["east", "west"], ["a", "b", "c"])
CAPACITY, DEMAND = {"west": 10, "east": 3}, {"c": 1, "a": 4, "b": 2}
NAMES = {"providers": COST.index, "connections": COST.columns}
SERIES = pd.Series(CAPACITY), pd.Series(DEMAND)
LIST = COST.stack().rename_axis(["From", "To"]).rename("Unit cost").reset_index()[::-1]
NESTED = COST.to_dict("index")


def by_name(problem):
    ends = (
        np.take(problem.providers, problem.provider),
        np.take(problem.connections, problem.connection),
    )
    links = zip(ends[0].flat, ends[1].flat, problem.cost.flat, strict=True)
    return (
        {(i, j): cost for i, j, cost in links},
        dict(zip(problem.providers, problem.capacity, strict=True)),
        dict(zip(problem.connections, problem.demand, strict=True)),
    )


WAYS = {
    "series in another order": lambda: Problem.from_matrix(COST, *SERIES, **NAMES),
    "frame in another order": lambda: Problem.from_matrix(COST.iloc[::-1, ::-1], *SERIES, **NAMES),
    "frame turned": lambda: Problem.from_matrix(COST.T, *SERIES, **NAMES),
    "mappings beside a frame": lambda: Problem.from_matrix(COST, CAPACITY, DEMAND),
    "mappings alone": lambda: Problem.from_matrix(NESTED, CAPACITY, DEMAND),
    "mapping and series": lambda: Problem.from_matrix(NESTED, *SERIES),
    "sparse": lambda: Problem.from_matrix(sparse.csc_array(COST.values), *SERIES, **NAMES),
    "names as ends": lambda: Problem.from_links(*LIST.T.values.tolist(), CAPACITY, DEMAND),
    "columns as ends": lambda: Problem.from_links(LIST.From, LIST.To, LIST["Unit cost"], *SERIES),
    "from a matrix": lambda: Problem.from_frame(COST, *SERIES),
    "from a matrix and lists": lambda: Problem.from_frame(COST, [3, 10], [4, 2, 1]),
    "from one-column frames": lambda: Problem.from_frame(COST, *(s.to_frame() for s in SERIES)),
    "from a link list": lambda: Problem.from_frame(LIST.iloc[:, ::-1], *SERIES),
    "from a stacked frame": lambda: Problem.from_frame(COST.stack(), CAPACITY, DEMAND),
    "from a turned matrix": lambda: Problem.from_frame(COST.T, *SERIES),
    "from a pivot table": lambda: Problem.from_frame(
        LIST.pivot_table(["Unit cost"], "From", "To"), *SERIES
    ),
    "from groups": lambda: Problem.from_frame(LIST.groupby(["To", "From"]).mean(), *SERIES),
    "from nullable types": lambda: Problem.from_frame(COST.convert_dtypes(), *SERIES),
}


@pytest.mark.parametrize("way", WAYS)
def test_labels_decide_whom_a_value_belongs_to(way):
    assert by_name(WAYS[way]()) == (COST.stack().to_dict(), CAPACITY, DEMAND)


def test_without_names_amounts_follow_the_labels_of_the_costs():
    optimizer = copy.deepcopy(Reoptimizer(Problem.from_matrix(COST, *SERIES)))
    assert (optimizer.problem.providers, optimizer.problem.capacity.tolist()) == (
        ("0", "1"),
        [3, 10],
    )
    optimizer.update(demand=2 * SERIES[1])
    assert optimizer.problem.demand.tolist() == [8, 4, 2]


@pytest.mark.filterwarnings("ignore:capacity is read by position")
@pytest.mark.parametrize("index", [["x", "y"], [1, 0], None, pd.to_datetime(["2021", "2020"])])
@pytest.mark.parametrize("names", [NAMES, {}])
def test_unrelated_labels_go_by_position(index, names):
    problem = Problem.from_matrix(COST.values, pd.Series([3, 10], index), 1, **names)
    assert problem.capacity.tolist() == [3, 10]


def test_numbers_can_be_labels_and_row_numbers_are_none():
    frame = pd.DataFrame([[1, 2], [3, 4]], [2, 1], [1.5, 0.5])
    problem = Problem.from_frame(frame, pd.Series([5, 6]), pd.Series({0.5: 1, 1.5: 2}))
    assert by_name(problem)[1:] == ({"2": 5, "1": 6}, {"1.5": 2, "0.5": 1})
    links = Problem.from_links([20, 10], [7, 7], [1, 2], {10: 5, 20: 6}, {7: 1})
    assert by_name(links)[0] == {("20", "7"): 1, ("10", "7"): 2}


@pytest.mark.parametrize(
    ("capacity", "message"),
    [
        (pd.Series({"west": 1, "East": 2}), "'East' is none"),
        (pd.Series({"west": 1, "north": 2, "east": 1}), "'north' is none"),
        (pd.Series([1, 2], ["west", "west"]), "'west' is there twice"),
        ({"west": 1, "east": 1, "north": 2}, "no provider named 'north'"),
    ],
)
def test_a_partial_match_is_refused(capacity, message):
    with pytest.raises(InputError, match=message):
        Problem.from_frame(COST, capacity, DEMAND)
    optimizer = Reoptimizer(Problem.from_frame(COST, *SERIES))
    with pytest.raises(InputError, match=message):
        optimizer.update(capacity=capacity)
    assert optimizer.problem.capacity.tolist() == [3, 10]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Problem.from_frame(COST.where(COST < 9), 9, 1), "inf for a link that is down"),
        (lambda: Problem.from_frame(COST.reset_index(), 9, 1), "'index' seems to be no member"),
        (lambda: Problem.from_frame(COST.assign(capacity=9), 9, 1), "'capacity' seems to be no"),
        (
            lambda: Problem.from_frame(pd.DataFrame([[1, 2, 3]], None, ["i", "j", "cost"]), 9, 1),
            "'cost' seems",
        ),
        (lambda: Problem.from_frame(COST, SERIES[0].rename(str.upper), 1), "'WEST' is none"),
        (lambda: Problem.from_frame(COST, SERIES[0][:1], 1), "'east' is missing"),
        (lambda: Problem.from_frame(COST.values, 9, 1), "must be a DataFrame"),
        (lambda: Problem.from_frame(COST, {"west": 1}, 1), "lacks the provider 'east'"),
        (lambda: Problem.from_frame(LIST.replace("b", None), 9, 1), "connection of link 1 is"),
        (lambda: Problem.from_links(["p", "q"], [0, 0], [1, 1], {"p": 1}, 1), r"\[1\].*named 'q'"),
        (lambda: Problem.from_matrix(sparse.eye(2), [1, 1, 1], 1), r"expected \(3, 2\)"),
        (lambda: Problem.from_matrix([[1]], None, 1), "capacity has shape"),
    ],
)
def test_a_fault_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("start", [COST, COST.stack()], ids=["matrix", "links"])
def test_updates_go_by_label_as_members_come_and_go(start):
    optimizer = Reoptimizer(Problem.from_frame(start, *SERIES))
    optimizer.update(remove_providers=["east"])
    optimizer.update(add_providers={"east": 1}, cost={"east": NESTED["east"]})
    turned = (2 * COST).iloc[:, ::-1]
    optimizer.update(
        turned if start.ndim == 2 else turned.stack(),
        limit=COST,
        capacity=SERIES[0][::-1],
        priority=SERIES[1],
        demand=2,
    )
    problem = optimizer.problem
    assert by_name(problem) == ((2 * COST).stack().to_dict(), CAPACITY, dict.fromkeys("abc", 2))
    assert dict(zip(problem.connections, problem.priority, strict=True)) == DEMAND
    assert (2 * problem.limit == problem.cost).all()


@pytest.mark.parametrize("is_sparse", [True, False])
def test_an_absent_entry_is_no_link_and_a_stored_zero_is_free(is_sparse):
    cost = sparse.coo_array(([5.0, 0.0, 3.0], ([0, 1, 1], [0, 0, 1])))
    optimizer = Reoptimizer(Problem.from_matrix(cost if is_sparse else np.ones((2, 2)), 1, 1))
    optimizer.update(cost)
    assert optimizer.solve().objective == 8
    optimizer.update(sparse.coo_array(([7.0, 0.0], ([0, 1], [1, 0]))))
    allocation = optimizer.solve()
    assert (allocation.objective, allocation.assignment(1)) == (7, {"0": 1})
    assert np.isinf(optimizer.problem.cost).sum() == 2


@pytest.mark.parametrize("start", [COST, LIST], ids=["matrix", "links"])
def test_to_frame_has_the_costs_of_its_own_time(start):
    optimizer = Reoptimizer(Problem.from_frame(start, *SERIES))
    optimizer.update(remove_connections=["b"])
    allocation = optimizer.solve()
    optimizer.update(
        {"west": {"a": 0, "d": 1}}, add_connections={"d": 1}, remove_providers=["east"]
    )
    frame = allocation.to_frame().sort_values(["provider", "connection"])
    assert list(frame) == ["provider", "connection", "amount", "cost"]
    assert frame.values.tolist() == [["east", "a", 3, 1], ["west", "a", 1, 8], ["west", "c", 1, 6]]


def test_a_notebook_shows_the_first_rows_with_names_escaped():
    problem = Problem.from_matrix(np.ones((1, 500)), 500, 1, providers=["<b>"])
    optimizer = Reoptimizer(problem, switching_cost=2)
    assert repr(optimizer) == "<Reoptimizer: 1 providers, 500 connections, switching_cost=2.0>"
    for shown in problem, optimizer, solve(problem):
        html = shown._repr_html_()
        assert ("&lt;b&gt;" in html, "<b>" in html, "and 490 more" in html) == (True, False, True)


def test_pandas_and_scipy_stay_optional():
    program = (
        "import sys; sys.modules['pandas'] = sys.modules['scipy.sparse'] = None\n"
        "from ppmstream import *\n"
        "solve(Problem.from_matrix({'p': {'c': 1}}, 1, 1)).to_frame()"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=False
    )
    assert (
        'this needs pandas; in the ppmstream checkout, run: pip install ".[pandas]"' in done.stderr
    )


def test_the_ids_and_row_labels_of_a_link_list_are_followed():
    problem = Problem.from_frame(LIST, *SERIES, limit=LIST["Unit cost"].sort_index())
    assert (problem.limit == problem.cost).all()
    assert Problem.from_links([0, 1], [0, 0], [1, 1], pd.Series({1: 7, 0: 5}), 1).capacity[0] == 5
    numbered = Problem.from_frame(COST.set_axis([1, 2]), pd.Series({2.0: 7, 1.0: 5}), 1)
    with pytest.warns(UserWarning, match="1 is taken as an index"):
        Reoptimizer(numbered).update(capacity={1: 9})
    assert numbered.capacity[0] == 5


def test_a_matrix_updates_a_link_list_unless_it_prices_a_pair_with_no_link():
    optimizer = Reoptimizer(Problem.from_frame(LIST[LIST["Unit cost"] < 9], *SERIES))
    optimizer.update(2 * COST.replace(9, INF))
    assert by_name(optimizer.problem)[0]["west", "c"] == 12
    with pytest.raises(InputError, match="west to b, which is no link"):
        optimizer.update(COST)
