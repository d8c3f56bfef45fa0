"""Stations on baselines of their own, periods shared with training, and implausible values."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import Basis, InputError, Normal, fit_field, validate_field
from fastoda.fields import noise_fit, problem, shift_fit
from fastoda.fields.sites.timeline import Timeline
from tests.fields.test_field_local import SMALL, lattice, simulate
from tests.harness import quietly

PLACES = lattice(np.arange(0, 50, 7.0), np.arange(0, 80, 8.0))
YEARS = np.arange(1900, 2000)
FIELDS = 20 + simulate(PLACES, 100)
SITES = np.random.default_rng(1).permutation(len(PLACES))[:30]
OFFSETS = 2 * np.random.default_rng(2).normal(size=30)


@pytest.fixture(scope="module")
def basis():
    return Basis.from_training(pd.DataFrame(FIELDS[60:], YEARS[60:]), local=PLACES)


def table(fields, years, sites=SITES, places=PLACES):
    values = fields[:, sites] + 0.3 * np.random.default_rng(3).normal(size=(len(years), len(sites)))
    rows = {"time": np.repeat(years, len(sites)), "name": np.tile(sites, len(years))}
    rows |= dict(zip(("lat", "lon"), places[rows["name"]].T, strict=True))
    return pd.DataFrame(rows | {"value": values.ravel()})


def fitted(basis, Y, **options):
    return quietly(fit_field, basis, Y, draws=100, seed=1, threads=1, **options)


def early_score(fit, fields=FIELDS):
    return fit.score(pd.DataFrame(fields[:60], YEARS[:60]), level=0.9)


def gaps_from_the_joint_normal(monkeypatch, told):
    """With all sizes fixed the model is normal. Return errors in SDs, and ratios of SDs."""
    fields, periods, sites, size, ratio = simulate(SMALL, 50), 20, [0, 3, 5, 6, 11], 0.4, 0.7
    basis = Basis.from_training(fields[periods:], 3, local=SMALL, local_range=1500)
    Y = table(fields[:periods], YEARS[:periods], sites, SMALL).iloc[7:]
    Y = Y.assign(value=Y["value"] + np.cos(Y["name"]), offset_variance=told * (1 + Y["name"]) / 6)

    def fixed(kriging, given, intercept):
        kriging.adopt(kriging.learned._replace(noise=np.array([0.09, 0]), variance=1.0))
        return ratio

    monkeypatch.setattr(noise_fit, "_learn_noise", fixed)
    monkeypatch.setattr(shift_fit, "_likeliest_size", lambda *_: size)
    fit = quietly(
        fit_field, basis, Y.assign(time=Y["time"] - 1), inclusion=1, slab=Normal(1 / ratio), seed=1
    )
    local = basis._local
    one = ratio * basis.patterns @ basis.patterns.T + local.between(local.sites, local.sites)
    prior = np.kron(np.eye(periods - 1) + size, one)
    names = Y["name"].to_numpy()
    seen = (Y["time"].to_numpy() - 1901) * 12 + names
    own = (names[:, None] == sites) * (1 + np.array(sites)) / 6
    total = prior[np.ix_(seen, seen)] + own @ (names[:, None] == sites).T + 0.09 * np.eye(len(Y))
    gain, by_record = (np.linalg.solve(total, part).T for part in (prior[seen], own))
    values = Y["value"] - basis.mean[names]
    sd = np.sqrt(np.diag(prior - gain @ prior[seen]))
    offsets = fit.station_offsets.loc[sites]
    offset_sd = np.sqrt((1 + np.array(sites)) / 6 - np.diag(by_record @ own))
    return (
        (np.ravel(fit.mean - basis.mean) - gain @ values) / sd,
        np.ravel(fit.sd) / fit.sigma2**0.5 / sd,
        np.abs([offsets["offset"] - by_record @ values, offsets["sd"] - offset_sd]).max(),
    )


def test_offsets_match_the_joint_normal(monkeypatch):
    errors, ratios, offsets = gaps_from_the_joint_normal(monkeypatch, 1.0)
    assert offsets < 1e-4
    # The field is near it, as the doubt from leaving a period out is taken to be independent.
    assert np.abs(errors).max() < 0.15 and np.abs(ratios - 1).max() < 0.05


def test_that_rejects_offsets_that_are_too_sure(monkeypatch):
    errors, ratios, offsets = gaps_from_the_joint_normal(monkeypatch, 0.05)
    assert offsets > 0.1 and np.abs(errors).max() > 0.3 and ratios.min() < 0.9


def test_training_periods_tie_the_baselines_and_a_colder_past_is_found(basis):
    fields = FIELDS - 1.5 * (YEARS < 1960)[:, None]
    Y = table(fields, YEARS)
    fit = fitted(basis, Y.assign(value=Y["value"] + np.tile(OFFSETS, 100)), station_offsets=True)
    score = early_score(fit, fields)
    assert score.rmse < 1.05 * early_score(fitted(basis, Y, intercept=False), fields).rmse
    assert 0.86 < score.coverage < 0.94
    found = fit.station_offsets.loc[SITES]
    assert np.abs((found["offset"] - OFFSETS) / found["sd"]).max() < 4 and found["sd"].max() < 0.1
    assert "lasting" not in repr(fit)


def test_without_such_periods_the_doubt_is_carried_and_told(basis):
    Y = table(FIELDS[:60], YEARS[:60])
    known = fitted(basis, Y)
    Y["value"] += np.tile(OFFSETS, 60)
    with pytest.warns(UserWarning, match="No station of period 1900, .* is seen in the training"):
        fit = fitted(basis, Y, station_offsets=True)
        withheld = quietly(validate_field, basis, Y, 3, level=0.9, station_offsets=True, seed=1)
        with pytest.raises(InputError, match="Leave out intercept=True"):
            fitted(basis, Y, station_offsets=True, intercept=True)
    # The baselines hide a shift, and the mean of these periods' own weather.
    hidden = (0.15 + 1 / 60) * FIELDS[:60].var(axis=0).mean()
    assert (fit.sd**2 - known.sd**2).mean(axis=None) == pytest.approx(hidden, rel=0.2)
    assert "lasting" in repr(fit)
    assert withheld.ce > 0.7 and 0.85 < withheld.coverage < 0.97


def test_a_name_has_one_baseline_wherever_it_is_and_a_lone_value_says_nothing(basis):
    Y = table(FIELDS, YEARS)
    Y["name"] = np.where(Y["name"] == SITES[1], SITES[0], Y["name"])
    fit = fitted(basis, Y, station_offsets=True)
    assert len(fit.station_offsets) == 29
    lone = Y[:1].assign(name=-1, lat=20.0, lon=33.0, value=1e3)
    more = fitted(basis, pd.concat([Y, lone]), station_offsets=True)
    assert np.abs((more.mean - fit.mean) / fit.sd).max(axis=None) < 0.3


def test_training_periods_in_y_do_not_narrow_the_others(basis, monkeypatch):
    Y = table(FIELDS[45:], YEARS[45:])
    alone, together = fitted(basis, Y[Y["time"] < 1960]), fitted(basis, Y)
    assert (together.sd[:15] / alone.sd).mean(axis=None) == pytest.approx(1, abs=0.04)
    monkeypatch.setattr(basis, "_history", None)
    assert (fitted(basis, Y).sd[:15] / alone.sd).mean(axis=None) < 0.93


def test_what_offsets_need_is_named(basis):
    Y = table(FIELDS[:3], YEARS[:3])
    with pytest.raises(InputError, match="needs a basis with a local part"):
        fitted(Basis.from_training(FIELDS[60:]), FIELDS[:3], station_offsets=True)
    with pytest.raises(InputError, match="not pairs"):
        fitted(basis, [(np.eye(80), FIELDS[0])] * 2, station_offsets=True)
    with pytest.raises(InputError, match="seen once"):
        fitted(basis, Y[:30], station_offsets=True)
    with pytest.raises(InputError, match="station_offsets"):
        fitted(basis, Y, station_offsets="yes")
    assert fitted(basis, Y).station_offsets is None


ONE = np.arange(30) == 4


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("as_pairs", [False, True])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda mean, rest: mean + rest, None),
        (lambda mean, rest: mean + rest - 0.8, None),
        (lambda mean, rest: mean + rest + 273.15, "kelvins"),
        (lambda mean, rest: 1.8 * (mean + rest) + 32, "Fahrenheit: convert"),
        (lambda mean, rest: mean + rest + 273.15 * ONE, "steady offsets.*kelvins"),
        (lambda mean, rest: mean + rest + 273.15 * ONE[:20, None], "period 4 lie far.*kelvins"),
        (lambda mean, rest: rest, "they are anomalies"),
        (lambda mean, rest: mean + 10 * rest, "vary .* times as much"),
        (lambda mean, rest: mean + rest / 3, "vary only"),
        (lambda mean, rest: mean + rest * (1 + 9 * ONE), "at 1 of its 30 stations"),
        (lambda mean, rest: mean + rest + OFFSETS / 2, "steady offsets"),
        (lambda mean, rest: mean + rest + 9 * ONE, "steady offsets"),
    ],
)
def test_implausible_values_get_their_likely_cause(basis, local, as_pairs, change, cause):
    basis = basis if local else Basis.from_training(FIELDS[60:])
    Y, mean = np.full((20, 80), np.nan), basis.mean[SITES]
    Y[:, SITES] = change(
        mean, table(FIELDS[:20], YEARS[:20])["value"].values.reshape(20, 30) - mean
    )
    if as_pairs:
        Y = [(7 * np.eye(80)[SITES], 7 * y[SITES]) for y in Y]
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitted(basis, Y)
    assert len(caught) == (cause is not None)
    if cause:
        with pytest.warns(UserWarning, match=cause):
            warnings.warn(caught[0].message, stacklevel=1)


def test_degrees_against_anomalies_are_named():
    with pytest.warns(UserWarning, match="they are absolute values"):
        fitted(Basis.from_training(FIELDS[60:] - FIELDS[60:].mean(axis=0)), FIELDS[0])


def test_differences_alone_leave_the_offset_at_zero():
    H = np.eye(80)[:20] - np.eye(80)[30:50]
    with pytest.warns(UserWarning, match="In period 0, 1 each row of H sums to zero"):
        fit = fitted(Basis.from_training(FIELDS[60:]), [(H, H @ each) for each in FIELDS[:2]])
    assert not fit.intercept.any()


def test_a_fit_begun_with_the_offset_in_the_units_of_y_resumes_as_it_was(monkeypatch, tmp_path):
    basis, H = Basis.from_training(FIELDS[60:], local=PLACES), 10 * np.eye(80)[SITES]
    pairs = [(H, H @ field) for field in FIELDS[:3]]
    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(problem, "settle_units", lambda _, seen, *rest: ({}, seen.as_averages()))
        fit = fitted(basis, pairs, intercept=True)
    for draws in (110, 120):
        fit.save(tmp_path / "fit.npz")
        with pytest.warns(UserWarning, match="fit it anew"):
            fit = quietly(fastoda.load(tmp_path / "fit.npz").resume, Y=pairs, draws=draws)
    assert fit.draws("size").shape[1] == 120


@pytest.mark.parametrize(
    ("training", "seen"),
    [
        (pd.date_range("1960-01-15", periods=5, freq="365D"), pd.Index([1959, 1961, 1962])),
        (pd.date_range("1960-01", periods=5, freq="MS"), pd.Index([1959.95, 1960.13, 1960.2])),
        (pd.Index([1961, 1962, 1964, 1960, 1963]), pd.Index(["1958/59", "1960/61", "1961/62"])),
    ],
)
def test_training_periods_are_found_whatever_their_stamps(training, seen):
    fields = pd.DataFrame(FIELDS[:5], training)
    basis = Basis.from_training(fields, 4, local=PLACES)
    found = basis.mean + basis._history.scores_in(Timeline(3, seen)) @ basis.patterns.T
    assert np.isnan(found[0]).all()
    np.testing.assert_allclose(found[1:], fields.sort_index()[1:3])


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda rest: -rest, "typically move -[01]"),
        (lambda rest: np.roll(rest, 1, axis=0), "typically move -?0"),
        (lambda rest: rest * (1 + 1.2 * ONE), "1 stations .* move about 2"),
        (lambda rest: rest + 0.8 * ONE, "1 stations .* have steady offsets"),
    ],
)
def test_stations_are_compared_with_the_field_in_its_own_periods(basis, change, found):
    Y, mean = table(FIELDS[40:], YEARS[40:]), basis.mean[SITES]
    Y["value"] = (mean + change(Y["value"].to_numpy().reshape(-1, 30) - mean)).ravel()
    with pytest.warns(UserWarning, match=f"In the training periods, .*{found}"):
        fitted(basis, Y)


def test_stations_that_agree_there_may_show_any_climate(basis):
    fields = FIELDS - 0.3 * (1960 - YEARS).clip(0)[:, None]
    assert early_score(fitted(basis, table(fields, YEARS)), fields).rmse < 0.5


def test_weak_links_to_the_training_periods_are_told(basis):
    fields = FIELDS - 5 * (YEARS < 1960)[:, None]
    Y = table(fields, YEARS)
    early, first = Y["time"] < 1960, Y["name"].isin(SITES[:3])
    with pytest.warns(UserWarning, match="Only 3 of the 30 stations"):
        fit = fitted(basis, Y[early | first], station_offsets=True)
    assert abs((fit.mean[:60] - fields[:60]).mean(axis=None)) < 0.5
    with pytest.warns(UserWarning, match="No station of period 1900, "):
        assert "lasting" in repr(fitted(basis, Y[early != first], station_offsets=True))


@pytest.mark.parametrize("local", [False, PLACES])
def test_rows_of_zeros_are_gaps(local):
    basis, H = Basis.from_training(FIELDS[60:], local=local), np.eye(80)[SITES]
    values = table(FIELDS[:8], YEARS[:8])["value"].to_numpy().reshape(8, 30)
    kept = np.random.default_rng(0).random((8, 30)) < 0.6
    masked = fitted(
        basis, [(H * own[:, None], y * own) for y, own in zip(values, kept, strict=True)]
    )
    dropped = fitted(basis, [(H[own], y[own]) for y, own in zip(values, kept, strict=True)])
    np.testing.assert_allclose([masked.mean, masked.sd], [dropped.mean, dropped.sd], atol=1e-6)
