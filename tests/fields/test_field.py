import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr

import fastoda
from benchmarks.field_skill import load_field, skill
from fastoda import Basis, Gamma, InputError, Normal
from fastoda.fields.observed.reading import read_observations
from fastoda.fields.problem import FieldProblem
from tests.harness import assert_matches, mostly_slow, quietly
from tests.oracles import field_posterior, gamma_nodes

SITES = 14


def small_field(case):
    rng = np.random.default_rng(4)
    basis = rng.normal(size=(SITES, 3))
    if case != "general":
        basis = np.linalg.qr(basis)[0] * [4, 2.5, 1.5]
    counts = {"one period": [11], "nearly complete": [13, 14, 13]}.get(case, [9, 4, 1, 12])
    pairs = []
    for count in counts:
        H = (
            rng.dirichlet(np.full(SITES, 0.1), count)
            if case == "general"
            else np.eye(SITES)[rng.permutation(SITES)[:count]]
        )
        if case == "sums":
            H = H * rng.choice([-1, 0.5, 3], (count, 1)) + np.roll(H, 1, axis=1)
            H[0] += 0.2
        pairs.append(
            (
                H,
                H @ basis @ (rng.normal(size=3) * [1, 0, 1])
                + 0.6 * rng.normal(size=count)
                + (case != "one period"),
            )
        )
    return basis, pairs


@pytest.mark.parametrize("method", ["oda", "collapsed"])
@pytest.mark.parametrize(
    "case",
    mostly_slow(["unequal", "general", "sums", "one period", "nearly complete", "learned"], [2]),
)
def test_matches_enumeration_and_quadrature(case, method):
    basis, pairs = small_field(case)
    intercept = case != "one period"
    inclusion = [0.3, 0.5, 0.7]
    precision = Gamma(2, 2) if case == "learned" else [0.5, 1, 2]
    nodes, weights = gamma_nodes(precision, 50) if case == "learned" else ([precision], [1.0])
    truth = field_posterior(basis, pairs, inclusion, nodes, weights, intercept)

    def run(seed):
        fit = quietly(
            fastoda.fit_field, basis, pairs, inclusion=inclusion, slab=Normal(precision),
            intercept=intercept, method=method, draws=3000, seed=seed,
        )  # fmt: skip
        drawn = fit.draws("field")
        return {
            "pip": [fit.pip, fit.draws("included").mean(axis=(0, 1))],
            "coef": fit.coef,
            "intercept": fit.intercept,
            "sigma2": fit.sigma2,
            "mean": [fit.mean, drawn.mean(axis=(0, 1))],
            "sd": [fit.sd, drawn.std(axis=(0, 1))],
            "upper": fit.regional_average([0], level=0.9).upper,
        }

    assert_matches(run, truth)


@pytest.mark.parametrize(("case", "by_sites"), [("nearly complete", True), ("general", False)])
def test_the_exactness_cases_cover_both_forms_of_oda(case, by_sites):
    patterns, pairs = small_field(case)
    problem = FieldProblem(
        Basis(patterns), read_observations(pairs, Basis(patterns)), 0.5, Normal(1.0), True
    )
    assert problem.completion[1].any() == by_sites


@pytest.fixture(scope="module")
def sea():
    field = load_field("sst")
    seen = field[:6].where(np.random.default_rng(0).random(field[:6].shape) < 0.08)
    return (
        Basis.from_training(field[20:], 8, weights=np.cos(np.deg2rad(field.latitude))),
        field,
        seen,
    )


def test_every_form_of_the_observations_gives_one_fit(sea):
    basis, _, seen = sea
    wide = seen.values.reshape(6, -1)
    period, site = np.nonzero(~np.isnan(wide))
    pairs = [
        (scipy.sparse.eye_array(540).tocsr()[site[period == t]], wide[t, site[period == t]])
        for t in range(6)
    ]
    forms = [
        wide,
        seen.values,
        seen.transpose("longitude", "time", "latitude").isel(latitude=slice(None, None, -1)),
        pd.DataFrame({"period": period, "site": site, "value": wide[period, site]}).sample(
            frac=1, random_state=0
        ),
        seen.to_dataframe("value").dropna().reset_index(),
        pairs,
        [(H.toarray(), y) for H, y in pairs],
    ]
    expected = quietly(fastoda.fit_field, basis, seen, draws=20, warmup=0, seed=1)
    for Y in forms:
        np.testing.assert_allclose(
            quietly(fastoda.fit_field, basis, Y, draws=20, warmup=0, seed=1).mean,
            expected.mean,
            atol=1e-6,
        )


def test_xarray_labels_come_back(sea):
    basis, field, seen = sea
    fit = fastoda.fit_field(basis, seen, seed=1)
    for output in (fit.mean, fit.sd, *fit.interval(0.9)):
        assert output.coords.equals(seen.coords)
        assert output.isnull().equals(field[:6].isnull())
    assert fit.pip.dims == ("time", "component")
    assert fit.intercept.time.equals(seen.time)
    assert fastoda.fit_field(basis, seen[0], seed=1).mean.shape == (1, 18, 30)
    assert fit.draws(
        "field", periods=seen.time.values[2], sites=[(2.5, 207.5), (7.5, 207.5)]
    ).shape[2:] == (1, 2)
    assert len(fit.summary()) == 6


def test_a_regional_average_matches_draws_of_the_field(sea):
    basis, field, seen = sea
    fit = fastoda.fit_field(basis, seen, draws=2000, seed=1)
    area = np.cos(np.deg2rad(field.latitude))
    region = (abs(field.latitude) < 5) & (field.longitude > 190) & (field.longitude < 240)
    average = fit.regional_average(region, weights=area, level=0.9)
    drawn = fit.draws("field", sites=region).mean(axis=-1)
    xr.testing.assert_allclose(
        average.mean,
        fit.mean.where(region).weighted(area).mean(["latitude", "longitude"]),
        atol=1e-6,
    )
    np.testing.assert_allclose(average.sd, drawn.std(axis=(0, 1)), rtol=0.05)
    np.testing.assert_allclose((drawn < average.upper.values).mean(axis=(0, 1)), 0.95, atol=0.015)


def test_dataframe_labels_and_repeated_sites():
    rng = np.random.default_rng(0)
    fields = pd.DataFrame(
        rng.normal(size=(40, 2)) @ rng.normal(size=(2, 8)) + 0.1 * rng.normal(size=(40, 8)),
        range(1960, 2000),
        [*"abcdefgh"],
    )
    basis = Basis.from_training(fields, 2)
    fit = fastoda.fit_field(basis, fields.loc[1990:, ["h", "c", "a", "d"]], seed=1)
    assert fit.mean.columns.equals(fields.columns)
    assert list(fit.pip.index) == list(fit.mean.index) == list(range(1990, 2000))
    assert (fit.mean - fields).abs().mean(axis=None) < 0.2
    table = pd.DataFrame(
        {"period": [1900] * 5, "site": [*"aabcd"], "value": [0.1, 0.3, -1, 0.5, 0.2]}
    )
    assert fastoda.fit_field(basis, table, seed=1).summary().loc[1900, "observations"] == 5
    with pytest.raises(InputError, match="Unknown site 'z'"):
        fastoda.fit_field(basis, table.replace("d", "z"))


def test_a_period_without_observations(sea):
    basis, field, seen = sea
    Y = seen.values.reshape(6, -1).copy()
    Y[3] = np.nan
    with pytest.warns(UserWarning, match="Period 3 has no observations.*climatology"):
        fit = fastoda.fit_field(basis, Y, seed=1)
    np.testing.assert_allclose(fit.mean[3], field[20:].mean("time"), atol=1e-12)
    np.testing.assert_allclose(fit.sd[3], field[20:].std("time", ddof=1), atol=1e-12)
    with pytest.warns(UserWarning, match="Period 3 has no observations.*NaN"):
        plain = fastoda.fit_field(basis.patterns, Y, seed=1)
    assert np.isnan(plain.mean[3]).all()
    assert np.isnan(plain.interval()[0][3]).all()


def test_the_default_prior_ignores_units(sea):
    _, field, seen = sea
    one, other = (
        fastoda.fit_field(Basis.from_training(unit * field[20:], 6), unit * seen, seed=1)
        for unit in (1, 2.0**-20)
    )
    np.testing.assert_allclose(one.pip, other.pip, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["sst", "z"])
def test_real_fields_beat_optimal_interpolation_with_honest_intervals(variable):
    field, tuned = load_field(variable), []
    ratio, _, coverage, _ = np.mean(
        [skill(field, "latest", 30, 0, False, seed, tuned) for seed in range(3)], axis=0
    )
    assert ratio < 0.95
    assert 0.85 < coverage < 0.95


@pytest.mark.parametrize(
    ("Y", "options", "message"),
    [
        (np.ones((2, 13)), {}, r"shape \(13,\)"),
        (np.full((2, SITES), np.inf), {}, "infinite"),
        (np.full((2, SITES), np.nan), {}, "too few observations"),
        (np.ones((2, SITES)), {}, "does not vary"),
        ([(np.ones((2, 13)), [1, 2])], {}, "H of period 0"),
        ({"period": [0, 0], "site": [1, 14], "value": [1, 2]}, {}, "Unknown site 14"),
        ({"when": [0, 0], "site": [1, 2], "value": [1, 2]}, {}, "no 'period'"),
        (np.arange(SITES), {"inclusion": fastoda.Beta(1, 1)}, "fixed inclusion"),
        (np.arange(SITES), {"slab": fastoda.GPrior()}, "slab"),
        (np.arange(SITES), {"method": "exact"}, "method"),
    ],
)
def test_bad_input_is_named(Y, options, message):
    with pytest.raises(InputError, match=message):
        fastoda.fit_field(small_field("unequal")[0], Y, **options)


def test_training_gives_scaled_principal_components(sea):
    basis, field, _ = sea
    sea_sites = ~np.isnan(basis.mean)
    anomalies = (field[20:].values.reshape(30, -1) - basis.mean)[:, sea_sites]
    patterns = Basis.from_training(field[20:], 5).patterns[sea_sites]
    np.testing.assert_allclose(
        np.cov(np.linalg.lstsq(patterns, anomalies.T)[0]), np.eye(5), atol=1e-10
    )
    with pytest.raises(InputError, match="components=30"):
        Basis.from_training(field[20:], 30)
    with pytest.raises(InputError, match="outside the basis"):
        fastoda.fit_field(basis, field[0].fillna(0))


def test_a_component_that_no_observation_touches_keeps_its_prior():
    basis, pairs = small_field("unequal")
    unseen = np.flatnonzero(~pairs[0][0].any(axis=0))[0]
    bump = np.where(np.arange(SITES) == unseen, 1.0, 1e-30 * np.arange(SITES))
    fit = fastoda.fit_field(
        np.column_stack([basis, bump]), pairs[:1], slab=Normal(4.0), inclusion=1, seed=1
    )
    standardised = fit.draws("coef")[:, :, 0, -1] / np.sqrt(fit.draws("sigma2"))
    assert standardised.std() == pytest.approx(0.5, abs=5 * 0.5 / np.sqrt(2 * standardised.size))


def test_masks_and_periods_in_their_usual_forms(sea):
    basis, field, seen = sea
    fit, tropics = (
        quietly(fastoda.fit_field, basis, seen, draws=20, seed=1),
        abs(field.latitude) < 10,
    )
    grid = tropics.broadcast_like(field[0]).values
    for mask in (xr.ones_like(field[0]).where(tropics), grid.astype(int), grid.ravel() * 1.0):
        xr.testing.assert_equal(fit.regional_average(mask).mean, fit.regional_average(tropics).mean)
    for periods in (seen.time[2:4], slice(2, 4), slice("1965", "1966")):
        np.testing.assert_array_equal(
            fit.draws("coef", periods=periods), fit.draws("coef")[:, :, 2:4]
        )
    with pytest.raises(InputError, match="any column of 'sst', 'air'"):
        fastoda.fit_field(basis, seen.to_dataframe("sst").dropna().reset_index().assign(air=1.0))
