"""The lasso by coordinate descent on a Gram matrix, only as exactly as a starting model needs."""

import math

from ...compiler import Matrix, Struct, Vector, entry, kernel
from ..numerics.linalg import add_scaled

_EASING = 0.85  # of the penalty, from one step of the path to the next
_SWEEPS = 4  # at each
_KNEE = 2.0  # a coefficient this many times the typical one has its penalty halved


class Lasso(Struct):
    """A solution on unit columns."""

    gram: Matrix  # with padded rows
    coef: Vector
    cross: Vector  # products with the response
    score: Vector  # and with the residual
    weights: Vector  # of each one's penalty; zero for one that is always in
    penalty: float
    squares: float  # of the response
    rows: int  # less those that the unpenalised use
    # The error of prediction by generalised cross-validation, and the least along the path.
    error: float
    least_error: float
    best_size: int


@kernel
def _descend(lasso: Lasso) -> int:
    """Sweep a few times, and count the penalised coefficients that are not zero."""
    coef, score, count, active = lasso.coef, lasso.score, lasso.gram.shape[0], 0
    for _ in range(_SWEEPS):
        active = 0
        for place in range(count):
            target = coef[place] + score[place]
            excess = abs(target) - lasso.penalty * lasso.weights[place]
            value = 0.0 if excess <= 0.0 else excess if target > 0.0 else -excess
            if value != coef[place]:
                add_scaled(score, coef[place] - value, lasso.gram[place], count)
                coef[place] = value
            active += value != 0.0 and lasso.weights[place] > 0.0
    return active


@entry
def follow_path(lasso: Lasso, size: int, least_penalty: float) -> None:
    """Lower the penalty until this many coefficients are not zero, or it reaches the least."""
    while True:
        active, residual = _descend(lasso), lasso.squares
        for place in range(lasso.gram.shape[0]):
            residual -= lasso.coef[place] * (lasso.cross[place] + lasso.score[place])
        spare = lasso.rows - active if lasso.rows > active else 1
        lasso.error = abs(residual) / (spare * spare)
        if lasso.error < lasso.least_error:
            lasso.least_error, lasso.best_size = lasso.error, active
        if active >= size or not lasso.penalty > least_penalty:
            return
        lasso.penalty *= _EASING


@entry
def reweight(lasso: Lasso, size: int, rounds: int) -> None:
    """Ease the penalty on large coefficients (Candès, Wakin and Boyd, 2008), at about this size."""
    coef, weights, count = lasso.coef, lasso.weights, lasso.gram.shape[0]
    for _ in range(rounds):
        squares = 0.0
        for place in range(count):
            squares += coef[place] * coef[place] * (weights[place] > 0.0)
        knee = _KNEE * math.sqrt(squares / size) + 1e-300
        for place in range(count):
            weights[place] = knee / (knee + abs(coef[place])) * (weights[place] > 0.0)
        crowding = (_descend(lasso) / size) ** 2
        lasso.penalty *= 0.7 if crowding < 0.7 else 1.2 if crowding > 1.2 else crowding
