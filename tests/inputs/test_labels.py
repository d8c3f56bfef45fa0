"""Levels in two spellings, marks of a gap, the event, and columns that number the rows."""

import io
import unicodedata
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastoda
from fastoda import InputError
from fastoda.sklearn import SpikeSlabClassifier
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 2))
HAPPENED = X[:, 0] + RNG.normal(size=60) > 0
probit = partial(quietly, fastoda.fit_probit, draws=20, warmup=20, seed=1, threads=1)


def levels(usual, odd=None):
    values = list(usual) * (60 // len(usual))
    values[7] = values[7] if odd is None else odd
    return pd.DataFrame({"g": values})


SPELLINGS = ["North", "NORTH", "north.", "ｎｏｒｔｈ", "north\t", "nor\u200bth", "north\0", "nOrth"]


@pytest.mark.parametrize("odd", [*SPELLINGS, unicodedata.normalize("NFD", "forêt")])
def test_one_level_in_two_spellings(odd):
    usual = ["forêt", "north", "south"]
    with pytest.raises(InputError, match=r"'g' of X has both .* in row 7\. Spell them alike"):
        fastoda.Design(levels(usual, odd))
    with pytest.warns(UserWarning, match="'g' of X has both"):
        assert len(fastoda.Design(levels(usual, odd).astype("category")).names) == 3
    with pytest.raises(InputError, match=r"y has both .* in row 7"):
        probit(X, levels(usual[:2], odd)["g"])
    with pytest.warns(UserWarning, match="y has both"):
        probit(X, pd.Categorical(np.where(HAPPENED, "Yes", "yes")))
    fit = fastoda.fit_linear(levels(usual), X[:, 0])
    meant = "north" if odd in SPELLINGS else "forêt"
    assert fit.predict({"g": odd}) == fit.predict({"g": meant})


@pytest.mark.parametrize(
    "usual",
    [
        ["AA", "Aa", "aa"],
        ["AABB", "AaBb", "aabb"],
        ["A/A", "A/a", "a/a"],
        ["ABC", "aBc", "abc"],
        ["A", "a", "B", "b"],
        ["mM", "MM"],
        ["A+", "A", "A-"],
        ["0/0", "0/1", "1|1"],
        ["known", "unknown"],
        ["-", "+", "++"],
    ],
    ids=str,
)
def test_levels_that_are_meant_to_differ(usual):
    assert len(fastoda.Design(levels(usual)).names) == len(usual) - 1


def test_case_is_not_guessed_where_it_matters():
    assert len(fastoda.Design(levels(["AA", "Aa"], "aa")).names) == 2
    with pytest.raises(InputError, match="level 'aa', which the fit has not seen"):
        fastoda.fit_linear(levels(["AA", "Aa"]), X[:, 0]).predict({"g": "aa"})
    for table in (levels(["NY", "CA"], "ny"), levels("MFmf")):
        with pytest.warns(UserWarning, match="'g' of X has both .* used as different levels"):
            fastoda.Design(table)


@pytest.mark.parametrize("mark", ["./.", ".|.", "./1", "0/.", "././.", "N/A", "N.A.", "?"])
def test_marks_of_a_gap_are_refused(mark):
    with pytest.raises(InputError, match=r"'g' of X holds the text .* in row 7.*missing value"):
        fastoda.Design(levels(["0/0", "0/1"], mark))
    for usual in (["yes"], ["yes", "no"]):
        with pytest.raises(InputError, match=r"y holds the text .* in row 7.*missing value"):
            probit(X, levels(usual, mark)["g"])


@pytest.mark.parametrize("word", ["missing", "Unknown"])
def test_words_for_a_gap_draw_a_warning(word):
    table, y = levels(["red", "blue"], word), np.where(HAPPENED, "yes", word)
    with pytest.warns(UserWarning, match=f"'g' of X holds the text '{word}' in row 7"):
        assert len(fastoda.Design(table).names) == 2
    fastoda.Design(table.astype("category"))
    with pytest.warns(UserWarning, match=f"y holds the text '{word}'"):
        probit(X, y)
    assert probit(X, y, event="yes").event == "yes"


@pytest.mark.parametrize(
    ("event", "other"),
    [
        ("Yes", "no"),
        ("case", "control"),
        ("CASE", "Control"),
        ("TRUE", "false"),
        ("Positive", "negative"),
        ("Dead", "alive"),
        ("Present", "absent"),
        ("Success", "failure"),
        ("Y", "n"),
        ("+", "-"),
        ("default", "no default"),
        (b"case", b"control"),
    ],
)
def test_the_usual_event_is_taken_with_a_warning_if_it_sorts_first(event, other):
    y, expected = np.where(HAPPENED, event, other), probit(X, HAPPENED)
    for given in (y, pd.Categorical(y.tolist())):
        with pytest.warns(UserWarning, match="The event is taken to be"):
            fit = probit(X, given)
        assert fit.labels == (other, event)
        assert_array_equal(fit.coef, expected.coef)
    assert_array_equal(probit(X, y, event=event).coef, expected.coef)
    assert_array_equal(probit(X, y, event=other).coef, probit(X, ~HAPPENED).coef)


def test_other_events_need_no_warning():
    for event, other in [("yes", "no"), ("dead", "alive"), ("M", "F"), ("aa", "Aa"), (1, 0)]:
        assert probit(X, np.where(HAPPENED, event, other)).event == event
    declared = pd.Series(pd.Categorical(np.where(HAPPENED, "yes", "no"), ["yes", "no"]))
    assert probit(X, declared).event == probit(X, declared.to_frame()).event == "no"
    assert probit(X, declared, event="YES").event == "yes"
    assert probit(X, HAPPENED, event=0).event is False
    with pytest.raises(InputError, match="event is 'maybe', but the labels of y are 'no', 'yes'"):
        probit(X, declared, event="maybe")


@pytest.mark.parametrize("event", ["case", "control"])
def test_the_event_is_kept(event, tmp_path):
    y = np.where(HAPPENED, "case", "control")
    fit = probit(X, y, event=event)
    fit.save(tmp_path / "fit.npz")
    loaded, longer = fastoda.load(tmp_path / "fit.npz"), probit(X, y, event=event, draws=40)
    assert loaded.event == loaded.settings["event"] == event
    assert_array_equal(probit(X, y, **loaded.settings).coef, fit.coef)
    for start, data in ((fit, ()), (loaded, (X, y)), (loaded, (X, y == event))):
        assert_allclose(quietly(start.resume, *data, draws=40).coef, longer.coef)
    assert fit.log_score(X, np.char.upper(y)) == fit.log_score(X, y)


def test_the_classifier_keeps_its_classes_sorted_whatever_the_event():
    y = np.where(HAPPENED, "case", "control")
    with pytest.warns(UserWarning, match="coefficients are for 'control'.*event='case'"):
        default = SpikeSlabClassifier(random_state=1).fit(X, y)
    chosen = SpikeSlabClassifier(event="case", random_state=1).fit(X, y)
    assert (default.event_, chosen.event_) == ("control", "case")
    assert default.coef_[0] < 0 < chosen.coef_[0]
    assert list(chosen.classes_) == list(default.classes_) == ["case", "control"]
    assert_allclose(chosen.predict_proba(X), default.predict_proba(X), atol=0.05)
    assert chosen.score(X, y) > 0.65


COUNT = np.arange(60)


@pytest.mark.parametrize(
    "name", ["", " ", "Unnamed: 0.1", "...1", "row_nr", "level_0", "Obs", "No."]
)
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_row_numbers_by_name(name, kind):
    with pytest.warns(UserWarning, match="looks like an identifier") as caught:
        fastoda.Design(kind({"a": X[:, 0], name: COUNT[::-1] + 100}))
    assert len(caught) == 1


def test_row_numbers_by_position():
    saved = pl.read_csv(io.StringIO(pd.DataFrame(X, columns=["a", "b"]).to_csv()))
    for table in (saved, {"X": COUNT + 1, "a": X[:, 0]}, {"Zeile": COUNT[::-1], "a": X[:, 0]}):
        with pytest.warns(UserWarning, match="looks like an identifier"):
            fastoda.Design(table)


def test_predictors_that_count_are_not_row_numbers():
    for name in ("year", "t", "trend", "timeStep", "day_no", "nMales"):
        fastoda.Design({name: COUNT + 1, "a": X[:, 0]})
    fastoda.Design({"vintage": COUNT + 1950, "lipid": COUNT, "obs": COUNT**2, "": X[:, 0]})
    fastoda.Design(np.column_stack([COUNT, X]))
