"""Mixtures of g-priors, against quadrature on a fine grid."""

import numpy as np
import pytest

from fastoda import Beta, HyperG, InputError, RobustG, ZellnerSiow, fit_linear
from fastoda.sampling.collapsed import tuning
from tests.harness import assert_matches, mostly_slow, quietly
from tests.problems import regression
from tests.term_oracles import linear_terms, under_g

SLABS = [ZellnerSiow(), HyperG(), RobustG(), ZellnerSiow(0.354), HyperG(4, per_row=True)]
X, Y = regression(25, 6, correlation=0.8)


def sampled(slab, truth, X=X, y=Y):
    def run(seed):
        options = {"inclusion": Beta(1, 2), "method": "collapsed", "draws": 1000}
        fit = quietly(fit_linear, X, y, slab=slab, seed=seed, **options)
        return {name: getattr(fit, name) for name in truth}

    assert_matches(run, truth)


@pytest.mark.parametrize("slab", SLABS, ids=repr)
def test_enumeration(slab):
    fit = fit_linear(X, Y, slab=slab, inclusion=Beta(1, 2))
    assert fit.method == "exact"
    for name, value in linear_terms(X, Y, slab, Beta(1, 2)).items():
        np.testing.assert_allclose(getattr(fit, name), value, 1e-6)


@pytest.mark.parametrize("slab", mostly_slow(SLABS, {0, 2}), ids=repr)
def test_sampling(slab):
    sampled(slab, linear_terms(X, Y, slab, Beta(1, 2)))


@pytest.mark.parametrize("slab", mostly_slow(SLABS[:3], {2}), ids=repr)
def test_sampling_with_a_small_working_set_and_near_twins(slab, monkeypatch):
    monkeypatch.setattr(tuning, "ALL_IN_CORE", 2)
    twins = np.column_stack([X, X[:, 0] + 0.05 * np.random.default_rng(0).normal(size=25)])
    sampled(slab, {"pip": linear_terms(twins, Y, slab, Beta(1, 2))["pip"]}, twins)


def test_a_sampler_with_another_mixture_is_rejected():
    with pytest.raises(AssertionError, match="is off by"):
        sampled(ZellnerSiow(0.8), linear_terms(X, Y, ZellnerSiow(), Beta(1, 2)))


@pytest.mark.parametrize("slab", SLABS[:3], ids=repr)
@pytest.mark.parametrize(("rows", "noise"), mostly_slow([(10**6, 1.0), (50, 1e-8)], {1}))
def test_a_million_rows_and_a_fit_that_is_nearly_perfect(slab, rows, noise):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 3))
    y = X[:, 0] + noise * (3.5 * X[:, 1] / rows**0.5 + rng.normal(size=rows))
    truth = linear_terms(X, y, slab, 0.5)["pip"]
    fit = fit_linear(X, y, slab=slab, inclusion=0.5)
    np.testing.assert_allclose(fit.pip, truth, 1e-4)
    weights = [under_g((X - X.mean(axis=0))[:, :k], y - y.mean(), slab)[0] for k in (0, 1)]
    assert fit.bayes_factor([0]).log == pytest.approx(weights[1] - weights[0], rel=1e-7)
    fit = fit_linear(X, y, slab=slab, inclusion=0.5, method="collapsed", seed=1)
    assert np.all(np.abs(fit.pip - truth) < 6 * fit.pip_mcse + 1e-4)


@pytest.mark.parametrize("make", [lambda: HyperG(2), lambda: ZellnerSiow(0), lambda: HyperG("3")])
def test_an_improper_mixture_is_refused(make):
    with pytest.raises(InputError, match="must be"):
        make()
