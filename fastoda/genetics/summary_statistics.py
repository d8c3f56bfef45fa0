"""The linear model from summary statistics."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..base.arguments import flag, positive
from ..compiler import Vector
from ..likelihoods.normal import NormalLikelihood
from ..models.regression import pose
from ..priors import Beta
from ..problem.fingerprint import Fingerprint
from ..problem.names import Groups, Predictors
from ..problem.rotated import RotatedDesign
from ..results.linear import LinearFit
from ..results.result import KEPT_DATA_BYTES, record_call
from ..sampling.choice import solve
from ..sampling.deadline import set_up, sized
from ..sampling.driver import Result, fitting
from ..sampling.options import RunOptions, Settings, read_settings, takes_run_options
from ..slabs.normal import Normal
from ..slabs.slab import Slab
from .centring import warn_if_uncentred
from .cross_products import (
    one_number,
    pair_fingerprint,
    read_count,
    read_pair,
    rows_with_products,
)
from .genotypes import Genotypes
from .gwas.result import GwasFit
from .gwas.statistics import Statistics

if TYPE_CHECKING:
    import pandas as pd


@takes_run_options
def fit_sufficient(
    XtX: Any,
    Xty: ArrayLike,
    yty: float,
    n: int,
    *,
    inclusion: ArrayLike | Beta | None = None,
    slab: Slab = Normal(precision=1.0),
    always: Predictors | None = None,
    groups: Groups | None = None,
    requires: Groups | None = None,
    standardize: bool = True,
    method: Literal["auto", "oda", "collapsed", "exact"] = "auto",
    search: Literal["auto", "full", "local"] = "auto",
    **options: Unpack[RunOptions],
) -> LinearFit:
    """Fit the model of `fit_linear` from the cross-products of centred data.

    Parameters
    ----------
    XtX : array_like or DataFrame, shape (p, p)
    Xty : array_like or Series, shape (p,)
        If both have names they are matched by them, and XtX may have more.
    yty : float
        The sum of squares of y about its mean.
    n : int
        The number of observations.
    inclusion, slab, always, groups, requires, standardize, method, search
        As for `fit_linear`.
    {run options}

    Returns
    -------
    LinearFit
        Its intercept is 0, so it predicts centred y from centred rows. `resume` takes XtX and Xty.

    Raises
    ------
    InputError
        If no data could have these products, or as for `fit_linear`.

    Examples
    --------
    >>> import fastoda
    >>> X, y = fastoda.datasets.load_diabetes()
    >>> X, y = X - X.mean(), y - y.mean()
    >>> fastoda.fit_sufficient(X.T @ X, X.T @ y, y @ y, len(y)).median_model()
    ['sex', 'bmi', 'bp', 's1', 's2', 's3', 's5']
    """
    settings = sized(read_settings(options, fit_sufficient), XtX)
    with fitting(settings.threads):
        cross, gram, names = set_up(settings, partial(read_pair, Xty, XtX, "Xty", "XtX"))
        settings = sized(settings, gram)
        n = read_count(n)
        yty = positive(one_number(yty), "yty")
        warn_if_uncentred(gram, cross, yty, n)
        scaled = flag(standardize, "standardize")
        rows = partial(rows_with_products, gram, cross, yty, names, n, n - 1, scaled)
        return _fit_rows(
            fit_sufficient,
            *set_up(settings, rows),
            pair_fingerprint(cross, gram, names),
            _kept(gram, names.given, cross),
            settings,
            LinearFit,
            yty=yty,
            n=n,
            inclusion=inclusion,
            slab=slab,
            always=always,
            groups=groups,
            requires=requires,
            standardize=standardize,
            method=method,
            search=search,
        )


@takes_run_options
def fit_gwas(
    z: ArrayLike,
    ld: Any,
    n: ArrayLike,
    panel_size: float | None = None,
    *,
    statistic: Literal["auto", "wald", "score"] = "auto",
    inclusion: ArrayLike | Beta | None = None,
    slab: Slab = Normal(precision=1.0),
    always: Predictors | None = None,
    groups: Groups | None = None,
    requires: Groups | None = None,
    method: Literal["auto", "oda", "collapsed", "exact"] = "auto",
    search: Literal["auto", "full", "local"] = "auto",
    **options: Unpack[RunOptions],
) -> GwasFit:
    """Fit the model of `fit_linear` from single-marker statistics and their correlations.

    With LD from the same people this is the fit to their data. With a reference panel's, what
    strong signals leave of z is discounted by as much as the panel's errors could account for.

    Parameters
    ----------
    z : array_like or Series, shape (p,)
        Each marker's estimate over its standard error.
    ld : array_like or DataFrame of shape (p, p), or Genotypes
        The signed correlations r, for the alleles that z counts; or the people to compute them
        from, whose `allele_1` z must count. If both have names they are matched by them, and ld
        may have more.
    n : float or array_like, shape (p,)
        The number of people behind z, or behind each marker's. It may be an effective size.
    panel_size : float, optional
        The number of people behind ld. Without it, z and ld decide whether they are the study's
        own, and how many. Give it where you can, as a small locus may not show that.
    statistic : {"auto", "wald", "score"}, default "auto"
        "wald" is a linear model's t. "score" is for a score test or a logistic model, and is used
        as it is. "auto" takes the first unless the study's own LD shows otherwise.
    inclusion, slab, always, groups, requires, method, search
        As for `fit_linear`.
    {run options}

    Returns
    -------
    GwasFit
        For a standardised trait. `resume` takes z and ld.

    Raises
    ------
    InputError
        If ld is r² or is not a correlation matrix, or as for `fit_linear`.

    Warns
    -----
    UserWarning
        If z disagrees with ld. It names the markers that `check_ld` suspects. Also if a
        panel's errors could hide a signal.

    Examples
    --------
    >>> ld = [[1, 0.99, 0], [0.99, 1, 0], [0, 0, 1]]
    >>> tuple(fit_gwas([6.0, 5.9, 0.3], ld, 5000, seed=1).credible_sets()[0])
    ('x0', 'x1')
    """
    settings = sized(read_settings(options, fit_gwas), ld)
    with fitting(settings.threads):
        given = set_up(settings, partial(Statistics, z, ld, n, panel_size, statistic))
        settings = sized(settings, len(given.z) ** 2)
        rows = set_up(settings, given.regression)
        if (earlier := settings.resumption) and earlier.own_ld_only and not given.as_in_format_5:
            settings = replace(settings, resumption=earlier._replace(checkpoint=None))
        if isinstance(ld, Genotypes):
            kept: tuple[Any, Any] | None = given.z, ld[:, given.names.array]
        else:
            pair = _kept(given.ld.whole(), given.names.given, given.z)
            kept = pair and pair[::-1]
        return _fit_rows(
            fit_gwas,
            rows.design,
            rows.y,
            pair_fingerprint(given.z, given.ld, given.names),
            kept,
            settings,
            partial(GwasFit, given=given, rows=rows),
            n=given.plain_sizes,
            panel_size=None if panel_size is None else float(one_number(panel_size)),
            statistic=statistic,
            inclusion=inclusion,
            slab=slab,
            always=always,
            groups=groups,
            requires=requires,
            method=method,
            search=search,
        )


def check_ld(z: ArrayLike, ld: Any, n: ArrayLike) -> "pd.DataFrame":
    """Compare each marker's statistic with what the others and their LD predict.

    Parameters
    ----------
    z, ld, n
        As for `fit_gwas`.

    Returns
    -------
    DataFrame
        By marker: `z`, its `expected` value, their difference in SDs as `residual`, the log
        likelihood ratio for a swapped allele as `swap_log_ratio`, and whether it is `suspect`.
        ``attrs["shrinkage"]`` is how far z calls for the LD to be shrunk towards the identity.

    Examples
    --------
    >>> import numpy as np
    >>> ld = 0.95 + 0.05 * np.eye(4)
    >>> check_ld([6.0, 5.9, -5.7, 5.8], ld, 5000)["suspect"].tolist()
    [False, False, True, False]
    """
    with fitting():
        return Statistics(z, ld, n, None, "auto").table


def _kept(matrix: Any, names: list[str] | None, vector: Vector) -> tuple[Any, Any] | None:
    """Return the statistics in a form that `resume` can pass again, if they are small."""
    if matrix.nbytes > KEPT_DATA_BYTES:
        return None
    return matrix, vector if names is None else dict(zip(names, vector.tolist(), strict=True))


def _fit_rows(
    function: Callable[..., Any],
    design: RotatedDesign,
    y: Vector,
    fingerprint: Fingerprint,
    data: tuple[Any, Any] | None,
    settings: Settings,
    result: Callable[..., Result],
    **arguments: Any,
) -> Result:
    posing = partial(pose, NormalLikelihood(y), design, arguments, settings.resumption)
    problem, arguments = set_up(settings, posing)
    call = record_call(
        function,
        settings,
        arguments,
        fingerprint,
        data,
        lambda column: f"the matrix at {design.names[column]!r}",
    )
    return solve(problem, arguments["method"], settings, partial(result, problem, call=call))
