"""A workbook is read from its stored Solver model, whatever its layout."""

import pytest

from ppmstream import InputError, read_problem, solve
from ppmstream.files.grids.source import Hints
from ppmstream.files.problems import load
from tests.ppmstream.files.saving import sheets

LEAST = 20 * 3 + 10 * 4 + 15 * 6 + 15 * 2
LESS, EQUAL, MORE, WHOLE, BINARY = range(1, 6)
# The titles mislead, and the constraints stand apart, in an order of their own.
BLOCKS = [
    ["Shipments", "Ayr", "Bath", "Cowes"],
    ["Mill", 4, 7, 3],
    ["Yard", 6, 2, 9],
    [],
    ["Cost", "Ayr", "Bath", "Cowes"],
    ["Mill", 1, 2, 3],
    ["Yard", 4, 5, 7],
    [],
    ["z", "=SUMPRODUCT(B2:D3,B6:D7)"],
    ["c1", "=SUM(B7:D7)", 50],
    ["c2", "=B6+C6+D6", 30],
    ["c3", "=SUM(D6:D7)", 20],
    ["c4", "=SUM(B6:B7)", 25],
    ["c5", "=C6+C7", 15],
    ["c6", "=2*B6+C6", "=B6*C6"],
]
SUPPLY, DEMAND = ("B10:B11", LESS, "C10:C11"), ("B12:B14", MORE, "C12:C14")


def model(*constraints, sheet="M", changing="B6:D7", objective="B9", kind=2, **more):
    def on_sheet(text):
        return f"{sheet}!{text}" if str(text)[0].isupper() else text

    names = {"solver_adj": ",".join(map(on_sheet, changing.split(",")))}
    names |= {"solver_opt": on_sheet(objective), "solver_typ": kind, "solver_num": len(constraints)}
    for k, (left, relation, right) in enumerate(constraints, 1):
        names |= {f"solver_lhs{k}": on_sheet(left), f"solver_rhs{k}": on_sheet(right)}
        names[f"solver_rel{k}"] = relation
    return names | more


def book(*constraints, rows=BLOCKS, **settings):
    return sheets({"M": rows}, **model(*constraints, **settings))


@pytest.mark.parametrize(
    "content",
    [
        book(SUPPLY, DEMAND),
        book(DEMAND, SUPPLY, ("B6:D7", MORE, 0), ("B6:D7", WHOLE, "integer")),
        book(("C10:C11", MORE, "B10:B11"), ("C12:C14", EQUAL, "B12:B14")),
        book(
            ("B10", LESS, 50),
            ("B11", LESS, "C11"),
            ("B12", EQUAL, 20),
            ("B13:B14", MORE, "C13:C14"),
        ),
        book(
            ("sent", LESS, "have"),
            DEMAND,
            changing="plan",
            plan="M!B6:D7",
            sent="M!B10:B11",
            have="M!C10:C11",
        ),
        book(SUPPLY, DEMAND, changing="B6:D6,B7:D7"),
        sheets(
            {
                "M": BLOCKS,
                "Answer Report 1": [
                    ["From", "To", "Cost", "Supply", "Demand"],
                    ["a", "b", 1, 1, 1],
                ],
            },
            **model(SUPPLY, DEMAND),
        ),
    ],
    ids=["apart", "signs", "turned", "cell by cell", "named", "areas", "report"],
)
def test_the_model_says_what_is_what(save, content):
    problem = read_problem(save(content))
    assert problem.providers + problem.connections == ("Mill", "Yard", "Ayr", "Bath", "Cowes")
    assert (problem.cost.tolist(), solve(problem).objective) == ([[4, 7, 3], [6, 2, 9]], LEAST)


def test_shipments_may_be_one_column(save):
    lanes = [("Mill", "Ayr", 4), ("Yard", "Ayr", 6), ("Yard", "Bath", 2), ("Mill", "Cowes", 3)]
    nodes = {"Mill": 30, "Yard": 50, "Ayr": -25, "Bath": -15, "Cowes": -20}
    rows = [["i", "j", "c", "x", "=SUMPRODUCT(C2:C5*D2:D5)"], *([*lane, 0] for lane in lanes)]
    for k, (node, net) in enumerate(nodes.items(), 6):
        rows.append([node, f"=SUMIF(A2:A5,A{k},D2:D5)-SUMIFS(D2:D5,B2:B5,A{k})", net])
    constraints = ("B6:B7", LESS, "C6:C7"), ("B8:B10", EQUAL, "C8:C10"), ("D2", LESS, 5)
    problem = read_problem(save(book(*constraints, rows=rows, changing="D2:D5", objective="E1")))
    assert problem.providers + problem.connections == tuple(nodes)
    assert solve(problem).objective == 5 * 4 + 20 * 6 + 15 * 2 + 20 * 3


def test_a_model_that_maximises_gives_gains(save):
    path = save(book(SUPPLY, ("B12:B14", EQUAL, "C12:C14"), kind=1))
    loaded = load(path, None, None, None, None, Hints())
    gain = -solve(loaded.problem, **loaded.options).objective
    assert (loaded.is_gain, gain) == (True, 15 * 7 + 25 * 6 + 20 * 9)


def test_each_sheet_may_have_a_model(save):
    other = model(SUPPLY, ("B12:B14", MORE, 1), sheet="N")
    path = save(sheets({"M": BLOCKS, "N": BLOCKS}, {"N": other}, **model(SUPPLY, DEMAND)))
    with pytest.raises(InputError, match="'M', 'N' each have a Solver model; choose with --sheet"):
        read_problem(path)
    assert [solve(read_problem(path, sheet=own)).objective for own in "MN"] == [LEAST, 9]


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([SUPPLY, DEMAND, ("B15", LESS, 9)], "has the constraint M!B15 <= 9"),
        ([SUPPLY, DEMAND, ("C6", MORE, 2)], "has the constraint M!C6 >= 2"),
        ([SUPPLY, ("B12:B14", LESS, "C12:C14")], "only an upper bound on a demand"),
        ([("B10:B11", EQUAL, "C10:C11"), DEMAND], "capacity used up"),
        ([SUPPLY, ("B12:B14", MORE, 0.5), ("B6:D7", WHOLE, "integer")], "whole shipments"),
    ],
)
def test_what_cannot_be_expressed_is_refused(save, constraints, message):
    with pytest.raises(InputError, match=message):
        read_problem(save(book(*constraints)))


def test_a_model_that_is_not_linear_is_never_solved_as_if_it_were(save):
    rows = [[*row, amount] for row, amount in zip(BLOCKS[:3], ["Supply", 30, 50], strict=True)]
    rows = [["", *rows[0][1:]], *rows[1:], ["Demand", 25, 15, 20], *BLOCKS[4:]]
    with pytest.raises(InputError, match="multiplies changing cells"):
        read_problem(save(book(SUPPLY, DEMAND, rows=rows, objective="C15")))
