"""Linear regression with variable selection."""

from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..inputs.kinship import read_background
from ..inputs.prepare import prepare_rows
from ..likelihoods.normal import NormalLikelihood
from ..priors import Beta
from ..problem.names import Groups, Predictors
from ..results.regression import LinearFit
from ..sampling.driver import fitting
from ..sampling.options import RunOptions, read_settings, takes_run_options
from ..slabs.normal import Normal
from ..slabs.slab import Slab
from .regression import fit_regression


@takes_run_options
def fit_linear(
    X: Any,
    y: ArrayLike,
    *,
    inclusion: ArrayLike | Beta | None = None,
    slab: Slab = Normal(precision=1.0),
    always: Predictors | None = None,
    groups: Groups | None = None,
    requires: Groups | None = None,
    weights: ArrayLike | None = None,
    background: bool | ArrayLike = False,
    intercept: bool | None = None,
    standardize: bool | None = None,
    missing: Literal["raise", "drop", "mean"] = "raise",
    method: Literal["auto", "oda", "collapsed", "exact"] = "auto",
    search: Literal["auto", "full", "local"] = "auto",
    **options: Unpack[RunOptions],
) -> LinearFit:
    """Select predictors and average over models for y = β₀ + Xβ + N(0, σ²).

    Parameters
    ----------
    X : array_like, table, DataArray, sparse matrix, Genotypes or Design, shape (n, p)
        The predictors, without a column of ones. A table's categories become indicator columns.
    y : array_like, shape (n,)
        The response. Beside Genotypes, a table or Series is matched by sample ID.
    inclusion : float, array_like or Beta, optional
        The prior probability that a predictor is in: one for all, one each (0 and 1 are allowed),
        or a prior on a shared one. The default, ``Beta(1, max(1, p/5 - 1))``, expects five.
    slab : Normal, StudentT, Laplace, GPrior or a mixture of g-priors, default Normal(precision=1.0)
        The prior on the coefficients that are in.
    always : names or positions, optional
        Predictors that are in every model. A categorical column's name means all its indicators.
    groups : dict, optional
        Terms, by name: the predictors of each are in or out together, and `inclusion` counts terms.
        A predictor in no group is a term of its own.
    requires : dict, optional
        For each term named, the terms that it can only be in a model with.
    weights : array_like, shape (n,), optional
        Observation i has noise variance σ² / weights[i]. A zero leaves it out. The slab is in
        units of σ, so weights with a mean far from 1 change the prior.
    background : bool or array_like of shape (n, n), default False
        Add u ~ N(0, σ²hK), for many small effects or for related rows, and learn h. K is from the
        standardised columns if True, or else this kinship matrix.
    intercept : bool, optional
        Whether every model has an intercept, with a flat prior. True unless a Design says not.
    standardize : bool, optional
        Whether the slab applies to columns scaled to unit variance. True unless a Design says not.
    missing : {"raise", "drop", "mean"}, default "raise"
        "drop" leaves out the rows that have a gap. "mean" leaves out those with no y, and fills
        the gaps of X with their columns' means, in prediction too. Both warn of how many.
    method : {"auto", "oda", "collapsed", "exact"}, default "auto"
        All give the same posterior; "auto" picks the fastest. "exact" enumerates the models of
        up to 25 free predictors.
    search : {"auto", "full", "local"}, default "auto"
        How widely to look for groups of predictors that explain y only together. "full" weighs all
        pairs of columns whatever that costs, "auto" does so up to about 10,000 columns and uses a
        sketch beyond, and "local" only looks round the chains' models.
    {run options}

    Returns
    -------
    LinearFit

    Raises
    ------
    InputError
        If an argument cannot be used, or the request cannot fit in memory.
    Interrupted
        On Ctrl-C, with the draws so far in its `fit`.

    Warns
    -----
    ConvergenceWarning
        If the run ended before its estimates could be trusted.

    Examples
    --------
    >>> import fastoda
    >>> X, y = fastoda.datasets.load_diabetes()
    >>> fastoda.fit_linear(X, y, seed=1).median_model()
    ['sex', 'bmi', 'bp', 's1', 's2', 's3', 's5']
    """
    settings = read_settings(options, fit_linear)
    with fitting(settings.threads):
        design, response, _, kept = prepare_rows(
            X, y, {}, missing, weights=weights, intercept=intercept, standardize=standardize
        )
        return fit_regression(
            fit_linear,
            NormalLikelihood(response),
            design,
            response,
            settings,
            LinearFit,
            inclusion=inclusion,
            always=always,
            groups=groups,
            requires=requires,
            slab=slab,
            background=read_background(background, X, y, kept),
            missing=missing,
            method=method,
            search=search,
        )
