import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import fastoda
from fastoda import Beta, Gamma, GPrior, InputError, Normal, StudentT
from tests.problems import regression

X, Y = regression()
TABLE = pd.DataFrame(X, columns=[*"abcdefg"])


def holding(value, array=X):
    changed = array.copy()
    changed[(4, 2)[: array.ndim]] = value
    return changed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": X[None]}, "a row for each observation"),
        ({"X": X[:, :0]}, "no columns"),
        ({"X": X[:1], "y": Y[:1]}, "at least 2"),
        ({"X": [[1, 2], [3]]}, "rectangular"),
        ({"X": X + 0j}, "real numbers"),
        ({"X": holding(np.nan)}, "'x2' of X is missing.*row 4.*missing='drop'"),
        ({"X": np.ma.masked_invalid(holding(np.nan))}, "'x2' of X is missing"),
        ({"X": scipy.sparse.csr_array(holding(np.nan))}, "'x2' of X is missing.*row 4"),
        ({"X": holding(np.inf), "missing": "drop"}, "'x2' of X is infinite in row 4"),
        ({"X": holding(1e200)}, "'x2' of X is too large"),
        ({"X": TABLE.rename(columns={"b": "a"})}, "more than one column named 'a'"),
        ({"X": TABLE, "y": pd.Series(Y)[::-1]}, "another order"),
        ({"y": Y[1:]}, "y must have one value for each of the 40 rows"),
        ({"y": holding(np.nan, Y)}, "y is missing.*row 4"),
        ({"y": holding(np.inf, Y)}, "y is infinite"),
        ({"y": np.full(40, 0.1)}, "y is constant"),
        ({"weights": -np.ones(40)}, "weights is negative"),
        ({"weights": np.zeros(40)}, "0 usable rows"),
        ({"inclusion": 1.5}, "inclusion must be a probability"),
        ({"inclusion": np.nan}, "inclusion must be a probability"),
        ({"inclusion": [0.5] * 3}, "inclusion.*7 predictors"),
        ({"inclusion": Gamma(1, 1)}, "inclusion must be"),
        ({"inclusion": 0, "always": [1]}, "always has 'x1'"),
        ({"always": ["nope"]}, "always has 'nope'"),
        ({"always": [7]}, "always has 7"),
        ({"slab": 1.0}, "slab must be"),
        ({"slab": Normal([1, 2])}, "precision.*7 predictors"),
        ({"slab": GPrior(), "method": "oda"}, "Use method='auto', 'collapsed' or 'exact'"),
        ({"slab": StudentT(1), "method": "exact"}, "StudentT.*Use method"),
        ({"slab": Normal(Gamma(1, 1)), "method": "exact"}, "learned precision"),
        ({"slab": GPrior(), "X": X[:, [0, 1, 0]], "always": [0, 2]}, "'x2' depends"),
        ({"X": np.tile(X, 4), "method": "exact"}, "at most 25.*28"),
        ({"X": fastoda.Design(X), "intercept": False}, "part of a Design"),
        ({"method": "gibbs"}, "method must be one of"),
        ({"missing": "fill"}, "missing must be one of"),
        ({"intercept": "no"}, "intercept must be True or False"),
        ({"draws": 10**13}, "GB of memory.*thin"),
        ({"draws": 10**13, "method": "oda"}, "GB of memory.*thin"),
        *[
            ({name: 0}, name)
            for name in ("tol", "draws", "thin", "chains", "threads", "max_seconds")
        ],
        ({"warmup": -1}, "warmup"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        fastoda.fit_linear(**{"X": X, "y": Y} | changes)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Beta(0, 1),
        lambda: Gamma(1, np.inf),
        lambda: Normal(0),
        lambda: Normal("a"),
        lambda: StudentT(-1),
        lambda: GPrior(0),
    ],
)
def test_impossible_priors_are_refused(make):
    with pytest.raises(InputError, match="must be a positive"):
        make()


def test_a_prior_too_dense_for_memory_is_refused_at_once():
    wide = scipy.sparse.eye_array(20, 10**6).tocsc()[:, np.arange(10**6) % 20]
    with pytest.raises(InputError, match=r"GB of memory.*sparser"):
        fastoda.fit_linear(wide, np.arange(20), inclusion=0.5)


def test_dropping_rows_says_how_many():
    table = TABLE.astype("Float64").mask(np.isnan(holding(np.nan)))
    with pytest.warns(UserWarning, match="Dropped 2 of 40"):
        fit = fastoda.fit_linear(table, np.append(Y[:-1], np.nan), missing="drop")
    kept = np.r_[0:4, 5:39]
    np.testing.assert_allclose(fit.pip, fastoda.fit_linear(X[kept], Y[kept]).pip)
    assert list(fit.names) == [*"abcdefg"]


@pytest.mark.parametrize("method", ["oda", "collapsed", "exact"])
def test_constant_and_fixed_columns(method):
    with pytest.warns(UserWarning, match="'x7' of X is constant"):
        fit = fastoda.fit_linear(np.column_stack([X, np.full(40, 0.1)]), Y, method=method, seed=1)
    assert fit.pip[7] == fit.coef[7] == 0
    for chance in (0, 1):
        fit = fastoda.fit_linear(X, Y, inclusion=chance, method=method, seed=1)
        assert (fit.pip == chance).all()
        assert fit.model_probability(range(7 * chance)) == pytest.approx(1)


def test_inputs_are_left_as_they_were_and_units_do_not_matter():
    matrix, y = X.copy(), Y.copy()
    fit, scale = fastoda.fit_linear(matrix, y), np.geomspace(1e-60, 1e60, 7)
    assert np.array_equal(matrix, X)
    assert np.array_equal(y, Y)
    scaled = fastoda.fit_linear(X * scale, 1e-30 * (Y + 1e4))
    np.testing.assert_allclose(scaled.pip, fit.pip, rtol=1e-8)
    np.testing.assert_allclose(scaled.coef * scale, 1e-30 * fit.coef, rtol=1e-8)


@pytest.mark.parametrize("scale", [np.ones(7), np.geomspace(1e-4, 1e6, 7)])
@pytest.mark.parametrize("rows", [5, 40])
def test_augment_completes_the_design(rows, scale):
    matrix = X[:rows] / np.linalg.norm(X[:rows], axis=0) * scale
    extra, delta = fastoda.augment(matrix)
    np.testing.assert_allclose(
        (matrix.T @ matrix + extra.T @ extra) / np.sqrt(np.outer(delta, delta)),
        np.eye(7),
        atol=1e-12,
    )
    if scale[0] == 1:
        np.testing.assert_allclose(delta, np.linalg.eigvalsh(matrix.T @ matrix)[-1] + 0.001)
