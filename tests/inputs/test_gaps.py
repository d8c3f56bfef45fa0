"""missing="mean" and Design(missing_code=), against filling the gaps beforehand."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fastoda
from fastoda import Design, InputError, fit_linear
from tests.genetics.plink_files import mean_filled, with_gaps
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings("ignore:Filled", "ignore:Dropped")
CALLS, Y = with_gaps()


def coded(calls, code, dtype):
    return np.where(np.isnan(calls), code, calls).astype(dtype)


FORMS = {
    "float": lambda calls: calls,
    "single": lambda calls: calls.astype(np.float32),
    "table": pd.DataFrame,
    "sparse": sparse.csr_array,
    "int8": lambda calls: Design(coded(calls, -9, np.int8), missing_code=-9),
    "uint8": lambda calls: Design(coded(calls, 255, np.uint8), missing_code=255),
    "int64": lambda calls: Design(coded(calls, -9999, np.int64), missing_code=-9999),
    "rounded code": lambda calls: Design(coded(calls, 9.9, np.float32), missing_code=9.9),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_fit_and_its_predictions_are_those_of_the_filled_rows(form, tmp_path):
    calls, y = CALLS[:, 6:14], np.where(np.arange(151) < 4, np.nan, Y)
    with pytest.warns(UserWarning) as said:
        fit = fit_linear(FORMS[form](calls), y, missing="mean", seed=1)
    dropped, filled = (str(each.message) for each in said)
    assert "Dropped 4 of 151" in dropped
    assert f"Filled {np.isnan(calls[4:]).sum()} missing" in filled
    same = fit_linear(mean_filled(calls[4:]), y[4:], seed=1)
    np.testing.assert_allclose(fit.pip, same.pip, atol=1e-10)
    fit.save(tmp_path / "fit.npz")
    for each in (fit, fastoda.load(tmp_path / "fit.npz")):
        new, expected = FORMS[form](calls[:40]), mean_filled(calls[:40], calls[4:])
        np.testing.assert_allclose(each.predict(new), same.predict(expected))
        np.testing.assert_allclose(each.predict_interval(new), same.predict_interval(expected))
        np.testing.assert_allclose(each.resume(FORMS[form](calls), y).pip, fit.pip)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.float32, np.float64])
@pytest.mark.parametrize("order", "CF")
def test_kernels_fill_gaps_as_they_read(dtype, order, monkeypatch):
    monkeypatch.setattr("fastoda.problem.design_matrix._COPY_BYTES", 0)
    weights = np.random.default_rng(0).random(151) * (np.arange(151) > 2)
    options = {"draws": 20, "warmup": 0, "seed": 1, "missing": "mean"}
    one, other = (
        quietly(fit_linear, Design(X, weights=weights, cache_bytes=0, missing_code=9), Y, **options)
        for X in (np.array(coded(CALLS, 9, dtype), order=order), mean_filled(CALLS, None, weights))
    )
    np.testing.assert_allclose(one.pip, other.pip, atol=1e-5)


def test_a_compact_matrix_is_never_copied_as_floats():
    X = np.random.default_rng(0).integers(-1, 3, (3000, 3000), np.int8)
    tracemalloc.start()
    Design(X, missing_code=-1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * X.nbytes


def test_other_policies_and_models_see_the_code():
    X = coded(CALLS[:, 6:12], -9, np.int8)
    design, whole = Design(X, missing_code=-9), (X >= 0).all(axis=1)
    with pytest.raises(InputError, match=r"missing values, the first in column 'x0'"):
        fit_linear(design, Y)
    fit = fit_linear(design, Y, missing="drop")
    np.testing.assert_allclose(fit.pip, fit_linear(X[whole], Y[whole]).pip)
    with pytest.raises(InputError, match="missing"):
        fit.predict(design)
    for function, y in [(fastoda.fit_logistic, Y > 0), (fastoda.fit_quantile, Y)]:
        fit = quietly(function, design, y, missing="mean", draws=20)
        np.testing.assert_allclose(fit.predict(X), fit.predict(mean_filled(CALLS[:, 6:12])))
    with pytest.raises(InputError, match="cannot occur"):
        Design(X.view(np.uint8), missing_code=-9)


def test_categories_and_empty_columns_are_filled_too():
    table = pd.DataFrame({"a": CALLS[:, 10], "none": np.nan, "kind": ["u", "v", None] * 50 + ["u"]})
    with pytest.warns(UserWarning, match="'none' of X is constant"):
        fit = fit_linear(table, Y, missing="mean")
    u, v, unknown = fit.predict(table[:3].assign(a=1.0))
    assert unknown == pytest.approx(u + (v - u) * 50 / 101)
