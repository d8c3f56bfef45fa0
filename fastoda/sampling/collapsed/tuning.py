"""The collapsed sampler's tuning constants. None affects what it converges to, only how soon.

Work is counted in units of about a nanosecond.
"""

import numpy as np

# Stages.
FIRST_STAGE = 32  # iterations: the fewest whose tallies say anything
FIRST_WIDE_STAGE = 16  # shorter with a neighbourhood, as the first core is a poor one
WARMUP_KEPT = 256  # draws in each chain, so that they show the light modes to the library
# A run to the default `tol` samples for at least about as long as its set-up takes. That costs
# little, and its errors are smaller and better known.
LEAST_WORK = (7e6, 4e7)
PAIR_WORK = 10.0  # of the set-up for each pair of columns, besides their product

# The core of the working set.
ALL_IN_CORE = 160  # with no more free predictors than this, a neighbourhood would save nothing
LEAST_CORE = 64  # narrower updates are no faster
MOST_CORE = 1024  # a wider one leaves the cache; this gives way to a large model
CORE_PIP = 3e-3  # above this, invitations would add more variance than a place costs
UNSETTLING_PIP = 0.1  # finding this outside the core prolongs warm-up
MODE_PIPS = (0.3, 0.01)  # rough PIPs that keep a jump's predictors in the core, and their rivals
ROW_PIP, LEAST_ROWS = 0.03, 48  # who gets a whole Gram row, where the rest are cheap without one
KEPT_VARIANCE = 0.05  # of a PIP × iterations; it keeps the members of a rare mode in the core
PIP_MEMORY = 0.3  # the weight of earlier stages, which are shorter, in a rough PIP

# The neighbourhood.
INVITED = 64  # at a time: as wide as a small core
LEAST_RATE = 1 / 150  # so that a run soon sees every predictor, however many there are
MOST_RATE = 0.5  # above this a predictor belongs in the core
LEAST_INVITATIONS = 8  # of each predictor, over all chains, before a run can be trusted
# Members outside the core are held between invitations, so the larger their share of the model,
# the shorter the cycle: (least share, iterations).
CYCLES = ((0.4, 2), (0.15, 4), (-np.inf, 8))
FIRST_CYCLE = 4  # before that share is known
LATENT_CYCLE = 8  # a latent response moves more slowly than any neighbourhood
PLAIN_CYCLE = 64  # with no neighbourhood it only spaces rebuilds, which then cost about 1%

# Swaps and estimates.
SWAP_RATES = np.array([0.05, 0.15, 0.3, 1.0])  # variance × work is flat between these
USUAL_EXCESS = 3.0  # of measured over predicted variance, which swaps do still reduce
FIRST_SWAP_RATE = 0.3  # the best for most tall designs
WIDE_SWAPS = 3.0  # members that are offered one in an iteration, with a working set
WIDE_SWAP_RATES = (0.3, 1.0)  # bounds on their share of the members
LEAST_SWAP_RATE_OF_COPIES = 0.3
CONTROLLED = 96  # leading predictors whose PIPs get control variates, at a cost of this cubed
FLIP_SPEED = 2.0  # Metropolised flips move up to twice as fast as the Gibbs flips that are tallied
PRIOR_COUNT = 3.0  # pseudo-observations of independence, for a predictor that never moved
JUMPS_ALONE = 10.0  # iterations for flips and swaps to move a predictor, past which jumps do it
LEAST_BLOCK_VISITS = 100  # before a block's own estimate is steady enough to blend in

# Scouting, and the groups that it finds.
FIRST_SEARCHES = 3  # made whatever they cost, as the first start from poor models
MOST_ANCHORS = 256  # the likeliest predictors, whose correlates are tried with them
SEARCH_OF_ALL_PAIRS = 2  # the first to start from a good model
MOST_PAIRS = 512  # from one search, far more than become blocks
LEAST_PAIR_WEIGHT = 5e-4  # added to a pair's, since it may weigh far more in other company
FADE = 0.6  # pairs from the chains' first, poor models give way to those that are found again
FULL_BARRIER = 100.0  # a pair that saves less than this factor counts for less
LEAD = 1.5 * CORE_PIP  # the rough PIP of one of a light pair: enough for the core
LEAD_MEMORY = 0.8  # what is left of that after a search that does not find it again

# Blocks.
BLOCK_SHARE = 0.5  # of the work of the other moves, at most, so useless blocks cost a third
LATENT_BLOCK_SHARE = 0.1  # no move on γ cures a slow latent response
BLOCK_LAG, LEAST_BLOCK_NEED = 12.0, 0.2  # a shorter autocorrelation time gets less, down to this
MOST_BLOCKS = 24  # more would each be visited too seldom
LEAST_BLOCK_SHARE = 0.02  # so that a light group is still visited
# Overlapping groups share a block up to this many predictors and this many in, leaving room for
# rivals and for the move's limit on members.
MERGED_LENGTH, MERGED_LOAD = 12, 3.5
LIGHT_RIVAL = 0.05  # the rough PIP below which a rival joins a block whatever its load
RIVAL = 0.5  # squared correlation above which a predictor may stand in for one of a group

# The focus. Slowness is the worst autocorrelation time, in sweeps.
SLOW, VERY_SLOW = 20.0, 40.0  # above these a focus pays, and then tempering
FOCUS_STAGE = 128  # iterations; a shorter stage cannot tell the two apart
FOCUS_WORK = 3e7  # of a run that repays choosing one
FOCUS = 64  # predictors
WHOLE_FOCUS = 144  # so few free predictors are all in it, which makes the library's weights exact
LEAST_FOCUS_SHARE = 0.65  # of the model; many other members adapt to a mode, and hold it in place
FOCUS_MEMORY = 0.8  # of a predictor's variance in earlier stages, which the focus itself lowers
MOST_FOCUS_ODDS = 30.0  # of the focus's variance to the rest's, which holds some of it back
MOST_ROUNDS = 200
WANTED_LAG = 2.5  # autocorrelation time in iterations
FOCUS_SWAP_RATE = 0.6
NEAR_PERFECT_FIT = 1e-6  # of S to yᵀy, below which the focus would lose too many digits

# The library.
LIBRARY_SHARE = 0.03  # of the run's work
EXPANSIONS = (192, 3072)  # models whose neighbours are tried
LISTED_PER_EXPANSION = 16
CLUSTERS, GENERATIONS = 12, 4  # that share those equally; and steps from a cluster's own models
MOST_RELISTED = 512  # models that seed the next stage's library, so that no mode is forgotten
LIGHTEST_SEED = (
    10.0  # in log weight, below the usual draw; a lighter one is on its way from a start
)
LIGHTEST_ANNEALED = 2.0  # likewise; most lighter ones are in modes of no weight
MOST_ANNEALED = 64  # models, for each chain
ANNEALING_SHARE = 0.5  # of the work of listing
LISTED_BELOW = 2.0  # its cluster's usual log weight, a model is too seldom visited to list

# Tempering.
POWERS = (0.65, 0.55)  # of the fit at the top of the ladder: at first, and if it is still very slow
GROWTH = 0.5  # of the model's size, for each unit that the power falls
LEVEL_SPACING = 1.3  # SDs of the log ratio between levels; about half the steps are accepted
LEAST_SIZE_VARIANCE = 0.3  # added, as a pilot run may never change its size
MOST_LEVELS = 8
PILOT_SWEEPS = 48  # of each chain at each level
PILOT_EXCURSIONS = 24  # of each chain, twice
EXCURSION_SHARE = 1.0  # of the work of the rest of a round
LEAST_EXCURSIONS = 4000  # of all chains, before a run to `tol` may stop
LONGEST_EXCURSION = 10  # sweeps, times the square of the levels; far more than are usual
