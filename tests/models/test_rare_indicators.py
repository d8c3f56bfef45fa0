"""standardize="continuous", and the warning that points to it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fastoda
from fastoda import Design, InputError, Normal, fit_linear, fit_logistic, from_formula
from tests.harness import quietly

_rng = np.random.default_rng(0)
AGE = _rng.normal(60, 9, 600)
EVENT = _rng.random(600) < 1 / (1 + np.exp(1.5 - (AGE - 60) / 12))
Y = (AGE - 60) / 30 + _rng.normal(size=600)


def carriers(events, failures):
    rows = np.r_[np.flatnonzero(EVENT)[:events], np.flatnonzero(~EVENT)[:failures]]
    return np.isin(np.arange(600), rows)


TABLE = pd.DataFrame({"age": AGE, "rare": carriers(0, 3), "dose": np.where(Y > 1.5, 10.0, 4.0)})
X = TABLE.to_numpy(float)


def by_hand(X, weights=None, **options):
    """Scale the age by its SD, and the others by half their range."""
    sd = np.sqrt(np.cov(X[:, 0], aweights=weights, ddof=0))
    scaled = X / [sd, 0.5, 3]
    return fit_linear(scaled, Y, weights=weights, standardize=False, **options).pip


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csc_array, pd.DataFrame])
def test_two_valued_columns_are_scaled_as_if_balanced(form):
    fit = fit_linear(form(X), Y, standardize="continuous")
    np.testing.assert_allclose(fit.pip, by_hand(X), 1e-5)
    assert abs(fit_linear(X, Y).pip[1] - fit.pip[1]) > 0.1


def test_rows_of_no_weight_and_filled_gaps_are_no_third_value():
    weights, marred = np.r_[0, 0, np.linspace(0.5, 2, 598)], X.copy()
    marred[0, 1:], marred[100:130, 2] = 7, np.nan
    fit = quietly(fit_linear, marred, Y, weights=weights, standardize="continuous", missing="mean")
    seen = ~np.isnan(marred[:, 2])
    marred[~seen, 2] = np.average(marred[seen, 2], weights=weights[seen])
    np.testing.assert_allclose(fit.pip, by_hand(marred, weights))


def test_a_design_and_a_formula_take_it_and_a_saved_fit_keeps_it(tmp_path):
    design = Design(X, standardize="continuous")
    np.testing.assert_allclose(fit_linear(design, Y).pip, by_hand(X))
    design, y = from_formula("y ~ .", TABLE.assign(y=Y))
    usual = fit_linear(design, y).pip
    fit_linear(design, y, standardize="continuous").save(tmp_path / "fit.npz")
    np.testing.assert_allclose(fastoda.load(tmp_path / "fit.npz").resume(design, y).pip, by_hand(X))
    np.testing.assert_array_equal(fit_linear(design, y).pip, usual)
    with pytest.raises(InputError, match="'continuous'"):
        fit_linear(X, Y, standardize="binary")


@pytest.mark.parametrize("model", ["logistic", "probit", "counts"])
def test_an_interval_that_is_only_the_priors_is_named(model):
    function, options = getattr(fastoda, f"fit_{model}"), {"always": "rare", "seed": 1}
    with pytest.warns(UserWarning, match="'rare' on one side.*standardize='continuous'"):
        wide = function(TABLE[["age", "rare"]], 1 * EVENT, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = function(TABLE[["age", "rare"]], 1 * EVENT, standardize="continuous", **options)
    assert wide.summary().lower["rare"] < -20 < -6 < fit.summary().lower["rare"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("slab", [Normal(1.0), Normal(0.01)], ids=str)
def test_an_indicator_that_the_data_bound_draws_no_warning(slab):
    table = pd.DataFrame({"age": AGE, "rare": carriers(1, 2)})
    assert fit_logistic(table, EVENT, always="rare", slab=slab, seed=1).converged


@pytest.mark.parametrize("name", ["a", "z"])
def test_a_rare_level_is_named_even_as_the_baseline(name):
    site = np.where(carriers(0, 3), name, np.resize(["m", "n"], 600))
    design, y = from_formula("y ~ site", pd.DataFrame({"site": site, "y": EVENT}))
    with pytest.warns(UserWarning, match=r"site\[.*Merge that level"):
        fit_logistic(design, y, always="site", seed=1)
