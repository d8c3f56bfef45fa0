"""The informed sampler's tuning constants. None affects what it converges to, only how soon."""

from typing import Any

import numpy as np

# The tangent model.
AVERAGED_DRAWS, MOST_AVERAGED_ITEMS = 8, 2**22  # of each chain, for its curvature; and their rows
LEAST_WEIGHT = 1e-6  # of a row, against the mean
MOST_SLAB_WEIGHT = 1e24  # λ × variance, which kernels hold in single precision
RECENT_BYTES, MOST_RECENT = (
    2**27,
    256,
)  # for each chain's columns in full precision, besides its own

# The moves.
FIRST_REACH, WANTED_ACCEPTANCE = 0.7, 0.55  # of a walk
LEAST_REACH = 1e-6
WALKS = (2, 8)  # in an iteration, for a long reach and for a short one
FOCUS = 48  # the leading predictors, which get more rounds if they mix slowly
WANTED_LAG, MOST_ROUNDS = 8.0, 8  # autocorrelation time in iterations
SWAP_RATE = 0.7
BLOCK_SHARE = 0.15  # of the work of the other moves, for the first of a visit's two weighings

# One-sided predictors.
FEW_EVENTS = 25.0  # with more behind it, a coefficient's likelihood is close enough to normal
PEAKED = 6.0  # a column with less kurtosis is traced only if it is among the leading ones
LEADING, MOST_TRACED_ITEMS = 128, 2**23  # predictors; and items of X that are looked at
NODES = 16  # of a trace, on each side of zero
BROAD = 2.0  # times as wide as the curvature says, which a trace must be to be used

MOST_DENSE_START = 400  # predictors, in the one chain that looks for a dense mode


def tuned_reach(reach: float, chains: list[Any]) -> float:
    """Adjust a walk's reach by how many the chains accepted, and clear their counts."""
    tried, accepted = np.sum([(chain.tried, chain.accepted) for chain in chains], axis=0)
    # The chance of rejection goes about as the cube of a Langevin step.
    factor = ((1 - WANTED_ACCEPTANCE) * (tried + 1) / (tried - accepted + 1)) ** 0.5
    factor *= min(1.0, 8 * (accepted + 0.5) / (tried + 1))
    for chain in chains:
        chain.tried = chain.accepted = 0
    return float(np.clip(reach * min(factor, 4.0), LEAST_REACH, 1.0))
