"""A quantile regression's posterior, stated for unit-length columns and a response of unit scale."""

from functools import cached_property

import numpy as np

from ..arguments import positive
from ..errors import InputError
from ..kernels.quantile import Hyperprior, QuantileModel
from ..kernels.simd import padded
from ..kernels.struct import Matrix32, Vector, zeros
from ..priors import Gamma, Laplace
from .design import Design
from .inclusion import Inclusion

_MAD_TO_SD = 1.482602218505602
_CACHED_BYTES = 2**27


def robust_scale(y: Vector) -> float:
    """Return the median absolute deviation as an SD, or under heavy ties the mean absolute deviation."""
    deviations = np.abs(y - np.median(y))
    scale = float(_MAD_TO_SD * np.median(deviations) or deviations.mean())
    if not scale:
        raise InputError("y is constant, so there is nothing to explain. Check that it is the right column.")
    return scale


class QuantileProblem:
    """The data and priors of a call, which all its quantiles share."""

    def __init__(self, design: Design, y: Vector, inclusion: Inclusion, slab: Laplace, noise_rate: float | Gamma) -> None:
        if not isinstance(slab, Laplace):
            raise InputError(f"slab must be Laplace(rate_squared) for quantile regression, not {slab!r}.")
        if design._matrix.weighted:
            raise InputError("Quantile regression has no weights. Use a Design without them.")
        self.design, self.inclusion, self.rate_squared = design, inclusion, slab.rate_squared
        self.noise_rate = noise_rate if isinstance(noise_rate, Gamma) else positive(noise_rate, "noise_rate")
        self.y_scale = robust_scale(y)
        self.y_centre = float(np.median(y)) if design.intercept else 0.0
        self.response = zeros(padded(len(y)))
        self.response[: len(y)] = (y - self.y_centre) / self.y_scale
        # One unit of the scaled response, in the units that the priors refer to.
        self._prior_unit = 1.0 if design.standardize else self.y_scale
        self.slab_rate = self._prior_unit / design._prior_scale

    @cached_property
    def single_precision_columns(self) -> Matrix32:
        """Every column as a padded row, if that is small; otherwise none."""
        matrix = self.design._matrix
        fits = 4 * matrix.predictors * len(self.response) <= min(_CACHED_BYTES, self.design._gram.budget)
        return matrix.transposed(np.float32) if fits else zeros((0, len(self.response)), np.float32)

    def starting_values(self, quantile: float) -> dict[str, float]:
        """Return τ and η² if fixed, and otherwise values of the right size, with an intercept."""
        rows, rate_squared = self.design.shape[0], self.rate_squared
        return {
            "noise_rate": 1.0 if isinstance(self.noise_rate, Gamma) else self.noise_rate * self._prior_unit,
            "rate_squared": rate_squared.shape / rate_squared.rate if isinstance(rate_squared, Gamma) else rate_squared,
            "intercept": float(np.quantile(self.response[:rows], quantile)) if self.design.intercept else 0.0,
        }

    def for_kernels(self, quantile: float) -> QuantileModel:
        """Describe the problem to compiled code."""
        inclusion = self.inclusion
        model = QuantileModel(
            rows=self.design.shape[0],
            response=self.response,
            quantile=quantile,
            log_odds=inclusion.log_odds,
            size_log_odds=inclusion.size_log_odds,
            slab_rate=self.slab_rate,
            noise_rate=_hyperprior(self.noise_rate, self._prior_unit),
            rate_squared=_hyperprior(self.rate_squared, 1.0),
            forced=len(inclusion.forced),
            free=len(inclusion.free),
        )
        if inclusion.beta:
            model.beta_a, model.beta_b = inclusion.beta.a, inclusion.beta.b
        return model


def _hyperprior(prior: float | Gamma, unit: float) -> Hyperprior:
    return Hyperprior(shape=prior.shape, rate=prior.rate / unit) if isinstance(prior, Gamma) else Hyperprior()
