"""The values that tune a solve. They change how close it comes, never whether its bound is valid.

Budget is counted in seconds or, under an effort, in units of effort. Each operator of the search keeps its
own values beside it.
"""

# When to stop
TIME_LIMIT_S = 60.0  # with neither a limit nor an effort
SHARE_OF_SAVING = 0.01  # the gap at which a solve stops, unless it is given another
EARLY_GAP = 1e-3  # of the cost: while the first, quick rounds still gain much, the default gap is no looser
FLEET_GAP = 5e-5  # of the cost: the default for a fleet with no storage to schedule
EDGE_GAP = 1e-5  # of the cost: what keeping clear of the head edges may leave after a complete search
WEAK_SHARE = 0.1  # of the saving: with a wider gap, the solve without storage is too weak to state one figure
WIDE_GAP = 0.02  # of the saving: then the result says what the bound relaxes
QUICKEST_PACE = 2.5  # of work in a second: if even that leaves no time for a first schedule, none is sought
MOST_THREADS = 4
PROGRESS_S = 0.09

# The Lagrangian bound. A plain round has cells, subgradient steps, the first and last step's size, and the
# most that it may take of the budget left.
PLAIN_ROUNDS = (250, 50, (0.05, 0.01), 0.15), (1000, 150, (0.015, 0.001), 0.35)
UNCOUPLED_STEPS = 30  # are enough where each plant has a market and its water to itself
FULL_ROUNDS = 6
FINAL_CELLS, FINAL_NODES = 64_000, 100_000
MOST_VALUES = 30_000_000  # cells by steps by lineups, held at once for tracing
BATCH = 0.1  # the budget for one run of subgradient steps
MOST_COMBINATIONS, BANDS = 3000, 3  # of the plants' configurations in a step of a week; of head ranges in one
LOOSE_GAP = 0.02  # of the cost: beyond it, the joint bound may well beat the priced one
FULL_GUIDANCE = 0.7  # how far the beam's multipliers go from those of the plain rounds to the latest

# The joint bound
JOINT_GAP = 0.003  # of the cost: a narrower gap than this is less than its cells give away
JOINT_PROMISE = 0.8  # of the priced bound's gap: it goes on only if it is likely to leave less
FIRST_JOINT_CELLS, JOINT_GROWTH = 6000.0, 4
MOST_JOINT_PLACES = 20_000_000  # with padding, by lineups
SLOPE_TRIES, SLOPE_CELLS, SLOPE_HOURS = 2, 3, 13  # slopes are measured so far each way, and smoothed so long

# The model, by its number of variables
ALWAYS_BUILT = 100_000
BUILT_PER_BUDGET = 15_000
MOST_BUILT = 1_500_000
MOST_WITH_EVERY_RANGE = 500_000  # a larger one has a corridor of head ranges, unless the budget is large
NARROW_BUDGET = 4.0  # from this budget on, a model is built if its corridor would be small enough
CORRIDOR = 3  # head ranges in each step
USER_ROW_PRICE = 30.0  # times a typical price of power, for missing one of a user's rows
