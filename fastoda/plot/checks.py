"""The plot of predictions against outcomes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import fraction, whole
from ..base.errors import InputError, without_warnings
from ..base.ranks import Ranked
from ..compiler import Indices, Vector
from ..inputs.design import prepared_matrix
from ..inputs.new_rows import NewRows
from ..inputs.vectors import read_vector
from ..results.fit import Fit
from ..results.survival.methods import SurvivalMethods
from .canvas import BLUE, GREY, Axes, axes_for, check_kind, footnote
from .rows import predicted_quantity, single, thinned_draws, usable_rows

_MOST_BINS = 10
_ROWS_IN_A_BIN = 20
_INTERVAL_DRAWS = 200
_SKEWED = 20  # times the median count, from which the axes are logarithmic


def check(
    fit: Fit,
    X: Any,
    y: ArrayLike,
    *,
    trials: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    kinship: ArrayLike | None = None,
    bins: int | None = None,
    level: float = 0.95,
    ax: Axes = None,
) -> Axes:
    """Plot outcomes against predictions, which lie along the diagonal if the model is right.

    Rows are put in bins by their predictions. Each bin has its share of events, with Wilson's
    interval; or its mean outcome; or for a quantile, that quantile of its outcomes. Outcomes that
    are not binary are drawn too, and a note says how many are within their predictive intervals,
    or below their quantiles. The rows that were fitted flatter a model, and new ones do not.

    Parameters
    ----------
    fit : Fit
        Of any model but survival. Ordered levels are taken as their scores.
    X : table, array_like or Design
        The fitted rows or any others. Those with gaps are left out, unless the fit fills them.
    y : array_like, shape (rows,)
    trials, offset, weights : array_like, shape (rows,), optional
        As for `log_score`. A Design brings its own weights.
    clusters, kinship : optional
        As for `predict`.
    bins : int, optional
        By default ten, or fewer if there are under 200 rows. Equal predictions share a bin.
    level : float, default 0.95
        Of the intervals.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_kind(fit, Fit)
    if isinstance(fit, SurvivalMethods):
        raise InputError(
            "Cox regression predicts no single outcome for plot.check to compare with y. Judge it "
            "by fit.concordance on other rows, and draw its curves with plot.survival."
        )
    tail = (1 - fraction(level, "level")) / 2
    arguments = {"trials": trials, "offset": offset, "weights": weights, "clusters": clusters}
    rows, observed, given, total = _read(fit, X, y, kinship, **arguments)
    placed = {name: given.pop(name, None) for name in ("clusters", "kinship")}
    with without_warnings():  # which predicting gives
        # Only the mean of a linear fit's relatives is known, and there are no draws of it.
        related = placed["kinship"] if single(fit)._component else None
        new = fit._read_new(rows, placed["clusters"], related)
    by_row = fit._read_by_row(new, **{"trials": None, "offset": None, "weights": None} | given)
    fit._likelihood.check_values(observed, **by_row)
    offsets = {name: by_row[name] for name in by_row if name == "offset"}
    predicted = fit.predict(rows, **offsets, **placed)
    ones = np.ones(len(observed))
    repeats = ones if (own := fit._repeats(by_row)) is None else own
    sizes = by_row.get("trials", ones) * by_row.get("weights", ones)
    if not sizes.any():
        raise InputError("trials is zero in every row, so there is nothing to check.")
    members = _bins(predicted, np.flatnonzero(sizes), bins)
    centres = np.array([np.average(predicted[own], weights=sizes[own]) for own in members])

    notes = [f"{total - len(observed):,} of {total:,} rows left out"] * (len(observed) < total)
    binary, quantile = hasattr(fit, "event"), getattr(fit, "quantile", None)
    counts = not binary and fit._likelihood.ratio == "rate_ratio"
    errors = observed - predicted
    if binary:
        points = np.array(
            [_share((repeats * observed)[own].sum(), sizes[own].sum(), tail) for own in members]
        )
    elif quantile is not None:
        points = centres[:, None] + [
            _quantile(Ranked(errors[own], repeats[own]), quantile, tail) for own in members
        ]
        below = np.average(errors <= 0, weights=repeats)
        notes.append(f"{below:.1%} of outcomes are at or below their predictions")
    else:
        # A bin of zeros has no spread of its own, but is as uncertain as a Poisson count.
        points = centres[:, None] + [
            _mean(errors[own], sizes[own], repeats[own], counts * centre, tail)
            for own, centre in zip(members, centres, strict=True)
        ]
        points = points.clip(0) if counts else points
        inside = np.average(_covered(fit, new, observed, by_row, tail), weights=repeats)
        notes.append(f"{100 * level:g}% predictive intervals hold {inside:.1%} of outcomes")

    ax = axes_for(fit, Fit, ax, (4.8, 4.6))
    if not binary:
        many = len(observed) > 5000
        ax.plot(
            predicted, observed, ".", color=GREY, ms=3, alpha=0.5, rasterized=many, label="rows"
        )
    ends = [predicted.min(), predicted.max()]
    ax.plot(ends, ends, color="black", linewidth=0.8, linestyle=":")
    middle, lower, upper = points.T
    reach = np.array([middle - lower, upper - middle]).clip(0)
    name = f"bins, with {100 * level:g}% intervals"
    ax.errorbar(centres, middle, reach, fmt="o", color=BLUE, ms=5, zorder=3, label=name)
    if counts and max(ends[1], observed.max()) > _SKEWED * max(np.median(predicted), 1):
        ax.set_xscale("symlog", linthresh=1)
        ax.set_yscale("symlog", linthresh=1)
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    ax.set(
        xlabel=f"predicted {predicted_quantity(fit)}",
        ylabel="observed share" if binary else "observed",
    )
    if notes:
        footnote(ax, "\n".join(notes))
    return ax


def _read(
    fit: Fit, X: Any, y: Any, kinship: Any, **by_row: Any
) -> tuple[Any, Vector, dict[str, Any], int]:
    """Return the rows that can be judged, their y and other values, and how many were given."""
    shape = getattr(y, "shape", ())
    if prepared_matrix(y) or (len(shape) == 2 and min(shape) > 1):
        raise InputError("y must be one column. The order is plot.check(fit, X, y).")
    design = prepared_matrix(X)
    by_row["weights"] = fit._weights_of(X, by_row["weights"])
    with without_warnings():  # which predicting gives
        given, rows, vectors = usable_rows(fit, X, "X", **by_row)
    total = len(given.complete)
    y = (design or given.labels).matched(y, "y")
    observed = read_vector(fit._read_response(y, "trials" in vectors), total, "y")
    rows = rows[~np.isnan(observed[rows])]
    if not rows.size:
        raise InputError("No row has both its predictors and its y.")
    kept = {name: own[rows] for name, own in vectors.items()}
    if kinship is not None:
        has_more = len(rows) < total and np.ndim(kinship) == 2 and len(kinship) == total
        labelled = hasattr(kinship, "iloc") and given.labels.index is not None
        if has_more and not labelled:  # as labels are matched with the rows that are left
            kinship = kinship.iloc[rows] if hasattr(kinship, "iloc") else np.asarray(kinship)[rows]
        kept["kinship"] = kinship
    return given.take(rows), observed[rows], kept, total


def _bins(predicted: Vector, rows: Indices, bins: int | None) -> list[Indices]:
    """Cut some rows into bins of about one size, but never between equal predictions."""
    default = int(np.clip(len(rows) // _ROWS_IN_A_BIN, 2, _MOST_BINS))
    count = min(default if bins is None else whole(bins, "bins"), len(rows))
    rows = rows[np.argsort(predicted[rows], kind="stable")]
    ordered = predicted[rows]
    rises = np.flatnonzero(np.diff(ordered)) + 1
    if len(rises) >= count:
        wanted = np.arange(1, count) * len(rows) // count
        rises = np.unique(rises[rises.searchsorted(wanted).clip(max=len(rises) - 1)])
    return np.split(rows, rises)


def _share(events: float, trials: float, tail: float) -> tuple[float, float, float]:
    """Return the share of events, and Wilson's interval."""
    from scipy.special import ndtri

    z = -ndtri(tail)
    centre = (events + z**2 / 2) / (trials + z**2)
    half = z * np.sqrt(events * (trials - events) / trials + z**2 / 4) / (trials + z**2)
    return events / trials, centre - half, centre + half


def _mean(
    errors: Vector, weights: Vector, repeats: Vector, variance: float, tail: float
) -> tuple[float, ...]:
    """Return a mean and its interval, from the errors' own spread or at least this variance."""
    from scipy.special import stdtrit

    mean, count = np.average(errors, weights=weights), (ranked := Ranked(errors, repeats)).count
    if count == 1:
        return mean, np.nan, np.nan
    own = np.linalg.norm(weights * (errors - mean) / np.sqrt(ranked.weights)) / weights.sum()
    own *= np.sqrt(count / (count - 1))
    half = stdtrit(count - 1, 1 - tail) * max(own, np.sqrt(variance / count))
    return mean, mean - half, mean + half


def _quantile(errors: Ranked, quantile: float, tail: float) -> tuple[float, ...]:
    """Return a quantile, and the order statistics that bound it, or else the extremes."""
    from scipy.stats import binom

    below, above = binom.ppf([tail, 1 - tail], errors.count, quantile)
    lower, upper = errors.at(np.clip([below - 1, above], 0, errors.count - 1))
    return errors.quantile(quantile), lower, upper


def _covered(
    fit: Fit, new: NewRows, observed: Vector, by_row: dict[str, Vector], tail: float
) -> Vector:
    """Mark the outcomes that are in their predictive intervals, from a few of the draws."""
    draws = thinned_draws(fit, _INTERVAL_DRAWS)
    inside = np.empty(len(observed))
    for rows, eta, parameters in fit._drawn_laws(new.values, by_row, draws):
        lower, upper = fit._likelihood.interval(eta, tail, **parameters)
        inside[rows] = (lower <= observed[rows]) & (observed[rows] <= upper)
    return inside
