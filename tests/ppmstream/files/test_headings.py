"""Names and columns that only look like the headings of amounts and rules."""

import itertools

import pytest

from ppmstream import InputError, read_problem
from tests.ppmstream.files.saving import text

LIST = "Source,Destination,Cost,Supply,Demand,"


def aligned(rows):
    return "".join("".join(str(cell).ljust(13) for cell in row) + "\n" for row in rows)


@pytest.mark.parametrize("name", ["Priority", "Stock", "Production", "Orders", "Somme"])
@pytest.mark.parametrize("write", [text, aligned])
def test_a_member_may_be_called_like_amounts(save, name, write):
    for at, total, is_turned in itertools.product(range(6), ("", 100), (False, True)):
        names = ["1", "2", "3", "4", "5", "6"]
        names[at] = name
        rows = [
            ["From", *names[3:], "Supply"],
            [names[0], 3, 4, 5, 55],
            [names[1], 6, 7, 2, 71],
            [names[2], 9, 8, 1, 13],
            ["Demand", 35, 19, 46, total],
        ]
        problem = read_problem(save(write(list(zip(*rows, strict=True)) if is_turned else rows)))
        assert [*problem.providers, *problem.connections] == names
        assert problem.cost.tolist() == [[3, 4, 5], [6, 7, 2], [9, 8, 1]]
        assert (problem.capacity.tolist(), problem.demand.tolist()) == ([55, 71, 13], [35, 19, 46])
        assert not problem.priority.any()


@pytest.mark.parametrize("total", ["", 126, 54])
@pytest.mark.parametrize("write", [text, aligned])
def test_of_two_columns_of_capacities_the_first_counts(save, caplog, total, write):
    rows = [
        ["From", "x", "y", "Supply", "Stock"],
        ["a", 3, 4, 55, 7],
        ["b", 6, 7, 71, 8],
        ["Demand", 35, 19, total, ""],
    ]
    problem = read_problem(save(write(rows)))
    assert (problem.connections, problem.capacity.tolist()) == (("x", "y"), [55, 71])
    assert "ignored a second capacity in column 5" in caplog.text


@pytest.mark.parametrize("total", ["", 54, 20])
def test_a_column_of_sums_is_no_member(save, caplog, total):
    problem = read_problem(
        save(f",x,y,Somme,Offre\na,3,4,7,55\nb,6,7,13,71\nDemande,35,19,{total}\n")
    )
    assert (problem.connections, problem.capacity.tolist()) == (("x", "y"), [55, 71])
    assert "ignored the totals" in caplog.text


@pytest.mark.parametrize("margins", ["Demand,2,2\nPriority,1,3\n", "Priority,1,3\nDemand,2,2\n"])
def test_a_row_with_no_supply_holds_priorities(save, margins):
    problem = read_problem(save(",x,y,Supply\na,1,2,5\n" + margins))
    assert (problem.providers, problem.priority.tolist()) == (("a",), [1, 3])


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (LIST + "Priority\na,x,1,5,2,High\nb,x,2,5,2,High\n", "'High', not a number"),
        (LIST + "Priority\na,x,1,5,2,1\nb,x,2,5,2,2\n", "'x' has both 1 and 2"),
        (LIST + "Priority\na,x,1,5,2,0.5\nb,x,2,5,2,0.5\n", "row 2, column 6: the priority is 0.5"),
        (LIST + "PIN\na,x,1,5,2,560001\nb,x,2,5,2,560001\n", "column 6 names no provider"),
        (
            ",x,Supply\na,1,5\nb,2,5\nDemand,2\nPriority,0.5\n",
            "row 5, column 2: the priority is 0.5",
        ),
    ],
)
def test_a_rules_heading_over_other_data_is_passed_over(save, caplog, content, warning):
    problem = read_problem(save(content))
    assert (problem.cost.ravel().tolist(), problem.priority.tolist()) == ([1, 2], [0])
    assert not problem.pin
    assert "is ignored" in caplog.text
    assert warning in caplog.text


def test_a_mistyped_pin_among_true_ones_is_an_error(save):
    with pytest.raises(InputError, match="no provider named 'aa'"):
        read_problem(save(LIST + "pin\na,x,1,5,2,a\na,y,2,5,2,aa\n"))
