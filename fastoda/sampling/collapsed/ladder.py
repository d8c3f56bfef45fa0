"""Space the levels of simulated tempering, from short pilot runs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...compiler import Matrix, Vector
from ...kernels.collapsed.candidates import Candidates
from ...kernels.collapsed.focus_rounds import FocusRounds, run_rounds
from ...kernels.collapsed.tempering import Ladder
from ...kernels.numerics.random import Random
from ...runtime.workers import in_parallel
from . import tuning
from .library import NO_MODELS, new_library

# Rungs are a column for each level: its power, its size shift and its log weight.
NO_RUNGS = np.array([[1.0], [0.0], [0.0]])


class Pilot(NamedTuple):
    """What one chain lends to the tuning of a focus."""

    rounds: FocusRounds
    start: Candidates
    rng: Random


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


def _space_levels(pilot: Callable[[Matrix], Matrix], least_power: float) -> Matrix:
    """Return rungs that overlap, down to this power, and whose models are a little larger.

    `pilot` runs at one level, and returns rows of the log fit and the size. A lower power alone
    would empty the model, and crossing a barrier takes spare members. The levels' weights come from
    thermodynamic integration.
    """
    rungs: list[Vector] = []
    means, rung = [], NO_RUNGS[:, 0].copy()
    while True:
        history = pilot(rung[:, None])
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


def _balance_levels(rungs: Matrix, sweeps: Vector, excursions: int) -> None:
    """Correct the levels' weights, so that each would have got two sweeps an excursion."""
    rungs[2, 1:] -= np.log((sweeps[1:] + 4) / (2 * excursions + 4))


def tune_tempering(pilots: list[Pilot], least_power: float) -> tuple[Matrix, float, float]:
    """Return the rungs, the rate of excursions, and the work of a round."""
    count, rate = tuning.PILOT_SWEEPS // (1 if least_power < 1 else 8), 0.0
    work: list[float] = []

    def run(rungs: Matrix) -> Matrix:
        for pilot in pilots:
            rounds = pilot.rounds
            rounds.ladder, rounds.excursion_rate, rounds.focus.work = new_ladder(rungs), rate, 0.0
            rounds.count, rounds.history = count, np.empty((count, 2))
            if work:  # it suits the posterior alone
                rounds.library = new_library(NO_MODELS, np.empty(0))
        in_parallel(lambda pilot: run_rounds.bound_to(pilot.rounds)(pilot.start, pilot.rng), pilots)
        work.append(float(np.mean([pilot.rounds.focus.work for pilot in pilots])) / count)
        return np.concatenate([pilot.rounds.history[count // 4 :] for pilot in pilots])

    rungs = _space_levels(run, least_power)
    if len(work) == 1:
        return rungs, 0.0, work[0]
    # Hot levels drift on long after a pilot ends, so whole excursions have the last word.
    count, rate = tuning.PILOT_EXCURSIONS, 1.0
    for _ in range(2):
        run(rungs)
        sweeps = np.sum([pilot.rounds.ladder.sweeps for pilot in pilots], axis=0)
        _balance_levels(rungs, sweeps, len(pilots) * count)
    excursion = max(2 * sum(work[1:-2]), work[-1] - work[0])
    rate = min(1.0, tuning.EXCURSION_SHARE * work[0] / excursion)
    return rungs, rate, work[0] + excursion * rate
