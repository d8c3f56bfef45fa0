"""Each row's density given all the others, when a background makes them dependent.

With the background and the intercept integrated out, the weighted residuals r have the precision
P/σ², where P = I − U diag(hd/(1 + hd)) Uᵀ and the intercept's direction has an infinite d. Given
the others, r_i is normal with variance σ²/P_ii, and is (Pr)_i/P_ii from its mean.
"""

from collections.abc import Iterator

import numpy as np

from ...compiler import Matrix, Vector
from ...likelihoods.normal import NormalLikelihood
from ...problem.design_matrix import DesignMatrix
from ...problem.spectrum import _eigenvectors, marker_variances
from ...runtime.memory import require_memory
from ..prediction import Predictor, row_slices
from .fitted_rows import FittedRows


def _directions(design: DesignMatrix, kinship: Matrix | None) -> tuple[Vector, Matrix]:
    """Return the d and U of the scaled K."""
    rows, count = design.shape
    if kinship is None and count < rows:
        require_memory(32 * rows * count, f"Leaving out {rows:,} related rows", "Cross-validate.")
        columns = design.source.dense(slice(None)) * np.sqrt(marker_variances(design, 1.0))
        vectors, roots, _ = np.linalg.svd(columns, full_matrices=False)
        values = roots**2
    else:
        values, vectors = _eigenvectors(design, kinship)
    values = values.clip(0)
    return values * design.source.total_weight / values.sum(), vectors


def conditional_densities(
    fitted: FittedRows, kinship: Matrix | None, sparse: Predictor, sigma2: Vector, shares: Vector
) -> Iterator[tuple[slice, Matrix]]:
    """Yield blocks of log densities as (row, draw). `sparse` leaves the background out."""
    source = fitted.design.source
    values, vectors = _directions(fitted.design, kinship)
    require_memory(24 * len(values) * len(shares), "Leaving out related rows", "Use fewer draws.")
    taken = values[:, None] * shares
    taken /= taken + (1 - shares)
    roots = np.sqrt(source.weights)
    if fitted.design.intercept:
        vectors = np.column_stack([vectors, roots / np.linalg.norm(roots)])
        taken = np.vstack([taken, np.ones(len(shares))])
    blocks = [*row_slices(len(roots), max(sparse.columns, len(shares)))]

    def residuals(rows: slice) -> Matrix:
        return roots[rows, None] * (fitted.y[rows, None] - sparse.eta(fitted.values, rows))

    explained = taken * sum(vectors[rows].T @ residuals(rows) for rows in blocks)
    for rows in blocks:
        precision = 1 - vectors[rows] ** 2 @ taken
        distance = (residuals(rows) - vectors[rows] @ explained) / precision
        densities = NormalLikelihood.log_density(distance, np.zeros(1), sigma2 / precision)
        yield rows, densities + 0.5 * np.log(fitted.by_row["weights"][rows, None])
