"""What a solve gives: the flow, its proof, and the start for the next solve."""

from ppmstream.solver.result.allocation import Allocation, answer_of
from ppmstream.solver.result.answer import Answer, Status
from ppmstream.solver.result.blending import Savings, mixed
from ppmstream.solver.result.certificate import (
    PROVIDER_STATE,
    Certificate,
    ProviderStates,
    ResourceStates,
    Result,
    best_of,
    lower_bound,
)
from ppmstream.solver.result.columns import columns_of
from ppmstream.solver.result.costing import Costing, plan_of
from ppmstream.solver.result.cut import STARVED, Cut, closed_cut, dear_step, find_leak, scarcity_at
from ppmstream.solver.result.explanation import Explanation
from ppmstream.solver.result.flow import (
    ENTRY,
    NO_FLOW,
    PICKS,
    UNMET,
    Entries,
    Flow,
    add_entry,
    amounts_of,
    blank_flow,
    close_record,
    demand_and_unmet,
    demand_met,
    demands_of,
    entries_of,
    entry,
    from_amounts,
    from_entries,
    put,
    recorded_since,
    span,
    spread,
    wipe,
    with_amounts,
)
from ppmstream.solver.result.method import Deadline, Method, Prices
from ppmstream.solver.result.moves import Before, compare, fallen, has_fallen, moved_if_whole
from ppmstream.solver.result.repair import repaired
from ppmstream.solver.result.task import Plan, Task, weight_of
from ppmstream.solver.result.warm_start import WarmStart, differences
