"""The shortcuts to Gram entries give what the data themselves do."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import fastoda
from fastoda.data import design_matrix
from fastoda.data.design_matrix import DesignMatrix
from fastoda.sources import gram_cache, source

from .harness import quietly
from .problems import genotypes


def few_valued(kind, rows):
    rng = np.random.default_rng(rows)
    X = rng.integers(0, 2 if kind == "binary" else 3, (rows, 37))
    X[:2], X[:, 5] = [[0], [1]], X[:, 5] > 0
    if kind == "coded":
        return X * rng.choice([0.5, -2, 7], 37) + rng.integers(-9, 9, 37)
    return {"genotypes": X.astype(np.int8), "sparse": scipy.sparse.csc_array(1.0 * X)}.get(
        kind, X > 0
    )


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("rows", [9, 64, 131])
@pytest.mark.parametrize("kind", ["binary", "genotypes", "coded", "sparse"])
def test_counting_bits_gives_the_gram_matrix(kind, rows, intercept, monkeypatch):
    monkeypatch.setattr(source, "_LEAST_PACKED", 0)
    columns = pickle.loads(
        pickle.dumps(DesignMatrix(few_valued(kind, rows), intercept=intercept).source)
    )
    assert columns.bit_planes is not None
    dense, some = columns.dense(slice(None)), np.array([36, 5, 0])
    expected, single = dense.T @ dense, np.empty((37, 48), np.float32)
    columns.bit_planes.fill_gram(single, slice(None))
    np.testing.assert_allclose(single[:, :37], expected, atol=1e-6)
    np.testing.assert_allclose(columns.gram(), np.pad(expected, ((0, 0), (0, 11))), atol=1e-13)
    np.testing.assert_allclose(columns.gram(some)[:, :3], expected[some][:, some], atol=1e-13)
    np.testing.assert_allclose(columns.gram_rows(some), expected[some], atol=1e-13)


@pytest.mark.parametrize("odd", [0.5, 3, 1 + 1e-9])
def test_one_uneven_value_rules_bits_out(odd, monkeypatch):
    monkeypatch.setattr(source, "_LEAST_PACKED", 0)
    X = few_valued("genotypes", 70).astype(float)
    assert DesignMatrix(X, weights=np.arange(70)).source.bit_planes is None
    X[69, 30] = odd
    assert DesignMatrix(X).source.bit_planes is None


def test_a_rounded_copy_of_a_matrix_in_row_order_moves_no_estimate(monkeypatch):
    X, y = genotypes()
    X = X + np.random.default_rng(0).normal(0, 0.01, X.shape)
    monkeypatch.setattr(design_matrix, "_COPY_BYTES", 0)
    monkeypatch.setattr(gram_cache, "_CHEAP_WHOLE", 0)
    assert DesignMatrix(X).gram.rounds
    rounded = quietly(fastoda.fit_linear, X, y, draws=100, warmup=0, seed=1)
    monkeypatch.setattr(gram_cache.GramCache, "rounded", np.empty((0, 0), np.float32))
    monkeypatch.setattr(gram_cache, "rounded_rows", lambda source, _, some: source.gram_rows(some))
    plain = quietly(fastoda.fit_linear, X, y, draws=100, warmup=0, seed=1, search="local")
    np.testing.assert_allclose(rounded.pip, plain.pip, rtol=1e-5, atol=1e-12)
