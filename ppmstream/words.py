"""What people call the parts of a problem, in English, Spanish, Portuguese, French and German."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

Tiers = Sequence[frozenset[str]]

_ASIDE = re.compile(r"\(.*?\)|\[.*?\]")
_NOT_WORD = re.compile(r"[^\w=]+|_")  # "=" stays, so that a name such as =SUM(A1) is no total
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_LONGEST = 80  # characters of a heading that are looked at


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# For each role, the clearest words come first: "distance" is the cost only where there is no
# "cost", and "Production" may be a member's name where there is a "Supply".
SUPPLY = (
    _set(
        "supply supplies totalsupply availability available stock "
        "sourcesupply sourcecapacity providercapacity supplycapacity plantcapacity"
    ),
    _set(
        "output production inventory offer maxsupply oferta suministro suministros disponibilidad "
        "disponible existencias produccion fornecimento disponibilidade disponivel estoque "
        "producao offre disponibilite disponibilites angebot vorrat bestand produktion "
        "angebotsmenge verfugbar"
    ),
)
CAPACITY = (
    SUPPLY[0] | _set("capacity capacities cap totalcapacity"),
    SUPPLY[1] | _set("capacidad capacidades capacidade capacite capacites kapazitat kapazitaet"),
)
DEMAND = (
    _set(
        "demand demands totaldemand requirement requirements required need needs destinationdemand"
    ),
    _set(
        "orders allocation demanda demandas requerimiento requerimientos necesidad necesidades "
        "pedidos procura necessidade necessidades demande demandes besoin besoins bedarf nachfrage "
        "bedarfsmenge"
    ),
)
PRIORITY = (_set(""), _set("priority priorities prioridad prioridade priorite prioritat"))
AMOUNTS = {"capacity": CAPACITY, "demand": DEMAND, "priority": PRIORITY}
OPPOSITE = {"capacity": "demand", "demand": "capacity"}
_AMOUNT_WORDS = frozenset().union(*CAPACITY, *DEMAND, *PRIORITY)
# These may also name a member, since Somme and Soma are places too.
MAYBE_TOTAL = _set(
    "totalreceived totalsent totalin totalout totalassigned outflow inflow shipped received "
    "totales suma totalenviado totalrecibido totais soma totaux somme summe gesamt"
)
TOTAL = MAYBE_TOTAL | _set(
    "total totals sum subtotal grandtotal average totalcost totalsupply totalcapacity totaldemand "
    "totalshipped"
)
PROVIDER = (
    _set("provider source origin from src supplier tail"),
    _set("plant factory server station depot ap accesspoint"),
    _set(
        "origen origenes desde fuente planta proveedor origem de fonte fabrica fornecedor origine "
        "usine fournisseur von quelle werk lieferant"
    ),
    _set("warehouse almacen armazem entrepot lager"),
)
CONNECTION = (
    _set("connection destination dest dst to target sink head"),
    _set("customer client consumer device market store order"),
    _set("destino hacia cliente mercado para vers marche nach ziel senke kunde markt"),
    PROVIDER[-1],
)
COST = (
    _set("cost costs unitcost costperunit shippingcost transportcost transportationcost"),
    _set("price unitprice rate freight"),
    _set("weight distance latency"),
    _set(
        "costo coste costounitario costeunitario custo custounitario cout coutunitaire kosten "
        "stuckkosten transportkosten"
    ),
    _set("precio preco prix preis distancia entfernung"),
)
LIMIT = (
    _set(
        "limit limits max maximum upper upperbound ub maxflow "
        "linkcapacity arccapacity routecapacity edgecapacity lanecapacity linklimit lanelimit"
    ),
    _set("limite maximo obergrenze"),
)
LOWER_BOUND = (_set("min minimum lower lowerbound lb minflow"), _set("minimo untergrenze"))
PIN = (_set("pin pinned pinnedto"),)
MIN_LOAD = (_set("minload minimumload"),)
STEP = (_set("k"), _set("step"))
TIME = (_set("timestamp datetime ts"), _set("time t"), _set("date fecha data zeit datum"))
IDENTITY = (*PROVIDER, *CONNECTION, _set("node no nr number code"))
# The rest of these are for the parts of a list's headings, such as weekly_demand or to_region.
OWN = {
    "cost": _set("cost costs costo costos coste costes custo custos cout couts kosten"),
    "capacity": _set(
        "capacity capacities supply capacidad capacidade capacite kapazitat oferta offre angebot"
    ),
    "demand": _set("demand demands demanda demande procura bedarf nachfrage"),
}
STAND_INS = _set(
    "price unitprice rate freight weight distance latency precio preco prix preis distancia "
    "entfernung stock output production inventory offer existencias produccion estoque producao "
    "vorrat bestand produktion orders allocation pedidos"
)
LENGTHS = _set("km mile miles")
# Beside one of these, a word such as "cost" seems to mean something else.
QUALIFIERS = LENGTHS | _set(
    "fixed setup handling holding opening storage total sum min minimum max maximum used unused "
    "unmet met spare remaining last previous prior old center centre type class rank pct percent "
    "share ratio factor growth change std var hour tax fill error"
)
HARMLESS = {
    "cost": _set(""),
    "capacity": _set("max maximum total storage hour"),
    "demand": _set("total hour"),
}
ID = _set("id ids no nr num number code key name node point")
ROW_NUMBER = _set("index idx row rownumber rowno rowid level0")
DIRECTIONS = {
    "provider": _set("from source origin src provider supply"),
    "connection": _set("to destination dest dst connection demand"),
}
_PLACES = _set("site facility location dc hub distributioncenter distributioncentre")
NOUNS = {
    "provider": _PLACES | _set("wh vendor"),
    "connection": _PLACES | _set("region shop user retailer outlet zone city town cust"),
}
COORDINATES = {
    "lat": _set("lat latitude latitud breitengrad"),
    "lon": _set("lon lng long longitude longitud langengrad"),
    "x": _set("x easting xcoord xcoordinate"),
    "y": _set("y northing ycoord ycoordinate"),
}
BESIDE_AXES = _set("coord coordinate pos position location loc m km")
UNITS = _set(
    "t kg lb ton tons tonne tonnes unit units pallet pallets pcs piece pieces case cases km mi m3 "
    "l h ms mw mwh kwh eur usd gbp chf per day week month year"
)
# Single words in the title of a block. If it has several kinds, the first counts.
TITLES = {
    "extra": _set("fixed setup handling holding fijo fijos fixo fixos fixe fixes fixkosten"),
    "cost": _set(
        "cost costs costo costos coste costes custo custos cout couts kosten transportkosten"
    ),
    "floor": _set("min minimum minimums minimo minimos lower untergrenze untergrenzen"),
    "limit": _set(
        "limit limits limite limites max maximum maximo upper obergrenze obergrenzen capacity "
        "capacities"
    ),
    "plan": _set(
        "shipment shipments shipped flow flows plan solution quantity quantities decision "
        "decisions variables assignments envios cantidades solucion quantidades solucao "
        "quantites expeditions mengen transportmengen losung transportplan"
    ),
    "gain": _set(
        "profit profits revenue revenues gain gains ganancia ganancias beneficio beneficios lucro "
        "lucros benefice benefices gewinn deckungsbeitrag"
    ),
}
SIGNS = {"<=": "<=", "=<": "<=", "≤": "<=", "<": "<=", "=": "=", "==": "="}
SIGNS |= {">=": ">=", "=>": ">=", "≥": ">=", ">": ">="}


def letters(text: str) -> str:
    """Without case, accents, width, spacing or punctuation."""
    if text.isascii() and text.isalnum():
        return text.lower()
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    return _NOT_WORD.sub("", text).casefold()


def word(cell: str) -> str:
    """A heading's letters, without its unit or an "id" at its end."""
    return letters(_ASIDE.sub("", cell[:_LONGEST])).removesuffix("id").removesuffix("name")


def tier_of(cell: str, tiers: Tiers) -> int | None:
    """How clearly a heading has a meaning: 0 is clearest. Plurals and parts of a/b come last."""
    whole = word(cell)
    loose = {form for part in cell[:_LONGEST].split("/") for form in _forms(word(part))}
    for is_loose, forms in enumerate(({whole}, loose | _forms(whole))):
        for rank, tier in enumerate(tiers):
            if not tier.isdisjoint(forms):
                return rank + is_loose * len(tiers)
    return None


def clearest(titles: Mapping[int, str], tiers: Tiers) -> list[int]:
    """The columns whose headings have this meaning most clearly."""
    ranks = {k: rank for k, title in titles.items() if (rank := tier_of(title, tiers)) is not None}
    return [k for k, rank in ranks.items() if rank == min(ranks.values())]


@lru_cache(1024)
def role_of(cell: str) -> tuple[int, str] | None:
    """How clearly a heading names some amounts, and which."""
    if not cell[:1].isalpha() or ("/" not in cell and _AMOUNT_WORDS.isdisjoint(_forms(word(cell)))):
        return None
    ranks = ((tier_of(cell, tiers), role) for role, tiers in AMOUNTS.items())
    return min(((rank, role) for rank, role in ranks if rank is not None), default=None)


def title_words(cell: str) -> set[str]:
    return {letters(part) for part in re.split(r"[\W_]+", cell[:_LONGEST])}


def parts(cell: str) -> list[str]:
    """The words of a heading such as "freightCost (EUR)", without its unit."""
    spaced = _HUMP.sub(" ", _ASIDE.sub("", cell[:_LONGEST]))
    return [own for part in re.split(r"[\W_]+", spaced) if (own := letters(part))]


def near_twins(names: Sequence[str]) -> tuple[str, str] | None:
    """Two that differ only in case, accents or punctuation."""
    seen: dict[str, str] = {}
    for name in names:
        key = letters(name)
        if key and not key.isdecimal() and (twin := seen.setdefault(key, name)) != name:
            return twin, name
    return None


def _forms(found: str) -> set[str]:
    return {found, found.removesuffix("s")}
