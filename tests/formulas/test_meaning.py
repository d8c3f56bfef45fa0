"""A formula gives what was plainly meant, or says how to write it."""

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import GPrior, InputError, fit_linear, fit_logistic, fit_probit, from_formula

from .tables import DATA, columns

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
x, z, t, i, BIG, p, q = (DATA[name].astype(float) for name in ("x", "z", "t", "i", "big", "p", "q"))


@pytest.mark.parametrize(
    ("terms", "name", "wanted"),
    [
        ("x + x**2", "I(x ** 2)", x**2),
        ("x + x^3", "I(x ** 3)", x**3),
        ("(x)**2", "I(x ** 2)", x**2),
        ("log(t)**2", "I(log(t) ** 2)", np.log(t) ** 2),
        ("{x + z}**2", "I((x + z) ** 2)", (x + z) ** 2),
        ("scale(x)^2", "I(scale(x) ** 2)", ((x - x.mean()) / x.std()) ** 2),
        ("z:x**2", "z:I(x ** 2)", z * x**2),
        ("a:x**2", "a[q]:I(x ** 2)", (DATA["a"] == "q") * x**2),
        ("(z + x**2)**2", "z:I(x ** 2)", z * x**2),
    ],
)
def test_the_power_of_one_number_is_arithmetic(terms, name, wanted):
    with pytest.warns(UserWarning, match="read as arithmetic"):
        np.testing.assert_allclose(columns(f"y ~ {terms}")[name], wanted)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("(x + z)**2", ["x", "z", "x:z"]),
        ("b**2 + p**2 + x**1", ["b[T.v]", "p[T.True]", "x"]),
        ("(x + z) * x", ["x", "z", "z:x"]),
        ("x * z - x:z - 1", ["x", "z"]),
        ("I(p * q) + I(p & q)", ["I(p * q)[T.True]", "I(p & q)[T.True]"]),
        ("C(i % 2) + C(i // 3)", ["C(i % 2)[T.1]", "C(i // 3)[T.1]"]),
        (
            "C(2 * (i > 2) - 1) + C(p + q)",
            ["C(2 * (i > 2) - 1)[T.1]", *(f"C(p + q)[T.{n}]" for n in "12")],
        ),
        ("np.exp(`x`) + Q('z')", ["np.exp(`x`)", "Q('z')"]),
        ("u + o", ["u[T.g]", "o[T.mid]", "o[T.high]"]),
    ],
)
def test_names(terms, names):
    assert [*columns(f"y ~ {terms}")] == names


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + x:x", r"I\(x\*\*2\)"),
        ("a * x * x", r"I\(x\*\*2\)"),
        ("(x:z)**2", "changes nothing"),
        ("(x - 1)**2", "changes nothing"),
        ("poly(x, 2)**2", "changes nothing"),
        ("x - z", r"I\(a - b\)"),
        ("x * z - x:t", "nothing is removed"),
        ("poly(i, 4)", "Lower the degree"),
        ("x / t", "not a ratio"),
        ("I(i & big)", "bits"),
        ("I(big * big % 7)", "exact last digits"),
        ("np.where(np.isnan(x), 0, x)", "never sees a gap"),
        (
            "cr(t, knots=[2, 3]) + bs(x, knots=[0, 2.9], upper_bound=2.8, extrapolation='clip')",
            "knot",
        ),
    ],
)
def test_a_likely_slip_warns(terms, message):
    with pytest.warns(UserWarning, match=message):
        columns(f"y ~ {terms}")


BOOLEANS = {
    "I(p + q)": p + q,
    "I(p - q)": p - q,
    "I(-p)": -p,
    "I((x > 0) + (z > 0))": 1.0 * (x > 0) + (z > 0),
    "np.add(p, q)": p + q,
    "np.exp(p)": np.exp(p),
    "I(p * q + p)": p * q + p,
    "I(~p + ~q)": 2 - p - q,
    "I(np.maximum(p, q) + p)": np.maximum(p, q) + p,
    "I(np.where(x > 0, p, q) + q)": np.where(x > 0, p, q) + q,
    "I(p & q)": p * q,
    "I(p | ~q)": np.maximum(p, 1 - q),
    "I(!p && x > 0)": (1 - p) * (x > 0),
    "I(p & i > 1)": p * (i > 1),
    "I(x > 0 || not q)": np.maximum(x > 0, 1 - q),
}


@pytest.mark.parametrize("kind", [bool, "boolean", object, int])
def test_booleans_are_counted_on_either_side(kind):
    data = DATA.astype({"p": kind, "q": kind})
    for factor, wanted in BOOLEANS.items():
        np.testing.assert_allclose(columns(f"y ~ {factor}", data).iloc[:, 0], wanted, 1e-14)
        y = from_formula(f"{factor} ~ t", data)[1]
        np.testing.assert_allclose(y.astype(float), wanted, 1e-14)


def test_a_gap_in_a_boolean_stays_a_gap():
    data = DATA.assign(p=DATA["p"].astype("boolean").mask(DATA.index == 2))
    np.testing.assert_array_equal(
        columns("y ~ I(p + q)", data).iloc[:, 0], (p + q).mask(p.index == 2)
    )


@pytest.mark.parametrize("kind", ["int64", "uint64", "Int64", "UInt64", object])
def test_integers_never_wrap_round(kind):
    data = DATA.astype({"big": kind, "i": kind})
    for factor in [
        "I(big * big * big)",
        "I(i - big)",
        "I(big * 10000000000 + i)",
        "np.power(big, 3)",
        "np.power(i, -1)",
        "np.square(big)",
        "np.multiply(big, big)",
        "np.reciprocal(i)",
        "poly(big, 3, raw=True)",
        "scale(big, center=False)",
        "big:I(big + 1)",
    ]:
        wanted = columns(f"y ~ {factor}", DATA.assign(big=BIG, i=i))
        np.testing.assert_allclose(columns(f"y ~ {factor}", data), wanted, 1e-12, err_msg=factor)


def test_the_largest_unsigned_integers():
    data = DATA.assign(w=DATA["big"].astype("uint64") + np.uint64(2**63))
    made = columns("y ~ I(w - 9223372036854775808) + I(w * -1)", data)
    np.testing.assert_allclose(made, np.c_[BIG, -BIG - 2.0**63], 1e-15)


@pytest.mark.parametrize(
    ("factor", "wanted"),
    [
        ("I(-x^2 + 1)", 1 - x**2),
        ("log(t, 10)", np.log10(t)),
        ("np.log(t, base=2)", np.log2(t)),
        ("poly(x, 2, raw=TRUE)", np.c_[x, x**2]),
        ("poly(x, 2, raw=T)", np.c_[x, x**2]),
        ("I(t / 1e3)", t / 1000),
        ("sin(2 * pi * t)", np.sin(2 * np.pi * t)),
        ("I(0 < i & 2)", i.isin([2, 3])),
        ("I(p == TRUE)", p),
        ("I(o > 'low')", DATA["o"] != "low"),
        ("C(b, levels=c('v', 'u'))", DATA["b"] == "u"),
        ("np.where(x > 0, 'up', 'down')", x > 0),
        ("bs(t, knots=c(4, 2))", columns("y ~ bs(t, knots=[2, 4])")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_plainly_meant(factor, wanted):
    np.testing.assert_allclose(np.squeeze(columns(f"y ~ {factor}")), 1.0 * wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ I(i %% 2)", "Write %,"),
        ("y ~ I(a %in% c('p'))", r"\(a == 'p'\)"),
        ("y ~ factor(i)", r"C\(a\)"),
        ("y ~ as.factor(i)", r"C\(a\)"),
        ("y ~ ns(x, 3)", r"cr\(x"),
        ("y ~ ifelse(p, x, z)", "np.where"),
        ("y ~ C(i, levels=1:4)", r"\[1, 2, 3\]"),
        ("y ~ I(0 < x < 1)", "chains"),
        ("y ~ I(~x > 0)", "need conditions"),
        ("y ~ np.maximum(x, z, t)", "takes 2 arguments"),
        ("y ~ np.sqrt(t, x)", "takes 1 argument"),
        ("y ~ np.sqrt(t, where=p)", "np.where"),
        ("y ~ I(p ^ q)", "a != b"),
        ("y ~ np.modf(x)", "one value for each row"),
        ("y ~ t**-1", r"in I\(\)"),
        ("y ~ x**0.5", r"I\(x\*\*0.5\)"),
        ("y ~ (x > 0)", r"in I\(\)"),
        ("y ~ 2 * x", r"in I\(\)"),
        ("y ~ C(a, b)", "contrasts"),
        ("y ~ log(t.x)", "no column 't.x'"),
        ("y ~ x z", "between `x` and `z`"),
        ("y ~ day", "dates"),
        ("y ~ bs(day, df=4)", "dates"),
        ("y ~ x + Q('y')", "both sides"),
        ("y + z ~ x", r"I\(a \+ b\)"),
        ("C(a, levels=['p', 'q']) ~ x", "'r', which its levels lack"),
    ],
)
def test_a_refusal_says_how_to_write_it(formula, message):
    with pytest.raises(InputError, match=message):
        from_formula(formula, DATA.assign(day=pd.date_range("2020", periods=len(DATA))))


@pytest.mark.parametrize(
    ("left", "wanted"),
    [("z - t", z - t), ("z^2", z**2), ("log(t) / 2", np.log(t) / 2), ("z > 0", z > 0), ("(z)", z)],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_left_side_is_arithmetic(left, wanted):
    np.testing.assert_allclose(from_formula(f"{left} ~ x", DATA)[1], wanted)


def test_new_rows_are_compared_in_the_fitted_order_of_categories(tmp_path):
    fit_linear(*from_formula("x ~ I(o > 'low')", DATA), inclusion=1.0).save(tmp_path / "fit.npz")
    fit = fastoda.load(tmp_path / "fit.npz")
    np.testing.assert_array_equal(fit.predict(DATA.astype({"o": str})), fit.predict(DATA))


@pytest.mark.parametrize(
    ("name", "left"),
    [
        ("y", "scale(np.sqrt(y))"),
        ("y", "center(Q('y'))"),
        ("a.b", "np.sqrt(`a.b`)"),
        ("a.b", "np.sqrt(a.b)"),
        ("a b", "scale(`a b`)"),
        ("a`b", "Q('a`b')"),
        ("log", "log(log)"),
        ("scale", "{scale * 2}"),
    ],
)
def test_a_dot_leaves_out_what_the_response_uses(name, left):
    assert [*columns(f"{left} ~ .", pd.DataFrame({name: t, "x": x, "z": z}))] == ["x", "z"]


@pytest.mark.parametrize(
    "name",
    [
        *("Treatment", "Sum", "Poly", "Helmert", "Diff", "C", "I", "Q", "np", "contr", "log"),
        *("scale", "offset", "cbind", "factor", "c", "T", "TRUE", "pi", "lambda", "class", "in"),
        *("not", "Sepal.Length", "µg", "x²", "_0"),
    ],
)
def test_any_word_can_name_a_column(name):
    data = pd.DataFrame({"y": z, name: t})
    made = columns(f"y ~ {name} + np.log({name}) + scale(`{name}`) + I({name} * {name})", data)
    np.testing.assert_allclose(made, np.c_[t, np.log(t), (t - t.mean()) / t.std(), t * t])
    assert [*made][:2] == [name, f"np.log({name})"]
    data[name] = DATA["b"]
    assert [*columns(f"y ~ C({name}, Sum)", data)] == [f"C({name}, Sum)[S.u]"]


@pytest.mark.parametrize(
    "name", ["a`b", "`", "it's", "a\"b'", "a\nb", "a\\", "a)", "~", ".", "0", ""]
)
def test_any_text_can_name_a_column(name, tmp_path):
    data = pd.DataFrame({"y": z + t, name: t, "x": x})
    for terms in (".", f"Q({name!r}) + x", f"I(1 * Q({name!r})) + x"):
        np.testing.assert_array_equal(columns(f"y ~ {terms}", data), np.c_[t, x])
    assert [*columns(f"y ~ . - Q({name!r})", data)] == ["x"]
    fit = fit_linear(*from_formula("y ~ .", data))
    fit.save(tmp_path / "fit.npz")
    np.testing.assert_array_equal(
        fastoda.load(tmp_path / "fit.npz").predict(data), fit.predict(data)
    )


@pytest.mark.parametrize("function", [fit_logistic, fit_probit])
@pytest.mark.parametrize(
    ("left", "event"),
    [
        ("C(s, levels=['control', 'case'])", "case"),
        ("C(s, levels=['case', 'control'])", "control"),
        ("C(s, Treatment('case'))", "control"),
        ("C(s, contr.treatment(base='control'))", "case"),
        ("C(s, contr.SAS)", "case"),
        ("C(s == 'case', levels=[True, False])", False),
        ("C(1 * (s == 'case'), levels=[1, 0])", 0),
    ],
)
def test_the_levels_of_the_response_choose_the_event(function, left, event):
    data = DATA.assign(s=np.where(x + z > 0, "case", "control"))
    fit = function(*from_formula(f"{left} ~ x", data), seed=1, threads=1)
    assert fit.event == event
    assert (fit.coef[0] > 0) == (event == "case")


@pytest.mark.parametrize(
    "contrasts", ["contr.treatment", "Treatment", "Treatment('v')", "contr.SAS"]
)
@pytest.mark.parametrize("intercept", [True, False])
def test_contrasts_that_are_named_are_used_as_they_are(contrasts, intercept):
    formula = f"y ~ C(c, Treatment) * C(b, {contrasts}) + x * C(b, {contrasts})"
    fit = fit_linear(
        *from_formula(formula + " - 1" * (not intercept), DATA), slab=GPrior(1e12), inclusion=1
    )
    c = 1.0 * (DATA["c"] == "l")
    b = 1.0 * (DATA["b"] == ("v" if contrasts.endswith("reatment") else "u"))
    X = np.column_stack([np.ones(len(c)) if intercept else 1 - c, c, b, x, c * b, x * b])
    np.testing.assert_allclose(fit.coef, np.linalg.lstsq(X, DATA["y"])[0][int(intercept) :], 1e-7)


def test_by_default_a_main_effect_is_the_mean_over_the_other_factor():
    fit = fit_linear(*from_formula("y ~ b * c", DATA), slab=GPrior(1e12), inclusion=1)
    cells = DATA.pivot_table("y", "b", "c")
    np.testing.assert_allclose(fit.coef[0], (cells.loc["v"] - cells.loc["u"]).mean())
