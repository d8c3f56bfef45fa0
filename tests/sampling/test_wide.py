"""The working set, the block move, compact input and honest errors."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
import scipy.sparse

import fastoda
from fastoda import Beta, Gamma, GPrior, Normal, StudentT
from fastoda.inputs.design import prepared_matrix
from fastoda.kernels.collapsed.blocks import Blocks
from fastoda.problem import design_matrix as design
from fastoda.sampling.collapsed import core, tuning
from fastoda.sampling.oda import OdaSampler
from fastoda.sources.integer import IntegerSource
from fastoda.sources.source import Source
from tests.harness import assert_agree, assert_matches, quietly
from tests.problems import genotypes, regression


def summarise(fit):
    return {"pip": fit.pip, "coef": fit.coef, "size": fit.draws("size").mean()}


def small_working_set(patch):
    """Leave all but 16 predictors outside the core, so that enumeration can check the rest."""
    patch.setattr(tuning, "ALL_IN_CORE", 0)
    patch.setattr(tuning, "LEAST_CORE", 8)
    patch.setattr(tuning, "CORE_PIP", 2.0)
    patch.setattr(tuning, "INVITED", 1)


def with_duplicates(rows):
    X, y = regression(rows, 20, correlation=0.7)
    return np.column_stack([X, X[:, 0], X[:, 7]]), y


PRIORS = {
    "fixed": {"inclusion": np.linspace(0.05, 0.3, 22), "slab": Normal(np.geomspace(0.3, 10, 22))},
    "beta": {"inclusion": Beta(2, 4), "always": [5]},
    "g": {"inclusion": 0.15, "slab": GPrior()},
}


@cache
def enumerated(prior, rows):
    return fastoda.fit_linear(*with_duplicates(rows), **PRIORS[prior], method="exact", draws=1)


@pytest.mark.parametrize("rows", [14, pytest.param(50, marks=pytest.mark.slow)])
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(
    "moves",
    [
        "neighbourhood",
        pytest.param("uncached neighbourhood", marks=pytest.mark.slow),
        pytest.param("blocks", marks=pytest.mark.slow),
        "scan only",
    ],
)
def test_each_mix_of_moves_is_exact(moves, prior, rows, monkeypatch):
    X, y = with_duplicates(rows)
    exact = enumerated(prior, rows)
    if "neighbourhood" in moves:
        small_working_set(monkeypatch)
        monkeypatch.setattr(design, "_COPY_BYTES", 0)
    elif moves == "blocks":
        positions, starts = np.r_[0:16, 20, 3, 1, 17, 10:19], np.array([0, 16, 20, 29])
        blocks = Blocks(
            positions=positions,
            starts=starts,
            most_inside=np.array([3, 2, 4]),
            cumulative=np.array([0.3, 0.7, 1]),
            visits=3.0,
        )
        monkeypatch.setattr(core, "build_blocks", lambda *_: blocks)
    prepared = fastoda.Design(X, cache_bytes=0 if moves == "uncached neighbourhood" else 2**20)

    def run(seed):
        return summarise(
            quietly(
                fastoda.fit_linear,
                prepared,
                y,
                **PRIORS[prior],
                method="collapsed",
                _without=["swaps"] if moves == "scan only" else [],
                draws=1000,
                thin=2,
                seed=seed,
            )
        )

    assert_matches(run, {"pip": exact.pip, "coef": exact.coef, "size": exact.pip.sum()})


@pytest.mark.parametrize("levels", [2, 3])
def test_neighbourhoods_are_exact_when_products_come_from_bits(levels, monkeypatch):
    small_working_set(monkeypatch)
    monkeypatch.setattr("fastoda.sources.source._LEAST_PACKED", 0)
    X, y = regression(300, 20, correlation=0.7)
    X = 5.0 + np.digitize(X, [0.4, -0.6][: levels - 1][::-1])
    y = y + 4 * y.std() * np.random.default_rng(0).normal(size=300)
    exact = fastoda.fit_linear(X, y, inclusion=0.3, method="exact", draws=1)
    prepared = fastoda.Design(X, cache_bytes=0)
    options = {"inclusion": 0.3, "method": "collapsed", "draws": 2000}
    assert_matches(
        lambda seed: summarise(quietly(fastoda.fit_linear, prepared, y, **options, seed=seed)),
        {"pip": exact.pip, "coef": exact.coef, "size": exact.pip.sum()},
    )
    assert "pair_product" in vars(prepared_matrix(prepared).source.bit_planes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "slab"),
    [
        (fastoda.fit_linear, StudentT(3)),
        (fastoda.fit_linear, Normal(Gamma(2, 1))),
        (fastoda.fit_probit, Normal(1.0)),
    ],
)
def test_neighbourhoods_agree_with_oda_where_nothing_can_be_enumerated(model, slab, monkeypatch):
    small_working_set(monkeypatch)
    X, y = regression(18, 24, correlation=0.2)
    y = y > np.median(y) if model is fastoda.fit_probit else y

    def run(method, thin):
        return lambda seed: summarise(
            quietly(
                model,
                X,
                y,
                inclusion=0.15,
                slab=slab,
                method=method,
                draws=1000,
                thin=thin,
                seed=seed,
            )
        )

    assert_agree(run("collapsed", 2), run("oda", 8))


@pytest.mark.slow
def test_a_long_run_does_not_drift():
    X, y = with_duplicates(5000)
    options = {"inclusion": 0.5, "slab": Normal(0.01)}
    exact = fastoda.fit_linear(X, y, **options, method="exact", draws=1)
    fit = fastoda.fit_linear(X, y, **options, method="collapsed", draws=100, thin=3000, seed=1)
    assert np.all(np.abs(fit.pip - exact.pip) < 5 * fit.pip_mcse + 1e-6)
    assert fit.sigma2 == pytest.approx(exact.sigma2, rel=1e-5)


def memory_mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


STORAGE = {
    "int8": lambda X, _: X,
    "uint8 by column": lambda X, _: np.asfortranarray(X, np.uint8),
    "float32": lambda X, _: X.astype(np.float32),
    "strided": lambda X, _: np.repeat(X, 2, axis=1).astype(float)[:, ::2],
    "shifted": lambda X, _: X + 1e6,
    "memory map": memory_mapped,
    "csr": lambda X, _: scipy.sparse.csr_matrix(X),
    "csc": lambda X, _: scipy.sparse.csc_array(X),
}


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("cache_bytes", [0, 8 * 400 * 80, 2**30])
@pytest.mark.parametrize("model", ["linear", "weighted", "probit", "quantile"])
def test_storage_does_not_change_the_chain(model, cache_bytes, storage, tmp_path, monkeypatch):
    monkeypatch.setattr(design, "_COPY_BYTES", 0)
    X, y = genotypes()
    options = {
        "cache_bytes": cache_bytes,
        "weights": np.linspace(0.5, 2, len(y)) if model == "weighted" else None,
    }
    function = {"probit": fastoda.fit_probit, "quantile": fastoda.fit_quantile}.get(
        model, fastoda.fit_linear
    )
    # Short, since a difference in rounding may in time send two chains different ways.
    one, other = (
        quietly(
            function,
            fastoda.Design(stored, **options),
            y > 0.5 if model == "probit" else y,
            draws=12,
            warmup=0,
            seed=1,
        )
        for stored in (STORAGE[storage](X, tmp_path), np.asfortranarray(X, float))
    )
    np.testing.assert_allclose(one.pip, other.pip, atol=1e-4)
    np.testing.assert_allclose(
        one.predict(STORAGE[storage](X, tmp_path)), other.predict(X), atol=1e-3
    )


@pytest.mark.parametrize("model", [fastoda.fit_linear, fastoda.fit_quantile])
@pytest.mark.slow
def test_compact_input_is_not_expanded(model):
    rng = np.random.default_rng(0)
    X = rng.integers(3, size=(2000, 20_000), dtype=np.int8)
    y = X[:, 7] + rng.normal(size=2000)
    quietly(model, X[:50, :400], y[:50], draws=2, warmup=2)
    tracemalloc.start()
    fit = quietly(
        model, fastoda.Design(X, cache_bytes=2**24), y, draws=4, warmup=4, chains=2, seed=1
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.pip.argmax() == 7
    assert peak < 8 * X.size / 3


def test_a_design_repeats_no_set_up(monkeypatch):
    X, y = genotypes()
    prepared = fastoda.Design(X)
    first = [
        quietly(fastoda.fit_linear, prepared, y, method=method, draws=50, seed=1)
        for method in ("collapsed", "oda")
    ]
    monkeypatch.delattr(IntegerSource, "_gram_rows")
    for name in ("gram", "gram_rows", "transposed"):
        monkeypatch.delattr(Source, name)
    for fit in first:
        np.testing.assert_array_equal(
            quietly(fastoda.fit_linear, prepared, y, method=fit.method, draws=50, seed=1).pip,
            fit.pip,
        )


@pytest.mark.slow
def test_a_model_grows_to_hundreds_of_predictors():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 1200))
    y = X[:, :300] @ rng.choice([-1.0, 1.0], 300) + rng.normal(size=1500)
    fit = quietly(fastoda.fit_linear, X, y, tol=0.05, chains=2, seed=1)
    assert fit.pip[:300].min() > 0.99
    assert fit.pip[300:].mean() < 0.05


def test_a_pair_that_helps_only_together_is_found():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 1000))
    X[:, 600] = X[:, 200] + 0.2 * rng.normal(size=300)
    y = 3.0 * (X[:, 600] - X[:, 200]) + rng.normal(size=300)
    assert fastoda.fit_linear(X, y, seed=1).median_model() == ["x200", "x600"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "problem", "options"),
    [
        (fastoda.fit_linear, genotypes, {"tol": 0.02}),
        (fastoda.fit_linear, regression, {"method": "oda"}),
        (fastoda.fit_quantile, regression, {}),
    ],
)
def test_stated_errors_match_the_spread_over_seeds(model, problem, options):
    fits = [model(*problem(), **options, seed=seed) for seed in range(40)]
    spread = np.var([fit.pip for fit in fits], axis=0, ddof=1).sum()
    stated = np.mean([fit.pip_mcse @ fit.pip_mcse for fit in fits])
    assert 1 / 1.5 < np.sqrt(spread / stated) < 1.5


@pytest.mark.parametrize(("audited", "cause"), [(True, "missed.*'x5', 'x9'"), (False, "stuck")])
def test_oda_chains_that_are_stuck_alike_are_reported(monkeypatch, audited, cause):
    monkeypatch.setattr(OdaSampler, "adapt", lambda *_: None)  # or the search would free them
    if not audited:  # the short run of collapsed moves must notice by itself
        monkeypatch.setattr(OdaSampler, "audit", lambda _, estimate: estimate)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 3000)) + rng.normal(size=(60, 1))
    y = 2 * (X[:, 5] - X[:, 9]) + rng.normal(size=60)
    with pytest.warns(fastoda.ConvergenceWarning, match=f"{cause}.*method='auto'"):
        fit = fastoda.fit_linear(X, y, method="oda", draws=300, tol=0.9, seed=1)
    assert not fit.converged


def test_credible_sets_group_rivals():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 30))
    X[:, 11], X[:, 12] = X[:, 10], -X[:, 10]
    fit = fastoda.fit_linear(X, X[:, 3] + X[:, 10] + rng.normal(size=200), seed=1)
    sets = fit.credible_sets(0.95)
    assert [set(group) for group in sets] == [{"x3"}, {"x10", "x11", "x12"}]
    assert sets[1].probability == fit.draws("included", sets[1]).any(axis=2).mean()
    assert sets[1].min_correlation == pytest.approx(1)
    assert fastoda.fit_linear(X, rng.normal(size=200), seed=1).credible_sets(0.95) == []
