"""Awkward but valid data, in every model, against independent answers."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import fastoda
from fastoda import Beta, Gamma, InputError, Laplace, Normal
from tests.harness import assert_agree, assert_matches, mostly_slow, quietly
from tests.oracles import LinearPosterior, field_posterior, weighted_prior_draws
from tests.problems import regression

X, Y = regression(10, 4, seed=2)
SHAPES = {
    "one predictor": (X[:, :1], Y, 0.4, []),
    "n < p": (X[:3], Y[:3], 0.4, []),
    "duplicate": (X[:, [0, 0, 1]], Y, 0.4, []),
    "collinear": (np.column_stack([X[:, :2], X[:, 0] - 2 * X[:, 1]]), Y, 0.4, []),
    "perfect": (X[:, :3], 1 + 2 * X[:, 0], 0.4, []),
    "no signal": (X, np.random.default_rng(1).normal(size=10), 0.4, []),
    "forced, fixed": (X, Y, 0.1, [3]),
    "forced, one each": (X, Y, [0.2, 0, 1, 0.7], [0]),
    "forced, beta": (X, Y, Beta(1, 3), [1, 3]),
    "all forced, beta": (X[:, :2], Y, Beta(1, 1), [0, 1]),
}
# Factors and offsets for X and y.
UNITS = {
    "offsets": (1, 1e9, 1, -1e9),
    "large": (1e120, 0, 1e120, 0),
    "small": (1e-120, 0, 1e-120, 0),
    "large on small": (1e-120, 0, 1e120, 0),
    "small on large": (1e120, 0, 1e-120, 0),
}
CASES = [(shape, None) for shape in SHAPES] + [("collinear", units) for units in UNITS]


def in_units(matrix, y, units):
    """Return the data, and what turns coefficients back."""
    x_factor, x_offset, y_factor, y_offset = UNITS.get(units, (1, 0, 1, 0))
    return matrix * x_factor + x_offset, y * y_factor + y_offset, x_factor / y_factor


@pytest.mark.parametrize("method", ["exact", "collapsed", "oda"])
@pytest.mark.parametrize(("shape", "units"), CASES)
def test_linear(shape, units, method):
    matrix, y, inclusion, always = SHAPES[shape]
    truth = LinearPosterior(matrix, y, inclusion, always=always)
    *data, back = in_units(matrix, y, units)

    def run(seed):
        options = {"inclusion": inclusion, "always": always, "method": method}
        fit = quietly(fastoda.fit_linear, *data, **options, draws=500, warmup=50, seed=seed)
        return {"pip": fit.pip, "coef": fit.coef * back}

    assert_matches(run, {"pip": truth.pip, "coef": truth.coef})


@cache
def by_prior_draws(model, shape, seed):
    matrix, y, inclusion, always = SHAPES[shape]
    y = y > np.median(y) if model == "probit" else y
    return weighted_prior_draws(matrix, y, model, inclusion, always, np.random.default_rng(seed))


@pytest.mark.parametrize("model", ["probit", "quantile"])
@pytest.mark.parametrize(("shape", "units"), mostly_slow(CASES, [1, 2, 10]))
def test_probit_and_quantile(shape, units, model):
    matrix, y, inclusion, always = SHAPES[shape]
    changed, response, back = in_units(matrix, y, units)
    options = {"inclusion": inclusion, "always": always, "draws": 500, "warmup": 50}
    if model == "probit":
        function, response = fastoda.fit_probit, y > np.median(y)
        back = UNITS.get(units, [1])[0]
    else:
        function, options = fastoda.fit_quantile, options | {"slab": Laplace(1), "noise_rate": 1}

    def run(seed):
        fit = quietly(function, changed, response, **options, seed=seed)
        return {"pip": fit.pip, "coef": fit.coef * back}

    assert_agree(run, lambda seed: by_prior_draws(model, shape, seed))


def test_the_prior_draws_reject_a_fit_that_counts_forced_predictors_in_the_beta_prior():
    matrix, y, _, always = SHAPES["forced, beta"]

    def run(seed):
        options = {"inclusion": Beta(1 + len(always), 3), "always": always, "draws": 500}
        return {
            "pip": quietly(fastoda.fit_probit, matrix, y > np.median(y), **options, seed=seed).pip
        }

    with pytest.raises(AssertionError, match="pip is off"):
        assert_agree(run, lambda seed: by_prior_draws("probit", "forced, beta", seed))


@pytest.mark.parametrize(("shape", "units"), [case for case in CASES if "beta" not in case[0]])
def test_field(shape, units):
    basis, y, inclusion, always = SHAPES[shape]
    chances = np.where(np.isin(range(basis.shape[1]), always), 1, inclusion)
    periods = np.array([y, 2 * y])
    pairs = [(np.eye(len(y)), values) for values in periods]
    truth = field_posterior(basis, pairs, chances, [1.0], [1.0], True)
    x_factor, _, y_factor, y_offset = UNITS.get(units, (1, 0, 1, 0))
    *data, back = in_units(basis, periods, units)

    def run(seed):
        options = {"inclusion": chances, "slab": Normal(x_factor**2), "draws": 500, "warmup": 50}
        fit = quietly(fastoda.fit_field, *data, **options, seed=seed)
        mean = (fit.mean - y_offset) / y_factor
        spread = {"sd": fit.sd / y_factor} if len(y) > 3 else {}  # too heavy-tailed to judge
        return {"pip": fit.pip, "coef": fit.coef * back, "mean": mean, **spread}

    assert_matches(run, truth)


@pytest.mark.parametrize("units", UNITS)
def test_everything_else_that_a_fit_says_follows_the_units(units):
    matrix, y = regression()
    *data, back = in_units(matrix, y, units)
    *_, y_factor, y_offset = UNITS[units]
    plain, fit = fastoda.fit_linear(matrix, y, seed=1), fastoda.fit_linear(*data, seed=1)
    columns, close = ["mean", "sd", "lower", "upper"], {"rtol": 1e-4, "atol": 1e-4}
    np.testing.assert_allclose(fit.summary()[columns] * back, plain.summary()[columns], **close)
    interval = (np.array(fit.predict_interval(data[0])) - y_offset) / y_factor
    np.testing.assert_allclose(interval, plain.predict_interval(matrix), **close)
    score = fit.log_score(*data) + np.log(y_factor)
    np.testing.assert_allclose(score, plain.log_score(matrix, y), **close)

    fields = np.random.default_rng(1).normal(size=(14, 2)) @ matrix.T[:2] + matrix.T[[2, 3] * 7]
    plain, fit = (
        fastoda.fit_field(fastoda.Basis.from_training(each[2:], 2), each[:2], seed=1)
        for each in (fields, fields * y_factor + y_offset)
    )
    np.testing.assert_allclose((fit.mean - y_offset) / y_factor, plain.mean, **close)
    np.testing.assert_allclose(fit.sd / y_factor, plain.sd, **close)


def test_a_fields_default_prior_ignores_offsets_in_the_basis():
    matrix, y = regression()
    plain, shifted = (fastoda.fit_field(each, y, seed=1) for each in (matrix, matrix + 1e9))
    np.testing.assert_allclose(shifted.pip, plain.pip, atol=1e-4)


def test_a_perfect_fit_is_recovered_under_priors_that_allow_one():
    matrix = regression()[0]
    y, truth = 1 + matrix[:, :2] @ [2, -3], np.array([2, -3, 0, 0, 0, 0, 0])
    for fit in (
        fastoda.fit_linear(matrix, y, slab=Normal(1e-12), seed=1),
        fastoda.fit_quantile(matrix, y, noise_rate=Gamma(1, 1e-6), seed=1),
        fastoda.fit_field(matrix, y, seed=1),
    ):
        assert fit.converged
        np.testing.assert_allclose(fit.coef.ravel(), truth, atol=1e-5)
        np.testing.assert_allclose(fit.pip.ravel(), truth != 0, atol=0.01)


@pytest.mark.parametrize("method", ["exact", "collapsed", "oda"])
def test_rows_of_zero_weight_are_as_good_as_absent(method):
    matrix, y = regression()
    weights = np.tile([0, 1, 2.5, 0.5], 10)
    matrix[weights == 0], y[weights == 0], kept = 1e30, -1e30, weights > 0
    fit, expected = (
        fastoda.fit_linear(matrix[rows], y[rows], weights=weights[rows], method=method, seed=1)
        for rows in (slice(None), kept)
    )
    np.testing.assert_allclose([fit.pip, fit.coef], [expected.pip, expected.coef], atol=1e-5)
    assert fit.sigma2 == pytest.approx(expected.sigma2)
    assert "30 observations" in str(fit)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["exact", "collapsed", "oda", "probit", "quantile", "field"])
def test_a_million_rows_with_a_strong_signal(model):
    rng, truth = np.random.default_rng(1), np.array([1.0, -0.5, 0])
    matrix = rng.normal(size=(10**6, 3))
    y, short = matrix @ truth + rng.normal(size=10**6), {"chains": 1, "draws": 10, "seed": 1}
    error = 1e-3  # of least squares
    if model == "probit":
        fit, error = quietly(fastoda.fit_probit, matrix, y > 0, **short, warmup=40), 2e-3
    elif model == "quantile":
        fit = quietly(fastoda.fit_quantile, matrix, y, **short, warmup=32)
        error /= 2 * stats.norm.pdf(0)
    elif model == "field":
        fit = fastoda.fit_field(matrix, y, seed=1)
    else:
        fit = fastoda.fit_linear(matrix, y, method=model, seed=1)
    np.testing.assert_allclose(fit.coef.ravel(), truth, atol=5 * error)
    np.testing.assert_allclose(fit.pip.ravel(), [1, 1, 0], atol=0.1)


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_scales_that_cannot_be_squared_are_refused(factor):
    for call in (
        lambda: fastoda.fit_linear(X * [1, factor, 1, 1], Y),
        lambda: fastoda.fit_linear(X, Y * factor),
        lambda: fastoda.fit_quantile(X, Y * factor),
        lambda: fastoda.fit_field(X * factor, Y),
        lambda: fastoda.fit_field(X, Y * factor),
        lambda: fastoda.Basis.from_training(X * factor),
    ):
        with pytest.raises(InputError, match=r"to square\. Rescale it"):
            call()
