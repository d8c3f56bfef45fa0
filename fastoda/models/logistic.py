"""Logistic regression with variable selection."""

from functools import partial
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..compiler import Vector
from ..inputs.labels import Encoded, Labels
from ..inputs.prepare import prepare_rows
from ..inputs.row_values import check_events, with_rows
from ..likelihoods.logistic import LogisticLikelihood
from ..priors import Beta
from ..problem.names import Groups, Predictors
from ..results.logistic import LogisticFit
from ..sampling.driver import fitting
from ..sampling.options import RunOptions, read_settings, takes_run_options
from ..slabs.laplace import Laplace
from ..slabs.normal import Normal
from ..slabs.student_t import StudentT
from .regression import fit_regression, prepare_binary


@takes_run_options
def fit_logistic(
    X: Any,
    y: ArrayLike,
    trials: ArrayLike | None = None,
    offset: ArrayLike | None = None,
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
    method: Literal["auto", "collapsed"] = "auto",
    search: Literal["auto", "full", "local"] = "auto",
    **options: Unpack[RunOptions],
) -> LogisticFit:
    """Select predictors and average over models for log odds of offset + β₀ + Xβ.

    Parameters
    ----------
    X : array_like, table, DataArray, SciPy sparse matrix or Design, shape (n, p)
        The predictors, without a column of ones. A table's categories become indicator columns.
    y : array_like, shape (n,)
        0 and 1, booleans, or any two labels; or with `trials`, the number of events.
    trials : int or array_like, shape (n,), optional
        The events and failures together, in each row.
    offset : float or array_like, shape (n,), optional
        A known part of the log odds.
    event : label, optional
        Without `trials`, the value of y whose probability is modelled, as for `fit_probit`.
    inclusion, always, groups, requires, intercept, standardize, missing, search
        As for `fit_linear`.
    slab : Normal, StudentT or Laplace, default Normal(precision=1.0)
        The prior on the coefficients that are in, with σ = 1.
    method : {"auto", "collapsed"}, default "auto"
        There is one sampler, so these are the same.
    {run options}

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
    settings = read_settings(options, fit_logistic)
    given, by_row = with_rows(y, trials=trials, offset=offset)
    scaling = {"intercept": intercept, "standardize": standardize}
    with fitting(settings.threads):
        response: Encoded | Vector
        if by_row.get("trials") is None:
            design, response, vectors = prepare_binary(
                X, given, event, by_row, missing, settings, **scaling
            )
        else:
            if event is not None:
                raise InputError(
                    "With trials, y counts the events, so there is no event= to choose."
                )
            design, response, vectors, _ = prepare_rows(X, given, by_row, missing, **scaling)
            _check_trials(response, vectors["trials"])
        labels = response.labels if isinstance(response, Encoded) else Labels(0, 1)
        events = response.events if isinstance(response, Encoded) else response
        return fit_regression(
            fit_logistic,
            LogisticLikelihood(events, **vectors),
            design,
            response,
            settings,
            partial(LogisticFit, labels=labels),
            vectors,
            inclusion=inclusion,
            always=always,
            groups=groups,
            requires=requires,
            slab=slab,
            missing=missing,
            method=method,
            search=search,
        )


def _check_trials(events: Vector, trials: Vector) -> None:
    check_events(events, trials)
    if not events.any() or (events == trials).all():
        raise InputError(
            f"y has only one class: {'every' if events.any() else 'no'} trial is an event. "
            "Logistic regression needs both events and failures."
        )
