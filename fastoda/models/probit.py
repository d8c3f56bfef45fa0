"""Probit regression with variable selection."""

from functools import partial
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..likelihoods.probit import ProbitLikelihood
from ..priors import Beta
from ..problem.names import Groups, Predictors
from ..results.probit import ProbitFit
from ..sampling.driver import fitting
from ..sampling.options import RunOptions, read_settings, takes_run_options
from ..slabs.laplace import Laplace
from ..slabs.normal import Normal
from ..slabs.student_t import StudentT
from .regression import fit_regression, prepare_binary


@takes_run_options
def fit_probit(
    X: Any,
    y: ArrayLike,
    *,
    event: Any = None,
    inclusion: ArrayLike | Beta | None = None,
    slab: Normal | StudentT | Laplace = Normal(precision=1.0),
    always: Predictors | None = None,
    groups: Groups | None = None,
    requires: Groups | None = None,
    intercept: bool | None = None,
    standardize: bool | None = None,
    missing: Literal["raise", "drop", "mean"] = "raise",
    method: Literal["auto", "oda", "collapsed"] = "auto",
    search: Literal["auto", "full", "local"] = "auto",
    **options: Unpack[RunOptions],
) -> ProbitFit:
    """Select predictors and average over models for P(y = event) = Φ(β₀ + Xβ).

    Parameters
    ----------
    X : array_like, table, DataArray, SciPy sparse matrix or Design, shape (n, p)
        The predictors, without a column of ones. A table's categories become indicator columns.
    y : array_like, shape (n,)
        0 and 1, booleans, or any two labels.
    event : label, optional
        The value of y whose probability is modelled. By default it is the later in a categorical's
        own order, if that is not just the sorted one; else the usual one of a pair such as yes and
        no or case and control, with a warning if that sorts first; else the later when sorted.
    inclusion, always, groups, requires, intercept, standardize, missing, search
        As for `fit_linear`.
    slab : Normal, StudentT or Laplace, default Normal(precision=1.0)
        The prior on the coefficients that are in, with σ = 1.
    method : {"auto", "oda", "collapsed"}, default "auto"
        All give the same posterior; "auto" picks the fastest.
    {run options}

    Returns
    -------
    ProbitFit

    Raises
    ------
    InputError, Interrupted
        As for `fit_linear`.

    Examples
    --------
    >>> import fastoda
    >>> X, y = fastoda.datasets.load_diabetes()
    >>> fit = fastoda.fit_probit(X, y > 140, seed=1)
    >>> fit.event, "bmi" in fit.median_model()
    (True, True)
    """
    settings = read_settings(options, fit_probit)
    with fitting(settings.threads):
        design, encoded, _ = prepare_binary(
            X, y, event, {}, missing, settings, intercept=intercept, standardize=standardize
        )
        return fit_regression(
            fit_probit,
            ProbitLikelihood(encoded.events),
            design,
            encoded,
            settings,
            partial(ProbitFit, labels=encoded.labels),
            inclusion=inclusion,
            always=always,
            groups=groups,
            requires=requires,
            slab=slab,
            missing=missing,
            method=method,
            search=search,
        )
