"""Cox regression with variable selection."""

from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import flag
from ..base.errors import InputError
from ..inputs.checks.survival_columns import warn_of_event_columns, warn_of_stratum_columns
from ..inputs.design import prepared_matrix
from ..inputs.prepare import Data
from ..inputs.survival import Times, checked_times, split_times
from ..likelihoods.cox import CoxLikelihood
from ..results.survival.fit import SurvivalFit
from ..sampling.deadline import set_up
from ..slabs.normal import Normal
from ..slabs.slab import Slab
from .options import Options, regression
from .regression import requested


@regression
def fit_survival(
    X: Any,
    time: Any,
    event: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    *,
    offset: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    slab: Slab = Normal(precision=1.0),
    method: Literal["auto", "collapsed"] = "auto",
    **options: Unpack[Options],
) -> SurvivalFit:
    """Select predictors and average over models for a hazard in proportion to exp(offset + Xβ).

    The likelihood is Cox's partial one, with Efron's rule for ties. The baseline hazard takes the
    place of an intercept, so `intercept` changes nothing, and the columns are always centred.

    Parameters
    ----------
    {X}
    time : array_like, shape (n,)
        When the event happened or follow-up ended: numbers from 0 up, or timedeltas, which become
        days. With no `event` it holds both, as scikit-survival's y or a table of two columns; or
        it is the y of a formula with ``Surv(time, event)``.
    event : array_like, shape (n,), optional
        True or 1 for the event and False or 0 for censoring, or clear words such as "dead" and
        "alive". Other codes are refused: pass such as ``status == 2``.
    strata : array_like, shape (n,), optional
        A label for each row. Each stratum has its own baseline hazard. A formula's ``strata()``
        gives them.
    entry : array_like, shape (n,), optional
        For delayed entry: a row is at risk from just after this until `time`.
    offset : float or array_like, shape (n,), optional
        A known part of the log hazard. A formula's ``offset()`` gives it.
    weights : array_like, shape (n,), optional
        Case weights, as in R's ``coxph``: 2 is that row twice, but for its count among tied
        events. A zero leaves it out. Scale survey weights to a mean of 1.
    {slab}
    method : {"auto", "collapsed"}, default "auto"
        There is one sampler, so these are the same.
    {options}

    Returns
    -------
    SurvivalFit

    Raises
    ------
    InputError
        If there is no event, a time is negative or not after its entry, or the event's codes are
        ambiguous; and as for `fit_linear`.
    Interrupted
        As for `fit_linear`.

    Examples
    --------
    >>> import fastoda
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 10))
    >>> time = rng.exponential(np.exp(-X[:, 0]))
    >>> fit = fastoda.fit_survival(X, time.clip(max=2), time < 2, seed=1)
    >>> fit.select(0.05), fit.predict_survival(X[:3], [0.5, 1]).shape
    (['x0'], (3, 2))
    """
    with requested(fit_survival, _centred(X, options), slab=slab, method=method) as request:
        given = _times(X, time, event, entry)
        by_row = {"event": given.event, "strata": strata, "entry": given.entry, "offset": offset}
        data = request.read(X, given.time, weights=weights, **by_row)
        likelihood = set_up(request.settings, partial(_checked_likelihood, data))
        result = partial(SurvivalFit, strata=data.levels.get("strata"), in_days=given.in_days)
        return request.fit(data, likelihood, result)


def _centred(X: Any, options: Options) -> Options:
    """Ask for centred columns, which the sampler and the slab's scales need."""
    if options.get("intercept") is not None:
        flag(options["intercept"], "intercept")
    if (design := prepared_matrix(X)) and not design.intercept:
        remedy = "'- 1' or '0 +' out of the formula" if design.names.formula else "intercept= out"
        raise InputError(
            "Cox regression fits no intercept, but it needs centred columns and a baseline level "
            f"for each category, which this design lacks. Leave {remedy}."
        )
    return {**options, "intercept": None}


def _times(X: Any, time: Any, event: Any, entry: Any) -> Times:
    if isinstance(time, Data):  # of a fit that is being resumed
        return Times(time, event, entry, False)
    if design := prepared_matrix(X):
        return split_times(time, event, entry, design.names.formula, design.by_row)
    return split_times(time, event, entry, None, {})


def _checked_likelihood(data: Data) -> CoxLikelihood:
    by_row: dict[str, Any] = data.for_likelihood()
    time, by_row["entry"] = checked_times(data.y, by_row.get("entry"), np.flatnonzero(data.kept))
    likelihood = CoxLikelihood(time, **by_row)
    likelihood.check(data.design.intercept)
    warn_of_event_columns(data.design, likelihood.event)
    if "strata" in by_row:
        warn_of_stratum_columns(data.design, likelihood.strata)
    return likelihood
