"""What people call the columns."""

import re

_ASIDE = re.compile(r"\(.*?\)|\[.*?\]")
_NOT_WORD = re.compile(r"[^\w=]+|_")  # "=" stays, so that a name such as =SUM(A1) is no total


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


SUPPLY = _set(
    "supply supplies totalsupply availability available stock "
    "sourcesupply sourcecapacity providercapacity supplycapacity plantcapacity"
)
CAPACITY = SUPPLY | _set("capacity capacities cap totalcapacity")
DEMAND = _set(
    "demand demands totaldemand requirement requirements required need needs destinationdemand"
)
TOTAL = _set(
    "total totals sum subtotal grandtotal average "
    "totalcost totalsupply totalcapacity totaldemand totalshipped"
)
# For each role, the clearest words first: "distance" is the cost only where there is no "cost".
PROVIDER = (
    _set("provider source origin from src supplier tail"),
    _set("plant factory server station depot ap accesspoint"),
    _set("warehouse"),
)
CONNECTION = (
    _set("connection destination dest dst to target sink head"),
    _set("customer client consumer device market store order"),
    _set("warehouse"),
)
COST = (
    _set("cost costs unitcost costperunit shippingcost transportcost transportationcost"),
    _set("price unitprice rate freight"),
    _set("weight distance latency"),
)
LIMIT = _set(
    "limit limits max maximum upper upperbound ub maxflow "
    "linkcapacity arccapacity routecapacity edgecapacity linklimit"
)
LOWER_BOUND = _set("min minimum lower lowerbound lb minflow")
PRIORITY, PIN = _set("priority priorities"), _set("pin pinned pinnedto")
STEP = (_set("k"), _set("step"))


def word(cell: str) -> str:
    """A heading without its case, spacing, unit or an "id" at its end."""
    letters = _NOT_WORD.sub("", _ASIDE.sub("", cell[:80])).casefold()
    return letters.removesuffix("id").removesuffix("name")
