"""Learn the local part from training periods, each predicted from patterns that did not see it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...compiler import Indices, Matrix, Vector
from ..sites.sphere import distinct_places
from .covariance_fit import Block, likeliest
from .local import LocalPart, Points

_FOLDS, _MOST_HELD = 10, 20  # periods in each
_SITES, _PAIRED, _NEARBY = 80, 40, 30  # in a fold; those with a partner, from so many nearest
_MOST_ANOMALIES = 100  # components of the training covariance
_COMMON = 0.3  # the share of s² that is the same everywhere, as each site's own is noisy
# What gaps leave unknown has no patterns to go by, so a station cannot remove it all from nearby
# sites. Each has this share of it again, as its own.
_OWN_UNKNOWN = 0.5
# Guesses, for a field of variance 1, of the variances of the patterns' coefficients, of the two
# local parts and of the nugget; of the ranges, over the field's extent; and of the stretches.
_GUESS = np.array([0.4, 0.1, 0.4, 1e-3, 0.15, 0.5, 1.5, 1.5])
_DOUBT = np.array([1.5, 2.0, 1.5, 3.0, 1.0, 1.0, 0.7, 0.7])


class _Fold(NamedTuple):
    values: Matrix  # sites × held-out periods
    patterns: Matrix  # the covariances that the other periods give
    training: Matrix
    sds: Matrix
    across: Matrix
    along: Matrix


def _some_sites(places: Matrix, usable: Indices, rng: np.random.Generator) -> Iterator[Indices]:
    """Yield samples of sites, with enough close pairs to show a short range."""
    from scipy.spatial import KDTree

    usable = usable[distinct_places(places[usable])[0]]
    tree = KDTree(places[usable])
    while True:
        chosen = rng.permutation(len(usable))[:_SITES]
        ranks = [*range(1, min(_NEARBY, len(usable)) + 1)]
        near = tree.query(tree.data[chosen[:_PAIRED]], ranks)[1]
        partners = near[np.arange(len(near)), rng.integers(near.shape[1], size=len(near))]
        yield usable[np.union1d(chosen, partners)]


def _folds(
    anomalies: Matrix, scores: Matrix, components: int, places: Matrix, sd: Vector, usable: Indices
) -> Iterator[_Fold]:
    periods = np.arange(len(anomalies))
    # The seed is fixed because the sample belongs to the basis, and not to any one fit.
    samples = _some_sites(places, usable, np.random.default_rng(0))
    for fold, sites in zip(
        np.array_split(periods, min(_FOLDS, len(periods))), samples, strict=False
    ):
        rest = np.setdiff1d(periods, fold)
        values = anomalies[:, sites] - anomalies[np.ix_(rest, sites)].mean(axis=0)
        left = np.linalg.svd(scores[rest] - scores[rest].mean(axis=0), full_matrices=False).U
        own = left[:, :_MOST_ANOMALIES].T @ values[rest] / np.sqrt(len(rest) - 1)
        squares = (places[sites, None] - places[sites]) ** 2
        yield _Fold(
            values[fold[:: -(-len(fold) // _MOST_HELD)]].T,
            own[:components].T @ own[:components],
            own.T @ own,
            np.outer(sd[sites], sd[sites]),
            squares[..., 0] + squares[..., 1],
            squares[..., 2].copy(),
        )


def _block(fold: _Fold, parameters: Vector) -> Block:
    patterns, plain, tapered, nugget = parameters[:4]
    parts, by_range, by_stretch = [], [], []
    for size, length, stretch in zip(
        (plain * fold.sds, tapered * fold.training), parameters[4:6], parameters[6:], strict=True
    ):
        along = fold.along * (stretch / length**2)
        squares = fold.across / length**2 + along
        distance = np.sqrt(squares)
        decay = size * np.exp(-distance)
        parts.append(decay * (1 + distance))
        by_range.append(decay * squares)
        by_stretch.append(-0.5 * decay * along)
    parts = [patterns * fold.patterns, *parts, np.diag(nugget * fold.sds.diagonal())]
    return fold.values, np.sum(parts, axis=0), [*parts, *by_range, *by_stretch]


def learn_local_part(
    anomalies: Matrix,
    left: Matrix,
    singular: Vector,
    components: int,
    places: Matrix,
    missed_share: Vector,
    unknown: Vector,
    usable: Indices,
    length: float | None,
) -> LocalPart:
    """Fit C to the `usable` sites. `unknown` is the variance that training gaps leave at each."""
    unit = float(np.sqrt(np.square(anomalies[:, usable]).mean())) or 1.0
    sd, anomalies = np.sqrt(_COMMON + (1 - _COMMON) * missed_share), anomalies / unit
    folds = list(_folds(anomalies, left * (singular / singular[0]), components, places, sd, usable))
    guess, doubt = _GUESS.copy(), _DOUBT.copy()
    guess[4:6] *= np.sqrt(2 * np.nanvar(places, axis=0).sum())
    if length is not None:
        guess[4:], doubt[4:] = (length, length, 1.0, 1.0), 0.0
    found = likeliest(lambda each: (_block(fold, each) for fold in folds), guess, doubt)
    patterns, plain, tapered, nugget = found[:4]
    factor = anomalies.T @ left[:, :_MOST_ANOMALIES] * np.sqrt(tapered / (len(anomalies) - 1))
    variance = float(((plain + nugget) * sd**2 + np.square(factor).sum(axis=1))[usable].mean())
    own, root = np.sqrt(nugget * sd**2 + _OWN_UNKNOWN * unknown / unit**2), variance**0.5
    if unknown.any():  # Neighbours that lack the same periods are wrong together, as the field is.
        factor = np.column_stack([factor, np.sqrt(unknown) / unit])
    sites = Points(places, plain**0.5 * sd / root, factor / root, own / root, factor[:, :0])
    return LocalPart(
        found[4:6], found[6:], sites, variance * unit**2, patterns / (variance * unit**2)
    )
