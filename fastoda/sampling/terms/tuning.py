"""The term sampler's tuning constants. None affects what it converges to, only how soon."""

FIRST_STAGE = 32  # iterations
ALL_EVERY_TIME = 24  # so few terms are all visited in every iteration
FIRST_VISITS = 400  # terms in an iteration of the first stage, at about the most
# A term whose PIP is within this of 0 or 1 is visited once in 4, 16 or 64 iterations.
TIER_LIMITS = (0.02, 0.004, 0.001)
MEMORY = 0.4  # the weight of earlier stages in a rough PIP
LEAST_VISITS = 16  # of each term, over all chains, before a run can be trusted
LIKELY, MOST_LIKELY = 0.02, 200  # a rough PIP that gets a term its rivals and its Gram rows
RIVAL, MOST_RIVALS, LEAST_RIVALS = 0.4, 30, 4  # squared correlation, and how many each has
JUMP_SHARE, MOST_JUMPS, LONGEST_JUMP = 0.25, 24, 40  # of the attempts; sets of terms; their size
APART = 0.5  # a difference between two chains' PIPs that calls for a jump
MOST_SLOTS = 2048  # columns in a model, besides those that are always in
WHOLE_GRAM_WORK = 6e10  # multiplications: a second or two
COLUMN_BYTES, MOST_PRODUCTS = 2**26, 2**18  # that each chain keeps
# Under other likelihoods, an uncertain term of this many columns needs iterations for each pair.
LARGE_TERM, ITERATIONS_PER_PAIR, MOST_FOR_LARGE_TERMS = 8, 10, 4096

# One-sided terms.
MOST_TANGENTS, MOST_SITE_SHARE = 8, 0.15  # besides the plain one; and of the curvature, in each
MOST_SITE_ITEMS, MOST_SITE_WORK = 2**22, 5e8  # of X, looked at; and rows × columns², in all fits
