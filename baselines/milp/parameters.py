"""The values that tune a solve. They change how close it comes, never whether its bound is valid.

Budget is counted in seconds or, under an effort, in units of effort.
"""

# When to stop
TIME_LIMIT_S = 60.0  # with neither a limit nor an effort
SHARE_OF_SAVING = 0.01  # the gap at which a solve stops, unless it is given another
EARLY_GAP = 1e-3  # of the cost: while the first, quick rounds still gain much, the default gap is no looser
FLEET_GAP = 5e-5  # of the cost: the default for a fleet with no storage to schedule
EDGE_GAP = 1e-5  # of the cost: what keeping clear of the head edges may leave after a complete search
SIDE_SHARE = 0.17  # of a thread's budget, for the fleet without storage
LOADING_S = 4.0  # kernels that take longer than this to get ready were compiled
KEPT_FROM_COMPILING_S = 15.0  # of the limit: a first run's compiling never takes this much of it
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

# The joint bound
JOINT_GAP = 0.003  # of the cost: a narrower gap than this is less than its cells give away
JOINT_PROMISE = 0.8  # of the priced bound's gap: it goes on only if it is likely to leave less
FIRST_JOINT_CELLS, JOINT_GROWTH = 6000.0, 4
MOST_JOINT_PLACES = 20_000_000  # with padding, by lineups
SLOPE_TRIES, SLOPE_CELLS, SLOPE_HOURS = 2, 3, 13  # slopes are measured so far each way, and smoothed so long

# The search
POOL = 5  # schedules kept
FIRST_WIDTH, LEAST_WIDTH, MOST_STATE_STEPS = 40, 8, 4_000_000  # of the beam
FIRST_STATE_STEPS = 27_000  # on a long window the first beam is narrower
MOVES_PER_UNIT = 12  # the beam tries part loads so finely
# States count as alike in the beam if their volumes differ by less than a bin: a share of a unit's step,
# drawn from a range; or, where they have a history too, of its hour, taken in turn.
BINS, NEAR_BINS, JOINT_BINS = (0.12, 0.35), (0.05, 0.2), (0.05, 0.4)
HISTORY_BINS = 1.0, 0.7, 2.0, 0.3, 1.2, 0.2, 0.6, 0.15
LIKE_SIZE = 0.1  # thermal units whose sizes differ by less are of one kind in the beam
FULL_GUIDANCE = 0.7  # how far the beam's prices go from those of the plain rounds to the latest
THRIFT, MOST_THRIFT = 0.04, 0.3  # of a unit's hour: what an unused daily start is first taken to be worth
JOINT_MOVES, PLAYED_PER_STATE, MOST_JOINT_WIDTH = 3000, 30, 640  # scored and played for each state
BEAM_CELLS, PLANT_NODES = (3000, 5000), (3000, 4500)  # drawn from these, so that no two rounds are alike
NEAR_BEAMS, NEAR_WIDTH = 3, 300  # beams pulled towards the incumbent, for each round so far
DETERRENT = 100.0  # times the dearest penalty on the grid, to steer the beam to clean schedules
QUICK_FORESIGHT = 0.5  # of work: the dp policy's plan is tried at once if it takes no more
FORESIGHT_SHARE, FORESIGHT_FROM = (
    0.5,
    0.3,
)  # of the budget: the most that it may take, and when it starts at last
WIDE_GAP = 0.02  # of the saving: then the result says what the bound relaxes
LOOSE_GAP = 0.02  # of the cost: beyond it, HiGHS's bound or the joint one may well beat the priced one
OVERRUN_S, OVERRUN_SHARE = 1.0, 0.05  # past the limit, after which even the first beam gives up
QUICKEST_PACE = 2.5  # of work in a second: if even that leaves no time for a first schedule, none is sought
WORTHWHILE = 1e-3  # of the gap: a smaller gain counts as none
BARREN_ROUNDS = 3  # after so many in a row, the budget that is left goes to the whole model
MEND_BEFORE_STEPS, MEND_AFTER_STEPS, MEND_BUDGET = 24, 12, 3.0  # around a violation

# The model, by its number of variables
ALWAYS_BUILT, MOST_BUILT, BUILT_PER_BUDGET = 100_000, 1_500_000, 15_000
MOST_UNSOLVABLE = 400_000  # with every head range, if HiGHS has no time for it: more only takes memory
SMALL = 1200  # open whole numbers: a model that HiGHS may well solve to the end
NARROW_BUDGET, NARROW_FACTOR = 4.0, 4  # with many head ranges: from this budget on, so many times as large
CORRIDOR = 3  # head ranges in each step, of a model that is too large with them all

# Neighbourhoods. A sweep has its first windows' steps, the ranges that a head may move, and what it frees.
SWEEPS: tuple[tuple[int, int, tuple[str, ...]], ...] = (24, 0, ()), (96, 0, ("reached",)), (10, 1, ())
PAST_WINDOW_STEPS, WINDOW_NODES = 24, 30
LEAST_SHARE = 0.1  # of all that the sweeps have gained, credited to each so that none is given up
MEND_REACHES, MEND_NODES = (1, 4, 1000), 100  # of many ranges, how far a head may move at each try
JOIN_EVERY = 3  # calls, the pool's schedules are joined

# A user's constraints
USER_ROW_PRICE = 30.0  # times a typical price of power, for missing one
USER_WINDOW_STEPS = 12
DIVE_STEPS, DIVE_REACH_STEPS = 8, 28  # settled at once, and how far from them the LP may still change
DIVE_NODES, DIVE_WORK = 100, 0.25  # for each such window
USER_WIDTHS, USER_BIN_UNITS = (250, 500), 0.4  # of the beam; states closer than this are of one kind
USER_STATE_WORK = 4e-5  # for each state and step of that beam
