"""Scores of any method, on held-out rows of every kind of response."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import xarray as xr
from scipy import special, stats
from sklearn import linear_model, metrics
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC

import fastoda
from fastoda import InputError
from fastoda.simulate import autoregressive, score, sparse_response
from fastoda.sklearn import SpikeSlabLogisticClassifier, SpikeSlabRegressor

X = 2 + autoregressive(200, 6, seed=1) * np.arange(1, 7)
TABLE = pd.DataFrame(X, columns=[*"abcdef"])
SELECTION = {"discoveries", "false_discoveries", "fdp", "power"}
BAYESIAN = {"coverage", "brier", "pip_bins"}


def simulated(noise="normal", X=X):
    return sparse_response(X, 3, snr=2, noise=noise, test=80, seed=2)


def lacking(scores):
    return {name for name, value in scores.items() if np.isnan(value).all()}


def assert_same(scores, expected):
    assert scores.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_allclose(scores[name], value, rtol=1e-6, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("noise", ["normal", "t", "contaminated", "binary", "logistic", "counts"])
def test_the_last_rows_are_held_out_of_the_same_data(noise):
    data, whole = simulated(noise), sparse_response(X, 3, snr=2, noise=noise, seed=2)
    np.testing.assert_array_equal(np.vstack([data.X, data.X_test]), X)
    np.testing.assert_array_equal(np.append(data.y, data.y_test), whole.y)
    np.testing.assert_array_equal(data.coef, whole.coef)
    assert (len(data.y_test), whole.X_test, whole.y_test) == (80, None, None)
    assert "test_error" not in score(whole.coef, whole)


FORMS = {
    "list": lambda: X.tolist(),
    "pandas": lambda: TABLE.set_axis(range(199, -1, -1)),
    "polars": lambda: pl.from_pandas(TABLE),
    "arrow": lambda: pa.table(TABLE),
    "dict": lambda: TABLE.to_dict("list"),
    "DataArray": lambda: xr.DataArray(TABLE, dims=["row", "column"]),
    "Dataset": lambda: TABLE.to_xarray(),
    "coo": lambda: scipy.sparse.coo_matrix(X),
    "Design": lambda: fastoda.Design(X),
    "named Design": lambda: fastoda.Design(TABLE),
    "formula": lambda: fastoda.from_formula("y ~ .", TABLE.assign(y=X[::-1, 0]))[0],
}


@pytest.mark.parametrize("form", FORMS)
def test_rows_are_held_out_of_any_container(form):
    def scores(data):
        fit = fastoda.fit_linear(data.X, data.y, inclusion=0.5, seed=1)
        return score(fit, data)["test_error"], score(data.coef / 2, data)["test_error"]

    assert scores(simulated(X=FORMS[form]())) == pytest.approx(scores(simulated()))


@pytest.mark.parametrize("form", [pd.DataFrame, fastoda.Design])
def test_test_rows_may_lack_a_category(form):
    table = TABLE.assign(site=np.where(np.arange(200) < 30, "a", np.tile(["b", "c"], 100)))
    coef = np.array([1.0, 0, 0, 0, 0, 0, 5, -5])
    data = sparse_response(form(table), coef, snr=None, test=80, seed=1)
    noise = data.y_test - data.intercept - table["a"][120:] - np.tile([5, -5], 40)
    assert score(coef, data, intercept=data.intercept)["test_error"] == pytest.approx(
        np.mean(noise**2)
    )
    fit = fastoda.fit_linear(data.X, data.y, seed=1)
    np.testing.assert_allclose(fit.predict(data.X_test), fit.predict(table[120:]))


def test_a_lasso_and_its_coefficients():
    data = simulated()
    lasso = linear_model.Lasso(0.3).fit(data.X, data.y)
    scores, found = score(lasso, data), lasso.coef_ != 0
    assert 0 < scores["discoveries"] == found.sum() < 6
    assert scores["fdp"] == np.mean(~data.included[found])
    assert scores["power"] == np.mean(found[data.included])
    assert scores["coef_sse"] == pytest.approx(np.sum((lasso.coef_ - data.coef) ** 2))
    assert scores["test_error"] == pytest.approx(
        np.mean((lasso.predict(data.X_test) - data.y_test) ** 2)
    )
    assert lacking(scores) == BAYESIAN
    bare = SimpleNamespace(coef_=lasso.coef_, intercept_=lasso.intercept_)
    for same in (lasso.coef_, [*lasso.coef_], lasso.coef_[:, None], lasso.sparse_coef_, bare):
        assert_same(score(same, data), scores)
    assert lacking(score(found, data)) == BAYESIAN | {"coef_sse", "test_error"}
    assert score(found, data)["fdp"] == scores["fdp"]
    assert score(lasso.coef_, data, intercept=100)["test_error"] > 1000


def test_columns_are_matched_by_name():
    data = simulated(X=TABLE)
    one, other = (
        linear_model.LinearRegression().fit(each, data.y) for each in (data.X, data.X.iloc[:, ::-1])
    )
    series = pd.Series(other.coef_, other.feature_names_in_)
    bare = SimpleNamespace(coef_=other.coef_, feature_names_in_=other.feature_names_in_)
    for same in (other, series, series.to_frame(), dict(series), bare):
        assert_same(score(same, data), score(one, data))


@pytest.mark.parametrize("noise", ["logistic", "counts"])
def test_binary_and_count_responses(noise):
    data = simulated(noise)
    if noise == "logistic":
        model = linear_model.LogisticRegression(tol=1e-12, solver="newton-cholesky")
        mean = model.fit(data.X, data.y).predict_proba(data.X_test)[:, 1]
        deviance = 2 * metrics.log_loss(data.y_test, mean)
    else:
        model = linear_model.PoissonRegressor(tol=1e-12, solver="newton-cholesky")
        mean = model.fit(data.X, data.y).predict(data.X_test)
        deviance = metrics.mean_poisson_deviance(data.y_test, mean)
    for estimate in (model, model.coef_):  # the second has its intercept fitted again
        scores = score(estimate, data)
        assert scores["test_deviance"] == pytest.approx(deviance)
        assert scores["test_error"] == pytest.approx(np.mean((mean - data.y_test) ** 2))
    linear = linear_model.LinearRegression().fit(data.X, data.y)
    assert lacking(score(linear, data)) == BAYESIAN | {"test_deviance"}


def test_probit_coefficients_predict_through_the_normal_distribution():
    data = simulated("binary")
    chance = special.ndtr(data.intercept + data.X_test @ data.coef)
    scores = score(data.coef, data, intercept=data.intercept)
    assert scores["test_deviance"] == pytest.approx(
        -2 * stats.bernoulli(chance).logpmf(data.y_test).mean()
    )
    labels_only = LinearSVC().fit(data.X, data.y)
    assert lacking(score(labels_only, data)) == BAYESIAN | {"test_error", "test_deviance"}


def test_our_estimators_score_as_their_fits():
    data = simulated()
    model = SpikeSlabRegressor(random_state=1).fit(data.X, data.y)
    scores = score(fit=model.result_, truth=data)
    assert not lacking(scores)
    assert_same(score(model, data), scores)
    piped = make_pipeline(StandardScaler(), SpikeSlabRegressor(random_state=1))
    assert_same(score(piped.fit(data.X, data.y), data), scores)


def test_a_fit_for_the_other_event_is_turned_round():
    data = simulated("logistic")
    model = SpikeSlabLogisticClassifier(event=0, random_state=1).fit(data.X, data.y)
    assert_same(score(model, data), score(model.result_, data))
    assert score(model, data)["coef_sse"] == pytest.approx(np.sum((model.coef_ + data.coef) ** 2))
    assert score(model, data)["test_error"] < 0.25


@pytest.mark.parametrize("scaler", [StandardScaler, MinMaxScaler])
def test_pipelines_and_searches_give_coefficients_in_the_units_of_x(scaler):
    data = simulated()
    pipeline = make_pipeline(scaler(), SelectKBest(f_regression, k=4), linear_model.Ridge())
    search = GridSearchCV(pipeline, {"ridge__alpha": [1, 2]}, cv=2).fit(data.X, data.y)
    slopes = (search.predict(np.eye(6)) - search.predict(np.zeros((1, 6)))).round(10)
    assert_same(score(search, data), score(slopes, data))
    assert score(search, data)["discoveries"] == 4


def test_methods_without_coefficients_for_the_predictors():
    data = simulated()
    for model in (KNeighborsRegressor(), make_pipeline(PCA(6), linear_model.Ridge())):
        assert lacking(score(model.fit(data.X, data.y), data)) == SELECTION | BAYESIAN | {
            "coef_sse"
        }
    selector = SelectKBest(f_regression, k=2).fit(data.X, data.y)
    assert_same(score(selector, data), score(selector.get_support(), data))


@pytest.mark.parametrize(
    ("estimate", "options", "message"),
    [
        (np.zeros(7), {}, "each of the 6 predictors.*intercept="),
        (np.zeros((2, 3)), {}, r"shape is \(2, 3\)"),
        ([0, 0, np.nan, 0, 0, 0], {}, "missing or infinite for 'c'"),
        (pd.Series({"a": 1.0}), {}, "lacks 'b'"),
        (linear_model.Lasso(), {}, "has not been fitted"),
        (make_pipeline(StandardScaler(), linear_model.Lasso()), {}, "has not been fitted"),
        (SimpleNamespace(params=[1], predict=None), {}, "Pass its params"),
        ("lasso", {}, "not a str"),
        (np.zeros(6), {"intercept": np.nan}, "finite number"),
        (np.zeros(6), {"fit": np.zeros(6)}, "only one"),
    ],
)
def test_bad_estimates_are_named(estimate, options, message):
    with pytest.raises(InputError, match=message):
        score(estimate, simulated(X=TABLE), **options)


@pytest.mark.parametrize("test", [-1, 0.2, 200])
def test_a_bad_number_of_test_rows_is_named(test):
    with pytest.raises(InputError, match="test"):
        sparse_response(X, test=test)


SITES = TABLE.assign(a=np.tile(["x", "y", "z", "x"], 50))


def test_indicators_from_pandas_are_matched_wherever_they_stand():
    data = sparse_response(SITES, [3, -3, 0, 0, 1, 0, 0], snr=None, test=80, seed=1)
    dummies = pd.get_dummies(data.X, drop_first=True, dtype=float)
    assert list(dummies)[-2:] == ["a_y", "a_z"]
    own, other = (score(fastoda.fit_linear(each, data.y), data) for each in (data.X, dummies))
    for name in ("power", "fdp", "coef_sse", "test_error"):
        assert other[name] == pytest.approx(own[name])
    model = linear_model.LinearRegression().fit(dummies, data.y)
    assert score(model, data)["coef_sse"] < 0.5
    assert_same(score(pd.Series(model.coef_, dummies.columns), data), score(model, data))
    with pytest.raises(InputError, match=r"lacks 'a\[y\]' and has 'a_x'"):
        score(model.fit(pd.get_dummies(data.X).drop(columns="a_y"), data.y), data)


def test_a_pipeline_that_codes_categories_gives_predictions():
    data = simulated(X=SITES)
    coder = make_column_transformer((OneHotEncoder(), ["a"]), remainder="passthrough")
    model = make_pipeline(coder, linear_model.Ridge()).fit(data.X, data.y)
    error = metrics.mean_squared_error(data.y_test, model.predict(data.X_test))
    assert score(model, data)["test_error"] == pytest.approx(error)


@pytest.mark.parametrize("level", ["rare", "zz"])
def test_a_level_that_only_test_rows_have_is_named(level):
    with pytest.raises(InputError, match=f"Level '{level}' of 'a' is only in the test rows"):
        simulated(X=SITES.assign(a=[*SITES["a"][:-1], level]))


def test_columns_with_gaps_get_no_effect():
    table = SITES.copy()
    table.loc[[3, 190], ["b", "c", "d"]] = np.nan
    data = simulated(X=table)
    assert not data.coef[2:5].any()
    assert np.isfinite(score(data.coef, data)["test_error"])
    with pytest.raises(InputError, match="missing or infinite: 'b'"):
        sparse_response(table, [0, 0, 1, 0, 0, 0, 0])
