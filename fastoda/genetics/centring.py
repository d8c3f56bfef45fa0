"""Notice cross-products of data that were not centred."""

import numpy as np

from ..base.errors import warn
from ..compiler import Matrix

_MOST_JUDGED = 500
_ALIKE = 0.92  # a correlation that any two columns have if their means are 3.5 SDs from zero


def warn_if_uncentred(gram: Matrix, n: int) -> None:
    """Products cannot prove it, so this goes by what raw counts and measurements look like."""
    gram = gram[:_MOST_JUDGED, :_MOST_JUDGED]
    varying = gram.diagonal() > 0
    gram = gram[np.ix_(varying, varying)]
    if len(gram) < 2:
        return
    apart, squares = ~np.eye(len(gram), dtype=bool), gram.diagonal() / n
    products = gram[apart] / n
    whole = (gram == np.rint(gram)).all() and gram.min() >= 0 < products.max() and len(gram) > 2
    # Counts of alleles with mean m have a mean square of m + m²/2.
    means = np.sqrt(1 + 2 * squares) - 1
    ratios = np.quantile(products / np.outer(means, means)[apart], [0.25, 0.75])
    dosages = len(gram) > 4 and squares.max() <= 4 and np.abs(ratios - 1).max() < 0.15
    correlations = np.abs(products) / np.sqrt(np.outer(squares, squares))[apart]
    far = len(gram) > 2 and correlations.min() > _ALIKE and np.abs(np.log(squares)).max() > 0.5
    if whole or (dosages and np.ptp(squares) > 0) or far:
        warn(
            "XtX looks like the products of columns that were not centred. If so, every predictor "
            "can look certain, as it stands in for the intercept. Centre X and y: subtract "
            "n·x̄x̄ᵀ from XtX, n·x̄ȳ from Xty and n·ȳ² from yty."
        )
