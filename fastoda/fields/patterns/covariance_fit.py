"""Choose the parameters of a covariance by the likelihood of small blocks of values."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from ...compiler import Matrix, Vector

# A block's values, a column to a replicate; their covariance; and its slope in each log parameter.
Block = tuple[Matrix, Matrix, list[Matrix | float]]

_JITTER = 1e-9
_REACH = 14.0  # from its guess, for a log parameter


def likeliest(blocks: Callable[[Vector], Iterable[Block]], guess: Vector, doubt: Vector) -> Vector:
    """Return the parameters at their mode, under log-normal priors with these medians and SDs.

    An SD of zero fixes its parameter.
    """
    from scipy.optimize import minimize

    def loss(steps: Vector) -> tuple[float, Vector]:
        slope = steps / np.where(doubt > 0, doubt, 1.0) ** 2
        value = 0.5 * float(slope @ steps)
        for values, matrix, slopes in blocks(guess * np.exp(steps)):
            matrix[np.diag_indices(len(matrix))] *= 1 + _JITTER
            root, failed = dpotrf(matrix, lower=True)
            if failed:
                return 1e100, slope
            inverse = dpotri(root, lower=True)[0]
            inverse += np.tril(inverse, -1).T
            solved, count = inverse @ values, values.shape[1]
            value += count * np.log(root.diagonal()).sum() + 0.5 * np.vdot(values, solved)
            pull = 0.5 * (count * inverse - solved @ solved.T)
            slope += [np.sum(pull * each) for each in slopes]
        return value / 100, slope / 100  # so that the first step is a modest one

    bounds, options = np.outer(doubt > 0, [-_REACH, _REACH]), {"maxiter": 60, "ftol": 1e-6}
    found = minimize(
        loss, np.zeros(len(guess)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return np.asarray(guess * np.exp(found.x))
