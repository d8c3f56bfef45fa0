"""Probit regression with variable selection."""

from functools import partial
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..likelihoods.probit import ProbitLikelihood
from ..results.binary import ProbitFit
from ..slabs.normal import Normal
from ..slabs.slab import Slab
from .options import Options, regression
from .regression import requested


@regression
def fit_probit(
    X: Any,
    y: ArrayLike,
    *,
    event: Any = None,
    weights: ArrayLike | None = None,
    slab: Slab = Normal(precision=1.0),
    method: Literal["auto", "oda", "collapsed"] = "auto",
    **options: Unpack[Options],
) -> ProbitFit:
    """Select predictors and average over models for P(y = event) = Φ(β₀ + Xβ).

    Parameters
    ----------
    {X}
    y : array_like, shape (n,)
        0 and 1, booleans, or any two labels.
    event : label, optional
        The value of y whose probability is modelled. By default it is the later in a categorical's
        own order, if that is not just the sorted one; else the usual one of a pair such as yes and
        no or case and control, with a warning if that sorts first; else the later when sorted.
    {weights}
    {slab}
    method : {"auto", "oda", "collapsed"}, default "auto"
        All give the same posterior; "auto" picks the fastest.
    {options}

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
    with requested(fit_probit, options, slab=slab, method=method) as request:
        data = request.read_binary(X, y, event, weights=weights)
        likelihood = ProbitLikelihood(data.y, **data.for_likelihood())
        return request.fit(data, likelihood, partial(ProbitFit, labels=data.labels))
