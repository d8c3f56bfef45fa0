"""Splines past their range, and crossed with factors."""

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import GPrior, fit_linear, from_formula

from .tables import DATA

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CURVED = DATA.assign(y=np.sin(2 * DATA["t"]) + DATA["y"] / 10)


def fitted(terms, data=CURVED):
    return fit_linear(*from_formula(f"y ~ {terms}", data), slab=GPrior(1e10), inclusion=1.0)


@pytest.mark.parametrize(
    "terms",
    [
        "bs(t, df=6)",
        "bs(t, 4, None, 1)",
        "bs(t, df=6, degree=2, include_intercept=True)",
        "cr(t, df=5)",
        "cs(t, df=5, constraints='center')",
        "bs(t, df=5) * b",
    ],
)
def test_a_spline_goes_on_along_its_tangent(terms, tmp_path):
    fitted(terms).save(tmp_path / "fit.npz")
    fit = fastoda.load(tmp_path / "fit.npz")
    for end, outward in ((DATA["t"].min(), -1), (DATA["t"].max(), 1)):
        at, inside = fit.predict(pd.DataFrame({"t": [end, end - outward * 1e-7], "b": "v"}))
        steps = np.array([0, 0.5, 1, 10])
        with pytest.warns(UserWarning, match="3 of the new rows are outside .* straight line"):
            past = fit.predict(pd.DataFrame({"t": end + outward * steps, "b": "v"}))
        np.testing.assert_allclose(past, at + steps * (at - inside) / 1e-7, 1e-4, 1e-5)


def test_a_cyclic_spline_wraps_round():
    fit = fitted("cc(i, df=3, lower_bound=0.5, upper_bound=5)")
    wrapped = fit.predict(pd.DataFrame({"i": [6, -3]}))
    np.testing.assert_allclose(wrapped, fit.predict(pd.DataFrame({"i": [1.5, 1.5]})))


def test_a_spline_may_choose_its_own_extrapolation():
    fit = fitted("bs(t, df=5, extrapolation='clip')")
    at, past = fit.predict(pd.DataFrame({"t": [DATA["t"].max(), 9]}))
    assert at == past


@pytest.mark.parametrize(
    "spline", ["cr(t, df=4)", "cc(t, df=4)", "cs(t, df=4)", "bs(t, df=4, include_intercept=True)"]
)
@pytest.mark.parametrize("terms", ["{} * a", "a * {}", "{} * a - 1", "0 + a * {}"])
def test_a_spline_by_a_factor_under_a_g_prior(spline, terms):
    basis = from_formula(f"y ~ {spline}", CURVED)[0]._prepared.as_given().values
    X = np.hstack([basis * (DATA[["a"]].to_numpy() == level) for level in "pqr"])
    wanted = X @ np.linalg.lstsq(X, CURVED["y"])[0]
    np.testing.assert_allclose(fitted(terms.format(spline)).predict(CURVED), wanted, atol=1e-6)
