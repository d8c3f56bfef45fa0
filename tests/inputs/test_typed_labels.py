"""Groups, event codes and ordered levels, as people and spreadsheets write them."""

import numpy as np
import pandas as pd
import pytest

from fastoda import InputError, fit_ordinal, fit_survival, from_formula
from fastoda.inputs.event_codes import read_events
from fastoda.inputs.levels import read_levels
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

_rng = np.random.default_rng(0)
X, TIME, EVENT = _rng.normal(size=(60, 2)), _rng.exponential(size=60), _rng.random(60) < 0.7


def short(function, *data, **options):
    return quietly(function, *data, draws=10, warmup=10, chains=1, seed=1, **options)


def repeated(*labels):
    return np.resize(np.array(labels, object), 60)


def ordered(*labels):
    return pd.Series(pd.Categorical(repeated(*labels), ordered=True))


@pytest.mark.parametrize("argument", ["strata", "clusters"])
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        *((("North", slip), "different labels") for slip in ("North ", "north", "\ufeffNorth")),
        *(((7, slip), "different labels") for slip in ("7.0", " 7", "007", "'7")),
        *((("North", gap), "a gap") for gap in ("N/A", "#N/A", "-", "unknown")),
    ],
)
def test_doubtful_groups_draw_a_warning(argument, labels, message):
    with pytest.warns(UserWarning, match=f"{argument} has.*{message}"):
        short(fit_survival, X, TIME, EVENT, **{argument: repeated(*labels, "East")})


@pytest.mark.parametrize(
    "labels", [("aB1", "Ab1"), ("1.1", "1.10"), ("1", "10"), ("YQ=", "Yg="), ("-", "+")]
)
def test_distinct_groups_draw_none(labels):
    short(fit_survival, X, TIME, EVENT, strata=repeated(*labels))


@pytest.mark.parametrize("slip", ["North ", "N/A"])
def test_each_part_of_crossed_strata_is_checked(slip):
    table = pd.DataFrame({"x": X[:, 0], "t": TIME, "e": EVENT, "arm": np.arange(60) % 2})
    table["site"] = repeated("North", "East", slip)
    with pytest.warns(UserWarning, match=f"strata has.*'{slip}'"):
        short(fit_survival, *from_formula("Surv(t, e) ~ x + strata(site, arm)", table))


@pytest.mark.parametrize("gap", ["N/A", "?", "unknown"])
def test_a_gap_beside_censored_is_not_the_event(gap):
    with pytest.raises(InputError, match="looks like a missing value"):
        read_events([gap, "censored"], 2)


@pytest.mark.parametrize("slip", ["censored.", "\ufeffcensored", "Censored\u200b"])
def test_censored_in_another_spelling_is_not_the_event(slip):
    assert not read_events([slip, "censored"], 2).any()


def test_non_is_not_a_double_negative():
    with pytest.raises(InputError, match="do not say what is the event"):
        read_events(["non", "0"], 2)


@pytest.mark.parametrize(
    "name",
    ["Censored?", "\ufeffcensored", "censored(1=yes)", "status (0=dead, 1=censored)", "Alive?"],
)
def test_a_header_that_says_censored_is_refused_however_it_is_typed(name):
    with pytest.raises(InputError, match="may mean that it did not happen"):
        short(fit_survival, X, TIME, pd.Series(1 * EVENT, name=name))


@pytest.mark.parametrize("name", ["Status (1=dead, 0=censored)", "dead (alive = 0)", "Died?"])
def test_a_header_with_the_usual_legend_is_read(name):
    short(fit_survival, X, TIME, pd.Series(1 * EVENT, name=name))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (("Grade 1", "Grade 2", "Grade 10"), "alphabetical"),
        (("0-4", "5-9", "10-14"), "alphabetical"),
        (("0,5", "2,5", "10,5"), "alphabetical"),
        (("-2", "-1", "0"), "alphabetical"),
        (("<5", "5-10", ">10"), "alphabetical"),
        (("mild", "mild ", "severe"), "different levels"),
        (("N/A", "mild", "severe"), "missing value"),
    ],
)
def test_doubtful_categories_draw_a_warning_unless_they_are_listed(labels, message):
    with pytest.warns(UserWarning, match=message):
        short(fit_ordinal, X, ordered(*labels))
    assert read_levels(ordered(*labels), labels).used == labels


@pytest.mark.parametrize("labels", [("T1", "T2a", "T2b"), ("0-4", "5-9", ">9"), ("+", "++", "+++")])
def test_categories_whose_alphabet_is_their_order_draw_none(labels):
    assert read_levels(ordered(*labels)).used == labels


def test_a_mark_for_a_gap_that_no_row_has_draws_none():
    y = ordered("N/A", "mild", "severe")
    read_levels(y[y != "N/A"])


def test_a_formulas_levels_confirm_them():
    table = pd.DataFrame({"x": X[:, 0], "y": repeated("no", "unknown", "yes")})
    short(fit_ordinal, *from_formula("ordered(y, levels=['no', 'unknown', 'yes']) ~ x", table))
