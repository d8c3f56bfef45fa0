"""With heredity, no PIP depends on where a variable has its zero, nor on its unit."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fastoda
from fastoda import Gamma, GPrior, Laplace, Normal, StudentT, fit_linear, from_formula
from tests.harness import mostly_slow, quietly

_rng = np.random.default_rng(4)
TABLE = pd.DataFrame(_rng.normal(size=(200, 3)), columns=[*"xzw"]).assign(
    a=_rng.choice([*"pqr"], 200), b=_rng.choice([*"uv"], 200), d=1.0 * (_rng.random(200) < 0.2)
)
ETA = 0.3 * TABLE.x + TABLE.x * (0.4 * (TABLE.b == "v") + 0.15 * TABLE.z + 0.3 * TABLE.d)
TABLE["y"] = ETA + _rng.normal(size=200)
MOVED = TABLE.assign(x=5 * TABLE.x + 2010, z=1e5 * TABLE.z + 1.7e9, w=60 - TABLE.w, d=TABLE.d + 1)
FORMULAS = [
    "x * b",
    "x * a * b",
    "x * z * w",
    "a / x",
    "poly(x, 2) * z",
    "cr(x, df=4) * a",
    "x * d",
]


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("slab", [Normal(1.0), GPrior()], ids=str)
@pytest.mark.parametrize("standardize", [True, "continuous"])
def test_exact_fits_are_the_same(formula, slab, standardize):
    options = {"slab": slab, "standardize": standardize, "inclusion": 0.7, "method": "exact"}
    weights = np.arange(200) % 3
    one, other = (
        fit_linear(*from_formula(f"y ~ {formula}", table, weights=weights), **options, seed=1)
        for table in (TABLE, MOVED)
    )
    np.testing.assert_allclose(other.pip, one.pip, atol=1e-5)
    np.testing.assert_allclose(other.predict(MOVED), one.predict(TABLE), atol=1e-4)


RESPONSES = {
    "linear": TABLE.y,
    "logistic": TABLE.y > 0,
    "probit": TABLE.y > 0,
    "counts": np.rint(np.exp(TABLE.y / 2)),
    "quantile": TABLE.y,
}
SLABS = [Normal(Gamma(2, 2)), StudentT(3), Laplace(1.0)]


@pytest.mark.parametrize(
    ("model", "slab"), mostly_slow([(m, s) for m in RESPONSES for s in SLABS], {4, 9}), ids=str
)
def test_sampled_fits_agree(model, slab):
    function = getattr(fastoda, f"fit_{model}")
    one, other = (
        quietly(function, from_formula("y ~ x * b + x * z", table)[0], RESPONSES[model], **run)
        for table, run in ((TABLE, {"slab": slab, "seed": 1}), (MOVED, {"slab": slab, "seed": 2}))
    )
    assert one.converged and other.converged
    assert (
        np.abs(one.pip - other.pip) <= 4.5 * np.hypot(one.pip_mcse, other.pip_mcse) + 1e-6
    ).all()


def test_coefficients_and_their_draws_are_in_the_coding_given():
    X = MOVED[["x", "w"]].assign(xw=MOVED.x * MOVED.w)
    fit = fit_linear(
        X, TABLE.y, requires={"xw": ["x", "w"]}, inclusion=1, slab=Normal(1e-8), seed=1
    )
    centred = (X - X.mean()).to_numpy()
    least, squares = np.linalg.lstsq(centred, TABLE.y - TABLE.y.mean())[:2]
    np.testing.assert_allclose(fit.coef, least, 1e-6)
    sd = np.linalg.norm(np.linalg.pinv(centred), axis=1) * np.sqrt(squares / 197)
    draws = fit.draws("coef").reshape(-1, 3)
    assert (np.abs(draws.mean(axis=0) - least) < 4 * sd / len(draws) ** 0.5).all()
    np.testing.assert_allclose(draws.std(axis=0), sd, 4 / (2 * len(draws)) ** 0.5)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, "sufficient"], ids=["C", "csr", "XtX"]
)
def test_powers_tied_by_requires(form, standardize):
    def pip(x):
        X, y = np.c_[x, x**2, TABLE[["z", "w", "d"]]], TABLE.y.to_numpy() + 0.1 * TABLE.x**2
        options = {"requires": {"x1": "x0"}, "standardize": standardize}
        if form != "sufficient":
            return fit_linear(form(X), y, **options).pip
        X, y = X - X.mean(axis=0), y - y.mean()
        return fastoda.fit_sufficient(X.T @ X, X.T @ y, y @ y, 200, **options).pip

    np.testing.assert_allclose(pip(TABLE.x + 60), pip(TABLE.x), atol=1e-6)


@pytest.mark.parametrize("slab", [Normal(1.0), GPrior()], ids=str)
def test_a_term_keeps_only_what_its_parents_do_not_span(slab):
    options = {"slab": slab, "inclusion": 0.5}
    curve = fit_linear(
        *from_formula("y ~ x + poly(x, 2)", MOVED), requires={"poly(x, 2)": "x"}, **options
    )
    square = fit_linear(
        *from_formula("y ~ x + I(x**2)", TABLE), requires={"I(x ** 2)": "x"}, **options
    )
    np.testing.assert_allclose(curve.terms()["pip"], square.terms()["pip"], 1e-6)
    np.testing.assert_allclose(curve.predict(MOVED), square.predict(TABLE), atol=1e-6)


def test_a_term_that_adds_nothing_is_named():
    X = TABLE[["x", "z"]].assign(both=TABLE.x + TABLE.z)
    with pytest.warns(UserWarning, match="'both' adds nothing"):
        fit = fit_linear(X, TABLE.y, requires={"both": ["x", "z"]})
    assert fit.pip[2] == 0
    np.testing.assert_allclose(fit.pip[:2], fit_linear(X[["x", "z"]], TABLE.y).pip)


def test_a_product_that_is_lost_in_rounding_is_named():
    far = TABLE.assign(x=TABLE.x + 1e9, z=TABLE.z + 1e9)
    with pytest.warns(UserWarning, match="'x:z' adds nothing.*centre"):
        fit_linear(*from_formula("y ~ x * z", far))
