"""Separated levels under a t slab, whose posterior or its mean may not be finite."""

import warnings

import numpy as np
import pytest

from fastoda import ConvergenceWarning, Normal, StudentT, fit_logistic, fit_ordinal, fit_probit
from fastoda.sampling.record import Contents, Keep, Record
from fastoda.sampling.sampler import scalar_r_hat
from fastoda.sampling.verdict import LARGEST_R_HAT

X = np.random.default_rng(0).normal(size=(30, 3))
GRADES = np.digitize(X[:, 1], [-0.5, 0.5])
IMPROPER, NO_MEAN = "is improper", "no posterior mean"


def complaint(function, X, y, slab, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = function(X, y, slab=slab, draws=500, seed=1, **options)
    found = [each for each in caught if "are separated" in str(each.message)]
    assert not (found and fit.converged)
    assert all(each.category is ConvergenceWarning for each in found)
    return str(found[0].message) if found else None


@pytest.mark.parametrize("y", [GRADES, -GRADES], ids=["rising", "falling"])
@pytest.mark.parametrize(("df", "fault"), [(2, IMPROPER), (2.5, NO_MEAN), (3, NO_MEAN)])
def test_one_column_that_orders_the_levels_is_named(y, df, fault):
    message = complaint(fit_ordinal, X, y, StudentT(df))
    assert "by 'x1'," in message
    assert fault in message


def test_lighter_tails_and_overlapping_levels_pass():
    assert not complaint(fit_ordinal, X, GRADES, StudentT(3.5))
    assert not complaint(fit_ordinal, X, GRADES, Normal(1.0))
    y = GRADES.copy()
    y[X[:, 1].argmax()] = 0
    assert not complaint(fit_ordinal, X, y, StudentT(1))
    assert complaint(fit_ordinal, X, y, StudentT(3), weights=y == GRADES)


def test_a_run_of_empty_models_passes():
    assert not complaint(fit_ordinal, X, np.arange(30) % 3, StudentT(1), inclusion=1e-12)


def test_each_term_that_is_needed_adds_its_tail():
    y = np.digitize(X[:, 0] + X[:, 1], [-0.7, 0.7])
    assert "by 'x0', 'x1'," in complaint(fit_ordinal, X, y, StudentT(1.5))
    assert not complaint(fit_ordinal, X, y, StudentT(3))
    assert NO_MEAN in complaint(fit_ordinal, X, y, StudentT(3), groups={"both": [0, 1]})


def test_a_cutpoint_between_tied_levels_is_not_free():
    top = 1.0 * (GRADES == 2)[:, None]
    assert NO_MEAN in complaint(fit_ordinal, top, GRADES, StudentT(2))
    assert not complaint(fit_ordinal, top, GRADES, StudentT(3))


@pytest.mark.parametrize("function", [fit_logistic, fit_probit])
def test_a_binary_intercept_is_a_cutpoint(function):
    y = X[:, 1] > 0
    assert IMPROPER in complaint(function, X, y, StudentT(1))
    assert NO_MEAN in complaint(function, X, y, StudentT(2))
    assert not complaint(function, X, y, StudentT(3))
    assert not complaint(function, X, y, StudentT(2), intercept=False)


@pytest.mark.parametrize("place", [0, 1], ids=["intercept", "gap"])
def test_chains_that_disagree_in_a_gap_are_judged_as_in_the_intercept(place):
    record = Record(2, Keep(100, 1, 100), Contents({}, {}, ("intercept", "gap_0"), 1), 1)
    for seed, trace in enumerate(record.traces):
        trace.kept, trace.scalars[:] = 100, np.random.default_rng(seed).uniform(1, 2, (100, 2))
    assert scalar_r_hat(record) < LARGEST_R_HAT
    record.traces[0].scalars[:, place] += 1
    assert scalar_r_hat(record) > LARGEST_R_HAT
