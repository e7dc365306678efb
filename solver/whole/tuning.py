"""The constants of the search for whole assignments. Work is counted in offers looked at."""

OFFERS = 64  # that a provider keeps in its list, half of them each way
# A list is renewed after this many changes, and one more for so many of its provider's links.
# That spreads the cost of going through those links.
CHANGES, LINKS_PER_CHANGE = 48, 64

LABELS = 3  # ways of reaching one provider that a chain search keeps
BREADTH = 12  # labels that it goes on to expand once it has a chain
MOST_BREADTH = 60  # that it expands without one, unless an overload must go
QUEUE = 8192  # labels that may wait
CHUNK = 1.5  # in usual demands. A larger overload may be passed on in parts
MOST_CHAINS = 12  # to clear or fill one provider after a trial move
MOST_HOMES = 3  # providers that an unplaced connection tries to push its way into
DRAWS = 3  # a trial move is the best of so many drawn at random

# Work on trial moves after a solve of all costs. It is in proportion to the gap up to WIDE_GAP, but
# at least LEAST_SHARE. If fewer than MANY_PROVIDERS have changed, it shrinks as their square, and
# again if the relaxation has moved less than the share MANY_MOVED of the connections.
MANY_MOVED = 0.1
WORK, WIDE_GAP, LEAST_SHARE, MANY_PROVIDERS = 6_000_000, 4e-4, 0.15, 8
EVENT_WORK = 4_000
# While events have added more than this share of the cost to the loss, each polishes so many more
# providers. That keeps a stream within three times this share of a solve from cold.
MOST_WEAR, POLISHED = 3e-4, 4
WORN_OUT = 2e-3  # a large connection is then out of place, and only a new start will move it
WAITING_WORK = 100_000  # more, if that gives each unplaced connection a turn
WORK_PER_PAUSE = 200_000  # the clock is then read about every millisecond
# With time left, rounds of annealing follow, each this many times longer than the last. They end
# when so many in a row have gained less than a share of the loss.
ROUND_GROWTH, PATIENCE, LEAST_GAIN = 1.5, 4, 0.01
TEMPERATURE, COOLING_STEPS = 0.15, 12  # what a trial may lose at first, in losses per provider
NOISE = 1e-13  # of the values in a trial: a smaller gain is rounding
LACK_NOISE = 1e-9  # the same for a change in the underloads, in usual demands
FEEDERS, FEEDING_ROUNDS = 48, 8  # moves that are tried toward each unmet minimum, and how often

# Up to so many connections and pairs, every assignment is tried, unless that takes more steps.
FEW_CONNECTIONS, FEW_PAIRS, MOST_STEPS = 40, 1000, 200_000
RATED_MOVES = 200  # under `max_moved`, beside four times those that the budget allows
FORCED_SHORTAGE = 1e3  # in shortage prices: no chain of forced moves is longer
RETRIED_MOVES = 8  # of those that `max_moved` has held back, which each event tries again
