"""Each coefficient, given that its predictor is in."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ...compiler import Indices, Matrix, Vector
from ...problem.names import Names
from ..draws import Draws

if TYPE_CHECKING:
    import pandas as pd

_LEAST_OUTSIDE = 5  # draws beyond an interval's two ends; at that, 95% covers 93%
_LEAST_FOR_MEAN = 10
_LEAST_EXACT_PIP = 1e-200  # below which the sums that give a mean may have underflowed


def given_inclusion(
    columns: Indices, pip: Vector, coef: Vector, draws: Draws, level: float, exact: bool
) -> Matrix:
    """Return some predictors' means, lower ends and upper ends, from the draws that have them.

    `exact` is said of `pip` and `coef`.
    """
    matrix = draws.matrix[:, columns]
    pip, coef = pip[columns], coef[columns]
    visits = np.diff(matrix.indptr)
    effects = np.full((3, len(pip)), np.nan)
    mean, lower, upper = effects
    known = pip > _LEAST_EXACT_PIP if exact else (visits >= _LEAST_FOR_MEAN) & (pip > 0)
    mean[known] = coef[known] / pip[known]
    least = math.ceil(round(_LEAST_OUTSIDE / (1 - level), 6))
    for column in np.flatnonzero(visits >= least):
        values = matrix.data[matrix.indptr[column] : matrix.indptr[column + 1]]
        if len(np.unique(values)) >= least:  # a chain that stood still says nothing new
            lower[column], upper[column] = np.quantile(values, [(1 - level) / 2, (1 + level) / 2])
    return effects


def effects_table(names: Names, pip: Vector, effects: Matrix) -> "pd.DataFrame":
    """Label the effects of all the predictors."""
    import pandas as pd

    mean, lower, upper = effects
    table = {"pip": pip, "mean": mean, "lower": lower, "upper": upper}
    return pd.DataFrame(table, index=pd.Index(names.array, name="predictor"))
