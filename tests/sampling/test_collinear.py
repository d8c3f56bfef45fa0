"""Flips among nearly collinear predictors keep the digits of a fresh factorisation."""

import numpy as np
import pytest

from fastoda.compiler import Indices, Struct, entry, padded, zeros
from fastoda.kernels.collapsed.candidates import needs_refresh, new_candidates, refresh
from fastoda.kernels.collapsed.flips import flip
from fastoda.kernels.model.marginal import Marginal
from fastoda.kernels.search.climb import Pool
from tests.problems import spectra


class Walk(Struct):
    positions: Indices
    refreshes: int


@entry
def take(walk, candidates, pool):
    for position in walk.positions:
        if needs_refresh(candidates):
            refresh(candidates)
            candidates.residual = 1.0 - candidates.subset.explained
            walk.refreshes += 1
        flip(candidates, pool, position)


@pytest.mark.parametrize("noise", [1e-2, 1e-3, 1e-4])
def test_updates_match_least_squares_on_the_data(noise):
    X, y = spectra(120, 60, noise=noise)
    X, y = X - X.mean(axis=0), y - y.mean()
    X, y = X / np.linalg.norm(X, axis=0), y / np.linalg.norm(y)
    candidates = new_candidates(64, marginal=Marginal(half_dof=60, independent=False))
    candidates.width, candidates.drift, candidates.cross[:60] = 64, np.inf, y @ X
    pool, walk = Pool(gram=zeros((60, padded(60)))), Walk()
    pool.gram[:, :60] = X.T @ X
    rng, model = np.random.default_rng(0), []
    for _ in range(40):
        positions = []
        for _ in range(50):
            if rng.random() < len(model) / 18:
                positions.append(model.pop(rng.integers(len(model))))
            else:
                model.append(rng.choice(np.setdiff1d(np.arange(60), model)))
                positions.append(model[-1])
        walk.positions = np.array(positions)
        take(walk, candidates, pool)
        basis, factor = np.linalg.qr(X[:, model])
        left, root = X - basis @ (basis.T @ X), np.linalg.inv(factor)
        pivot, score = np.square(left).sum(axis=0), y @ left
        pivot[model], score[model] = np.square(root).sum(axis=1), root @ (y @ basis)
        # Rounding the Gram matrix alone moves a pivot of noise² by ε/noise² of itself.
        limit = 1e4 * np.finfo(float).eps / noise**2
        np.testing.assert_allclose(candidates.pivot[:60], pivot, rtol=limit)
        assert np.abs((candidates.score[:60] - score) / np.sqrt(pivot)).max() < limit
        assert abs(candidates.residual - 1 + np.square(y @ basis).sum()) < limit
    assert walk.refreshes < 10  # in 2,000 flips
