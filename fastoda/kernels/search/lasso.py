"""The lasso by coordinate descent on a Gram matrix, only as exactly as a starting model needs."""

from ...compiler import Matrix, Struct, Vector, entry
from ..numerics.linalg import add_scaled

_EASING = 0.85  # of the penalty, from one step of the path to the next
_SWEEPS = 4  # at each


class Lasso(Struct):
    """A solution on unit columns."""

    gram: Matrix  # with padded rows
    coef: Vector
    score: Vector  # products with the residual
    penalty: float


@entry
def follow_path(lasso: Lasso, size: int, least_penalty: float) -> None:
    """Lower the penalty until this many coefficients are not zero, or it reaches the least."""
    coef, score, count = lasso.coef, lasso.score, lasso.gram.shape[0]
    while True:
        active = 0
        for _ in range(_SWEEPS):
            active = 0
            for place in range(count):
                target = coef[place] + score[place]
                excess = abs(target) - lasso.penalty
                value = 0.0 if excess <= 0.0 else excess if target > 0.0 else -excess
                if value != coef[place]:
                    add_scaled(score, coef[place] - value, lasso.gram[place], count)
                    coef[place] = value
                active += value != 0.0
        if active >= size or not lasso.penalty > least_penalty:
            return
        lasso.penalty *= _EASING
