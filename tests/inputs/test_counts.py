"""Counts that arithmetic has left a hair from whole numbers."""

import re

import numpy as np
import pytest

import fastoda
from fastoda import InputError
from fastoda.inputs.vectors import round_counts
from fastoda.sklearn import SpikeSlabCountRegressor, SpikeSlabLogisticClassifier
from tests.harness import quietly

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 2))
YEARS = RNG.uniform(0.2, 5, 200)
COUNTS = RNG.poisson(np.exp(1 + 0.5 * X[:, 0]))
TRIALS = COUNTS + RNG.integers(1, 9, 200)
RUN = {"draws": 30, "seed": 1, "chains": 1}


def rebuilt(counts, dtype):
    years = np.resize(YEARS, len(counts)).astype(dtype)
    values = counts.astype(dtype) / years * years
    assert (values != counts).any()
    return values


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("function", "y", "more"),
    [
        (fastoda.fit_counts, COUNTS, {}),
        (fastoda.fit_logistic, COUNTS, {"trials": TRIALS}),
        (fastoda.fit_logistic, 1 * (COUNTS > 2), {}),
    ],
)
def test_they_are_the_counts_in_fits_scores_and_resuming(function, y, more, dtype):
    near = {name: rebuilt(values, dtype) for name, values in ({"y": y} | more).items()}
    exact, fit = quietly(function, X, y, **more, **RUN), quietly(function, X, **near, **RUN)
    np.testing.assert_array_equal(fit.coef, exact.coef)
    assert exact.log_score(X, **near) == exact.log_score(X, y, **more)
    np.testing.assert_array_equal(
        quietly(exact.resume, X, **near, draws=40).coef,
        quietly(fit.resume, X, y, **more, draws=40).coef,
    )


@pytest.mark.parametrize(
    ("kind", "y"), [(SpikeSlabCountRegressor, COUNTS), (SpikeSlabLogisticClassifier, COUNTS % 2)]
)
def test_estimators_take_them(kind, y):
    exact, near = (
        quietly(kind(draws=30, random_state=1).fit, X, each) for each in (y, rebuilt(y, np.float32))
    )
    np.testing.assert_array_equal(near.coef_, exact.coef_)


def test_large_counts_and_differences_are_rounded():
    counts = np.arange(0, 500_000, 7)
    np.testing.assert_array_equal(round_counts(rebuilt(counts, np.float32).astype(float)), counts)
    assert round_counts(np.array([0.3 - 0.1 - 0.2]))[0] == 0


@pytest.mark.parametrize("value", [2.5, 3.0001, 0.001, 1000000.5, 1000000.25, 123456789012.5])
def test_a_fraction_is_refused_and_shown(value):
    with pytest.raises(InputError, match=re.escape(f"not a whole number ({value}) in row 0.")):
        fastoda.fit_counts(X, np.append(value, COUNTS[1:]))


def test_tiny_rates_are_not_taken_for_zeros():
    with pytest.raises(InputError, match="not a whole number"):
        fastoda.fit_counts(X, COUNTS * 1e-8)


@pytest.mark.filterwarnings("ignore:.*[Pp]areto")
def test_leaving_one_out_takes_them():
    fit = quietly(fastoda.fit_counts, X, COUNTS, **RUN | {"draws": 200})
    assert fit.loo(X, rebuilt(COUNTS, np.float32)).elpd == fit.loo(X, COUNTS).elpd
