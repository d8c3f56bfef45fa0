"""A quantile regression's posterior, for unit-length columns and a response of unit scale."""

from functools import cached_property

import numpy as np

from ..base.arguments import positive
from ..base.errors import InputError
from ..compiler import Matrix32, Vector, padded, zeros
from ..kernels.model.inclusion import NEVER
from ..kernels.quantile.chain import LARGEST_NOISE_RATE, Hyperpriors
from ..kernels.quantile.check_loss import CheckLossModel
from ..likelihoods.check_loss import CheckLossLikelihood
from ..priors import Gamma
from ..slabs.laplace import Laplace
from .copies import Copies, find_copies
from .design_matrix import DesignMatrix
from .inclusion import Inclusion
from .problem import check_spread
from .slab import bound_slab

_MAD_TO_SD = 1.482602218505602
_NEAR_TIE = 100.0  # median deviations; even the Cauchy's 97.5% point is only 13 out
_ROUNDING = 1e-9  # of the mean deviation; rounding errors also take few different values
_FARTHEST = 1e100  # scales of y; the kernels square residuals
_CACHED_BYTES = 2**27


def robust_scale(y: Vector, quantile: float) -> float:
    """Return the median absolute deviation as an SD, or under heavy ties the mean one.

    Values that nearly tie count as tied, or the priors would shrink to the size of their jitter.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # which `check_spread` reports
        ordered = np.sort(y)
        median = float(np.median(ordered))
        deviations = np.abs(ordered - median)
        typical, mean = float(np.median(deviations)), float(deviations.mean())
        # The values that a conditional quantile is likely to range over.
        places = (quantile + np.array([-0.5, 0.5]) * min(quantile, 1 - quantile)) * (len(y) - 1)
        dwarfed = deviations[np.rint(places).astype(int)].max() > _NEAR_TIE * typical
        close = ordered[deviations <= typical]
        rounded = typical < _ROUNDING * mean and 2 * len(np.unique(close)) <= len(close)
    scale = mean if dwarfed or rounded or not typical else _MAD_TO_SD * typical
    check_spread(scale)
    return scale


class QuantileProblem:
    """The data and priors of one quantile."""

    def __init__(
        self,
        design: DesignMatrix,
        y: Vector,
        quantile: float,
        inclusion: Inclusion,
        slab: Laplace,
        noise_rate: float | Gamma,
        search: str,
    ) -> None:
        if not isinstance(slab, Laplace):
            raise InputError(
                f"slab must be Laplace(rate_squared) for quantile regression, not {slab!r}."
            )
        if design.source.weighted:
            raise InputError("Quantile regression has no weights. Use a Design without them.")
        self.design, self.inclusion, self.rate_squared = design, inclusion, slab.rate_squared
        self.noise_rate = (
            noise_rate if isinstance(noise_rate, Gamma) else positive(noise_rate, "noise_rate")
        )
        self.y, self.y_scale, self.search = y, robust_scale(y, quantile), search
        self.y_centre = float(np.median(y)) if design.intercept else 0.0
        self.response = zeros(padded(len(y)))
        farthest = int(np.abs(y).argmax())
        if not abs(y[farthest]) < _FARTHEST * self.y_scale:
            raise InputError(
                f"y is {y[farthest]:.3g} in row {farthest}, which is too far from the rest to "
                "compute with. Correct or remove that row."
            )
        self.response[: len(y)] = (y - self.y_centre) / self.y_scale
        # One unit of the scaled response, in the units that the priors refer to.
        self._prior_unit = 1.0 if design.standardize else self.y_scale
        self.slab_rate = bound_slab(self._prior_unit / design.prior_scale, 1e-12, 1e12, design)
        if (
            isinstance(self.noise_rate, float)
            and self.noise_rate > LARGEST_NOISE_RATE / self._prior_unit
        ):
            raise InputError(
                f"noise_rate={self.noise_rate:g} puts the noise below the rounding error of y. "
                "Rescale y, or give noise_rate a Gamma prior."
            )

    @cached_property
    def _single_precision_columns(self) -> Matrix32:
        """Every column as a padded row, if that is small; otherwise none."""
        source = self.design.source
        fits = 4 * source.predictors * len(self.response) <= min(
            _CACHED_BYTES, self.design.gram.budget
        )
        return source.transposed(np.float32) if fits else zeros((0, len(self.response)), np.float32)

    def starting_values(self, quantile: float) -> dict[str, float]:
        """Return τ and η² if fixed, and otherwise values of the right size, with an intercept."""
        rows, rate_squared = self.design.shape[0], self.rate_squared
        return {
            "noise_rate": 0.5 / quantile / (1 - quantile)
            if isinstance(self.noise_rate, Gamma)
            else self.noise_rate * self._prior_unit,
            "rate_squared": rate_squared.shape / rate_squared.rate
            if isinstance(rate_squared, Gamma)
            else rate_squared,
            "intercept": float(np.quantile(self.response[:rows], quantile))
            if self.design.intercept
            else 0.0,
        }

    def for_kernels(self, quantile: float) -> CheckLossModel:
        """Describe the problem to compiled code."""
        rows, predictors = self.design.shape
        ones, (log_odds, slab_rate) = zeros(len(self.response)), zeros((2, padded(predictors)))
        ones[:rows], log_odds[:], slab_rate[:] = 1.0, NEVER, 1.0
        log_odds[:predictors] = self.inclusion.log_odds
        slab_rate[:predictors] = self.slab_rate
        return CheckLossModel(
            columns=self.design.source.for_kernels(),
            cached=self._single_precision_columns,
            predictors=predictors,
            quantile=quantile,
            ones=ones,
            intercept=self.design.intercept,
            log_odds=log_odds,
            size_log_odds=self.inclusion.size_log_odds,
            slab_rate=slab_rate,
            density=quantile * (1 - quantile),
        )

    def copies(self) -> Copies:
        """Find the predictors that the posterior cannot tell apart."""
        return find_copies(self.design, self.inclusion.log_odds, self.slab_rate)

    def likelihood(self, quantile: float) -> CheckLossLikelihood:
        """Return the likelihood of the scaled response."""
        rate, unit = self.noise_rate, self._prior_unit
        scaled = Gamma(rate.shape, rate.rate / unit) if isinstance(rate, Gamma) else rate * unit
        return CheckLossLikelihood(quantile, scaled)

    def hyperpriors(self) -> Hyperpriors:
        """Describe the priors of τ, η² and π to compiled code."""
        priors = Hyperpriors(inclusion=self.inclusion.for_kernels())
        if isinstance(self.noise_rate, Gamma):
            priors.noise_shape = self.noise_rate.shape
            priors.noise_rate = self.noise_rate.rate / self._prior_unit
        if isinstance(self.rate_squared, Gamma):
            priors.slab_shape, priors.slab_rate = self.rate_squared.shape, self.rate_squared.rate
        return priors
