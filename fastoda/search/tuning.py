"""The search's tuning constants. They decide what is found, never what a chain converges to.

Weights are natural logarithms of posterior probability.
"""

# Nodewise regressions.
MOST_EXACT_COLUMNS = 12_000  # whose Gram matrix takes 0.6 GB in single precision, for a moment
MOST_EXACT_WORK = 1e11  # multiplications for it: a few seconds
COORDINATES = 512  # of a sketch: enough to tell a correlation of 0.3 from chance among 100,000
FEWER_COORDINATES, MANY_COLUMNS = 256, 300_000  # past this, the sketch would cost as much as a fit
MOST_PAIRS = 1.2e10  # whose signs are compared: a few seconds
SORTINGS = 24  # with more pairs than that, each sorts likely pairs together by a few other signs
HOPEFUL = 0.74  # of the closeness that is sought, which a pair's screening must suggest
CHANCE_CORRELATES = 2.0  # that a column's list may expect; more would only slow its regression
MOST_TRIED_TWICE = 30_000  # columns; with more, a second try would cost half as much as a fit
SECOND_TRY = 0.5  # of what selection left of a column, which guessed regressors must get below
WELL_EXPLAINED = 0.25  # a column with less than this left gets no second try
LEAST_COVER = 0.8  # of the rows; indicators that cover fewer show their effects one by one
MOST_INDICATORS, MOST_INDICATOR_ITEMS = 20_000, 2**28  # compared in pairs, and read: a second each

# Excursions.
MOST_GROUPS = 12  # tried for the model's own residual, and as many for its members' places
HIDDEN_SLACK = 6.0  # a group is tried if it hides 2 log p less this, which chance alone seldom does
STRIKING = 4.0  # past 2 log p by this, a group that does not pay is taken to lack a member
LEAST_HIDDEN = 5.0  # below this there is no barrier to speak of
MOST_BARRED = 12  # members that are each done without
OVERSHOOT = 32  # additions that an excursion may make before it climbs
CROWD_SHARE = 0.4  # of the rows, in the lasso's model: about twice the most that it can recover
# Bounds on that model, which within them costs about a pass over X to prune.
CROWD_SIZES = (96, 400)
WHOLE_SHARE = 0.6  # of the rows; so few predictors are pruned from the model of them all
MOST_TALL, TALL_SHARE = 1500, 0.85  # predictors, and their share of the rows, to fit all at once
CROWD_STEPS = (0.3, 0.6, 0.8, 1.0, 1.0)  # its share at each look over all predictors
# Past that size the lasso goes on if its error of prediction is within this of the least, and
# then while each look cuts it by as much.
ERROR_SLACK, DENSE_GROWTH = 0.03, 1.5  # and its growth from one look to the next
MOST_UNEXPLAINED = 0.72  # by the lasso; effects that explain less do not hide each other
FEW_ROWS = 400  # with no more, that error is too noisy to stop by, and going on costs little
DENSE_SHARE, MOST_DENSE = 0.8, 1200  # of the rows, and in all, at the most
DENSE_EXCESS, DENSE_KEPT = 2.0, 0.7  # its size for reweighting, over its best; and the share kept
SHARPENING_LOOKS, SHARPENING_ROUNDS = 4, 7  # over all predictors; and reweightings in each
MOST_COMPLETIONS = 5  # looks over all predictors, for what a dense model still lacks
# Under other likelihoods, from this best size on, a model of this share of the rows is refitted.
LEAST_REFITTED, REFITTED_SHARE = 16, 0.15
REGROWTH, PRUNED_TO = 0.3, 0.91  # of its size: what a round adds, and what each refit leaves
THINNED_TO = 0.8  # of its size, by force, if a mode of the linear model has over that share too
ALL_IN_POOL = 320  # up to this many predictors, choosing a pool would save nothing
POOLED_BY_RESIDUAL, POOLED_BY_RESPONSE = 96, 48  # most correlated with each, for additions
POOLED_IN_TERMS = 300  # columns, of the terms that say most of the residual
POOLED_BY_MEMBER, MOST_POOLING = 12, 16  # correlates of each of so many members, for replacements
LARGEST_START = 400  # free predictors; a search from more costs more than sampling it
MOST_ROUNDS = 6  # each starts from a better mode than the last
WORTH_A_ROUND = 2.0  # in weight; a smaller gain leaves the residual much as it was
POOR_START = 25.0  # a model this far below its mode has a residual that would hide groups
WIDE_SLAB = 0.2  # times its typical precision, a normal stands in for a heavier-tailed slab
MOST_REWEIGHED = 12  # modes from each round that get a Laplace approximation

# The beam, on what a variance component takes up.
BEAM_WIDTH, BEAM_DEPTH = 128, 12  # models of each size, and the largest size
BEAM_POOL, BEAM_WORK = 2500, 1e10  # predictors, and multiplications for their Gram matrix
MOST_BEAM_ROWS = 150  # with more, so few effects stand out one by one

# What is done with the modes.
SEARCH_SHARE = 0.1  # of a warm-up stage's work, below which the search is simply made again
# A member is firm if dropping it costs this much. Modes that differ in no firm member are bumps on
# one broad hill, whose heights say little of its mass.
FIRM = 3.0
SELDOM = 0.05  # of a chain's draws; a predictor that is in or out so seldom may be behind a barrier
LEFT_BEHIND = 8.0  # a chain whose own mode is this far below the best is moved there
# So is one whose own model is short by this, and by so much for each member that may be clutter.
FAR_BEHIND, BEHIND_PER_MEMBER = 30.0, 6.0
# Modes that differ by this many firm members are compared by mass, which is known to about this.
FAR_APART, LIKE_MASS = 16, 5.0
FAINTEST_JUMP = 12.0  # below the best, with rivals counted; approximate weights can be far out
FAINTEST_MODE = 36.0  # below the best, before rivals multiply its weight
MOST_JUMPS = 12  # pairs of modes; more would each be tried too seldom
LONGEST_JUMP = 48  # in predictors; a longer one would hardly ever be on offer
RIVAL, MOST_RIVALS = 0.8, 7  # squared correlation at which another may fill a slot, and how many
RIVAL_DECAY = 20.0  # its chance falls as exp(−this × (1 − r²)), as for an effect with t = 6
JUMP_SHARE = 0.1  # of an iteration's work, at most
JUMP_RATES = (0.03, 2.0)  # attempts in an iteration

# The audit.
LEAST_MISSED = 0.005  # a smaller share of the posterior cannot be told from the kept draws
UNDER_VISITED = 10.0  # times fewer visits than a mode's weight calls for
HIDDEN_MODES = 2  # of what a variance component takes up, which every search weighs
CLEARLY_BETTER = 5.0  # a margin that rivals and approximate weights do not overturn
AUDITED_DRAWS, WEIGHED_DRAWS = 1024, 16  # for visits; and for the weight of a mode in their company
MOST_RETURNS = 3  # to warm-up, after which the run ends and says what it could not cover
