"""The constants of the method for resources. A width is a difference of priced costs."""

# Of a load. The programme's vertices are far nearer, but it promises only its own tolerance.
LOAD_ROUNDING = 1e-9
LP_TOLERANCE = 1e-10  # the least that HiGHS takes
CRUMB = 1e-11  # of a piece: a smaller share is the programme's rounding
GAP_SHARE = 0.1  # of the tolerance; the rest is left for the rounding of whoever checks it

# Newton steps on the prices

FEW_LINKS = 4000  # the programme takes so many whole, sooner than prices could be found
FIRST_WIDTH = 0.1  # in ordinary costs, from cold. Nearly every provider then has ties to go by
# Ties that are left to the programme: so many for each price, and so many more. With fewer, the
# loads are too jagged for a step, and more take it longer.
TIES_PER_PRICE, LEAST_TIES = 4.0, 2000
NARROWING = 0.35  # of the width, once the loads nearly fit. The next top is then a step or two away
# Loads nearly fit if they are off by this share of the tied flow. Near a shortage, a small excess
# moves prices far, and the programme is slow to follow.
NEAR_SHARE = 0.01
MOST_STEPS, PATIENCE = 300, 12  # in all, and at one width unless prices are still climbing
MOST_RETREATS, RETREAT = 8, 0.4  # of a step that lowers the dual
FIRST_REACH, REACH_GROWTH = 4.0, 3.0  # of a step, in widths; and after one that went well
MODEL_ROUNDS = 100
MOST_TIE_ENTRIES = 2_000_000  # a sample of the ties stands for any more

# The finish

BOX = 0.5  # in widths: how far a price may go before the connections outside have had their say
BOX_GROWTH = 3.0
MOST_ENTRIES = 4  # of one connection for one goal. The last brings all of its links
ENTRY_GROWTH = 4.0  # of the width, at each entry after the first
FIRST_ENTRANTS = 500  # a round lets in so many of those who lose most, and twice that the next
# With fewer losers outside than this share of those inside, boxes hold the prices back in vain.
FEW_LOSERS = 0.2
MOST_ROUNDS = 200  # box growth alone crosses any range of prices in half of these
MOST_EVENT_ROUNDS = 12  # an event that takes more has moved prices far: Newton steps take over
PIVOTS_PER_PAUSE = 1000
CLUTTER, LEAST_CLUTTER = 2.0, 2000  # a programme that has grown by both is built anew

# Shortage

FIRST_CHARGE, CHARGE_GROWTH = 8.0, 8.0  # as for the shortage price of the default method
MOST_RISES, SLOW_RISES = 100, 5  # in all; and of one charge, before its factor grows too
RISE_WIDTH = 0.002  # of the new charge: about how far the prices are off, once they rise with it
# A proof that takes more pauses shows a charge that is too low, and a large problem is solved again
# sooner than that is proven. After so many rises, the proof runs to its end.
PROOF_PAUSES, HASTY_RISES = 2, 2
HIGHEST_CHARGE = 1e130  # far above any cost, and times any amount it is still a number
# Costs in the programme stay within this many units, which leaves its tolerance some meaning.
LARGEST_COST = 1e5
SCARCE = 1e-7  # of a charge: a price for a usual use above this is no rounding

# Whole assignments

OPTIONS = 7  # that the search knows of each connection, beside leaving it out
# Connections that may move: the nearest to a tie. After an event, those near what it touched.
CORE_PER_PRICE, LEAST_CORE, EVENT_CORE = 12, 1000, 200
MOVES_PER_CONNECTION, MOST_MOVES, EVENT_MOVES = 2000, 20_000_000, 60_000  # tried in one run
LEAST_MOVES = 40_000
MOVES_PER_PAUSE = 25_000  # the clock is then read about every millisecond
STAGES = 40  # of a run. Unused room and overloads cost more in each
RUN_GROWTH, SEARCH_PATIENCE, SEARCH_SHARE = 1.5, 8, 0.9  # with a time limit, and of that limit
# The first and last temperature, in reduced costs of the moves that an assignment typically needs.
TEMPERATURES = 0.4, 0.07
NEEDED_MOVES_PER_PRICE = 3
FIRST_PENALTY = 2.0  # in temperatures, for a usual use of overload
# At each look, of a row that is over and one that is not. Slower growth seldom finds what fits.
PENALTY_GROWTH, PENALTY_DECAY = 1.08, 0.995
LOOK_EVERY = 8  # moves for each connection
