"""Rare levels with no events, whose likelihood is flat on one side, against exact answers."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_expit, log_ndtr, logsumexp

import fastoda
from fastoda.sampling.general import tuning
from tests.harness import assert_matches, mostly_slow, quietly

# The fit function, its arguments, and the log likelihood of so many events in so many rows.
MODELS = {
    "probit": (fastoda.fit_probit, {}, lambda e, n, k: k * log_ndtr(e) + (n - k) * log_ndtr(-e)),
    "logistic": (
        fastoda.fit_logistic,
        {},
        lambda e, n, k: k * log_expit(e) + (n - k) * log_expit(-e),
    ),
    "poisson": (
        fastoda.fit_counts,
        {"shape": math.inf},
        lambda e, n, k: k * e - n * np.exp(e.clip(max=50)),
    ),
}


def table(rows, events):
    """Return indicators of all levels but the first, and y."""
    levels = np.repeat(np.arange(len(rows)), rows)
    y = np.concatenate([np.arange(n) < k for n, k in zip(rows, events, strict=True)])
    return 1.0 * (levels[:, None] == np.arange(1, len(rows))), 1 * y


def exact(model, rows, events, prior, slab=stats.norm):
    """Return the PIP and the mean of the second of two levels, from a grid."""
    likelihood, sd = MODELS[model][2], table(rows, events)[0].std()
    first, edges = np.linspace(-4, 0, 401)[:, None], np.sinh(np.linspace(-10, 10, 4002)) / 4
    values, rest = (edges[1:] + edges[:-1]) / 2, likelihood(first, rows[0], events[0])
    inside = logsumexp(rest + likelihood(first + values, rows[1], events[1]), axis=0)
    outside = logsumexp(rest + likelihood(first, rows[1], events[1]))
    masses = np.diff(np.r_[0, slab.cdf(edges[1:-1] * sd), 1])  # the ends take the tails
    weights = prior * np.exp(inside - outside) * masses
    total = weights.sum() + 1 - prior
    return {"pip": weights.sum() / total, "coef": weights @ values / total}


def estimates(model, rows, events, prior, terms=False, **options):
    (function, arguments, _), (X, y) = MODELS[model], table(rows, events)
    if terms:  # a term that is in no model, so that the problem has terms
        X = np.column_stack([X, np.random.default_rng(0).normal(size=(len(y), 2))])
        options |= {"groups": {"idle": [1, 2]}}
    options |= arguments | {"inclusion": [prior, 0] if terms else prior}

    def run(seed):
        fit = quietly(function, X, y, seed=seed, **options)
        return {"pip": fit.pip[0], "coef": fit.coef[0]}

    return run


TABLES = [((1997, 3), (200, 0), 0.2), ((940, 60), (100, 0), 0.002), ((300, 2), (30, 2), 0.005)]
CASES = [(model, *each, terms) for model in MODELS for each in TABLES for terms in (False, True)]


@pytest.mark.parametrize("model, rows, events, prior, terms", mostly_slow(CASES, [0, 1, 8, 17]))
def test_a_rare_indicator(model, rows, events, prior, terms):
    assert_matches(estimates(model, rows, events, prior, terms), exact(model, rows, events, prior))


@pytest.mark.slow
def test_a_cauchy_slab():
    case, slab = ("logistic", *TABLES[0]), fastoda.StudentT(1)
    run, truth = estimates(*case, slab=slab, draws=2000), exact(*case, stats.cauchy)
    assert_matches(lambda seed: {"pip": run(seed)["pip"]}, truth)


def test_moves_that_overlook_the_flat_side_are_rejected(monkeypatch):
    monkeypatch.setattr(tuning, "ONE_SIDED", 2.0)
    case = "probit", (19997, 3), (2000, 0), 0.2
    with pytest.raises(AssertionError, match="is off by"):
        assert_matches(
            estimates(*case, draws=16, warmup=16, slab=fastoda.Normal(0.01)),
            exact(*case, stats.norm(0, 10)),
        )


@pytest.mark.slow
def test_rare_columns_outside_the_core():
    """No two share a carrier, and the rest pin the intercept, so each is as if alone."""
    rows, events, prior = (3997, 3), (400, 0), 0.05
    y = table(rows, events)[1]
    X = np.zeros((len(y), 200))
    X[400 + np.arange(600), np.arange(600) // 3] = 1
    fit = fastoda.fit_probit(X, y, inclusion=prior, seed=1)
    truth = exact("probit", rows, events, prior)["pip"]
    assert np.abs(fit.pip - truth).max() < 5 * fit.pip_mcse.max() + 0.001
    assert abs(fit.pip.mean() - truth) < 5 * fit.pip.std() / math.sqrt(200) + 0.001 < truth / 5


@pytest.mark.slow
def test_a_rare_reference_level():
    rows, events, prior = np.array([3, 1000, 997]), np.array([0, 100, 100]), 0.9
    (X, y), likelihood = table(rows, events), MODELS["logistic"][2]
    common = np.linspace(-2.9, -1.5, 57)
    eta = np.stack(np.meshgrid(np.arange(-160, 6, 0.25), common, common, indexing="ij"), axis=-1)
    slab = stats.multivariate_normal(cov=np.linalg.inv(np.cov(X.T, ddof=0)))
    inside = likelihood(eta, rows, events).sum(axis=-1) + slab.logpdf(eta[..., 1:] - eta[..., :1])
    log_factor = logsumexp(inside) - logsumexp(likelihood(common[:, None], rows, events).sum(1))
    odds = prior / (1 - prior) * np.exp(log_factor) * 0.25 * (common[1] - common[0])

    def run(seed):
        fit = fastoda.fit_logistic(X, y, groups={"level": [0, 1]}, inclusion=prior, seed=seed)
        return {"pip": fit.pip[0]}

    assert_matches(run, {"pip": odds / (1 + odds)})


@pytest.mark.parametrize("groups", [None, {"rare": [0, 1]}])
def test_resuming_is_exact(groups):
    X, y = table((400, 3, 4, 50), (60, 0, 0, 12))
    options = {"groups": groups, "slab": fastoda.StudentT(3), "seed": 1}
    whole, part = (quietly(fastoda.fit_logistic, X, y, draws=n, **options) for n in (60, 25))
    np.testing.assert_array_equal(quietly(part.resume, draws=60).draws("coef"), whole.draws("coef"))


def test_oda_is_not_trusted_where_its_latent_response_pins_the_coefficient():
    X, y = table((19997, 3), (2000, 0))
    fit = quietly(fastoda.fit_probit, X, y, inclusion=0.2, method="oda", draws=60, tol=0.05, seed=1)
    truth = exact("probit", (19997, 3), (2000, 0), 0.2)["pip"]
    assert not fit.converged or abs(fit.pip[0] - truth) < 5 * fit.pip_mcse[0]


@pytest.mark.parametrize("groups", [None, {"rare": [0, 1]}])
def test_resuming_chains_that_lacked_these_moves_warns(groups):
    X, y = table((400, 3, 4, 50), (60, 0, 0, 12))
    fit = quietly(fastoda.fit_logistic, X, y, groups=groups, draws=20, seed=1)
    del fit._checkpoint["sampler"]["mix"]
    with pytest.warns(UserWarning, match="one-sided"):
        quietly(fit.resume, draws=30)
