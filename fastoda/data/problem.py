"""A linear or probit posterior, stated for unit-length columns as the kernels need it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Indices, Vector, padded, zeros
from ..kernels.collapsed.candidates import SINGULAR
from ..kernels.model import regression
from ..kernels.model.regression import (
    FIXED,
    LARGEST_PRECISION,
    LEARNED,
    NEVER,
    SMALLEST_PRECISION,
    STUDENT,
    ZELLNER,
)
from ..priors import Gamma, GPrior, Normal, StudentT
from .design import Design
from .inclusion import Inclusion, per_predictor

_MEAN_LATENT = 0.8  # of a half-normal, where a probit's latent responses start


@dataclass(frozen=True)
class Slab:
    """The prior on included coefficients."""

    kind: int
    precision: Vector  # λ_j, or what multiplies the drawn precision
    hyperprior: Gamma | None = None
    g: float = 0.0

    @property
    def typical(self) -> float:
        """The prior mean of the drawn precision, or 1."""
        return self.hyperprior.shape / self.hyperprior.rate if self.hyperprior else 1.0

    def typical_precision(self, columns: Indices | slice) -> Vector:
        """Return λ_j for these predictors, with any drawn part at its prior mean."""
        if self.kind == ZELLNER:
            return self.precision[columns]
        return (self.typical * self.precision[columns]).clip(SMALLEST_PRECISION, LARGEST_PRECISION)


def read_slab(slab: object, design: Design) -> Slab:
    """Check the `slab` argument."""
    multiplier = design._prior_scale**-2
    if isinstance(slab, GPrior):
        return Slab(ZELLNER, np.zeros_like(multiplier), g=slab.g or design._observations)
    bounded = partial(bound_slab, least=SMALLEST_PRECISION, most=LARGEST_PRECISION, design=design)
    if isinstance(slab, StudentT):
        bounded(multiplier / slab.scale**2)  # the kernels bound each drawn precision
        return Slab(STUDENT, multiplier, Gamma(slab.df / 2, slab.df * slab.scale**2 / 2))
    if not isinstance(slab, Normal):
        raise InputError(
            f"slab must be Normal(precision), StudentT(df, scale) or GPrior(g), not {slab!r}."
        )
    if isinstance(slab.precision, Gamma):
        bounded(multiplier * (slab.precision.shape / slab.precision.rate))
        return Slab(LEARNED, multiplier, slab.precision)
    precision = multiplier * per_predictor(slab.precision, design._names, "Normal's precision")
    return Slab(FIXED, bounded(precision))


def bound_slab(values: Vector, least: float, most: float, design: Design) -> Vector:
    """Hold each column's slab inside what the kernels can work with, and say if that binds."""
    bounded = values.clip(least, most)
    extreme = np.flatnonzero((bounded != values) & (design._matrix.length > 0))
    if extreme.size:
        warn(
            f"The slab of {listing(design._names.of(extreme))} is too wide or narrow for its "
            "column's scale, and has been bounded. Rescale the data, or use standardize=True."
        )
    return bounded


class Problem:
    """The data and priors of one fit. A linear response is centred and scaled to unit length."""

    def __init__(
        self, design: Design, y: Vector, inclusion: Inclusion, slab: Slab, *, probit: bool = False
    ) -> None:
        self.design, self.inclusion, self.slab, self.probit = design, inclusion, slab, probit
        matrix = design._matrix
        self.predictors = matrix.predictors
        # The probit's working scale has all n latent responses to go by.
        self.dof = design._observations - (design.intercept and not probit)
        self.sides = 2 * y - 1 if probit else np.empty(0)
        values = _MEAN_LATENT * self.sides if probit else y
        origin = values[np.argmax(matrix.weights)] * design.intercept
        self.response = zeros(padded(matrix.rows))
        with np.errstate(over="ignore", invalid="ignore"):  # `_length` reports what is not finite
            shift = matrix.weights @ (values - origin) / matrix.total_weight * design.intercept
            self.response[: matrix.rows] = (values - origin - shift) * matrix.root_weights
        self.y_length = 1.0 if probit else _length(self.response)
        self.y_mean = 0.0 if probit else float(origin + shift)
        # The g-prior is a flat slab on a response shrunk by this, plus a constant in S.
        self.shrinkage = (slab.g / (1 + slab.g)) ** 0.5 if slab.kind == ZELLNER else 1.0
        self.offset = 1 / (1 + slab.g) if slab.kind == ZELLNER else 0.0
        self.response *= self.shrinkage / self.y_length
        self.cross = zeros(padded(self.predictors))
        self.cross[: self.predictors] = matrix.products(self.response[None, : matrix.rows])[0]
        if slab.kind == ZELLNER:
            self._exclude_singular_models()

    def _exclude_singular_models(self) -> None:
        forced = self.inclusion.forced
        if forced.size:
            # Diagonal entry j of R is what column j has left after those before it.
            left = np.linalg.qr(self.design._matrix.dense(forced)).R.diagonal() ** 2
            collinear = [*forced[: len(left)][left < SINGULAR], *forced[self.dof :]]
            if collinear:
                raise InputError(
                    "GPrior needs the predictors that are always in to be linearly independent, "
                    f"but {listing(self.design._names.of(collinear))} depends on the others. "
                    "Remove it from always, or use a Normal slab."
                )
        size_log_odds = self.inclusion.size_log_odds.copy()
        size_log_odds[self.dof :] = NEVER / 4  # smaller than what forces a predictor in
        self.inclusion = replace(self.inclusion, size_log_odds=size_log_odds)

    @property
    def conjugate(self) -> bool:
        """Whether every model's probability has a closed form."""
        return not self.probit and self.slab.kind in (FIXED, ZELLNER)

    @cached_property
    def base(self) -> Vector:
        """The part of each predictor's log odds that never changes."""
        if self.slab.kind == ZELLNER:
            return np.asarray(self.inclusion.log_odds - 0.5 * np.log1p(self.slab.g))
        if self.slab.kind == FIXED:
            return self.inclusion.log_odds + 0.5 * np.log(self.slab.precision)
        return self.inclusion.log_odds

    @cached_property
    def for_kernels(self) -> regression.Regression:
        """The problem as compiled code reads it."""
        inclusion, slab, matrix = self.inclusion, self.slab, self.design._matrix
        prior = regression.Prior(
            log_odds=inclusion.log_odds,
            size_log_odds=inclusion.size_log_odds,
            inclusion=inclusion.for_kernels(),
            slab=slab.kind,
            precision=slab.precision,
        )
        if slab.hyperprior:
            prior.shape, prior.rate = slab.hyperprior.shape, slab.hyperprior.rate
        return regression.Regression(
            columns=matrix.for_kernels(),
            prior=prior,
            cross=self.cross,
            half_dof=self.dof / 2,
            intercept_sd=self.design.intercept / matrix.total_weight**0.5,
            offset=self.offset,
            probit=self.probit,
            sides=self.sides,
        )

    def new_parameters(self) -> regression.Parameters:
        """Start one chain's response and hyperparameters."""
        column, fitted = zeros((2, len(self.response)))
        return regression.Parameters(
            response=self.response.copy() if self.probit else self.response,
            response_squares=self.response @ self.response + self.offset,
            inclusion_odds=1.0,
            precision=self.slab.typical if self.slab.kind == LEARNED else 1.0,
            column=column,
            fitted=fitted,
        )


def check_spread(largest: float) -> None:
    """Refuse a response by its largest departure from its centre."""
    if not largest:
        raise InputError(
            "y is constant, so there is nothing to explain. Check that it is the right column."
        )
    if not 1e-140 < largest < 1e140:
        raise InputError("y is too large or too small to square. Rescale it.")


def _length(response: Vector) -> float:
    check_spread(float(np.abs(response).max()))
    return float(np.linalg.norm(response))
