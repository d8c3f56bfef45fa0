"""Reports that would be misread say so, and their messages are in the user's terms."""

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import InputError, from_formula, plot
from fastoda.results.bayes_factors import inclusion_table
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Dropped", "ignore:Pareto")

RUN = {"seed": 1, "draws": 200, "chains": 2}
RNG = np.random.default_rng(4)
TABLE = pd.DataFrame(
    {
        "smoke": RNG.integers(0, 2, 200),
        "age": RNG.uniform(20, 50, 200),
        "arm": RNG.choice(["a", "b", "c"], 200),
        "usual": 1 * (RNG.random(200) < 0.9),
        "x": RNG.normal(size=200),
    }
)
TABLE["y"] = TABLE["smoke"] + TABLE["x"] + RNG.normal(size=200)
HOLED = TABLE.assign(age=TABLE["age"].mask(TABLE.index % 20 == 0), event=TABLE["y"] > 0)


def fitted(formula, table=TABLE, heredity=True, **options):
    data = from_formula(formula, table, heredity)
    return quietly(fastoda.fit_linear, *data, **RUN | options)


def printed(fit):
    return " ".join(str(fit).split())


@pytest.mark.parametrize(
    ("terms", "term", "variable"),
    [
        ("smoke * age", "smoke", "age"),
        ("arm * I(1986 - age)", "arm", "I(1986 - age)"),
        ("x * log(age)", "x", "log(age)"),
        ("x * I(smoke + 1)", "x", "I(smoke + 1)"),
        ("arm / age", "arm", "age"),
        ("smoke + smoke:age", "smoke", "age"),
        ("smoke * age - 1", "smoke", "age"),
        ("smoke * bs(age, df=4)", "smoke", "bs(age, df=4)"),
    ],
)
def test_an_effect_at_a_far_zero_is_named(terms, term, variable, tmp_path):
    fit = fitted(f"y ~ {terms}", inclusion=1)
    fit.save(tmp_path / "fit.npz")
    for each in (fit, fastoda.load(tmp_path / "fit.npz"), quietly(fastoda.pool, [fit, fit])):
        assert f"shown for {term!r} is not" in printed(each)
        assert f"where {variable!r} is 0" in printed(each)
        for report in (each.effects, lambda each=each: plot.forest(each)):
            with pytest.warns(UserWarning, match="not an overall one.*fit.contrast"):
                report()


@pytest.mark.parametrize(
    "terms",
    [
        "smoke * center(age)",
        "smoke * x + age",
        "x * usual",
        "arm / x",
        "smoke * poly(age, 2)",
        "smoke * cr(age, df=4)",
    ],
)
def test_an_effect_at_a_usual_value_is_not(terms):
    fit = fitted(f"y ~ {terms}", inclusion=1)
    fit.effects()
    assert "overall" not in printed(fit)


def test_a_rare_interaction_matters_only_if_its_zero_is_very_far():
    chances = {"inclusion": [1, 1, 0.01]}
    assert "overall" not in printed(fitted("y ~ smoke * age", **chances))
    fit = fitted("y ~ smoke * age", TABLE.assign(age=TABLE["age"] + 2000), **chances)
    assert "overall" in printed(fit)
    plot.forest(fit, "age")
    assert "overall" in printed(fitted("y ~ smoke * age", heredity=False, inclusion=1))


def test_a_contrast_of_equal_tables_warns():
    fit = fitted("y ~ smoke + x + age", inclusion=[1, 1, 0])
    columns = fastoda.fit_linear(TABLE[["smoke", "x"]], TABLE["y"], seed=1)
    for each in (fit, quietly(fastoda.pool, [fit, fit]), columns):
        with pytest.warns(UserWarning, match="the same in every column.*'smoke', 'x'"):
            each.contrast(TABLE.assign(Smoke=1), TABLE.assign(Smoke=0))
    assert fit.contrast(TABLE.assign(age=30), TABLE.assign(age=40)).mean == 0


def test_pooling_other_responses_warns():
    first = fitted("y ~ smoke + x")
    fastoda.pool([first, fitted("y ~ smoke + x", TABLE.assign(x=TABLE["x"] + TABLE["age"] / 99))])
    with pytest.warns(UserWarning, match="position 2 have another y.*only if y itself was imputed"):
        fastoda.pool([first, first, fitted("age ~ smoke + x")])


def test_a_forest_leaves_curves_out():
    fit = fitted("y ~ smoke + bs(age, df=4) + poly(x, 2)", always="poly(x, 2)")
    ax = plot.forest(fit)
    assert [each.get_text() for each in ax.get_yticklabels()] == ["smoke"]
    assert "plot.curve draws them: poly(x, 2) (PIP 1.00)" in ax.texts[-1].get_text()
    assert len(plot.forest(fit, "poly(x, 2)").get_yticklabels()) == 2
    plot.forest(fitted("y ~ poly(x, 2)")).figure.canvas.draw()


def test_a_cut_bar_ends_in_an_arrow():
    def arrows(ax):
        return [(each.get_marker(), each.get_xdata()[0]) for each in ax.lines[1:]]

    X = TABLE[["smoke"]].assign(vague=TABLE["usual"] / 5000)
    fit = quietly(fastoda.fit_logistic, X, HOLED["event"], inclusion=1, **RUN)
    assert not arrows(plot.forest(fit, "smoke"))
    ax = plot.forest(fit)
    lower, upper = fit.effects().loc["vague", ["lower", "upper"]]
    assert lower < -200 and upper > 200
    assert [marker for marker, _ in arrows(ax)] == ["<", ">"]
    ax.clear()
    ax.set_xlim(0.5, middle := fit.effects().loc["smoke", "odds_ratio"])
    assert arrows(plot.forest(fit, "smoke", ax=ax)) == [(">", pytest.approx(middle))]


def test_a_fit_that_dropped_rows_takes_its_table_again():
    with pytest.warns(UserWarning, match="Dropped 10 of 200 rows.*: 'age' lacks 10.$"):
        data = from_formula("event ~ smoke * bs(age, df=4) + x", HOLED)
        fit = quietly(fastoda.fit_logistic, *data, missing="drop", **RUN | {"draws": 500})
    with pytest.raises(InputError, match="10 missing values, the first in column 'age'"):
        fastoda.fit_logistic(*data)
    found, expected = fit.loo(HOLED, HOLED["event"]), fit.loo(*data)
    np.testing.assert_allclose(found.pointwise, expected.pointwise)
    np.testing.assert_array_equal(found.rows, np.flatnonzero(HOLED["age"].notna()))
    with pytest.raises(InputError, match="not the data of this fit"):
        fit.loo(HOLED.assign(x=HOLED["x"].mask(HOLED.index == 1)), HOLED["event"])
    assert "10 of 200" in plot.check(fit, HOLED, HOLED["event"]).texts[-1].get_text()
    with pytest.raises(InputError, match=r"dropna\(subset=\['smoke', 'age', 'x'\]\)"):
        fit.contrast(HOLED.assign(smoke=1), HOLED.assign(smoke=0))


def test_a_variable_names_its_only_main_effect():
    assert fitted("y ~ C(smoke) * x", always="smoke").settings["always"] == ("C(smoke)",)
    assert fitted("y ~ x + I(x**2)", always="x").settings["always"] == ("x",)
    with pytest.raises(InputError, match="The terms are"):
        fitted("y ~ log(age) + I(age > 30)", always="age")


@pytest.mark.parametrize("bands", [["<25", "25-29", ">29"], ["<65", ">=65"], ["<1 kg", "1+ kg"]])
def test_bands_are_levels(bands):
    table = TABLE.assign(band=np.resize(bands, 200))
    assert from_formula("y ~ band", table)[0].shape[1] == len(bands) - 1


@pytest.mark.parametrize("values", [["<5", "7", "9"], ["<5", "<10"], ["0", "1-2", "3+"]])
def test_other_numbers_as_text_are_refused_with_a_formula_s_remedy(values):
    with pytest.raises(InputError, match=r"numbers as text.*C\(band\) in the formula"):
        from_formula("y ~ band", TABLE.assign(band=np.resize(values, 200)))


def test_the_logarithm_of_zero_has_a_remedy():
    with pytest.raises(InputError, match="remove the rows with no exposure"):
        from_formula("usual ~ x + offset(log(smoke))", TABLE)


def test_a_vague_pip_is_no_bound():
    pip, error = np.array([0.795, 0.999, 0.001]), np.array([0.118, 0.002, 0.002])
    table = inclusion_table(np.arange(3), np.outer([0.5, 0], np.ones(3)), pip, error, 1e5)
    assert table["bound"].tolist() == ["", "lower", "upper"]
    assert table["bayes_factor"][0] == pytest.approx(0.795 / 0.205)
