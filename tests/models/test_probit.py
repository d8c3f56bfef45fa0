from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_ndtr, ndtr

import fastoda
from fastoda import Beta, Gamma, Normal, StudentT
from tests.harness import assert_calibrated, assert_matches, mostly_slow, quietly
from tests.oracles import all_models, grid_posterior, log_model_prior
from tests.problems import regression

SLABS = {
    Normal(2.0): lambda coef: stats.norm(0, 2**-0.5).logpdf(coef).sum(axis=1),
    StudentT(3, 0.7): lambda coef: stats.t(3, scale=0.7).logpdf(coef).sum(axis=1),
    Normal(Gamma(3, 2)): lambda coef: (
        stats.multivariate_t(shape=np.eye(coef.shape[1]) * 2 / 3, df=6).logpdf(coef)
        if coef.size
        else 0
    ),
}


@cache
def quadrature(slab):
    X, y = regression(30, 2, seed=1)
    X, events = (X - X.mean(axis=0)) / X.std(axis=0), y > 3.3

    def log_likelihood(intercept, coef):
        return log_ndtr((2 * events - 1) * (intercept[:, None] + coef @ X.T)).sum(axis=1)

    axes = [np.linspace(-2.5, 2.5, 50), *[np.linspace(-4.5, 4.5, 90)] * 2]
    return (
        X,
        events,
        grid_posterior(log_likelihood, SLABS[slab], log_model_prior(all_models(2), 0.4), axes),
    )


@pytest.mark.parametrize("method", ["oda", "collapsed"])
@pytest.mark.parametrize("slab", mostly_slow(SLABS, [0]), ids=repr)
def test_matches_numerical_integration(slab, method):
    X, y, truth = quadrature(slab)

    def run(seed):
        fit = quietly(
            fastoda.fit_probit, X, y, inclusion=0.4, slab=slab, method=method, draws=6000, seed=seed
        )
        return {"pip": fit.pip, "coef": fit.coef, "intercept": fit.intercept}

    assert_matches(run, truth)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["oda", "collapsed"])
def test_joint_draws_are_calibrated(method):
    X = regression(40, 4)[0]
    X = (X - X.mean(axis=0)) / X.std(axis=0)

    def experiment(rng):
        coef = rng.normal(size=4) * (rng.random(4) < rng.beta(2, 2))
        y = X @ coef + rng.normal(size=40) > 0
        fit = quietly(
            fastoda.fit_probit, X, y, inclusion=Beta(2, 2), intercept=False,
            method=method, chains=1, warmup=200, draws=49, thin=50, seed=rng,
        )  # fmt: skip
        drawn, sides = fit.draws("coef")[0], 2 * y - 1
        return {
            "coef": (coef[0], drawn[:, 0]),
            "size": (np.count_nonzero(coef), fit.draws("size")),
            "likelihood": (
                log_ndtr(sides * (X @ coef)).sum(),
                log_ndtr(sides * (drawn @ X.T)).sum(axis=1),
            ),
        }

    assert_calibrated(experiment)


@pytest.mark.parametrize(
    ("labels", "event"),
    [
        (lambda y: y, True),
        (lambda y: y * 1.0, 1),
        (lambda y: np.where(y, "sick", "healthy"), "sick"),
        (lambda y: [1 if value else -1 for value in y], 1),
        (
            lambda y: pd.Series(
                pd.Categorical(np.where(y, "case", "control"), ["control", "case"])
            ),
            "case",
        ),
    ],
)
def test_any_two_labels_give_one_fit(labels, event):
    X, y = regression()
    fit, plain = (fastoda.fit_probit(X, response, seed=1) for response in (labels(y > 3), y > 3))
    assert fit.event == event
    assert repr(fit.event) in str(fit)
    np.testing.assert_array_equal(fit.coef, plain.coef)
    assert fit.log_score(X, labels(y > 3)) == plain.log_score(X, y > 3)


def test_predictions_average_probabilities_over_draws():
    X, y = regression()
    fit = fastoda.fit_probit(X, y > 3, seed=1)
    chances = ndtr(fit.draws("coef") @ X.T + fit.draws("intercept")[..., None])
    np.testing.assert_allclose(fit.predict(X), chances.mean(axis=(0, 1)))
    np.testing.assert_allclose(
        fit.predict_interval(X, 0.8), np.quantile(chances, [0.1, 0.9], axis=(0, 1)), atol=1e-5
    )
    assert fit.log_score(X, y > 3) == pytest.approx(
        np.log(np.where(y > 3, fit.predict(X), 1 - fit.predict(X))).mean()
    )


@pytest.mark.parametrize("method", ["oda", "collapsed"])
@pytest.mark.parametrize("slab", [Normal(1e-4), StudentT(1)])
def test_separated_data_give_finite_results(slab, method):
    X = regression()[0]
    fit = quietly(
        fastoda.fit_probit, X, X[:, 0] > 0.5, slab=slab, method=method, draws=2000, seed=1
    )
    assert fit.pip[0] > 0.9
    assert np.isfinite(fit.draws("coef")).all()
    assert np.array_equal(fit.predict(X) > 0.5, X[:, 0] > 0.5)


def test_missing_and_extra_labels():
    X, y = regression()
    labels = np.where(y > 3, "yes", "no").astype(object)
    labels[4] = None
    with pytest.raises(fastoda.InputError, match="missing"):
        fastoda.fit_probit(X, labels)
    with pytest.warns(UserWarning, match="Dropped 1 of 40"):
        fit = fastoda.fit_probit(X, labels, missing="drop", seed=1)
    labels[4] = "maybe"
    with pytest.raises(fastoda.InputError, match="exactly two"):
        fastoda.fit_probit(X, labels)
    with pytest.raises(fastoda.InputError, match="'maybe'"):
        fit.log_score(X, labels)
