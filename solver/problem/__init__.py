"""A problem at one moment: members, links, costs and options, all checked."""

from ppmstream.solver.problem import checks
from ppmstream.solver.problem.checks import InputError, brief, first_repeat, number
from ppmstream.solver.problem.data import (
    Data,
    Sums,
    add_up,
    beyond_rounding,
    ends_of,
    links_of,
    provider_of,
    rounding,
)
from ppmstream.solver.problem.definition import LINK_FIELDS, CostFunction, Definition, check_bounded
from ppmstream.solver.problem.layout import MOST_LINKS, Layout, Names, as_name
from ppmstream.solver.problem.objective import Objective
from ppmstream.solver.problem.options import FILTERS, LINE_SEARCHES, METHODS, OPTION_NAMES, Options
from ppmstream.solver.problem.problem import Problem, definition_of
from ppmstream.solver.problem.values import cost_scale, same

__all__ = [
    "FILTERS",
    "LINE_SEARCHES",
    "LINK_FIELDS",
    "METHODS",
    "MOST_LINKS",
    "OPTION_NAMES",
    "CostFunction",
    "Data",
    "Definition",
    "InputError",
    "Layout",
    "Names",
    "Objective",
    "Options",
    "Problem",
    "Sums",
    "add_up",
    "as_name",
    "beyond_rounding",
    "brief",
    "check_bounded",
    "checks",
    "cost_scale",
    "definition_of",
    "ends_of",
    "first_repeat",
    "links_of",
    "number",
    "provider_of",
    "rounding",
    "same",
]
