"""Each row's density given all the others, when a background makes them dependent.

With the background and the intercept integrated out, the weighted residuals r have the precision
P/σ², where P = I − U diag(hd/(1 + hd)) Uᵀ and the intercept's direction has an infinite d. Given
the others, r_i is normal with variance σ²/P_ii, and is (Pr)_i/P_ii from its mean.
"""

from collections.abc import Iterator

import numpy as np

from ...compiler import Matrix, Vector
from ...likelihoods.normal import NormalLikelihood
from ...problem.spectrum import background_directions
from ...runtime.memory import require_memory
from ..prediction import Predictor
from ..row_blocks import row_slices
from .fitted_rows import FittedRows


def conditional_densities(
    fitted: FittedRows, kinship: Matrix | None, sparse: Predictor, sigma2: Vector, shares: Vector
) -> Iterator[tuple[slice, Matrix]]:
    """Yield blocks of log densities as (row, draw). `sparse` leaves the background out."""
    source = fitted.design.source
    values, vectors = background_directions(fitted.design, kinship)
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
