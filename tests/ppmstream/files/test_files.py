import gzip
import io
import json
import zipfile

import numpy as np
import pytest

from ppmstream import InputError, read_problem, solve
from ppmstream.files.grids import source
from ppmstream.files.grids.source import Hints
from ppmstream.files.traces import read_trace
from tests.ppmstream.files.saving import text, workbook

INF = np.inf
TABLEAU = [
    ["", "New York", "Zürich", "Oslo", "Supply"],
    ["San Diego", 2.5, None, 1.75, 350],
    ["Köln", 3, 1.25, -2, 1600],
    ["Demand", 325, 300, 275],
]
LINKS = [
    ["Source", "Destination", "Supply", "Demand", "Cost"],
    ["San Diego", "New York", 350, 325, 2.5],
    ["San Diego", "Zürich", 350, 300, None],
    ["San Diego", "Oslo", 350, 275, 1.75],
    ["Köln", "New York", 1600, 325, 3],
    ["Köln", "Zürich", 1600, 300, 1.25],
    ["Köln", "Oslo", 1600, 275, -2],
]
TRACE = [
    ["k", "provider", "connection", "cost"],
    [1, "Köln", "Oslo", 0.5],
    [1, "San Diego", "New York", None],
    [2, "Köln", "Zürich", 1200],
]
STEPS = {1: {"Köln": {"Oslo": 0.5}, "San Diego": {"New York": INF}}, 2: {"Köln": {"Zürich": 1200}}}


def european(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


WAYS = {
    "clean": text,
    "tabs": lambda rows: text(rows, "\t"),
    "semicolons and decimal commas": lambda rows: text(rows, ";", number=european),
    "declared separator": lambda rows: "sep=;\r\n" + text(rows, ";"),
    "quoted thousands": lambda rows: text(rows, number="{:,}".format, pad='"{}"'.format),
    "aligned right": lambda rows: text(rows, "", pad="{:>13}".format),
    "aligned left with dashes": lambda rows: text(rows, "", absent="-", pad="{:13}".format),
    "spaces and quotes": lambda rows: text(
        rows, " ", absent="M", pad=lambda cell: f'"{cell}"' if " " in cell else cell
    ),
    "markdown": lambda rows: text(
        [["", *row, ""] for row in [rows[0], ["---"] * 4, *rows[1:]]], "|"
    ),
    "stray spaces": lambda rows: text(rows, pad=" {}\xa0 ".format),
    "trailing points": lambda rows: text(
        rows, number=lambda x: f"{x}." if isinstance(x, int) else str(x), absent="inf"
    ),
    "windows lines": lambda rows: text(rows, end="\r\n"),
    "old mac lines": lambda rows: text(rows, end="\r").rstrip(),
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "code page": lambda rows: text(rows).encode("cp1252"),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "titles and margins": lambda rows: text(
        [["Plan, by supply and demand"], [], *(["", *row, "", ""] for row in rows), [""] * 7]
    ),
    "upper case header": lambda rows: text(
        [[cell.upper() if cell in ("Supply", "Cost", "k") else cell for cell in rows[0]], *rows[1:]]
    ),
    "workbook": workbook,
    "workbook, offset on a later sheet": lambda rows: workbook(
        rows, 3, [["Notes on supply", 2026]]
    ),
}


def assert_is_the_problem(problem, named=True):
    assert problem.cost.ravel().tolist() == [2.5, INF, 1.75, 3, 1.25, -2]
    assert (problem.capacity.tolist(), problem.demand.tolist()) == ([350, 1600], [325, 300, 275])
    assert not named or problem.providers + problem.connections == (
        "San Diego",
        "Köln",
        "New York",
        "Zürich",
        "Oslo",
    )


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_same(save, way):
    assert_is_the_problem(problem := read_problem(save(WAYS[way](TABLEAU))))
    assert_is_the_problem(read_problem(save(WAYS[way](LINKS))))
    assert {
        k: update["cost"]
        for k, update in read_trace(save(WAYS[way](TRACE)), problem, Hints()).items()
    } == STEPS


@pytest.mark.parametrize("write", [text, workbook])
@pytest.mark.parametrize(
    "rows",
    [
        [*TABLEAU[:3], [*TABLEAU[3], 1950]],
        [
            *TABLEAU,
            [],
            ["MethodResult"],
            TABLEAU[0],
            ["San Diego", 325, 0, 0, 325],
            ["Köln", 0, 300, 275, 575],
            TABLEAU[3],
        ],
        [
            ["", "San Diego", "Köln", "demand"],
            ["New York", 2.5, 3, 325],
            ["Zürich", "-", 1.25, 300],
            ["Oslo", 1.75, -2, 275],
            ["capacity", 350, 1600],
        ],
        [["From", "To", "", "", "Supply (t)"], [*TABLEAU[0][:4], ""], *TABLEAU[1:]],
        [[*row[:2], "", *row[2:]] for row in TABLEAU],
    ],
    ids=["grand total", "solution below", "transposed", "two header rows", "empty column"],
)
def test_tableau_layouts(save, write, rows):
    assert_is_the_problem(read_problem(save(write(rows))))


def test_numbers_can_be_names(save):
    problem = read_problem(save(workbook([[None, 1, 2, "supply"], [1, 4, 5, 9], ["demand", 3, 3]])))
    assert (problem.providers, problem.connections, problem.cost.tolist()) == (
        ("1",),
        ("1", "2"),
        [[4, 5]],
    )


def test_side_files(save):
    links = save(
        text(
            [
                ["from", "to", "unit cost", "capacity"],
                *([*row[:2], row[4], 400] for row in LINKS[1:]),
            ]
        )
    )
    supply = save("plant;supply\nSan Diego;350\nKöln;1600\n", "s")
    demand = save("New York,325\nZürich,300\nOslo,275\n", "d")
    assert_is_the_problem(problem := read_problem(links, capacity=supply, demand=demand))
    assert (problem.limit == 400).all()
    with pytest.raises(InputError, match="no demand column; add one, or give a side file"):
        read_problem(links, capacity=supply)
    with pytest.raises(InputError, match="row 4, column 2: 'Oslo' has no demand in"):
        read_problem(links, capacity=supply, demand=save("New York,325\nZürich,300\n", "d"))


@pytest.mark.parametrize(
    ("bare", "content"),
    [
        ("last", "2.5 - 1.75 350\n3 1.25 -2 1600\n325 300 275\n"),
        ("last", "2.5,,1.75,350\n3,1.25,-2,1600\n325,300,275,1950\n"),
        ("first", ";325;300;275\n350;2,5;;1,75\n1600;3;1,25;-2\n"),
        ("first", "325 300 275\n350 2.5 M 1.75\n1600 3 1.25 -2\n"),
        ("rows", "350 1600\n325 300 275\n2.5 inf 1.75\n3 1.25 -2\n"),
    ],
)
def test_bare_numbers_need_a_flag(save, bare, content):
    with pytest.raises(InputError, match="--bare last"):
        read_problem(save(content))
    assert_is_the_problem(read_problem(save(content), bare=bare), named=False)


FIELDS = {
    "cost": [[2.5, INF, 1.75], [3, 1.25, -2]],
    "capacity": [350, 1600],
    "demand": [325, 300, 275],
    "providers": ["San Diego", "Köln"],
    "connections": ["New York", "Zürich", "Oslo"],
}


def npz(**arrays):
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def test_json_and_npz(save):
    assert_is_the_problem(
        read_problem(save(json.dumps(FIELDS).replace("Infinity", "null").encode("utf-16")))
    )
    assert_is_the_problem(read_problem(save(npz(**FIELDS))))


def test_dimacs_optima(data):
    paths = sorted((data / "dimacs").glob("*.min"))
    assert len(paths) == 4
    for path in paths:
        [line] = [
            line
            for line in path.with_suffix(".sol").read_text().splitlines()
            if line.startswith("s ")
        ]
        assert solve(read_problem(path)).objective == float(line.split()[1])


HEAD = ",x,y,supply\n"
LIST = "source,destination,cost,supply,demand\n"
GRAPH = "p min 3 2\nn 1 5\nn 3 -5\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (bytes(range(256)), "not text"),
        (gzip.compress(text(TABLEAU).encode())[:-9], "cut short"),
        (HEAD + "a,1,two,5\ndemand,1,1", "row 2, column 3: the cost is 'two', not a number"),
        (",x,Köln,supply\na,1,2,5".encode() + b"\xa0\ndemand,1,1", "row 2: not utf-8"),
        (HEAD + "a,1,nan,5\ndemand,1,1", "row 2, column 3: the cost is 'nan'"),
        (HEAD + "a,1,5\ndemand,1,1", "row 2, column 4: the capacity is empty"),
        (HEAD + "a,1,2,1,500\ndemand,1,1", "row 2, column 5: the row has more cells"),
        (HEAD + "a,1,2,5\ndemand,1,-1", "row 3, column 3: the demand is -1"),
        (HEAD + "a,1,2,5\na,1,2,5\ndemand,1,1", "row 3, column 1: 'a' is also in row 2"),
        (HEAD + "a,1,2,5\n", "costs for 1 x 2 in B2:C2 and the capacity in D2, but no demand"),
        (HEAD + 'a,1,2,"1,500"\ndemand,1,1', "row 2, column 4: 1,500 may mean 1.500 or 1500"),
        (";x;y;supply\na;1;2;1.500\ndemand;1;1", "row 2, column 4: 1.500 may mean"),
        (
            ";x;y;supply\na;1,5;2.5;5\ndemand;1;1",
            "row 2, column 3: the cost is '2.5', but the decimal mark",
        ),
        (
            workbook([["", "x", "supply"], ["a", "=1+1", 5], ["demand", 1]]),
            "row 2, column 2: .*formula with no saved value",
        ),
        (workbook(TABLEAU, first=TABLEAU), "choose with --sheet"),
        (LIST + "a,x,1,5,1\nb,x,1,5,1\na,y,1,6,1", "rows 2 and 4, column 4: 'a' has both 5 and 6"),
        (LIST + "a,x,1,5,1\na,x,2,5,1", "rows 2 and 3: the same link"),
        (LIST + "a,x,1,5,1\na,y", "row 3, column 3: the row ends before its cost"),
        ("from,to,cost,supply,demand,min\na,x,1,5,1,1", "row 2, column 6: lower bounds"),
        ('{"cost": [[1]],\n "capacity": [1] "demand": [1]}', "row 2, column 18: not valid JSON"),
        ('{"v": 3}', "format versions 1 and 2"),
        (npz(**FIELDS | {"providers": np.array(["a", "b"], object)}), "pickled"),
        (GRAPH + "a 1 2 0 9 1\na 2 3 0 9 1", "row 4: the graph is not bipartite"),
        (GRAPH + "a 1 3 0 9 1", "announces 2 arcs"),
        (GRAPH + "a 1 3 0 9 1\na 1 4 0 9 1", "row 5: .*nodes from 1 to 3"),
        ("p max 2 1\na 1 2 5", "only `min`"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "binary",
)
def test_a_fault_is_named_with_its_place(save, content, message):
    with pytest.raises(InputError, match=f"/file.*{message}"):
        read_problem(save(content))


def test_hints_settle_what_is_open(save):
    doubtful = save(";x;supply\nŁódź;1;1.500\ndemand;1".encode("cp1250"))
    problem = read_problem(doubtful, decimal=",", encoding="cp1250")
    assert (
        problem.providers,
        problem.capacity[0],
        read_problem(doubtful, decimal=".").capacity[0],
    ) == (("Łódź",), 1500, 1.5)
    assert_is_the_problem(read_problem(save(workbook(TABLEAU, first=LINKS[:2])), sheet="Data"))


def test_the_unpacked_size_is_limited(save, monkeypatch):
    monkeypatch.setattr(source, "MOST_BYTES", 50_000)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cost.npy", bytes(10**6))
    for content in gzip.compress(bytes(10**6)), file.getvalue():
        with pytest.raises(InputError, match="unpacked, it is larger than the limit"):
            read_problem(save(content))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,Köln,Paris,1", "row 2, column 3: the problem has no connection named 'Paris'"),
        ("1,Köln,Oslo,1\n1,Köln,Oslo,2", "rows 2 and 3: one step has two values"),
        ("1.5,Köln,Oslo,1", "row 2, column 1: k must be a whole number"),
        ("1,Köln,,", "row 2, column 3: a name is missing"),
        ("1,Köln,Oslo", "row 2, column 4: the row ends before"),
    ],
)
def test_a_fault_in_a_trace_is_named(save, rows, message):
    with pytest.raises(InputError, match=message):
        read_trace(
            save("k,provider,connection,cost\n" + rows, "trace"),
            read_problem(save(text(TABLEAU))),
            Hints(),
        )


PLAIN = ",NY,LA,Supply\nA,4,7,9\n{}B,5,4,8\nDemand,6,7\n"


@pytest.mark.parametrize(
    ("content", "providers", "warning"),
    [
        (PLAIN.format("# C,1,1,5\n"), ["A", "B"], None),
        (PLAIN.format("#3,1,1,5\n"), ["A", "#3", "B"], "read as data"),
        (PLAIN.format("Subtotal,4,7,9\n"), ["A", "B"], "totals headed in row 3"),
        (PLAIN.format("Total supply,,,9\n"), ["A", "B"], "totals headed in row 3"),
        (",NY,LA,Supply,CHI\nA,4,7,9,1\nDemand,6,7,,5\n", ["A"], "ends in column 4"),
    ],
)
def test_doubtful_rows_and_columns_are_told(content, providers, warning, tmp_path, caplog):
    (path := tmp_path / "problem.csv").write_text(content)
    assert list(read_problem(path).providers) == providers
    told = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert [warning in message for message in told] == [True] * bool(warning)


def test_a_name_repeated_in_a_side_file_is_told(tmp_path, caplog):
    (links := tmp_path / "links.csv").write_text("from,to,cost,supply\nA,NY,1,9\n")
    (demand := tmp_path / "demand.csv").write_text("city,demand\nNY,3\nNY,3\n")
    assert read_problem(links, demand=demand).demand.tolist() == [3]
    assert "'NY' is in rows 2 and 3; its demand counts once" in caplog.text


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_long_list_is_read_in_pieces_and_a_fault_in_it_is_placed(save, quote):
    rows = [[f"p{k % 3}", f"{quote}c{k}{quote}", k, 9000, 1] for k in range(9000)]
    rows[5000:5000] = [["# half way"], LIST.split()]
    problem = read_problem(save(LIST + text(rows) + "Total,,40495500\n"))
    assert (problem.cost.tolist(), problem.connections[-1]) == (list(range(9000)), "c8999")
    rows[7000][2:4], rows[7001][4:] = [1], [1, 1]  # a cell too few, and then one too many
    with pytest.raises(InputError, match="row 7003, column 6: the row has more cells"):
        read_problem(save(LIST + text(rows)))


@pytest.mark.parametrize(
    ("content", "providers"),
    [
        ("From/To,1,,2,Supply\n1,3,,M,55\n\n2,,,7,71\nDemand,35,,19\n", ("1", "2")),
        ("1 2 Available\n1 3 M 55\n2 - 7 71\nDemand 35 19\nTotal 123\n", ("1", "2")),
        (",x,y,Supply\nProduction,3,,55\nStock,,7,71\nDemand,35,19\n", ("Production", "Stock")),
        ("Plan 2026\n,x,y,Supply\na,3,,55\nb,,7,71\nTotal demand,35,19,126\n"
         "Solution\n,x,y,Supply\na,1,,1\nb,,2,2\nTotal demand,1,2\n", ("a", "b")),
    ],
)  # fmt: skip
def test_names_may_look_like_numbers_or_headings(save, content, providers):
    problem = read_problem(save(content))
    assert (problem.providers, problem.cost.tolist()) == (providers, [[3, INF], [INF, 7]])
    assert (problem.capacity.tolist(), problem.demand.tolist()) == ([55, 71], [35, 19])
