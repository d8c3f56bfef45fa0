"""Linear regression with variable selection."""

from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..inputs.levels import warn_of_few_values
from ..likelihoods.normal import NormalLikelihood
from ..results.linear import LinearFit
from ..slabs.normal import Normal
from ..slabs.slab import Slab
from .options import Options, regression
from .regression import requested


@regression
def fit_linear(
    X: Any,
    y: ArrayLike,
    *,
    slab: Slab = Normal(precision=1.0),
    weights: ArrayLike | None = None,
    method: Literal["auto", "oda", "collapsed", "exact"] = "auto",
    **options: Unpack[Options],
) -> LinearFit:
    """Select predictors and average over models for y = β₀ + Xβ + N(0, σ²).

    Parameters
    ----------
    {X}
    y : array_like, shape (n,)
        The response. Beside Genotypes, a table or Series is matched by sample ID.
    slab : Normal, StudentT, Laplace, GPrior or a mixture of g-priors, default Normal(precision=1.0)
        The prior on the coefficients that are in.
    weights : array_like, shape (n,), optional
        Observation i has noise variance σ² / weights[i]. A zero leaves it out. The slab is in
        units of σ, so weights with a mean far from 1 change the prior.
    method : {"auto", "oda", "collapsed", "exact"}, default "auto"
        All give the same posterior; "auto" picks the fastest. "exact" enumerates the models of
        up to 25 free predictors.
    {options}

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
    with requested(fit_linear, options, slab=slab, method=method) as request:
        data = request.read(X, y, weights=weights)
        if not request.settings.resumption:
            warn_of_few_values(data.y[data.design.source.weights > 0])
        return request.fit(data, NormalLikelihood(data.y), LinearFit)
