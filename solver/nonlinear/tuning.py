"""The constants of the method for nonlinear costs."""

# Newton steps

SWEEP_WORK = 4  # a link takes about this many times longer than in a linear sweep
# A step is damped to a radius, which follows the last step within this factor either way.
RADIUS_GROWTH = 4.0
LEAST_DAMPING = 1e-13  # of the diagonal; it keeps the matrix regular when all prices are free
MOST_PROJECTIONS = 4  # solves for one step, each with more prices held at zero
# A step below this share of the prices would be lost to their rounding, so it is kept apart.
FINE_STEP = 1e-7
FLAT = 0.4  # a search ends where the dual's slope is at most this share of its first
LEAST_PART = 0.01  # of a bracket, so that it always shrinks
MOST_TRIALS = 60  # even halving closes any bracket in this many
VALUE_NOISE = 1e-14  # of the dual's value
# A step that neither gains nor leaves this share of the least imbalance is stalled.
PROGRESS, PATIENCE = 0.9, 12
MOST_STEPS = 150  # a climb takes tens; a longer one zigzags, which a stronger pull cures

# Rounded corners, under a switching cost

FIRST_BLUR = 0.25  # in switching costs: links on either side of it then respond
BLURS, SHARPENING = 5, 5.0  # after so many, each this much finer, exact steps find the top at once
BLURRED_RADIUS = 5.0  # in blurs: about how far the top moves as the corners sharpen
MOST_BLURRED_STEPS, LEAST_BLURRED_PART = 8, 0.1  # at one blur, and to cut one step back

# Links with little or no curvature

# In high costs over mean demands. Less makes the dual jagged, and more takes more rounds.
FIRST_PULL = 0.01
# A round that took at most so many sweeps, and left this share of the gap, weakens the pull.
EASY_ROUND, QUICK_FALL = 12, 0.1
WEAKENING, WEAKEST = 0.2, 1e-6  # of the last pull and of the first; below that, rounding would rule
MOST_ROUNDS, MOST_SWEEPS = 200, 2000  # ten times what hard problems take
MOST_TANGENTS = 3  # after rounds that leave a gap, each to pull toward in the next ones
# Rounds that fail to fit the loads. After the first number, any that fits them ends the solve.
STALLS, MOST_STALLS = 6, 16
# Early rounds need balance the loads only within a share, which falls with each and with the gap.
FIRST_SHARE, SHARE_DECAY, SHARE_PER_GAP = 1e-3, 0.5, 0.01
EXACT_BELOW = 1e-7  # a gap from which on they must fit
GAP_SHARE = 0.1  # of the tolerance; the rest is left for the rounding of whoever checks it

# Regions around an event

REGION_GAP_SHARE = 0.5  # of the tolerance, which events may use up between them
LEAST_REGION = 8  # providers. A smaller region saves nothing beside the time in Python
MOST_REGION_SHARE = 0.5  # of the providers. A pass over all is faster than a search for more
REGION_GROWTH = 3.0  # after a region that was too small, so that such tries take little in all
MOST_REGIONS = 12  # for one event. That growth then covers any network
MOST_REGION_SWEEPS = 120  # a region that takes more has hardly any room, and a larger one is faster
# How near a link must be to moving, to be in a region: in ordinary costs, and in switching costs.
# A forced move shifts prices against each other by about three of the latter.
FIRST_MARGIN, SWITCHING_MARGIN = 0.01, 3.0
LEAST_MARGIN, MOST_MARGIN = 0.1, 2.0  # of the first, and of an ordinary cost
MARGIN_GROWTH = 2.0  # times a margin that was too small, or the shift of prices that showed that
DECAY = 0.9  # of the size and the margin, from an event that had enough to the next

# Shortage

DEAR = 1e4  # high costs: a dearer link is a last resort, and says nothing of the scale
FIRST_SHORTAGE_PRICE = 4.0  # times the largest marginal cost
SHORTAGE_GROWTH = 8.0
MOST_RISES = 12  # of the shortage price. They take it beyond any path over squeezed costs
# An earlier shortage price is kept while it is no more than so many times lower and higher.
KEPT_SHORTAGE_PRICE = 2.0, 1e4

# Descent, for discounts and cost functions

DESCENT_PATIENCE = 40  # steps that lower neither the cost nor the gap
CURVATURE_MEMORY = 0.1  # a function's curvature is taken as at least this share of the last
MOST_STEP_TRIALS = 30  # of the secant search along a step
MOST_RESCALINGS = 30  # of the slopes, in the search for a better start under a discount
SEPARABLE = 1e-4  # slopes that change by less, as a share of the most, have not changed
