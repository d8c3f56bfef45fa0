"""Leave-one-out, and the export to ArviZ."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats

import fastoda
from fastoda import InputError
from fastoda.results.reports.leave_one_out import _smoothed
from tests.fits import ANSWER, CASES, TABLE, X, Y
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings(
    "ignore:Pareto k", "ignore:Estimated shape parameter", "ignore:This fit was given a kinship"
)

RUN = {"seed": 1, "threads": 1, "draws": 250}
WEIGHTS = np.linspace(0.3, 3, len(Y))
KINSHIP = np.kron(np.eye(10), np.ones((4, 4)))


@pytest.mark.slow
def test_loo_is_what_arviz_makes_of_the_log_likelihood():
    az = pytest.importorskip("arviz")
    fit = fastoda.fit_linear(X, Y, seed=1)
    found = fit.loo(X, Y)
    log_likelihood = fit.log_likelihood(X, Y)
    groups = {"posterior": {"size": fit.draws("size")}, "log_likelihood": {"y": log_likelihood}}
    old = az.__version__.startswith("0.")
    for data in (fit.to_arviz(X, Y), az.from_dict(**groups) if old else az.from_dict(groups)):
        theirs = az.loo(data, pointwise=True)
        pointwise = theirs.loo_i if old else theirs.elpd_i
        # Only the length of the smoothed tail differs.
        np.testing.assert_allclose(found.pointwise, pointwise, atol=0.01)
        assert found.se == pytest.approx(theirs.se * (1 if old else (39 / 40) ** 0.5), 0.01)
    assert found.elpd == pytest.approx(found.pointwise.sum())


@pytest.mark.slow
def test_arviz_compares_exported_fits():
    az = pytest.importorskip("arviz")
    fits = {
        name: quietly(fastoda.fit_logistic, X[:, own], Y > 3, **RUN).to_arviz(X[:, own], Y > 3)
        for name, own in (("noise", [4, 5]), ("signal", [0, 1]))
    }
    assert [*az.compare(fits).index] == ["signal", "noise"]


def test_the_groups_share_their_draws_and_rows(monkeypatch):
    monkeypatch.setattr("fastoda.results.reports.export._has_old_arviz", lambda: False)
    weights = np.where(np.arange(40) == 3, 0.0, WEIGHTS)
    fit = quietly(fastoda.fit_linear, X, Y, weights=weights, background=True, seed=1, draws=700)
    tree = fit.to_arviz(X, Y, weights=weights, columns=[0])
    used = np.flatnonzero(weights)
    shape = (*tree["posterior"]["size"].shape, len(used))
    assert tree["log_likelihood"]["y"].shape == tree["posterior_predictive"]["y"].shape == shape
    np.testing.assert_array_equal(tree["observed_data"]["y"], Y[used])
    np.testing.assert_array_equal(tree["observed_data"]["row"], used)
    assert np.isin(tree["posterior"]["sigma2"][2], fit.draws("sigma2")[2]).all()


@pytest.mark.parametrize("kind", ["kinship", "tall", "wide"])
@pytest.mark.parametrize("intercept", [True, False])
def test_a_related_row_is_judged_given_the_others(kind, intercept):
    rows = 6 if kind == "wide" else 40
    design, y, weights = X[:rows], Y[:rows], WEIGHTS[:rows]
    background = KINSHIP if kind == "kinship" else True
    arguments = {"weights": weights, "background": background, "intercept": intercept}
    fit = quietly(fastoda.fit_linear, design, y, **arguments, **RUN | {"draws": 20})
    found = fit.to_arviz(design, y, weights=weights)["log_likelihood"]["y"].to_numpy()[1, 7]

    standard = design / np.sqrt(np.cov(design.T, aweights=weights, bias=True).diagonal())
    kinship = KINSHIP if kind == "kinship" else standard @ standard.T
    centring = np.eye(rows) - intercept * weights / weights.sum()
    kinship = centring @ kinship @ centring.T
    kinship /= np.average(kinship.diagonal(), weights=weights)
    share, sigma2 = (float(fit.draws(name)[1, 7]) for name in ("background_share", "sigma2"))
    covariance = sigma2 * (np.diag(1 / weights) + share / (1 - share) * kinship + 1e7 * intercept)
    residuals = y - design @ fit.draws("coef")[1, 7]
    for row in range(rows):
        rest = np.arange(rows) != row
        slopes = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, row])
        sd = np.sqrt(covariance[row, row] - slopes @ covariance[rest, row])
        expected = stats.norm(slopes @ residuals[rest], sd).logpdf(residuals[row])
        assert found[row] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("missing", ["drop", "mean"])
@pytest.mark.parametrize("formula", [False, True])
def test_loo_takes_the_very_arguments_of_a_fit_with_gaps(missing, formula, tmp_path):
    table = TABLE.assign(a=TABLE["a"].mask(TABLE.index == 2))
    y = ANSWER.mask(ANSWER.index == 5)
    data = fastoda.from_formula("y ~ a + b + colour", table.assign(y=y)) if formula else (table, y)
    with pytest.warns(UserWarning, match="Dropped|Filled"):
        fit = quietly(fastoda.fit_logistic, *data, offset=WEIGHTS, missing=missing, **RUN)
    fit.save(tmp_path / "fit.npz")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Dropped|Filled|This fit")
        found = fastoda.load(tmp_path / "fit.npz").loo(*data, offset=WEIGHTS)
    kept = np.setdiff1d(np.arange(40), [2, 5] if missing == "drop" else [5])
    np.testing.assert_array_equal(found.rows, kept)
    densities = fit.log_likelihood(table.iloc[kept], y.iloc[kept], offset=WEIGHTS[kept])
    exported = fit.to_arviz(*data, offset=WEIGHTS)["log_likelihood"]["y"]
    np.testing.assert_allclose(exported, densities)


def test_the_same_data_in_another_form_are_the_fit_s_own():
    fit = fastoda.fit_linear(pd.DataFrame(X).add_prefix("c"), Y, **RUN)
    assert fit.loo(sparse.csr_array(X), [*Y]).elpd == pytest.approx(fit.loo(X, Y).elpd)
    fit = CASES["formula"].fit(draws=100)
    assert fit.loo(TABLE, Y).elpd == pytest.approx(fit.loo(*CASES["formula"].data).elpd)


def test_blocks_of_rows_change_nothing(monkeypatch):
    fit = quietly(fastoda.fit_linear, X, Y, background=KINSHIP, **RUN)
    whole = fit.loo(X, Y)
    monkeypatch.setattr("fastoda.results.row_blocks._BLOCK_ITEMS", 17_000)
    np.testing.assert_allclose(fit.loo(X, Y).pointwise, whole.pointwise)


def test_other_data_are_refused():
    fit = fastoda.fit_linear(X, Y, weights=WEIGHTS, **RUN)
    for design, y, weights, cause in (
        (X[1:], Y[1:], WEIGHTS[1:], "shape of X"),
        (X + np.eye(X.shape[1])[1], Y, WEIGHTS, "column 'x1'"),
        (X, Y[::-1], WEIGHTS, "in y"),
        (X, Y, None, "in weights"),
    ):
        for method in (fit.loo, fit.to_arviz):
            with pytest.raises(InputError, match=cause):
                method(design, y, weights=weights)
    centred, y = X - X.mean(axis=0), Y - Y.mean()
    fit = fastoda.fit_sufficient(centred.T @ centred, centred.T @ y, y @ y, 40, **RUN)
    with pytest.raises(InputError, match="summary statistics"):
        fit.loo(centred, y)
    with pytest.raises(InputError, match="at least 25 draws"):
        fastoda.fit_linear(X, Y, draws=5).loo(X, Y)


def test_a_row_that_sways_the_fit_is_named():
    y = np.where(np.arange(40) == 0, np.nan, Y + 25 * (np.arange(40) == 17))
    with pytest.warns(UserWarning):
        fit = fastoda.fit_linear(X, y, missing="drop", seed=1)
    with pytest.warns(UserWarning, match=r"Pareto k is above 0.7 .* position 17\b"):
        fit.loo(X, y)


def test_a_calibrated_rate_is_not_for_comparing():
    fit = quietly(fastoda.fit_quantile, X, Y, noise_rate="calibrated", **RUN)
    with pytest.warns(UserWarning, match="cannot be compared"):
        fit.loo(X, Y)


def test_weights_without_a_tail_are_judged_by_their_largest():
    weights, k = _smoothed(np.zeros(1000), 1.0)
    np.testing.assert_allclose(np.exp(weights), 1e-3)
    assert k == 0
    assert _smoothed(50.0 * (np.arange(1000) == 0), 1.0)[1] > 0.7


def small_problem(name):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(40, 3))
    eta, offset = design @ [0.8, 0.3, 0], rng.normal(size=40) / 2
    y = eta + rng.normal(size=40)
    trials = rng.integers(1, 6, 40)
    events = rng.binomial(trials, special.expit(eta + offset))
    counts = rng.poisson(np.exp(1 + eta + offset) * rng.gamma(4, 1 / 4, 40))
    poisson = rng.poisson(np.exp(1 + eta + offset))
    return design, {
        "linear": (fastoda.fit_linear, y, {"weights": WEIGHTS}, {}),
        "oda": (fastoda.fit_linear, y, {}, {"method": "oda", "slab": fastoda.StudentT(4)}),
        "logistic": (fastoda.fit_logistic, events, {"trials": trials, "offset": offset}, {}),
        "probit": (fastoda.fit_probit, y > 0, {}, {}),
        "counts": (fastoda.fit_counts, counts, {"offset": offset}, {}),
        "poisson": (fastoda.fit_counts, poisson, {"offset": offset}, {"shape": np.inf}),
        "quantile": (fastoda.fit_quantile, y, {}, {"quantile": 0.3}),
    }[name]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["linear", "oda", "logistic", "probit", "counts", "poisson", "quantile"]
)
def test_loo_matches_refitting(name):
    design, (function, y, by_row, options) = small_problem(name)
    options |= {"standardize": False, "threads": 1, "draws": 500}  # so that the prior stays

    def rows(method, some, /, **more):
        own = {name: values[some] for name, values in by_row.items()}
        return quietly(method, design[some], y[some], **own, **more)

    everything, found, in_sample = np.arange(40), [], []
    for seed in range(12):
        fit = rows(function, everything, seed=seed, **options)
        found.append(rows(fit.loo, everything).elpd)
        in_sample.append(40 * rows(fit.log_score, everything))
    refitted = np.empty((2, 40))
    for repeat, row in np.ndindex(refitted.shape):
        fit = rows(function, everything != row, seed=100 * (repeat + 1) + row, **options)
        refitted[repeat, row] = rows(fit.log_score, [row])
    expected = refitted.mean(axis=0).sum()
    error = np.sqrt(refitted.var(axis=0, ddof=1).sum() / 2 + stats.sem(found) ** 2)
    print(name, *np.round([np.mean(found), expected, error, np.mean(in_sample)], 2))
    assert abs(np.mean(found) - expected) < 4 * error < abs(np.mean(in_sample) - expected)
