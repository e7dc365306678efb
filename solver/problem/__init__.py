"""A problem at one moment: members, links, costs and options, all checked."""

from ppmstream.solver.problem import checks
from ppmstream.solver.problem.checks import InputError, brief, first_repeat, number
from ppmstream.solver.problem.data import (
    COUNT,
    FIRST,
    ROOM,
    WANTED,
    Data,
    Reach,
    Sums,
    add_up,
    find_links,
    link_between,
    links_of,
    provider_of,
    reach_of,
    reach_size,
    reached,
)
from ppmstream.solver.problem.definition import (
    CURVED_FIELDS,
    LINK_FIELDS,
    CostFunction,
    Definition,
    check_bounded,
)
from ppmstream.solver.problem.layout import MOST_LINKS, Layout
from ppmstream.solver.problem.names import Names, as_index, as_name, unknown_name
from ppmstream.solver.problem.objective import Objective
from ppmstream.solver.problem.options import (
    FILTERS,
    LINE_SEARCHES,
    METHODS,
    OPTION_NAMES,
    RULE_OPTIONS,
    Options,
)
from ppmstream.solver.problem.problem import Problem, definition_of
from ppmstream.solver.problem.rounding import (
    MOST_EXACT,
    Rounding,
    are_whole,
    dust_of,
    load_error,
    unmet_error,
)
from ppmstream.solver.problem.values import LARGEST, CostScale, cost_scale, largest_cost, same

__all__ = [
    "COUNT",
    "CURVED_FIELDS",
    "FILTERS",
    "FIRST",
    "LARGEST",
    "LINE_SEARCHES",
    "LINK_FIELDS",
    "METHODS",
    "MOST_EXACT",
    "MOST_LINKS",
    "OPTION_NAMES",
    "ROOM",
    "RULE_OPTIONS",
    "WANTED",
    "CostFunction",
    "CostScale",
    "Data",
    "Definition",
    "InputError",
    "Layout",
    "Names",
    "Objective",
    "Options",
    "Problem",
    "Reach",
    "Rounding",
    "Sums",
    "add_up",
    "are_whole",
    "as_index",
    "as_name",
    "brief",
    "check_bounded",
    "checks",
    "cost_scale",
    "definition_of",
    "dust_of",
    "find_links",
    "first_repeat",
    "largest_cost",
    "link_between",
    "links_of",
    "load_error",
    "number",
    "provider_of",
    "reach_of",
    "reach_size",
    "reached",
    "same",
    "unknown_name",
    "unmet_error",
]
