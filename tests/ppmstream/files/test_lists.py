"""Lists of members and links, and what must not pass for one."""

import io
import json
import tracemalloc
import zipfile

import pytest

from ppmstream import InputError, read_problem, solve
from ppmstream.files.layout import cost_matrix, lists
from tests.ppmstream.files.saving import sheets, text, workbook

LEAST = 20 * 3 + 10 * 4 + 15 * 6 + 15 * 2
MATRIX = "Works,Ayr,Bath,Cowes\nMill,4,7,3\nYard,6,2,9\n"
LANES = "Mill,Ayr,4\nMill,Bath,7\nMill,Cowes,3\nYard,Ayr,6\nYard,Bath,2\nYard,Cowes,9\n"
MILLS, TOWNS = "site,capacity\nYard,50\nMill,30\n", "town,demand\nCowes,20\nAyr,25\nBath,15\n"
NUMBERED = "works,capacity\n8,50\n7,30\n", "town,demand\n13,20\n11,25\n12,15\n"
SITES = [["name", "Latitude", "Longitude", "capacity"], ["p", 0, 0, 5], ["q", 0, -9, 5]]
USERS = [["user", "lat", "lng"], ["u", 0, 1], ["v", -2, -9]]
DEGREE = 111.19508


def read(save, cost, capacity=None, demand=None, **settings):
    sides = {"capacity": capacity, "demand": demand}
    sides = {field: save(own, field) for field, own in sides.items() if own}
    return read_problem(cost and save(cost), **sides, **settings)


@pytest.mark.parametrize(
    "contents",
    [
        ("from_works,to_town,cost_gbp_per_t\n" + LANES, MILLS, TOWNS),
        (MATRIX, "supply,site\n50,Yard\n30,Mill\n", "20,Cowes\n25,Ayr\n15,Bath\n"),
        (MATRIX, "id,site,lat,lon,daily_capacity\n1,Yard,1,2,50\n2,Mill,3,4,30\n", TOWNS),
        (",11,12,13\n7,4,7,3\n8,6,2,9\n", *NUMBERED),
        (",works,11,12,13\n0,7,4,7,3\n1,8,6,2,9\n", *NUMBERED),
        ("works,7,8\n11,4,6\n12,7,2\n13,3,9\n", *NUMBERED),
        (MATRIX + "\nwho,supply,demand\nYard,50,\nMill,30,\nAyr,,25\nBath,,15\nCowes,,20\n",),
        (MATRIX, *["who,supply,demand\nYard,50,\nMill,30,\nAyr,,25\nBath,,15\nCowes,,20\n"] * 2),
        (MATRIX + "\n" + MILLS + "\ntown,orders,mean_demand\nCowes,1,20\nAyr,1,25\nBath,1,15\n",),
        ("Ayr,Bath,Cowes,supply,works\n4,7,3,30,Mill\n6,2,9,50,Yard\n25,15,20,,demand\n",),
        (MATRIX.replace("\n", "\n,£/t,£/t,£/t\n", 1), MILLS.replace("\n", "\n,(t)\n", 1), TOWNS),
        ("No,1,2,3\n1,4,7,3\n2,6,2,9\n\nSupply\nNo,1,2\n,30,50\n\nDemand\nNo,1,2,3\n,25,15,20\n",),
    ],
    ids=range(12),
)
def test_ordinary_layouts_need_no_flag(save, contents):
    assert solve(read(save, *contents)).objective == LEAST


def test_a_doubt_is_refused_with_the_flag_unless_the_file_has_a_usual_reading(save, caplog):
    def lanes(headings):
        return f"from,to,{headings}\n" + LANES.replace("\n", ",1\n")

    with pytest.raises(InputError, match="--columns cost=road_cost or --columns 'cost=rail cost'"):
        read(save, lanes("road_cost,rail cost"), MILLS, TOWNS)
    chosen = read(save, lanes("road_cost,rail cost"), MILLS, TOWNS, columns={"cost": "Rail cost"})
    assert (solve(chosen).objective, caplog.text) == (60, "")
    assert solve(read(save, lanes("cost,rail_cost"), MILLS, TOWNS)).objective == LEAST
    assert "taken from 'cost', but may be in 'rail_cost'; say which with --columns" in caplog.text


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (("a,b,c\n" + LANES, MILLS, TOWNS), "no cost column.*--columns cost=c"),
        ((MATRIX, MILLS + "Shed,5\n", TOWNS), "capacity, row 4, column 1: 'Shed' is not in"),
        ((MATRIX, MILLS.replace("Yard", "Shed"), TOWNS), "'Yard' has no capacity in .*capacity"),
        ((MATRIX, MILLS + "Yard,5\n", TOWNS), "'Yard' is in rows 2 and 4, with both 50 and 5"),
        ((MATRIX, TOWNS, MILLS), "given as the capacity file, but its header says otherwise"),
        ((text(SITES), None, "demand\n1\n2\n"), "'Latitude' and 'Longitude' are coordinates"),
        ((None, MILLS, TOWNS), "it needs coordinates"),
        ((None, MILLS), "give a file of costs"),
        (
            ('Here it is:\n{\n "cost": [[1, 2]],\n "capacity": [3]}',),
            "row 3: this seems to be JSON",
        ),
        (("[[1, 2],\n [3, 4]]",), "a JSON list must have an object for each row"),
    ],
)
def test_what_may_not_be_meant_is_refused(save, contents, message):
    with pytest.raises(InputError, match=message):
        read(save, *contents)


def test_a_mistyped_id_does_not_tip_the_join_to_the_row_numbers(save):
    lanes = "plant,customer,cost,demand\n1,x,1,1\n2,x,2,1\n"
    with pytest.raises(InputError, match="row 2, column 1: '1' has no capacity"):
        read(save, lanes, "id,plant,capacity\n1,2,5\n2,11,6\n")


def test_json_is_read_as_json(save):
    body = json.dumps({"cost": [[2, 3]], "capacity": [9], "demand": [1, 2]}, indent=1)
    for content in f"// draft\n{body}", f"```json\n{body}\n```\n":
        assert solve(read(save, content)).objective == 8
    lanes = [{"from": "a", "to": "x", "cost": 1.5}]
    tables = {
        "lanes": lanes,
        "works": [{"id": "a", "supply": 4}],
        "towns": [{"id": "x", "demand": 2}],
    }
    assert solve(read(save, json.dumps(tables))).objective == 3


def test_coordinates_give_the_costs_in_two_files_or_two_sheets(save):
    for contents in (None, text(SITES), text(USERS, ";")), (sheets({"U": USERS, "S": SITES}),):
        problem = read(save, *contents, nearest=1)
        assert problem.providers + problem.connections == ("p", "q", "u", "v")
        assert problem.cost.tolist() == pytest.approx([DEGREE, 2 * DEGREE])


def test_a_sheet_of_lanes_comes_before_coordinates(save):
    lanes = [["src_site", "to_user", "tariff"], *([i, j, 7] for i in "pq" for j in "uv")]
    users = [[*row, amount] for row, amount in zip(USERS, ["demand", 1, 1], strict=True)]
    content = sheets({"U": users, "S": SITES, "L": lanes})
    with pytest.raises(InputError, match="--columns cost=tariff"):
        read(save, content)
    assert solve(read(save, content, columns={"cost": "tariff"})).objective == 14


def test_a_strict_workbook_is_refused_by_that_name(save):
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    with (
        zipfile.ZipFile(io.BytesIO(workbook(SITES))) as source,
        zipfile.ZipFile(file := io.BytesIO(), "w") as target,
    ):
        for name in source.namelist():
            strict = source.read(name).replace(usual, b"purl.oclc.org/ooxml/spreadsheetml/main")
            target.writestr(name, strict)
    with pytest.raises(InputError, match="Strict Open XML"):
        read(save, file.getvalue())


@pytest.mark.parametrize(("head", "row"), [("p,", "p{},1\n"), ("from,to,cost,", "p,c{},1\n")])
def test_short_rows_are_counted_before_they_are_filled_out(save, monkeypatch, head, row):
    n = 2000
    for module in cost_matrix, lists:
        monkeypatch.setattr(module, "MOST_CELLS", n * n // 2)
    path = save(
        head
        + "".join(f"c{j}," for j in range(n))
        + "capacity\n"
        + "".join(map(row.format, range(n)))
    )
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than the limit"):
            read_problem(path)
        assert tracemalloc.get_traced_memory()[1] < 4 * n * n
    finally:
        tracemalloc.stop()
