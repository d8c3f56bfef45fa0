"""Designs from formulas, and prediction from new tables."""

import formulaic
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import GPrior, InputError, Normal, ZellnerSiow, fit_linear, from_formula
from fastoda.formulas import formulas
from fastoda.inputs.priors import read_priors
from tests.term_oracles import linear_terms

PRIORS = {"always": None}
LEVELS = {"a": "pqr", "b": "uv", "c": "kl"}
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


def _rank(*blocks):
    return np.linalg.matrix_rank(np.column_stack(blocks), 1e-8)


def test_any_formula_has_full_rank_and_the_span_that_formulaic_gives():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(400, 4)), columns=[*"yxuv"])
    data = data.assign(**{name: rng.choice([*own], 400) for name, own in LEVELS.items()})
    factors = [*"abcabx", "cr(u, df=3)", "bs(v, df=4, include_intercept=True)"]
    for _ in range(60):
        terms = [
            rng.choice([*"::*"]).join(dict.fromkeys(rng.choice(factors, rng.integers(1, 4))))
            for _ in range(rng.integers(1, 4))
        ]
        formula = " + ".join(terms) + rng.choice(["", "", " - 1"])
        design = from_formula(f"y ~ {formula}", data)[0]
        columns = design._prepared.source.stored[:, read_priors(PRIORS, design._prepared)[2].fitted]
        own = np.column_stack([np.ones((400, int(design.intercept))), columns])
        theirs = np.asarray(formulaic.model_matrix(formula, data))
        assert own.shape[1] == _rank(own) == _rank(theirs) == _rank(own, theirs), formula


@pytest.mark.parametrize("formula", ["x:a + x:b", "a:b + x:a:b + z:a", "cr(x, df=4) * a", "a:b"])
@pytest.mark.parametrize("slab", [Normal(1.0), GPrior()], ids=repr)
def test_what_a_term_leaves_out_does_not_depend_on_the_levels_order(formula, slab, tmp_path):
    other = DATA.assign(a=pd.Categorical(DATA["a"], [*"rpq"]), b=pd.Categorical(DATA["b"], [*"vu"]))
    one, two = (fitted(f"y ~ {formula}", data, slab=slab) for data in (DATA, other))
    two.save(tmp_path / "fit.npz")
    np.testing.assert_allclose(one.terms()["pip"], two.terms()["pip"], 1e-7)
    np.testing.assert_allclose(one.predict(DATA), fastoda.load(tmp_path / "fit.npz").predict(DATA))


def test_a_term_that_shares_only_the_constant_keeps_its_columns():
    assert len(fitted("y ~ a:b + cr(x, df=4)").coef) == 6 + 4


def test_slopes_by_two_factors_match_brute_force():
    a, b = (pd.get_dummies(DATA[name]).to_numpy(float) for name in "ab")
    X = np.column_stack([a, b @ [-1, 1]]) * DATA[["x"]].to_numpy()
    truth = linear_terms(X, DATA["y"].to_numpy(), GPrior(), 0.5, np.array([0, 0, 0, 1]))
    fit = fitted("y ~ x:a + x:b", slab=GPrior(), inclusion=0.5)
    assert fit.names.tolist() == ["x:a[p]", "x:a[q]", "x:a[r]", "x:b[T.v]"]
    np.testing.assert_allclose(fit.pip, truth["pip"], 1e-6)


@pytest.mark.filterwarnings("ignore::fastoda.ConvergenceWarning", "ignore:Dropped")
def test_a_saved_fit_whose_terms_overlap_starts_again(monkeypatch, tmp_path):
    data, formula = DATA.assign(x=DATA["x"].mask(DATA.index == 3)), "y ~ x:a + x:b"
    options = {"method": "collapsed", "missing": "drop", "seed": 1, "draws": 100}
    with monkeypatch.context() as patch:
        overlapping = [{"x": False, "a": True}, {"x": False, "b": True}]
        patch.setattr(formulas, "code_terms", lambda *_: overlapping)
        fitted(formula, data, **options).save(tmp_path / "fit.npz")
    fit = fastoda.load(tmp_path / "fit.npz")
    resumed = fit.resume(*from_formula(formula, data))
    np.testing.assert_array_equal(resumed.coef, fitted(formula, data, **options).coef)
    for name in "xy":
        with pytest.raises(InputError, match="not the data of this fit"):
            fit.resume(*from_formula(formula, data.assign(**{name: data[name] + data["z"]})))
