"""Compare each z with what its neighbours predict (Zou, Carbonetto, Wang and Stephens, 2022)."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp, softmax

from ...compiler import Matrix, Vector
from ...runtime.watch import paced
from .linkage import Linkage

if TYPE_CHECKING:
    import pandas as pd

_MOST_NEIGHBOURS = 1000
_MOST_SHRINKAGE = 0.05  # a swap itself calls for more, after which neighbours would predict little
_SWAP_RATIO, _LEAST_Z = 2.0, 2.0
_OUTLYING = 6.0  # SDs from what is expected
_WELL_PREDICTED = 0.05  # that SD squared
_EXPECTED_SHARE = 0.5  # of a swapped marker's z, which its neighbours must predict


def compare_with_neighbours(
    z: Vector, scores: Vector, ld: Linkage, shrinkage: float
) -> "pd.DataFrame":
    """Return the table of `check_ld`. A large locus is cut into stretches."""
    import pandas as pd

    expected, precision, usual = np.empty((3, len(z)))
    for some in paced(np.array_split(np.arange(len(z)), -(-len(z) // _MOST_NEIGHBOURS))):
        inverse = _inverse(ld.among(some), min(shrinkage, _MOST_SHRINKAGE))
        precision[some] = inverse.diagonal()
        expected[some] = scores[some] - inverse @ scores[some] / precision[some]
        usual[some] = _without_the_worst_swap(scores[some], inverse)
    residual, swapped = (np.sqrt(precision) * (sign * scores - expected) for sign in (1, -1))
    ratio = _log_ratios(residual, swapped, usual)
    spread = max(1.0, np.quantile(np.abs(usual), 0.68))  # which a panel's errors raise
    suspect = (ratio > _SWAP_RATIO * spread) & (np.abs(z) > _LEAST_Z * spread)
    suspect &= np.abs(expected) > _EXPECTED_SHARE * np.abs(scores)
    # An effect of its own makes a marker's z larger than expected, and hardly ever smaller.
    absent = np.abs(residual) > _OUTLYING * spread
    absent &= (np.abs(scores) < np.abs(expected) / 2) & (precision > 1 / _WELL_PREDICTED)
    columns = {"z": z, "expected": expected, "residual": residual, "swap_log_ratio": ratio}
    table = pd.DataFrame(
        columns | {"suspect": suspect | absent}, pd.Index(ld.names.array, name="marker")
    )
    table.attrs["shrinkage"] = shrinkage
    return table


def _inverse(ld: Matrix, shrinkage: float) -> Matrix:
    shrunk = (1 - shrinkage) * ld + shrinkage * np.eye(len(ld))
    try:
        np.linalg.cholesky(shrunk - shrinkage / 2 * np.eye(len(ld)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(shrunk)
        return np.asarray(vectors / values.clip(shrinkage) @ vectors.T)
    return np.asarray(np.linalg.inv(shrunk))


def _without_the_worst_swap(scores: Vector, inverse: Matrix) -> Vector:
    """Return the residuals if the likeliest swap is undone, as it inflates its neighbours' too."""
    pulls, precision = inverse @ scores, inverse.diagonal()
    worst = (scores * (pulls - precision * scores)).argmax()
    undone = pulls - 2 * scores[worst] * inverse[worst]
    return np.asarray(min(pulls, undone, key=lambda each: np.abs(each).sum()) / np.sqrt(precision))


def _log_ratios(residuals: Vector, swapped: Vector, usual: Vector) -> Vector:
    """Weigh each swap under a scale mixture, so that a marker's own effect is no great surprise."""
    sds = np.geomspace(0.8, max(2 * np.abs(residuals).max(), 2.0), 12)
    kept, other, fitted = (
        -0.5 * np.square(each[:, None] / sds) - np.log(sds) for each in (residuals, swapped, usual)
    )
    log_shares = np.zeros(len(sds))
    for _ in range(30):
        log_shares = np.log(softmax(fitted + log_shares, axis=1).sum(axis=0) + 0.01)
    return np.asarray(logsumexp(other + log_shares, axis=1) - logsumexp(kept + log_shares, axis=1))
