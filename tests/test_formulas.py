"""Designs from formulas, and prediction from new tables."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import GPrior, InputError, Normal, ZellnerSiow, fit_linear, from_formula

from .term_oracles import linear_terms

_rng = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "a": _rng.choice([*"pqr"], 80, p=[0.5, 0.3, 0.2]),
        "b": _rng.choice([*"uv"], 80),
        "x": _rng.uniform(1, 5, 80),
        "z": _rng.normal(size=80),
    }
).assign(y=lambda d: 0.7 * (d["a"] == "q") + np.log(d["x"]) + _rng.normal(size=80))


def fitted(formula, data=DATA, **options):
    return fit_linear(*from_formula(formula, data), **options)


def test_a_factorial_design_matches_brute_force():
    a, b = (pd.get_dummies(DATA[name], drop_first=True).to_numpy(float) for name in "ab")
    X, owners = np.column_stack([a, b, a * b]), np.array([0, 0, 1, 2, 2])
    truth = linear_terms(X, DATA["y"].to_numpy(), ZellnerSiow(), 0.5, owners, {2: [0, 1]})
    fit = fitted("y ~ a * b", slab=ZellnerSiow(), inclusion=0.5)
    assert fit.terms().index.tolist() == ["a", "b", "a:b"]
    np.testing.assert_allclose(fit.terms()["pip"], truth["pip"][[0, 2, 3]], 1e-6)


@pytest.mark.parametrize("heredity", [True, False])
@pytest.mark.parametrize("slab", [Normal(1.0), GPrior(), ZellnerSiow()], ids=repr)
def test_the_baseline_and_the_order_of_levels_change_nothing(slab, heredity):
    other = DATA.assign(a=pd.Categorical(DATA["a"], [*"rpq"]), b=pd.Categorical(DATA["b"], [*"vu"]))
    one, two = (
        fit_linear(*from_formula("y ~ a * b + a * x", data, heredity), slab=slab)
        for data in (DATA, other)
    )
    np.testing.assert_allclose(one.terms()["pip"], two.terms()["pip"], 1e-7)
    np.testing.assert_allclose(one.predict(DATA), two.predict(DATA), 1e-7)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ .",
        "y ~ a * scale(x) + center(z)",
        "y ~ poly(x, 2) + C(b) + I(z**2)",
        "y ~ bs(x, df=4) + np.log(x):a",
        "y ~ cr(z, df=3) + a:b",
        "np.exp(y) ~ 0 + a + x",
    ],
)
def test_prediction_keeps_the_fitted_levels_and_transformations(formula, tmp_path):
    fit, rows = fitted(formula), np.flatnonzero(DATA["a"] == "r")[:4]
    fit.save(tmp_path / "fit.npz")
    new = DATA.iloc[rows, -2::-1]
    for each in (fit, fastoda.load(tmp_path / "fit.npz")):
        np.testing.assert_allclose(each.predict(new), np.asarray(fit.predict(DATA))[rows])


def test_a_model_that_is_forced_in_is_least_squares():
    formula = "y ~ a * b + poly(x, 2) + a:z"
    fit = fitted(formula, slab=GPrior(1e10), inclusion=1.0)
    cells = pd.get_dummies(DATA["a"] + DATA["b"]).to_numpy(float)
    slopes = pd.get_dummies(DATA["a"]).to_numpy() * DATA[["z"]].to_numpy()
    X = np.column_stack([cells, DATA["x"], DATA["x"] ** 2, slopes])
    np.testing.assert_allclose(fit.predict(DATA), X @ np.linalg.lstsq(X, DATA["y"])[0], atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ a + w", DATA, "'w'"),
        ("y ~ a * b", DATA.query("a != 'r' or b != 'u'"), "a:b"),
        ("y ~ open(x)", DATA, "open"),
        ("y ~ I(x.__class__)", DATA, "__class__"),
        ("y ~ np.load(x)", DATA, "load"),
        ("y ~ np.log(z)", DATA, r"log\(z\)"),
        ("y ~ (a", DATA, "cannot be read"),
        ("a + b", DATA, "one response"),
        ("y ~ 1", DATA, "no terms"),
        ("y ~ y + x", DATA, "both sides"),
        ("y ~ x", DATA.to_numpy(), "table"),
    ],
)
def test_a_bad_formula_is_named(formula, data, message):
    with pytest.raises(InputError, match=message):
        fitted(formula, data)


def test_an_unseen_level_or_a_lost_column_is_named():
    fit = fitted("y ~ a * x")
    with pytest.raises(InputError, match="'s'"):
        fit.predict(DATA.assign(a="s"))
    with pytest.raises(InputError, match="'x'"):
        fit.predict(DATA.drop(columns="x"))


def test_summaries_and_plots_show_terms():
    fits = {repr(slab): fitted("y ~ a * b + x", slab=slab) for slab in (GPrior(), ZellnerSiow())}
    fit, names = fits[repr(GPrior())], {"a", "b", "x", "a:b"}
    assert "a:b" in str(fit)
    assert set().union(*fit.top_models(20)["terms"]) == names
    assert {each.get_text() for each in fastoda.plot.sensitivity(fits).get_yticklabels()} == names
    plt.close("all")
    for draw in (fastoda.plot.pips, fastoda.plot.models):
        ax = draw(fit)
        assert "a" in {each.get_text() for each in ax.get_yticklabels() + ax.get_xticklabels()}
        plt.close("all")


@pytest.mark.parametrize("formula", ["y ~ x + b + a - 1", "y ~ b * a - 1", "y ~ t * x + t * a"])
@pytest.mark.parametrize("slab", [Normal(1.0), GPrior()], ids=repr)
def test_nor_does_the_coding_without_an_intercept_or_of_booleans(formula, slab):
    data = DATA.assign(t=DATA["b"] == "u")
    other = data.assign(a=pd.Categorical(data["a"], [*"qrp"]), t=~data["t"])
    one, two = (fitted(formula, each, slab=slab) for each in (data, other))
    np.testing.assert_allclose(one.terms()["pip"], two.terms()["pip"], 1e-7)
    np.testing.assert_allclose(one.predict(data), two.predict(other), 1e-7)


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ . - 1", "y ~ `1` + z"])
def test_a_column_named_like_the_intercept_is_not_lost(formula):
    data = DATA.rename(columns={"x": 1})
    with pytest.raises(InputError, match="'1' from the intercept"):
        fitted(formula, data)
    assert fitted("y ~ Q('1') + z", data).pip[0] == fitted("y ~ x + z").pip[0]


def test_rows_in_another_order_are_noticed():
    with pytest.warns(UserWarning, match="y has the row labels of X in another order"):
        fit_linear(from_formula("y ~ x", DATA.sort_values("z"))[0], DATA["y"])
    with pytest.raises(InputError, match="weights has the row labels of X in another order"):
        from_formula("y ~ x", DATA, weights=DATA["x"].sort_values())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("lost", ["a == 'p'", "a == 'r'", "a == 'p' and b == 'u'"])
def test_a_level_or_cell_that_loses_its_rows_is_named(lost):
    kept, formula = ~DATA.eval(lost), "y ~ a * b + x"
    for column in "yx":
        with pytest.raises(InputError, match="a level or a cell with no rows"):
            fitted(formula, DATA.assign(**{column: DATA[column].where(kept)}), missing="drop")
    with pytest.raises(InputError, match="a level or a cell with no rows"):
        fit_linear(*from_formula(formula, DATA, weights=1.0 * kept))


def test_a_factor_is_one_credible_set():
    fit = fitted("y ~ a + x + z", DATA.assign(y=DATA["y"] + 3 * (DATA["a"] == "q")), seed=1)
    assert ("a",) in fit.credible_sets()
