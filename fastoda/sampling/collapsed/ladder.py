"""Space the levels of simulated tempering, from short pilot runs."""

import math
from collections.abc import Callable

import numpy as np

from ...compiler import Matrix, Vector
from ...kernels.collapsed.tempering import Ladder
from . import tuning

# Rungs are a column for each level: its power, its size shift and its log weight.
NO_RUNGS = np.array([[1.0], [0.0], [0.0]])


def new_ladder(rungs: Matrix) -> Ladder:
    """Describe the levels to compiled code."""
    powers, size_shifts, log_weights = np.array(rungs, np.float64, order="C")
    longest = tuning.LONGEST_EXCURSION * len(powers) ** 2
    return Ladder(
        powers=powers,
        size_shifts=size_shifts,
        log_weights=log_weights,
        sweeps=np.zeros(len(powers)),
        longest=longest,
    )


def space_levels(pilot: Callable[[Ladder], Matrix], least_power: float) -> Matrix:
    """Return rungs that overlap, down to this power, and whose models are a little larger.

    `pilot` runs at one level, and returns rows of the log fit and the size. A lower power alone
    would empty the model, and crossing a barrier takes spare members. The levels' weights come from
    thermodynamic integration.
    """
    rungs: list[Vector] = []
    means, rung = [], NO_RUNGS[:, 0].copy()
    while True:
        history = pilot(new_ladder(rung[:, None]))
        means.append(history.mean(axis=0))
        if rungs:
            rung[2] = rungs[-1][2] - (rung - rungs[-1])[:2] @ (means[-1] + means[-2]) / 2
        rungs.append(rung.copy())
        if rung[0] < 1.15 * least_power or len(rungs) == tuning.MOST_LEVELS:
            return np.array(rungs).T
        (fit_variance, covariance), (_, size_variance) = np.cov(history.T)
        size_variance += tuning.LEAST_SIZE_VARIANCE
        slope = covariance / size_variance
        spread = math.sqrt(max(fit_variance - slope * covariance, 1e-9))
        step = min(tuning.LEVEL_SPACING / spread, rung[0] - least_power, 0.35 * rung[0])
        wanted_size = means[0][1] * (1 + tuning.GROWTH * (1 - rung[0] + step))
        correction = np.clip((wanted_size - means[-1][1]) / size_variance, -0.5, 0.5)
        rung[:2] += -step, slope * step + correction


def balance_levels(rungs: Matrix, ladder: Ladder, excursions: int) -> None:
    """Correct the levels' weights, so that each would have got two sweeps an excursion."""
    rungs[2, 1:] -= np.log((ladder.sweeps[1:] + 4) / (2 * excursions + 4))
