"""The field and its ensemble as CF data."""

import datetime
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastoda
from fastoda.fields.patterns import local_draws
from tests.harness import quietly

from .field_data import LAT, LON, NAMES, SEEN, TRAINING, curvilinear, gridded, run, stations

pytestmark = pytest.mark.filterwarnings("ignore:Period .* has no observations")

FLAT, FLAT_SEEN = TRAINING.reshape(40, -1), SEEN.reshape(4, -1)
PLACES = np.stack(np.meshgrid(LAT, LON, indexing="ij"), -1).reshape(-1, 2)
ABOUT = {"units": "degC", "standard_name": "sea_surface_temperature", "long_name": "SST"}


def described(values):
    field = gridded(values).rename("sst").assign_attrs(ABOUT, valid_range=[0, 1])
    field.lat.attrs = {"bounds": "lat_bnds", "units": "degrees", "odd": None, "flag": True}
    return field.assign_coords(depth=5, realization=3)


def table(columns):
    return lambda values: pd.DataFrame(values.reshape(len(values), -1), columns=columns)


SITES = {
    "array": lambda values: values,
    "flat array": lambda values: values.reshape(len(values), -1),
    "cube": lambda values: values.reshape(-1, 2, 3, 6),
    "names": table(pd.Index(NAMES, name="station / buoy")),
    "categories": table(pd.CategoricalIndex(NAMES)),
    "large numbers": table(10**11 + np.arange(36)),
    "mixed": table(pd.Index([*NAMES[:34], 7, (1, 2)], tupleize_cols=False)),
    "levels": table(pd.MultiIndex.from_product([LAT, LON], names=["lat", "lon"])),
    "unnamed levels": table(pd.MultiIndex.from_product([list("abcdef"), range(6)])),
    "described": described,
    "stacked": lambda values: gridded(values).stack(site=["lat", "lon"]),
    "stations": stations,
    "curvilinear": curvilinear,
    "no coordinates": xr.DataArray,
}
DAYS = pd.date_range("1850-01-01", periods=4, freq="YS")
TIMES = {
    "years": (pd.Index([-2, -1, 0, 1], name="year"), [-2, -1, 0, 1]),
    "nullable": (pd.Index([1, 2, 3, 5], dtype="Int64"), [1, 2, 3, 5]),
    "fractions": (pd.Index([0.5, 1.5, 2.5, 3.5]), [0.5, 1.5, 2.5, 3.5]),
    "categories": (pd.CategoricalIndex([1850, 1851, 1852, 1853]), [1850, 1851, 1852, 1853]),
    "text": (pd.CategoricalIndex(list("abcd")), list("abcd")),
    "intervals": (pd.interval_range(0, 4), ["(0, 1]", "(1, 2]", "(2, 3]", "(3, 4]"]),
    "datetimes": (DAYS + pd.Timedelta("1s"), DAYS + pd.Timedelta("1s")),
    "zoned": (DAYS.tz_localize(datetime.UTC), DAYS),
    "dates": (pd.Index(DAYS.date), DAYS),
    "periods": (DAYS.to_period("Y"), DAYS),
    "durations": (DAYS - DAYS[0], DAYS - DAYS[0]),
}


def assert_round_trip(data, folder):
    for engine in ("netcdf4", "scipy"):
        data.to_netcdf(path := folder / f"{engine}.nc", engine=engine)
        xr.testing.assert_identical(xr.load_dataset(path, engine=engine), data)


@pytest.mark.parametrize("local", [False, PLACES], ids=["patterns", "local"])
@pytest.mark.parametrize("form", SITES.values(), ids=SITES)
def test_any_sites_are_written_and_read_back(form, local, tmp_path):
    fit = run(form(TRAINING), form(SEEN), local=local)
    data = fit.to_dataset(3, level=0.8)
    assert_round_trip(data, tmp_path)
    stem = "sst" if form is described else "field"
    parts = fit.mean, fit.sd, *fit.interval(0.8)
    for name, values in zip(("mean", "sd", "lower", "upper"), parts, strict=True):
        np.testing.assert_array_equal(data[f"{stem}_{name}"], values)
    assert data[f"{stem}_ensemble"].dims == ("realization", *data[f"{stem}_mean"].dims)
    units = [coord.attrs.get("units") for coord in data.coords.values()]
    assert local is False or units.count("degrees_north") == units.count("degrees_east") == 1


@pytest.mark.parametrize(("labels", "expected"), TIMES.values(), ids=TIMES)
def test_any_periods_are_written_and_read_back(labels, expected, tmp_path):
    data = run(FLAT, pd.DataFrame(FLAT_SEEN, labels)).to_dataset(2)
    assert_round_trip(data, tmp_path)
    np.testing.assert_array_equal(data[labels.name or "period"], expected)


def test_periods_with_levels_or_a_model_calendar_are_written_and_read_back(tmp_path):
    labels = pd.MultiIndex.from_product([[1850, 1851], ["DJF", "JJA"]], names=["year", "season"])
    data = run(FLAT, pd.DataFrame(FLAT_SEEN, labels)).to_dataset(2)
    assert_round_trip(data, tmp_path)
    assert list(data.season) == ["DJF", "JJA"] * 2
    times = xr.date_range("0850", periods=4, freq="YS", calendar="360_day", use_cftime=True)
    data = run(gridded(TRAINING), gridded(SEEN).assign_coords(time=times)).to_dataset(2)
    assert_round_trip(data, tmp_path)
    assert data.indexes["time"].equals(times)


@pytest.mark.filterwarnings("ignore:Unable to decode time axis")
@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
def test_dates_before_year_1_keep_their_years(engine, tmp_path):
    labels = pd.Index(np.array(["-0800", "0000", "0001", "1601"], "datetime64[s]"))
    data = run(FLAT, pd.DataFrame(FLAT_SEEN, labels)).to_dataset(2)
    data.to_netcdf(path := tmp_path / "field.nc", engine=engine)
    assert list(xr.load_dataset(path).period.dt.year) == [-800, 0, 1, 1601]


def test_undecoded_times_do_not_lose_their_units(tmp_path):
    times = xr.Variable("time", [0, 365, 730, 1096], {"units": "days since 1850-1-1"})
    data = run(gridded(TRAINING), gridded(SEEN).assign_coords(time=times)).to_dataset(2)
    data.to_netcdf(path := tmp_path / "field.nc")
    assert list(xr.load_dataset(path).time.dt.year) == [1850, 1851, 1852, 1853]


def test_the_attributes_say_what_it_is_even_after_saving(tmp_path):
    fit = run(described(TRAINING), gridded(SEEN))
    fit.save(tmp_path / "fit.npz")
    data = fastoda.load(tmp_path / "fit.npz").to_dataset(2, level=0.9)
    xr.testing.assert_identical(data, fit.to_dataset(2, level=0.9))
    assert data.sst_ensemble.standard_name == data.sst_mean.standard_name == ABOUT["standard_name"]
    assert data.sst_sd.standard_name == "sea_surface_temperature standard_error"
    assert data.sst_lower.attrs == {
        "units": "degC",
        "long_name": "SST, lower bound of the 90% interval",
    }
    assert (data.Conventions, data.seed) == ("CF-1.8", "1")
    assert data.converged == str(fit.converged).lower()
    assert data.source == f"fastoda {fastoda.__version__}"
    assert "bounds" not in data.lat.attrs


def ships():
    rows = gridded(SEEN).to_dataframe("value").dropna().reset_index()
    return rows.assign(lat=rows.lat + 1.5, error_variance=0.02)


@pytest.mark.parametrize("kind", ["patterns", "local", "off the grid", "offsets", "features"])
def test_members_have_the_posterior_moments_at_sites_and_over_regions(kind, monkeypatch):
    if kind == "features":
        monkeypatch.setattr(local_draws, "_MOST_FACTORISED", 0)
    training, seen = TRAINING.copy(), SEEN.copy()
    training[:, 0, 0] = seen[:, 0, 0] = seen[2] = np.nan
    basis = fastoda.Basis.from_training(gridded(training), 2, local=kind != "patterns")
    Y = ships().query("lat + lon > 2") if kind == "off the grid" else gridded(seen)
    options = {"station_offsets": kind == "offsets", "draws": 1000, "seed": 1, "threads": 1}
    fit = quietly(fastoda.fit_field, basis, Y, **options)
    members = fit.to_dataset(2000).field_ensemble
    assert members[:, :, 0, 0].isnull().all()
    region = xr.ones_like(members[0, 0], bool) & (members.lat > 15)
    averages = members.where(region).mean(["lat", "lon"]).values
    for drawn, exact in (
        (members.values.reshape(2000, 4, -1)[..., 1:], fit),
        (averages, fit.regional_average(region)),
    ):
        mean, sd = (np.reshape(each.values, (4, -1))[:, -35:] for each in (exact.mean, exact.sd))
        scaled = (drawn.reshape(2000, 4, -1) - mean) / sd
        assert np.abs(scaled.mean(axis=0)).max() < 4.5 / 2000**0.5
        np.testing.assert_allclose(scaled.std(axis=0), 1, atol=0.1)


def test_a_period_has_the_same_members_whatever_others_are_asked_for():
    fit = run(gridded(TRAINING), gridded(SEEN), local=True)
    some = fit.to_dataset(5, periods=[1901, 1903]).field_ensemble
    xr.testing.assert_identical(some, fit.to_dataset(5).field_ensemble.sel(time=[1901, 1903]))
    assert list(run(FLAT, FLAT_SEEN).to_dataset(0, periods=[1, 3]).period) == [1, 3]


def test_a_plain_basis_has_no_members_in_a_period_without_observations():
    seen = np.where(np.arange(4)[:, None] == 1, np.nan, FLAT_SEEN)
    data = run(fastoda.Basis(FLAT[:3].T), seen).to_dataset(2)
    np.testing.assert_array_equal(data.field_ensemble.isnull().any("site")[0], [0, 1, 0, 0])
    np.testing.assert_array_equal(data.observations, np.isfinite(seen).sum(axis=1))


def test_memory_goes_with_the_members_and_not_the_kept_draws():
    basis = fastoda.Basis.from_training(FLAT, 3, local=PLACES)
    fit = quietly(fastoda.fit_field, basis, FLAT_SEEN, draws=5000, seed=1, threads=1)
    tracemalloc.start()
    fit._field.members(np.arange(4), 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < fit.draws("coef").nbytes / 4


def test_members_are_checked():
    fit = run(FLAT, FLAT_SEEN)
    assert "realization" not in fit.to_dataset(0).dims
    with pytest.raises(fastoda.InputError, match="members must be a whole number"):
        fit.to_dataset(-1)
    with pytest.warns(UserWarning, match="members share"):
        assert fit.to_dataset(500).sizes["realization"] == 500
