"""Negative binomial and Poisson regression with variable selection."""

import math
from numbers import Real
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..inputs.prepare import prepare_rows
from ..inputs.row_values import check_counts, with_rows
from ..likelihoods.counts import CountLikelihood
from ..priors import Beta, Gamma
from ..problem.names import Groups, Predictors
from ..results.counts import CountFit
from ..sampling.driver import fitting
from ..sampling.options import RunOptions, read_settings, takes_run_options
from ..slabs.laplace import Laplace
from ..slabs.normal import Normal
from ..slabs.student_t import StudentT
from .regression import fit_regression


@takes_run_options
def fit_counts(
    X: Any,
    y: ArrayLike,
    offset: ArrayLike | None = None,
    shape: float | Gamma = Gamma(2, 0.1),
    *,
    inclusion: ArrayLike | Beta | None = None,
    slab: Normal | StudentT | Laplace = Normal(precision=1.0),
    always: Predictors | None = None,
    groups: Groups | None = None,
    requires: Groups | None = None,
    intercept: bool | None = None,
    standardize: bool | None = None,
    missing: Literal["raise", "drop", "mean"] = "raise",
    method: Literal["auto", "collapsed"] = "auto",
    search: Literal["auto", "full", "local"] = "auto",
    **options: Unpack[RunOptions],
) -> CountFit:
    """Select predictors and average over models for counts with mean μ = exp(offset + β₀ + Xβ).

    Parameters
    ----------
    X : array_like, table, DataArray, SciPy sparse matrix or Design, shape (n, p)
        The predictors, without a column of ones. A table's categories become indicator columns.
    y : array_like, shape (n,)
        Whole numbers, not all zero.
    offset : float or array_like, shape (n,), optional
        A known part of log μ, such as the logarithm of an exposure or of a library size.
    shape : float or Gamma, default Gamma(2, 0.1)
        r of the negative binomial, whose variance is μ + μ²/r, or its prior. `math.inf` is the
        Poisson.
    inclusion, always, groups, requires, intercept, standardize, missing, search
        As for `fit_linear`.
    slab : Normal, StudentT or Laplace, default Normal(precision=1.0)
        The prior on the coefficients that are in, with σ = 1.
    method : {"auto", "collapsed"}, default "auto"
        There is one sampler, so these are the same.
    {run options}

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
    settings, shape = read_settings(options, fit_counts), _read_shape(shape)
    given, by_row = with_rows(y, offset=offset)
    with fitting(settings.threads):
        design, counts, vectors, _ = prepare_rows(
            X, given, by_row, missing, intercept=intercept, standardize=standardize
        )
        check_counts(counts, "y")
        if not counts.any():
            raise InputError(
                "y is all zeros, so there is no rate to explain. Check that it is the right column."
            )
        return fit_regression(
            fit_counts,
            CountLikelihood(counts, shape, **vectors),
            design,
            counts,
            settings,
            CountFit,
            vectors,
            shape=shape,
            inclusion=inclusion,
            always=always,
            groups=groups,
            requires=requires,
            slab=slab,
            missing=missing,
            method=method,
            search=search,
        )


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
