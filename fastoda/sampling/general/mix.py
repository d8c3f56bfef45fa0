"""Choose the mix of moves by what the chains have measured."""

import math
from typing import NamedTuple

import numpy as np

from ...base.mechanisms import uses
from ...compiler import Vector
from ...kernels.general.state import CHEAP, HAMILTONIAN, REDRAW, SHIFTED, Chain
from ...likelihoods.components.moves import ACCEPTED, TRIED
from ..checkpoint import Saved
from ..sampler import Estimate
from . import tuning


class Mix(NamedTuple):
    """Where shifted moves are the main kind, cheap ones have a tier, and estimate fewer PIPs."""

    coupled: bool = True  # whether the factor is kept, as the mass matrix
    cheap_tier: int = 0  # added to those of the terms that have shifted moves
    shifted_period: int = 1
    swap_share: float = 0.5  # of the rivals' full rates
    step: float = tuning.FIRST_STEP
    redraw_share: float = tuning.FIRST_REDRAW_SHARE
    effect_step: float = tuning.FIRST_EFFECT_STEP  # for the effects of a variance component

    @property
    def leaps(self) -> int:
        """In a Hamiltonian trajectory."""
        return min(math.ceil(tuning.TRAJECTORIES[self.coupled] / self.step), tuning.MOST_LEAPS)

    def in_use(self) -> "Mix":
        """Return this mix, with the least share for any kind of move that is switched off."""
        mix = self if uses("redraws") else self._replace(redraw_share=0.0)
        if not uses("cheap moves"):
            return mix._replace(coupled=True, cheap_tier=tuning.MOST_CHEAP_TIER, shifted_period=1)
        if not uses("shifted moves"):
            return mix._replace(cheap_tier=0, shifted_period=tuning.MOST_SHIFTED_PERIOD)
        return mix

    @classmethod
    def restored(cls, saved: Saved) -> "Mix":
        """Undo `_asdict`."""
        return cls(
            saved.flag("coupled"),
            saved.count("cheap_tier", 0, tuning.MOST_CHEAP_TIER),
            saved.count("shifted_period", 1, tuning.MOST_SHIFTED_PERIOD),
            saved.number("swap_share", 0, 1),
            saved.number("step", *tuning.STEPS),
            saved.number("redraw_share", 0, int(saved.flag("coupled"))),
            saved.number("effect_step", *tuning.EFFECT_STEPS)
            if saved.has("effect_step")
            else tuning.FIRST_EFFECT_STEP,
        )


def tuned_mix(mix: Mix, chains: list[Chain], estimate: Estimate) -> Mix:
    """Tune by the chains' counts, and then age those."""
    gains, efforts, work = np.sum([chain.counts for chain in chains], axis=0)
    for chain in chains:
        chain.counts[:] *= np.outer([1, 1, 0], [tuning.MEMORY, tuning.MEMORY, 0, 0])
    work /= len(chains) * estimate.record.iterations
    accepted = (gains + 0.5) / (efforts + 1)
    step = _tuned_step(mix.step, efforts[HAMILTONIAN], gains[HAMILTONIAN])
    counted = [getattr(chain.likelihood, "trajectories", np.zeros(3)) for chain in chains]
    effect_step = _tuned_step(mix.effect_step, *np.sum(counted, axis=0)[[TRIED, ACCEPTED]])
    cheap_tier, shifted_period = _shares(mix, gains, efforts, work)
    # A diagonal mass needs about twice the leaps.
    coupled = cheap_tier > 0 or (mix.coupled and work[REDRAW] < work[HAMILTONIAN])
    # Intervals need so many iterations anyway that PIPs which mix faster are a waste.
    swap_share = np.clip(
        mix.swap_share * estimate.lag / tuning.WANTED_LAG, tuning.LEAST_SWAP_SHARE, 1
    )
    return Mix(
        bool(coupled),
        cheap_tier,
        shifted_period,
        float(swap_share),
        float(np.clip(step, *tuning.STEPS)),
        bool(coupled) * tuning.REDRAW_SHARES[int(accepted[REDRAW] > tuning.GOOD_REDRAW)],
        float(np.clip(effect_step, *tuning.EFFECT_STEPS)),
    )


def _tuned_step(step: float, tried: float, accepted: float) -> float:
    """Take the chance of rejection to go about as the square of a step."""
    if not tried > tuning.LEAST_TRAJECTORIES:
        return step
    share = (accepted + 0.5) / (tried + 1)
    factor = ((1 - tuning.WANTED_ACCEPTANCE) / (1 - share)) ** 0.4
    return step * (min(factor, 2.0) * min(4 * share, 1.0))


def _shares(mix: Mix, gains: Vector, efforts: Vector, work: Vector) -> tuple[int, int]:
    """Give most of the work to the kind of switch that has gained more for its effort."""
    # What each kind would cost as the main one.
    cheap, shifted = work[CHEAP] * 2**mix.cheap_tier + 1, work[SHIFTED] * mix.shifted_period + 1
    bonus = np.interp(gains[REDRAW] / (efforts[REDRAW] + 1), (0, 1), tuning.SHIFTED_BONUS)
    margin = bonus * gains[SHIFTED] * efforts[CHEAP] - gains[CHEAP] * efforts[SHIFTED]
    if margin >= 0 or gains[CHEAP] + gains[SHIFTED] < tuning.LEAST_GAIN:
        tier = round(math.log2(cheap / (tuning.LESSER_SHARE * shifted + tuning.LEAST_LESSER_WORK)))
        return int(np.clip(tier, 1, tuning.MOST_CHEAP_TIER)), 1
    period = shifted / (tuning.LESSER_SHARE * cheap + tuning.LEAST_LESSER_WORK)
    return 0, int(np.clip(period, 1, tuning.MOST_SHIFTED_PERIOD))
