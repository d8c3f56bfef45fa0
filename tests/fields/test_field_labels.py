"""Sites and periods are found by their labels, in any container, order and spelling."""

import unicodedata

import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import fastoda
from fastoda import Basis, InputError
from tests.fields.field_data import (
    LAT,
    LON,
    NAMES,
    SEEN,
    TRAINING,
    assert_same,
    curvilinear,
    gridded,
    long,
    run,
    stations,
)  # fmt: skip

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
AREA = np.cos(np.deg2rad(LAT))


@pytest.fixture(scope="module")
def expected():
    return run(TRAINING, SEEN)


def table(values, names=NAMES):
    return pd.DataFrame(values.reshape(len(values), -1), columns=names)


def named(values):
    return xr.DataArray(table(values).to_numpy(), {"name": ("n", NAMES)}, ("time", "n"))


def numbered(values):
    return stations(values).assign_coords(station=np.arange(36))


def stacked(values):
    return gridded(values).stack(cell=["lat", "lon"])


def shuffled(array, rng):
    orders = {dim: rng.permutation(array.sizes[dim]) for dim in array.dims if dim != "time"}
    return array.isel(orders).transpose(*rng.permutation(array.dims).tolist())


def respelt(array, rng):
    """Store the coordinates another way, and measure longitude from −180."""
    for name in {"lat", "lon", "nav_lat", "nav_lon"} & set(array.coords):
        values = array[name].to_numpy()
        values = (values + 180) % 360 - 180 if "lon" in name else values
        stored = values.astype(rng.choice(["<f4", ">f4", ">f8"]))
        array = array.assign_coords({name: (array[name].dims, stored)})
        array = array.rename(
            {name: rng.choice(["Latitude", "LAT"] if "lat" in name else ["longitude"]).item()}
        )
    return array.copy(data=array.to_numpy().astype(">f8"))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", [gridded, stations, curvilinear, named, numbered])
def test_order_spelling_and_byte_order_do_not_matter(layout, seed, expected):
    rng = np.random.default_rng(seed)
    Y = respelt(shuffled(layout(SEEN), rng), rng)
    if layout is numbered:
        Y = Y.assign_coords(station=np.arange(36))
    assert_same(run(layout(TRAINING), Y), expected)
    rows = long(Y).sample(frac=1, random_state=seed)
    swapped = {
        name: each.to_numpy().astype(">f8") for name, each in rows.select_dtypes("number").items()
    }
    assert_same(
        run(layout(TRAINING), pd.DataFrame(dict(rows.reset_index(drop=True)) | swapped)), expected
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_training_fields_does_not_matter(seed, expected):
    rng = np.random.default_rng(seed)
    training = shuffled(gridded(TRAINING), rng).isel(time=rng.permutation(40))
    mean = run(training, gridded(SEEN)).mean.sortby(["lat", "lon"]).transpose("time", "lat", "lon")
    np.testing.assert_allclose(mean, expected.mean, atol=1e-5)


@pytest.mark.parametrize(
    "observed", [gridded, stations, stacked, lambda each: stacked(each).to_pandas()]
)
@pytest.mark.parametrize(
    "trained", [gridded, stations, stacked, lambda each: stacked(each).to_pandas()]
)
def test_any_container_with_places_matches_any_other(trained, observed, expected):
    Y = observed(SEEN)
    Y = Y.iloc[:, ::-1] if isinstance(Y, pd.DataFrame) else shuffled(Y, np.random.default_rng(0))
    assert_same(run(trained(TRAINING), Y), expected)


def test_a_part_of_the_stations_and_a_single_period():
    part = SEEN.copy()
    part[:, 0] = np.nan
    for training in (stations(TRAINING), gridded(TRAINING)):
        assert_same(run(training, stations(SEEN)[:, :5:-1]), run(TRAINING, part))
        assert_same(run(training, stations(SEEN)[0, ::-1]), run(TRAINING, SEEN[0]))


def test_coordinates_that_are_only_roughly_alike_keep_their_order(expected):
    Y = stations(SEEN)
    heights = {"height": ("station", np.arange(36.0))}
    rounded = Y.assign_coords(
        lat=Y.lat.round(), lon=Y.lon.round(), height=("station", np.arange(36.0) + 3)
    )
    assert_same(run(stations(TRAINING).assign_coords(heights), rounded), expected)
    with pytest.warns(UserWarning, match="lat=50.0, lon=300.0 for the site that.*is at lat=0.0"):
        run(stations(TRAINING), rounded[:, ::-1].drop_vars("height"))
    with pytest.raises(InputError, match="not all its 'lat', 'lon' are those of sites"):
        run(stations(TRAINING), Y.assign_coords(lat=Y.lat + 10.1))


def test_a_station_number_does_not_overrule_a_place(expected):
    rows, training = long(gridded(SEEN)), gridded(TRAINING)
    for numbers in (rows.groupby(["lon", "lat"]).ngroup(), 70000 + rows.index, "WMO"):
        assert_same(run(training, rows.assign(site=numbers)), expected)
    cells = 6 * LAT.searchsorted(rows.lat) + LON.searchsorted(rows.lon)
    assert_same(run(training, rows.assign(site=cells, lat=rows.lat + 2)), expected)
    with pytest.warns(UserWarning, match="by its position or number"):
        run(training, rows.assign(site=35 - cells, lat=rows.lat + 2))


def test_names_that_contradict_places_are_warned_of(expected):
    training, Y = (stations(each).assign_coords(station=NAMES) for each in (TRAINING, SEEN))
    with pytest.warns(UserWarning, match="by its label is at"):
        assert_same(run(training, Y.assign_coords(lon=("station", Y.lon.values[::-1]))), expected)


def test_the_advice_for_a_longitude_goes_round_the_globe():
    with pytest.raises(InputError, match=r"for -61.0 is 300.5"):
        run(gridded(TRAINING), gridded(SEEN).assign_coords(lon=[*LON[:5], -61.0]))


def test_long_station_numbers_are_not_rounded_together():
    numbers = 72e6 + 8.0 * np.arange(36)
    with pytest.raises(InputError, match="Unknown site"):
        run(table(TRAINING, numbers), table(SEEN, numbers + 1))


@pytest.mark.parametrize(
    "spell", [str.upper, lambda name: unicodedata.normalize("NFD", name) + " "]
)
def test_site_names_in_another_case_or_unicode_form(spell, expected):
    Y = table(SEEN, [*map(spell, NAMES)]).iloc[:, ::-1]
    rows = Y.rename_axis("period").reset_index().melt("period", var_name="site")
    for training in (
        table(TRAINING),
        named(TRAINING),
        pl.DataFrame(table(TRAINING).to_dict("list")),
    ):
        for each in (Y, rows, pl.DataFrame(Y.to_dict("list")), xr.DataArray(Y, dims=("time", "n"))):
            assert_same(run(training, each), expected)


def test_two_columns_are_not_merged_into_one_site():
    with pytest.raises(InputError, match="both 'Zürich 0' and 'ZÜRICH 0'"):
        run(table(TRAINING), table(SEEN, [*NAMES[:-1], "ZÜRICH 0"]))


@pytest.mark.parametrize("name", ["year", "Time", "valid_time", "sample"])
def test_periods_are_found_wherever_they_are(name, expected):
    training, Y = (
        gridded(each).rename(time=name).transpose("lat", "lon", name) for each in (TRAINING, SEEN)
    )
    assert_same(run(training, Y), expected)
    assert_same(run(TRAINING, Y), expected)


def test_a_netcdf_variable_names_its_periods(expected):
    with netCDF4.Dataset("field", "w", diskless=True) as file:
        for name, length in {"lat": 6, "lon": 6, "time": 40}.items():
            file.createDimension(name, length)
        variable = file.createVariable("sst", "f8", ("lat", "lon", "time"))
        variable[:] = TRAINING.transpose(1, 2, 0)
        assert_same(run(variable, SEEN), expected)


def test_a_table_with_dates_across_is_warned_of():
    with pytest.warns(UserWarning, match=r"pass fields\.T"):
        Basis.from_training(table(TRAINING).set_index(pd.date_range("2000", periods=40)).T)


def test_the_labels_of_a_plain_basis_are_used_and_saved(tmp_path):
    patterns = Basis.from_training(TRAINING, 3).patterns
    basis = Basis(xr.DataArray(patterns.T, {"site": NAMES}, ("mode", "site")))
    fit = run(basis, table(SEEN).iloc[:, ::-1])
    assert_same(fit, run(Basis(patterns), SEEN))
    fit.save(tmp_path / "fit")
    average = fastoda.load(tmp_path / "fit").regional_average(weights=pd.Series({NAMES[3]: 1.0}))
    np.testing.assert_allclose(average.mean, np.asarray(fit.mean)[:, 3])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Unnamed: 0", np.arange(40) ** 2),
        ("", np.arange(40)),
        ("month", np.arange(40) % 12),
        ("n", 1990 - np.arange(40)),
    ],
)
def test_an_index_column_is_warned_of(name, values):
    columns = table(TRAINING).to_dict("list") | {name: values}
    for library in (pd, pl):
        with pytest.warns(UserWarning, match=f"Column '{name}' of fields looks like an identifier"):
            Basis.from_training(library.DataFrame(columns))


def test_a_bare_vector_on_a_square_grid(expected):
    right = expected.regional_average(weights=AREA[:, None]).mean
    np.testing.assert_allclose(right, np.average(expected.mean.mean(axis=2), 1, AREA))
    for call in (
        lambda: expected.regional_average(weights=AREA),
        lambda: run(TRAINING, SEEN, weights=AREA),
    ):
        with pytest.raises(InputError, match=r"weights\[:, None\]"):
            call()
    with pytest.warns(UserWarning, match=r"sites\[:, None\]"):
        expected.regional_average(LAT < 25)
    labelled = gridded(SEEN).lat.copy(data=AREA)[::-1]
    for training in (gridded(TRAINING), gridded(TRAINING).transpose("time", "lon", "lat")):
        fit = run(training, gridded(SEEN))
        for weights in (AREA, labelled.rename(lat="latitude"), labelled.to_series()):
            np.testing.assert_allclose(fit.regional_average(weights=weights).mean, right, atol=1e-5)


@pytest.mark.parametrize("layout", [gridded, stations, curvilinear, named, stacked])
def test_weights_and_masks_follow_their_coordinates(layout):
    rng = np.random.default_rng(1)
    weights, fit = layout(rng.random((1, 6, 6)))[0], run(layout(TRAINING), layout(SEEN))
    mixed = shuffled(weights, rng)
    mixed = mixed if layout is stacked else respelt(mixed, rng)
    shares = np.ravel(weights.where(weights > 0.5, 0))
    np.testing.assert_allclose(
        fit.regional_average(mixed > 0.5, weights=mixed).mean,
        np.average(fit.mean.values.reshape(4, -1), 1, shares),
    )


def test_maps_put_sites_at_their_own_places():
    from matplotlib.figure import Figure

    def dots(fit, **options):
        return fastoda.plot.field(fit, ax=Figure().add_subplot(), **options).lines[0].get_xydata()

    seen = ~np.isnan(SEEN[0].ravel())
    for layout, names in [(curvilinear, ("nav_lon", "nav_lat")), (stations, ("lon", "lat"))]:
        places = np.column_stack([layout(SEEN)[name].values.ravel() for name in names])
        np.testing.assert_array_equal(dots(run(layout(TRAINING), layout(SEEN))), places[seen])
    given = pd.DataFrame(places, NAMES).sample(frac=1, random_state=0)
    np.testing.assert_array_equal(
        dots(run(table(TRAINING), table(SEEN)), coordinates=given), places[seen]
    )
