"""Large models to prune from, where adding the best predictor one at a time goes astray.

The lasso finds many effects that each hide in the others' variance. With more rows than predictors,
the fit of them all shows any group, whatever its shape.
"""

from typing import NamedTuple

import numpy as np

from ..base.mechanisms import uses
from ..compiler import Indices
from . import tuning
from .landscape import ExpandedLandscape, Landscape
from .lasso import LassoPath
from .leads import inverse_of, largest

_RIDGE = 1e-6  # a unit column with less than this of its own is left out
_MOST_ITEMS = 2**25  # in the model's dense columns


class Crowds(NamedTuple):
    """Where to prune from."""

    models: list[Indices]  # with the forced predictors, and few enough to prune at little cost
    ranked: Indices  # many more free predictors, best first; none unless the data call for them


def find_crowds(landscape: Landscape, indicators: Indices) -> Crowds:
    """Fill models with as many predictors as the rows can bear.

    If there are too many predictors to fit at once, these `indicators` are fitted instead.
    """
    forced, free = landscape.inclusion.forced, landscape.inclusion.free
    rows = landscape.design.observations - len(forced)
    if tuning.CROWD_SHARE * rows < 1:
        return Crowds([], free[:0])
    affordable = np.clip((rows * len(free)) ** (1 / 3), *tuning.CROWD_SIZES)
    size = int(min(tuning.CROWD_SHARE * rows, affordable, _MOST_ITEMS / rows + 1))
    whole = max(size, min(tuning.WHOLE_SHARE * rows, tuning.CROWD_SIZES[0]))
    if len(free) <= whole and landscape.marginal.independent:
        return Crowds([np.union1d(forced, free)], free[:0])
    path = LassoPath(landscape.linear())
    path.grow(size, tuning.CROWD_STEPS)
    tall = len(free) <= min(tuning.MOST_TALL, tuning.TALL_SHARE * rows)
    together, chosen = free if tall else np.intersect1d(free, indicators), [path.leaders(size)]
    if len(together) > 2 and uses("full fit"):
        chosen.append(_by_full_fit(landscape, together, size))
    models = [np.union1d(forced, each) for each in chosen]
    if not uses("dense crowd"):
        return Crowds(models, free[:0])
    ranked = _ranked(path, size, rows, len(free))
    if isinstance(landscape, ExpandedLandscape) and not ranked.size:
        ranked = path.leaders(2 * path.best_size * (path.best_size >= tuning.LEAST_REFITTED))
    return Crowds(models, ranked)


def _ranked(path: LassoPath, first: int, rows: int, free: int) -> Indices:
    """Follow the path on from its first size while it predicts better, and sharpen it there."""
    most = min(int(tuning.DENSE_SHARE * rows), tuning.MOST_DENSE, _MOST_ITEMS // rows + 1, free)
    size, before, cheap = first, np.inf, rows <= tuning.FEW_ROWS
    while size < most and path.promising and (cheap or path.unexplained < before):
        before = (1 - tuning.ERROR_SLACK) * path.unexplained
        path.grow(size := min(int(tuning.DENSE_GROWTH * size) + 1, most))
    sparse = path.best_size < min(first, tuning.CROWD_SHARE * rows / 2)
    if sparse or most <= first or (path.unexplained > tuning.MOST_UNEXPLAINED and not cheap):
        return path.leaders(0)
    wanted = min(int(tuning.DENSE_EXCESS * path.best_size), most)
    while size < wanted:
        path.grow(size := min(int(tuning.DENSE_GROWTH * size) + 1, wanted))
    path.sharpen(wanted)
    return path.leaders(int(tuning.DENSE_KEPT * wanted) + 1)


def _by_full_fit(landscape: Landscape, free: Indices, size: int) -> Indices:
    """Take the largest t statistics, as far as they are not collinear."""
    forced = landscape.inclusion.forced
    columns, tangent = np.append(forced, free), landscape.tangent(forced)
    gram = landscape.design.gram.among(columns)[:, : len(columns)]
    inverse = inverse_of(landscape, gram + _RIDGE * np.eye(len(columns)), columns, tangent)
    coef = inverse @ (tangent.products[columns] + gram[:, : len(forced)] @ tangent.coef)
    places = np.append(
        np.arange(len(forced)),
        len(forced) + largest((coef**2 / inverse.diagonal())[len(forced) :], size),
    )
    left = (
        np.linalg.cholesky(gram[places][:, places] + 1e-2 * _RIDGE * np.eye(len(places))).diagonal()
        ** 2
    )
    return columns[places[left > _RIDGE]]
