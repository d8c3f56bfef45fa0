"""The plots of effects, of one variable's curve, and of predictions against outcomes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse, stats

import fastoda
from fastoda import InputError, plot
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings("ignore:Dropped", "ignore:Filled")

RNG = np.random.default_rng(2)
TABLE = pd.DataFrame(
    {
        "age": RNG.uniform(20, 80, 300),
        "arm": pd.Categorical(RNG.choice(["b", "a"], 300), ["b", "a"]),
        "stage": RNG.integers(1, 4, 300),
        "x": RNG.normal(size=300),
    },
    index=np.arange(300) + 1000,
)
ETA = np.sin(TABLE["age"] / 10) + (TABLE["arm"] == "a") * TABLE["x"]
Y = ETA + RNG.normal(size=300)
COUNTS = RNG.poisson(np.exp(ETA))
HOLED = TABLE.assign(x=TABLE["x"].mask(TABLE.index % 10 == 0), unused=np.nan, y=1.0 * (Y > 0))
HOLED.loc[1001, "y"] = np.nan
ARRAY = TABLE[["age", "stage", "x"]].to_numpy()
FORMULA = "y ~ bs(age, df=4) + arm * x + C(stage)"
RUN = {"draws": 150, "chains": 2, "seed": 1}


def points(ax):
    """Return the bins' predictions, outcomes and intervals."""
    line, _, (bars,) = ax.containers[0]
    return *line.get_xydata().T, np.array(bars.get_segments())[..., 1]


def note(ax):
    return ax.texts[-1].get_text()


@pytest.fixture(scope="module")
def logistic():
    design, y = fastoda.from_formula(FORMULA, HOLED)
    return quietly(fastoda.fit_logistic, design, y, missing="drop", **RUN), design, y


@pytest.fixture(scope="module")
def linear():
    return fastoda.fit_linear(TABLE, Y, seed=1)


def test_a_forest_has_the_effects(logistic, linear):
    for fit, names, scale in [
        (logistic[0], ["odds_ratio", "odds_ratio_lower", "odds_ratio_upper"], "log"),
        (linear, ["mean", "lower", "upper"], "linear"),
    ]:
        ax, expected = plot.forest(fit, ["x"], level=0.8), fit.effects(0.8).loc["x"]
        bars, marks = ax.collections
        drawn = [marks.get_offsets()[0, 0], *bars.get_segments()[0][:, 0]]
        np.testing.assert_allclose(drawn, expected[names])
        assert ax.get_xscale() == scale
        assert f"{expected['pip']:.2f}" in [text.get_text() for text in ax.texts]


def test_a_curve_is_the_mean_prediction_with_its_interval(logistic):
    fit, design, _ = logistic
    used = HOLED.dropna(subset="x")
    for data in (HOLED, design, pl.DataFrame(HOLED.astype({"arm": object}).to_dict("list"))):
        ax = plot.curve(fit, "age", data, by="arm", values=[30, 60], level=0.8)
        for line, band in zip(ax.lines, ax.collections, strict=True):
            rows = used.assign(age=30, arm=line.get_label())
            assert line.get_ydata()[0] == pytest.approx(fit.predict(rows).mean())
            corners = band.get_paths()[0].vertices
            ends = np.quantile(fit.predict_draws(rows).mean(axis=2), [0.1, 0.9])
            np.testing.assert_allclose(np.unique(corners[corners[:, 0] == 30, 1]), ends)
        assert "averaged over 270 of 300 rows" in note(ax)


@pytest.mark.parametrize(("variable", "levels"), [("arm", ["b", "a"]), ("stage", [1, 2, 3])])
def test_a_category_has_a_point_for_each_level(logistic, linear, variable, levels):
    for fit in (logistic[0], linear)[: 1 + (variable == "arm")]:
        ax = plot.curve(fit, variable, TABLE)
        assert [text.get_text() for text in ax.get_xticklabels()] == [*map(str, levels)]
        expected = [fit.predict(TABLE.assign(**{variable: each})).mean() for each in levels]
        np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, fastoda.Design, np.ndarray.tolist])
def test_arrays_have_curves_and_checks(form):
    fit = fastoda.fit_linear(ARRAY, Y.to_numpy(), seed=1)
    x, mean = plot.curve(fit, 2, form(ARRAY)).lines[0].get_data()
    assert (x[0], x[-1]) == (ARRAY[:, 2].min(), ARRAY[:, 2].max())
    rest = fit.intercept + ARRAY[:, :2].mean(axis=0) @ fit.coef[:2]
    np.testing.assert_allclose(mean, rest + fit.coef[2] * np.array(x))
    predicted, observed, _ = points(plot.check(fit, form(ARRAY), Y.to_numpy()))
    order = np.argsort(fit.predict(ARRAY)).reshape(10, 30)
    np.testing.assert_allclose(predicted, fit.predict(ARRAY)[order].mean(axis=1))
    np.testing.assert_allclose(observed, Y.to_numpy()[order].mean(axis=1))


def test_a_binary_check_leaves_out_the_rows_that_the_fit_did(logistic):
    fit, design, y = logistic
    used = HOLED.dropna(subset=["x", "y"])
    wilson = stats.binomtest(int(used["y"].sum()), len(used)).proportion_ci(method="wilson")
    for X in (design, HOLED):
        ax = plot.check(fit, X, y, bins=1)
        expected = [fit.predict(used).mean(), used["y"].mean(), *wilson]
        np.testing.assert_allclose(np.concatenate(points(ax), axis=None), expected)
        assert note(ax) == "31 of 300 rows left out"


@pytest.mark.parametrize("missing", ["drop", "mean"])
@pytest.mark.parametrize("code", [np.nan, -9])
def test_a_design_may_have_its_own_code_for_gaps(missing, code):
    design = fastoda.Design(HOLED[[*TABLE]].fillna({"x": code}), missing_code=code)
    fit = fastoda.fit_linear(design, Y, missing=missing, seed=1)
    used = HOLED.dropna(subset="x") if missing == "drop" else HOLED
    predicted, observed, _ = points(plot.check(fit, design, Y, bins=1))
    np.testing.assert_allclose(
        [*predicted, *observed], [fit.predict(used).mean(), Y[used.index].mean()]
    )
    mean = plot.curve(fit, "arm", design).lines[0].get_ydata()[0]
    assert mean == pytest.approx(fit.predict(used.assign(arm="b")).mean())


def test_trials_offsets_and_weights_are_used():
    trials, offset = COUNTS + 2, np.log(TABLE["stage"])
    fit = quietly(fastoda.fit_logistic, TABLE, COUNTS, trials, **RUN)
    assert points(plot.check(fit, TABLE, COUNTS, trials=trials, bins=1))[1] == pytest.approx(
        COUNTS.sum() / trials.sum()
    )
    fit = quietly(fastoda.fit_counts, TABLE, COUNTS, offset, **RUN)
    assert points(plot.check(fit, TABLE, COUNTS, offset=offset, bins=1))[0] == pytest.approx(
        fit.predict(TABLE, offset=offset).mean()
    )
    line = plot.curve(fit, "x", TABLE, values=[1], offset=offset).lines[0]
    assert line.get_ydata() == pytest.approx(fit.predict(TABLE.assign(x=1), offset=offset).mean())
    design = fastoda.Design(TABLE, weights=COUNTS)
    ax = plot.check(fastoda.fit_linear(design, Y), design, Y, bins=1)
    assert points(ax)[1] == pytest.approx(np.average(Y, weights=COUNTS))


def test_a_check_shows_overdispersion_and_a_quantiles_share():
    spread = np.random.default_rng(0).negative_binomial(1, 0.05, 300)
    shares = []
    for shape in (np.inf, 1.0):
        fit = quietly(fastoda.fit_counts, TABLE, spread, shape=shape, **RUN)
        shares.append(float(note(plot.check(fit, TABLE, spread)).split()[4][:-1]))
    assert shares[0] < 50 < 93 < shares[1]
    fit = quietly(fastoda.fit_quantile, TABLE, Y, quantile=0.8, **RUN)
    ax, errors = plot.check(fit, TABLE, Y, bins=1), Y - fit.predict(TABLE)
    assert note(ax).startswith(f"{np.mean(errors <= 0):.1%}")
    predicted, observed, _ = points(ax)
    assert observed - predicted == pytest.approx(np.quantile(errors, 0.8))


def test_equal_predictions_share_a_bin():
    fit = fastoda.fit_linear(TABLE[["arm"]], Y, always="arm")
    observed = points(plot.check(fit, TABLE, Y))[1]
    np.testing.assert_allclose(np.sort(observed), np.sort(Y.groupby(TABLE["arm"]).mean()))


def test_a_pooled_fit_has_every_plot():
    tables = [HOLED.assign(y=Y).fillna({"x": value}) for value in (-0.5, 0.5)]
    designs = [fastoda.from_formula(FORMULA, table) for table in tables]
    fit = fastoda.pool([fastoda.fit_linear(*each, always="arm", seed=1) for each in designs])
    for draw in (plot.pips, plot.models, plot.coefficients, plot.forest, plot.model_size):
        assert draw(fit).has_data()
    assert "always" in str(fit)
    line = plot.curve(fit, "x", tables[0], values=[1]).lines[0]
    assert line.get_ydata() == pytest.approx(fit.predict(tables[0].assign(x=1)).mean())
    predicted = points(plot.check(fit, *designs[0], bins=1))[0]
    assert predicted == pytest.approx(fit.predict(tables[0]).mean())


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: plot.curve(fit, TABLE, "age"), "data comes third"),
        (lambda fit: plot.curve("age", fit, TABLE), "takes a Fit, not a str"),
        (lambda fit: plot.curve(fit, "bs(age, df=4)", TABLE), "Those are 'age', 'arm'"),
        (lambda fit: plot.curve(fit, "age", TABLE[:1]), "does not vary"),
        (lambda fit: plot.curve(fit, "age", TABLE, by="age"), "another variable"),
        (lambda fit: plot.curve(fit, "age", TABLE.drop(columns="x")), "no column 'x'"),
        (lambda fit: plot.curve(fit, "age", TABLE, values=["old"]), "finite numbers"),
        (lambda fit: plot.check(fit, Y > 0, TABLE), "The order is"),
        (lambda fit: plot.check(fit, TABLE, (Y > 0)[::-1]), "another order"),
        (lambda fit: plot.check(fit, TABLE, [0, 1]), "each of the 300 rows"),
        (lambda fit: plot.check(fit, TABLE, Y > 0, weights=-COUNTS), "must not be negative"),
        (lambda fit: plot.check(fit, TABLE.assign(x=np.nan), Y > 0), "no row without"),
    ],
)
def test_a_wrong_call_says_why(logistic, draw, message):
    with pytest.raises(InputError, match=message):
        draw(logistic[0])
