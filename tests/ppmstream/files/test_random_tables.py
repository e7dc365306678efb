"""One problem as three tables in random layouts, with columns that invite a wrong guess.

Each is read rightly, or a message gives the `columns` with which it is. `--full` tries 20,000.
"""

import json
import random
import re
import shlex
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from ppmstream import InputError, Problem, read_problem
from tests.ppmstream.files.saving import sheets, text

TOWNS = "Oslo Köln Lyon Porto Bari Gent Graz Brno Cork Vigo Turku Malmö Split Basel".split()  # noqa: SIM905
# Those that name the field, those that stand in for it, and those that mean nothing to the reader.
HEADINGS = {
    "cost": (
        ["cost", "Unit cost", "freight_cost", "cost_per_pallet", "CostEUR", "Kosten (EUR)"],
        ["price", "freight", "distance", "rate_eur"],
        ["eur", "tariff"],
    ),
    "capacity": (
        ["capacity", "Supply", "weekly_capacity", "max capacity", "Capacidad"],
        ["stock", "output"],
        ["max_units", "pallets"],
    ),
    "demand": (
        ["demand", "weekly_demand", "Demand (t)", "Bedarf", "required"],
        ["orders", "open_orders"],
        ["qty", "volume"],
    ),
}
DECOYS = {
    "cost": [
        "weight",
        "distance_km",
        "latency",
        "minutes",
        "fixed_cost",
        "total_cost",
        "toll_cost",
    ],
    "capacity": ["inventory", "rent", "docks", "capacity_used", "production", "fixed_cost"],
    "demand": ["allocation", "visits", "unmet_demand", "peak_demand", "stock", "revenue"],
}
ENDS = {
    "provider": ["source", "from", "plant", "plant_id", "warehouse", "wh_id", "from_site", "a"],
    "connection": ["destination", "to", "customer", "shop_no", "region", "to_store", "b"],
}
AMOUNT = {"provider": "capacity", "connection": "demand"}


class Tables:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        m, n = rng.randint(3, 5), rng.randint(3, 6)
        towns = rng.sample(TOWNS, m + n)
        self.ids = {"provider": self.some_ids(towns[:m]), "connection": self.some_ids(towns[m:])}
        self.amounts = {
            side: dict(zip(ids, rng.sample(range(100, 900), len(ids)), strict=True))
            for side, ids in self.ids.items()
        }
        pairs = [(i, j) for i in self.ids["provider"] for j in self.ids["connection"]]
        pairs = rng.sample(pairs, len(pairs) - rng.randint(0, 2))
        self.cost = {pair: rng.randint(2, 99) / 2 for pair in pairs}
        self.truth = {field: [] for field in (*HEADINGS, *ENDS)}
        links = {}
        for k, side in enumerate(ENDS):
            self.truth[side].append(heading := rng.choice(ENDS[side]))
            links[heading] = [pair[k] for pair in pairs]
        links |= self.values("cost", list(self.cost.values()))
        self.tables = [self.members(side) for side in ENDS] + [self.shuffled(links)]

    def some_ids(self, towns):
        rng, count = self.rng, len(towns)
        first = rng.choice([0, 1, 1, 101, 501])
        return rng.choice([towns, rng.sample(range(first, first + count), count)])

    def values(self, field, values):
        rng = self.rng
        [kind] = rng.choices(HEADINGS[field], [6, 2, 2])
        self.truth[field].append(heading := rng.choice(kind))
        decoys = rng.sample(DECOYS[field], rng.choice([0, 1, 1, 2]))
        if kind is not HEADINGS[field][0]:  # a lone heading that names the field is no decoy
            decoys = [own for own in decoys if own not in ("toll_cost", "peak_demand")]
        return {heading: values} | {own: [rng.randint(1, 60) for _ in values] for own in decoys}

    def members(self, side):
        rng, ids = self.rng, self.ids[side]
        heading = rng.choice([self.truth[side][0]] * 3 + ["id", "code", "name"])
        self.truth[side].append(heading)
        table = {heading: ids} | self.values(AMOUNT[side], list(self.amounts[side].values()))
        if rng.random() < 0.3:
            table["lat"], table["lon"] = ([rng.randint(1, 800) / 16 for _ in ids] for _ in "ab")
        if rng.random() < 0.3:
            table["manager"] = [f"{rng.choice('PQRS')}{k}x" for k in range(len(ids))]
        return self.shuffled(table)

    def shuffled(self, table):
        rng, size = self.rng, len(next(iter(table.values())))
        columns = rng.sample(list(table), len(table)) if rng.random() < 0.5 else list(table)
        table = {heading: table[heading] for heading in columns}
        counter = rng.choice([None, None, "", "id", "row", "no"])
        if counter is not None and counter not in table:
            table = {counter: [k + bool(counter) for k in range(size)]} | table
        return table

    def reader(self, save):
        """A function from `columns` to the problem."""
        way = self.rng.choice(["frames", "records", "commas", "commas", "semicolons", "sheets"])
        if way in ("frames", "records"):
            given = [pd.DataFrame(table) for table in self.tables]
            given = given if way == "frames" else [own.to_dict("records") for own in given]
            return lambda columns: Problem.from_tables(*given, columns=columns)
        rows = [[list(table), *zip(*table.values(), strict=True)] for table in self.tables]
        if way == "sheets":
            path = save(sheets(dict(zip(("Sites", "Shops", "Lanes"), rows, strict=True))))
            return lambda columns: read_problem(path, columns=columns)
        style = {"separator": ";", "number": lambda x: str(x).replace(".", ",")}
        texts = [text(own, **style if way == "semicolons" else {}) for own in rows]
        capacity, demand, links = map(save, texts, "abc")
        return lambda columns: read_problem(
            links,
            capacity=capacity,
            demand=demand,
            columns=columns,
            decimal="," * (way != "commas") or None,
        )

    def is_read_as(self, problem):
        names = problem.providers, problem.connections
        ends = np.take(names[0], problem.provider), np.take(names[1], problem.connection)
        costs = dict(
            zip(zip(ends[0].flat, ends[1].flat, strict=True), problem.cost.flat, strict=True)
        )
        amounts = zip(self.amounts.values(), names, (problem.capacity, problem.demand), strict=True)
        return (
            costs == {(str(i), str(j)): cost for (i, j), cost in self.cost.items()}
            and all(
                {str(k): x for k, x in own.items()} == dict(zip(*read, strict=True))
                for own, *read in amounts
            )
            and (problem.limit == np.inf).all()
        )

    def advice_in(self, message):
        """What the owner of the tables would pick among the ways that a message offers."""
        offered = [json.loads(own) for own in re.findall(r"columns=(\{.*?\})", message)]
        for flag in re.findall(r"--columns ('[^']*'|[^\s;)]+)", message):
            pairs = [part.split("=") for part in shlex.split(flag)[0].split(",")]
            offered.append({pairs[0][0]: [heading for _, heading in pairs]})
        for way in offered:
            [(field, own)] = way.items()
            own = own if isinstance(own, list) else [own]
            if set(own) <= set(self.truth.get(field, ())):
                return field, own
        return None


def outcome(tables, read, caplog):
    columns, result = {}, "read"
    while True:
        caplog.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                if tables.is_read_as(read(columns)):
                    return result
                told = [str(own.message) for own in caught] + caplog.messages
                result = "warned"
            except InputError as error:
                told, result = [str(error)], "refused" if result == "read" else result
                stuck = f"stuck: {error}"
            else:
                stuck = "misread"
        advice = [own for message in told if (own := tables.advice_in(message))]
        advice = [
            (field, own) for field, own in advice if not set(own) <= {*columns.get(field, ())}
        ]
        if not advice:
            return stuck
        for field, own in advice:
            columns[field] = list(dict.fromkeys([*columns.get(field, ()), *own]))


@pytest.mark.timeout(1800)
def test_each_is_read_rightly_or_told_the_columns_that_it_needs(save, caplog, full):
    outcomes = {}
    # The last ones have a sheet of members that passes for a matrix, or for the other side.
    for seed in *range(20_000 if full else 150), 6657, 9341, 13014, 13273, 19472:
        tables = Tables(seed)
        outcomes[seed] = outcome(tables, tables.reader(save), caplog)
    counts = Counter(own.partition(":")[0] for own in outcomes.values())
    print(dict(counts))
    caplog.clear()
    assert not {k: own for k, own in outcomes.items() if own not in ("read", "refused", "warned")}
    assert counts["read"] > 0.2 * len(outcomes)
