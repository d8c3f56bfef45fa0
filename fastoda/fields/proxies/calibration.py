"""Turn proxy records into observations of a field."""

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Indices, Matrix, Vector
from ...runtime.threads import single_threaded_blas
from ..observed.columns import OFFSET_VARIANCE
from ..sites.places import unit_vectors
from .reading import Series, field_at, read_series
from .regression import Overlap, fit_lines
from .result import Proxies
from .screening import (
    LEAST_OVERLAP,
    carry_overs,
    is_rough,
    is_smoothed,
    misdating,
    moved,
    originals,
    shared_noise,
)
from .stretches import filled_in, padding

# The test is lenient, as a doubtful slope already counts for little.
_MOST_P_VALUE, _MOST_NO_SIGNAL = 0.2, 0.5
_DETRENDED_P_VALUES = 0.4, 0.01  # the second, if trends make half of the correlation
_FLAT = 1e-12  # of a series' size, a range that is only rounding
_FITTED = ["a", "a_se", "b", "b_se", "noise_sd", "noise_autocorrelation"]
_HINTS = {
    "off the grid": "Check the order of latitude and longitude, and that west is negative.",
    "no skill": "Records must correlate with the field at their places, year by year.",
    "only shares a trend": "A common trend is no evidence, as any two drifting series have one.",
}


def calibrate_proxies(table: Any, training: Any, *, local: ArrayLike | None = None) -> Proxies:
    """Put proxy records into a field's units, with errors that include the calibration's doubt.

    Each record is a + b × the field at its place + noise, fitted on the years that it shares with
    `training`. A record that cannot be calibrated is left out, with a warning.

    Parameters
    ----------
    table : DataFrame
        Columns `name`, `time`, `latitude`, `longitude` and `value`; others are ignored. Each record
        has any units and sign. Times are years or dates, and values in one year are averaged.
    training : DataArray or DataFrame
        The fields that the basis is made from, one a year, labelled by years or dates.
    local : array_like of shape (sites, 2), optional
        The sites' latitudes and longitudes, if `training` does not have them.

    Returns
    -------
    Proxies
        Observations for `fit_field`, on a basis with a local part.

    Raises
    ------
    InputError
        If either argument cannot be read, or no record can be used.

    Examples
    --------
    >>> import pandas as pd
    >>> rng = np.random.default_rng(1)
    >>> field = pd.DataFrame(rng.normal(size=(100, 3)), index=range(1900, 2000))
    >>> rings = 5 - 2 * field[0] + rng.normal(size=100)
    >>> table = pd.DataFrame(dict(name="oak", time=field.index, lat=50, lon=0, value=rings))
    >>> calibrate_proxies(table, field.loc[1950:], local=[[50, 0], [50, 5], [55, 0]])
    Proxies(1 of 1 records used, 100 values in 100 years from 1900 to 1999)
    """
    import pandas as pd

    given = read_series(table)
    years, field, off = field_at(training, local, given.degrees)
    raw = _in_years(given, years)
    shared = ~np.isnan(raw + field)
    with single_threaded_blas():
        series, carried, losses = _single_years(given, years, field)
        values = _in_years(series, years)
        reasons, advice = _screen(series, years, field, values, off)
        emptied = (reasons == "short overlap") & (shared.sum(axis=0) >= LEAST_OVERLAP)
        reasons[emptied] = "not annual"
        fits = pd.DataFrame(np.nan, range(len(off)), _FITTED)
        if (tried := np.flatnonzero(reasons == "")).size:
            fits, reasons[tried] = _fit(years, field[:, tried], values[:, tried])
            fits = fits.set_axis(tried).reindex(range(len(off)))
        if not (reasons == "").any():
            hints = [hint for reason, hint in _HINTS.items() if reason in reasons]
            if "short overlap" in reasons:
                hints.append(
                    f"The records run from {series.years[0]} to {series.years[-1]} and training "
                    f"from {years[0]} to {years[-1]}, and each needs {LEAST_OVERLAP} years in both."
                )
            tally = f"No record can be used: {_tally(series, reasons)}."
            raise InputError(" ".join([tally, *hints]) + advice)
        kept = _independent(series, fits, values, field, reasons)
    observations, used = _observations(series, fits, kept), reasons == ""
    losses["that a better record with its noise has"] = ~np.isnan(series.values) & ~kept
    _warn_of_losses(series, reasons, kept, losses, advice)
    present = pd.DataFrame(np.where(np.isnan(given.values), np.nan, series.years[:, None]))
    report = pd.DataFrame(series.degrees, columns=["latitude", "longitude"]).assign(
        first=present.min().astype("Int64"),
        last=present.max().astype("Int64"),
        overlap=np.where(off, np.isfinite(raw).sum(axis=0), shared.sum(axis=0)),
        correlation=[*map(_correlation, field.T, raw.T)],
        carry_over=carried,
        **fits[_FITTED],
        years_used=kept.sum(axis=0),
        used=used,
        reason=reasons.tolist(),
    )
    climate = pd.DataFrame(field[:, used], years, series.names[used])
    return Proxies(observations, report.set_axis(series.names), climate)


def _in_years(series: Series, years: Indices) -> Matrix:
    rows = series.years.searchsorted(years).clip(max=len(series.years) - 1)
    return np.where((series.years[rows] == years)[:, None], series.values[rows], np.nan)


def _correlation(field: Vector, values: Vector) -> float:
    both = np.array([field, values])[:, ~np.isnan(field + values)]
    return np.corrcoef(both)[0, 1] if both.shape[1] > 2 and np.ptp(both, axis=1).all() else np.nan


def _single_years(
    given: Series, years: Indices, field: Matrix
) -> tuple[Series, Vector, dict[str, Any]]:
    """Return what the records say of single years, their carry-overs, and marks of lost years."""
    series, losses = given._replace(values=given.values.copy()), {}
    for find, why in (
        (padding, "of zeros that pad its ends"),
        (filled_in, "of repeated or interpolated values"),
    ):
        losses[why] = lost = np.zeros(series.values.shape, bool)
        for marks, values in zip(lost.T, series.values.T, strict=True):
            marks[~np.isnan(values)] = find(values[~np.isnan(values)])
        series.values[lost] = np.nan
    carried = carry_overs(years, field, _in_years(series, years))
    for values, share in zip(series.values.T, carried, strict=True):
        if share:
            values -= share * moved(series.years, values, -1)
    return series, carried, losses


def _screen(
    series: Series, years: Indices, field: Matrix, values: Matrix, off: NDArray[np.bool_]
) -> tuple[NDArray[Any], str]:
    """Return why each record cannot be fitted, or else ""; and any advice on the dating of all."""
    reasons = np.where(off, "off the grid", "").astype(object)
    reasons[np.isnan(series.degrees[:, 0])] = "no place"
    unexplained, present = np.ones(len(off)), ~np.isnan(series.values)
    for record in np.flatnonzero(~off):
        both = np.array([field[:, record], values[:, record]])
        if (both := both[:, ~np.isnan(both).any(axis=0)]).shape[1] < LEAST_OVERLAP:
            reasons[record] = "short overlap"
        elif (flat := np.ptp(both, axis=1) <= _FLAT * np.abs(both).max(axis=1)).any():
            reasons[record] = "constant" if flat[1] else "constant field"
        else:
            unexplained[record] = max(1 - np.corrcoef(both)[0, 1] ** 2, 1e-9)
    if not (left := np.flatnonzero(reasons == "")).size:
        return reasons, ""
    copied = originals(values[:, left], unexplained[left], present[:, left].sum(axis=0))
    lags, lag = misdating(years, field[:, left], values[:, left])
    for record, other, own in zip(left, copied, lags, strict=True):
        x, y = field[:, record], values[:, record]
        step = int(np.quantile(np.diff(series.years[present[:, record]]), 0.25))
        rough = step == 1 and is_rough(series.years, series.values[:, record])
        if other >= 0:
            reasons[record] = f"duplicate of {series.names[left[other]]}"
        elif own:
            reasons[record] = f"follows the year {'after' if own > 0 else 'before'}"
        elif not rough and is_smoothed(years, x, y, step):
            reasons[record] = "not annual"
    advice = (
        f" The records follow the field of the year {'after' if lag > 0 else 'before'} better than "
        "that of their own, as when winters are dated by December in one and by January in the "
        f"other. If so, {'add 1 to' if lag > 0 else 'take 1 from'} their years."
    )
    return reasons, advice if lag else ""


def _fit(years: Indices, field: Matrix, values: Matrix) -> tuple[Any, NDArray[Any]]:
    """Return a table of the records' lines in their own units, and why any have no skill."""
    import pandas as pd

    shared = ~np.isnan(field + values)
    both = np.where(shared, [field, values], np.nan)
    means, sds = np.nanmean(both, axis=1), np.nanstd(both, axis=1)
    x, y = (both - means[:, None]) / sds[:, None]
    overlaps = [Overlap(years[rows], x[rows, j], y[rows, j]) for j, rows in enumerate(shared.T)]
    spread, centre = np.nanstd(field, axis=0, ddof=1), np.nanmean(field, axis=0)
    lines = fit_lines(overlaps, spread / sds[0])
    b, b_se = np.array([lines.slope, lines.slope_variance**0.5]) * sds[1] / sds[0]
    noise_sd, level_se = np.sqrt([lines.noise, lines.level_variance]) * sds[1]
    columns = {
        "a": means[1] - b * means[0],
        "a_se": np.hypot(level_se, b_se * means[0]),
        "b": b,
        "b_se": b_se,
        "noise_sd": noise_sd,
        "noise_autocorrelation": lines.redness,
        # The slope's error multiplies the field's anomaly, so it acts as more noise.
        "error_sd": np.hypot(noise_sd, b_se * spread),
        "offset_sd": np.hypot(level_se, b_se * (centre - means[0])),
    }
    skilled = (lines.p_value < _MOST_P_VALUE) & (lines.no_signal < _MOST_NO_SIGNAL)
    detrended = [each.detrended() for each in overlaps]
    wiggles = fit_lines(detrended, spread / sds[0])
    whole, left = (np.array([each.correlation for each in own]) for own in (overlaps, detrended))
    yearly = wiggles.p_value < np.where(2 * np.abs(left) > np.abs(whole), *_DETRENDED_P_VALUES)
    yearly &= (wiggles.no_signal < _MOST_NO_SIGNAL) & (left * whole > 0)
    reasons = np.where(skilled, np.where(yearly, "", "only shares a trend"), "no skill")
    return pd.DataFrame(columns), reasons


def _independent(
    series: Series, fits: Any, values: Matrix, field: Matrix, reasons: NDArray[Any]
) -> NDArray[np.bool_]:
    """Mark the values to use: of records that share their noise, the best in each year.

    A fit would take shared noise for a large signal. A record with no value left gets its reason.
    """
    used = np.flatnonzero(reasons == "")
    used = used[np.argsort((fits["error_sd"] / fits["b"]).abs().to_numpy()[used], kind="stable")]
    a, b, redness = fits[["a", "b", "noise_autocorrelation"]].to_numpy()[used].T
    places = unit_vectors(*series.degrees[used].T)
    whole, overlap = ((each[:, used] - a) / b for each in (series.values, values))
    links = shared_noise(whole, overlap, field[:, used], redness, places)
    kept = np.zeros(series.values.shape, bool)
    for record, linked in zip(used, links, strict=True):
        better = kept[:, used[linked]]
        kept[:, record] = ~np.isnan(series.values[:, record]) & ~better.any(axis=1)
        if not kept[:, record].any():
            other = used[linked][better.sum(axis=0).argmax()]
            reasons[record] = f"shares the noise of {series.names[other]}"
    return kept


def _observations(series: Series, fits: Any, kept: NDArray[np.bool_]) -> Any:
    """Return the long table in the field's units."""
    import pandas as pd

    records, rows = np.nonzero(kept.T)
    a, b, error_sd, offset_sd = fits[["a", "b", "error_sd", "offset_sd"]].to_numpy()[records].T
    years = series.years[rows]
    return pd.DataFrame(
        {
            "name": series.names[records],
            "time": pd.Categorical(years, np.arange(years.min(), years.max() + 1), ordered=True),
            "latitude": series.degrees[records, 0],
            "longitude": series.degrees[records, 1],
            "value": (series.values[rows, records] - a) / b,
            "error_variance": (error_sd / b) ** 2,
            OFFSET_VARIANCE: (offset_sd / b) ** 2,
        }
    )


def _tally(series: Series, reasons: NDArray[Any]) -> str:
    kinds = np.array([re.sub(" of .*", " of another", reason) for reason in reasons])
    return "; ".join(
        f"{kind}, {count:,} ({listing(series.names[kinds == kind], 3)})"
        for kind, count in Counter(filter(None, kinds.tolist())).most_common()
    )


def _warn_of_losses(
    series: Series, reasons: NDArray[Any], kept: NDArray[np.bool_], losses: Any, advice: str
) -> None:
    message, used, years = "", reasons == "", series.years[kept.any(axis=1)]
    if not used.all():
        message = (
            f"{np.count_nonzero(~used):,} of {len(used):,} proxy records are left out: "
            f"{_tally(series, reasons)}. See summary()."
        )
    for why, marks in losses.items():
        if (lost := marks.sum(axis=0) * used).any():
            message += (
                f" A record's years {why} are left out: {lost.sum():,} of "
                f"{listing(series.names[lost > 0], 3)}."
            )
    if message and (years[0], years[-1]) != (series.years[0], series.years[-1]):
        message += f" What is left runs from {years[0]} to {years[-1]}."
    if message or advice:
        warn((message + advice).strip())
