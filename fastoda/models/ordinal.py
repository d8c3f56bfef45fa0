"""Ordinal regression with variable selection."""

from functools import partial
from typing import Any, Literal, Unpack, cast

from numpy.typing import ArrayLike

from ..inputs.levels import Levels, read_levels, warn_of_coded_levels, without_unused_levels
from ..likelihoods.ordinal import OrdinalLikelihood, Scores
from ..results.ordinal import OrdinalFit
from ..slabs.normal import Normal
from ..slabs.slab import Slab
from .options import Options, regression
from .regression import requested


@regression
def fit_ordinal(
    X: Any,
    y: ArrayLike,
    levels: ArrayLike | None = None,
    *,
    offset: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    slab: Slab = Normal(precision=1.0),
    method: Literal["auto", "collapsed"] = "auto",
    **options: Unpack[Options],
) -> OrdinalFit:
    """Select predictors and average over models for P(y ≤ level l) = expit(c_l − offset − Xβ).

    These are proportional odds, and a positive coefficient raises y. The ordered cutpoints c have a
    flat prior. They take the place of the intercept, so `intercept=False` is refused.

    Parameters
    ----------
    {X}
    y : array_like, shape (n,)
        Numbers, an ordered categorical, or any labels with `levels`. It may have 200 levels.
    levels : sequence, optional
        The values of y from the lowest up, which overrides any order of its own.
    offset : float or array_like, shape (n,), optional
        A known part of the log odds of a higher level. A formula's ``offset()`` gives it.
    {weights}
    {slab}
    method : {"auto", "collapsed"}, default "auto"
        There is one sampler, so these are the same.
    {options}

    Returns
    -------
    OrdinalFit

    Raises
    ------
    InputError, Interrupted
        As for `fit_linear`. Text with no order is refused.

    Warns
    -----
    UserWarning
        If a level has no row of any weight. It is dropped. Without `levels`, also if one looks
        like a code for a missing value, or if the order is only the alphabet's.

    Examples
    --------
    >>> import fastoda
    >>> X, y = fastoda.datasets.load_diabetes()
    >>> fit = fastoda.fit_ordinal(X, (y // 100).astype(int), seed=1)
    >>> fit.levels
    (0, 1, 2, 3)
    >>> fit.predict_proba(X[:2]).shape
    (2, 4)
    """
    with requested(fit_ordinal, options, slab=slab, method=method) as request:
        find_levels: Any = partial(read_levels, levels=levels)
        data = request.read(X, y, find_levels, weights=weights, offset=offset)
        found, scores = without_unused_levels(
            cast(Levels, data.labels),
            data.y,
            data.design.source.weights,
            quietly=request.settings.resumption is not None,
        )
        if levels is None and request.settings.resumption is None:
            warn_of_coded_levels(found, scores[data.design.source.weights > 0], y)
        data = data._replace(y=scores, labels=cast(Any, found))
        likelihood = OrdinalLikelihood(data.y, Scores(found.scores), **data.for_likelihood())
        return request.fit(data, likelihood, partial(OrdinalFit, levels=found))
