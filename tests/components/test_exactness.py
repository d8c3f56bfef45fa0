"""Clusters and backgrounds against quadrature, and by simulation-based calibration."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.special import expit, log_expit, log_ndtr

import fastoda
from tests.components.quadrature import CLUSTERS, LABELS, X, clustered_posterior, normal_posterior
from tests.harness import assert_calibrated, assert_matches, mostly_slow, quietly

_rng = np.random.default_rng(3)
ETA = X @ [0.6, 0.35] + _rng.normal(size=CLUSTERS)[LABELS]
EVENTS = 1.0 * (ETA + _rng.logistic(size=len(ETA)) > 0)
COUNTS = _rng.poisson(np.exp(0.7 * ETA))
NOISY = ETA + _rng.laplace(size=len(ETA))
SAME_CLUSTER = 1.0 * (LABELS[:, None] == LABELS)
BY_CLUSTER = np.repeat([0.5, 0.5, 2.0, 2.0] * 3, 4)  # which leave the columns standardised
MODELS = {
    "logistic": (fastoda.fit_logistic, EVENTS, {}, lambda eta: log_expit((2 * EVENTS - 1) * eta)),
    "probit": (
        fastoda.fit_probit,
        EVENTS,
        {"weights": BY_CLUSTER},
        lambda eta: BY_CLUSTER * log_ndtr((2 * EVENTS - 1) * eta),
    ),
    "poisson": (
        fastoda.fit_counts,
        COUNTS,
        {"shape": np.inf},
        lambda eta: COUNTS * eta - np.exp(eta),
    ),
    "quantile": (
        fastoda.fit_quantile,
        NOISY,
        {"quantile": 0.3, "noise_rate": 1.5, "standardize": False, "slab": fastoda.Normal(1.0)},
        lambda eta: -1.5 * (NOISY - eta) * (0.3 - (eta > NOISY)),
    ),
}


@cache
def truth(model, unit=1.0):
    return clustered_posterior(MODELS[model][3], unit)


def runner(model, summary, **component):
    function, y, options, _ = MODELS[model]

    def run(seed):
        own = {"inclusion": 0.5, "chains": 1, "draws": 1500, "seed": seed}
        fit = quietly(function, X, y, **options, **component, **own)
        return {name: getattr(fit, name) for name in ("pip", "coef", summary)}

    return run


@pytest.mark.parametrize("model", mostly_slow(MODELS, [0]))
def test_clusters_match_quadrature(model):
    assert_matches(runner(model, "cluster_sd", clusters=LABELS), truth(model))


@pytest.mark.parametrize("model", mostly_slow(["logistic", "poisson", "quantile"], [1]))
def test_a_background_matches_quadrature(model):
    # Centring takes one direction from K, and its scale makes up for that.
    exact = truth(model, CLUSTERS / (CLUSTERS - 1))
    assert_matches(runner(model, "background_share", background=SAME_CLUSTER), exact)


@pytest.mark.slow
def test_quadrature_rejects_another_prior_on_the_ratio():
    wrong = clustered_posterior(
        MODELS["logistic"][3], log_prior=lambda x: x - np.logaddexp(0, x) * 2.5
    )
    with pytest.raises(AssertionError, match="is off by"):
        assert_matches(runner("logistic", "cluster_sd", clusters=LABELS), wrong)


@pytest.mark.parametrize("component", ["clusters", "kinship", "columns"])
def test_a_weighted_linear_model_with_terms_matches_its_closed_form(component):
    rng = np.random.default_rng(5)
    labels = rng.integers(9, size=len(X))
    columns = np.column_stack([rng.normal(size=9)[labels], rng.normal(size=(len(X), 3))])
    weights = rng.uniform(0.3, 3.0, len(X))
    y = 7 + columns @ [0.5, 0.2, 0.1, 0.3] + rng.normal(size=9)[labels] + rng.normal(size=len(X))
    covariance = 1.0 * (labels[:, None] == labels)
    given = {"clusters": labels} if component == "clusters" else {"background": covariance}
    centring = np.eye(len(X)) - weights / weights.sum()
    if component == "columns":
        scaled = centring @ columns
        scaled /= np.sqrt(weights @ scaled**2)
        covariance, given = scaled @ scaled.T, {"background": True}
    if component != "clusters":
        covariance = centring @ covariance @ centring.T
        covariance = covariance / np.average(covariance.diagonal(), weights=weights)
    exact = normal_posterior(columns, [[0], [1, 2], [3]], y, weights, covariance)

    def run(seed):
        options = {"groups": {"pair": [1, 2]}, "inclusion": 0.5, "chains": 1, "draws": 1000}
        fit = quietly(
            fastoda.fit_linear, columns, y, weights=weights, seed=seed, **given, **options
        )
        fitted = fit.predict(columns, clusters=given.get("clusters"))
        share = {"background_share": fit.background_share} if "background" in given else {}
        return {"pip": fit.pip[[0, 1, 3]], "sigma2": fit.sigma2, "fitted": fitted} | share

    assert_matches(run, exact)


@pytest.mark.slow
@pytest.mark.parametrize("component", ["clusters", "background"])
@pytest.mark.parametrize("model", ["logistic", "counts"])
def test_ranks_are_uniform(model, component):
    """Without an intercept the prior is proper. Redrawing by y alone leaves ranks uniform."""

    def experiment(rng):
        while True:
            share, shape = rng.uniform(), rng.gamma(2, 10)
            sd, coef = np.sqrt(share / (1 - share)), rng.normal(size=2) * (rng.random(2) < 0.5)
            eta = X @ coef + sd * rng.normal(size=CLUSTERS)[LABELS]
            means = np.exp(eta.clip(max=30)) * rng.gamma(shape, 1 / shape, len(eta))
            y = rng.poisson(means) if model == "counts" else rng.binomial(1, expit(eta))
            if np.ptp(y.reshape(CLUSTERS, -1), axis=1).any() and y.max() < 1e4:
                break
        given = {component: LABELS if component == "clusters" else SAME_CLUSTER}
        options = {"intercept": False, "inclusion": 0.5, "chains": 1, "draws": 49, "thin": 25}
        with warnings.catch_warnings(action="ignore"):
            fit = getattr(fastoda, f"fit_{model}")(X, y, seed=rng, **given, **options)
        name, true = ("cluster_sd", sd) if component == "clusters" else ("background_share", share)
        drawn = fit.draws("coef")[0]
        ranked = {f"coef {j}": (coef[j], drawn[:, j]) for j in range(2)}
        return ranked | {name: (true, fit.draws(name)[0])}

    assert_calibrated(experiment, replicates=400)
