from functools import cache

import numpy as np
import pytest
from scipy.special import expit

import fastoda
from benchmarks.tracked.numpy_oda import NumpyOda
from fastoda import Beta, Gamma, GPrior, Normal, StudentT
from fastoda.sampling import exact
from tests.harness import assert_calibrated, assert_matches, mostly_slow, quietly
from tests.oracles import LinearPosterior, gamma_nodes, mixed_linear_posterior
from tests.problems import regression


def duplicated():
    X, y = regression()
    return np.column_stack([X[:, :5], X[:, 0], 2 * X[:, 1] - X[:, 2]]), y


WEIGHTS = np.append(0.0, np.random.default_rng(1).uniform(0.2, 5, 39))
CASES = {
    "plain": (regression(), {"inclusion": 0.3}),
    "per predictor": (
        regression(),
        {"inclusion": [0.1, 0.9, 0.5, 0, 1, 0.3, 0.6], "slab": Normal([0.1, 5, 1, 1, 2, 20, 0.5])},
    ),
    "beta": (regression(), {"inclusion": Beta(2, 3)}),
    "always": (regression(), {"inclusion": Beta(1, 2), "always": [3, 0]}),
    "weights": (regression(), {"inclusion": 0.4, "weights": WEIGHTS}),
    "no intercept": (regression(), {"inclusion": 0.4, "intercept": False}),
    "unscaled": (regression(), {"inclusion": 0.4, "standardize": False}),
    "neither": (
        regression(),
        {"inclusion": 0.4, "standardize": False, "intercept": False, "weights": WEIGHTS},
    ),
    "wide": (regression(8, 10), {"inclusion": Beta(1, 3)}),
    "duplicates": (duplicated(), {"inclusion": 0.3}),
    "g": (
        regression(),
        {"inclusion": Beta(1, 1), "slab": GPrior(), "always": [4], "weights": WEIGHTS},
    ),
    "g collinear": (duplicated(), {"inclusion": 0.5, "slab": GPrior(10)}),
    "g wide": (regression(8, 10), {"inclusion": 0.5, "slab": GPrior()}),
}


@cache
def oracle(case):
    (X, y), options = CASES[case]
    return LinearPosterior(X, y, **options)


@pytest.mark.parametrize(
    ("case", "method"),
    [
        pytest.param(case, method, marks=[] if case in ("always", "g") else pytest.mark.slow)
        for case in CASES
        for method in ("oda", "collapsed", "exact")
        if not (case[0] == "g" and method == "oda")
    ],
)
def test_every_estimate_matches_enumeration(case, method):
    ((X, y), options), truth = CASES[case], oracle(case)
    leading, new = np.argsort(-truth.probabilities)[[0, 1, 7]], X[1:2] + 0.5

    def run(seed):
        fit = quietly(
            fastoda.fit_linear,
            X,
            y,
            **options,
            method=method,
            draws=1500,
            thin=4,
            warmup=200,
            seed=seed,
        )
        return {
            "pip": fit.pip,
            "visits": fit.draws("included").mean(axis=(0, 1)),
            "coef": fit.coef,
            "squares": np.square(fit.draws("coef")).mean(axis=(0, 1)),
            "intercept": [fit.intercept, fit.draws("intercept").mean()],
            "sigma2": [fit.sigma2, fit.draws("sigma2").mean()],
            "models": [fit.model_probability(model) for model in truth.models[leading]],
            "interval": np.ravel(fit.predict_interval(new, 0.9)),
            "score": fit.log_score(new, y[1:2]),
        }

    assert_matches(
        run,
        {
            "pip": truth.pip,
            "visits": truth.pip,
            "coef": truth.coef,
            "squares": truth.coef_squares(),
            "intercept": truth.intercept,
            "sigma2": truth.sigma2,
            "models": truth.probabilities[leading],
            "interval": [truth.predictive_quantile(new[0], tail) for tail in (0.05, 0.95)],
            "score": truth.log_density(new[0], y[1]),
        },
    )


@pytest.mark.parametrize("block_bits", [16, 3])
@pytest.mark.parametrize("case", CASES)
def test_enumeration_is_exact(case, block_bits, monkeypatch):
    monkeypatch.setattr(exact, "_BLOCK_BITS", block_bits)
    ((X, y), options), truth = CASES[case], oracle(case)
    fit = fastoda.fit_linear(X, y, **options, method="exact", draws=5000, seed=1)
    for name in ("pip", "sigma2", "intercept"):
        np.testing.assert_allclose(getattr(fit, name), getattr(truth, name), rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(fit.coef, truth.coef, rtol=1e-8, atol=1e-10 + truth.gram_rounding())
    np.testing.assert_allclose(
        fit.top_models(9)["probability"], np.sort(truth.probabilities)[::-1][:9], rtol=1e-8
    )
    probabilities = [fit.model_probability(model) for model in truth.models[::5]]
    np.testing.assert_allclose(probabilities, truth.probabilities[::5], rtol=1e-6, atol=1e-14)
    error = np.sqrt(np.abs(truth.pip * (1 - truth.pip)) / 20_000)
    assert np.all(np.abs(fit.draws("included").mean(axis=(0, 1)) - truth.pip) <= 5 * error + 1e-12)


def plug_in_odds_sampler(X, y, seed, iterations=400):
    """ODA with β_j plugged into the odds instead of integrated out: a common wrong derivation."""
    oda, rng = NumpyOda(X, y, 0.3), np.random.default_rng(seed)
    model, pip = np.ones(X.shape[1], bool), 0.0
    for _ in range(iterations):
        covariance = np.linalg.inv(oda.gram[np.ix_(model, model)] + np.eye(model.sum()))
        mean, beta = covariance @ oda.cross[model], np.zeros(len(model))
        sigma2 = (oda.squares - mean @ oda.cross[model]) / rng.chisquare(oda.dof)
        beta[model] = mean + np.sqrt(sigma2) * np.linalg.cholesky(covariance) @ rng.normal(
            size=len(mean)
        )
        augmented = oda.extra_rows @ beta + np.sqrt(sigma2) * rng.normal(size=len(beta))
        estimate = (oda.cross + oda.extra_rows.T @ augmented) / oda.delta
        chance = expit(
            np.log(0.3 / 0.7) - 0.5 * np.log(sigma2) + estimate**2 * (oda.delta - 1) / (2 * sigma2)
        )
        model, pip = rng.random(len(model)) < chance, pip + chance / iterations
    return pip


@pytest.mark.slow
def test_the_harness_rejects_plug_in_odds_and_accepts_the_right_ones():
    (X, y), truth = CASES["plain"][0], {"pip": oracle("plain").pip}
    assert_matches(lambda seed: {"pip": NumpyOda(X, y, 0.3).run(2000, seed)[0]}, truth)
    with pytest.raises(AssertionError, match="pip is off"):
        assert_matches(lambda seed: {"pip": plug_in_odds_sampler(X, y, seed)}, truth)


def test_the_harness_rejects_a_slightly_wrong_prior():
    X, y = CASES["plain"][0]
    with pytest.raises(AssertionError, match="pip is off"):
        assert_matches(
            lambda seed: {
                "pip": quietly(
                    fastoda.fit_linear,
                    X,
                    y,
                    inclusion=0.305,
                    method="collapsed",
                    draws=6000,
                    seed=seed,
                ).pip
            },
            {"pip": oracle("plain").pip},
        )


@cache
def quadrature(slab):
    X, y = regression(25, 2, seed=3)
    if isinstance(slab, Normal):
        nodes, weights = gamma_nodes(slab.precision, 200)
    else:
        single, weight = gamma_nodes(Gamma(slab.df / 2, slab.df * slab.scale**2 / 2), 60)
        nodes = np.stack(np.meshgrid(single, single), -1).reshape(-1, 2)
        weights = np.outer(weight, weight).ravel()
    return X, y, mixed_linear_posterior(X, y, 0.4, nodes, weights)


@pytest.mark.parametrize("method", ["oda", "collapsed"])
@pytest.mark.parametrize(
    "slab", mostly_slow([Normal(Gamma(2, 0.5)), StudentT(1), StudentT(4, 0.3)], [2]), ids=repr
)
def test_drawn_precisions_match_quadrature(slab, method):
    X, y, truth = quadrature(slab)

    def run(seed):
        fit = quietly(
            fastoda.fit_linear, X, y, inclusion=0.4, slab=slab, method=method, draws=8000, seed=seed
        )
        learned = {"precision": fit.draws("precision").mean()} if isinstance(slab, Normal) else {}
        return {"pip": fit.pip, "coef": fit.coef, "sigma2": fit.sigma2} | learned

    assert_matches(run, truth)


def calibration_experiment(method, claimed_precision=1.0):
    # The priors of β₀ and σ² are the invariant ones, so ranks are uniform at any fixed values.
    X = regression(15, 5)[0]
    design = fastoda.Design(X)

    def experiment(rng):
        inclusion = rng.beta(2, 2)
        coef = 2.0 * rng.normal(size=5) * (rng.random(5) < inclusion) / X.std(axis=0)
        y = 1.0 + X @ coef + 2.0 * rng.normal(size=15)
        fit = quietly(
            fastoda.fit_linear, design, y, inclusion=Beta(2, 2), slab=Normal(claimed_precision),
            method=method, chains=1, warmup=200, draws=49, thin=60, seed=rng,
        )  # fmt: skip
        drawn = fit.draws("coef")[0]
        misfit = (
            np.square(y - fit.draws("intercept").T - drawn @ X.T).sum(axis=1)
            / fit.draws("sigma2")[0]
        )
        return {
            "coef": (coef[0], drawn[:, 0]),
            "spread": (
                np.abs(coef).sum() / 2,
                np.abs(drawn).sum(axis=1) / np.sqrt(fit.draws("sigma2")[0]),
            ),
            "size": (np.count_nonzero(coef), fit.draws("size")),
            "inclusion": (inclusion, fit.draws("inclusion")),
            "sigma2": (4.0, fit.draws("sigma2")),
            "intercept": (1.0, fit.draws("intercept")),
            "misfit": (np.square(y - 1 - X @ coef).sum() / 4, misfit),
        }

    return experiment


@pytest.mark.slow
@pytest.mark.parametrize("method", ["oda", "collapsed", "exact"])
def test_joint_draws_are_calibrated(method):
    assert_calibrated(calibration_experiment(method))


@pytest.mark.slow
def test_calibration_rejects_the_wrong_slab():
    with pytest.raises(AssertionError, match="uneven"):
        assert_calibrated(calibration_experiment("exact", claimed_precision=3.0))


@pytest.mark.parametrize("method", ["oda", "collapsed", "exact"])
def test_a_near_perfect_fit_keeps_its_noise_variance(method):
    X, noise = regression()
    y = X[:, :2] @ [1.0, -2.0] + 1e-9 * noise
    # Under so wide a slab ODA almost never adds or drops a predictor, so it is given the two.
    options = {"inclusion": 0.5, "slab": Normal(1e-20), "always": [0, 1] if method == "oda" else []}
    truth = LinearPosterior(X, y, **options)
    fit = quietly(fastoda.fit_linear, X, y, **options, method=method, draws=2000, seed=1)
    np.testing.assert_allclose(fit.pip[:2], 1)
    np.testing.assert_allclose(fit.coef[:2], [1, -2], rtol=1e-7)
    if method != "oda":
        np.testing.assert_allclose(fit.sigma2, truth.sigma2, rtol=1e-4)
        np.testing.assert_allclose(
            fit.model_probability([0, 1]), truth.probabilities.max(), rtol=1e-4
        )
    assert 0 < fit.sigma2 < 1e-16
