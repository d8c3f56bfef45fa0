"""Selection at a Bayesian false discovery rate (Newton et al., 2004)."""

import numpy as np

from ...compiler import Indices, Vector

_ROUNDING = 1e-12


def discoveries(pip: Vector, free: Indices, lineages: dict[int, list[int]], fdr: float) -> Indices:
    """List the most `free` terms, likeliest first, whose mean of 1 − PIP is at most `fdr`."""
    pip = pip.copy()
    depth = np.zeros(len(pip), np.int64)
    for term, ancestors in lineages.items():
        # Only Monte Carlo error can put a term above one that it requires.
        pip[term] = pip[[term, *ancestors]].min()
        depth[term] = len(ancestors)
    free = free[pip[free] > 0]
    order = free[np.lexsort((depth[free], -pip[free]))]
    chances = pip[order]
    rates = np.cumsum(1 - chances) / np.arange(1, len(order) + 1)
    # The order of the columns must not decide between equals.
    ends_a_tie = np.diff(chances, append=-1.0) < -_ROUNDING * chances
    allowed = np.flatnonzero((rates <= fdr + _ROUNDING) & ends_a_tie)
    return order[: allowed.max(initial=-1) + 1]
