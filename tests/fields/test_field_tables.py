"""Tables, station arrays and times, as people keep them."""

import warnings

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastoda
from fastoda import InputError
from fastoda.fields.sites.years import decimal_years

from .field_data import SEEN, TRAINING, gridded, run

YEARS = np.arange(1900, 1904)
STAMPS = {
    "years": YEARS,
    "decimal": YEARS + 0.5,
    "dates": pd.to_datetime([f"{year}-07-01" for year in YEARS]),
    "zoned": pd.to_datetime([f"{year}-07-01" for year in YEARS]).tz_localize("Asia/Tokyo"),
    "text": [f"{year}-07-02" for year in YEARS],
    "periods": pd.period_range("1900", periods=4, freq="Y"),
    "cftime": [cftime.Datetime360Day(year, 7, 1) for year in YEARS],
}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def stamped(times, values=SEEN):
    return gridded(values).assign_coords(time=times)


@pytest.fixture(scope="module")
def plain():
    return fastoda.Basis.from_training(gridded(TRAINING), 3)


@pytest.mark.parametrize("own", STAMPS)
def test_years_and_dates_find_each_other(plain, own):
    fit = run(plain, stamped(STAMPS[own]))
    expected = fit.score(stamped(STAMPS[own])[[2, 1]])
    for times in STAMPS.values():
        assert fit.score(stamped(times)[[2, 1]]) == expected
        np.testing.assert_array_equal(
            fit.draws("coef", periods=times[2]), fit.draws("coef")[:, :, [2]]
        )
    if own != "decimal":
        assert len(fit.interval(periods=slice(1901, 1902))[0]) == 2


def test_a_truth_that_partly_overlaps_is_scored_there_with_a_warning(plain):
    fit = run(plain, gridded(SEEN)[:2])
    with pytest.warns(UserWarning, match="1902, 1903 in truth.* are not scored"):
        assert fit.score(gridded(SEEN)) == fit.score(gridded(SEEN)[:2])
    with pytest.raises(InputError, match="Unknown period 1902"):
        fit.score(gridded(SEEN)[2:])
    counted = run(plain, stamped([1, 2, 3, 4]))
    with pytest.raises(InputError, match="Unknown period 0"):
        counted.score(pd.DataFrame(SEEN.reshape(4, -1)))


def test_doubtful_matches_of_times_are_not_silent(plain):
    fit = run(plain, gridded(SEEN))
    for months in (1900 + np.arange(4) / 12, pd.date_range("1900", periods=4, freq="MS")):
        with pytest.raises(InputError, match="both fall in the fit's period 1900"):
            fit.score(stamped(months))
    with pytest.raises(InputError, match="several periods in a year"):
        run(plain, stamped(months)).score(gridded(SEEN))
    decembers = stamped(pd.date_range("1900", periods=4, freq="YS-DEC"))
    with pytest.warns(UserWarning, match="winters a year apart"):
        fit.score(decembers)
    with pytest.raises(InputError, match="different winters"):
        run(plain, stamped(pd.date_range("1900", periods=4, freq="YS"))).score(decembers)
    assert fit.score(stamped(pd.date_range("1900", periods=4, freq="YE"))).count


@pytest.mark.parametrize(
    "labels",
    [
        [-1.5, -0.5, 0.5, 1.5],
        ["-0002-07-01", "-0001-07-01", "0000-07-01", "0001-07-01"],
        np.array(["-0002-07-01", "-0001-07-01", "0000-07-01", "0001-07-01"], "datetime64[s]"),
        [cftime.DatetimeNoLeap(year, 7, 1) for year in (-2, -1, 0, 1)],
        "no year zero",
    ],
)
def test_years_before_1_follow_each_other(labels):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        if isinstance(labels, str):
            labels = xr.CFTimeIndex([cftime.DatetimeJulian(year, 7, 1) for year in (-3, -2, -1, 1)])
        np.testing.assert_allclose(decimal_years(pd.Index(labels)), [-1.5, -0.5, 0.5, 1.5])
