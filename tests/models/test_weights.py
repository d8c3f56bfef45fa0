"""Weights that multiply log likelihoods: whole ones repeat rows, and zeros drop them."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_expit, log_ndtr

import fastoda
from fastoda import InputError, Normal
from fastoda.base.ranks import Ranked
from tests.harness import assert_agree, assert_matches, mostly_slow, quietly
from tests.oracles import all_models, grid_posterior, log_model_prior

pytestmark = pytest.mark.filterwarnings("ignore:.*times the calibrated one")

RNG = np.random.default_rng(3)
X = RNG.normal(size=(40, 2))
ETA = 0.6 * X[:, 0]
WHOLE = RNG.integers(4, size=40).astype(float)
FRACTIONS = RNG.gamma(2, 0.4, 40) * (WHOLE > 0)
REPEATED = np.repeat(np.arange(40), WHOLE.astype(int))
BINARY, COUNTS = 1.0 * (RNG.logistic(ETA) > 0), 1.0 * RNG.poisson(np.exp(ETA))
Y = RNG.normal(ETA)
MODELS = {
    "logistic": (fastoda.fit_logistic, BINARY),
    "probit": (fastoda.fit_probit, BINARY),
    "counts": (fastoda.fit_counts, COUNTS),
    "quantile": (partial(fastoda.fit_quantile, quantile=0.3), Y),
    "calibrated": (partial(fastoda.fit_quantile, quantile=0.3, noise_rate="calibrated"), Y),
}
DENSITIES = {
    "logistic": ({}, lambda eta: log_expit((2 * BINARY - 1) * eta)),
    "probit": ({}, lambda eta: log_ndtr((2 * BINARY - 1) * eta)),
    "counts": ({"shape": np.inf}, lambda eta: COUNTS * eta - np.exp(eta)),
    "quantile": ({"noise_rate": 1.5}, lambda eta: -1.5 * (Y - eta) * (0.3 - (eta > Y))),
}


def estimates(fit):
    return {"pip": fit.pip, "coef": fit.coef, "intercept": fit.intercept}


def test_order_statistics_are_those_of_the_repeated_values():
    ranked = Ranked(Y, WHOLE)
    assert ranked.median() == np.median(Y[REPEATED])
    for chance in (0, 0.01, 0.3, 0.95, 1):
        assert ranked.quantile(chance) == np.quantile(Y[REPEATED], chance)
        assert Ranked(Y, np.full(40, 1e-3)).quantile(chance) == np.quantile(Y, chance)


@pytest.mark.parametrize("model", mostly_slow(DENSITIES, [3]))
def test_fractions_match_numerical_integration(model):
    (function, y), (own, density) = MODELS[model], DENSITIES[model]
    truth = grid_posterior(
        lambda intercept, coef: density(intercept[:, None] + coef @ X.T) @ FRACTIONS,
        lambda coef: stats.norm.logpdf(coef).sum(axis=1),
        log_model_prior(all_models(2), 0.4),
        [np.linspace(-3, 3, 61), *[np.linspace(-2.975, 2.975, 120)] * 2],
    )
    priors = {"slab": Normal(1.0), "inclusion": 0.4, "standardize": False} | own
    run = partial(quietly, function, X, y, weights=FRACTIONS, draws=1000, **priors)
    assert_matches(lambda seed: estimates(run(seed=seed)), truth)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_whole_weights_are_repeated_rows(model):
    function, y = MODELS[model]
    run = partial(quietly, function, draws=1000)
    assert_agree(
        lambda seed: estimates(run(X, y, weights=WHOLE, seed=seed)),
        lambda seed: estimates(run(X[REPEATED], y[REPEATED], seed=seed)),
    )


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.8])
def test_the_calibrated_rate_is_that_of_the_repeated_rows(quantile):
    run = partial(quietly, fastoda.fit_quantile, quantile=quantile, noise_rate="calibrated")
    weighted, repeated = run(X, Y, weights=WHOLE, draws=8), run(X[REPEATED], Y[REPEATED], draws=8)
    assert weighted.draws("noise_rate") == pytest.approx(repeated.draws("noise_rate"), rel=1e-6)


@pytest.mark.parametrize("clusters", [None, np.arange(40) // 5], ids=["alone", "clustered"])
@pytest.mark.parametrize("model", DENSITIES)
def test_a_row_without_weight_may_have_any_y(model, clusters):
    function, y = MODELS[model]
    idle = WHOLE == 0
    wild = np.where(idle, 1 - y if y is BINARY else -1.5e200, y)
    own = {"offset": 99.0 * idle} if model in ("logistic", "counts") else {}
    run = partial(quietly, function, weights=WHOLE, clusters=clusters, draws=100, seed=1)
    assert np.array_equal(run(X, wild, **own).coef, run(X, y).coef)


@pytest.mark.parametrize("groups", [None, {"both": [0, 1]}], ids=["columns", "term"])
@pytest.mark.parametrize("model", DENSITIES)
def test_a_row_without_weight_may_have_any_x(model, groups):
    function, y = MODELS[model]
    wild = np.where((WHOLE == 0)[:, None], 1e30, X)
    run = partial(quietly, function, weights=WHOLE, groups=groups, draws=100, seed=1)
    assert run(wild, y).coef == pytest.approx(run(X, y).coef, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*looks like a code")
def test_the_mean_score_ignores_rows_without_weight():
    fit = quietly(fastoda.fit_counts, X, COUNTS, weights=WHOLE, draws=100, seed=1)
    score, idle = partial(fit.log_score, weights=WHOLE), WHOLE == 0
    wild = np.where(idle, -1.5, COUNTS)
    assert score(X, wild) == score(X, COUNTS)
    assert score(np.where(idle[:, None], 1e30, X), COUNTS) == pytest.approx(score(X, COUNTS))
    with pytest.raises(InputError, match="must be counts"):
        score(X, wild, pointwise=True)


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_leaving_one_out_ignores_rows_without_weight():
    def elpd(X):
        fit = quietly(fastoda.fit_linear, X, Y, weights=WHOLE, draws=100, seed=1)
        return fit.loo(X, Y, weights=WHOLE).elpd

    assert elpd(np.where((WHOLE == 0)[:, None], 1e30, X)) == pytest.approx(elpd(X), rel=1e-9)


def test_checks_see_only_the_rows_with_weight():
    with pytest.raises(InputError, match="only one class"):
        fastoda.fit_logistic(X, 2 * BINARY, trials=2, weights=BINARY)
    with pytest.raises(InputError, match="only one value"):
        fastoda.fit_probit(X, BINARY, weights=BINARY)
    with pytest.raises(InputError, match="all zeros"):
        fastoda.fit_counts(X, COUNTS, weights=COUNTS == 0)
    with pytest.raises(InputError, match="y is constant"):
        fastoda.fit_quantile(X, Y * BINARY, weights=1 - BINARY)
    with pytest.raises(InputError, match="too many are tied"):
        fastoda.fit_quantile(X, Y * BINARY, weights=9 - 8 * BINARY, noise_rate="calibrated")
    weights = 1.0 * (COUNTS == 0)
    weights[COUNTS.argmax()] = 1
    with pytest.warns(UserWarning, match=f"only 1 of {weights.sum():g} rows"):
        quietly(fastoda.fit_counts, X, COUNTS, weights=weights, draws=8)


def test_an_indicator_is_rare_among_the_rows_with_weight():
    rng = np.random.default_rng(0)
    carrier, y = np.repeat([1.0, 0, 1, 7], [4, 296, 200, 1]), 1.0 * (rng.random(501) < 0.2)
    y[:4] = 1
    with pytest.warns(UserWarning, match="rare indicator"):
        quietly(fastoda.fit_logistic, carrier[:, None], y, weights=np.arange(501) < 300, seed=1)


@pytest.mark.filterwarnings("ignore:.*Pareto", "ignore:.*calibrated for its intervals")
@pytest.mark.parametrize("model", MODELS)
def test_a_weighted_fit_is_saved_resumed_and_scored(model, tmp_path):
    function, y = MODELS[model]
    run = partial(quietly, function, X, y, weights=WHOLE, warmup=100, seed=1)
    short, whole = run(draws=100), run(draws=200)
    short.save(tmp_path / "fit.npz")
    loaded = fastoda.load(tmp_path / "fit.npz")
    for fit in (
        quietly(short.resume, draws=200),
        quietly(loaded.resume, X, y, weights=WHOLE, draws=200),
    ):
        assert np.array_equal(fit.draws("coef"), whole.draws("coef"))
    with pytest.raises(InputError, match="weights"):
        loaded.resume(X, y, draws=200)
    score = whole.log_score(X, y, weights=WHOLE)
    assert score == pytest.approx(whole.log_score(X[REPEATED], y[REPEATED]))
    loo = whole.loo(X, y, weights=WHOLE)
    assert np.array_equal(loo.rows, np.flatnonzero(WHOLE))
    assert 1.5 * score < loo.elpd / WHOLE.sum() < score


def related(size, seed=0):
    rng = np.random.default_rng(seed)
    X, groups = rng.normal(size=(400, 3)), np.arange(400) // size
    return X, X[:, 0] + 4 * rng.normal(size=400)[groups] + rng.normal(size=400), groups


def test_the_overconfidence_warning_allows_for_weights_and_clusters():
    X, y, groups = related(5)
    weights = np.random.default_rng(1).choice([0.1, 4], 400)
    run = partial(quietly, fastoda.fit_quantile, X, draws=200, seed=1)
    with warnings.catch_warnings(action="error"):
        run(y, clusters=groups)
        run(y + 50 * X[:, 1], weights=weights)
    with pytest.warns(UserWarning, match="times the calibrated one.*Fix noise_rate at about"):
        run(y, clusters=groups, quantile=0.95)
    for component in ({"clusters": groups}, {"background": True}):
        with pytest.raises(InputError, match="for independent rows"):
            run(y, noise_rate="calibrated", **component)


TABLE = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": BINARY, "n": WHOLE})
TABLE = TABLE.assign(grade=COUNTS.clip(max=2), time=np.exp(Y))
FORMULAS = {
    "logistic": (fastoda.fit_logistic, "y ~ a + b"),
    "ordinal": (fastoda.fit_ordinal, "grade ~ a + b"),
    "survival": (fastoda.fit_survival, "Surv(time, y) ~ a + b"),
    "linear": (fastoda.fit_linear, "time ~ a + b"),
}


def from_counts(model):
    function, formula = FORMULAS[model]
    data = fastoda.from_formula(formula, TABLE, weights="n")
    return quietly(function, *data, always="a", draws=100, seed=1)


def effect(fit, table, **given):
    return fit.contrast(table.assign(a=1.0), table.assign(a=0.0), **given).mean


def curve(fit, table, **given):
    from matplotlib.figure import Figure

    ax = fastoda.plot.curve(fit, "a", table, values=[0, 1], ax=Figure().subplots(), **given)
    return ax.lines[0].get_ydata()


@pytest.mark.filterwarnings("error:This fit was given weights")
@pytest.mark.parametrize("model", ["logistic", "ordinal", "survival"])
@pytest.mark.parametrize("average", [effect, curve])
def test_averages_over_counts_are_those_over_repeated_rows(model, average, tmp_path):
    from_counts(model).save(tmp_path / "fit.npz")
    fit, bare = fastoda.load(tmp_path / "fit.npz"), TABLE.drop(columns="n")
    expected = pytest.approx(average(fit, bare.iloc[REPEATED], weights=1))
    assert average(fit, TABLE) == expected
    assert average(fit, bare, weights=WHOLE) == expected
    average(fit, bare[:1])
    with pytest.warns(UserWarning, match="given weights"):
        assert average(fit, bare) != expected
    assert f"weighted, with a total weight of {len(REPEATED)})" in str(fit)


def test_scores_find_the_column_of_weights():
    fit, rows = from_counts("logistic"), TABLE.iloc[REPEATED]
    expected = pytest.approx(fit.log_score(rows, rows.y, weights=1))
    assert fit.log_score(TABLE, TABLE.y) == expected
    assert fit.log_score(*fastoda.from_formula("y ~ a + b", TABLE, weights=WHOLE)) == expected
    assert fastoda.pool([fit, fit]).log_score(TABLE, TABLE.y) == expected
    with pytest.warns(UserWarning, match="given weights"):
        fit.log_score(TABLE[["a", "b"]], TABLE.y)
    with pytest.warns(UserWarning, match="leaves out each row whole"):
        fit.loo(TABLE, TABLE.y)
    with pytest.raises(InputError, match="weights of new must not be negative"):
        effect(fit, TABLE.assign(n=-1))
    fit.predict(TABLE.assign(n="not needed"))


@pytest.mark.filterwarnings("error:This fit was given weights")
def test_precisions_weight_no_average():
    fit = from_counts("linear")
    assert fit.log_score(TABLE, TABLE.time) == fit.log_score(TABLE, TABLE.time, weights=1)
    assert curve(fit, TABLE) == pytest.approx(curve(fit, TABLE, weights=1))
    assert "weighted" not in str(fit)


@pytest.mark.parametrize(
    ("function", "weights", "doubted"),
    [
        (fastoda.fit_logistic, 1e4 * FRACTIONS, True),
        (fastoda.fit_probit, FRACTIONS / FRACTIONS.sum(), True),
        (fastoda.fit_logistic, FRACTIONS / FRACTIONS.mean(), False),
        (fastoda.fit_logistic, FRACTIONS / FRACTIONS[WHOLE > 0].mean(), False),
        (fastoda.fit_logistic, 100 * WHOLE, False),
        (fastoda.fit_linear, 1e4 * FRACTIONS, False),
    ],
)
def test_weights_on_another_scale_are_doubted(function, weights, doubted):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(X, BINARY, weights=weights, draws=10, seed=1)
    assert any("weights / weights.mean()" in str(each.message) for each in caught) == doubted
