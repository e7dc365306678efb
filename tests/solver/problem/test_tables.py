"""`Problem.from_tables`, its ids, and the frames that come back."""

import copy
import logging
import math

import numpy as np
import pandas as pd
import pytest

from ppmstream import Client, InputError, Problem, Reoptimizer, solve
from ppmstream.solver.problem.tables import distances
from tests.support import served

MILLS = pd.DataFrame({"mill_no": [2, 1], "town": ["Wick", "Ely"], "tonnes": [50, 30]})
SHOPS = pd.DataFrame({"id": [3, 1, 2], "weekly_demand": [20, 25, 15]})
LANES = pd.DataFrame(
    [(1, 1, 4), (1, 2, 7), (1, 3, 3), (2, 1, 6), (2, 2, 2), (2, 3, 9)],
    columns=["mill_no", "shop", "eur"],
)
COLUMNS = {"capacity": "tonnes", "cost": "eur"}
LEAST = 20 * 3 + 10 * 4 + 15 * 6 + 15 * 2


def problem(mills=MILLS, shops=SHOPS, lanes=LANES, **columns):
    return Problem.from_tables(mills, shops, lanes, columns=COLUMNS | columns)


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame.sort_values(frame.columns[-1]),
        lambda frame: frame.set_index(frame.columns[0]),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.to_dict("records"),
        lambda frame: frame.astype(str).to_dict("records"),
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.astype({frame.columns[0]: float}),
    ],
)
def test_rows_are_matched_by_id(form):
    assert solve(problem(form(MILLS), form(SHOPS), form(LANES))).objective == LEAST


def test_it_logs_what_it_took_for_what(caplog):
    caplog.set_level(logging.INFO)
    problem()
    told = "providers, 2 rows: provider from 'mill_no', capacity from 'tonnes'; unused: 'town'"
    assert told in caplog.text


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            {"lanes": LANES.replace({"shop": {3: 8}})},
            "links, row 2, column 'shop': '8' is not in conn",
        ),
        ({"mills": pd.concat([MILLS, MILLS[:1]], ignore_index=True)}, "'2' is in rows 0 and 2"),
        (
            {"lanes": pd.concat([LANES, LANES[1:2]], ignore_index=True)},
            "rows 1 and 6: the same link",
        ),
        (
            {"lanes": LANES.replace({"eur": {7: np.nan}})},
            "row 1, column 'eur': the cost is missing",
        ),
        (
            {"lanes": LANES.replace({"shop": {2: np.nan}})},
            "row 1, column 'shop': a name is missing",
        ),
        ({"mills": MILLS.assign(tonnes=["5", "many"])}, "row 1, .* is 'many', not a number"),
        ({"mills": MILLS.assign(tonnes=[5, -1])}, "row 1, .* cannot be negative"),
        ({"shops": SHOPS.assign(peak_demand=9)}, 'columns={"demand": "weekly_demand"} or columns'),
        ({"shops": SHOPS[["id"]]}, "connections: it has the columns 'id', but no demand"),
        ({"shops": [1, 2]}, "connections must be a DataFrame"),
        ({"shops": SHOPS[:0]}, "connections has no rows"),
        ({"cost": "euro"}, "no column 'euro' for the cost: links has 'mill_no', 'shop', 'eur'"),
        ({"limit": "town"}, "providers: the limit cannot be taken from its column 'town'"),
        ({"costs": "eur"}, "columns has no key 'costs'"),
    ],
)
def test_a_fault_is_named_with_its_table_and_row(given, message):
    with pytest.raises(InputError, match=message):
        problem(**given)


def test_the_heading_that_names_a_field_wins():
    lanes = LANES.rename(columns={"eur": "haulage_cost"}).assign(weight=1, total_cost=2)
    built = Problem.from_tables(MILLS, SHOPS, lanes, columns={"capacity": "tonnes"})
    assert solve(built).objective == LEAST
    amounts = {"1": 30, "2": 50}, {"1": 25, "2": 15, "3": 20}
    listed = lanes.rename(columns={"mill_no": "plant"})
    assert solve(Problem.from_frame(listed, *amounts)).objective == LEAST


def test_further_fields_come_from_their_tables():
    mills = MILLS.assign(min_load=[40, np.nan], **{"resources.docks": [9, np.nan]})
    shops = SHOPS.assign(rank=[1, np.nan, 2], pin=[np.nan, 2, np.nan])
    lanes = LANES.assign(limit=[np.nan, 5, 30, 30, 30, 30], hours=range(6))
    built = problem(mills, shops, lanes, priority="rank", **{"use.docks": "hours"})
    assert (built.min_load.tolist(), built.priority.tolist()) == ([40, 0], [1, 0, 2])
    assert (built.pin, built.limit[:2].tolist()) == ({"1": "2"}, [np.inf, 5])
    assert built.resources["docks"].tolist() == [9, np.inf]
    assert built.use["docks"].tolist() == list(range(6))
    frame = solve(built).to_frame(by="provider")
    assert list(frame)[4:] == [
        "min_load",
        "underload",
        "resources.docks",
        "load.docks",
        "price.docks",
    ]


CHANGES = [
    ({"capacity": {1: 45}}, 190),
    ({"capacity": pd.Series({1: 45})}, 190),
    ({"capacity": MILLS[1:].assign(tonnes=45)}, 190),
    ({"demand": pd.Series({2: 5})}, LEAST - 20),
    ({"cost": {2: {2: 1}}}, LEAST - 15),
    ({"cost": LANES[4:5].assign(eur=1)}, LEAST - 15),
    ({"cost": LANES[4:5].assign(eur=1).set_index(["mill_no", "shop"]).eur}, LEAST - 15),
    ({"cost": [1], "links": [(0, 2)]}, LEAST - 15),
    ({"pin": {2: 1}}, 20 * 3 + 15 * 7 + 25 * 6 + 5 * 6),
    ({"remove_connections": [2]}, LEAST - 30),
    ({"add_connections": {0: 1}, "cost": {2: {0: 8}}}, LEAST + 8),
]


@pytest.mark.parametrize(("changes", "least"), CHANGES)
def test_a_whole_number_is_an_id(changes, least):
    optimizer = copy.deepcopy(Reoptimizer(problem()))
    optimizer.update(**changes)
    assert optimizer.solve().objective == least


async def test_a_client_takes_the_same_ids(url):
    async with served(url), Client(url) as client:
        for changes, least in CHANGES:
            await client.publish_problem("n", problem())
            allocation = await client.allocation("n", await client.update("n", **changes))
            assert (allocation.objective, sum(allocation.assignment(1).values())) == (least, 25)
        assert (await client.snapshot("n")).solve().assignment(0) == {"2": 1}


@pytest.mark.parametrize("capacity", [{0: 1}, pd.Series([1, 2]), pd.Series([1, 2], [1, 1])])
def test_what_is_no_id_is_no_index_either(capacity):
    with pytest.raises(InputError, match=r"'0'|twice"):
        Reoptimizer(problem()).update(capacity=capacity)


def test_frames_come_back_with_the_ids_as_given():
    optimizer = Reoptimizer(problem())
    optimizer.update(remove_connections=[2], add_connections={7: 1}, cost={2: {7: 5}})
    allocation = optimizer.solve()
    assert allocation.explain(3).connection == "3"
    mills = MILLS.merge(allocation.to_frame(by="provider"), left_on="mill_no", right_on="provider")
    assert mills[["town", "capacity", "load", "price"]].values.tolist() == [
        ["Wick", 50, 16, 0],
        ["Ely", 30, 30, 2],
    ]
    assert allocation.to_frame(by="connection").to_dict("list") == {
        "connection": [3, 1, 7],
        "demand": [20, 25, 1],
        "unmet": [0, 0, 0],
        "cost": [60, 130, 5],
    }
    assert allocation.to_frame().connection.dtype == np.int64
    as_text = problem(shops=SHOPS.astype({"id": str}))
    assert solve(as_text).to_frame(by="connection").connection.tolist() == ["3", "1", "2"]
    with pytest.raises(InputError, match="by is 'link'"):
        allocation.to_frame(by="link")


def test_some_labels_change_only_those_in_any_problem_with_names():
    optimizer = Reoptimizer(Problem.from_matrix(np.ones((1, 3)), 9, 1, connections=list("abc")))
    optimizer.update(demand=pd.Series({"c": 4, "a": 2}))
    assert optimizer.problem.demand.tolist() == [2, 1, 4]


def test_a_column_that_goes_by_position_against_its_labels_gets_a_warning():
    amounts = MILLS.set_index("town").tonnes, [20, 25]
    cost = pd.DataFrame([[1, 2], [3, 4]], ["Ely", "Wick"], ["u", "v"])
    with pytest.warns(UserWarning, match="capacity has no labels") as caught:
        Problem.from_frame(cost, MILLS.tonnes, amounts[1])
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match=r"capacity is read by position, as its labels \(1, 0"):
        Reoptimizer(Problem.from_frame(cost, *amounts)).update(capacity=MILLS.tonnes[::-1])
    with pytest.warns(UserWarning, match="cost is read by position"):
        Reoptimizer(problem()).update(cost=LANES.eur.sort_values())


@pytest.mark.filterwarnings("error")
def test_columns_of_one_frame_leave_no_doubt():
    mills, lanes = MILLS[::-1], LANES[::-1]
    Problem.from_matrix(np.ones((2, 1)), mills.tonnes, 1, providers=mills.town)
    built = Problem.from_links(lanes.mill_no - 1, lanes.shop - 1, lanes.eur, 99, 1)
    optimizer = Reoptimizer(built)
    optimizer.update(cost=2 * lanes.eur)
    assert optimizer.problem.cost.tolist() == (2 * lanes.eur).tolist()


def test_a_number_that_can_be_no_index_is_a_name():
    optimizer = Reoptimizer(Problem.from_matrix(np.ones((2, 1)), 1, 1, providers=["70", "80"]))
    optimizer.update(capacity={80: 5})
    assert optimizer.problem.capacity.tolist() == [1, 5]


def haversine(a, b):
    lat1, lon1, lat2, lon2 = map(math.radians, (a.lat, a.lon, b.lat, b.lon))
    across = math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6371.0088 * math.asin(math.sqrt(math.sin((lat2 - lat1) / 2) ** 2 + across))


@pytest.mark.filterwarnings("ignore:connections. no provider is within")
@pytest.mark.parametrize("nearest", [None, 1, 3, 99])
@pytest.mark.parametrize("farthest", [None, 6000, 1e6])
def test_distances_are_costs_and_only_the_near_are_kept(nearest, farthest, monkeypatch):
    monkeypatch.setattr(distances, "_CHUNK", 16)
    rng = np.random.default_rng(3)
    sites, users = (
        pd.DataFrame({"lat": rng.uniform(-90, 90, n), "lon": rng.uniform(-180, 180, n)})
        for n in (7, 40)
    )
    built = Problem.from_tables(sites.assign(capacity=9), users, None, None, nearest, farthest)
    expected = {}
    for j, user in users.iterrows():
        near = sorted((haversine(site, user), i) for i, site in sites.iterrows())[:nearest]
        expected |= {(i, j): km for km, i in near if km <= (farthest or np.inf)}
    ends = zip(built.provider.flat, built.connection.flat, strict=True)
    assert dict(zip(ends, built.cost.flat, strict=True)) == pytest.approx(expected, rel=1e-10)
    assert built.demand.tolist() == [1] * 40


SITES = [{"name": "a", "x": 0, "y": 0, "capacity": 5}]


def test_a_plane_has_straight_lines_and_its_bound_is_kept():
    users = [{"name": "u", "x": 3, "y": 4, "people": 2}, {"name": "v", "x": 6, "y": 0, "people": 1}]
    with pytest.warns(UserWarning, match="no provider is within 5 of 1 of the conn"):
        built = Problem.from_tables(SITES, users, columns={"demand": "people"}, max_distance=5)
    assert (built.cost.tolist(), built.demand.tolist()) == ([5], [2, 1])
    with pytest.warns(UserWarning, match='each demand is 1, .*{"demand": "people"}'):
        Problem.from_tables(SITES, users)


@pytest.mark.parametrize(
    ("users", "settings", "message"),
    [
        ([{"lat": 1, "lon": 2}], {}, "one has lat and lon, and one x and y"),
        ([{"lat": 91, "lon": 2}], {}, "row 0, column 'lat': the lat is 91, beyond 90"),
        ([{"x": 1, "y": 2}, {"x": 1}], {}, "row 1, column 'y': the y is missing"),
        ([{"name": "u"}], {}, "it needs coordinates"),
        ([{"x": 1, "y": 2}], {"nearest": 0}, "nearest is 0"),
        ([{"x": 1, "y": 2}], {"max_distance": -1}, "max_distance is -1"),
        ([{"x": 1, "y": 2}], {"nearest": 1, "links": LANES}, "links gives the costs"),
        ([{"x": 1, "y": 2}] * 3, {}, "3 links, and the limit is 2"),
        ([{"x": 1, "y": 2}] * 3, {"max_distance": 9}, "3 links, and the limit is 2"),
    ],
)
def test_a_fault_in_coordinates_is_named(users, settings, message, monkeypatch):
    monkeypatch.setattr(distances, "MOST_PAIRS", 2)
    with pytest.raises(InputError, match=message):
        Problem.from_tables(SITES, users, **settings)
