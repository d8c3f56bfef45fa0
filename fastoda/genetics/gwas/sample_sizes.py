"""Statistics that rest on different numbers of people, as in a meta-analysis."""

from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...base.arguments import listing
from ...base.errors import InputError
from ...compiler import Vector
from ...inputs.priors import per_predictor
from ...problem.names import Names
from ...runtime.watch import expect
from ..cross_products import one_number
from .linkage import Linkage

_NEGLIGIBLE = 0.02  # the variance that missing people add to a z
_RIDGE = 0.01


def read_sizes(n: Any, names: Names) -> Vector:
    """Return a number of people for each marker."""
    n = one_number(n)
    if n is None or isinstance(n, str | bool):
        raise InputError(f"n must be a number of people, or one for each marker, not {n!r}.")
    sizes = per_predictor(n, names, "n")
    if (wrong := np.flatnonzero(~((sizes >= 3) & (sizes < 1e12)))).size:
        where = f" for {listing(names.of(wrong))}" * (len(wrong) < len(sizes))
        raise InputError(f"n must be at least 3 and under 10¹², but is {sizes[wrong[0]]:g}{where}.")
    return sizes


def as_if_complete(
    scores: Vector, sizes: Vector, ld: Linkage, inflation: float
) -> tuple[Vector, Linkage]:
    """Return statistics and correlations that give the same likelihood with all people in each.

    Scaled to the largest n, the scores have mean Rb and covariance R + E, where E is from the
    people that a marker lacks. Those may be the same for all markers or differ, so E has both.
    `inflation` is that of the noise in R, for a panel's errors.
    """
    extra = sizes.max() / sizes - 1
    scores = scores * np.sqrt(1 + extra)
    short = np.flatnonzero(extra > _NEGLIGIBLE)
    if not short.size:
        return scores, ld
    count = len(scores)
    expect(count**3 / 3 + 2 * count**2 * len(short), "the model of the markers' sample sizes")
    gram = ld.root.T @ ld.root
    block = np.ix_(short, short)
    errors = gram[block] * np.minimum.outer(extra[short], extra[short]) + np.diag(extra[short] / 2)
    errors /= inflation
    covariance = gram + _RIDGE * np.eye(count)
    covariance[block] += errors
    lifted = np.zeros((count, len(short)))
    lifted[short] = errors
    gains = cho_solve(cho_factor(covariance, overwrite_a=True), lifted).T
    scores[short] -= gains @ scores
    gram[block] += gains[:, short] @ errors - errors
    gram[short, short] += _RIDGE  # without which it need not be positive definite
    lengths = np.sqrt(gram.diagonal())
    return scores / lengths, Linkage(ld.names, gram / lengths / lengths[:, None])
