"""Quantile regression with variable selection."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction
from ..base.errors import InputError, Interrupted
from ..inputs.prepare import prepare
from ..priors import Beta, Gamma
from ..problem.names import Groups, Predictors
from ..problem.quantile_problem import QuantileProblem
from ..problem.terms import read_priors
from ..results.quantile import QuantileFit
from ..sampling.choice import check_method, solve
from ..sampling.driver import fitting
from ..sampling.mode_search import read_search
from ..sampling.options import RunOptions, read_settings, takes_run_options
from ..slabs.laplace import Laplace
from ..slabs.normal import Normal
from ..slabs.student_t import StudentT
from .calibration import calibrate, warn_if_overconfident
from .earlier_columns import without_recoded_chains
from .earlier_response import confirm_response, without_outdated_chains
from .regression import check_response, regression_call


@takes_run_options
def fit_quantile(
    X: Any,
    y: ArrayLike,
    *,
    quantile: float | Sequence[float] = 0.5,
    inclusion: ArrayLike | Beta | None = None,
    slab: Laplace | Normal | StudentT = Laplace(rate_squared=Gamma(1, 1)),
    noise_rate: float | Gamma | Literal["calibrated"] = Gamma(1, 1),
    always: Predictors | None = None,
    groups: Groups | None = None,
    requires: Groups | None = None,
    intercept: bool | None = None,
    standardize: bool | None = None,
    missing: Literal["raise", "drop", "mean"] = "raise",
    search: Literal["auto", "full", "local"] = "auto",
    **options: Unpack[RunOptions],
) -> Any:
    """Select predictors for a quantile of y, with a spike-and-slab Bayesian lasso.

    Parameters
    ----------
    X : array_like, table, DataArray, SciPy sparse matrix or Design, shape (n, p)
        The predictors, without a column of ones. A table's categories become indicator columns.
    y : array_like, shape (n,)
        The response.
    quantile : float or sequence of float, default 0.5
        Strictly between 0 and 1. Several are fitted in turn, on one prepared design, and share
        `max_seconds`.
    inclusion, always, groups, requires, intercept, missing, search
        As for `fit_linear`. ``inclusion=1`` is the plain Bayesian lasso.
    slab : Laplace, Normal or StudentT, default Laplace(rate_squared=Gamma(1, 1))
        The prior on the coefficients that are in. Its σ is y's robust scale, or 1 with
        ``standardize=False``.
    noise_rate : float, Gamma or "calibrated", default Gamma(1, 1)
        The rate τ of the asymmetric Laplace errors, or its prior. "calibrated" fixes it from the
        errors' density at the quantile, so that intervals cover as they say; use it away from the
        median. A learned τ over twice that draws a warning.
    standardize : bool, optional
        Whether the priors apply to columns of unit variance and to y divided by a robust scale,
        so that no PIP depends on units. True unless a Design says not.
    {run options}

    Returns
    -------
    QuantileFit or list of QuantileFit
        A list, in the order given, if `quantile` is a sequence.

    Raises
    ------
    InputError, Interrupted
        As for `fit_linear`. With several quantiles, `Interrupted.fit` lists those begun.

    Examples
    --------
    >>> import fastoda
    >>> X, y = fastoda.datasets.load_diabetes()
    >>> options = {"noise_rate": "calibrated", "seed": 1}
    >>> low, high = fastoda.fit_quantile(X, y, quantile=[0.1, 0.9], **options)
    >>> bool(np.all(low.predict(X) < high.predict(X)))
    True
    """
    settings = read_settings(options, fit_quantile)
    several = np.ndim(quantile) > 0
    quantiles = [
        fraction(value, "quantile") for value in np.ravel(np.asarray(quantile, dtype=object))
    ]
    if not quantiles:
        raise InputError("quantile is empty. Give at least one, such as 0.5.")
    calibrated = isinstance(noise_rate, str)
    if calibrated and noise_rate != "calibrated":
        raise InputError(
            f"noise_rate must be a positive number, Gamma(shape, rate) or 'calibrated', not "
            f"{noise_rate!r}."
        )
    rate = Gamma(1, 1) if isinstance(noise_rate, str) else noise_rate
    fits: list[QuantileFit] = []
    try:
        with fitting(settings.threads):
            design, response = prepare(X, y, missing, intercept=intercept, standardize=standardize)
            settings = without_recoded_chains(design, settings)
            priors = {
                "inclusion": inclusion,
                "always": always,
                "groups": groups,
                "requires": requires,
            }
            working, chances, terms, given = read_priors(priors, design)
            given |= {"slab": slab, "noise_rate": noise_rate, "missing": missing, "search": search}
            for value in quantiles:
                problem = QuantileProblem(
                    working, response, value, chances, slab, rate, read_search(search), terms
                )
                if not fits:
                    check_method("auto", problem.likelihood, problem.slab)
                    check_response(design, response, design.products_with(problem.y))
                own = settings.with_share_of_time(1 / (len(quantiles) - len(fits)))
                call = regression_call(fit_quantile, design, response, own, quantile=value, **given)
                confirm_response(problem, own)
                own = without_outdated_chains(problem, own)
                if calibrated:
                    calibrate(problem)
                build = partial(QuantileFit, problem, call=call)
                fits.append(solve(problem, "auto", own, build))
                if isinstance(noise_rate, Gamma):
                    warn_if_overconfident(problem, fits[-1])
    except Interrupted as stop:
        if several:
            raise Interrupted(fits + [stop.fit] * (stop.fit is not None) or None) from None
        raise
    return fits if several else fits[0]
