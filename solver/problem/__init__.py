"""A problem at one moment, and what a caller may give: members, links, fields and options."""

from ppmstream.solver.problem import checks, display, labels
from ppmstream.solver.problem.by_name import by_id, unlabelled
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
    ends_of,
    find_links,
    link_between,
    links_of,
    provider_of,
    reach_of,
    reach_size,
    reached,
    spans_of,
)
from ppmstream.solver.problem.definition import (
    CostFunction,
    Definition,
    check_bounded,
    check_minimums,
    usable_capacity,
)
from ppmstream.solver.problem.fields import (
    AMOUNTS,
    CONNECTION,
    CONNECTION_USE,
    FIELDS,
    LARGEST,
    LINK,
    LINK_FIELDS,
    LINK_USE,
    PROBLEM_FIELDS,
    PROVIDER,
    RESOURCES,
    SIDES,
    USE,
    Kind,
    Role,
    TierList,
    fields_with,
    is_field,
    public_name,
    resources_in,
)
from ppmstream.solver.problem.layout import MOST_LINKS, Layout
from ppmstream.solver.problem.names import Ids, Names, as_index, is_number, is_whole, unknown_name
from ppmstream.solver.problem.objective import Objective
from ppmstream.solver.problem.options import (
    FILTERS,
    LINE_SEARCHES,
    METHODS,
    MODEL_OPTIONS,
    OPTION_NAMES,
    RULE_OPTIONS,
    Options,
)
from ppmstream.solver.problem.problem import Amounts, PerLink, Problem, Tiers, built, definition_of
from ppmstream.solver.problem.resources import (
    MOST_RESOURCES,
    NEWCOMERS,
    SAID,
    check_known,
    decided,
    stored_resources,
)
from ppmstream.solver.problem.rounding import (
    MOST_EXACT,
    Rounding,
    are_whole,
    dust_of,
    load_error,
    unmet_error,
)
from ppmstream.solver.problem.stairs import (
    BALANCE_STEPS,
    NO_STAIRS,
    STEP,
    Stairs,
    Steps,
    lack_of,
    last_cost,
    lowest_price,
    place_of,
    price_meeting,
    price_of_step,
    rise_of,
    steps_of,
)
from ppmstream.solver.problem.tiers import tier_list
from ppmstream.solver.problem.update import (
    MEMBERSHIP,
    UPDATE_FIELDS,
    Form,
    Keys,
    Update,
    Values,
    read_update,
)
from ppmstream.solver.problem.values import FORBIDDEN, CostScale, cost_scale, largest_cost, same
