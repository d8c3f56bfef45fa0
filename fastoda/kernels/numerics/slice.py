"""A slice step for one number (Neal, 2003)."""

import math
from typing import Any

from ...compiler import by_type, kernel
from .random import Random, uniform

_WIDER, _WIDER_SHARE = 6.0, 0.2  # now and then, for a start that is far out


@by_type
def log_density(target: Any, x: float) -> float:
    """Return the log density at x, as the type of `target` directs."""
    raise NotImplementedError("only kernels call this")


@kernel
def slice_step(target: Any, present: float, width: float, rng: Random) -> float:
    """Shrink an interval of about this width, placed at random."""
    level = log_density(target, present) + math.log(uniform(rng))
    width *= _WIDER if uniform(rng) < _WIDER_SHARE else 1.0
    low = present - width * uniform(rng)
    high = low + width
    while high - low > 1e-12:
        proposed = low + (high - low) * uniform(rng)
        if log_density(target, proposed) > level:
            return proposed
        if proposed < present:
            low = proposed
        else:
            high = proposed
    return present
