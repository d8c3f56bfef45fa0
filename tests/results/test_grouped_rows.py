"""Rows that stand for several people, or for none."""

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import InputError, from_formula, plot
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RUN = {"seed": 1, "draws": 200, "chains": 2, "inclusion": 1}
TABLE = pd.DataFrame(
    {
        "deck": [*"aabbcc"] * 2,
        "sex": [0.0, 1.0] * 6,
        "age": ["adult"] * 6 + ["child"] * 6,
        "yes": [60, 140, 20, 80, 190, 20, 4, 1, 9, 12, 0, 0],
        "no": [120, 5, 150, 15, 670, 3, 1, 1, 2, 1, 0, 0],
    }
)
TRIALS = TABLE["yes"] + TABLE["no"]
PEOPLE = TABLE.loc[TABLE.index.repeat(TRIALS), ["deck", "sex", "age"]]


def versions(table):
    return table.assign(sex=1.0), table.assign(sex=0.0)


def ends(found):
    return [found.mean, found.lower, found.upper]


@pytest.fixture(scope="module")
def fit():
    data = from_formula("cbind(yes, no) ~ deck * sex + age", TABLE)
    return quietly(fastoda.fit_logistic, *data, **RUN)


def test_a_contrast_averages_over_people(fit):
    expected = ends(fit.contrast(*versions(PEOPLE), trials=1))
    np.testing.assert_allclose(ends(fit.contrast(*versions(TABLE))), expected)
    pooled = quietly(fastoda.pool, [fit, fit])
    np.testing.assert_allclose(pooled.contrast(*versions(TABLE)).mean, expected[0])
    bare = versions(TABLE.drop(columns="no"))
    np.testing.assert_allclose(ends(fit.contrast(*bare, trials=TRIALS)), expected)
    with pytest.warns(UserWarning, match="each row counts as one person"):
        assert abs(fit.contrast(*bare).mean - expected[0]) > 0.02
    for wrong, said in [(0, "zero in every row"), (-1, "trials")]:
        with pytest.raises(InputError, match=said):
            fit.contrast(*bare, trials=wrong)


def test_a_curve_averages_over_people(fit):
    expected = [fit.predict(rows).mean() for rows in versions(PEOPLE)[::-1]]
    np.testing.assert_allclose(plot.curve(fit, "sex", TABLE).lines[0].get_ydata(), expected)
    with pytest.warns(UserWarning, match="each row counts as one person"):
        plot.curve(fit, "sex", TABLE.drop(columns="no"))
    # Of more rows than it takes, one holds nearly everyone.
    many = pd.concat([TABLE] * 400, ignore_index=True)
    many.loc[7, "no"] = 10**9
    drawn = plot.curve(fit, "sex", many).lines[0].get_ydata()
    np.testing.assert_allclose(drawn[1], fit.predict(many.loc[[7]]), atol=0.005)


def test_columns_take_trials_as_an_argument():
    X = TABLE[["deck", "sex"]]
    fit = quietly(fastoda.fit_logistic, X, TABLE["yes"], TRIALS, **RUN)
    high, low = (fit.predict(rows).mean() for rows in versions(PEOPLE))
    assert fit.contrast(*versions(X), trials=TRIALS).mean == pytest.approx(high - low)
    drawn = plot.curve(fit, "sex", X, trials=TRIALS).lines[0].get_ydata()
    np.testing.assert_allclose(drawn, [low, high])
    with pytest.raises(InputError, match="has no trials"):
        fastoda.fit_linear(X, TABLE["yes"], seed=1).contrast(*versions(X), trials=TRIALS)


def test_a_cell_with_no_trials_is_empty():
    with pytest.raises(InputError, match="any trials has deck = 'c' and age = 'child'"):
        from_formula("cbind(yes, no) ~ deck * age", TABLE)
    lone = TABLE.assign(deck=[*"aabbccaabbdd"])
    with pytest.raises(InputError, match="'deck' has a level or a cell with no trials"):
        fastoda.fit_logistic(*from_formula("cbind(yes, no) ~ deck", lone), **RUN)
    with pytest.warns(UserWarning, match="'deck:age' has a level or a cell with no trials"):
        quietly(fastoda.fit_logistic, *from_formula("yes ~ deck * age", TABLE), TRIALS, **RUN)


def test_columns_scaled_among_the_patients_undo_the_grouping():
    rows = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    events, patients = np.array([25, 4, 26, 4]), np.array([108, 7, 69, 5])
    sd = np.sqrt(np.cov(rows.T, fweights=patients, ddof=0).diagonal())
    y = np.concatenate([np.arange(n) < k for k, n in zip(events, patients, strict=True)])
    single = fastoda.fit_logistic(rows.repeat(patients, axis=0), y, seed=1)
    grouped = fastoda.fit_logistic(rows / sd, events, patients, standardize=False, seed=1)
    np.testing.assert_allclose(grouped.pip, single.pip, atol=0.025)
    assert (
        np.abs(fastoda.fit_logistic(rows, events, patients, seed=1).pip - single.pip).max() > 0.05
    )
