"""A problem laid out at random is read rightly or refused. `--full` tries 20,000 layouts."""

import random

import numpy as np
import pytest

from ppmstream import InputError, read_problem
from tests.ppmstream.files.saving import sheets, text

# Costs, supply, demand, shipments, total, from, to.
LANGUAGES = [
    ["Unit cost", "Supply", "Demand", "Shipments", "Total", "From", "To"],
    ["Costs", "Output", "Requirement", "Quantities shipped", "Sum", "Plant", "Store"],
    ["Costo", "Oferta", "Demanda", "Envíos", "Total", "Origen", "Destino"],
    ["Custo", "Capacidade", "Procura", "Quantidades", "Soma", "Origem", "Destino"],
    ["Coût", "Offre", "Demande", "Quantités", "Somme", "Origine", "Destination"],
    ["Kosten", "Angebot", "Bedarf", "Transportmengen", "Summe", "Von", "Nach"],
]
TOWNS = "Oslo Köln Lyon Porto Bari Gent Graz Brno Cork Vigo Turku Malmö Split Basel".split()  # noqa: SIM905


def turned(rows):
    return [list(column) for column in zip(*rows, strict=True)]


class Layout:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        m, n = rng.randint(2, 5), rng.randint(2, 5)
        names = rng.sample(TOWNS, m + n) if rng.random() < 0.7 else [f"N {k}" for k in range(m + n)]
        self.capacity = {name: rng.randint(100, 900) for name in names[:m]}
        self.demand = {name: rng.randint(10, 90) for name in names[m:]}
        self.cost = {(i, j): rng.randint(2, 99) / 2 for i in self.capacity for j in self.demand}
        self.words = rng.choice(LANGUAGES)
        self.is_turned = rng.random() < 0.25

    def blocks(self):
        rng, (cost, supply, demand, plan, _, source, target) = self.rng, self.words
        decoys = [
            [["Prepared in March"]],
            [["Rate of tax", 0.2], ["Weeks", 52]],
            [["", "Q1", "Q2", "Q3"], ["North", 5, 6, 7], ["South", 8, 9, 11]],
            self.vector("Staff", {name: rng.randint(1, 9) for name in self.capacity}),
        ]
        blocks = rng.sample(decoys, rng.randint(0, 2))
        home = rng.choice(["costs", "costs", "plan", "apart", "mixed", "list"])
        if home in ("apart", "list"):
            blocks.append(self.vector(supply, self.capacity))
        if home in ("apart", "list", "mixed"):
            blocks.append(self.vector(demand, self.demand))
        if home == "list":
            return [*blocks, [[source, target, cost], *([*k, v] for k, v in self.cost.items())]]
        has_plan = home == "plan" or rng.random() < 0.3
        margins = {"costs": (True, True), "mixed": (True, False)}.get(home, (False, False))
        blocks.append(self.matrix(cost, self.cost, *margins))
        if has_plan:
            # Whole demands from one provider each, or nothing yet.
            homes = {j: rng.choice([*self.capacity]) for j in self.demand}
            is_solved = rng.random() < 0.7
            flow = {(i, j): self.demand[j] * (homes[j] == i) * is_solved for i, j in self.cost}
            blocks.append(self.matrix(plan, flow, *[home == "plan"] * 2, rng.random() < 0.6))
        return blocks

    def vector(self, heading, amounts):
        rows = [list(item) for item in self.rng.sample(list(amounts.items()), len(amounts))]
        form = self.rng.choice(["column", "row", "titled"])
        if form == "titled":
            return [[heading], *rows]
        rows = [[self.rng.choice(["", "Site"]), heading], *rows]
        return rows if form == "column" else turned(rows)

    def matrix(self, title, values, has_supply, has_demand, has_sums=False):
        rng, (_, supply, demand, _, total, _, _) = self.rng, self.words
        rows = [["", *self.demand]]
        rows += [[i, *(values[i, j] for j in self.demand)] for i in self.capacity]
        has_signs = has_sums and rng.random() < 0.5
        sides = (has_supply, supply, self.capacity, "<="), (has_demand, demand, self.demand, ">=")
        for is_there, heading, amounts, sign in sides:
            width = len(self.demand if amounts is self.capacity else self.capacity)
            columns = [[total, *(sum(row[1 : width + 1]) for row in rows[1 : len(amounts) + 1])]]
            columns *= has_sums
            columns += [["", *[sign] * len(amounts)]] * (has_signs and is_there)
            columns += [[heading, *amounts.values()]] * is_there
            rows = turned(rows) + [own + [""] * (len(rows) - len(own)) for own in columns]
        rows = turned(rows) if self.is_turned else rows
        place = rng.choice(["corner", "above", "none"])
        rows[0][0] = title * (place == "corner")
        return [[title]] * (place == "above") + rows

    def placed(self, blocks):
        """Under or beside one another, with gaps."""
        rng, cells, top = self.rng, {}, self.rng.randint(0, 3)
        left, bottom = rng.randint(0, 2), top
        for block in blocks:
            for r, row in enumerate(block):
                cells |= {(top + r, left + c): cell for c, cell in enumerate(row) if cell != ""}
            bottom = max(bottom, top + len(block))
            if rng.random() < 0.3:
                left += max(map(len, block)) + rng.randint(1, 2)
            else:
                top, left = bottom + rng.randint(1, 3), rng.randint(0, 2)
        width = max(c for _, c in cells) + 1
        return [[cells.get((r, c)) for c in range(width)] for r in range(bottom)]

    def saved(self):
        rng, blocks = self.rng, self.blocks()
        rng.shuffle(blocks)
        way = rng.choice(["commas", "commas", "semicolons", "tabs", "sheet", "sheets"])
        if way == "sheets" and (cut := rng.randrange(len(blocks))):
            return sheets({"One": self.placed(blocks[:cut]), "Two": self.placed(blocks[cut:])})
        rows = self.placed(blocks)
        if way == "semicolons":
            return text(rows, ";", number=lambda x: str(x).replace(".", ","))
        return (
            text(rows, "\t" if way == "tabs" else ",")
            if "sheet" not in way
            else sheets({"A": rows})
        )

    def is_read_as(self, problem):
        providers, connections = problem.providers, problem.connections
        ends = np.take(providers, problem.provider), np.take(connections, problem.connection)
        pairs = zip(ends[0].flat, ends[1].flat, strict=True)
        return (
            dict(zip(pairs, problem.cost.flat, strict=True)) == self.cost
            and dict(zip(providers, problem.capacity, strict=True)) == self.capacity
            and dict(zip(connections, problem.demand, strict=True)) == self.demand
            and (problem.limit == np.inf).all()
        )


@pytest.mark.timeout(1200)
def test_no_layout_is_misread_and_few_are_refused(save, full):
    seeds, misread, refused = range(20_000 if full else 250), [], []
    for seed in seeds:
        layout = Layout(seed)
        try:
            if not layout.is_read_as(read_problem(save(layout.saved()))):
                misread.append(seed)
        except InputError:
            refused.append(seed)
    assert not misread
    assert len(refused) < 0.02 * len(seeds)
