"""The local part, stations off the grid, filled training gaps, and scores."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import fastoda
from fastoda import Basis, InputError, Normal, fit_field, validate_field
from fastoda.fields import kriging
from fastoda.fields.patterns import local_draws
from fastoda.fields.patterns.gaps import fill_training
from tests.harness import assert_matches, mostly_slow, quietly
from tests.oracles import all_models


def chords(one, other):
    (a, b), (c, d) = np.deg2rad(one).T[..., None], np.deg2rad(other).T
    return 2 * np.sqrt(np.sin((a - c) / 2) ** 2 + np.cos(a) * np.cos(c) * np.sin((b - d) / 2) ** 2)


def matern(distance):
    return (1 + distance) * np.exp(-distance)


def lattice(latitudes, longitudes):
    return np.stack(np.meshgrid(latitudes, longitudes, indexing="ij"), -1).reshape(-1, 2)


def simulate(places, periods, seed=0, length=0.3):
    rng, north = np.random.default_rng(seed), np.deg2rad(places[:, 0])
    root = np.linalg.cholesky(matern(chords(places, places) / length) + 1e-9 * np.eye(len(places)))
    patterns = [np.sin(2 * north), np.cos(north) * np.cos(np.deg2rad(places[:, 1]))]
    return (
        3 * np.cos(north)
        + rng.normal(size=(periods, 2)) @ patterns
        + rng.normal(size=(periods, len(places))) @ root.T
    )


SMALL = lattice([0, 10, 20], [170, 180, -170, -160])
REGION = [0, 1, 4, 5]


def exact_answer(basis, pairs, noise_ratio, intercept, precision):
    """Condition the joint normal of each period's field and observations, model by model."""
    sites, patterns = basis._local.sites, basis.patterns
    near = matern(chords(SMALL, SMALL) / (1500 / 6371))
    C = (np.outer(sites.sd, sites.sd) + sites.anomalies @ sites.anomalies.T) * near + np.diag(
        sites.own**2
    )
    targets = np.vstack([np.eye(12), np.isin(range(12), REGION) / 4])
    models, variances, parts = all_models(3), np.geomspace(1e-2, 1e2, 200)[:, None], []
    for H, y in pairs:
        prior = np.array(
            [C + patterns * each @ patterns.T / precision + 1e6 * intercept for each in models]
        )
        seen, y = H @ prior @ H.T + noise_ratio * np.eye(len(y)), y - H @ basis.mean
        gain = np.linalg.solve(seen, H @ prior @ targets.T).mT  # an inverse loses too many digits
        log_weights = -0.5 * (
            np.linalg.slogdet(seen).logabsdet
            + (len(y) - intercept) * np.log(variances)
            + np.linalg.solve(seen, y) @ y / variances
        )
        spread = np.einsum("mii->mi", targets @ prior @ targets.T - gain @ H @ prior @ targets.T)
        parts.append((log_weights, gain @ y + targets @ basis.mean, spread))
    shared = softmax(sum(np.logaddexp.reduce(each[0], axis=1) for each in parts))[:, None]
    truth = {"pip": [], "mean": [], "sd": [], "drawn mean": [], "drawn variance": [], "upper": []}
    for log_weights, means, spread in parts:
        weights = shared * softmax(log_weights, axis=1)
        mean = weights.sum(axis=0) @ means
        variance = (
            weights.sum(axis=0) @ means**2 + (weights * variances).sum(axis=0) @ spread - mean**2
        )
        values = np.linspace(mean[2], mean[2] + 3 * variance[2] ** 0.5, 300)
        law = stats.norm(means[:, 2], np.sqrt(variances * spread[:, 2]))
        upper = np.interp(0.95, (weights * law.cdf(values[:, None, None])).sum(axis=(1, 2)), values)
        for name, value in zip(
            truth,
            (weights.sum(axis=0) @ models, mean, variance**0.5, mean, variance, upper),
            strict=True,
        ):
            truth[name].append(value)
    return {name: np.array(values) for name, values in truth.items()}


def check(form="sites", method="collapsed", intercept=True):
    fields, rng = simulate(SMALL, 23), np.random.default_rng(0)
    basis = Basis.from_training(fields[3:], 3, local=SMALL, local_range=1500)
    operators = [np.eye(12)[each] for each in ([0, 3, 5, 6, 11], [1, 1, 7, 8, 10, 4], [3, 9, 4, 0])]
    if form == "operators":
        operators = [(each + np.roll(each, 1, axis=1)) / 2 for each in operators]
    if form == "sums":  # and a difference, in units of their own
        operators = [2 * H + np.roll(H, 1, axis=1) * np.c_[-2 : len(H) - 2] for H in operators]
    Y = pairs = [
        (H, H @ field + 0.3 * rng.normal(size=len(H)))
        for H, field in zip(operators, fields, strict=False)
    ]
    if form == "sites":
        Y = pd.concat(
            pd.DataFrame(H @ SMALL, columns=["lat", "lon"]).assign(time=time, value=y)
            for time, (H, y) in enumerate(pairs)
        )
    options = {
        "noise_variance": 0.09,
        "slab": Normal(1.5),
        "method": method,
        "intercept": intercept,
    }

    def run(seed):
        fit = quietly(fit_field, basis, Y, draws=300, seed=seed, **options)
        average, drawn = fit.regional_average(REGION), fit.draws("field").reshape(-1, 3, 12)
        drawn = np.dstack([drawn, drawn[..., REGION].mean(axis=2)])
        return {
            "pip": np.asarray(fit.pip),
            "mean": np.column_stack([fit.mean, average.mean]),
            "sd": np.column_stack([fit.sd, average.sd]),
            "drawn mean": drawn.mean(axis=0),
            "drawn variance": drawn.var(axis=0),
            "upper": np.asarray(fit.interval(0.9)[1])[:, 2],
        }

    ratio = 0.09 / quietly(fit_field, basis, Y, draws=1, **options)._learned.variance
    assert_matches(run, exact_answer(basis, pairs, ratio, intercept, 1.5))


@pytest.mark.parametrize(
    ("form", "method", "intercept"),
    mostly_slow(
        [
            ("sites", "collapsed", True),
            ("sums", "collapsed", True),
            ("operators", "collapsed", False),
            ("sites", "oda", False),
        ],
        {0, 1},
    ),
)
def test_with_its_range_and_noise_fixed_it_matches_an_exact_answer(form, method, intercept):
    check(form, method, intercept)


@pytest.mark.slow
def test_draws_from_random_features_match_it_too(monkeypatch):
    monkeypatch.setattr(local_draws, "_MOST_FACTORISED", 0)
    check()


@pytest.mark.slow
def test_a_sampler_that_takes_the_stations_as_independent_is_rejected(monkeypatch):
    whole = kriging.Kriging.covariance
    monkeypatch.setattr(
        kriging.Kriging, "covariance", lambda *given: np.diag(whole(*given).diagonal())
    )
    with pytest.raises(AssertionError, match="is off by"):
        check()


LAT, LON = np.arange(40.0, 91, 10), np.arange(0.0, 360, 15)  # round the pole
_rng = np.random.default_rng(1)
OFF_GRID = np.column_stack([_rng.uniform(42, 90, 40), _rng.uniform(-180, 180, 40)])
OFF_GRID[:4] = [[90, 0], [90, 77], [55, 180], [55, -180]]
FIELDS = simulate(np.vstack([lattice(LAT, LON), OFF_GRID]), 80)
GRIDDED = xr.DataArray(
    FIELDS[:, :144].reshape(80, 6, 24), {"time": 1900 + np.arange(80), "lat": LAT, "lon": LON}
)


@pytest.fixture(scope="module")
def basis():
    return Basis.from_training(GRIDDED[30:], 6, local=True)


def station_table(noise_sd, shift=0.0):
    values = FIELDS[:30, 144:] + shift + noise_sd * np.random.default_rng(2).normal(size=(30, 40))
    places = np.tile(OFF_GRID, (30, 1))
    return pd.DataFrame(
        {
            "time": np.repeat(GRIDDED.time.values[:30], 40),
            "latitude": places[:, 0],
            "longitude": places[:, 1],
            "value": values.ravel(),
        }
    )


def fitted(basis, Y, **options):
    return quietly(fit_field, basis, Y, draws=100, seed=1, **options)


def test_stations_anywhere_give_their_noise_and_honest_intervals(basis):
    fit = fitted(basis, station_table(0.4))
    score = fit.score(GRIDDED[:30], level=0.9)
    assert 0.12 < fit.noise_variance < 0.21
    assert 0.85 < score.coverage < 0.95
    assert score.ce > 0.75
    assert np.ptp(fit.mean.sel(lat=90).values, axis=1).max() < 1e-3
    withheld = quietly(validate_field, basis, station_table(0.4), level=0.9, seed=1, draws=50)
    assert 0.85 < withheld.coverage < 0.95
    assert withheld.rmse > 0.4
    assert withheld.count == 1200
    assert withheld.map("ce").dims == ("lat", "lon")
    assert fastoda.plot.skill(withheld).get_xlabel() == "lon"


def test_known_error_variances_are_used(basis):
    sds = np.where(np.arange(40) % 2, 2.0, 0.05)
    table = station_table(sds)
    errors = [
        fitted(basis, each).score(GRIDDED[:30]).rmse
        for each in (
            table,
            table.assign(error_variance=np.tile(sds**2, 30)),
            table.assign(error_sd=np.tile(sds, 30)),
        )
    ]
    assert errors[1] == pytest.approx(errors[2])
    assert errors[1] < 0.85 * errors[0]
    with pytest.warns(UserWarning, match="'stderr_K' of Y is ignored"):
        fitted(basis, table[:80].assign(stderr_K=1.0))


@pytest.mark.filterwarnings("ignore:The observations lie .* above the training mean")
@pytest.mark.parametrize("uniform", [False, True])
def test_another_climate_is_learned_and_its_doubt_is_carried(uniform, basis):
    shift = 10 + np.zeros(184) if uniform else FIELDS[-1] - FIELDS.mean(axis=0)
    fit = fitted(basis, station_table(0.2, shift[144:]))
    score = fit.score(GRIDDED[:30] + shift[:144].reshape(6, 24), level=0.9)
    assert 0.85 < score.coverage < 0.95
    assert fit.settings["intercept"] == uniform
    assert uniform or np.corrcoef(np.ravel(fit.shift), shift[:144])[0, 1] > 0.8


def test_an_empty_period_and_a_lone_station_are_ordinary(basis, tmp_path):
    table = station_table(0.2)[:241]
    table["time"] = pd.Categorical(table["time"], 1899 + np.arange(8))
    with pytest.warns(UserWarning, match="Period 1899 has no observations"):
        fit, longer = (quietly(fit_field, basis, table, draws=each, seed=1) for each in (20, 40))
    np.testing.assert_allclose(fit.mean[0], GRIDDED[30:].mean("time"))
    np.testing.assert_allclose(fit.sd[0], GRIDDED[30:].std("time", ddof=1))
    assert np.isfinite([*fit.regional_average(), *fit.interval()[0][:, 0].T]).all()
    fit.save(tmp_path / "fit.npz")
    with pytest.warns(UserWarning, match="no observations"):
        resumed = quietly(fastoda.load(tmp_path / "fit.npz").resume, Y=table, draws=40)
    np.testing.assert_allclose(resumed.mean, longer.mean)


@pytest.mark.parametrize("has_local", [True, False])
def test_the_scores_are_their_definitions(has_local):
    truth, training = GRIDDED.values[:8].reshape(8, -1), GRIDDED.values[30:].reshape(50, -1)
    seen = np.where(np.random.default_rng(0).random(truth.shape) < 0.2, truth, np.nan)
    fit = fitted(Basis.from_training(training, 4, local=has_local and lattice(LAT, LON)), seen)
    errors, normals = truth - fit.mean, stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    distances = np.abs(errors[..., None] - fit.sd[..., None] * normals).mean(axis=2)
    expected = {
        "rmse": np.sqrt(np.mean(errors**2)),
        "re": 1 - np.sum(errors**2) / np.sum((truth - training.mean(axis=0)) ** 2),
        "ce": 1 - np.sum(errors**2) / np.sum((truth - truth.mean(axis=0)) ** 2),
        "crps": np.mean(distances - fit.sd * np.abs(normals[:, None] - normals).mean() / 2),
        "coverage": np.mean(np.abs(errors) < stats.norm.ppf(0.9) * fit.sd),
    }
    assert dict(fit.score(truth, level=0.8)) == pytest.approx(expected, rel=1e-3)
    np.testing.assert_allclose(fit.score(truth).map("rmse"), np.sqrt(np.mean(errors**2, axis=0)))
    if not has_local:
        assert fit.score(truth, unseen_only=True).count == np.isnan(seen).sum()
    with pytest.raises(InputError, match="7 periods"):
        fit.score(truth[1:])


@pytest.mark.parametrize("places", [None, "known"])
@pytest.mark.parametrize("kind", ["cloud", "ice"])
def test_gaps_are_filled_far_better_than_by_the_mean(kind, places):
    whole, rng = FIELDS[:60, :120], np.random.default_rng(0)
    gaps = rng.random(whole.shape) < 0.25
    if kind == "ice":  # a whole sector, in the same years
        gaps = np.outer(np.arange(60) % 3 > 0, np.arange(120) % 24 < 3)
    gapped, points = (
        np.where(gaps, np.nan, whole),
        fastoda.fields.sites.places.unit_vectors(*lattice(LAT, LON)[:120].T),
    )
    anomalies, mean, unknown = fill_training(gapped, places and points)
    errors = (anomalies + mean - whole)[gaps]
    assert errors.std() < 0.7 * (np.nanmean(gapped, axis=0) - whole)[gaps].std()
    assert 0.5 < unknown.sum() * 60 / np.sum(errors**2) < 2.5
    np.testing.assert_allclose((anomalies + mean)[~gaps], whole[~gaps])


def test_what_cannot_be_placed_is_refused(basis):
    flat, table = FIELDS[:20, :144], station_table(0.1)[:80]
    for options, cause in [
        ({"local": True}, "latitude and longitude coordinates"),
        ({"local": lattice(LAT, LON)[1:]}, "shape"),
        ({"local": lattice(LAT, LON)[:, ::-1]}, "Latitude comes first"),
        ({"local": np.zeros((144, 2))}, "different places"),
        ({"local_range": 100}, "Pass local="),
    ]:
        with pytest.raises(InputError, match=cause):
            Basis.from_training(flat, **options)
    for change, cause in [
        ({"latitude": -table["latitude"]}, "km from the basis"),
        ({"latitude": table["latitude"].shift()}, "Row 0 of Y has no latitude"),
        ({"error_variance": -999.0}, "not known"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit_field(basis, table.assign(**change))
    with pytest.raises(InputError, match="needs a basis with a local part"):
        fit_field(Basis.from_training(flat), flat[:2], noise_variance=1.0)
    with pytest.raises(InputError, match="more than the 38 stations"):
        validate_field(basis, table, folds=50)


def test_copies_of_a_report_with_other_rounding_count_once(basis):
    table = station_table(0.4)[:200].query("latitude < 90")
    copy = table.astype({"value": "f4"}).round({"latitude": 2, "longitude": 2})
    one, other = (fitted(basis, each) for each in (table, pd.concat([table, copy])))
    assert other.noise_variance == pytest.approx(one.noise_variance)
    np.testing.assert_allclose(other.mean, one.mean)


def test_stations_that_contradict_a_given_noise_draw_a_warning(basis):
    table = station_table(0.0)[:200]
    table = pd.concat([table, table[5:6].assign(value=table["value"][5] + 0.5)])
    with pytest.warns(UserWarning, match="noise_variance=0 is too small"):
        fitted(basis, table, noise_variance=0)


def test_a_period_in_two_spellings_draws_a_warning(basis):
    table = station_table(0.4)[:80]
    with pytest.warns(UserWarning, match="period '1900'.* in two ways"):
        fitted(basis, pd.concat([table[::2], table[1::2].astype({"time": str})]))
