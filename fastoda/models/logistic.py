"""Logistic regression with variable selection."""

from functools import partial
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..inputs.prepare import values_by_row
from ..likelihoods.logistic import LogisticLikelihood
from ..results.binary import LogisticFit
from ..slabs.normal import Normal
from ..slabs.slab import Slab
from .options import Options, regression
from .regression import requested


@regression
def fit_logistic(
    X: Any,
    y: ArrayLike,
    trials: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    *,
    event: Any = None,
    weights: ArrayLike | None = None,
    slab: Slab = Normal(precision=1.0),
    method: Literal["auto", "collapsed"] = "auto",
    **options: Unpack[Options],
) -> LogisticFit:
    """Select predictors and average over models for log odds of offset + β₀ + Xβ.

    Parameters
    ----------
    {X}
    y : array_like, shape (n,)
        0 and 1, booleans, or any two labels; or with `trials`, the number of events.
    trials : int or array_like, shape (n,), optional
        The events and failures together, in each row. A formula's ``cbind`` gives them.
    offset : float or array_like, shape (n,), optional
        A known part of the log odds. A formula's ``offset()`` gives it.
    event : label, optional
        Without `trials`, the value of y whose probability is modelled, as for `fit_probit`.
    {weights}
    {slab}
    method : {"auto", "collapsed"}, default "auto"
        There is one sampler, so these are the same.
    {options}

    Returns
    -------
    LogisticFit

    Raises
    ------
    InputError, Interrupted
        As for `fit_linear`.

    Examples
    --------
    >>> import fastoda
    >>> X, y = fastoda.datasets.load_diabetes()
    >>> fit = fastoda.fit_logistic(X, y > 140, seed=1)
    >>> bool(fit.summary().loc["bmi", "odds_ratio_lower"] > 1)
    True
    """
    with requested(fit_logistic, options, slab=slab, method=method) as request:
        by_row: dict[str, Any] = {"trials": trials, "offset": offset}
        if "trials" not in values_by_row(X, y, **by_row):
            data = request.read_binary(X, y, event, weights=weights, **by_row)
        elif event is None:
            data = request.read_counts(X, y, weights=weights, **by_row)
        else:
            raise InputError("With trials, y counts the events, so there is no event= to choose.")
        result = partial(LogisticFit, labels=data.labels)
        return request.fit(data, LogisticLikelihood(data.y, **data.for_likelihood()), result)
