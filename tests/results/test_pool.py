"""Pooling the fits of several imputations."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import ConvergenceWarning, InputError, Normal, plot, pool
from fastoda.results.gram_source import SavedGram
from fastoda.results.pooling.parts import PooledGram
from tests.fits import ANSWER, CASES, TABLE, X, Y
from tests.harness import quietly
from tests.write_stored import STORED

TABLES = [
    TABLE.assign(a=TABLE["a"] + spread * np.random.default_rng(1).normal(size=40))
    for spread in (0, 1, 3)
]


@pytest.fixture(scope="module")
def fits():
    runs = [{"draws": 2000}, {"draws": 600, "chains": 2}, {"method": "collapsed"}]
    return [
        fastoda.fit_linear(table, Y, seed=seed, **run)
        for seed, (table, run) in enumerate(zip(TABLES, runs, strict=True))
    ]


def test_estimates_are_means_over_the_fits(fits):
    pooled = pool(fits)
    assert pooled.converged and pooled.method == "mixed"
    best = pooled.top_models(3)
    for answer in (
        lambda fit: fit.pip,
        lambda fit: fit.coef,
        lambda fit: [fit.intercept, fit.sigma2],
        lambda fit: fit.predict(TABLE),
        lambda fit: fit.contrast(TABLE[:5], TABLE[5:]).mean,
        lambda fit: [fit.model_probability(model) for model in best["predictors"]],
    ):
        np.testing.assert_allclose(answer(pooled), np.mean([*map(answer, fits)], axis=0))
    one, other = best["predictors"][:2]
    assert best["probability"][0] == pytest.approx(pooled.model_probability(one))
    prior_odds = fits[0].model_probability(one) / fits[0].model_probability(other)
    prior_odds /= fits[0].bayes_factor(one, other)
    odds = best["probability"][0] / best["probability"][1]
    assert pooled.bayes_factor(one, other) == pytest.approx(odds / prior_odds)


def test_each_fit_has_an_equal_share_of_the_draws(fits):
    pooled = pool(fits)
    drawn = pooled.draws("sigma2")
    assert drawn.shape == (6, 600)
    for fit, own in zip(fits, np.split(drawn, 3), strict=True):
        assert np.isin(own, fit.draws("sigma2")).all()
    coded = pd.get_dummies(TABLE, drop_first=True).to_numpy(float)
    eta = pooled.draws("coef") @ coded.T + pooled.draws("intercept")[..., None]
    np.testing.assert_allclose(pooled.predict_draws(TABLE), eta)
    densities = -0.5 * ((Y - eta) ** 2 / drawn[..., None] + np.log(2 * np.pi * drawn[..., None]))
    np.testing.assert_allclose(pooled.log_likelihood(TABLE, Y), densities, 1e-5)


def test_errors_hold_the_spread_between_imputations(fits):
    pooled = pool(fits)
    spread = np.std([fit.pip[0] for fit in fits], ddof=1) / np.sqrt(3)
    assert pooled.pip_mcse[0] == pytest.approx(spread) and spread > 0.1
    row = pooled.summary().loc["a"]
    assert row["r_hat"] < 1.02 and row["ess"] < 20
    np.testing.assert_allclose(pool([fits[2]] * 4).pip_mcse, fits[2].pip_mcse)


def test_one_run_that_has_not_converged_is_told(fits):
    short = quietly(fastoda.fit_linear, TABLE, Y, method="collapsed", draws=10, seed=1)
    with pytest.warns(ConvergenceWarning, match="position 3"):
        pooled = pool([*fits, short])
    assert not pooled.converged and "NOT CONVERGED" in repr(pooled)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["terms logistic", "counts", "quantile", "background", "formula"])
def test_a_pool_offers_what_a_fit_does_and_is_saved(name, tmp_path):
    case = CASES[name]
    pooled = quietly(pool, [case.fit(seed=seed, draws=50 * seed) for seed in (1, 2)])
    pooled.save(tmp_path / "pooled.npz")
    new, y = case.data

    def answers(fit):
        tables = fit.summary(), fit.effects(), fit.terms(), fit.top_models(), fit.to_xarray()
        arrays = fit.predict_interval(new), fit.predict_draws(new, outcomes=True)
        return repr(
            [fit, fit.select(0.3), fit.credible_sets(0.5), fit.log_score(new, y), *tables]
        ), arrays

    loaded = fastoda.load(tmp_path / "pooled.npz")
    np.testing.assert_equal(answers(loaded), answers(pooled))
    assert quietly(loaded.fits[0].resume, new, y, draws=60).draws("size").shape == (4, 60)


@pytest.mark.slow
def test_a_pool_is_plotted_and_pickled(fits):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pooled = pickle.loads(pickle.dumps(pool(fits)))
    for draw in (plot.pips, plot.models, plot.coefficients, plot.model_size, plot.trace):
        draw(pooled)
    pyplot.close("all")


def test_each_fit_predicts_in_its_own_coding():
    designs = [fastoda.from_formula("y ~ poly(a, 2) + b", each.assign(y=Y)) for each in TABLES]
    fits = [fastoda.fit_linear(*data, seed=1, draws=100) for data in designs]
    with pytest.warns(UserWarning, match=r"gave 'poly\(a, 2\)' its own"):
        pooled = pool(fits)
    expected = np.concatenate([fit.predict_draws(TABLE) for fit in fits])
    np.testing.assert_allclose(pooled.predict_draws(TABLE), expected)
    assert "its own" in repr(pooled).replace("\n", " ")
    for method in (pooled.summary, pooled.effects, lambda: pooled.draws("coef")):
        with pytest.warns(UserWarning, match="differ in meaning"):
            method()


def test_a_formula_that_learns_nothing_is_pooled_in_silence():
    designs = [fastoda.from_formula("y ~ a * colour", each.assign(y=Y)) for each in TABLES]
    fits = [fastoda.fit_linear(*data, seed=1, draws=100) for data in designs]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pool(fits).effects()


def test_saved_fits_may_know_the_correlations_of_other_columns():
    parts = [
        SavedGram(np.array(own), np.array([[1, r], [r, 1]]), None, None)
        for own, r in (([0, 1], 0.5), ([1, 7], 0.9))
    ]
    expected = [[1, 0.5, 0], [0.5, 1, 0.9], [0, 0.9, 1]]
    np.testing.assert_allclose(PooledGram(parts).block(np.array([0, 1, 7])), expected)


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (TABLE.drop(columns="b"), {}, "number of columns"),
        (TABLE.rename(columns={"b": "z"}), {}, "only one has 'b', 'z'"),
        (TABLE[[*"bacde", "colour"]], {}, "the order"),
        (TABLE.replace("blue", "azure"), {}, "levels"),
        (TABLE[1:], {}, "number of rows"),
        (TABLE, {"slab": Normal(2.0)}, "slab"),
        (TABLE, {"inclusion": 0.2}, "inclusion"),
        (TABLE, {"always": "a"}, "always in: only one has 'a'"),
        (TABLE, {"groups": {"pair": ["a", "b"]}}, "terms"),
        (TABLE, {"standardize": False}, "standardize"),
        (TABLE, {"weights": np.arange(1.0, 41)}, "'weights'"),
    ],
)
def test_fits_of_other_models_are_refused(fits, table, options, cause):
    other = fastoda.fit_linear(table, Y[: len(table)], draws=20, seed=1, **options)
    with pytest.raises(InputError, match=rf"fits\[1\] differ in .*{cause}"):
        pool([fits[0], other])


def test_what_has_no_meaning_is_refused(fits):
    pooled = pool(fits)
    high, low = (
        quietly(fastoda.fit_probit, X, ANSWER, event=event, draws=20) for event in ("high", "low")
    )
    for call, cause in (
        (pooled.resume, "Resume its .fits"),
        (lambda: pooled.loo(TABLE, Y), "several versions"),
        (lambda: pooled.to_arviz(TABLE, Y), "several versions"),
        (lambda: pool(fits[0]), "list of fits"),
        (lambda: pool(fits[:1]), "two or more"),
        (lambda: pool([pooled, pooled]), "is a PooledFit"),
        (lambda: pool([fits[0], high]), "the model"),
        (lambda: pool([high, low]), "event: 'high' and 'low'"),
    ):
        with pytest.raises(InputError, match=cause):
            call()


@pytest.mark.slow
def test_pooled_imputations_leave_a_confounded_exposure_out():
    pytest.importorskip("sklearn.experimental.enable_iterative_imputer")
    from sklearn.impute import IterativeImputer

    rng = np.random.default_rng(0)
    z = rng.normal(size=1000)
    x, y = z + rng.normal(size=1000) > 0, z + rng.normal(size=1000)
    table = pd.DataFrame({"x": x, "z": np.where(rng.random(1000) < 0.3, np.nan, z), "y": y})
    imputers = (IterativeImputer(sample_posterior=True, random_state=seed) for seed in range(20))
    pooled = pool(
        fastoda.fit_linear(imputer.fit_transform(table)[:, :2], y, seed=1) for imputer in imputers
    )
    with pytest.warns(UserWarning, match="Filled"):
        filled = fastoda.fit_linear(table[["x", "z"]], y, missing="mean", seed=1)
    print(pooled.pip, pooled.pip_mcse, filled.pip)
    assert pooled.pip[0] + 4 * pooled.pip_mcse[0] < 0.5 < filled.pip[0]


@pytest.mark.parametrize("number", [1, 3, 5])
def test_a_fit_from_an_earlier_file_is_reported_and_pooled(number):
    old = fastoda.load(STORED / "exact" / f"fit-{number}-exact.npz")
    new = CASES["exact"].fit()
    np.testing.assert_allclose(pool([old, new]).effects()["mean"], new.effects()["mean"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Pareto k")
        assert len(old.loo(TABLE, Y).pointwise) == len(Y)


@pytest.mark.parametrize("function", [fastoda.fit_linear, fastoda.fit_logistic])
def test_clusters_are_pooled_by_their_labels(function, tmp_path):
    rng = np.random.default_rng(0)
    X, groups = rng.normal(size=(60, 2)), np.repeat([*"abcdef"], 10)
    y = X[:, 0] + np.linspace(-2, 2, 6).repeat(10) + rng.normal(size=60)
    y = y > 0 if function is fastoda.fit_logistic else y
    run = {"draws": 100, "seed": 1}
    one = quietly(function, X, y, clusters=groups, **run)
    other = quietly(function, X, y, clusters=groups[::-1], **run)
    quietly(fastoda.pool, [one, other]).save(tmp_path / "pooled.npz")
    pooled = fastoda.load(tmp_path / "pooled.npz")
    assert "in 6 clusters" in str(pooled)
    assert pooled.cluster_sd == pytest.approx((one.cluster_sd + other.cluster_sd) / 2)
    table, own = pooled.cluster_effects(), [one.cluster_effects(), other.cluster_effects()]
    np.testing.assert_allclose(table["mean"], (own[0]["mean"] + own[1]["mean"]) / 2)
    variance = (own[0]["sd"] ** 2 + own[1]["sd"] ** 2) / 2 + (own[0] - own[1])["mean"] ** 2 / 4
    np.testing.assert_allclose(table["sd"], variance**0.5, rtol=0.02)
    drawn = [fit.predict_draws(X, clusters=groups) for fit in (one, other)]
    np.testing.assert_allclose(pooled.predict_draws(X, clusters=groups), np.vstack(drawn))
    with pytest.raises(InputError, match="the clusters: only one has 'f'"):
        fastoda.pool([one, quietly(function, X, y, clusters=np.repeat([*"abcde"], 12), **run)])
