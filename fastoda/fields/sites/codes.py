"""Find numbers that stand for a gap in training fields, plain bases and observations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arguments import listing
from ...base.errors import warn
from ...compiler import Matrix, Vector
from ...inputs.checks.sentinels import Code, find_codes, is_distinctive, looks_like_code

# With so many sites, one will reach 99 by chance. So a value that stands out only at its own site
# must do so this many times more than any value that looks like no code.
_BEYOND_OTHERS = 2.0
_ORDINARY_SDS, _ABSURD_SDS, _IMPOSSIBLE_SDS = 4.0, 8.0, 1e6  # from the climatology
_LEAST_FILL = 1e19
_VAST = 1e9  # from here on any number may be a fill value, so its look says nothing
_MOST_SITES_SEARCHED = 2000


def _report(
    codes: list[Code], values: NDArray[Any], argument: str, where: Callable[[int], str]
) -> NDArray[Any]:
    """Warn of codes, and return the values with NaN for those that are certain."""
    for certain in (True, False):
        chosen = [code for code in codes if code.certain == certain]
        if not chosen:
            continue
        places = np.unique(np.concatenate([code.rows for code in chosen]))
        shown = ", ".join(dict.fromkeys(f"{code.value:.7g}" for code in chosen))
        more = f" and in {len(places) - 1:,} more places" * (len(places) > 1)
        found = f"{argument} has {shown} {where(int(places[0]))}{more}"
        if certain:
            warn(f"{found}. That is a fill value, so it is read as missing. Make it NaN to say so.")
            values = values.astype(np.float64, order="C")
            values.flat[places] = np.nan
        else:
            warn(
                f"{found}, which looks like a code for a missing value, but is read as data. If it "
                "is a code, make it NaN."
            )
    return values


def screen_training(values: NDArray[Any], where: Callable[[int, int], str]) -> NDArray[Any]:
    """Return periods × sites without fill values. `where` names a period and a site."""
    if not values.size:
        return values
    sites = values.shape[1]
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)], np.float64)
    codes = _in_whole_field(values, ends)
    rest = values
    if codes:
        rest = values.astype(np.float64, order="C")
        rest.flat[np.concatenate([code.rows for code in codes])] = np.nan
        ends = np.array([np.fmin.reduce(rest), np.fmax.reduce(rest)])
    codes += _at_constant_sites(rest, ends) + _at_single_sites(rest, ends)
    return _report(codes, values, "fields", lambda place: where(*divmod(place, sites)))


def _in_whole_field(values: NDArray[Any], ends: Matrix) -> list[Code]:
    # A code is an extreme of the field, so the sites' own extremes show whether to look further.
    extremes = np.array([np.fmin.reduce(ends[0]), np.fmax.reduce(ends[1])])
    repeated = (np.count_nonzero(ends == extremes[:, None], axis=1) > 1) & (extremes != 0)
    if not (looks_like_code(extremes) | repeated).any():
        return []
    return [code for code in find_codes(values.astype(np.float64).ravel()) if code.value != 9]


def _at_constant_sites(values: NDArray[Any], ends: Matrix) -> list[Code]:
    """Find sites that hold one odd value in every period, as land does in a field of the sea."""
    constant, varying = ends[0] == ends[1], ends[0] < ends[1]
    if not (constant.any() and varying.any()):
        return []
    low, high, codes = ends[0, varying].min(), ends[1, varying].max(), []
    for value in np.unique(ends[0, constant]).tolist():
        sites = constant & (ends[0] == value)
        far = max(low - value, value - high) > _BEYOND_OTHERS * (high - low) and sites.sum() > 1
        if np.isfinite(value) and (far or (is_distinctive(value) and abs(value) < _LEAST_FILL)):
            places = np.flatnonzero((values == value) & sites)
            if len(places) > sites.sum():  # a site with one value is constant, whatever that is
                codes.append(Code(value, False, places))
    return codes


def _at_single_sites(values: NDArray[Any], ends: Matrix) -> list[Code]:
    """Find values that are ordinary somewhere in the field, but absurd where they are."""
    coded = looks_like_code(ends) & (np.abs(ends) < _VAST) & (ends != 9)
    coded &= ~np.isclose(ends[0], ends[1], rtol=1e-6, atol=0)  # a series that is all near a code
    suspects = np.flatnonzero(coded.any(axis=0) & (ends[0] < ends[1]))[:_MOST_SITES_SEARCHED]
    found = [
        (site, code) for site in suspects for code in find_codes(values[:, site].astype(np.float64))
    ]
    if not found:
        return []
    others = np.setdiff1d(np.flatnonzero(ends[0] < ends[1]), suspects)
    usual = np.array([_outlying(values[:, others], end[others]) for end in ends])
    limits = _BEYOND_OTHERS * usual.max(axis=(0, 2), initial=0.0)
    codes = []
    for site, code in found:
        series = values[:, [site]].astype(np.float64)
        series[np.concatenate([other.rows for own, other in found if own == site])] = np.nan
        if (_outlying(series, np.array([code.value]))[:, 0] > limits).any():
            codes.append(Code(code.value, False, code.rows * values.shape[1] + site))
    return codes


def _outlying(values: NDArray[Any], ends: Vector) -> Matrix:
    """Return how far each column's end is beyond its other values: plainly, and in their range."""
    rest = np.where(values == ends, np.nan, values)
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    with np.errstate(all="ignore"):
        gaps = np.maximum(low - ends, ends - high)
        return np.array([gaps, np.where(high > low, gaps / (high - low), 0.0)])


def screen_patterns(patterns: Matrix, sites: Any) -> NDArray[Any]:
    """Return a plain basis without fill values. Its columns need not share a scale."""
    ends = np.array([np.fmin.reduce(patterns), np.fmax.reduce(patterns)])
    count, codes = patterns.shape[1], []
    for column in np.flatnonzero(looks_like_code(ends).any(axis=0)):
        series = patterns[:, column]
        for code in find_codes(series):
            throughout = count > 1 and bool((patterns[code.rows] == code.value).all())
            # A bump, or an indicator in odd units, is a fair pattern.
            varied = len(np.unique(series[np.isfinite(series)])) > 2
            if throughout or (varied and (is_distinctive(code.value) or not code.certain)):
                codes.append(code._replace(rows=code.rows * count + column))

    def where(place: int) -> str:
        site, column = divmod(place, count)
        return f"in column {column} at site {listing([site if sites is None else sites[site]])}"

    return _report(codes, patterns, "basis", where)


def screen_observations(
    values: Vector, climate: Callable[[], tuple[Vector, Vector]] | None, where: Callable[[int], str]
) -> NDArray[Any]:
    """Return observations with NaN for fill values.

    `climate` gives their training means and SDs, and `where` names one.
    """
    codes = [code for code in find_codes(values) if code.value != 9]
    suspects = np.flatnonzero(looks_like_code(values) & np.isfinite(values) & (values != 9))
    if climate is not None and (codes or suspects.size):
        mean, sd = climate()
        with np.errstate(all="ignore"):
            # NaN where the climatology cannot judge: off the basis, or at a constant site.
            departures = np.where(sd > 1e-9 * np.abs(mean), np.abs(values - mean) / sd, np.nan)
        codes = [
            code
            for code in codes
            if not (departures[code.rows] < _ORDINARY_SDS).all()
            or (is_distinctive(code.value) and code.value <= -999)
        ]
        for code in codes:
            departures[code.rows] = np.nan
        vast = np.abs(values[suspects]) >= _VAST
        suspects = suspects[~vast | (departures[suspects] > _IMPOSSIBLE_SDS)]
        usual = np.fmax.reduce(np.delete(departures, suspects), initial=0.0)
        absurd = suspects[departures[suspects] > max(_ABSURD_SDS, _BEYOND_OTHERS * usual)]
        for value in np.unique(values[absurd]).tolist():
            rows = absurd[values[absurd] == value]
            certain = abs(value) >= _LEAST_FILL and departures[rows].min() > _IMPOSSIBLE_SDS
            codes.append(Code(value, bool(certain), rows))
    return _report(codes, values, "Y", where)
