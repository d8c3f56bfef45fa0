"""Notice cross-products of data that were not centred."""

import numpy as np

from ..base.errors import warn
from ..compiler import Matrix, Vector

_MOST_JUDGED = 500
# The correlations of any two columns whose means are 3.5 SDs from zero; or 1.5, if y's is too.
_ALIKE = 0.92, 0.7


def warn_if_uncentred(gram: Matrix, cross: Vector, y_squares: float, n: int) -> None:
    """Products cannot prove it, so this goes by what raw counts and measurements look like."""
    gram = gram[:_MOST_JUDGED, :_MOST_JUDGED]
    varying = gram.diagonal() > 0
    gram, cross = gram[np.ix_(varying, varying)], cross[:_MOST_JUDGED][varying]
    if len(gram) < 2:
        return
    apart, squares = ~np.eye(len(gram), dtype=bool), gram.diagonal() / n
    products = gram[apart] / n
    whole = (gram == np.rint(gram)).all() and gram.min() >= 0 < products.max() and len(gram) > 2
    # Counts of alleles with mean m have a mean square of m + m²/2.
    means = np.sqrt(1 + 2 * squares) - 1
    ratios = np.quantile(products / np.outer(means, means)[apart], [0.05, 0.25])
    dosages = len(gram) > 4 and squares.max() <= 4 and np.abs(ratios - 1).max() < 0.15
    correlations = np.abs(products) / np.sqrt(np.outer(squares, squares))[apart]
    with_y = np.abs(cross) / np.sqrt(gram.diagonal()) / np.sqrt(y_squares)
    alike = correlations.min() > _ALIKE[bool(with_y.min() > _ALIKE[1])]
    far = len(gram) > 2 and alike and np.abs(np.log(squares)).max() > 0.5
    if whole or (dosages and np.ptp(squares) > 0) or far:
        warn(
            "XtX looks like the products of columns that were not centred. If so, every predictor "
            "can look certain, as it stands in for the intercept. Centre X and y: subtract "
            "n·x̄x̄ᵀ from XtX, n·x̄ȳ from Xty and n·ȳ² from yty."
        )
