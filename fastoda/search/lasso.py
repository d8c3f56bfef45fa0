"""Follow the lasso's path over all predictors, a pool of the most promising at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..compiler import Indices, padded, zeros
from ..kernels.model.inclusion import NEVER
from ..kernels.search.lasso import Lasso, follow_path, reweight
from . import tuning
from .landscape import LinearLandscape
from .leads import largest


class LassoPath:
    """Sizes count the free predictors."""

    def __init__(self, landscape: LinearLandscape) -> None:
        self._landscape, inclusion, cross = landscape, landscape.inclusion, landscape.cross
        self._barred, self._free = inclusion.log_odds < NEVER / 2, len(inclusion.free)
        self._coef, self._score, self._weights = np.zeros(len(cross)), cross, np.ones(len(cross))
        self._weights[inclusion.forced], self._pool = 0.0, inclusion.forced[:0]
        self._lasso = Lasso(
            penalty=np.abs(cross).max(),
            squares=landscape.squares,
            rows=landscape.design.dof - len(inclusion.forced),
            least_error=math.inf,
        )
        self._least_penalty = 1e-4 * self._lasso.penalty

    @contextmanager
    def _pooled(self, size: int) -> Iterator[Lasso]:
        """Work among twice this many predictors, and then look over them all again."""
        lasso, coef, gram = self._lasso, self._coef, self._landscape.design.gram
        held = (coef != 0) | (self._weights == 0)
        promise = np.where(self._barred, -1.0, np.where(held, np.inf, np.abs(self._score)))
        count = min(2 * size, self._free) + len(self._landscape.inclusion.forced)
        if not np.array_equal(pool := np.sort(largest(promise, count)), self._pool):
            self._pool, lasso.gram = pool, gram.among(pool)
        vectors = zeros((4, padded(count)))
        for vector, whole in zip(
            vectors, (coef, self._landscape.cross, self._score, self._weights), strict=True
        ):
            vector[:count] = whole[pool]
        lasso.coef, lasso.cross, lasso.score, lasso.weights = vectors
        yield lasso
        coef[:], coef[pool] = 0.0, vectors[0, :count]
        self._score = self._landscape.cross - gram.times(np.flatnonzero(coef), coef[coef != 0])

    def grow(self, size: int, shares: tuple[float, ...] = (1.0,)) -> None:
        """Lower the penalty until so many are in, looking over all at these shares of that."""
        for share in shares if 2 * size < self._free else (1.0,):
            with self._pooled(size) as lasso:
                follow_path(lasso, int(share * size), self._least_penalty)

    @property
    def promising(self) -> bool:
        """Whether it predicts about as well as it has anywhere on the path."""
        return bool(self._lasso.error < (1 + tuning.ERROR_SLACK) * self._lasso.least_error)

    @property
    def unexplained(self) -> float:
        """Its least error of prediction, over that of no model."""
        return self._lasso.least_error * self._lasso.rows**2 / self._lasso.squares

    @property
    def best_size(self) -> int:
        """The size at which it predicted best."""
        return self._lasso.best_size

    def sharpen(self, size: int) -> None:
        """Move towards a concave penalty, which tells more effects from the rest than the lasso."""
        for _ in range(tuning.SHARPENING_LOOKS):
            with self._pooled(size) as lasso:
                reweight(lasso, size, tuning.SHARPENING_ROUNDS)

    def leaders(self, count: int) -> Indices:
        """List at most this many free predictors, largest coefficient first."""
        chosen = np.flatnonzero(self._coef * self._weights)
        return chosen[np.argsort(-np.abs(self._coef[chosen]), kind="stable")[:count]]
