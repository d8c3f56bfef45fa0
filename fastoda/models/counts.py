"""Negative binomial and Poisson regression with variable selection."""

import math
from numbers import Real
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..likelihoods.counts import CountLikelihood
from ..priors import Gamma
from ..results.counts import CountFit
from ..slabs.normal import Normal
from ..slabs.slab import Slab
from .options import Options, regression
from .regression import requested


@regression
def fit_counts(
    X: Any,
    y: ArrayLike,
    offset: ArrayLike | None = None,
    shape: float | Gamma = Gamma(2, 0.1),
    *,
    weights: ArrayLike | None = None,
    slab: Slab = Normal(precision=1.0),
    method: Literal["auto", "collapsed"] = "auto",
    **options: Unpack[Options],
) -> CountFit:
    """Select predictors and average over models for counts with mean μ = exp(offset + β₀ + Xβ).

    Parameters
    ----------
    {X}
    y : array_like, shape (n,)
        Whole numbers, not all zero.
    offset : float or array_like, shape (n,), optional
        A known part of log μ, such as the logarithm of an exposure or of a library size. A
        formula's ``offset()`` gives it.
    shape : float or Gamma, default Gamma(2, 0.1)
        r of the negative binomial, whose variance is μ + μ²/r, or its prior. `math.inf` is the
        Poisson.
    {weights}
    {slab}
    method : {"auto", "collapsed"}, default "auto"
        There is one sampler, so these are the same.
    {options}

    Returns
    -------
    CountFit

    Raises
    ------
    InputError, Interrupted
        As for `fit_linear`.

    Examples
    --------
    >>> import fastoda
    >>> X, y = fastoda.datasets.load_diabetes()
    >>> fit = fastoda.fit_counts(X, y, seed=1)
    >>> bool(fit.summary().loc["bmi", "rate_ratio_lower"] > 1), round(fit.shape)
    (True, 7)
    """
    with requested(fit_counts, options, slab=slab, method=method) as request:
        shape = _read_shape(shape)
        data = request.read_counts(X, y, offset=offset, weights=weights)
        return request.fit(data, CountLikelihood(data.y, shape, **data.for_likelihood()), CountFit)


def _read_shape(shape: Any) -> float | Gamma:
    if isinstance(shape, Gamma):
        return shape
    if (
        isinstance(shape, bool)
        or not isinstance(shape, Real)
        or not (1e-100 < float(shape) < 1e100 or shape == math.inf)
    ):
        raise InputError(
            f"shape must be a positive number, math.inf for the Poisson, or Gamma(shape, rate), "
            f"not {shape!r}."
        )
    return float(shape)
