"""What `fit_logistic` and `fit_counts` take, refuse and report."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import optimize, stats
from scipy.special import expit

import fastoda
from fastoda import InputError, fit_counts, fit_logistic
from fastoda.simulate import score, sparse_response
from tests.harness import mostly_slow, quietly

_rng = np.random.default_rng(0)
X, OFFSET, TRIALS = _rng.normal(size=(80, 5)), _rng.normal(0, 0.4, 80), _rng.integers(1, 9, 80)
EVENTS = _rng.binomial(TRIALS, expit(X[:, 0] + OFFSET))
COUNTS = _rng.negative_binomial(3, 3 / (3 + np.exp(1 + 0.7 * X[:, 1] + OFFSET)))


def changed(values, value):
    return np.where(np.arange(len(values)) == 7, value, values)


@pytest.mark.parametrize(
    ("function", "y", "options", "cause"),
    [
        (fit_counts, 0 * COUNTS, {}, "all zeros"),
        (fit_counts, changed(COUNTS, -1), {}, "negative.*row 7"),
        (fit_counts, changed(COUNTS, 2.5), {}, "whole number.*row 7"),
        (fit_counts, COUNTS, {"shape": 0}, "shape must be"),
        (fit_counts, COUNTS, {"shape": "poisson"}, "math.inf"),
        (fit_counts, COUNTS, {"offset": OFFSET[1:]}, "offset"),
        (fit_counts, COUNTS, {"offset": changed(OFFSET, -np.inf)}, "offset is infinite in row 7"),
        (fit_counts, COUNTS, {"offset": changed(OFFSET, np.nan)}, "offset is missing"),
        (fit_counts, COUNTS, {"offset": 1000.0 * TRIALS}, "log"),
        (fit_counts, COUNTS, {"slab": fastoda.GPrior()}, "linear model only"),
        (fit_counts, COUNTS, {"method": "exact"}, "closed form"),
        (fit_logistic, np.ones(80), {}, "constant"),
        (fit_logistic, EVENTS, {}, "trials="),
        (fit_logistic, TRIALS, {"trials": TRIALS}, "one class"),
        (fit_logistic, 0 * TRIALS, {"trials": 3}, "one class"),
        (fit_logistic, changed(EVENTS, 99), {"trials": TRIALS}, "more events than trials in row 7"),
        (fit_logistic, EVENTS / TRIALS, {"trials": TRIALS}, "not rates or shares"),
        (fit_logistic, EVENTS, {"trials": changed(TRIALS, -2)}, "trials.*negative"),
        (fit_logistic, EVENTS, {"trials": TRIALS, "event": 1}, "no event="),
        (fit_logistic, EVENTS > 2, {"method": "oda"}, "no method='oda'"),
    ],
)
def test_bad_input_names_its_cause(function, y, options, cause):
    with pytest.raises(InputError, match=cause):
        function(X, y, **options)


def test_rows_go_together():
    table = pd.DataFrame(X)
    with pytest.raises(InputError, match="offset"):
        fit_counts(table, COUNTS, offset=pd.Series(OFFSET)[::-1])
    with pytest.warns(UserWarning, match="Dropped 1 of 80.*'offset' lacks 1"):
        fit = fit_logistic(X, EVENTS, TRIALS, changed(OFFSET, np.nan), missing="drop", seed=1)
    whole = fit_logistic(*(np.delete(each, 7, 0) for each in (X, EVENTS, TRIALS, OFFSET)), seed=1)
    np.testing.assert_array_equal(fit.pip, whole.pip)
    np.testing.assert_array_equal(fit.resume().pip, whole.resume().pip)


def test_trials_equal_repeated_rows():
    events = np.concatenate(
        [np.arange(count) < each for each, count in zip(EVENTS, TRIALS, strict=True)]
    )
    grouped = fit_logistic(X, EVENTS, TRIALS, standardize=False, seed=1)
    single = fit_logistic(X.repeat(TRIALS, 0), events, standardize=False, seed=2)
    assert (
        np.abs(grouped.pip - single.pip) <= 6 * np.hypot(grouped.pip_mcse, single.pip_mcse) + 1e-6
    ).all()


def test_a_fit_resumes_with_its_own_trials_and_offset_alone(tmp_path):
    quietly(fit_logistic, X, EVENTS, TRIALS, OFFSET, draws=9, seed=1).save(tmp_path / "fit")
    saved, given = fastoda.load(tmp_path / "fit"), {"trials": TRIALS, "offset": OFFSET}
    resumed = quietly(saved.resume, X, EVENTS, **given, draws=40)
    np.testing.assert_array_equal(
        resumed.coef, quietly(fit_logistic, X, EVENTS, **given, draws=40, seed=1).coef
    )
    for name, wrong in [("trials", TRIALS + 1), ("offset", None), ("offset", changed(OFFSET, 0))]:
        with pytest.raises(InputError, match=f"difference in {name}"):
            saved.resume(X, EVENTS, **given | {name: wrong})


def test_logistic_answers_follow_from_the_draws():
    fit = fit_logistic(X, EVENTS, TRIALS, OFFSET, seed=1)
    chances = expit(fit.draws("coef") @ X.T + fit.draws("intercept")[..., None] + OFFSET)
    np.testing.assert_allclose(fit.predict(X, offset=OFFSET), chances.mean(axis=(0, 1)))
    np.testing.assert_allclose(
        fit.predict_interval(X, 0.8, offset=OFFSET),
        np.quantile(chances, [0.1, 0.9], axis=(0, 1)),
        atol=1e-4,
    )
    np.testing.assert_allclose(
        fit.log_score(X, EVENTS, trials=TRIALS, offset=OFFSET, pointwise=True),
        np.log(stats.binom.pmf(EVENTS, TRIALS, chances).mean(axis=(0, 1))),
    )
    table = fit.summary()
    np.testing.assert_allclose(
        table.filter(like="odds_ratio"), np.exp(table[["mean", "lower", "upper"]])
    )
    with pytest.warns(UserWarning, match="given offset"):
        np.testing.assert_array_equal(fit.predict(X), fit.predict(X, offset=0))


@pytest.mark.parametrize("shape", [fastoda.Gamma(2, 0.1), 3, math.inf], ids=str)
def test_count_answers_follow_from_the_draws(shape):
    fit = quietly(fit_counts, X, COUNTS, OFFSET, shape, draws=200, seed=1)
    means = np.exp(fit.draws("coef") @ X.T + fit.draws("intercept")[..., None] + OFFSET)
    r = fit.draws("shape")[..., None] if isinstance(shape, fastoda.Gamma) else shape
    law = stats.poisson(means) if shape == math.inf else stats.nbinom(r, r / (r + means))
    assert fit.shape == pytest.approx(np.mean(r))
    np.testing.assert_allclose(fit.predict(X, offset=OFFSET), means.mean(axis=(0, 1)))
    assert fit.log_score(X, COUNTS, offset=OFFSET) == pytest.approx(
        np.log(law.pmf(COUNTS).mean(axis=(0, 1))).mean()
    )
    for end, chance in zip(fit.predict_interval(X, 0.8, offset=OFFSET), (0.1, 0.9), strict=True):
        assert (law.cdf(end - 1).mean(axis=(0, 1)) < chance).all()
        assert (law.cdf(end).mean(axis=(0, 1)) >= chance).all()
    assert fit.summary()["rate_ratio_lower"].iloc[1] > 1


EXTREMES = {
    "counts to a million": (
        fit_counts,
        300,
        {"noise": "counts", "baseline": 10.5},
        {"shape": math.inf},
    ),
    "rare events": (fit_logistic, 20_000, {"noise": "logistic", "baseline": -7.2, "snr": 2}, {}),
    "learned shape of a million": (fit_counts, 300, {"noise": "counts", "baseline": 10.5}, {}),
    "overdispersed millions": (
        fit_counts,
        300,
        {"noise": "counts", "baseline": 10, "shape": 2},
        {},
    ),
    "mostly zeros": (
        fit_counts,
        4000,
        {"noise": "counts", "baseline": -4, "shape": 1, "snr": 2},
        {},
    ),
}


@pytest.mark.parametrize("case", mostly_slow(EXTREMES, [0]))
def test_extreme_responses_give_the_right_answer(case):
    """With so much data the posterior is near the maximum of the true model's likelihood."""
    function, rows, drawn, options = EXTREMES[case]
    design = np.random.default_rng(1).normal(size=(rows, 200 if rows < 1000 else 20))
    data = sparse_response(design, 3, **drawn, seed=1)
    fit = function(design, data.y, **options, seed=1)
    assert score(fit, data)["power"] == 1
    columns, y = np.column_stack([np.ones(rows), design[:, data.included]]), data.y

    def slope(coef):
        eta = columns @ coef
        mean = expit(eta) if function is fit_logistic else np.exp(eta)
        return columns.T @ ((y - mean) / (1 + mean / getattr(fit, "shape", math.inf)))

    best = optimize.root(slope, np.append(data.intercept, data.coef[data.included])).x
    sd = fit.summary()["sd"][data.included]
    assert (np.abs(fit.coef[data.included] - best[1:]) < sd).all()


def test_sparse_input_gives_the_chain_that_an_array_does():
    design = np.where(X > 0.5, X, 0)
    dense, sparse = (
        quietly(fit_counts, each, COUNTS, draws=20, warmup=0, seed=1)
        for each in (design, scipy.sparse.csr_array(design))
    )
    np.testing.assert_allclose(sparse.pip, dense.pip, atol=1e-4)


def test_simulated_counts_and_events_have_their_laws():
    design = np.random.default_rng(0).normal(size=(40_000, 2))
    counts = sparse_response(design, 0, noise="counts", shape=2, baseline=np.log(4), seed=1).y
    assert (counts.mean(), counts.var()) == pytest.approx((4, 12), rel=0.05)
    events = sparse_response(design, 0, noise="logistic", baseline=-2, seed=1).y
    assert events.mean() == pytest.approx(expit(-2), abs=0.007)


@pytest.mark.parametrize("above_zero", [[10], [10, 1]])
def test_too_few_counts_to_learn_a_shape_from_are_named(above_zero):
    y = np.append(above_zero, np.zeros(8 - len(above_zero)))
    with pytest.warns(UserWarning, match=f"above zero in only {len(above_zero)} of 8.*Fix shape="):
        quietly(fit_counts, X[:8], y, draws=5, seed=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("above_zero", "options"),
    [([10, 1, 1], {}), ([10], {"shape": 0.7}), ([10], {"shape": math.inf})],
)
def test_more_counts_or_a_fixed_shape_draw_no_warning(above_zero, options):
    y = np.append(above_zero, np.zeros(8 - len(above_zero)))
    quietly(fit_counts, X[:8], y, draws=5, seed=1, **options)
