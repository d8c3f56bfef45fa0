"""`Surv()`, `strata()` and `(1 | id)` pass on a table's own values, and are not terms."""

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import InputError, from_formula

from .tables import DATA

TABLE = DATA[["x", "z", "t", "a", "b", "i", "p", "o"]].assign(start=DATA["t"] / 2)
TABLE.index = TABLE.index[::-1] + 1000
EVERYTHING = "Surv(start, t, a == 'p') ~ x + strata(b, p) + (1 | i)"


def by_row(formula, data=TABLE):
    return from_formula(formula, data)[0]._prepared.by_row


def listed(values):
    return [None if pd.isna(value) else value for value in values]


@pytest.mark.parametrize(
    ("left", "time", "event", "entry"),
    [
        ("Surv(t, p)", "t", "p", None),
        ("Surv(t, i)", "t", "i", None),
        ("Surv(t, a)", "t", "a", None),
        ("Surv(t)", "t", "t > 0", None),
        ("Surv(t, !p)", "t", "~p", None),
        ("Surv(t / 365, i == 2)", "t / 365", "i == 2", None),
        ('Surv(`t`, a == "p" | a == "q")', "t", "a != 'r'", None),
        ("Surv(event=p, time=t, type='right')", "t", "p", None),
        ("Surv(p, time=t)", "t", "p", None),
        ("Surv(start, t, p)", "t", "p", "start"),
        ("Surv(i, t + 4, event = p)", "t + 4", "p", "i"),
        ('Surv(time2=t, event=p, time=start, type="counting")', "t", "p", "start"),
    ],
)
def test_surv_is_read_as_in_r(left, time, event, entry):
    design, y = from_formula(f"{left} ~ x", TABLE)
    found = design._prepared.by_row
    pd.testing.assert_series_equal(y, TABLE.eval(time), check_names=False)
    np.testing.assert_array_equal(found["event"], TABLE.eval(event).to_numpy(), strict=True)
    assert found.keys() == ({"event", "entry"} if entry else {"event"})
    if entry:
        np.testing.assert_array_equal(found["entry"], TABLE[entry].to_numpy(float), strict=True)


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ([True, None, False, True], object),
        ([True, None, False, True], "boolean"),
        ([2**60 + 1, None, 2**60, 1], "Int64"),
        ([1.5, None, 2.0, 1.0], float),
        (["dead", None, "alive", "dead"], "string"),
        (["dead", None, "alive", "dead"], "category"),
        ([pd.Timestamp(2020, 1, day) if day else None for day in (1, 0, 2, 1)], "datetime64[ns]"),
        ([None] * 4, object),
    ],
)
def test_values_and_gaps_are_kept(values, dtype):
    data = TABLE[:4].assign(s=pd.array(values, dtype))
    found = by_row("Surv(t, s) ~ x + strata(s) + (1 | C(s))", data)
    assert [listed(each) for each in found.values()] == [values] * 3
    assert listed(by_row("Surv(t, s == s) ~ x", data)["event"]) == [
        None if value is None else True for value in values
    ]


def test_categories_keep_their_order():
    assert by_row("Surv(t, o) ~ x")["event"].dtype == TABLE["o"].dtype
    assert [*by_row("Surv(t, C(b, levels=['v', 'u'])) ~ x")["event"].categories] == ["v", "u"]


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("strata(i, a)", "strata"),
        ("strata(i) + strata(Q('a')) + strata(`i`)", "strata"),
        ("(1 | i:a)", "clusters"),
        ("((1|C(i) : `a`))", "clusters"),
    ],
)
def test_crossed_labels_do_not_depend_on_a_columns_type(term, name):
    data = TABLE[:4].assign(i=[1, 2.5, None, 1], a=["x", "y", "x", None])
    design = from_formula(f"t ~ {term} + x", data)[0]._prepared
    assert [*design.by_row[name]] == ["i=1, a=x", "i=2.5, a=y", None, None]
    new = pd.DataFrame({"i": [1], "a": pd.Categorical(["x"])})
    assert [*design.names.formula.row_values(name, new)] == ["i=1, a=x"]
    assert not len(design.names.formula.row_values(name, new[:0]))


def test_the_dot_leaves_their_columns_out():
    design, _ = from_formula(EVERYTHING.replace("x", ". - o - i"), TABLE)
    assert [*design.names] == ["x", "z"]


def test_columns_may_have_their_names_and_a_bar_may_be_or():
    data = TABLE.rename(columns={"t": "Surv", "i": "strata", "z": "cluster"})
    design, y = from_formula("Surv ~ strata * cluster + I(p | x > 0) + {p | x > 1}", data)
    assert (design.shape[1], design._prepared.by_row, y.name) == (5, {}, "Surv")
    found = by_row("Surv(Surv, p) ~ x + strata(strata) + (1 | cluster)", data)
    np.testing.assert_array_equal(found["strata"], data["strata"])


def test_a_saved_formula_reads_new_rows_and_fills_none(tmp_path):
    design = from_formula(EVERYTHING.replace("x", "x + i + start"), TABLE)[0]
    design._prepared.by_row = {}  # so that any model can carry the formula
    fit = fastoda.fit_linear(design, TABLE["z"], missing="mean", seed=1)
    fit.save(tmp_path / "fit.npz")
    loaded = fastoda.load(tmp_path / "fit.npz")
    new = TABLE[:9].copy()
    new.iloc[0] = new.iloc[0].mask(new.columns.isin(["i", "start", "a", "b"]))
    columns = {"event": ["a"], "entry": ["start"], "strata": ["b", "p"], "clusters": ["i"]}
    for name, fitted in by_row(EVERYTHING).items():
        assert loaded._names.formula.columns_for(name) == columns[name]
        assert listed(loaded._names.formula.row_values(name, new)) == [None, *fitted[1:9]]
    np.testing.assert_allclose(loaded.predict(new[["x", "i", "start"]]), fit.predict(new))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(start, t, type='interval2') ~ x", "only right censoring"),
        ("Surv(t, p, type='left') ~ x", "only right censoring"),
        ("Surv(start, t, i, 'interval') ~ x", "only right censoring"),
        ("Surv(t, p, type='counting') ~ x", "wrong arguments"),
        ("Surv(t, p, origin=1) ~ x", "cannot take origin="),
        ("Surv(t, p, i, z, a) ~ x", "too many"),
        ("Surv(t, event=p, event=i) ~ x", "too many|repeated"),
        ("Surv(event=p) ~ x", "no time"),
        ("Surv(t, dead) ~ x", "no column 'dead'"),
        ("Surv(t, 1) ~ x", "uses no column"),
        ("Surv(t, log(x)) ~ z", "cannot be computed in row"),
        ("Surv(t, C(a, levels=['p', 'q'])) ~ z", "levels lack"),
        ("Surv(o, t, p) ~ x", "categories|numbers"),
        ("Surv(t, p) ~ x + t", "both sides"),
        ("Surv(t, p) ~ x + p", "both sides"),
        ("z ~ Surv(t, p)", "whole response"),
        ("log(Surv(t, p)) ~ x", "whole response"),
        ("t ~ x * strata(a)", "interaction"),
        ("t ~ (x + strata(a))**2", "interaction"),
        ("t ~ x - strata(a)", "subtracted"),
        ("t ~ x + C(strata(a))", "on its own"),
        ("t ~ x + strata()", "list columns"),
        ("t ~ x + strata(a, na.group=TRUE)", "cannot be read"),
        ("t ~ x + strata(a, sep='.')", "no options"),
        ("t ~ x + strata(poly(z, 2))", "one column"),
        ("t ~ x + strata(bs(z, df=4))", "one column"),
        ("t ~ strata(a) + (1 | i)", "no terms"),
        ("t ~ x + (x | i)", "random slopes"),
        ("t ~ x + (1 + x | i)", "random slopes"),
        ("t ~ x + ((1 + x) | i)", r"\(1 \| id\)"),
        ("t ~ x + (1 || i)", r"has \|\|"),
        ("t ~ x + (1 | a/i)", "nests"),
        ("t ~ x + (1 | a) + (1 | i)", "second random term"),
        ("t ~ x + (1 | a + i)", "name a column"),
        ("t ~ x + (1 | a:)", "name a column"),
        ("t ~ x + (1 | )", "name a column"),
        ("t ~ x + (1 | .)", "name a column"),
        ("t ~ x + (1 | i", "not closed"),
        ("t ~ x + (1 | id)", "no column 'id'"),
        ("t ~ x:(1 | i)", "interaction"),
        ("t ~ x - (1 | i)", "subtracted"),
        ("t ~ x + 1 | i", r"\(1 \| id\)"),
        ("t ~ x + frailty(i)", r"\(1 \| id\)"),
        ("t ~ x + cluster(i)", r"\(1 \| id\)"),
        ("t ~ x, groups='i'", r"\(1 \| id\)"),
        ("t ~ x, random = ~ 1 | i", r"\(1 \| id\)"),
        ("ordered(a) ~ x", "how 'p', 'q'.* are ordered"),
        ("ordered(a, levels=['p', 'q']) ~ x", "levels lack"),
        ("ordered(i, labels=[1]) ~ x", "cannot take labels="),
        ("ordered(o) ~ x + o", "both sides"),
        ("t ~ ordered(a)", r"Write C\(a\)"),
    ],
)
def test_what_is_not_supported_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        from_formula(formula, TABLE)


@pytest.mark.parametrize(
    ("left", "column", "levels"),
    [
        ("o", "o", ["low", "mid", "high"]),
        ("ordered(o)", "o", ["low", "mid", "high"]),
        ("ordered(loose)", "loose", ["low", "mid", "high"]),
        ("ordered(i)", "i", [1, 2, 3, 4]),
        ("ordered(a, c('r', 'p', 'q'))", "a", [*"rpq"]),
        ("C(a, levels=['r', 'p', 'q'])", "a", [*"rpq"]),
    ],
)
def test_an_ordered_response_stays_ordered(left, column, levels):
    data = TABLE.assign(loose=TABLE["o"].cat.as_unordered())
    data[column] = data[column].mask(data["x"] > 1)
    design, y = from_formula(f"{left} ~ .", data[[column, "x"]])
    assert (y.cat.ordered, [*y.cat.categories], [*design.names]) == (True, levels, ["x"])
    assert listed(y) == listed(data[column])
