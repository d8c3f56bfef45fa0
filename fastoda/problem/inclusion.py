"""The prior on which predictors are in, in the form that samplers use."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..compiler import Indices, Vector
from ..kernels.model.inclusion import NEVER, BetaPrior
from ..priors import Beta
from ..storage.layouts import stored


@stored("log_odds size_log_odds forced free beta")
@dataclass(frozen=True)
class Inclusion:
    """log P(γ) is, up to a constant, Σ log_odds[j in] + Σ size_log_odds[:k]."""

    log_odds: Vector  # ±NEVER for predictors that are forced out or in
    size_log_odds: Vector  # of adding one to a model of k predictors, forced ones included
    forced: Indices
    free: Indices
    beta: Beta | None

    def chances(self) -> Vector:
        """Return each free predictor's prior probability."""
        if self.beta is not None:
            return np.full(len(self.free), self.beta.a / (self.beta.a + self.beta.b))
        return 1 / (1 + np.exp(-self.log_odds[self.free]))

    def all_chances(self) -> Vector:
        """Return the prior probabilities of the forced and the excluded too."""
        chances = np.zeros(len(self.log_odds))
        chances[self.forced] = 1.0
        chances[self.free] = self.chances()
        return chances

    def for_kernels(self) -> BetaPrior:
        """Describe any Beta prior to compiled code."""
        a, b = (self.beta.a, self.beta.b) if self.beta else (0.0, 0.0)
        return BetaPrior(a=a, b=b, forced=len(self.forced), free=len(self.free))

    def size_prior(self) -> Vector:
        """Return the prior probability of each model size, from 0 to p."""
        from scipy.stats import betabinom

        forced, free = len(self.forced), len(self.free)
        if self.beta is not None:
            shares = betabinom.pmf(np.arange(free + 1), free, self.beta.a, self.beta.b)
        else:
            shares = size_distribution(self.chances())
        return np.pad(shares, (forced, len(self.log_odds) - forced - free))

    def fix_forced(self, pip: Vector, error: Vector) -> None:
        """Give predictors that are forced in or out their exact PIPs."""
        pip[..., self.log_odds == NEVER] = 0.0
        pip[..., self.forced] = 1.0
        error[..., np.abs(self.log_odds) == -NEVER] = 0.0


def size_distribution(chances: Vector) -> Vector:
    """Return the distribution of how many of these independent events happen."""
    from scipy.signal import convolve

    if len(chances) > 64:
        halves = map(size_distribution, np.array_split(chances, 2))
        return np.asarray(convolve(*halves).clip(0))
    return reduce(np.convolve, np.column_stack([1 - chances, chances]), np.ones(1))


def inclusion_from_chances(chances: Vector, beta: Beta | None) -> Inclusion:
    """Build the prior. Under `beta`, the chances are ½ for the predictors that are free."""
    free = np.flatnonzero((chances > 0) & (chances < 1))
    forced = np.flatnonzero(chances == 1)
    log_odds = np.where(chances == 1, -NEVER, NEVER)
    log_odds[free] = np.log(chances[free] / (1 - chances[free]))
    size_log_odds = np.zeros(len(chances) + 1)
    if beta:
        size = np.arange(len(free))
        size_log_odds[len(forced) + size] = np.log(
            (beta.a + size) / (beta.b + (len(free) - 1 - size))
        )
    return Inclusion(log_odds, size_log_odds, forced, free, beta)
