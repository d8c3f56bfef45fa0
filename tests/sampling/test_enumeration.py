"""The enumeration's lanes and draws, and the scalars that a fit makes only when asked."""

import pickle

import numpy as np
import pytest
from scipy import stats

import fastoda
from fastoda.compiler import Vector, entry, load, store
from fastoda.kernels.numerics.elementary import exp64, log64
from fastoda.sampling import exact


def data(rows, predictors, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(3, 2, (rows, predictors))
    return X, 5 + 0.3 * X[:, 0] + 0.2 * X[:, -1] + rng.normal(size=rows)


@entry
def exps_and_logs(x: Vector, exps: Vector, positive: Vector, logs: Vector) -> None:
    for at in range(0, x.shape[0], 8):
        store(exps, at, exp64(load(x, at, 8)))
        store(logs, at, log64(load(positive, at, 8)))


def test_exponentials_and_logarithms_in_double_precision_are_right_to_rounding():
    x = np.concatenate([np.linspace(-707, 709, 2000), np.linspace(-1, 1, 1998), [-709, -np.inf]])
    positive = np.append(np.geomspace(1e-300, 1e300, 2000), 1 + np.linspace(-0.3, 0.5, 2000) ** 3)
    exps, logs = np.empty((2, 4000))
    exps_and_logs(x, exps, positive, logs)
    np.testing.assert_allclose(exps, np.exp(x) * (x > -708), rtol=1e-15)
    np.testing.assert_allclose(logs, np.log(positive), rtol=1e-15)


@pytest.mark.parametrize("slab", [fastoda.Normal(1.0), fastoda.GPrior(), fastoda.HyperG()])
@pytest.mark.parametrize("block_bits", [3, 4])
def test_blocks_change_nothing_and_draw_each_model_as_often_as_they_should(
    slab, block_bits, monkeypatch
):
    X, y = data(7, 8)  # so that under a g-prior some lanes, and some blocks, are impossible
    X[:, 2] = X[:, 1]
    options = {"slab": slab, "always": [7], "method": "exact", "draws": 5000, "seed": 1}
    whole = fastoda.fit_linear(X, y, **options)
    monkeypatch.setattr(exact, "_BLOCK_BITS", block_bits)
    parts = fastoda.fit_linear(X, y, **options)
    np.testing.assert_allclose([parts.pip, parts.coef], [whole.pip, whole.coef], atol=1e-10)
    for fit in (whole, parts):
        expected = 20_000 * np.bincount(*fit._models._best, 128)
        codes = fit.draws("included")[..., :7].reshape(-1, 7) @ 2 ** np.arange(7)
        seen, common = np.bincount(codes, minlength=128), expected > 5
        assert not seen[expected == 0].any()
        misfit = (np.square(seen - expected)[common] / expected[common]).sum()
        assert stats.chi2.sf(misfit, common.sum()) > 1e-4


@pytest.mark.parametrize("slab", [fastoda.Normal(1.0), fastoda.GPrior(), fastoda.HyperG()])
@pytest.mark.parametrize("predictors", [1, 2, 3, 4, 9])
def test_draws_have_the_exact_means_and_come_in_no_order(slab, predictors):
    fit = fastoda.fit_linear(*data(30, predictors), slab=slab, draws=4001, chains=3, seed=1)
    means = {"coef": fit.coef, "intercept": fit.intercept, "sigma2": fit.sigma2}
    for name, mean in (means | {"size": fit.pip.sum()}).items():
        assert fit.draws(name).shape[:2] == (3, 4001)
        series = fit.draws(name).reshape(12_003, -1)
        errors = series - mean
        assert (np.abs(errors.mean(axis=0)) < 4.5 * series.std(axis=0) / 12_003**0.5).all()
        lagged = (errors[1:] * errors[:-1]).mean(axis=0) / series.var(axis=0)
        assert np.abs(lagged).max() < 0.05


def test_the_inclusion_probability_is_drawn_given_each_draws_size():
    fit = fastoda.fit_linear(*data(30, 7), inclusion=fastoda.Beta(2, 3), always=[1], seed=1)
    chosen = fit.draws("size") - 1
    ranks = stats.beta.cdf(fit.draws("inclusion"), 2 + chosen, 3 + 6 - chosen)
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("method", ["exact", "collapsed"])
def test_scalars_are_the_same_whenever_they_are_made(method, tmp_path):
    X, y = data(30, 6)
    early = fastoda.fit_linear(X, y, method=method, seed=1)
    wanted = {name: early.draws(name) for name in ("size", "intercept", "sigma2", "inclusion")}
    late, pickled, saved = (fastoda.fit_linear(X, y, method=method, seed=1) for _ in range(3))
    X[:], y[:] = 0.0, 0.0
    late.resume(tol=0.005)
    assert "scalars" not in vars(late._draws)
    saved.save(tmp_path / "fit.npz")
    for fit in (late, pickle.loads(pickle.dumps(pickled)), fastoda.load(tmp_path / "fit.npz")):
        for name, values in wanted.items():
            np.testing.assert_array_equal(fit.draws(name), values)


def test_intervals_are_quantiles_of_the_draws_for_columns_in_any_order(monkeypatch):
    fit, columns = fastoda.fit_linear(*data(30, 6), seed=1), np.array([5, 0, 0, 3, 5])
    monkeypatch.setattr("fastoda.results.draws._BLOCK_ITEMS", 3 * 4000)
    expected = np.quantile(fit.draws("coef")[..., columns], [0.05, 0.95], axis=(0, 1))
    np.testing.assert_allclose(fit._draws.intervals(columns, 0.9), expected, rtol=1e-12)
