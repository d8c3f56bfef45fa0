"""missing="mean" fills a formula's variables, and only then makes its terms."""

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import fit_linear, from_formula

pytestmark = pytest.mark.filterwarnings("ignore:(Filled|Dropped)")

_rng = np.random.default_rng(1)
WHOLE = pd.DataFrame({"a": _rng.normal(size=150), "b": _rng.normal(30, 5, 150).round()})
WHOLE["g"] = _rng.choice([*"uvw"], 150, p=[0.6, 0.25, 0.15])
WHOLE["y"] = WHOLE.a * (1 + 0.2 * (WHOLE.b - 30) + (WHOLE.g == "v")) + _rng.normal(size=150)
GAPPED = WHOLE.assign(b=WHOLE.b.mask(_rng.random(150) < 0.2), a=WHOLE.a.mask(np.arange(150) < 9))
NEW = pd.DataFrame({"a": [2.0, np.nan, 2], "b": [np.nan, 25, 28], "g": [*"uvw"]})


def fitted(formula, table, **options):
    weights = options.pop("weights", None)
    return fit_linear(*from_formula(formula, table, weights=weights), seed=1, **options)


@pytest.mark.parametrize(
    "formula", ["a * b", "g * b + a", "I(a * b) + np.log(b)", "poly(b, 2) * a", "scale(a) * b"]
)
@pytest.mark.parametrize("kind", ["float64", "Int64"])
def test_it_equals_filling_the_table(formula, kind):
    means = GAPPED[["a", "b"]].mean()
    fit = fitted(f"y ~ {formula}", GAPPED.astype({"b": kind}), missing="mean")
    truth = fitted(f"y ~ {formula}", GAPPED.fillna(means))
    np.testing.assert_allclose(fit.pip, truth.pip, atol=1e-9)
    np.testing.assert_allclose(fit.predict(NEW), truth.predict(NEW.fillna(means)))


def test_means_are_weighted_and_of_the_rows_that_have_y():
    weights, table = np.arange(150) % 4, GAPPED.assign(y=GAPPED.y.mask(GAPPED.b > 35))
    fit = fitted("y ~ a * b", table, weights=weights, missing="mean")
    used = table.y.notna() & table.b.notna()
    mean = np.average(table.b[used], weights=weights[used])
    np.testing.assert_allclose(fit.predict(NEW[:1]), fit.predict(NEW[:1].assign(b=mean)))


@pytest.mark.parametrize("formula", ["g * b * a", "g / b", "b:g + a - 1"])
def test_an_unknown_level_is_the_average_of_the_levels(formula):
    table = WHOLE.assign(g=WHOLE.g.mask(np.arange(150) < 20))
    fit, shares = fitted(f"y ~ {formula}", table, missing="mean"), table.g.value_counts(True)
    new = pd.DataFrame({"a": 2.0, "b": 22.0, "g": [None, *shares.index]})
    unknown, *known = fit.predict(new)
    np.testing.assert_allclose(unknown, shares @ known)


def test_new_gaps_are_filled_so_when_the_fit_had_none():
    fit = fitted("y ~ a * b", WHOLE, missing="mean")
    row = {"a": [2.0], "b": [None]}
    np.testing.assert_allclose(fit.predict(row), fit.predict(row | {"b": [WHOLE.b.mean()]}))


def test_the_design_is_left_as_it_was_and_the_fit_saves_and_resumes(tmp_path):
    design, y = from_formula("y ~ a * b", GAPPED)
    fit = fit_linear(design, y, missing="mean", method="collapsed", draws=200, seed=1)
    np.testing.assert_allclose(fit.predict(design), fit.predict(GAPPED))
    with pytest.raises(fastoda.InputError, match="missing values"):
        fit_linear(design, y)
    fit.save(tmp_path / "fit.npz")
    loaded = fastoda.load(tmp_path / "fit.npz")
    np.testing.assert_allclose(loaded.predict(NEW), fit.predict(NEW))
    for resumed in (fit.resume(draws=300), loaded.resume(design, y, draws=300)):
        np.testing.assert_allclose(resumed.draws("coef")[:, :200], fit.draws("coef"))


def test_the_warning_counts_variables_and_tells_of_confounding():
    gaps = GAPPED.isna().sum()
    said = f"Filled {gaps.sum()} missing.*'b' lacks most: {gaps['b']} of 150.*confounder.*pool"
    with pytest.warns(UserWarning, match=said):
        fitted("y ~ a * b * g", GAPPED, missing="mean")


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_new_column_may_be_all_gaps(gap):
    table = WHOLE.assign(old=WHOLE.b > 30)
    fit = fitted("y ~ I(old & (a > 0)) + g", table, missing="mean")
    alone = fit.predict(pd.DataFrame({"old": [gap], "a": 1.0, "g": [gap]}))
    both = fit.predict(pd.DataFrame({"old": [gap, True], "a": 1.0, "g": [gap, "u"]}))
    assert alone[0] == pytest.approx(both[0])
