"""The shortcuts to Gram entries give what the data themselves do."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse

import fastoda
from fastoda.inputs.design import CheckedDesign
from fastoda.problem import design_matrix
from fastoda.sources import gram_cache, row_order, source
from fastoda.sources.dense import DenseSource
from fastoda.sources.rounded import rounded_rows
from tests.harness import quietly
from tests.problems import genotypes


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
        pickle.dumps(CheckedDesign(few_valued(kind, rows), intercept=intercept).source)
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
    assert CheckedDesign(X, weights=np.arange(70)).source.bit_planes is None
    X[69, 30] = odd
    assert CheckedDesign(X).source.bit_planes is None


def exact_times(gram, columns, coef):
    return coef @ gram.source.gram_rows(columns)


def test_a_rounded_copy_of_a_matrix_in_row_order_moves_no_estimate(monkeypatch):
    X, y = genotypes()
    X = X + np.random.default_rng(0).normal(0, 0.01, X.shape)
    monkeypatch.setattr(design_matrix, "_COPY_BYTES", 0)
    monkeypatch.setattr(gram_cache, "_CHEAP_WHOLE", 0)
    assert CheckedDesign(X).gram.rounds
    rounded = quietly(fastoda.fit_linear, X, y, draws=100, warmup=0, seed=1)
    monkeypatch.setattr(gram_cache.GramCache, "rounded", np.empty((0, 0), np.float32))
    monkeypatch.setattr(gram_cache.GramCache, "times", exact_times)
    plain = quietly(fastoda.fit_linear, X, y, draws=100, warmup=0, seed=1, search="local")
    np.testing.assert_allclose(rounded.pip, plain.pip, rtol=1e-5, atol=1e-12)


def test_a_gram_matrix_of_several_bands_is_mirrored_whole(monkeypatch):
    monkeypatch.setattr(source, "_LEAST_PACKED", 0)
    columns = CheckedDesign(np.random.default_rng(0).integers(0, 3, (70, 601))).source
    dense = columns.dense(slice(None))
    assert columns.bit_planes is not None
    np.testing.assert_allclose(columns.gram()[:, :601], dense.T @ dense, atol=1e-13)


@pytest.fixture
def in_row_order(monkeypatch):
    """Read small arrays as large ones are."""
    monkeypatch.setattr(design_matrix, "_COPY_BYTES", 0)
    monkeypatch.setattr(row_order, "_LEAST_ITEMS", 0)
    monkeypatch.setattr(gram_cache, "_CHEAP_WHOLE", 0)


@pytest.mark.usefixtures("in_row_order")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("part", [np.s_[:32, :16], np.s_[:, :], np.s_[::-2, 3:530]])
def test_compiled_passes_give_what_numpy_does(part, dtype, weighted):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(75, 1101)) * rng.uniform(0.1, 9, 1101) + 300).astype(dtype)[part]
    weights = rng.integers(0, 4, len(X)).astype(float) if weighted else None
    compiled, plain = CheckedDesign(X, weights=weights).source, DenseSource(X, weights, True)
    assert isinstance(compiled, row_order.RowOrderSource)
    for name in ("mean", "scale", "lowest", "highest"):
        np.testing.assert_allclose(getattr(compiled, name), getattr(plain, name), rtol=1e-13)
    np.testing.assert_allclose(
        compiled.transposed(np.float32), plain.transposed(np.float64), atol=1e-7
    )


@pytest.mark.usefixtures("in_row_order")
@pytest.mark.parametrize(
    ("value", "said"),
    [(np.nan, "missing|NaN"), (np.inf, "inf"), (1e200, "square"), (-9999, "9999")],
)
def test_compiled_passes_let_no_bad_value_by(value, said):
    X = np.random.default_rng(0).normal(size=(60, 530))
    X[[7, 30], 529] = value
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((fastoda.InputError, UserWarning), match=said),
    ):
        fastoda.Design(X)


@pytest.mark.usefixtures("in_row_order")
@pytest.mark.parametrize("rows", [511, 2100])
def test_rounded_gram_rows_are_exact_where_it_matters_whatever_their_company(rows):
    X = fastoda.simulate.autoregressive(rows, 2201, 0.5, seed=0).copy(order="C")
    X[:, 2000:2100] += 3 * X[:, [2000]]  # too many large entries to mend one by one
    X[:, 5] = X[:, 2200] + 1e-5 * X[:, 6]
    gram, some = CheckedDesign(X).gram, np.array([2200, 0, 2000, 5, 77])
    found, exact = np.array(gram.rows(some, exact=False)), gram.source.gram_rows(some)
    large = np.abs(exact) > 0.151
    assert gram.rounds
    assert 1e-12 < np.abs(found - exact).max() < 3e-8
    np.testing.assert_allclose(found[large], exact[large], atol=1e-14, rtol=0)
    for place in range(len(some)):
        alone = rounded_rows(gram.source, gram.rounded, some[place : place + 1])
        np.testing.assert_array_equal(alone[0], found[place])
    coef = np.array([1e30, -2e30])
    np.testing.assert_allclose(gram.times(some[:2], coef), coef @ exact[:2], atol=1e25)


@pytest.mark.usefixtures("in_row_order")
def test_rounding_lets_no_sum_of_many_members_into_a_model_under_the_g_prior():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(601, 1500))
    X[:, 200:220] = X[:, :100] @ rng.choice([-1.0, 1.0], (100, 20))
    y = 0.3 * X[:, :100].sum(axis=1) + rng.normal(size=601)
    design = fastoda.Design(X)
    options = {"always": range(100), "inclusion": 0.002, "draws": 300, "seed": 1}
    quietly(fastoda.fit_linear, design, y, **options)  # which leaves rounded rows in the cache
    fit = quietly(fastoda.fit_linear, design, y, **options, slab=fastoda.GPrior())
    assert not fit.pip[200:220].any()
