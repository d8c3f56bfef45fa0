"""The calibration of proxy records."""

import warnings

import cftime
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import signal, stats

import fastoda
from fastoda import InputError, calibrate_proxies
from fastoda.fields.observed.tables import read_rows
from fastoda.fields.proxies import regression, stretches
from tests.harness import quietly

YEARS, LAT, LON = np.arange(1850, 2000), np.arange(30.0, 70, 5), np.arange(0.0, 50, 5)
PLACES = np.stack(np.meshgrid(LAT, LON, indexing="ij"), -1).reshape(-1, 2)
_apart = np.linalg.norm(PLACES[:, None] - PLACES, axis=2) / 12
_root = np.linalg.cholesky((1 + _apart) * np.exp(-_apart))
VALUES = 280 + 3 * np.random.default_rng(0).normal(size=(150, 80)) @ _root.T
FIELD = xr.DataArray(VALUES.reshape(-1, 8, 10), {"time": YEARS, "lat": LAT, "lon": LON})
TRAINING = FIELD[110:]


def record(name, site, values, years=YEARS):
    latitude, longitude = PLACES[site]
    columns = {"time": years, "latitude": latitude, "longitude": longitude, "value": values}
    return pd.DataFrame({"name": name} | columns)


def network(count=12, ratio=2.0, seed=1, redness=0.0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(150, count))
    for year in range(1, 150):
        noise[year] = redness * noise[year - 1] + (1 - redness**2) ** 0.5 * noise[year]
    sites = 7 * np.arange(count) % 80
    return pd.concat(
        [
            record(f"p{j}", at, VALUES[:, at] + 3 / ratio * noise[:, j])
            for j, at in enumerate(sites)
        ],
        ignore_index=True,
    )


def calibrate(table, training=TRAINING):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* proxy records are left out")
        return calibrate_proxies(table, training)


def errors_of(proxies):
    """Return the errors before the training years, with their two variances."""
    rows = proxies.select(slice(None, 1959)).table
    sites = ((rows.latitude - 30) / 5 * 10 + rows.longitude / 5).astype(int)
    return rows.assign(error=rows.value - VALUES[rows.time.astype(int) - 1850, sites])


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-6)


@pytest.fixture(scope="module")
def plain():
    return calibrate_proxies(network(), TRAINING)


def test_a_lone_record_has_the_posterior_that_brute_force_gives(monkeypatch):
    monkeypatch.setattr(regression, "_redness", lambda overlaps: np.zeros(1))
    table = network(1, 0.7).assign(value=lambda rows: 40 - 5 * rows.value)
    proxies = calibrate_proxies(table, TRAINING)
    x, y = VALUES[110:, 0], table.value.to_numpy()[110:]
    strength, log_sd = np.mgrid[-3:3:1201j, 2:4.5:300j]
    bumps = np.arange(0.2, 9, 0.1)
    shapes = stats.norm.pdf(np.abs(strength[:, :1]), bumps, 0.08)
    prior = shapes / shapes.sum(axis=0).clip(1e-9) @ (np.cosh(bumps) ** -2 * (bumps < 2.7))
    prior = 2 * prior / np.sum(np.cosh(bumps) ** -2) + 0.5 * (np.abs(strength[:, 0]) < 1e-9)
    sd = np.exp(log_sd)
    b = np.sinh(strength) * sd / x.std(ddof=1)
    squares = np.square(y - y.mean() - b[..., None] * (x - x.mean())).sum(axis=2)
    weights = prior[:, None] * sd**-39 * np.exp(-squares / 2 / sd**2)  # with a integrated out
    slope, square, noise = (np.average(each, weights=weights) for each in (b, b**2, sd**2))
    found, rows = proxies.summary().iloc[0], proxies.table
    np.testing.assert_allclose(
        [found.b, found.b_se**2, found.noise_sd**2], [slope, square - slope**2, noise], rtol=1e-3
    )
    assert found.correlation == pytest.approx(stats.pearsonr(x, y)[0])
    assert abs(found.b / stats.linregress(x, y).slope - 1) > 0.02  # so least squares would fail
    np.testing.assert_allclose(rows.value, x.mean() + (table.value - y.mean()) / slope, rtol=1e-4)
    own = noise + (square - slope**2) * x.var(ddof=1)
    np.testing.assert_allclose(rows.error_variance, own / slope**2, rtol=1e-3)
    np.testing.assert_allclose(rows.offset_variance, noise / 40 / slope**2, rtol=1e-3)


def test_an_exact_record_gives_the_field_back():
    rows = calibrate_proxies(record("exact", 5, 7 - 0.01 * VALUES[:, 5]), TRAINING).table
    np.testing.assert_allclose(rows.value, VALUES[:, 5], atol=1e-3)
    assert rows.error_variance.max() < 1e-5


def test_units_signs_and_the_order_of_rows_do_not_matter(plain):
    table, rng = network(), np.random.default_rng(2)
    scales = np.repeat(rng.choice([-1, 1], 12) * 10 ** rng.uniform(-8, 8, 12), 150)
    table["value"] = scales * (table.value + 500)
    found = calibrate_proxies(table.sort_values("time", ascending=False, kind="stable"), TRAINING)
    assert_same(found, plain)
    np.testing.assert_allclose(found.summary().b, plain.summary().b * scales[::150], rtol=1e-6)
    other = calibrate_proxies(network(), 5 - 1000 * TRAINING).table
    np.testing.assert_allclose(other.value, 5 - 1000 * plain.table.value)
    np.testing.assert_allclose(other.error_variance, 1e6 * plain.table.error_variance)


def test_values_outside_the_training_years_do_not_enter_the_calibration(plain):
    table = network()
    table.loc[table.time < 1960, "value"] = 300 + 9 * np.sin(table.index[table.time < 1960] ** 2)
    pd.testing.assert_frame_equal(calibrate_proxies(table, TRAINING).summary(), plain.summary())


@pytest.mark.parametrize(("ratio", "redness"), [(0.5, 0.0), (2.0, 0.0), (1.0, 0.5)])
def test_the_errors_have_their_stated_variances(ratio, redness):
    rows = errors_of(calibrate(network(240, ratio, redness=redness)))
    total = rows.error_variance + rows.offset_variance
    assert 0.88 < np.mean(rows.error**2 < 1.645**2 * total) < 0.92
    means = rows.groupby("name")[["error", "error_variance", "offset_variance"]].mean()
    own = means.error_variance / 110 * (1 + redness) / (1 - redness)
    assert 0.75 < np.mean(means.error**2 / (own + means.offset_variance)) < 1.25
    assert np.mean(means.error**2 / own) > 2.5  # without the offset's variance


def test_weak_slopes_are_better_than_those_of_least_squares():
    report = calibrate(network(80, 0.5)).summary().query("used")
    table, x = network(80, 0.5).query("time >= 1960"), VALUES[110:, 7 * np.arange(80) % 80]
    y = table.value.to_numpy().reshape(80, 40)
    slopes = pd.Series([np.polyfit(x[:, j], y[j], 1)[0] for j in range(80)], table.name.unique())
    assert np.mean((report.b - 1) ** 2) < 0.5 * np.mean((slopes[report.index] - 1) ** 2)


def test_of_records_that_share_their_noise_a_year_has_the_best():
    rng = np.random.default_rng(3)
    common = VALUES[:, 33] + 2 * rng.normal(size=150)
    old, best, short = (
        record(name, 33, common + sd * rng.normal(size=150))
        for name, sd in (("old", 2), ("best", 0), ("short", 2))
    )
    with pytest.warns(UserWarning, match="1 of 3 .* noise has are left out: 100 of 'old'"):
        proxies = calibrate_proxies(pd.concat([old, best[50:], short[80:]]), TRAINING)
    assert proxies.table.time.tolist() == YEARS.tolist()
    assert proxies.summary().years_used.tolist() == [50, 100, 0]
    assert proxies.summary().reason["short"] == "shares the noise of best"


@pytest.mark.filterwarnings("ignore:.*cannot tell their drift")
def test_a_drift_of_weak_records_is_not_a_vast_shift_but_one_of_good_records_is_seen():
    basis = fastoda.Basis.from_training(TRAINING, local=True)
    shifts = []
    for ratio, step in ((0.5, 12.0), (3.0, 3.0)):
        table = network(8, ratio).query("time >= 1920")
        table["value"] += step * (table.time < 1960)
        fit = quietly(fastoda.fit_field, basis, calibrate(table), seed=1, tol=0.1, threads=1)
        shifts.append(float((fit.mean - FIELD)[:40].mean()) / step)
    assert shifts[0] < 0.25
    assert shifts[1] > 0.6


def test_weak_records_leave_the_fields_variance_as_in_training(tmp_path):
    basis, table = fastoda.Basis.from_training(TRAINING, local=True), network(8, 0.5)
    table["value"] += 5 * np.sin(table.time) * (table.time < 1960)  # noise that all share
    proxies = calibrate(table).select(FIELD[70:110])
    fit = quietly(fastoda.fit_field, basis, proxies, seed=1, tol=0.1, threads=1)
    assert fit.sd.mean() < 1.1 * TRAINING.std("time").mean()
    fit.save(tmp_path / "fit.npz")
    assert fastoda.load(tmp_path / "fit.npz").resume(Y=proxies, tol=0.05).converged


def test_a_reconstruction_is_nearly_as_good_as_in_true_units():
    basis, truth, figures = fastoda.Basis.from_training(TRAINING, local=True), FIELD[50:110], []
    for seed in range(1, 5):  # as one network's coverage varies by a few points
        table = network(20, 1.0, seed)
        proxies = calibrate(table.assign(value=3 - 50 * table.value)).select(truth)
        known = table.query("1900 <= time < 1960").assign(error_sd=3.0)
        found, best = (
            quietly(fastoda.fit_field, basis, Y, seed=1, tol=0.05, threads=1).score(
                truth, level=0.9
            )
            for Y in (proxies, known)
        )
        figures.append([found.rmse / best.rmse, found.coverage])
    ratio, coverage = np.mean(figures, axis=0)
    assert ratio < 1.05
    assert 0.87 < coverage < 0.93


def test_each_record_that_is_left_out_has_its_reason():
    good, rng = network(), np.random.default_rng(4)
    exact, first = VALUES[:, 41] + 0.3 * rng.normal(size=150), good.value[:150].to_numpy()
    means = np.convolve(exact - 280, np.ones(5) / 5, "same")
    odd = [
        ("short overlap", record("old", 41, exact)[:119]),
        ("short overlap", record("empty", 41, np.nan)),
        ("no skill", record("noise", 41, rng.normal(size=150))),
        ("off the grid", record("far", 41, exact).assign(latitude=-40)),
        ("no place", record("lost", 41, exact).assign(latitude=np.nan)),
        ("constant", record("flat", 41, 0.1)),
        ("duplicate of p0", record("copy", 0, np.round(32 + 1.8 * first, 1))[20:]),
        ("not annual", record("running", 41, means)),
        ("not annual", record("repeated", 41, np.repeat(means[2::5], 5))),
        ("not annual", record("joined", 41, np.interp(YEARS, YEARS[::4], exact[::4]))),
        ("not annual", record("blocks", 41, exact.reshape(-1, 3).mean(axis=1), YEARS[1::3])),
        ("follows the year before", record("late", 41, exact, YEARS + 1)),
        ("follows the year after", record("early", 41, exact, YEARS - 1)),
        ("", record("sparse", 41, exact)[::2]),
        ("", record("index", 55, np.round((VALUES[:, 55] - 280) / 5))),
    ]
    with pytest.warns(UserWarning, match="13 of 27 proxy records are left out") as caught:
        proxies = calibrate_proxies(pd.concat([good, *(rows for _, rows in odd)]), TRAINING)
    report = proxies.summary()
    assert len(caught) == 1
    assert report.reason.tolist() == [""] * 12 + [reason for reason, _ in odd]
    assert report.correlation[["running", "repeated"]].notna().all()
    assert set(proxies.table.name) == set(report.index[report.used])
    assert repr(proxies).startswith("Proxies(14 of 27 records used")


def test_most_records_of_pure_noise_are_left_out():
    noise = network(60, 1e-6, seed=2).assign(name=lambda rows: "n" + rows.name)
    used = calibrate(pd.concat([network(20, 1.0), noise])).summary().used
    assert used[:20].all()
    assert used[20:].mean() < 0.1


@pytest.mark.parametrize(("lag", "advice"), [(1, "take 1 from"), (-1, "add 1 to")])
def test_winters_that_are_dated_otherwise_are_noticed(lag, advice):
    table = network(40, 0.6)
    # It is an error unless some record has skill by chance.
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((InputError, UserWarning), match=f"{advice} their years"),
    ):
        calibrate_proxies(table.assign(time=table.time + lag), TRAINING)


def _dated(table):
    return table.assign(time=pd.to_datetime(table.time.astype(str) + "-12-31"))


@pytest.mark.parametrize(
    "form",
    [
        lambda table: pl.DataFrame({name: table[name].tolist() for name in table}),
        lambda table: table.set_axis(["Proxy ID", "Year", "lat", "LON", "Value"], axis=1),
        lambda table: table.set_index(["name", "time"]).assign(units="NA", error_sd=-1),
        lambda table: table.astype({"name": "category", "time": "category", "value": "Float64"}),
        lambda table: table.assign(time=table.time + 0.9),
        lambda table: table.assign(time=table.time.astype(str)),
        lambda table: table.assign(time=table.time.astype(str) + "-01-01"),
        lambda table: table.assign(time=[cftime.Datetime360Day(y, 2, 30) for y in table.time]),
        lambda table: table.assign(latitude=table.latitude.where(table.time == 1900)),
        lambda table: pd.concat([table, table[:70]]),
        lambda table: pd.concat(
            table.assign(time=table.time + part, value=table.value + season)
            for part, season in ((0.25, 9), (0.75, -9))
        ),
        lambda table: table.rename(columns={"value": "d18O"}).assign(age=1950 - table.time),
        _dated,
    ],
)
def test_tables_in_other_forms(form, plain):
    assert_same(calibrate_proxies(form(network()), TRAINING), plain)


def test_training_in_other_forms(plain):
    dates = pd.to_datetime([f"{year}-01-15" for year in YEARS[110:]])
    noleap = [cftime.DatetimeNoLeap(year, 7, 1) for year in YEARS[110:]]
    for training in (
        TRAINING.assign_coords(time=dates)[::-1].transpose("lon", "time", "lat"),
        TRAINING.assign_coords(time=noleap),
        TRAINING.rename(time="year"),
    ):
        assert_same(calibrate_proxies(network(), training), plain)
    frame = pd.DataFrame(VALUES[110:], range(1960, 2000))
    assert_same(calibrate_proxies(network(), frame, local=PLACES), plain)


def test_gaps_in_training_are_no_evidence():
    training = TRAINING.copy()
    training[:15, 0, 0], training[:, 7, 9], training[:, 0, 7] = np.nan, np.nan, 271.0
    table = pd.concat([network(), record("coast", 79, VALUES[:, 79])])
    report = calibrate(table, training).summary()
    assert report.overlap.tolist() == [25] + [40] * 12
    assert report.reason["p1"] == "constant field"
    assert report.correlation["coast"] > 0.8


def test_codes_and_parts_of_years_are_gaps():
    table = network(1)
    table.loc[[3, 130], "value"] = -999.0
    with pytest.warns(UserWarning, match="'p0' has -999"):
        assert len(calibrate_proxies(table, TRAINING).table) == 148
    months = pd.concat(network(1).assign(month=month) for month in range(1, 13))
    with pytest.warns(UserWarning, match="under half .* left out: p0 in 1850"):
        assert (
            len(calibrate_proxies(months.query("time > 1850 or month > 7"), TRAINING).table) == 149
        )


@pytest.mark.parametrize("until", [1880, 1955])
def test_years_that_lack_a_season_are_corrected_even_if_most_do(until, plain):
    months = pd.concat(network().assign(month=month) for month in range(1, 13))
    months["value"] += 20 * np.cos(np.pi * months.month / 6)
    with pytest.warns(UserWarning, match="corrected by their record's seasonal cycle"):
        found = calibrate_proxies(months.query(f"time >= {until} or 2 < month < 12"), TRAINING)
    assert_same(found, plain)


@pytest.mark.parametrize("digits", [8, 1])
@pytest.mark.parametrize("width", [2, 3, 10])
@pytest.mark.parametrize("joined", [False, True])
def test_filled_in_stretches_are_left_out(joined, width, digits):
    table = network()
    coarse = table.groupby(["name", (table.time - 1850) // width]).value.transform("mean")
    if joined:
        coarse = table.value.where((table.time - 1850) % width == 0).interpolate()
    table["value"] = table.value.where(table.time >= 1940, coarse).round(digits)
    with pytest.warns(UserWarning, match="repeated or interpolated values are left out"):
        years = calibrate_proxies(table, TRAINING).table.time.astype(int)
    assert np.mean(years < 1940) < 0.05
    assert np.sum(years >= 1945) > 0.99 * 12 * 55


@pytest.mark.parametrize("unit", [0.01, 0.1, 0.3, 1.0, 3.0])
@pytest.mark.parametrize("redness", [0.0, 0.8])
def test_rounding_and_dry_years_are_not_filling(unit, redness):
    values = network(60, 0.3, redness=redness).value.to_numpy().reshape(60, -1) / 10 - 28
    for rounded in (np.round(values / unit), np.round(values / unit).clip(0)):
        assert np.mean([*map(stretches.filled_in, rounded)]) < 0.005


@pytest.mark.parametrize(("first", "last"), [(1890, 1999), (1851, 1999), (1850, 1995)])
def test_zeros_that_pad_a_record_are_left_out(first, last):
    table = network(1).assign(value=lambda rows: 1 + (rows.value - 280) / 20)
    inside = table.time.between(first, last)
    with pytest.warns(UserWarning, match="zeros that pad"):
        found = calibrate_proxies(table.assign(value=table.value * inside), TRAINING)
    assert_same(found, calibrate_proxies(table[inside], TRAINING))


def test_carry_over_is_removed_but_red_noise_is_not_taken_for_it(plain):
    table = network()
    table["value"] = signal.lfilter(
        [1], [1, -0.5], table.value.to_numpy().reshape(12, -1) - 280
    ).ravel()
    proxies = calibrate_proxies(table, TRAINING)
    found = proxies.summary().query("carry_over > 0").carry_over
    assert len(found) > 9
    assert found.mean() == pytest.approx(0.5, abs=0.05)
    assert errors_of(proxies).error.std() < 1.1 * errors_of(plain).error.std()
    assert np.mean(calibrate(network(60, 1.0, redness=0.5)).summary().carry_over > 0) < 0.05


def test_a_rough_record_is_annual_though_the_next_year_follows_it_too():
    table = network(12, 1.0)
    later = np.roll(VALUES[:, 7 * np.arange(12) % 80], -1, axis=0).T.ravel()
    report = calibrate(table.assign(value=table.value + 0.6 * later)).summary()
    assert "not annual" not in set(report.reason)


def test_a_shared_trend_is_no_skill():
    trend, rng = (YEARS - 1980) / 4, np.random.default_rng(5)
    good = network().assign(value=lambda rows: rows.value + np.tile(trend, 12))
    drifting = [record(f"n{at}", at, trend + 3 * rng.normal(size=150)) for at in range(30)]
    report = calibrate(pd.concat([good, *drifting]), TRAINING + trend[110:, None, None]).summary()
    assert report.used[:12].all()
    assert report.used[12:].mean() < 0.2  # the test's level
    assert set(report.reason[12:][report.correlation > 0.4]) <= {"", "only shares a trend"}


def test_replicates_are_known_by_their_long_span():
    sites, rng = network(6, 1.0).query("time < 1975"), np.random.default_rng(6)
    cores = [
        sites.assign(name=sites.name + core, value=sites.value + 1.5 * rng.normal(size=len(sites)))
        for core in "abcde"
    ]
    report = calibrate(pd.concat(cores)).summary()
    assert report.groupby(["latitude", "longitude"]).used.sum().max() == 1


def test_records_without_noise_share_none():
    assert calibrate_proxies(network(40, 1e12), TRAINING).summary().used.all()


def test_a_change_that_few_records_see_is_warned_of():
    basis, table = fastoda.Basis.from_training(TRAINING, local=True), network(2, 4.0)
    colder = table.assign(value=table.value - 6 * (table.time < 1960))
    options = {"seed": 1, "tol": 0.1, "threads": 1}
    with pytest.warns(UserWarning, match=r"cannot tell their drift .* discounts \d+%"):
        fastoda.fit_field(basis, calibrate(colder).select(slice(1930, 1959)), **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*cannot tell their drift")
        fastoda.fit_field(basis, calibrate(table).select(slice(1930, 1959)), **options)


def test_a_basis_of_another_baseline_or_units_is_warned_of(plain):
    def read(training):
        return read_rows(plain.select(1900), fastoda.Basis.from_training(training, local=True))

    for training in (TRAINING + 1.5, FIELD[:40] + 6, 280 + 1.8 * (FIELD[90:130] - 280)):
        with pytest.warns(UserWarning, match="calibrated on a field unlike"):
            read(training)
    with warnings.catch_warnings(action="error"):
        for training in (TRAINING, FIELD[:40], FIELD[80:120]):
            read(training)


def test_proxies_are_joined_with_stations_as_tables(plain):
    basis = fastoda.Basis.from_training(TRAINING, local=True)
    stations = record("thermometer", 44, VALUES[:, 44])[60:70]
    for Y in ([plain, stations], (stations, plain)):
        with pytest.raises(InputError, match=r"concat\(\[proxies.table"):
            fastoda.fit_field(basis, Y)
    both = pd.concat([plain.select(slice(1900, 1919)).table, stations])
    fit = quietly(fastoda.fit_field, basis, both, seed=1, tol=0.1, threads=1)
    assert abs(fit.mean - FIELD)[10:, 4, 4].max() < 0.5


def test_no_year_is_made_or_lost():
    table = network().query("time != 1900").assign(time=lambda rows: rows.time - 1899.5)
    proxies = calibrate_proxies(table, TRAINING.assign_coords(time=YEARS[110:] - 1900))
    assert proxies.table.time.cat.categories.tolist() == [*range(-50, 100)]
    for years, expected in (
        (slice(None, -48), [-50, -49, -48]),
        (slice(98, 100), [98, 99, 100]),
        ([5, 0, -3.5], [-4, 0, 5]),
        (7, [7]),
    ):
        rows = proxies.select(years).table
        assert rows.time.cat.categories.tolist() == expected
        assert set(rows.time) == set(expected) - {0, 100}
    for years, message in (([], "empty"), (500, "from -50 to 99"), (["then"], "years or dates")):
        with pytest.raises(InputError, match=message):
            proxies.select(years)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.to_numpy(), "must be a DataFrame"),
        (lambda table: table.drop(columns="name"), "has no name"),
        (lambda table: table.drop(columns="latitude"), "has no latitude"),
        (lambda table: table.rename(columns={"time": "age"}), "has no time"),
        (lambda table: table.rename(columns={"time": "year_BP"}), "not ages"),
        (lambda table: table[:0], "no values"),
        (lambda table: table.assign(value="wide"), "value"),
        (lambda table: table.assign(value=np.inf), "'p0' is infinite in 1850"),
        (lambda table: table.assign(time=table.time.where(table.index != 4)), "Row 4"),
        (lambda table: table.assign(time=table.time * 10000 + 101), "years or dates"),
        (lambda table: table.assign(time=1950 - table.time), "run from -49 to 100"),
        (lambda table: table.assign(name="all"), "more than one place"),
        (lambda table: table.assign(latitude=120), "Latitude comes first"),
        (
            lambda table: table.assign(latitude=-60),
            r"off the grid, 12 .*\)\. Check the order[^.]*\.$",
        ),
    ],
)
def test_bad_tables(spoil, message):
    with pytest.raises(InputError, match=message):
        calibrate_proxies(spoil(network()), TRAINING)


def test_undecoded_training_times_are_their_years():
    days = 365.25 * (YEARS[110:] - 1800) + 20
    undecoded = TRAINING.assign_coords(time=("time", days, {"units": "days since 1800-01-01"}))
    found, expected = (calibrate_proxies(network(), each) for each in (undecoded, TRAINING))
    pd.testing.assert_frame_equal(found.summary(), expected.summary())


def test_bad_training():
    for training, message in (
        (fastoda.Basis.from_training(TRAINING), "and not the Basis"),
        (VALUES, "no years"),
        (pd.DataFrame(VALUES), "no years"),
        (pd.DataFrame(VALUES, YEARS), "Pass local="),
        (TRAINING.assign_coords(time=pd.date_range("1960", periods=40, freq="MS")), "12 periods"),
        (TRAINING * np.nan, "NaN everywhere"),
    ):
        with pytest.raises(InputError, match=message):
            calibrate_proxies(network(), training)


def test_stray_spaces_do_not_split_a_record():
    table = network().astype({"name": str})
    typed = table.assign(
        name=table["name"].where(np.arange(len(table)) % 7 < 6, table["name"] + " ")
    )
    found = calibrate(typed).summary().rename(str.strip)  # each keeps its first spelling
    pd.testing.assert_frame_equal(found, calibrate(table).summary())
