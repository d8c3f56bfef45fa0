"""The ordinal likelihood and its posterior, against answers that owe nothing to the library."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, softmax
from scipy.stats import norm

from fastoda import Normal, fit_logistic, fit_ordinal
from fastoda.compiler import padded, zeros
from fastoda.likelihoods.likelihood import padded_copy
from fastoda.likelihoods.ordinal import OrdinalLikelihood, Scores
from tests.harness import assert_agree, assert_calibrated, assert_matches, mostly_slow, quietly

RUN = {"standardize": False, "inclusion": 0.5, "chains": 1, "threads": 1}


def naive_terms(y, eta, cutpoints):
    ends = np.concatenate([[-np.inf], cutpoints, [np.inf]])
    return np.log(expit(ends[y + 1] - eta) - expit(ends[y] - eta))


@pytest.mark.parametrize("count", [2, 3, 7, 50])
@pytest.mark.parametrize("plain", [True, False])
def test_the_hook_and_the_expansion_match_a_naive_twin(count, plain):
    rng, rows = np.random.default_rng(count), 1301
    y, eta = rng.permutation(rows) % count, 2 * rng.normal(size=rows)
    offset = 0.0 if plain else rng.normal(size=rows)
    weights = np.ones(rows) if plain else rng.integers(4, size=rows) / 2
    likelihood = OrdinalLikelihood(-1.0 * y, Scores(-np.arange(1.0 * count)), offset, weights)

    def twin(gaps, shift=0.0):
        cutpoints = np.append(0, np.cumsum(gaps))
        cutpoints -= likelihood.anchor @ cutpoints
        return weights * naive_terms(y, eta + offset + shift, cutpoints)

    def check(gaps, value, slope, curvature):
        low, middle, high = (twin(gaps, shift) for shift in (-0.01, 0.0, 0.01))
        assert value == pytest.approx(middle.sum(), abs=2e-3)
        np.testing.assert_allclose(slope, (high - low) / 0.02, atol=1e-4)
        np.testing.assert_allclose(curvature, (2 * middle - high - low) / 1e-4, atol=1e-4)

    near = likelihood.expand(eta)
    check(near.parameters, *near[:3])
    if 2 < count < 50:
        best = minimize(lambda logs: -twin(np.exp(logs)).sum(), np.zeros(count - 2))
        assert near.value == pytest.approx(-best.fun, abs=1e-3)
    expand, out = likelihood.response(near).expand, zeros((2, padded(rows)), np.float32)
    for gaps in rng.exponential(4 / count, (2, count - 2))[[0, 1, 1, 0]]:
        value = expand(padded_copy(eta, rows), np.append(gaps, rng.random()), *out)
        check(gaps, value, *out[:, :rows])
        assert not out[:, rows:].any()


def small_problem(name):
    rng, rows = np.random.default_rng(1), 24
    X = rng.normal(size=(rows, 2)) + np.array([0.5, 0.0])
    latent = X[:, 0] + rng.logistic(size=rows) * (name != "separated")
    sizes = {"three": [12, 4, 8], "separated": [8, 8, 8]}.get(name, [5, 4, 6, 4, 5])
    y = np.repeat(np.arange(len(sizes)), sizes)[latent.argsort().argsort()]
    if name != "weighted":
        return X, y, {}
    return X, y, {"weights": rng.choice([0, 0.8, 1.5], rows, p=[0.1, 0.5, 0.4]), "offset": X[:, 1]}


@functools.cache
def quadrature(name):
    """Sum over a grid of coefficients, and along the chain of cutpoints by matrix products."""
    X, y, given = small_problem(name)
    weights, offset = given.get("weights", np.ones(len(y))), given.get("offset", 0.0)
    grid, axis = np.arange(-9, 13, 0.2), np.arange(-3.5, 7, 0.35)
    log_weights, points = [], []
    for model in itertools.product([False, True], repeat=2):
        for coef in itertools.product(*(axis if inside else [0.0] for inside in model)):
            below = expit(grid - (X @ coef + offset)[:, None])
            factors = []
            for level in range(y.max() + 1):
                own = below[y == level]
                upper = own[:, None, :] if level < y.max() else 1.0
                chances = (upper - (own[:, :, None] if level else 0.0)).clip(0)
                factors.append((chances ** weights[y == level, None, None]).prod(axis=0))
            before = [*itertools.accumulate(factors, np.matmul)]
            after = [*itertools.accumulate(factors[::-1], lambda right, left: left @ right)][::-1]
            mass = before[-1].item() + 1e-300
            pairs = zip(before[:-1], after[1:], strict=True)
            cutpoints = [(left * grid @ right).item() / mass for left, right in pairs]
            slab = (norm.logpdf(coef) + np.log(0.35))[[*model]].sum()
            log_weights.append(np.log(mass) + slab)
            points.append([*model, *coef, *cutpoints])
    means = softmax(log_weights) @ np.array(points)
    return {"pip": means[:2], "coef": means[2:4], "cutpoints": means[4:]}


def estimates(name, seed):
    X, y, given = small_problem(name)
    fit = quietly(fit_ordinal, X, y, draws=4000, seed=seed, **given, **RUN)
    return {"pip": fit.pip, "coef": fit.coef, "cutpoints": fit.cutpoints}


@pytest.mark.parametrize("name", mostly_slow(["three", "five", "weighted", "separated"], [0]))
def test_the_posterior_matches_quadrature(name):
    assert_matches(functools.partial(estimates, name), quadrature(name))


@pytest.mark.slow
def test_quadrature_rejects_a_sampler_with_another_prior_on_the_gaps(monkeypatch):
    shaped = OrdinalLikelihood._shaped_ladder

    def tilted(likelihood, typical):
        ladder = shaped(likelihood, typical)
        ladder.totals = ladder.totals - 0.5
        return ladder

    monkeypatch.setattr(OrdinalLikelihood, "_shaped_ladder", tilted)
    with pytest.raises(AssertionError, match="is off by"):
        assert_matches(functools.partial(estimates, "three"), quadrature("three"))


@pytest.mark.slow
@pytest.mark.parametrize("clusters", [None, np.arange(24) // 4])
def test_two_levels_are_logistic_regression(clusters):
    X, y, _ = small_problem("three")

    def run(function, seed):
        fit = quietly(function, X, y > 0, clusters=clusters, draws=2000, seed=seed, **RUN)
        level = fit.intercept - np.sum(getattr(fit, "cutpoints", 0.0))
        return {"pip": fit.pip, "coef": fit.coef, "level": level, "risk": fit.predict(X[:3])}

    assert_agree(functools.partial(run, fit_ordinal), functools.partial(run, fit_logistic))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "clustered"), [(9, False), (4, True)])
def test_simulation_based_calibration(count, clustered):
    """The cutpoints are uniform in a box, so their posterior is the fit's within that box."""
    X, box = np.random.default_rng(0).normal(size=(40, 3)), 4.0
    clusters = np.arange(40) // 5

    def experiment(rng):
        while True:  # choosing among data sets by the data alone leaves the posterior as it is
            coef = rng.normal(size=3) * (rng.random(3) < 0.5)
            cutpoints = np.sort(rng.uniform(-box, box, count - 1))
            sd = np.sqrt(1 / rng.random() - 1) * clustered
            latent = X @ coef + sd * rng.normal(size=8)[clusters] + rng.logistic(size=40)
            y = cutpoints.searchsorted(latent)
            if len(set(y)) == count and np.count_nonzero(np.ptp(y.reshape(8, 5), axis=1)) > 5:
                break
        given = {"clusters": clusters if clustered else None, "seed": int(rng.integers(2**31))}
        fit = quietly(fit_ordinal, X, y, draws=1500, **given, **RUN)
        while len(inside := np.flatnonzero(np.abs(fit.draws("cutpoints")[0]).max(1) < box)) < 200:
            fit = quietly(fit.resume, draws=4 * fit.draws("size").size)
        kept = inside[np.arange(49) * len(inside) // 49]
        drawn = fit.draws("cutpoints")[0, kept]
        found = {
            "coef": (coef[0], fit.draws("coef")[0, kept, 0]),
            "first": (cutpoints[0], drawn[:, 0]),
            "gap": (cutpoints[2] - cutpoints[1], drawn[:, 2] - drawn[:, 1]),
            "range": (np.ptp(cutpoints), np.ptp(drawn, axis=1)),
        }
        return found | ({"sd": (sd, fit.draws("cluster_sd")[0, kept])} if clustered else {})

    assert_calibrated(experiment, replicates=300)


def test_a_wide_slab_agrees_with_polr_on_the_copenhagen_housing_survey():
    """The counts are Madsen's (1976), as in MASS::housing, and the figures are MASS::polr's."""
    counts = """21 21 28 34 22 36 10 11 36 61 23 17 43 35 40 26 18 54 13 9 10 8 8 12 6 7 9 18 6 7
        15 13 13 7 5 11 14 19 37 17 23 40 3 5 23 78 46 43 48 45 86 15 25 62 20 23 20 10 22 24 7 10
        21 57 23 13 31 21 13 5 6 13"""
    contact, kind, influence, y = np.indices((2, 4, 3, 3)).reshape(4, -1)
    X = np.column_stack([np.eye(3)[influence, 1:], np.eye(4)[kind, 1:], contact])
    weights = pd.to_numeric(counts.split())
    fit = fit_ordinal(X, y, weights=weights, inclusion=1.0, slab=Normal(1e-4), draws=4000, seed=1)
    value = [0.56639, 1.28882, -0.57235, -0.36619, -1.09101, 0.36028, -0.49614, 0.69071]
    error = np.array([0.10465, 0.12716, 0.11924, 0.15517, 0.15149, 0.09554, 0.12485, 0.12547])
    drawn = np.concatenate([fit.draws("coef"), fit.draws("cutpoints")], axis=2)
    assert np.abs((np.append(fit.coef, fit.cutpoints) - value) / error).max() < 0.1
    np.testing.assert_allclose(drawn.std(axis=(0, 1)), error, rtol=0.04)
