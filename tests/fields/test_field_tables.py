"""Tables, station arrays and times, as people keep them."""

import warnings

import cftime
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy.io import netcdf_file

import fastoda
from fastoda import InputError, read_stations
from fastoda.fields.observed.tables import read_rows
from fastoda.fields.sites.years import read_times
from tests.harness import quietly

from .field_data import LAT, LON, SEEN, TRAINING, assert_same, gridded, long, run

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
        run(TRAINING, stamped(months)).score(gridded(SEEN))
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
        np.testing.assert_allclose(read_times(pd.Index(labels)).decimal, [-1.5, -0.5, 0.5, 1.5])


PLACES = pd.DataFrame(
    {"name": ["Oslo", "Bern", "Rome"], "lat": [12.0, 33.3, 41.0], "lon": [70.0, 130.5, 200.0]}
)
WIDE = pd.DataFrame(TRAINING[:4, 1:4, 2], pd.Index(YEARS, name="year"), PLACES["name"].tolist())
WIDE.iloc[1, 0] = np.nan
LONG = (
    WIDE.reset_index().melt("year", var_name="name").merge(PLACES).rename(columns={"year": "time"})
)
ARRAY = xr.DataArray(
    WIDE.to_numpy(),
    {"time": YEARS} | {name: ("station", PLACES[name].to_numpy()) for name in PLACES},
    ("time", "station"),
)


def ragged(indexed):
    rows = {"tas": ("obs", LONG["value"]), "time": ("obs", LONG["time"])}
    if indexed:
        rows["which"] = ("obs", np.arange(12) // 4, {"instance_dimension": "station"})
    else:
        rows["row_size"] = ("station", [4, 4, 4], {"sample_dimension": "obs"})
    return xr.Dataset(rows | {name: ("station", PLACES[name].to_numpy()) for name in PLACES})


DIRECT = {
    "array": ARRAY,
    "turned": ARRAY.T,
    "one level": ARRAY.expand_dims(height=[2.0]),
    "bytes": ARRAY.assign_coords(name=ARRAY["name"].astype("S")),
    "dataset": ARRAY.to_dataset(name="tas").reset_coords().assign(z=("station", [1, 2, 3])),
    "contiguous": ragged(False),
    "indexed": ragged(True),
    "levels": WIDE.set_axis(pd.MultiIndex.from_frame(PLACES), axis=1),
    "renamed": LONG.rename(columns={"value": "T", "time": "Year"}).assign(
        elevation=3.0, id=range(12)
    ),
    "polars": pl.from_pandas(LONG.rename(columns={"value": "temperature"})),
}
WITH_PLACES = {
    "index": (WIDE, PLACES),
    "unnamed index": (WIDE.rename_axis(None), PLACES.set_index("name")[::-1]),
    "column": (WIDE.reset_index(), PLACES.assign(name=[" OSLO", "bern", "Rome"])[::-1]),
    "in order": (WIDE, PLACES[["lat", "lon"]].to_numpy()),
    "dict": (WIDE, {name: (lat, lon) for name, lat, lon in PLACES.to_numpy()[::-1]}),
    "polars": (pl.from_pandas(WIDE.reset_index()), pl.from_pandas(PLACES)),
    "long": (LONG[["name", "time", "value"]], PLACES),
    "years across": (WIDE.T.rename_axis("name").rename(columns=str).reset_index(), PLACES),
    "array": (ARRAY.drop_vars(["lat", "lon"]), PLACES),
}


@pytest.fixture(scope="module")
def local():
    return fastoda.Basis.from_training(gridded(TRAINING), 3, local=True)


@pytest.fixture(scope="module")
def expected(local):
    return run(local, LONG)


@pytest.mark.parametrize("form", DIRECT)
def test_stations_are_recognised_in_any_form(local, plain, expected, form):
    assert_same(run(local, DIRECT[form]), expected)
    assert expected.score(DIRECT[form]).rmse == pytest.approx(expected.score(LONG).rmse)
    assert sorted(read_rows(DIRECT[form], local).records.names) == sorted(PLACES["name"])
    pd.testing.assert_frame_equal(read_stations(DIRECT[form]), read_stations(LONG))
    with pytest.raises(InputError, match="local="):
        run(plain, DIRECT[form])


@pytest.mark.parametrize("form", WITH_PLACES)
def test_a_table_of_places_is_joined(local, expected, form):
    table = read_stations(*WITH_PLACES[form])
    pd.testing.assert_frame_equal(table, read_stations(LONG))
    assert_same(run(local, table), expected)


def test_one_station_or_one_period(local):
    assert_same(run(local, ARRAY[:, 1]), run(local, LONG[LONG["name"] == "Bern"]))
    assert_same(run(local, ARRAY[0]), run(local, LONG[LONG["time"] == 1900]))


def test_as_many_stations_as_sites_are_not_matched_by_position():
    places = np.array([(lat, lon) for lat in LAT for lon in LON])
    basis = fastoda.Basis.from_training(TRAINING.reshape(40, -1), 3, local=places)
    turned = gridded(SEEN).stack(station=["lat", "lon"]).reset_index("station")[:, ::-1]
    assert_same(run(basis, turned), run(basis, SEEN.reshape(4, -1)))


def test_sites_by_name_with_a_column_of_years():
    names = [f"s{number}" for number in range(36)]
    training = pd.DataFrame(TRAINING.reshape(40, -1), columns=names)
    wide = pd.DataFrame(SEEN.reshape(4, -1), pd.Index(YEARS, name="year"), names)
    tidy = wide.reset_index().melt("year", var_name="station", value_name="anomaly")
    for form in (wide.reset_index(), pl.from_pandas(wide.reset_index()), tidy, read_stations(wide)):
        fit = run(training, form)
        assert_same(fit, run(training, wide))
        assert fit.mean.index.tolist() == YEARS.tolist()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((LONG.rename(columns={"value": "tmin"}).assign(tmax=1.0),), {}, "'tmin', 'tmax'.*value="),
        ((LONG,), {"value": "tas"}, "no column"),
        ((WIDE, PLACES[:2]), {}, "no station 'Rome'"),
        ((WIDE, pd.concat([PLACES, PLACES[:1].assign(lat=5.0)])), {}, "'Oslo' at two places"),
        ((WIDE, PLACES.assign(lat=[1, np.nan, 2])), {}, "'Bern' has no latitude"),
        ((WIDE.reset_index(drop=True), PLACES), {}, "no times"),
        ((WIDE.rename_axis("age"), PLACES), {}, "counts backwards"),
        ((LONG.assign(time="01/02/1900"),), {}, "'01/02/1900' is no year"),
        ((LONG.assign(time=190001),), {}, "190001 is no year"),
        ((LONG.assign(month=13),), {}, "from 1 to 12"),
        ((LONG,), {"months": (1, 2, 12)}, "split a winter"),
        ((LONG,), {"months": "DJF"}, "from 1 to 12"),
    ],
)
def test_what_cannot_be_read_is_named(arguments, options, message):
    with pytest.raises(InputError, match=message):
        read_stations(*arguments, **options)


def monthly(**columns):
    years, months = np.divmod(np.arange(48), 12)
    table = {"name": "Oslo", "lat": 12.0, "lon": 70.0, "year": 1900 + years, "month": months + 1}
    return pd.DataFrame(table | {"value": 15 + years - np.cos(months * np.pi / 6)} | columns)


@pytest.mark.parametrize(
    "kind", ["parts", "dates", "text", "periods", "decimal", "cftime", "across"]
)
def test_months_are_averaged_and_never_silently_periods(local, kind):
    table = monthly()
    dates = pd.to_datetime(table[["year", "month"]].assign(day=15))
    times = {
        "dates": dates,
        "text": dates.dt.strftime("%Y-%m"),
        "periods": dates.dt.to_period("M"),
        "decimal": (table["year"] + (table["month"] - 1) / 12).round(2),
        "cftime": [cftime.DatetimeNoLeap(date.year, date.month, 1) for date in dates],
    }
    if kind in times:
        table = table.drop(columns=["year", "month"]).assign(time=times[kind])
        with pytest.warns(UserWarning, match="one value a year"):
            read_rows(table, local)
    elif kind == "parts":
        with pytest.raises(InputError, match="one value a year"):
            read_rows(table, local)
    else:
        table = table.assign(month=dates.dt.strftime("%b"))
        table = table.pivot(index=["name", "lat", "lon", "year"], columns="month", values="value")
    np.testing.assert_allclose(read_stations(table)["value"], 15 + np.arange(4))
    with pytest.warns(UserWarning, match="yearly means") as caught:
        winters = read_stations(table, months=(12, 1, 2))
    assert "Oslo in 1904" in str(caught[0].message) and "Oslo in 1900" in str(caught[1].message)
    assert winters["time"].cat.categories.tolist() == YEARS.tolist()
    values = monthly()["value"]
    np.testing.assert_allclose(winters["value"][1], values[11:14].mean())


def test_a_monthly_basis_keeps_months():
    training = stamped(pd.date_range("1950", periods=40, freq="MS"), TRAINING)
    basis = fastoda.Basis.from_training(training, 3, local=True)
    for table in (monthly(), read_stations(monthly(), yearly=False)):
        assert read_rows(table, basis).timeline.length == 48
    with pytest.warns(UserWarning, match="no row for '1900-06'"):
        read_rows(monthly().drop(5), basis)


def test_a_year_that_lacks_months_does_not_carry_their_season():
    with pytest.warns(UserWarning, match="corrected.*Oslo in 1901"):
        table = read_stations(monthly(error_sd=2.0).drop([12, 13, 23]))
    np.testing.assert_allclose(table["value"], 15 + np.arange(4), atol=0.05)
    np.testing.assert_allclose(table["error_variance"], [4 / 12, 4 / 9, 4 / 12, 4 / 12])


def test_a_code_is_found_before_it_is_averaged():
    with pytest.warns(UserWarning, match="-9999 in 1900 for 'Oslo'"):
        read_stations(monthly().replace({"value": {14.0: -9999.0}}))


def test_stamps_that_differ_within_a_year_are_joined_or_warned_of(local):
    table = LONG.assign(time=LONG["time"] + 0.5 * (LONG["name"] == "Bern"))
    undated = fastoda.Basis.from_training(gridded(TRAINING).drop_vars("time"), 3, local=True)
    for basis in (local, undated):
        with pytest.warns(UserWarning, match="1900.0, 1900.5, each as a period"):
            assert read_rows(table, basis).timeline.length == 8
    pd.testing.assert_frame_equal(read_stations(table), read_stations(LONG))
    winters = LONG.assign(time=LONG["time"] + np.where(LONG["name"] == "Bern", -0.04, 0.04))
    with pytest.warns(UserWarning, match=r"months=\(12, 1, 2\)"):
        read_stations(winters)
    pd.testing.assert_frame_equal(read_stations(winters, months=(12, 1, 2)), read_stations(LONG))


@pytest.mark.parametrize("dropped", [[], ["month"], ["name"], ["month", "name"]])
def test_months_under_one_label_are_warned_of(local, dropped):
    with pytest.warns(UserWarning, match="values of one station in period 1900"):
        read_rows(monthly().drop(columns=dropped).rename(columns={"year": "time"}), local)


def test_years_with_no_data_are_kept_or_warned_of(local):
    table = LONG[LONG["time"] != 1902]
    with pytest.warns(UserWarning, match="no row for 1902"):
        assert read_rows(table, local).timeline.length == 3
    assert read_rows(read_stations(table), local).timeline.length == 4
    decades = LONG.assign(time=10 * LONG["time"] - 19010)
    for each in (decades, read_stations(decades)):
        assert read_rows(each, local).timeline.labels.tolist() == [-10, 0, 10, 20]
    early = read_stations(LONG.assign(time=LONG["time"] - 1901.5))
    assert early["time"].unique().tolist() == [-2, -1, 0, 1]
    with pytest.warns(UserWarning, match="1 BC"):
        read_stations(table.assign(time=table["time"] - 1902))


def test_the_names_of_records(local):
    def names(table):
        return sorted(read_rows(table, local).records.names)

    assert names(LONG.assign(name=LONG["name"].mask(LONG.index == 2, " OSLO"))) == names(LONG)
    assert len(names(LONG.assign(name=LONG["name"].replace("Bern", "OSLO")))) == 3
    assert len(names(LONG.assign(name=LONG["name"].replace({"Bern": None, "Rome": " "})))) == 3
    assert names(LONG.assign(name="same", station_id=LONG.index // 4)) == [0, 1, 2]
    assert read_rows(LONG.drop(columns="name").assign(id=range(12)), local).records is None


def open_variable(path, how):
    if how.startswith("xarray"):
        return xr.load_dataset(path, decode_cf=how == "xarray")["x"]
    if how.startswith("scipy"):
        with netcdf_file(path, mmap=False, maskandscale=how == "scipy") as file:
            return file.variables["x"]
    variable = netCDF4.Dataset("held", memory=path.read_bytes())["x"]
    variable.set_auto_mask("unmasked" not in how)
    variable.set_auto_scale("raw" not in how)
    return variable


@pytest.mark.parametrize(
    "how",
    [
        *("xarray", "xarray raw", "scipy", "scipy raw"),
        *("netCDF4", "netCDF4 raw", "netCDF4 unmasked", "netCDF4 raw unmasked"),
    ],
)
def test_packed_values_are_unpacked_once(plain, tmp_path, how):
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 15.0, "_FillValue": -32000}
    for name, values in (("seen", SEEN), ("training", TRAINING)):
        gridded(values).rename("x").to_netcdf(
            tmp_path / name, engine="scipy", encoding={"x": packing}
        )
    rows = read_rows(open_variable(tmp_path / "seen", how), plain)
    np.testing.assert_allclose(rows.values, SEEN[~np.isnan(SEEN)], atol=1e-3)
    basis = fastoda.Basis.from_training(open_variable(tmp_path / "training", how), 3)
    np.testing.assert_allclose(basis.mean, plain.mean, atol=1e-3)


def test_unsigned_bytes_and_values_that_were_unpacked_by_hand(plain):
    attrs = {"scale_factor": 0.5, "add_offset": 1.0, "_Unsigned": "true", "_FillValue": np.int8(-1)}
    packed = xr.DataArray(np.array([[-1, -1], [-2, 3], [4, 5]], np.int8), attrs=attrs)
    np.testing.assert_array_equal(
        fastoda.Basis(packed).patterns, [[np.nan] * 2, [128, 2.5], [3, 3.5]]
    )
    with pytest.warns(UserWarning, match="unpacked already"):
        rows = read_rows(gridded(SEEN).assign_attrs(scale_factor=0.01), plain)
    np.testing.assert_array_equal(rows.values, SEEN[~np.isnan(SEEN)])


def test_undecoded_times_keep_their_labels_and_match_by_date(plain, tmp_path):
    def undecoded(numbers, units):
        return stamped(("time", numbers, {"units": units, "calendar": "360_day"}))

    days = undecoded(180 + 360 * np.arange(4), "days since 1900-01-01")
    fit = run(plain, days)
    assert fit.mean["time"].values.tolist() == [180, 540, 900, 1260]
    later = undecoded(180 + 360 * np.arange(-1, 3), "days since 1901-01-01")
    for truth in (later, gridded(SEEN), undecoded(np.arange(4), "years since 1900-07-01")):
        assert fit.score(truth) == fit.score(days)
    fit.save(tmp_path / "fit.npz")
    assert fastoda.load(tmp_path / "fit.npz").score(later).rmse == fit.score(days).rmse
    assert_same(run(plain, read_stations(days)), run(plain, long(gridded(SEEN))))
    with pytest.warns(UserWarning, match="one value a year"):
        read_rows(undecoded(30 * np.arange(4), "days since 1900-01-01"), plain)


def test_a_count_of_rows_is_not_read_as_years():
    for table in (LONG.drop(columns="time").set_axis(range(200, 212)), WIDE.set_axis([3, 5, 6, 9])):
        with pytest.raises(InputError, match="no times"):
            read_stations(table)


def test_stations_are_validated_in_any_form(local):
    def validated(Y):
        return quietly(fastoda.validate_field, local, Y, 3, seed=1, draws=10, warmup=0, threads=1)

    for form in (ARRAY.T, read_stations(WIDE, PLACES)):
        assert validated(form).rmse == pytest.approx(validated(LONG).rmse)


def test_winters_that_are_named_by_two_years():
    table = LONG.assign(time=[f"{year - 1}/{year % 100:02}" for year in LONG["time"]])
    pd.testing.assert_frame_equal(read_stations(table), read_stations(LONG))


def test_years_that_a_categorical_lists_are_kept():
    table = LONG.assign(time=pd.Categorical(LONG["time"], range(1898, 1906)))
    assert read_stations(table)["time"].cat.categories.tolist() == [*range(1898, 1906)]


def test_stations_without_their_places_are_told_how_to_give_them(local):
    for form in (WIDE, WIDE.reset_index(), (WIDE, PLACES), read_stations(WIDE)):
        with pytest.raises(InputError, match=r"read_stations.* places"):
            read_rows(form, local)
