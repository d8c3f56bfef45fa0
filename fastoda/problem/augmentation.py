"""Complete a design so that its columns are orthogonal."""

from typing import Any, NamedTuple

import numpy as np

from ..compiler import Matrix, Matrix32, Vector, routine_address
from ..kernels.oda.augmented import NoiseFactor
from ..runtime.lapack import dpotrf, eigh, eigvalsh
from ..runtime.memory import require_memory
from ..runtime.watch import check

_MARGIN = 0.001  # added to the largest eigenvalue, for columns of unit variance
_RELATIVE_MARGIN = 1e-9  # a fixed margin would be lost in the rounding of a large eigenvalue


class Completion(NamedTuple):
    """What ODA needs of a design whose columns have unit length."""

    delta: float
    smallest_eigenvalue: float
    factor: Matrix32
    low_rank: bool

    def for_kernels(self) -> NoiseFactor:
        """Describe the noise to compiled code."""
        return NoiseFactor(
            factor=self.factor,
            low_rank=self.low_rank,
            root_delta=self.delta**0.5,
            strmm=routine_address("strmm"),
            sgemm=routine_address("sgemm"),
        )


def _above(eigenvalue: float, margin: float) -> float:
    return float(eigenvalue + max(margin, _RELATIVE_MARGIN * eigenvalue))


def _extra_rows(gram: Matrix, delta: float | Vector) -> Matrix:
    remainder = -gram
    remainder[np.diag_indices_from(remainder)] += delta
    check()
    factor, failed = dpotrf(remainder)
    if failed:
        raise np.linalg.LinAlgError("δI − XᵀX is not positive definite.")
    return factor


def complete_from_gram(gram: Matrix, rows: int) -> Completion:
    """Find δ and X_a from the Gram matrix."""
    eigenvalues = eigvalsh(gram)
    delta = _above(eigenvalues[-1], _MARGIN / rows)
    factor = np.ascontiguousarray(_extra_rows(gram, delta), np.float32)
    factor[np.abs(factor) < 1e-20] = 0.0  # products that underflow are very slow
    return Completion(delta, max(float(eigenvalues[0]), 0.0), factor, low_rank=False)


def complete_wide(columns: Matrix, rows: int) -> Completion:
    """Find δ and H, for which (√δ I − HᵀH)² = δI − G, without a p × p matrix."""
    eigenvalues, vectors = eigh(columns.T @ columns)
    delta = _above(eigenvalues[-1], _MARGIN / rows)
    vectors /= np.sqrt(np.sqrt(delta) + np.sqrt(delta - eigenvalues))
    return Completion(
        delta, 0.0, (vectors[:, -rows:].T @ columns.T).astype(np.float32), low_rank=True
    )


def complete_as_given(stored: Any) -> tuple[Matrix, Vector]:
    """Find X_a and each column's δ, for dense or sparse columns that have not been scaled."""
    rows, predictors = stored.shape
    require_memory(
        32 * predictors**2, f"X_a for {predictors:,} columns", "fit_linear does not need it."
    )
    stored = stored.astype(np.float64, copy=False)
    gram = stored.T @ stored
    gram = gram if isinstance(gram, np.ndarray) else gram.toarray()
    variance = np.where(gram.diagonal() > 0, gram.diagonal() / max(rows, 1), 1.0)
    if variance.max() <= 4 * variance.min():
        variance = np.ones(predictors)
    largest = eigvalsh(np.asarray_chkfinite(gram / np.sqrt(np.outer(variance, variance))))[-1]
    delta = _above(largest, _MARGIN) * variance
    return _extra_rows(gram, delta), delta
