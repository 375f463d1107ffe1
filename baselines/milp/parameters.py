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
WIDE_GAP = 0.02  # of the saving: then the result gives advice
QUICKEST_PACE = 2.5  # of work in a second: if even that leaves no time for a first schedule, none is sought
MOST_THREADS = 4
PROGRESS_S = 0.09
COLLECT_AFTER_S = 2.0  # a shorter solve leaves too little garbage to pay for collecting it

# The bounds. Their other values are beside the code that uses them.
MOST_VALUES = 30_000_000  # costs to go, held at once
MOST_COMBINATIONS, BANDS = 3000, 3  # of the plants' configurations in a step of a week; of head ranges in one

# The model, by its number of variables
ALWAYS_BUILT = 100_000
BUILT_PER_BUDGET = 15_000
MOST_BUILT = 1_500_000
MOST_WITH_EVERY_RANGE = 500_000  # a larger one has a corridor of head ranges, unless the budget is large
NARROW_BUDGET = 4.0  # from this budget on, a model is built if its corridor would be small enough
CORRIDOR = 3  # head ranges in each step
USER_ROW_PRICE = 30.0  # times a typical price of power, for missing one of a user's rows
