"""A formula past a limit is refused by name, and one within them is built."""

import sys

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import InputError, from_formula
from fastoda.base import limits
from fastoda.formulas import coding
from fastoda.runtime import memory

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.standard_normal((40, 30))).add_prefix("x").assign(y=RNG.random(40))
HUGE = "9" * 30


def joined(count, sign="+", pattern="x{}"):
    return sign.join(pattern.format(number % 30) for number in range(count))


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("limit", "terms"),
    [
        ("CHARACTERS", joined(100_000)),
        ("CHARACTERS", "I(x0 + 'a' * 9999999999)"),
        ("CHARACTERS", "I(x0 + [[1] * 9999] * 9999)"),
        ("CHARACTERS", "I(x0 + np.multiply(['a'], 9999999999))"),
        ("BRACKETS", "(" * 1001 + "x0" + ")" * 1001),
        ("BRACKETS", "x0" + "**1" * 1100),
        ("DEPTH", f"I({joined(501)})"),
        ("DEPTH", f"I({joined(5000)})"),
        ("DEPTH", "I(" + "-" * 9000 + "x0)"),
        ("TERMS", ".**8"),
        slow("TERMS", joined(26, "*")),
        ("EXPANSION", "(.**3)**3"),
        ("EXPANSION", ".**3 * .**3"),
        slow("LOWER_TERMS", joined(15, "*")),
        ("COLUMNS", joined(12, ":", "poly(x{}, 5)")),
        ("COLUMNS", joined(4, ":", "C(x{})")),
        ("COLUMNS", joined(25, ":", "I(x{} > 0)")),
        ("DEGREE", "(x0 + x1)**1000000000"),
        ("DEGREE", f"x0^{'9' * 5000}"),
        ("DEGREE", "poly(x0, 1001)"),
        ("DEGREE", "I(poly(x0, raw=True, degree=1000 * 1000))"),
        ("DEGREE", "np.round(x0, 2000000000)"),
        ("SPLINE_DEGREE", "bs(x0, None, None, 101)"),
        ("KNOTS", "cr(x0, 5001)"),
        ("KNOTS", "bs(x0, knots=[0] * 6000)"),
    ],
    ids=lambda value: value[:25],
)
def test_a_formula_past_a_limit(limit, terms):
    with pytest.raises(InputError, match=f"limit of [0-9,]+ {getattr(limits, limit).what}"):
        from_formula(f"y ~ {terms}", DATA)


def test_too_many_levels_or_factors():
    data = pd.DataFrame({"g": np.arange(50_000) // 2, "y": np.arange(50_000.0)})
    with pytest.raises(InputError, match=r"'C\(g\)' is past the limit .* with 25,000"):
        from_formula("y ~ C(g)", data)
    wide = pd.DataFrame(np.eye(3, 1001)).add_prefix("x").assign(y=[1, 2, 4])
    with pytest.raises(InputError, match="factors in a term"):
        from_formula("y ~ (. - x0) / x0", wide)


def test_memory_is_checked_before_the_contrasts_are_made(monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 1e9)
    monkeypatch.delattr("fastoda.formulas.learning.learn_contrasts")
    data = pd.DataFrame({"g": np.arange(30_000) // 2, "y": np.arange(30_000.0)})
    with pytest.raises(InputError, match="30,000 rows and 14,999 columns needs"):
        from_formula("y ~ C(g)", data)


@pytest.mark.parametrize(
    "factor",
    [
        "I(x0**10**10**10)",
        f"I(x0**{'9' * 400})",
        f"I(x0 * np.power({HUGE}, {HUGE}))",
        f"I(x0 * np.power([{HUGE}], [{HUGE}]))",
        f"I(x0 * np.left_shift({HUGE}, 99999999999))",
        "I(x0 * np.power(9, 99999999999, dtype='O'))",
        "I(x0 + '%9999999999d' % 1)",
        "I(x0 + [[[1]], [[2]]])",
    ],
    ids=lambda value: value[:30],
)
def test_arithmetic_never_builds_a_vast_value(factor):
    with pytest.raises(InputError, match=r"cannot be computed|NaN or infinite"):
        from_formula(f"y ~ {factor}", DATA)


@pytest.mark.parametrize(
    ("terms", "count"),
    [
        (f"({joined(7)})**7", 127),
        (f"(({joined(7)})**1000)**1000", 127),
        (f"{joined(30, ':')} + .", 31),
        ("(" * 1000 + "x0" + ")" * 1000, 1),
        (joined(30, "/"), 30),
        (f"I({joined(500)})", 1),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_formula_within_the_limits(terms, count):
    usual = sys.getrecursionlimit()
    assert f"40 × {count}," in repr(from_formula(f"y ~ {terms}", DATA)[0])
    assert sys.getrecursionlimit() == usual


def test_the_deepest_expression_is_saved_and_predicts(tmp_path):
    fit = fastoda.fit_linear(*from_formula(f"y ~ x0 + scale({joined(500)})", DATA), seed=1)
    fit.save(tmp_path / "fit.npz")
    loaded = fastoda.load(tmp_path / "fit.npz")
    np.testing.assert_array_equal(loaded.predict(DATA), fit.predict(DATA))


def test_columns_do_not_depend_on_the_rows_made_at_a_time(monkeypatch):
    data = DATA.assign(a=[*"pq"] * 20, b=[*"rrsstttt"] * 5)
    design, y = from_formula("y ~ a * b * x0 + a:cr(x1, df=3)", data)
    formula = fastoda.fit_linear(design, y, seed=1)._names.formula
    data.loc[3, "a"] = None
    whole = formula.matrix(data)
    monkeypatch.setattr(coding, "_BLOCK_ITEMS", 7)
    np.testing.assert_array_equal(formula.matrix(data), whole)
