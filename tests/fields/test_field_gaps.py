"""Masks, fill values, codes and short records in fields."""

import netCDF4
import numpy as np
import pytest

from benchmarks.field_gaps import regional_coverage
from benchmarks.field_skill import load_field, places_of
from fastoda import Basis, fit_field, load
from fastoda.fields.observed.reading import read_observations
from tests.fields.field_data import SEEN, TRAINING, assert_same, gridded, long, run
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*missing in some training")
LAND = TRAINING.copy()
LAND[:, 0, 0] = np.nan
SEA = np.where(np.isnan(LAND[0]), np.nan, SEEN)


def put(values, place, value):
    values = values.copy()
    values[place] = value
    return values


def masked(values):
    return np.ma.masked_equal(np.nan_to_num(values, nan=3.0), 3.0)


def pairs(values):
    return [(np.eye(36)[~np.isnan(row)], row[~np.isnan(row)]) for row in values.reshape(4, -1)]


@pytest.mark.parametrize(
    "hide",
    [
        masked,
        lambda values: list(masked(values)),
        lambda values: gridded(values).fillna(3.0).assign_attrs(_FillValue=3.0),
        lambda values: gridded(values).fillna(3.0).assign_attrs(missing_value=3.0).T,
    ],
)
def test_masks_and_declared_fill_values_are_gaps(hide):
    training = hide(LAND)
    training = training.transpose(..., "lat", "lon") if hasattr(training, "dims") else training
    assert_same(run(training, hide(SEA)), run(LAND, SEA))


def test_masks_of_netcdf_variables_plain_bases_and_regions():
    with netCDF4.Dataset("field", "w", diskless=True) as file:
        variables = []
        for name, values in {"training": LAND, "seen": SEA}.items():
            dims = [file.createDimension(f"{name}{axis}", n) for axis, n in enumerate(values.shape)]
            variables.append(file.createVariable(name, "f8", dims, fill_value=3.0))
            variables[-1][:] = masked(values)
        assert_same(run(*variables), fit := run(LAND, SEA))
    patterns = Basis.from_training(LAND, 3).patterns
    np.testing.assert_array_equal(Basis(list(masked(patterns))).patterns, patterns)
    region = masked(put(np.full((6, 6), np.nan), 2, 1.0))
    np.testing.assert_allclose(fit.regional_average(region).mean, fit.mean[:, 2].mean(axis=1))


@pytest.mark.parametrize("fill", [1e20, -1e30, np.float32(9.96921e36)])
def test_fill_values_are_read_as_missing(fill):
    expected = run(LAND, SEA)
    with pytest.warns(
        UserWarning, match="fields has .* period 1900 at site lat=0.0, lon=0.0 .*read as missing"
    ):
        assert_same(run(gridded(LAND).fillna(fill), SEA), expected)
    filled = np.nan_to_num(SEA, nan=fill)
    for Y in (filled, long(gridded(filled)), pairs(filled)):
        with pytest.warns(UserWarning, match="Y has .*read as missing"):
            assert_same(run(gridded(LAND), Y), expected)
    patterns = Basis.from_training(LAND, 3).patterns
    with pytest.warns(UserWarning, match="basis has .* at site 0 .*read as missing"):
        np.testing.assert_array_equal(Basis(np.nan_to_num(patterns, nan=fill)).patterns, patterns)


@pytest.mark.parametrize("code", [-9999, -99.9, 999.9, -32768])
def test_likely_codes_are_named(code):
    with pytest.warns(
        UserWarning, match=f"{code} in period 1905 at site lat=20.2, lon=60.1, which"
    ):
        Basis.from_training(gridded(put(TRAINING, (5, 2, 1), code)))
    with pytest.warns(
        UserWarning, match=f"{code} in period 0 at site 0 and in 39 more.*make it NaN"
    ):
        Basis.from_training(np.nan_to_num(LAND, nan=code))
    Y = put(SEEN, (1, 2, 1), code)
    for each in (Y, long(gridded(Y)), pairs(Y)):
        with pytest.warns(
            UserWarning, match=f"Y has {code} in period (1|1901) at .*looks like a code"
        ):
            run(gridded(TRAINING), each)
    with pytest.warns(UserWarning, match=f"basis has {code} in column 0 at site 0"):
        Basis(np.nan_to_num(Basis.from_training(LAND, 3).patterns, nan=code))


def test_a_code_is_judged_at_its_own_site():
    offsets = np.linspace(-215, 200, 36).reshape(6, 6)
    training, Y = TRAINING + offsets, SEEN + offsets
    with pytest.warns(UserWarning, match="-99.9 in period 5 at site 35,"):
        Basis.from_training(put(training, (5, 5, 5), -99.9))
    with (
        pytest.warns(UserWarning, match="Y varies far more"),
        pytest.warns(UserWarning, match="-99.9 in period 1 at site 35,"),
    ):
        run(training, put(Y, (1, 5, 5), -99.9))
    shift = -99.9 - training[5, 5, 5]  # which makes it an ordinary value there
    run(put(training + shift, (5, 5, 5), -99.9), put(Y + shift, (1, 5, 5), -99.9))


@pytest.mark.parametrize(("factor", "offset"), [(1, -1e9), (1e12, 0), (1e30, 0), (1e-9, 0)])
def test_units_and_offsets_are_not_codes(factor, offset):
    run(TRAINING * factor + offset, SEEN * factor + offset)


def test_land_at_zero_in_a_field_in_kelvin():
    with pytest.warns(UserWarning, match="fields has 0 in period 0 at site 0"):
        Basis.from_training(put(TRAINING + 273, (slice(None), 0), 0.0))


@pytest.mark.parametrize("variable", ["sst", "z"])
def test_real_fields_raise_no_warning(variable):
    field = load_field(variable)
    for each in (field, (field - field.mean("time")).round(1), field.round()):
        read_observations(each[:20], Basis.from_training(each[20:], 3))


@pytest.mark.parametrize("seed", range(6))
def test_rainfall_raises_no_warning(seed):
    rng = np.random.default_rng(seed)
    rain = rng.lognormal(rng.normal(2, 1, 800), 1.2, (50, 800)) * (
        rng.random((50, 800)) < rng.random(800)
    )
    rain = rain.round(seed % 2)
    read_observations(
        np.where(rng.random((20, 800)) < 0.1, rain[30:], np.nan), Basis.from_training(rain[:30], 3)
    )


@pytest.mark.parametrize("years", [1, 3, 10, 30])
def test_sites_with_few_training_years_get_honest_intervals(years):
    rng = np.random.default_rng(years)
    fields = rng.normal(size=(90, 3)) @ rng.normal(size=(3, 300)) + rng.normal(0, 0.2, (90, 300))
    training, truth = put(fields[:60], np.s_[years:, :60], np.nan), fields[60:]
    Y = put(truth, np.s_[:, :260], np.nan)
    fit = quietly(fit_field, Basis.from_training(training, 3), Y, draws=10, warmup=50, seed=1)
    covered = np.abs(fit.mean - truth) < 1.645 * fit.sd
    assert 0.86 < covered[:, :60].mean() < 0.97
    assert 0.86 < covered[:, 60:260].mean() < 0.95


@pytest.mark.parametrize("local", [True, False])
def test_the_doubt_about_short_records_does_not_average_away_over_a_region(local):
    field = load_field("z")
    setting = field.values.reshape(len(field), -1), places_of(field), local, "a block", 2, "random"
    sites, wholly, partly = np.mean(
        [regional_coverage(*setting, inside=seed < 3, seed=seed) for seed in range(6)], axis=0
    )
    assert min(sites, wholly, partly) > 0.8


def test_a_region_that_leans_on_short_records_warns_even_after_saving(tmp_path):
    run(put(LAND, np.s_[3:, 5], np.nan), SEA).save(tmp_path / "fit.npz")
    fit, rows = load(tmp_path / "fit.npz"), np.arange(36) // 6
    with pytest.warns(UserWarning, match="50% of this region's weight .* 3 or fewer training"):
        fit.regional_average(rows >= 4)
    fit.regional_average(rows < 5)
    fit.regional_average(weights=np.where(rows == 5, 0.01, 1.0))
