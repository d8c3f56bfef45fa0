import numpy as np
import pytest

import fastoda


@pytest.fixture(scope="module")
def data():
    return fastoda.datasets.load_diabetes()


@pytest.fixture(scope="module", params=["exact", "oda", "collapsed"])
def fit(request, data):
    return fastoda.fit_linear(*data, method=request.param, seed=1)


def test_the_summary_describes_the_draws(fit):
    table, drawn = fit.summary(0.8), fit.draws("coef")
    assert list(table.index) == list(fit.names)
    np.testing.assert_array_equal(
        table[["pip", "pip_mcse", "mean"]].T, [fit.pip, fit.pip_mcse, fit.coef]
    )
    np.testing.assert_allclose(
        table[["lower", "upper"]].T, np.quantile(drawn, [0.1, 0.9], axis=(0, 1))
    )
    np.testing.assert_allclose(table["sd"], drawn.std(axis=(0, 1)))
    assert (table["ess"] > 200).all()
    assert (table["r_hat"] < 1.05).all()


def test_a_predictor_that_never_moves_has_no_diagnostics(data):
    table = fastoda.fit_linear(*data, inclusion=[0] + [0.5] * 9, chains=1, seed=1).summary()
    assert table.loc["age", ["ess", "r_hat"]].isna().all()
    assert table.loc["bmi"].notna().all()


def test_draws_by_name_and_column(fit):
    drawn = fit.draws("coef")
    np.testing.assert_array_equal(fit.draws("coef", columns=["s5", 0]), drawn[..., [8, 0]])
    np.testing.assert_array_equal(fit.draws("included"), drawn != 0)
    np.testing.assert_array_equal(fit.draws("size"), (drawn != 0).sum(axis=2))
    np.testing.assert_array_equal(fit.to_xarray()["coef"].sel(predictor="bmi"), drawn[..., 2])
    with pytest.raises(fastoda.InputError, match="'sigma2'"):
        fit.draws("precision")


def test_top_models_agree_with_model_probability(fit):
    top = fit.top_models(5)
    assert top["probability"].is_monotonic_decreasing
    for row in top.itertuples():
        assert fit.model_probability(row.predictors[::-1]) == pytest.approx(row.probability)
    assert 0 < fit.model_probability(["age", "sex", "bmi", "s5", "s6"]) < 1e-3
    assert fit.median_model() == list(fit.names[fit.pip > 0.5])


def test_prediction_matches_columns_by_name(fit, data):
    X, y = data
    expected = fit.intercept + X.to_numpy() @ fit.coef
    np.testing.assert_allclose(fit.predict(X.iloc[:, ::-1].assign(note="a")), expected)
    np.testing.assert_allclose(fit.predict(X.to_numpy()[3]), expected[3:4])
    lower, upper = fit.predict_interval(X, 0.9)
    assert np.mean((lower < y) & (y < upper)) == pytest.approx(0.9, abs=0.03)
    assert fit.log_score(X, y) == pytest.approx(fit.log_score(X, y, pointwise=True).mean())
    for wrong, message in [
        (X.drop(columns="bp"), "no column 'bp'"),
        (np.ones((2, 3)), "3 columns"),
        (X * np.nan, "missing"),
    ]:
        with pytest.raises(fastoda.InputError, match=message):
            fit.predict(wrong)


def test_the_printout_gives_the_verdict_and_the_leaders(fit):
    text = str(fit)
    assert ("Exact" if fit.method == "exact" else "Converged") in text
    assert text.index("bmi") < text.index("age")


def test_the_quadratic_diabetes_data(data):
    X, y = fastoda.datasets.load_diabetes(quadratic=True)
    assert X.shape == (442, 64)
    assert (data[0].loc[0, "bmi"], y[0], y.sum()) == (32.1, 151, 67243)
    np.testing.assert_allclose(X["bmi:bp"], X["bmi"] * X["bp"])
