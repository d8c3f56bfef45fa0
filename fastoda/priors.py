"""Priors: small frozen values that are passed to the fit functions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .base.arguments import positive
from .base.errors import InputError


def _check_positive(prior: object, *fields: str) -> None:
    for field in fields:
        value = positive(getattr(prior, field), f"{type(prior).__name__}'s {field}")
        object.__setattr__(prior, field, value)


@dataclass(frozen=True)
class Beta:
    """A Beta prior on the inclusion probability that all predictors share.

    Parameters
    ----------
    a, b : float
        Positive shapes. The prior expects a share a / (a + b) of the predictors.
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        _check_positive(self, "a", "b")


@dataclass(frozen=True)
class Gamma:
    """A Gamma prior on a positive hyperparameter.

    Parameters
    ----------
    shape, rate : float
        Both positive. The mean is shape / rate.
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        _check_positive(self, "shape", "rate")


@dataclass(frozen=True)
class Normal:
    """A normal slab: an included coefficient is N(0, σ² / precision).

    Parameters
    ----------
    precision : float, array_like or Gamma, default 1.0
        One value, one for each predictor in column order, or a prior to learn a common one.
    """

    precision: ArrayLike | Gamma = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.precision, Gamma):
            return
        try:
            values = np.asarray(self.precision, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 1 or not values.size or not np.all((values > 0) & np.isfinite(values)):
            raise InputError(
                "Normal's precision must be a positive finite number, one for each predictor, "
                f"or Gamma(shape, rate), not {self.precision!r}."
            )
        frozen = tuple(values.tolist()) if values.ndim else float(values)
        object.__setattr__(self, "precision", frozen)


@dataclass(frozen=True)
class StudentT:
    """A Student t slab: an included coefficient is σ × scale × t(df).

    Parameters
    ----------
    df : float
        Degrees of freedom; 1 gives the Cauchy.
    scale : float, default 1.0
        In units of the noise standard deviation σ, which is 1 for probit.
    """

    df: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        _check_positive(self, "df", "scale")


@dataclass(frozen=True)
class GPrior:
    """Zellner's g-prior: the included coefficients are N(0, gσ²(XᵀX)⁻¹).

    Parameters
    ----------
    g : float, optional
        The default is the number of observations.
    """

    g: float | None = None

    def __post_init__(self) -> None:
        if self.g is not None:
            _check_positive(self, "g")


@dataclass(frozen=True)
class Laplace:
    """A Laplace slab for quantile regression: an included coefficient has density η/2 exp(−η|β|).

    Parameters
    ----------
    rate_squared : float or Gamma, default Gamma(1, 1)
        η², or its prior.
    """

    rate_squared: float | Gamma = Gamma(1, 1)

    def __post_init__(self) -> None:
        if not isinstance(self.rate_squared, Gamma):
            _check_positive(self, "rate_squared")
