"""More tangent models, for terms with a level or a cell whose likelihood is one-sided.

Once such a term is in, only the slab holds some rows' η, and their curvature at one point says
nothing of where they range. Expectation propagation (Minka, 2001) gives those rows normal factors,
or sites, that match the posterior's mean and variance instead.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...compiler import Indices, Matrix, Vector
from ...data.terms import Terms
from ...search.landscape import ExpandedLandscape, climb_to_peak
from ...search.leads import largest
from ..informed.tuning import FEW_EVENTS
from . import tuning

_GRID = np.linspace(-8, 8, 81)[:, None]  # in SDs of the approximation so far
_ROUNDS, _DAMPING = 12, 0.5


class Sites(NamedTuple):
    """Some rows, each with the factor exp(pull × η − curvature × η²/2) for its likelihood."""

    rows: Indices
    curvature: Vector
    pull: Vector


class OneSided(NamedTuple):
    """What was found beside one model."""

    tangents: list[Sites]
    terms: list[int]
    parameter: float  # the likelihood's own, where the sites hold


NONE = OneSided([], [], 1.0)


def find_one_sided(landscape: ExpandedLandscape, terms: Terms, model: list[int]) -> OneSided:
    """Put each suspect beside a model, and share out the sites among a few tangent models."""
    near = landscape.peak(np.sort(terms.columns_of(model))).near
    tangents, found, bases = list[Sites](), list[int](), _Bases(landscape, terms)
    most = tuning.MOST_SITE_SHARE * near.curvature.sum()
    for term in _suspects(landscape, terms, model, bases):
        others = [each for each in terms.with_ancestors([*model, term]) if each != term]
        try:
            own = _sites(landscape, bases, others, term, near.parameter)
        except np.linalg.LinAlgError:  # the plain tangent model must do
            continue
        if own is None:
            continue
        found.append(term)
        for place, tangent in enumerate(tangents):
            joined = Sites._make(map(np.append, tangent, own))
            apart = len(np.unique(joined.rows)) == len(joined.rows)
            if apart and near.curvature[joined.rows].sum() < most:
                tangents[place] = joined
                break
        else:
            tangents += [own] * (len(tangents) < tuning.MOST_TANGENTS)
    return OneSided(tangents, found, near.parameter)


class _Bases(dict[int, Matrix]):
    """Each term's orthonormal columns, as rows. Its slab is independent on those."""

    def __init__(self, landscape: ExpandedLandscape, terms: Terms) -> None:
        self._landscape, self._terms = landscape, terms

    def __missing__(self, term: int) -> Matrix:
        self[term] = self._of([term])
        return self[term]

    def with_ancestors(self, term: int) -> Matrix:
        return self._of(self._terms.with_ancestors([term]))

    def _of(self, some: list[int]) -> Matrix:
        columns = self._landscape.design.source.dense(self._terms.columns_of(some))
        return np.asarray(np.linalg.qr(columns).Q.T if columns.shape[1] > 1 else columns.T)

    def precision(self, term: int) -> Vector:
        return self._landscape.precision[self._terms.columns[term]]


def _suspects(
    landscape: ExpandedLandscape, terms: Terms, model: list[int], bases: _Bases
) -> Iterator[int]:
    """Yield the terms that can move a few rows on their own, those that do so most first."""
    columns, others = np.sort(terms.columns_of(model)), np.setdiff1d(terms.inclusion.free, model)
    near, rows = landscape.peak(columns).near, len(landscape.y)
    squares = landscape.tangent(columns).products ** 2
    promise = np.bincount(terms.owners, squares).astype(np.float64)[others]
    looked_at = [*model, *np.sort(others[largest(promise, tuning.MOST_SITE_ITEMS // rows + 64)])]
    leverage, peaked = np.empty((2, len(looked_at)))
    for place, term in enumerate(looked_at):
        shares = np.square(bases.with_ancestors(int(term))).sum(axis=0)
        leverage[place], peaked[place] = shares.max(), shares @ shares / shares.sum()
    events = near.curvature.mean() * landscape.likelihood.bend_width(near) ** 2 / leverage
    affordable = tuning.MOST_SITE_WORK / (rows * (len(columns) + 30) ** 2)
    order = np.argsort(-peaked.astype(np.float32), kind="stable")
    for place in order[events[order] < FEW_EVENTS][: int(np.clip(affordable, 4, 256))]:
        yield int(looked_at[place])


class _Cells(NamedTuple):
    """Rows that a term moves as one. A site for each row would count their one wall many times."""

    rows: Indices  # cell by cell
    sizes: Indices

    def sums(self, values: Matrix) -> Matrix:
        return np.asarray(np.add.reduceat(values, self.sizes.cumsum() - self.sizes, axis=-1))

    def spread(self, values: Matrix) -> Matrix:
        return np.repeat(values, self.sizes, axis=-1)


def _sites(
    landscape: ExpandedLandscape, bases: _Bases, others: list[int], term: int, parameter: float
) -> Sites | None:
    """Return the sites of the rows whose η this term leaves uncertain, if there are any."""
    likelihood, y, intercept = landscape.likelihood, landscape.y, int(landscape.design.intercept)
    columns = np.vstack([np.ones((intercept, len(y))), *(bases[each] for each in [*others, term])])
    ridge = np.concatenate([np.zeros(intercept), *map(bases.precision, [*others, term])])
    _, eta, near, _ = climb_to_peak(likelihood, y, columns, ridge)
    factor = np.linalg.cholesky((columns * near.curvature) @ columns.T + np.diag(ridge))
    parts = np.square(solve_triangular(factor, columns, lower=True))  # of each row's variance
    own = parts[-len(bases[term]) :].sum(axis=0)
    loose = (own > likelihood.bend_width(near) ** 2 / 2) & (own > parts.sum(axis=0) / 2)
    if not loose.any():
        return None
    patterns = bases.with_ancestors(term)[:, loose].round(9) + 0.0
    _, cell, sizes = np.unique(patterns, axis=1, return_inverse=True, return_counts=True)
    cells = _Cells(np.flatnonzero(loose)[np.argsort(cell.ravel(), kind="stable")], sizes)
    rows, pull = cells.rows, near.slope + near.curvature * eta
    apart = eta[rows] - cells.spread(cells.sums(eta[rows]) / sizes)

    def log_likelihoods(values: Matrix) -> Matrix:
        each = cells.spread(values) + apart
        return cells.sums(likelihood.log_likelihoods(y, rows, each, parameter))

    curvature, pull = _propagate(
        log_likelihoods,
        cells.sums(columns[:, rows]) / sizes,
        (columns * (near.curvature * ~loose)) @ columns.T + np.diag(ridge),
        columns @ (pull * ~loose),
        cells.sums(np.array([near.curvature[rows], pull[rows] - near.curvature[rows] * apart])),
    )
    curvature, pull = cells.spread(np.array([curvature, pull]) / sizes)
    sites = Sites(rows, curvature, pull + curvature * apart)
    return sites if np.isfinite(sites[1:]).all() else None


def _propagate(
    log_likelihoods: Callable[[Matrix], Matrix],
    columns: Matrix,
    precision: Matrix,
    cross: Vector,
    start: Matrix,
) -> Matrix:
    """Refine all sites' curvatures and pulls at once. The slab and other rows are normal terms."""
    curvature, pull = start
    for _ in range(_ROUNDS):
        solved = np.linalg.solve(precision + (columns * curvature) @ columns.T, columns)
        variance = (solved * columns).sum(axis=0)
        mean = (cross + columns @ pull) @ solved
        cavity = np.maximum(1 / variance - curvature, 1e-3 / variance)
        centre = (mean / variance - pull) / cavity
        eta = mean + _GRID * np.sqrt(variance)
        logs = log_likelihoods(eta) - cavity * (eta - centre) ** 2 / 2
        weights = np.exp(logs - logs.max(axis=0))
        weights /= weights.sum(axis=0)
        mean = (weights * eta).sum(axis=0)
        variance = (weights * (eta - mean) ** 2).sum(axis=0) + (eta[1] - eta[0]) ** 2 / 12
        wanted = np.maximum(1 / variance - cavity, 1e-9 * cavity)
        pull = pull + _DAMPING * (mean * (cavity + wanted) - centre * cavity - pull)
        curvature = curvature + _DAMPING * (wanted - curvature)
    return np.array([curvature, pull])
