"""The `solve` command on people's own tables, and what it writes."""

import csv
import json
import os
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.escape import unescape

from ppmstream import Problem, solve
from ppmstream.files.plot import plan_figure
from ppmstream.solver.problem.tables import Points
from tests.commands import command, json_lines

FILES = {
    "mills.csv": "mill,x,y,tonnes,min_load,resources.docks\nm1,0,0,30,0,9\nm2,8,0,50,35,9\n",
    "shops.csv": "shop,x,y,demand,use.docks\ns1,0,3,25,1\ns2,8,4,15,1\n",
    "lanes.csv": 'mill,shop,"eur, net",profit\nm1,s1,4,9\nm1,s2,7,1\nm2,s1,6,2\nm2,s2,2,3\n',
}
SIDES = "--capacity", "mills.csv", "--demand", "shops.csv", "--columns", "capacity=tonnes"
NAMES = [
    "=1+1",
    "007",
    "1e3",
    "2026-01-02",
    "a\nb",
    "a\rb",
    "a\u2028b",
    "a\x0bb",
    "_x0041_",
    "#N/A",
    "$^$",
]


@pytest.fixture
def run(tmp_path):
    for name, content in FILES.items():
        (tmp_path / name).write_text(content)
    return lambda *arguments, **settings: command("solve", *arguments, cwd=tmp_path, **settings)


def test_it_says_what_it_took_for_what(run):
    done = run("lanes.csv", *SIDES, "--columns", "cost=eur, net,provider=mill")
    assert f"objective {5 * 4 + 20 * 6 + 15 * 2}" in done.stdout
    assert "docks: 2 used of 18; full at 0 of 2 providers" in done.stdout
    assert "2 providers, 2 connections, 4 links" in done.stderr
    assert "connection from 'shop', cost from 'eur, net'; unused: 'profit'" in done.stderr
    assert "capacity from 'tonnes', min_load from 'min_load', resources.docks" in done.stderr


def test_with_no_file_of_costs_they_are_distances(run, tmp_path):
    free = "--columns", "min_load="
    [result] = json_lines(run(*SIDES, *free, "--nearest", 1, "--json", "--plot", "plan.svg"))
    assert result["objective"] == 25 * 3 + 15 * 4
    assert "m2" in (tmp_path / "plan.svg").read_text()
    assert "give a file of costs" in run(code=2).stderr


def test_gains_keep_their_sign(run, tmp_path):
    arguments = "lanes.csv", *SIDES, "--columns", "min_load=", "--maximize"
    [result] = json_lines(run(*arguments, "--json", "--output", "plan.xlsx"))
    assert (result["objective"], result["upper_bound"]) == (270, pytest.approx(270))
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["flows", "providers", "connections"]
    assert list(book["flows"].values) == [
        ("provider", "connection", "amount", "gain"),
        ("m1", "s1", 25, 9),
        ("m2", "s2", 15, 3),
    ]
    (tmp_path / "open.csv").write_text("Profit,x,y,supply\na,5,-1,inf\ndemand,2,3\n")
    assert "gain 7 " in run("open.csv", "--maximize").stdout
    assert "--maximize" in run("open.csv", code=2).stderr


def test_names_stay_text_in_every_output(run, tmp_path):
    fields = {"cost": [[1] * len(NAMES)], "capacity": [None], "demand": 1, "connections": NAMES}
    (tmp_path / "p.json").write_text(json.dumps(fields))
    run("p.json", "--output", "out.xlsx", "--plot", "out.png")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx")["flows"]["B"][1:]
    assert [(unescape(cell.value), cell.data_type) for cell in cells] == [(n, "s") for n in NAMES]
    run("p.json", "--output", "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        assert [row[1] for row in csv.reader(file)][1:] == ["'=1+1", *NAMES[1:]]
    assert '"007"' in (tmp_path / "out.csv").read_text()


def test_a_name_need_not_fit_the_encoding_of_the_output(tmp_path):
    (tmp_path / "p.csv").write_text("from,to,cost,supply,demand\nŁódź,x,1,2,2\n", "utf-8")
    line = [sys.executable, "-m", "ppmstream", "solve", tmp_path / "p.csv"]
    settings = {"env": os.environ | {"PYTHONIOENCODING": "ascii"}, "text": True}
    assert r"\u0141\xf3d\u017a -> x: 2" in subprocess.check_output(line, **settings)
    fields = json.loads(subprocess.check_output([*line, "--json", "--explain", "x"], **settings))
    assert fields["explanation"]["links"][0]["provider"] == "Łódź"


def test_nothing_is_written_unless_all_can_be(run, tmp_path):
    assert (
        ".png or .pdf or .svg" in run(*SIDES, "--output", "a.csv", "--plot", "a.gif", code=2).stderr
    )
    assert not (tmp_path / "a.csv").exists()


@pytest.mark.parametrize("count", [5, 500])
def test_a_plot_shows_every_flow_or_every_load(count):
    rng, names = np.random.default_rng(1), [f"$^{k}$\n" for k in range(count)]
    allocation = solve(Problem.from_matrix(rng.random((count, 40)), 9, 1, providers=names))
    points = [Points(*rng.random((2, size)), True) for size in (count, 40)]
    drawn = plan_figure(allocation, points, False)
    ends = [segment[0][0] for segment in drawn.axes[0].collections[0].get_segments()]
    assert ends == points[0].east[allocation.nonzero()[0]].tolist()
    loads = plan_figure(allocation, None, False)
    patches = loads.axes[0].patches
    shown = [bar.get_width() for bar in patches[5:]] if count == 5 else patches[1].get_data().values
    assert sorted(shown) == sorted(allocation.load)
    for figure in drawn, loads:
        figure.draw_without_rendering()
