"""The general sampler's tuning constants. None affects what it converges to, only how soon."""

FIRST_STAGE = 16  # iterations
LEAST_WORK = 1.5e7  # of a run to the default `tol`, so that a small problem shows its rare states
WIDE_WORK = 8  # times that with a wide term, which may be slow to enter and slow to leave
LEAST_LAGS = 150  # of all chains, on wide data: of the longest autocorrelation time in warm-up
FIRST_TERMS = 64  # the most promising, from which chains start
MEMORY = 0.4  # the weight of earlier stages in a rough PIP, and in the counts of switches
SURPRISE = 0.3  # a PIP that calls for another stage, if its term was seldom visited

# Room.
LEAST_ROOM, ROOM_OVER_PRIOR = 2048, 4  # columns in a model, besides those that are always in
MOST_POOL_BYTES = 2**32  # that each chain may come to need for the columns of its model
SPARE_BYTES, MOST_SPARE = 2**26, 256  # for other columns
ROUNDED_BYTES = 2**27  # of a copy in single precision, beside a source that is smaller

# Visits. A term whose rough PIP is below this is visited less often, as that to a power.
EVERY_TIME, VISIT_POWER = 0.04, 0.65
ALL_EVERY_TIME = 24  # so few terms are all visited in every iteration
TAIL_VISITS, LAST_TIERS = 200, (3, 10)  # of the least likely terms in an iteration; and their tier
LEAST_VISITS = 16  # of each term, over all chains, before a run can be trusted
GRAINS = 125.6637  # to the end of a line; no simple ratio, or whole numbers would round from ties
MOST_SDS_IN_SINGLE = 2000.0  # of all the coefficients together, each as if the others were known
ONE_SIDED = 0.75  # of the pulls on a coefficient, which do not cancel

# The tangent model.
AVERAGED_DRAWS, MOST_AVERAGED_ITEMS = 8, 2**18  # of each chain; and their rows
CORE_PIP, LEAST_CORE, MOST_CORE = 0.012, 32, 1200  # the columns whose products are made ahead
WHOLE_GRAM_WORK = 6e10  # multiplications: a second or two

# Swaps.
LIKELY, LIKELY_COUNTS = 0.02, (16, 200)  # a rough PIP that gets a term its rivals; and how many
NEAR_COPY, NEAR_COPY_RATE = 0.9, 0.01  # a squared correlation, and such a pair's least rate
KNOWN_RIVALS, MOST_RIVALS = 64, 12  # of each: the closest, and the best of those
CHEAP_SWAPS = 1.4  # for each that would be shifted
WANTED_LAG, LEAST_SWAP_SHARE = 6.0, 0.1  # iterations; with PIPs that mix faster, swaps are cut

# The coefficients.
FIRST_STEP, STEPS = 0.7, (1e-6, 1.4)
WANTED_ACCEPTANCE, LEAST_TRAJECTORIES = 0.75, 8
TRAJECTORIES, MOST_LEAPS = (3.0, 1.6), 8  # their length in SDs, by a diagonal mass and by the whole
GOOD_REDRAW = 0.6  # the acceptance past which most iterations redraw
FIRST_REDRAW_SHARE, REDRAW_SHARES = 0.3, (0.05, 0.85)
FIRST_EFFECT_STEP, EFFECT_STEPS = 0.4, (1e-4, 1.6)  # angles, for a variance component
SLOTS_PER_PRECISION_DRAW = 48  # since each draw voids the factor

# The mix.
LESSER_SHARE = 0.08  # of the work, for the kind of move that gains less by it
LEAST_LESSER_WORK = 400.0  # in an iteration, which is too little to be worth saving
MOST_CHEAP_TIER, MOST_SHIFTED_PERIOD = 4, 256
SHIFTED_BONUS = (1.1, 2.5)  # for their estimates of PIPs, if no redraws are accepted and if all are
LEAST_GAIN = 30.0  # to judge the two kinds by
