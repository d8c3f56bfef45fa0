"""`offset()` and `cbind()` give what the arguments `offset` and `trials` do."""

import numpy as np
import pytest

import fastoda
from fastoda import InputError, fit_counts, fit_logistic, from_formula

from .tables import DATA

pytestmark = pytest.mark.filterwarnings("ignore::fastoda.ConvergenceWarning")
RUN = {"seed": 1, "draws": 50, "warmup": 50, "threads": 1}
_rng = np.random.default_rng(1)
TABLE = DATA[["a", "x", "t", "i"]].assign(
    n=_rng.poisson(DATA["t"] * np.exp(DATA["x"] / 2)), f=_rng.integers(1, 9, len(DATA))
)
CASES = {
    "counts": (fit_counts, "n ~ a + offset(np.log(t)) + x + offset(i / 10)", ["offset"]),
    "binomial": (fit_logistic, "cbind(n, f) ~ a + x", ["trials"]),
    "both": (fit_logistic, "cbind(n, f) ~ . + offset(log(t) + i / 10)", ["offset", "trials"]),
}


def arguments(data, names):
    values = {"offset": np.log(data["t"]) + data["i"] / 10, "trials": data["n"] + data["f"]}
    return {name: values[name] for name in names}


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:Filled")
@pytest.mark.parametrize("missing", ["raise", "drop", "mean"])
@pytest.mark.parametrize("case", CASES)
def test_a_fit_is_that_of_the_arguments_and_resumes(case, missing, tmp_path):
    function, formula, names = CASES[case]
    data = TABLE.copy()
    if missing != "raise":
        for row, name in enumerate("xtf"):
            data[name] = data[name].mask(data.index == row)
    fit = function(*from_formula(formula, data), missing=missing, **RUN)
    plain = function(
        *from_formula("n ~ a + x", data), missing=missing, **arguments(data, names), **RUN
    )
    np.testing.assert_array_equal(fit.coef, plain.coef)
    fit.save(tmp_path / "fit.npz")
    loaded, wanted = fastoda.load(tmp_path / "fit.npz"), plain.resume(draws=80).coef
    np.testing.assert_array_equal(fit.resume(draws=80).coef, wanted)
    np.testing.assert_array_equal(
        loaded.resume(*from_formula(formula, data), draws=80).coef, wanted
    )
    with pytest.raises(InputError, match="not the data of this fit"):
        loaded.resume(*from_formula(formula, data.assign(t=data["t"] + 1, f=data["f"] + 1)))


@pytest.mark.filterwarnings("error::UserWarning:tests")
@pytest.mark.parametrize("case", CASES)
def test_new_rows_bring_their_own(case, tmp_path):
    function, formula, names = CASES[case]
    function(*from_formula(formula, TABLE), **RUN).save(tmp_path / "fit.npz")
    fit = fastoda.load(tmp_path / "fit.npz")
    plain = function(*from_formula("n ~ a + x", TABLE), **arguments(TABLE, names), **RUN)
    new = TABLE[:5].assign(t=7.0, f=3)
    given = arguments(new, names)
    wanted = plain.predict(new, offset=given.get("offset"))
    np.testing.assert_allclose(fit.predict(new.drop(columns=["n", "f"])), wanted)
    np.testing.assert_allclose(fit.predict(new.iloc[0]), wanted[:1])
    np.testing.assert_allclose(fit.predict(new, offset=0), plain.predict(new, offset=0))
    np.testing.assert_allclose(
        fit.log_score(new, new["n"]), plain.log_score(new, new["n"], **given)
    )
    np.testing.assert_allclose(
        fit.log_score(*from_formula(formula, TABLE)),
        plain.log_score(TABLE, TABLE["n"], **arguments(TABLE, names)),
    )


def test_new_rows_need_the_offsets_columns_or_an_offset():
    fit = fit_counts(*from_formula("n ~ x + offset(np.log(t))", TABLE), **RUN)
    with pytest.raises(InputError, match="no column 't', which the formula's offset needs"):
        fit.predict(TABLE[["x"]])
    wanted = fit.predict(TABLE.assign(t=1.0))
    np.testing.assert_allclose(fit.predict(TABLE[["x"]], offset=0), wanted)


@pytest.mark.parametrize("function", [fastoda.fit_linear, fastoda.fit_probit, fastoda.fit_quantile])
def test_a_model_never_ignores_them(function):
    with pytest.raises(InputError, match="this model has no offset"):
        function(*from_formula("I(n > 2) ~ x + offset(t)", TABLE))
    for each in (function, fit_counts):
        with pytest.raises(InputError, match="this model has no trials"):
            each(*from_formula("cbind(n, f) ~ x", TABLE))


def test_neither_is_given_twice_or_simulated_without():
    design, y = from_formula(CASES["both"][1], TABLE)
    for name in ("offset", "trials"):
        with pytest.raises(InputError, match=f"{name}= was passed too"):
            fit_logistic(design, y, **{name: 20})
    with pytest.raises(InputError, match="no offset or trials"):
        fastoda.simulate.sparse_response(design, 1)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("n ~ x * offset(t)", "interaction"),
        ("n ~ x - offset(t)", r"offset\(-t\)"),
        ("n ~ x + offset(t)**2", "inside it"),
        ("n ~ I(x + offset(t))", "on its own"),
        ("n ~ x + offset(t, i)", "one argument"),
        ("n ~ x + offset(a)", "categories"),
        ("n ~ x + offset(C(i))", "one column of numbers"),
        ("n ~ x + offset(log(t - t))", "infinite"),
        ("n ~ offset(t)", "no terms"),
        ("n ~ cbind(x, t)", "whole response"),
        ("cbind(n, f, i) ~ x", r"cbind\(events, failures\)"),
        ("cbind(n, f) ~ x + n", "both sides"),
        ("cbind(n, f - 5) ~ x", "trials"),
    ],
)
def test_a_misplaced_one_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        fit_logistic(*from_formula(formula, TABLE))
