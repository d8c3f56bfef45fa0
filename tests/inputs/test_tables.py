"""Real tables: their types, their categories and their faults, in every model."""

import datetime
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import fastoda
from fastoda import InputError
from tests.fits import FIELD, X, Y
from tests.harness import quietly

COLOUR = np.array(["red", "blue", "green", "red", "green"] * 8)
COUNT, FLAG = np.arange(40) % 7, X[:, 2] > np.median(X[:, 2])
TABLE = pd.DataFrame({"a": X[:, 0], "colour": COLOUR, "count": COUNT, "flag": FLAG})
CODED = np.column_stack([X[:, 0], COLOUR == "green", COLOUR == "red", COUNT, FLAG])
NAMES = ["a", "colour[green]", "colour[red]", "count", "flag"]
EVENTS = 1.0 * (Y > 3)  # a response that all three regressions can take
RUN = {"draws": 20, "warmup": 20, "seed": 1}


@pytest.fixture(params=["fit_linear", "fit_probit", "fit_quantile"])
def fit(request):
    return partial(quietly, getattr(fastoda, request.param), **RUN)


POLARS = pl.DataFrame({name: TABLE[name].tolist() for name in TABLE})
FORMS = {
    "text": TABLE,
    "objects": TABLE.astype(object),
    "nullable": TABLE.convert_dtypes(),
    "categorical": TABLE.astype({"colour": pd.CategoricalDtype(["none", "blue", "green", "red"])}),
    "decimal": TABLE.assign(count=[Decimal(int(count)) for count in COUNT]),
    "dict": TABLE.to_dict("list"),
    "rows": TABLE.to_dict("records"),
    "records": TABLE.to_records(index=False),
    "polars": POLARS,
    "polars categorical": POLARS.cast({"colour": pl.Categorical}),
    "polars enum": POLARS.cast({"colour": pl.Enum(["blue", "green", "red"])}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_gives_the_fit_of_its_indicator_columns(fit, form):
    result, expected = fit(FORMS[form], EVENTS), fit(CODED, EVENTS)
    assert list(result.names) == NAMES
    np.testing.assert_array_equal(result.coef, expected.coef)
    np.testing.assert_allclose(result.predict(FORMS[form]), expected.predict(CODED))


def test_lists_and_numeric_polars(fit):
    expected = fit(CODED, EVENTS)
    for given in (CODED.tolist(), TABLE.to_numpy().tolist(), pl.DataFrame(CODED)):
        np.testing.assert_array_equal(fit(given, EVENTS.tolist()).coef, expected.coef)


@pytest.mark.parametrize(
    "y",
    [
        EVENTS[:, None],
        EVENTS[None],
        EVENTS > 0,
        pd.Series(EVENTS).convert_dtypes(),
        pd.Series(EVENTS > 0, dtype="boolean"),
        pd.DataFrame({"y": EVENTS}),
        pl.Series(EVENTS),
        pl.DataFrame({"y": EVENTS > 0}),
    ],
    ids=lambda y: type(y).__name__,
)
def test_y_as_a_column_a_row_or_a_table(fit, y):
    np.testing.assert_array_equal(fit(TABLE, y).coef, fit(TABLE, EVENTS).coef)


def test_one_predictor_as_a_vector(fit):
    expected = fit(X[:, :1], EVENTS)
    for given in (X[:, 0], X[:, 0].tolist(), TABLE["a"], POLARS["a"]):
        result = fit(given, EVENTS)
        np.testing.assert_array_equal(result.coef, expected.coef)
        np.testing.assert_allclose(result.predict(given), expected.predict(X[:, :1]))
    assert list(result.names) == ["a"]
    np.testing.assert_allclose(result.predict(TABLE.iloc[0]), expected.predict(X[:1, :1]))


def test_the_baseline_is_the_first_level_unless_there_is_no_intercept(fit):
    table = TABLE[["colour"]].assign(size=pd.Categorical(["small", "big"] * 20, ["small", "big"]))
    assert list(fit(table, EVENTS).names) == [*NAMES[1:3], "size[big]"]
    assert list(fit(table, EVENTS, intercept=False).names[:2]) == ["colour[blue]", "colour[green]"]
    assert list(fit(table, EVENTS, always="colour").pip[:2]) == [1, 1]


def test_prediction_matches_names_and_levels(fit):
    result = fit(TABLE, EVENTS)
    expected, reds = result.predict(CODED), COLOUR == "red"
    for given, rows in [
        (TABLE.iloc[:, ::-1].assign(note="n/a"), slice(None)),
        (POLARS.select(POLARS.columns[::-1]), slice(None)),
        (fastoda.Design(TABLE.iloc[:, ::-1]), slice(None)),
        (TABLE[reds].astype({"colour": "category"}), reds),
        (TABLE[2:3], [2]),
        (TABLE.iloc[2], [2]),
        (TABLE.iloc[2].to_dict(), [2]),
        (TABLE.iloc[2].tolist(), [2]),
        (POLARS[2], [2]),
        (CODED[2], [2]),
        (pd.array(CODED[2]), [2]),
        (pl.DataFrame(CODED), slice(None)),
        (TABLE[:0], slice(0)),
    ]:
        np.testing.assert_allclose(result.predict(given), expected[rows])
    for given, message in [
        (TABLE.replace("green", "mauve"), "'colour' of X has the level 'mauve'.*'blue', 'green'"),
        (TABLE.replace("green", None), "'colour' of X is missing.*row 2"),
        (TABLE.drop(columns="colour"), "no column 'colour'"),
        (TABLE.assign(a="1,5"), "'a' of X holds numbers as text"),
        (TABLE.assign(a="tall"), "'a' of X holds categories"),
        (pd.concat([TABLE, TABLE["a"]], axis=1), "more than one column named 'a'"),
    ]:
        with pytest.raises(InputError, match=message):
            result.predict(given)
    with pytest.raises(InputError, match="another order"):
        result.log_score(TABLE, pd.Series(EVENTS)[::-1])


def test_levels_that_are_numbers_or_intervals_are_matched_as_levels(fit):
    table = pd.DataFrame({"a": X[:, 0], "sex": pd.Categorical(1 + COUNT % 2)})
    result = fit(table, EVENTS)
    np.testing.assert_allclose(result.predict(table.to_numpy()), result.predict(table))
    np.testing.assert_allclose(result.predict([X[1, 0], 2]), result.predict(table[1:2]))
    bands = pd.DataFrame({"band": pd.cut(X[:, 0], 3)})
    result = fit(bands, EVENTS)
    np.testing.assert_array_equal(result.predict(bands.astype(str)), result.predict(bands))


def cell(value, rest=None):
    values = list(COUNT if rest is None else rest)
    values[3] = value
    return pd.Series(values, dtype=object)


FAULTS = [
    (pd.Series(COUNT, dtype="Int64").mask(COUNT == 3), "is missing.*row 3.*missing='drop'"),
    (cell(None, FLAG).astype("boolean"), "is missing.*row 3"),
    (cell(None), "is missing.*row 3"),
    (cell(pd.NA), "is missing.*row 3"),
    (np.where(COUNT == 3, np.inf, 1), "is infinite in row 3"),
    (cell("1,5", COUNT.astype(str)), "holds numbers as text, such as '1,5' in row 3"),
    (cell("n/a", COUNT.astype(str)), "holds numbers as text, such as 'n/a' in row 3"),
    (cell("n/a"), "holds numbers as text, such as 'n/a' in row 3"),
    *[
        (pair * 20, "holds numbers as text")
        for pair in (
            ["1,5", "2,5"],
            ["1", "2"],
            ["5%", "7 %"],
            ["$1,200", "$3"],
            ["2 kg", "700 g"],
            ["USD 5", "USD 7"],
        )
    ],
    ([f"patient {row}" for row in range(40)], "has 40 different values.*identifier"),
    (pd.Categorical(range(40)), "has 40 different values.*identifier"),
    *[
        (dates, "holds dates or times")
        for dates in (
            pd.date_range("2020", periods=40),
            pd.date_range("2020", periods=40, tz="UTC"),
            pd.period_range("2020", periods=40, freq="M"),
            pd.timedelta_range(0, periods=40),
            [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)] * 20,
            ["2020-01-31", "2021-01-31"] * 20,
            ["9:30 AM", "1:15 PM"] * 20,
            ["Monday, January 6, 2020", "x"] * 20,
            ["31.01.2020", "1 Feb 2021"] * 20,
        )
    ],
    ([[1, 2]] * 40, "holds list values"),
    (X[:, 0] + 1j, "holds complex"),
]


@pytest.mark.parametrize(("column", "message"), FAULTS, ids=[each[1][:24] for each in FAULTS])
def test_a_faulty_column_is_named_with_the_cause(column, message):
    for function in (fastoda.fit_linear, fastoda.fit_probit, fastoda.fit_quantile):
        with pytest.raises(InputError, match=f"Column 'dose' of X {message}"):
            function(TABLE.assign(dose=column), EVENTS)
    if not message.startswith("is "):  # a field may have gaps
        with pytest.raises(InputError, match=f"Column 'dose' of fields {message}"):
            fastoda.Basis.from_training(pd.DataFrame(X).assign(dose=column))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": TABLE.assign(colour=cell(None, COLOUR))}, "'colour' of X is missing.*row 3"),
        ({"X": TABLE.assign(colour=cell("N/A", COLOUR))}, "'colour'.*'N/A' in row 3.*missing"),
        ({"X": TABLE.assign(colour=cell(" ", COLOUR))}, "'colour'.*looks like a missing"),
        ({"X": TABLE.assign(colour=cell("#DIV/0!", COLOUR))}, "'colour'.*looks like a missing"),
        ({"X": TABLE.assign(colour=cell("red ", COLOUR))}, "both 'red' and 'red ' in row 3"),
        ({"X": TABLE.assign(colour=cell("4", COLOUR))}, "such as '4' in row 3.*astype"),
        ({"X": dict(TABLE), "y": pd.Series(EVENTS)[::-1]}, "another order"),
        ({"X": TABLE.rename(columns={"count": "a"})}, "more than one column named 'a'"),
        ({"X": TABLE.rename(columns={"a": "colour[red]"})}, r"named 'colour\[red\]'"),
        ({"X": TABLE.rename(columns={"a": 1, "count": "1"})}, "more than one column named '1'"),
        ({"X": POLARS.with_columns(day=datetime.date(2020, 1, 1))}, "'day' of X holds dates"),
        ({"X": POLARS.with_columns(gap=pl.lit(None, pl.Int8))}, "'gap' of X is missing"),
        ({"X": POLARS.cast({"count": pl.String})}, "'count' of X holds numbers as text"),
        ({"X": POLARS.lazy()}, r"collect\(\)"),
        ({"X": [[1.0, "1,5"]] * 40}, "'x1' of X holds numbers as text"),
        ({"X": TABLE[1:2], "y": EVENTS[1:2]}, "at least 2|constant"),
        ({"X": TABLE[:0], "y": EVENTS[:0]}, "0 usable rows|it has 0"),
        ({"y": np.ones(40)}, "y is constant"),
        ({"y": cell(None, EVENTS)}, "y is missing.*row 3"),
        ({"y": cell(np.inf, EVENTS)}, "y is infinite"),
        ({"y": cell("n/a", EVENTS)}, "y .*'n/a'"),
        ({"y": pd.Series(EVENTS)[::-1]}, "row labels of X in another order"),
        ({"y": pd.DataFrame(EVENTS)[::-1]}, "row labels of X in another order"),
        ({"y": pd.Series(EVENTS, range(5, 45))}, "different indexes: row 0 is 0 in X and 5 in y"),
    ],
)
def test_other_faults_are_named(fit, changes, message):
    arguments = {"X": TABLE, "y": EVENTS} | changes
    with pytest.raises(InputError, match=message):
        fit(arguments["X"], arguments["y"])


def test_a_response_of_text_or_dates_is_named():
    for y, message in [
        (["1,5"] * 40, "y holds numbers as text, such as '1,5'"),
        (pd.Series(COLOUR), "y holds categories"),
        (pd.Series(pd.date_range("2020", periods=40)), "y holds dates"),
    ]:
        with pytest.raises(InputError, match=message):
            fastoda.fit_linear(X, y)


def test_words_that_only_resemble_faults_are_categories():
    for levels in (["none", "some"], ["+", "-"], ["18-25", "26-40"], ["1st", "2nd"], ["Aa", "aa"]):
        assert len(fastoda.Design(pd.DataFrame({"kind": levels * 5})).names) == 1
    declared = pd.DataFrame({"kind": pd.Categorical(["1", "NA", "X"] * 5)})
    assert list(fastoda.Design(declared).names) == ["kind[NA]", "kind[X]"]


def test_what_may_be_meant_is_only_warned_of():
    with pytest.warns(UserWarning, match="'patient_id' of X looks like an identifier") as caught:
        fastoda.fit_linear(TABLE.assign(patient_id=range(40), lipid=range(40)), Y)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="Design are matched by position"):
        fastoda.fit_linear(fastoda.Design(TABLE), pd.Series(Y)[::-1])


def test_dropping_rows_drops_their_levels_too(fit):
    table = TABLE.assign(colour=cell("amber", COLOUR), a=cell(None, X[:, 0]))
    table.loc[7, "colour"] = None
    with pytest.warns(UserWarning, match="Dropped 2 of 40.*'colour' lacks 1") as caught:
        result = fit(table, EVENTS, missing="drop")
    assert len(caught) == 1
    with pytest.raises(InputError, match="No row is complete: 'empty' lacks 40"):
        fit(TABLE.assign(empty=np.nan), EVENTS, missing="drop")
    expected = fit(np.delete(CODED, [3, 7], 0), np.delete(EVENTS, [3, 7]))
    np.testing.assert_array_equal(result.coef, expected.coef)


@pytest.mark.parametrize(
    "constant", [1, True, "same", np.where(COUNT % 2, 0.1 + 0.2, 0.3)], ids=lambda c: str(c)[:5]
)
def test_a_constant_column_is_left_out_with_one_warning(fit, constant):
    with pytest.warns(UserWarning, match="'ones.* of X is constant") as caught:
        result = fit(TABLE.assign(ones=constant), EVENTS)
    assert len(caught) == 1
    assert result.pip[-1] == result.coef[-1] == 0
    assert not result.draws("included", [-1]).any()


def test_a_constant_column_changes_nothing_else():
    data = fastoda.simulate.nott_kohn(seed=1)
    with pytest.warns(UserWarning, match="'x0' of X is constant"):
        fit = fastoda.fit_linear(np.column_stack([np.ones(50), data.X]), data.y)
    np.testing.assert_allclose(fit.pip[1:], fastoda.fit_linear(data.X, data.y).pip)


def test_a_constant_pattern_of_a_field_is_left_out_with_one_warning():
    with pytest.warns(UserWarning, match="'ones' of the basis is constant") as caught:
        fit = fastoda.fit_field(pd.DataFrame(X).assign(ones=1.0), FIELD, seed=1)
    assert len(caught) == 1
    assert not fit.pip["ones"].any()


def test_a_fields_tables_in_polars_and_with_nullable_types():
    rng, sites = np.random.default_rng(1), [f"s{site}" for site in range(40)]
    training, run = rng.normal(size=(12, 40)), partial(quietly, fastoda.fit_field, **RUN)
    expected = run(fastoda.Basis.from_training(training, 3), FIELD).mean
    wide = pd.DataFrame(FIELD, columns=sites)
    long = wide.rename_axis("period").reset_index().melt("period", var_name="site").dropna()
    labelled = fastoda.Basis.from_training(pd.DataFrame(training, columns=sites), 3)
    on_xarray = fastoda.Basis.from_training(
        xr.DataArray(training, {"site": sites}, ("t", "site")), 3
    )
    reordered = pl.DataFrame(FIELD, sites).fill_nan(None).select(sites[::-1])
    for basis, observed in [
        (labelled, wide.convert_dtypes()),
        (labelled, pl.DataFrame(long.to_dict("list"))),
        (labelled, reordered),
        (labelled, long.set_index(["period", "site"])),
        (labelled, xr.DataArray(wide.iloc[:, ::-1], dims=("time", "site"))),
        (on_xarray, wide.iloc[:, ::-1]),
        (fastoda.Basis.from_training(pl.DataFrame(training, sites), 3), reordered),
    ]:
        np.testing.assert_allclose(run(basis, observed).mean, expected, atol=1e-8)
    for observed, message in [
        (long.assign(value="1,5"), "value column of Y holds numbers as text"),
        (wide.assign(s3="n/a"), "'s3' of Y holds the text 'n/a'"),
        (reordered.rename({"s3": "elsewhere"}), "Unknown site 'elsewhere'"),
    ]:
        with pytest.raises(InputError, match=message):
            run(labelled, observed)
    with pytest.raises(InputError, match="basis has more than one column named 'a'"):
        run(pd.DataFrame(X, columns=[*"aabcdef"]), FIELD)
    with pytest.raises(InputError, match="does not vary"):
        run(X, FIELD * 0 + 1)
    with pytest.raises(InputError, match="too few observations"):
        run(X, np.where(np.eye(3, 40), 1.0, np.nan))


def test_the_users_arrays_are_never_changed(fit):
    frozen = [X.copy(), EVENTS.copy(), np.full(7, 0.5), FIELD.copy()]
    for array in frozen:
        array.flags.writeable = False  # so that any write raises
    matrix, y, chances, field = frozen
    fit(matrix, y, inclusion=chances, always=[0]).predict_interval(matrix)
    assert quietly(fastoda.fit_field, matrix, field, inclusion=chances, **RUN).mean.shape == (3, 40)
    table = TABLE.assign(a=cell(None, X[:, 0]))
    before = table.copy()
    with pytest.warns(UserWarning, match="Dropped"):
        fit(table, y, missing="drop")
    pd.testing.assert_frame_equal(table, before)
