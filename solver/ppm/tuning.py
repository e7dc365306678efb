"""The constants of the default method. They change how long a solve takes, and not its result.

`CostScale` defines an ordinary and a high cost. A band's radius is half its width.
"""

# The main loop

# Unmet demand is first priced at this many high costs: above nearly all real thresholds, yet low
# enough to leave the prices their digits.
FIRST_SHORTAGE_PRICE = 8.0
# A shortage price that proves too low grows by this factor, so few rounds reach any height.
SHORTAGE_GROWTH = 8.0
# No path costs this much, so only rounding can ask for more.
LAST_SHORTAGE_PRICE = 1e120
# A shortage price above this many high costs leaves too few digits to tell ordinary costs apart.
HIGHEST_SHORTAGE_PRICE = 1e7
# Then costs above this many high ones are squeezed. It lies about midway to that, in digits.
SQUEEZE_KNEE = 1e3
# When a high cost changes by this factor, the old prices and bands are of no use.
RESCALE_FACTOR = 1e3
# A gap above this share of the objective means that the prices lost digits on their way down.
# It is a tenth of the default tolerance.
LOST_DIGITS = 1e-10
# Sweeping again restores those digits at the first or second try, or not at all.
PRECISION_RETRIES = 2

# Bands

# In ordinary costs. Noise of a few percent then stays within the bands.
FIRST_RADIUS = 0.03
# In prices. A band narrower than the spacing of floats could not move its price.
LEAST_RADIUS = 1e-9
MOST_RADIUS = 1e150  # beyond any real price, and yet sums of it stay finite
# A band whose price reaches its edge grows by this factor, then by its square, and so on, so that
# any distance is soon covered. Only the first factor outlasts the solve.
WIDENING, MOST_DOUBLINGS = 2.0, 700
# A price within this share of its radius from an edge gets a new band along with the pinned ones.
EDGE_SHARE = 0.2
# Widening goes through the links of the pinned providers. Above this share of all links, a sweep
# is faster.
MOST_REVISITED_SHARE = 1 / 32
# From the second such sweep of a solve on, prices are on the move everywhere, and all bands grow.
COMMON_WIDENING = 1.5
# Under a switching cost, an event that forces moves swings prices up, and the next lets them fall.
# Once widening has gone through this share of the links, all bands are made to hold such swings:
# this many times the range of the prices.
MOST_WIDENED_SHARE, SWING_MARGIN = 1 / 8, 1.5
# A radius is fitted to this many times the last move of its price. For Gaussian moves, and with
# the slow decay below, the next one then seldom leaves the band.
RADIUS_PER_MOVE = 2.3
# One shock widens a band by at most this factor, so that it does not slow the updates after it.
MOST_RADIUS_GROWTH = 4.0
# A band that is too narrow costs a sweep, and one too wide only a longer list: so shrink slowly.
RADIUS_DECAY = 0.95
# An update is calm if prices used less than this share of their radii. Each further calm update
# in a row, up to MOST_CALM, multiplies the decay by CALM_DECAY.
CALM_SHARE, CALM_DECAY, MOST_CALM = 0.12, 0.85, 5
# A cold solve counts as this many calm updates, since the first radii are usually too wide.
CALM_AFTER_COLD = 3
# Bands shrink only while they list more moves than a fixed number, some per provider and a share
# of the connections. A shorter list saves nothing beside the sweep itself.
CHEAP_MOVES, CHEAP_MOVES_PER_PROVIDER, CHEAP_MOVES_PER_CONNECTION = 32, 2, 0.005

# Penalty steps

# With fewer connections per provider than this, loads are too jagged for a Newton step.
FEWEST_CONNECTIONS_PER_PROVIDER = 8
# A sweep takes as long as this many paths, plus PATHS_PER_ROOT times the root of m * n.
FIXED_PATHS, PATHS_PER_ROOT = 30, 1.5
# From cold, this share of the imbalance already takes prices far outside their first bands.
COLD_SHARE = 0.2
# No price step splits a tie. An imbalance below this share of the tied flow needs no step.
TIED_SHARE = 0.4
# Near ties wanted for the Laplacian: this many times the root of m * n, and at most this share of
# the connections. Fewer make it noisy, and more make the sweep slow.
TIES_PER_ROOT, MOST_TIES_SHARE = 3.0, 0.5
# The radius follows that number by at most this factor a step, since the count is noisy.
RADIUS_STEP = 2.0
# The paper doubles tau after each step.
TAU_GROWTH = 2.0
# Doubling tau this often crosses any range of prices that floats can resolve beside a cost.
MOST_STEPS = 40
# A step that lowers the bound is cut back at most this often, to between these shares of itself.
MOST_RETREATS, RETREAT_RANGE = 4, (0.02, 0.9)
# The share that is left of a step, and at most of tau, when the tangents give no better guess.
BLIND_RETREAT = 1 / 3
# A step is progress if it leaves this share of the least imbalance, or gains this share of what
# the step before it gained. After PATIENCE steps without, the finish takes over.
PROGRESS, PATIENCE = 0.8, 4
# Steps end at this share of a sweep's worth of paths, if it is also at most NEAR_TIED_SHARE of the
# near-tied flow: the finish then stays within the bands.
NEAR_SHARE, NEAR_TIED_SHARE = 1 / 3, 0.15
# A Newton step rests on a sampled Laplacian, so a rough solution is as good as an exact one.
NEWTON_ACCURACY, MOST_NEWTON_ROUNDS = 1e-5, 60
# A rival this close, in widths of the bands, is tied exactly.
EXACT_TIE = 1e-6

# The finish. Work is counted in edges or arcs looked at, each a nanosecond or two.

WORK_PER_PATH = 20  # of a path or a pivot, beside what it looks at
WORK_PER_LINK = 2  # of a sweep
WORK_PER_ARC = 40  # of listing an arc and adding its moves, and of a link that a widening looks at
WORK_PER_PAUSE = 300_000  # the clock is then read about every millisecond
# Paths get this much work, and this much a link, before the simplex takes over. That is about what
# the simplex needs, so the wrong choice at most doubles the time.
PATH_WORK, PATH_WORK_PER_LINK = 20_000, 200
# Paths suit up to this many providers, whatever the shape. With more, they need this many
# connections for each if a connection reaches over a share of all providers, since searches are
# then not local.
MOST_PATH_PROVIDERS, FEWEST_FOR_WIDE_PATHS, WIDE_SHARE = 16, 32, 1 / 16
# Between two passes the simplex pivots for about as long as a pass takes. Solving the short list to
# its end would take up to four times the pivots, most of them undone by the next links.
PIVOT_WORK, PIVOT_WORK_PER_LINK, PIVOT_WORK_PER_NODE = 10_000, 0.3, 5
# Passes after which only rounding can keep the simplex going. It usually takes tens.
PASSES, PASSES_PER_NODE = 1000, 10
SURPLUS_MARGIN = 2.0  # times the most that a surplus could gain: its price, where demands are exact
# With little spare capacity nearly every provider is used, however dear. So a first flow ranks
# links by their cost less nearly all of their provider's cheapest; what is left breaks the ties.
LITTLE_SPARE, PROVIDER_SHARE = 1.25, 0.99
STAKE_LINKS = 32  # of a connection, which show what it has to lose well enough to order by

# Room for events. When it is used up, a sweep or a copy of the flow clears it, so these spread
# that cost over many events.

SPARE_ARCS, SPARE_ARCS_SHARE = 1024, 0.05  # the share is of the links
SPARE_HUBS = 64  # and as many again as there are
LEAST_LOG, LOG_SHARE = 256, 1.0  # entries; the share is of the connections

# A prohibitive switching cost

# A unit that moves can save at most two of the largest costs at each provider on its path. Paths
# through more providers than this are passed over, since a higher price would cost digits.
LONGEST_PATH = 1000
DEAR = 1e3  # in high costs: beside a dearer link, that price hides the ordinary costs

# Guessing prices

MOST_GUESS_WORK = 8  # pairs of links per link; more would take longer than a cold start
# This share of the connections shows a provider's drift to about the width of its band. A problem
# with fewer links is solved sooner than it is sampled.
DRIFT_SAMPLE, FEWEST_DRIFT_LINKS = 1 / 32, 50_000
DRIFT_EVIDENCE = 6.0  # times what noise alone would make of the providers' mean changes, squared
LEVEL_SAMPLE = 512  # connections; that finds the share that can be served to about 2%
