"""Notice weights whose total is unlikely to be the number of observations."""

import numpy as np

from ...base.errors import warn
from ...compiler import Vector

_FAR = 1.5  # times 1; inverse propensities that are not stabilised have a mean of about 2


def warn_of_weight_scale(weights: Vector) -> None:
    """Warn of weights on log likelihoods that are neither counts nor scaled to a mean of 1."""
    used = weights[weights > 0]
    if np.allclose(used, np.rint(used), 1e-9, 0):
        return
    # Their mean may have been made 1 with or without the zeros.
    if weights.mean() <= _FAR and used.mean() >= 1 / _FAR:
        return
    total = used.sum()
    effect = "be far too sure" if total > len(used) else "stay too near the prior"
    warn(
        f"weights are not whole numbers, and their mean is {used.mean():.3g}. Each multiplies its "
        f"row's log likelihood, so these {len(used):,} rows count as "
        f"{total:,.{'0f' if total >= 1e3 else '3g'}} observations, and the PIPs and intervals may "
        f"{effect}. Unless that is meant, pass weights / weights.mean()."
    )
