"""Problems whose parts lie apart, Solver sheets, and `cells`."""

import logging

import pytest

from ppmstream import InputError, read_problem, solve
from ppmstream.files.grids.source import Hints
from ppmstream.files.problems import load
from ppmstream.files.traces import read_trace
from tests.ppmstream.files.saving import sheets, text

COST = [["", "Ayr", "Bath", "Cowes"], ["Mill", 4, 7, 3], ["Yard", 6, 2, 9]]
SUPPLY = [["Site", "Supply"], ["Yard", 50], ["Mill", 30]]
DEMAND = [["Town", "Demand"], ["Cowes", 20], ["Ayr", 25], ["Bath", 15]]
LEAST = 20 * 3 + 10 * 4 + 15 * 6 + 15 * 2
# Shipments that someone has typed, which add up to nothing in particular.
PLAN = [COST[0], ["Mill", 1, 2, 3], ["Yard", 4, 5, 7]]
MODEL = {"solver_adj": "Model!$B$6:$D$7", "solver_typ": 2}


def least(path, **settings):
    return solve(read_problem(path, **settings)).objective


def with_margins(rows, supply="Supply", demand="Demand"):
    return [[*rows[0], supply], [*rows[1], 30], [*rows[2], 50], [demand, 25, 15, 20]]


def solver_sheet(signs=("<=", ">="), **names):
    sums = [(f"=SUM({cells})", 9) for cells in ("B6:D6", "B7:D7", "B6:B7", "C6:C7", "D6:D7")]
    plan = [
        PLAN[0],
        [*PLAN[1], sums[0], signs[0], 30],
        [*PLAN[2], sums[1], signs[0], 50],
        ["", *sums[2:]],
        ["", *[signs[1]] * 3],
        ["", 25, 15, 20],
    ]
    return sheets({"Model": [*COST, [], *plan]}, **names)


def constraint(left, relation, right):
    parts = {"solver_lhs1": f"Model!{left}", "solver_rel1": relation, "solver_rhs1": right}
    return MODEL | parts | {"solver_num": 1}


@pytest.mark.parametrize(
    "content",
    [
        text([*DEMAND, [], *COST, [], *SUPPLY]),
        sheets({"Needs": DEMAND, "Freight": COST, "Works": SUPPLY}),
        text(with_margins(COST, "Output", "Requirement")),
        text(with_margins(COST, "Oferta", "Demanda")),
        text(with_margins(COST, "Capacité", "Besoin")),
        text(with_margins(COST, "Angebot (t)", "Nachfrage")),
        text(with_margins(COST, "", "")),
        "2 3\n30 50\n25 15 20\n4 7 3\n6 2 9\n",
        solver_sheet(),
        solver_sheet(**MODEL),
        solver_sheet(**constraint("$E$6:$E$7", 1, "Model!$G$6:$G$7")),
        solver_sheet(**constraint("$B$6:$D$7", 4, "integer")),
        sheets({"Model": [*COST, [], *with_margins(PLAN)]}, **MODEL),
    ],
    ids=range(13),
)
def test_the_parts_are_found_wherever_they_lie(save, content):
    assert least(save(content)) == LEAST


def test_a_matrix_takes_side_files_and_the_cells_are_told(save, caplog):
    caplog.set_level(logging.INFO)
    files = {"capacity": save(text(SUPPLY), "s"), "demand": save(text(DEMAND[1:], ";"), "d")}
    assert least(save(text(COST)), **files) == LEAST
    assert f"cost from B2:D3; demand from B1:B3 of {files['demand']}" in caplog.text
    assert "s, 2 rows: provider from 'Site', capacity from 'Supply'" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (solver_sheet(**MODEL | {"solver_typ": 1}), "maximises the gains in Model!B2:D3"),
        (solver_sheet(**MODEL | {"solver_typ": 3}), "seeks a value"),
        (solver_sheet(**constraint("$B$6", 3, 5)), r"constraint Model!\$B\$6 >= 5"),
        (solver_sheet(("=", ">=")), "the sign = before Model!G6:G7 makes the capacity used up"),
        (text([["Profit"], *with_margins(COST)]), "maximises"),
        (text([*COST, [], *with_margins(PLAN)]), "two blocks with the same names, B2:D3 and B6:D7"),
        (
            text([*COST, [], *SUPPLY]),
            "costs for 2 x 3 in B2:D3 and the capacity in B6:B7, but no d",
        ),
        (text(with_margins(COST, "Tarjonta", "Kysyntä")), "if 'Tarjonta' and 'Kysyntä' head"),
        (text([*COST, [], *SUPPLY, [], *DEMAND[:3]]), "the 2 amounts in B10:B11 do not fit"),
        (text([*COST, [], *SUPPLY, [], *DEMAND, [], *DEMAND[:3], ["Bath", 1]]), "and they differ"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_refusal_says_what_was_found_and_what_is_missing(save, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read_problem(save(content))
    assert "--bare" not in str(refusal.value)


def test_cells_settle_what_nothing_else_can(save):
    path = save(sheets({"A b": [*COST, [], *with_margins(PLAN, "", "")]}))
    problem = read_problem(path, cells="cost='A b'!B2:D3,capacity=E6:E7,demand=$B$8:$D$8")
    assert (solve(problem).objective, problem.providers) == (LEAST, ("Mill", "Yard"))
    assert least(save(text([*COST, [], *with_margins(PLAN)])), cells={"cost": "B2:D3"}) == LEAST
    for cells, message in {
        "costs=B2:D3": "cells has 'costs'",
        "cost=Other!B2:D3": "is no range of it",
        "cost=B2:D300": "goes beyond its cells",
        "cost=B2:D3,demand=B6:D7": "must be one row or column",
        "cost=B2:D3,demand=B6:E6": "has 4 cells, but the costs are 2 x 3",
    }.items():
        with pytest.raises(InputError, match=message):
            read_problem(path, cells=cells)


def test_a_square_matrix_alone_is_an_assignment_and_is_said_to_be(save, caplog):
    assert least(save(text([row[:3] for row in COST]))) == 6
    assert "read as an assignment problem" in caplog.text


def test_an_equals_sign_keeps_gains_from_overfilling(save):
    rows = [["", "x", "Total", "", "Supply"], ["a", -1, 0, "<=", 9]]
    rows += [["Total", 0], ["", "="], ["Demand", 2]]
    assert load(save(text(rows)), None, None, None, None, Hints()).options == {"exact_demand": True}


def test_limits_may_be_a_block_with_the_same_names(save):
    limits = [["Limits", "Yard", "Mill"], ["Cowes", 1, 2], ["Ayr", 3, 4], ["Bath", 5, 6]]
    problem = read_problem(save(text([*with_margins(COST), [], *limits])))
    assert problem.limit.tolist() == [[4, 6, 2], [3, 5, 1]]


def test_no_break_spaces_group_thousands(save):
    problem = read_problem(save(";x;Offre\na;1\xa0234,5;20\u202f000\nDemande;1\xa0000"))
    assert [problem.cost.item(), problem.capacity.item(), problem.demand.item()] == [
        1234.5,
        2e4,
        1e3,
    ]


@pytest.mark.parametrize("twin", ["St. Ives", "\uff33\uff54 Ives"])
def test_names_that_nearly_agree_get_a_warning(save, caplog, twin):
    problem = read_problem(save(f"from,to,cost,supply,demand\na,St Ives,1,9,1\na,{twin},1,9,1"))
    assert (len(problem.connections), "are read as different names" in caplog.text) == (2, True)


def test_a_trace_may_have_timestamps_and_the_link_lists_words(save):
    rows = [
        ["Timestamp", "Origin", "Customer", "Latency"],
        ["2026-01-01T10:00:05", "Mill", "Ayr", 3],
        ["2026-01-01 09:00:00Z", "Mill", "Ayr", 1],
        ["2026-01-01T10:00:00+01:00", "Yard", "Ayr", 2],
    ]
    problem = read_problem(save(text(with_margins(COST))))
    steps = read_trace(save(text(rows), "trace"), problem, Hints())
    assert {k: update["cost"] for k, update in steps.items()} == {
        1: {"Mill": {"Ayr": 1}, "Yard": {"Ayr": 2}},
        2: {"Mill": {"Ayr": 3}},
    }


def test_a_second_block_is_never_taken_or_dropped_without_a_word(save, caplog):
    def with_second(title):
        return save(text([*with_margins(COST), [], [title, *PLAN[0][1:]], *PLAN[1:]]))

    assert least(with_second("Fixed cost")) == LEAST
    assert "ignored B7:D8, which has the names of the costs in B2:D3" in caplog.text
    for title in "Max shipment", "Route capacity":
        assert read_problem(with_second(title)).limit.tolist() == [[1, 2, 3], [4, 5, 7]]
    with pytest.raises(InputError, match="B7:D8 holds a minimum for each link"):
        read_problem(with_second("Minimum shipment"))


@pytest.mark.parametrize(
    "contents",
    [
        (",0,1,2\n0,4,7,3\n1,6,2,9\n", ",0\n0,30\n1,50\n", ",0\n0,25\n1,15\n2,20\n"),
        ("plant,7,8,9\n1,4,7,3\n2,6,2,9\n", "id,supply\n2,50\n1,30\n", "9,20\n7,25\n8,15\n"),
    ],
    ids=["from pandas", "with ids"],
)
def test_a_matrix_and_its_side_files_may_have_only_numbers_for_names(save, contents):
    cost, capacity, demand = map(save, contents, "abc")
    assert least(cost, capacity=capacity, demand=demand) == LEAST


def test_named_cells_go_by_the_names_beside_them(save):
    path = save(text([*COST, [], *SUPPLY[1:], [], *DEMAND[1:]]))
    assert least(path, cells="cost=B2:D3,capacity=B5:B6,demand=B8:B10") == LEAST
