"""Plots of the draws."""

from typing import Any

import numpy as np

from ..base.errors import InputError
from ..fields.results.fit import FieldFit
from ..problem.inclusion import size_distribution
from ..results.fit import Fit
from ..results.result import Result
from .canvas import BLUE, ORANGE, Axes, axes_for, check_kind, label, whole_ticks


def trace(
    fit: Fit | FieldFit,
    name: str = "size",
    *,
    column: str | int | None = None,
    period: Any = None,
    ax: Axes = None,
) -> Axes:
    """Plot one quantity against the kept draws, with a line for each chain.

    Parameters
    ----------
    fit : Fit or FieldFit
    name : str, default "size"
        Any name that `fit.draws` takes, other than "field". A cutpoint is such as "cutpoint_0".
    column : name or position, optional
        The predictor or component, for "coef" and "included".
    period : label or position, optional
        For a field. By default a quantity that varies by period is averaged over them.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_kind(fit, Result)
    if name == "field":
        raise InputError("A trace is of one number. Draw the field with plot.field.")
    if name == "cutpoints" and hasattr(fit, "cutpoints"):
        raise InputError("A trace is of one number. Name one cutpoint, from 'cutpoint_0' up.")
    names = fit._components if isinstance(fit, FieldFit) else fit._names
    chosen = names.positions(column, "column")
    if len(chosen) != (name in ("coef", "included")):
        raise InputError("column= names one predictor, for 'coef' and 'included' and no others.")
    title = name + "".join(f" of {label(each)}" for each in names.of(chosen))
    if isinstance(fit, FieldFit):
        series = fit.draws(name, periods=period)
        series = series[..., chosen[0]] if chosen.size else series
        if series.ndim == 3:
            series = series[..., fit._counts[fit._timeline.find(period)] > 0].mean(axis=2)
            title += ", mean over periods" * (period is None)
    elif period is not None:
        raise InputError("period= applies to a field, and this fit is a regression.")
    else:
        series = fit.draws(name, chosen)[..., 0] if chosen.size else fit.draws(name)
    ax = axes_for(fit, Result, ax, (7, 2.8))
    for number, chain in enumerate(series):
        ax.plot(chain, linewidth=0.5, alpha=0.7, label=f"chain {number}")
    if series.dtype.kind != "f":
        whole_ticks(ax.yaxis)
    ax.margins(x=0)
    ax.set(xlabel="kept draw", ylabel=title)
    return ax


def model_size(fit: Fit | FieldFit, *, ax: Axes = None) -> Axes:
    """Plot the posterior of the number of predictors or terms in the model, against its prior.

    Parameters
    ----------
    fit : Fit or FieldFit
        For a field, the periods with observations are pooled.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    ax = axes_for(fit, Result, ax, (6, 3.2))
    if isinstance(fit, FieldFit):
        sizes, prior = fit.draws("size")[..., fit._counts > 0], size_distribution(fit._chances)
    elif terms := fit._terms:
        leading = np.isin(np.arange(len(fit.pip)), terms.first_columns)
        counted = np.append(0, np.cumsum(leading[fit._draws.columns]))
        sizes, prior = np.diff(counted[fit._draws.starts]), terms.inclusion.size_prior()
    else:
        sizes, prior = fit.draws("size"), fit._inclusion.size_prior()
    hereditary = isinstance(fit, Fit) and fit._terms and fit._terms.parents.size
    # Show the bulk of the prior too, but not so far that the posterior shrinks to a line.
    low, high = np.cumsum(prior).searchsorted([0.01, 0.95])
    reach = 3 * (sizes.max() - sizes.min()) + 10
    first = max(min(sizes.min(), low), sizes.min() - reach)
    last = min(max(sizes.max(), high), sizes.max() + reach, len(prior) - 1)
    shown = np.arange(first, last + 1)
    posterior = np.bincount(sizes.ravel(), minlength=len(prior)) / sizes.size
    ax.bar(shown, posterior[shown], color=BLUE, label="posterior")
    ax.plot(
        shown,
        prior[shown],
        ".-",
        color=ORANGE,
        label="prior before heredity" if hereditary else "prior",
    )
    whole_ticks(ax.xaxis)
    ax.legend(frameon=False)
    forced = fit._units().forced.sum() if isinstance(fit, Fit) else 0
    counted_in = f", counting {forced:,} always in" * bool(forced)
    ax.set(xlabel=f"model size{counted_in}", ylabel="probability")
    return ax
