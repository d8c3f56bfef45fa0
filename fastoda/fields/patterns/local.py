"""The covariance of the local part: what the patterns leave of a field, correlated in space.

    C_ij = s_i s_j ρ(d_ij/L) + T_ij ρ(d_ij/L′) + own_i own_j [i and j are at one place]

T is the training covariance, and ρ the Matérn correlation of smoothness 3/2. Each distance is a
chord, with the polar axis stretched, so that a range may be longer east to west.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiler import Matrix, Vector
from ...storage.layouts import stored

_BLOCK_ITEMS = 2**15  # which stay in cache
_ONE_PLACE = 1e-13  # a squared distance


def _matern(squares: Matrix) -> Matrix:
    """Return ρ, overwriting the squared distances."""
    distances = np.sqrt(np.abs(squares, out=squares), out=squares)
    decay = np.exp(-distances)
    distances += 1.0
    decay *= distances
    return decay


@stored("places sd anomalies own doubt")
class Points(NamedTuple):
    """What the covariance needs to know of some places."""

    places: Matrix
    sd: Vector  # s
    anomalies: Matrix  # whose products are T
    own: Vector
    doubt: Matrix  # whose products are added to C, for what a fit cannot tell of its shift

    def take(self, rows: Any) -> "Points":
        """Keep some."""
        return Points(*(part[rows] for part in self))

    def interpolated(self, weights: Any, places: Matrix) -> "Points":
        """Return the points at other places, given sparse weights on these."""
        sd, own = (np.abs(weights @ part) for part in (self.sd, self.own))
        return Points(places, sd, weights @ self.anomalies, own, weights @ self.doubt)


@stored("ranges stretches sites variance pattern_ratio")
class LocalPart(NamedTuple):
    """C, with a mean diagonal of 1, and the sizes that the training fields gave."""

    ranges: Vector  # L and L′
    stretches: Vector  # of squared distances along the polar axis, for each
    sites: Points
    variance: float  # σ²
    pattern_ratio: float  # the variance of a pattern's coefficient, over σ²

    def variances(self, points: Points) -> Vector:
        """Return the diagonal of C."""
        squares = np.square(points.anomalies).sum(axis=1) + np.square(points.doubt).sum(axis=1)
        return np.asarray(points.sd**2 + squares + points.own**2)

    def between(self, left: Points, right: Points) -> Matrix:
        """Return a block of C."""
        result = left.anomalies @ right.anomalies.T
        (near, near_right), (far, far_right) = (self._squares(part, left, right) for part in (0, 1))
        for top in range(0, len(result), step := _BLOCK_ITEMS // max(len(right.sd), 1) + 1):
            rows, block = slice(top, top + step), result[top : top + step]
            block *= _matern(far[rows] @ far_right)
            squares = near[rows] @ near_right
            one, other = np.divmod(
                np.flatnonzero(squares < _ONE_PLACE / self.ranges[0] ** 2), len(right.sd)
            )
            block += _matern(squares) * right.sd * left.sd[rows, None]
            block[one, other] += left.own[rows][one] * right.own[other]
        if left.doubt.shape[1]:
            result += left.doubt @ right.doubt.T
        return result

    def _squares(self, part: int, left: Points, right: Points) -> tuple[Matrix, Matrix]:
        """Return two matrices whose product is the squared distances, in units of a range."""
        scale = np.sqrt([1.0, 1.0, self.stretches[part]]) / self.ranges[part]
        a, b = left.places * scale, right.places * scale
        return (
            np.column_stack([a, np.square(a).sum(axis=1), np.ones(len(a))]),
            np.vstack([-2 * b.T, np.ones(len(b)), np.square(b).sum(axis=1)]),
        )

    def of_sums(self, weights: Any, points: Points, others: Points | None = None) -> Matrix:
        """Return the covariance of sparse sums of points, with each other or with other points."""
        result = np.zeros(
            (weights.shape[0], weights.shape[0] if others is None else len(others.sd))
        )
        used = np.unique(weights.indices)
        weights, points = weights[:, used].tocsc(), points.take(used)
        for start in range(0, len(used), step := 2**22 // len((others or points).sd) + 1):
            some, rest = slice(start, start + step), slice(start + step, None)
            left = points.take(some)
            if others is not None:
                result += weights[:, some] @ self.between(left, others)
                continue
            beyond = weights[:, some] @ self.between(left, points.take(rest)) @ weights[:, rest].T
            result += (
                beyond + beyond.T + weights[:, some] @ self.between(left, left) @ weights[:, some].T
            )
        return result
