import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import stats

import fastoda
from fastoda import InputError, simulate
from tests.problems import genotypes

LAGS = np.abs(np.subtract.outer(np.arange(70), np.arange(70)))
SAME_BLOCK = np.equal.outer(np.arange(70) // 8, np.arange(70) // 8)


@pytest.mark.parametrize(
    ("design", "options", "expected"),
    [
        (simulate.autoregressive, {"correlation": 0.9}, 0.9**LAGS),
        (simulate.autoregressive, {"correlation": -0.6}, (-0.6) ** LAGS),
        (simulate.autoregressive, {"correlation": 0}, np.eye(70)),
        (simulate.equicorrelated, {"correlation": 0.4}, np.where(LAGS, 0.4, 1)),
        (simulate.block, {"correlation": 0.7, "size": 8}, np.where(LAGS, 0.7 * SAME_BLOCK, 1)),
        (simulate.block, {"correlation": -0.1, "size": 8}, np.where(LAGS, -0.1 * SAME_BLOCK, 1)),
    ],
)
def test_designs_have_the_stated_covariance(design, options, expected):
    rows = 40_000
    X = design(rows, 70, seed=1, **options)
    error = np.sqrt((1 + expected**2) / rows)
    assert np.all(np.abs(X.T @ X / rows - expected) < 5 * error)
    assert design(3, 1, seed=1, **options).shape == (3, 1)


@pytest.mark.parametrize(
    "design", [simulate.autoregressive, simulate.equicorrelated, simulate.block]
)
def test_a_wide_design_needs_little_more_memory_than_itself(design):
    tracemalloc.start()
    X = design(20, 50_000, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * X.nbytes


def test_nott_kohn():
    data = simulate.nott_kohn(100_000, seed=1)
    for inputs, output, truth, sd in [
        (data.X, data.y, [4, 2, 0, 0, 0, -1, 0, 1.5, 0, 0, 0, 1, 0, 0.5, 0, 0], 2.5),
        (data.X[:, :14], data.X[:, 14], [0, 0.3, 0.5, 0.7, 0.9, 1.1] + [0] * 9, 1.0),
    ]:
        matrix = np.column_stack([np.ones(len(inputs)), inputs])
        estimate, squares, *_ = np.linalg.lstsq(matrix, output)
        errors = sd * np.sqrt(np.linalg.inv(matrix.T @ matrix).diagonal())
        assert np.all(np.abs(estimate - truth) < 5 * errors)
        assert np.sqrt(squares[0] / len(output)) == pytest.approx(sd, rel=5 / np.sqrt(2e5))
    assert list(np.flatnonzero(data.included)) == [0, 4, 6, 10, 12]
    assert simulate.nott_kohn(seed=1).X.shape == (50, 15)


@pytest.mark.parametrize(
    ("noise", "cdf"),
    [
        ("normal", stats.norm.cdf),
        ("t", stats.t(3, scale=3**-0.5).cdf),
        ("contaminated", lambda e: 0.9 * stats.norm.cdf(e) + 0.1 * stats.norm.cdf(e / 10)),
    ],
)
def test_the_truth_explains_the_response_at_the_stated_ratio(noise, cdf):
    X = 3 + simulate.block(20_000, 12, seed=1) * np.arange(1, 13)
    data = simulate.sparse_response(X, 4, snr=2.5, noise=noise, seed=2)
    assert np.var(X @ data.coef) == pytest.approx(2.5)
    assert data.included.sum() == 4
    assert np.ptp(np.abs(data.coef * X.std(axis=0))[data.included]) < 1e-12
    assert stats.kstest(data.y - data.intercept - X @ data.coef, cdf).pvalue > 1e-4


def test_a_binary_response_is_probit():
    X = simulate.autoregressive(20_000, 3, seed=1)
    data = simulate.sparse_response(X, [1, 0, -0.5], snr=None, noise="binary", seed=2)
    chance = stats.norm.cdf(data.intercept + X @ [1, 0, -0.5])
    scores = (data.y - chance)[:, None] * np.column_stack([np.ones(len(X)), X])
    assert np.all(np.abs(scores.sum(axis=0)) < 5 * np.linalg.norm(scores, axis=0))
    assert set(data.y) == {0, 1}


@pytest.mark.parametrize("form", [pd.DataFrame, scipy.sparse.csr_array, fastoda.Design])
def test_a_design_of_the_users_in_any_form(form):
    X = genotypes()[0]
    given = form(X)
    data = simulate.sparse_response(given, seed=1)
    assert data.X is given
    np.testing.assert_allclose(data.y, simulate.sparse_response(X, seed=1).y)


def test_one_integer_seed_for_design_and_response_does_not_make_them_alike():
    X = simulate.autoregressive(400, 20, 0, seed=1)
    noise = simulate.sparse_response(X, np.zeros(20), seed=1).y
    assert np.abs(noise @ X).max() < 5 * 400**0.5


def test_scores_match_columns_by_name():
    table = pd.DataFrame(simulate.block(200, 9, seed=1), columns=[*"abcdefghi"])
    data = simulate.sparse_response(table, 2, snr=5, seed=1)
    one, other = (fastoda.fit_linear(each, data.y) for each in (table, table.iloc[:, ::-1]))
    assert simulate.score(other, data)["brier"] == pytest.approx(simulate.score(one, data)["brier"])


def test_constant_columns_get_no_effect_and_no_effects_is_noise():
    X = np.column_stack([np.full((30, 9), 0.1), simulate.block(30, 2, seed=1)])
    assert list(np.flatnonzero(simulate.sparse_response(X, 2, seed=1).coef)) == [9, 10]
    assert not simulate.sparse_response(X, 0, seed=1).included.any()
    assert not simulate.sparse_response(X, 2, snr=0, seed=1).included.any()
    with pytest.raises(InputError, match="columns of X that vary"):
        simulate.sparse_response(X, 3)


def test_scores_by_hand():
    data = simulate.nott_kohn(2000, seed=1)
    fit, truth = fastoda.fit_linear(data.X, data.y, seed=1), data.coef.copy()
    truth[[0, 1, 2]] = 0, 0.5, 0.5  # so that the fit has one false discovery and two misses
    scores, table = simulate.score(fit, truth, level=0.9), fit.summary(0.9)
    assert (scores["discoveries"], scores["false_discoveries"]) == (5, 1)
    assert (scores["fdp"], scores["power"]) == (1 / 5, 4 / 6)
    assert scores["coef_sse"] == pytest.approx(np.sum((fit.coef - truth) ** 2))
    inside = (table["lower"] <= truth) & (truth <= table["upper"])
    assert scores["coverage"] == inside[truth != 0].mean() <= 4 / 6
    assert scores["brier"] == pytest.approx(np.mean((table["pip"] - (truth != 0)) ** 2))
    np.testing.assert_allclose(scores["pip_bins"].sum(axis=0), [15, fit.pip.sum(), 6])
    assert np.isnan(simulate.score(fit, np.zeros(15))["power"])


@pytest.mark.parametrize(("assumed", "calibrated"), [(0.3, True), (0.8, False)])
@pytest.mark.slow
def test_calibration_tells_the_right_prior_from_a_wrong_one(assumed, calibrated):
    def trial(rng):
        X = simulate.autoregressive(25, 8, seed=rng)
        coef = rng.normal(size=8) * (rng.random(8) < 0.3) / X.std(axis=0)
        data = simulate.sparse_response(X, coef, snr=None, seed=rng)
        return simulate.score(fastoda.fit_linear(X, data.y, inclusion=assumed, draws=10), data)

    bins = fastoda.run_study(trial, replicates=400, seed=1)["pip_bins"]
    table = simulate.calibration([*bins, np.nan])
    assert table["predictors"].sum() == 8 * 400
    gap = (table["share_true"] - table["mean_pip"]).abs()
    assert (gap < 5 * table["se"]).all() == calibrated


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.autoregressive(5, 5, 1.5), "between -1 and 1"),
        (lambda: simulate.equicorrelated(5, 5, -0.5), "between -0.25 and 1"),
        (lambda: simulate.block(0, 5), "n must be"),
        (lambda: simulate.block(10**7, 10**7), "GB of memory"),
        (lambda: simulate.sparse_response(np.eye(9), snr=-1), "snr"),
        (lambda: simulate.sparse_response(np.eye(9), noise="cauchy"), "noise must be one of"),
        (lambda: simulate.sparse_response(np.eye(9), [1, 2]), "effects.*9 predictors"),
        (lambda: simulate.score(None, [1]), "result of a regression"),
        (lambda: simulate.calibration([np.ones(3)]), "pip_bins"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
