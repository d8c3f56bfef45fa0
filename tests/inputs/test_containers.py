"""A regression's result does not depend on what holds its data, or on the order of its labels."""

from collections import deque
from contextlib import nullcontext
from functools import partial

import dask.array
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastoda
from fastoda import InputError
from fastoda.sklearn import SpikeSlabClassifier, SpikeSlabRegressor
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES, ROWS = list("abcd"), 30
TIMES = 1990 + np.arange(ROWS)
RUN = {"draws": 20, "warmup": 20, "seed": 1, "threads": 1}


def problem(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(ROWS, 4))
    return X, 1.0 * (X[:, 0] + rng.normal(size=ROWS) > 0), rng


X, Y, _ = problem(0)
linear = partial(quietly, fastoda.fit_linear, **RUN)


@pytest.fixture(params=["fit_linear", "fit_probit", "fit_quantile"])
def fit(request):
    return partial(quietly, getattr(fastoda, request.param), **RUN)


def labelled(values, names=NAMES):
    coordinates = {"time": TIMES, "name": names}
    return xr.DataArray(values, dict(list(coordinates.items())[: np.ndim(values)]))


def columns(values, names):
    return dict(zip(names, values.T, strict=True))


class Stream:
    """A table that offers only Arrow's interface."""

    def __init__(self, table):
        self.table = table

    def __arrow_c_stream__(self, requested_schema=None):
        return self.table.__arrow_c_stream__(requested_schema)


NAMED = {
    "pandas": lambda values, names: pd.DataFrame(values, columns=names),
    "big-endian": lambda values, names: pd.DataFrame(values.astype(">f8"), columns=names),
    "dict": columns,
    "polars": lambda values, names: pl.DataFrame(columns(values, names)),
    "arrow": lambda values, names: pa.table(columns(values, names)),
    "batch": lambda values, names: pa.record_batch(columns(values, names)),
    "stream": lambda values, names: Stream(pa.table(columns(values, names))),
    "records": lambda values, names: np.rec.fromarrays(values.T.astype(">f8"), names=names),
    "xarray": labelled,
    "coordinate": lambda values, names: xr.DataArray(values, {"n": ("p", names)}, ("time", "p")),
    "dataset": lambda values, names: labelled(values, names).to_dataset("name"),
}
UNNAMED = [
    *(np.ndarray.tolist, list, deque, np.ma.masked_invalid, xr.DataArray, dask.array.from_array),
    *(sp.dok_array, sp.dok_matrix, sp.lil_array, sp.coo_array, sp.bsr_array, sp.csr_matrix),
    lambda values: values.astype(">f8"),
    lambda values: values.view(np.matrix),
]
VECTORS = [
    *(list, tuple, pl.Series, pa.array, labelled, sp.coo_array),
    lambda y: y.astype(">f4"),
    lambda y: pa.chunked_array([y[:9], y[9:]]),
    lambda y: pa.table({"y": y}),
    lambda y: y[:, None].view(np.matrix),
    lambda y: sp.dok_array(y[:, None]),
    lambda y: pl.Series(y).cast(pl.Int128),
]


@pytest.mark.parametrize(("seed", "form"), list(enumerate(NAMED)))
def test_named_columns_in_any_container_and_order(fit, seed, form):
    values, y, rng = problem(seed)
    result, expected = fit(NAMED[form](values, NAMES), y), fit(values, y)
    assert list(result.names) == NAMES
    assert_array_equal(result.coef, expected.coef)
    for make in NAMED.values():
        order = rng.permutation(4)
        new = make(values[:, order], [NAMES[each] for each in order])
        assert_allclose(result.predict(new), expected.predict(values))
    assert result.log_score(NAMED[form](values, NAMES), y) == expected.log_score(values, y)


@pytest.mark.parametrize("seed", range(len(UNNAMED)))
def test_unnamed_columns_in_any_container(seed):
    values, y, _ = problem(seed)
    given, expected = UNNAMED[seed](values), linear(values, y)
    assert_allclose(linear(given, y).coef, expected.coef)
    assert_allclose(linear(fastoda.Design(given), y).coef, expected.coef)
    assert_allclose(expected.predict(given), expected.predict(values))
    draw = partial(fastoda.simulate.sparse_response, effects=2, seed=1)
    assert_allclose(draw(given).y, draw(values).y)


def test_y_and_weights_in_any_container(fit):
    expected, weighted = fit(X, Y), linear(X, Y, weights=Y + 1)
    for make in VECTORS:
        assert_array_equal(fit(X, make(Y)).coef, expected.coef)
        assert expected.log_score(X, make(Y)) == expected.log_score(X, Y)
        assert_array_equal(linear(X, Y, weights=make(Y + 1)).coef, weighted.coef)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_columns_and_dimensions(seed):
    values, y, rng = problem(seed)
    rows, order = rng.permutation(ROWS), rng.permutation(4)
    expected, shuffled = linear(labelled(values), y), labelled(values)[rows, order]
    chances = xr.DataArray([0.1, 0.3, 0.5, 0.7], {"name": NAMES})
    for given in (shuffled, shuffled.T):
        result = linear(given, labelled(y)[rows])
        assert_allclose(result.pip, expected.pip[order])
        assert_allclose(result.predict(given), expected.predict(values)[rows])
        assert_allclose(expected.predict(given), expected.predict(values)[rows])
        assert_allclose(
            linear(given, labelled(y)[rows], inclusion=chances).pip,
            linear(values, y, inclusion=chances.values).pip[order],
        )
    assert_allclose(expected.predict(shuffled[0]), expected.predict(values[rows[0]]))
    apart = {name: labelled(values[:, place]) for place, name in enumerate(NAMES)}
    assert_allclose(linear(apart | {"c": apart["c"][rows]}, labelled(y)).pip, expected.pip)


def test_rows_in_another_order_are_refused(fit):
    table, series = pd.DataFrame(X, TIMES, NAMES), pd.Series(Y, TIMES.astype(">i8"))
    result = fit(table, series)
    for given in (table, labelled(X), labelled(X).to_dataset("name"), pa.table(table[::-1][::-1])):
        for y in (labelled(Y)[::-1], series[::-1], labelled(Y)[::-1].drop_indexes("time")):
            for call in (fit, result.log_score):
                with pytest.raises(InputError, match="y has the row labels of X in another order"):
                    call(given, y)


def test_weights_in_another_order_are_refused():
    result, weights = linear(X, Y), labelled(Y + 1)[::-1]
    for call in (partial(linear, y=Y), partial(result.log_score, y=Y), result.predict_interval):
        with pytest.raises(InputError, match="weights has the row labels of X in another order"):
            call(labelled(X), weights=weights)


def test_labels_that_may_be_meant_are_matched_by_position():
    expected = linear(labelled(X), Y)
    assert_array_equal(linear(labelled(X), pd.Series(Y)).coef, expected.coef)
    assert_array_equal(linear(labelled(X, list("aabb")), Y).coef, expected.coef)
    with pytest.warns(UserWarning, match="row 0 is 1990 in X and 1991 in y"):
        lagged = linear(labelled(X), labelled(Y).assign_coords(time=TIMES + 1))
    assert_array_equal(lagged.coef, expected.coef)
    assert_array_equal(expected.predict(labelled(X, range(4))), expected.predict(X))
    with pytest.warns(UserWarning, match="matched by position"):
        assert_array_equal(expected.predict(labelled(X, list("wxyz"))), expected.predict(X))
    with pytest.raises(InputError, match="no column 'd'"):
        expected.predict(labelled(X, list("abcz")))
    assert linear(X, Y).resume(labelled(X), Y).method == "exact"


def test_arrow_dictionaries_have_the_baseline_of_their_text():
    words = pa.array(["red", "blue", "green"] * 10)
    for column in (words, words.dictionary_encode()):
        assert list(fastoda.Design(pa.table({"c": column})).names) == ["c[green]", "c[red]"]


def test_polars_integers_that_numpy_lacks():
    counts = np.rint(np.abs(X) * 9)
    table = pl.DataFrame(columns(counts, NAMES))
    for kinds in ({"a": pl.Int128}, {"a": pl.UInt64, **dict.fromkeys("bcd", pl.Int64)}):
        assert_array_equal(linear(table.cast(kinds), Y).coef, linear(counts, Y).coef)


def test_big_endian_tables_drop_rows():
    table = pd.DataFrame({"x": np.r_[np.nan, X[1:, 0]], "g": ["u", "v"] * 15}, TIMES)
    swapped = pd.DataFrame(
        {"x": table["x"].to_numpy().astype(">f8"), "g": table["g"].array}, TIMES.astype(">i8")
    )
    with pytest.warns(UserWarning, match="Dropped 1 of"):
        result = linear(swapped, pd.Series(Y, swapped.index), missing="drop")
    assert_array_equal(result.coef, linear(table[1:], Y[1:]).coef)


class Converts:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


class Slices:
    def __init__(self, values):
        self.values = values

    def __len__(self):
        return len(self.values)

    def __getitem__(self, key):
        return self.values[key]


class MasksOnlySlices(Slices):
    def __array__(self, dtype=None, copy=None):
        return self.values.data


def variable(masked, decoded=True):
    file = netCDF4.Dataset(f"{next(SERIAL)}.nc", "w", diskless=True)
    dims = [file.createDimension(f"d{axis}", size).name for axis, size in enumerate(masked.shape)]
    stored = file.createVariable("v", "f8", dims, fill_value=-7.0)
    stored[:] = masked
    stored.set_auto_mask(decoded)
    return stored


SERIAL = iter(range(10**6))
MASKED = {
    "list": list,
    "tuple": tuple,
    "deque": deque,
    "items": lambda masked: [list(row) if np.ndim(row) else row for row in masked],
    "__array__": Converts,
    "__getitem__": Slices,
    "both": MasksOnlySlices,
    "netCDF": variable,
    "raw netCDF": partial(variable, decoded=False),
    "dask": dask.array.from_array,
    "_FillValue": lambda masked: xr.DataArray(masked.filled(-7), attrs={"_FillValue": -7}),
    "missing_value": lambda masked: xr.DataArray(
        masked.filled(np.float32(1e20)), attrs={"missing_value": [-1e30, 1e20]}
    ),
}


def with_a_gap(values):
    masked = np.ma.array(values.copy())
    masked[(3, 0)[: values.ndim]] = np.ma.masked
    return masked


@pytest.mark.parametrize("form", MASKED)
def test_a_mask_is_never_lost(form):
    gappy, y = MASKED[form](with_a_gap(X)), MASKED[form](with_a_gap(Y))
    expected = linear(np.delete(X, 3, 0), np.delete(Y, 3))
    estimator = SpikeSlabRegressor().fit(X, Y)
    for call in (
        partial(fastoda.Design, gappy),
        partial(fastoda.Design, {"a": y}),
        partial(fastoda.Design, X, weights=y),
        partial(fastoda.fit_probit, X, y),
        partial(expected.predict, gappy),
        partial(expected.log_score, X, y),
        partial(estimator.predict, gappy),
        partial(SpikeSlabRegressor().fit, gappy, Y),
        partial(SpikeSlabClassifier().fit, X, y),
    ):
        with pytest.raises(InputError, match=r"missing \(NaN\) in row 3"):
            call()
    for data in ((gappy, Y), (X, y)):
        with pytest.warns(UserWarning, match="Dropped 1 of"):
            assert_array_equal(linear(*data, missing="drop").coef, expected.coef)


def test_masked_text_and_records():
    words = with_a_gap(np.where(Y, "yes", "no"))
    records = np.ma.array(np.rec.fromarrays(X.T, names=NAMES).view(np.ndarray))
    records["b"][3] = np.ma.masked
    for data in ((X, words), (X, list(words)), (words, Y), ({"w": list(words)}, Y), (records, Y)):
        with pytest.raises(InputError, match=r"missing \(NaN\) in row 3"):
            fastoda.fit_probit(*data)


def test_estimators_read_labels():
    estimator = SpikeSlabRegressor().fit(labelled(X).T, labelled(Y))
    assert list(estimator.feature_names_in_) == NAMES
    assert_allclose(estimator.predict(labelled(X).T), linear(X, Y).predict(X))
    for form in ("xarray", "arrow"):
        with pytest.raises(ValueError, match="feature names"):
            estimator.predict(NAMED[form](X[:, ::-1], NAMES[::-1]))
    with pytest.warns(UserWarning, match="another order"):
        SpikeSlabRegressor().fit(labelled(X), labelled(Y)[::-1])


class Counted:
    """A table that counts its conversions."""

    def __init__(self, table):
        self.table = table
        self.conversions = 0

    def to_pandas(self):
        self.conversions += 1
        return self.table


@pytest.mark.parametrize("missing", ["raise", "drop", "mean"])
def test_each_argument_is_converted_once(missing):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=ROWS), "kind": ["p", "q", "r"] * (ROWS // 3)})
    labels = pd.Series(["no", "yes"] * (ROWS // 2))
    X = Counted(table)
    y = Counted(labels if missing == "raise" else labels.mask(labels.index == 3))
    with nullcontext() if missing == "raise" else pytest.warns(UserWarning, match="Dropped 1"):
        fit = quietly(fastoda.fit_logistic, X, y, missing=missing, **RUN)
    new = Counted(table)
    fit.log_score(new, labels)
    assert (X.conversions, y.conversions, new.conversions) == (1, 1, 1)
