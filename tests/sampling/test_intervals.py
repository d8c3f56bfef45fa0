"""A run to `tol` goes on until the ends of its intervals are steady."""

import numpy as np
import pytest

import fastoda
from fastoda.sampling import budget, driver, intervals
from tests.harness import RUNS, mostly_slow, quietly

_rng = np.random.default_rng(3)
X = np.c_[_rng.random((190, 2)) < [0.07, 0.15], _rng.normal(size=(190, 3))]
ETA = X @ [1.8, 0.9, 0.5, 0.4, 0] - 1.2
EVENTS, REAL = _rng.logistic(size=190) < ETA, ETA + _rng.normal(size=190)
CASES = [
    (fastoda.fit_logistic, EVENTS, {}),
    (fastoda.fit_linear, REAL, {"slab": fastoda.StudentT(4), "chains": 1}),
    (fastoda.fit_probit, EVENTS, {"method": "oda"}),
    (fastoda.fit_logistic, EVENTS, {"groups": {"pair": [0, 1]}}),
    (fastoda.fit_counts, _rng.poisson(np.exp(ETA / 2)), {}),
    (fastoda.fit_quantile, REAL, {}),
    (fastoda.fit_linear, REAL, {"background": np.kron(np.eye(38), np.ones((5, 5)))}),
]


def unsteadiness(function, y, options):
    """Return the largest SD of an end over seeds, in posterior SDs."""
    draws = [
        function(X, y, inclusion=1, seed=seed, **options).draws("coef").reshape(-1, 5)
        for seed in range(RUNS)
    ]
    ends = [np.quantile(each, [0.025, 0.975], axis=0) for each in draws]
    return (np.std(ends, axis=0, ddof=1) / np.concatenate(draws).std(axis=0)).max()


@pytest.mark.parametrize("function, y, options", mostly_slow(CASES, [0, 1]))
def test_ends_vary_by_under_a_tenth_of_the_sd(function, y, options):
    assert unsteadiness(function, y, options) < 0.1


def test_they_vary_by_more_without_the_rule(monkeypatch):
    monkeypatch.setattr(driver, "steadiness", lambda *_: intervals.NOT_JUDGED)
    assert unsteadiness(*CASES[1]) > 0.1


def test_a_run_that_is_cut_short_says_so_and_resumes(monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(fastoda.ConvergenceWarning, match="interval"):
        patch.setattr(budget, "_WORK_CAP", 1.0)
        patch.setattr(budget, "_LEAST_CAPPED_ITERATIONS", 256)
        fit = fastoda.fit_logistic(X, EVENTS, inclusion=1, seed=1)
    more = fit.resume()
    assert more.converged and not fit.converged
    np.testing.assert_array_equal(more.resume().draws("coef"), more.draws("coef"))


def test_a_fixed_length_or_a_larger_tol_asks_less():
    assert fastoda.fit_logistic(X, EVENTS, inclusion=1, draws=200, seed=1).converged
    rough, usual = (
        quietly(fastoda.fit_logistic, X, EVENTS, inclusion=1, tol=tol, seed=1)
        for tol in (0.05, 0.01)
    )
    assert rough.converged and 3 * rough.iterations < usual.iterations
