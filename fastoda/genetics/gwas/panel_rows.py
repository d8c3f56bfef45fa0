"""Rows for the samplers, whose LD is a panel's but for the clear effects, where z corrects it.

A model's weight depends only on z and the correlations within it. So z is kept, and those with
the clear effects take up as much of each residual as the panel's error accounts for.
"""

from typing import NamedTuple

import numpy as np

from ...compiler import Indices, Matrix, Vector
from ...runtime.lapack import EIGENVECTORS
from ...runtime.watch import expect
from .panel_error import ClearEffects

# Errors in the correlations of close proxies have long tails, so locating an effect is noisier
# than its residual's variance suggests.
_CAUTION = 1.25
_RIDGES = np.geomspace(0.01, 3.0, 40)
_RIDGE_MARGIN = 3.0  # the markers' own errors are far from equal, and the largest do the harm
# Of what the effects leave of a marker. With no part of its own, two that are alike in the panel
# would differ only by their corrections, and so could stand in for all the effects.
_OWN_SHARE = 0.2
_OWN_DIRECTIONS, _STEPS = 64, 8
_STRAY, _NOT_A_COPY = 50.0, 0.05  # a χ² and a pivot, at which a stray could be a signal instead
_SURE = 45.0  # a χ² that has a credible set under any usual prior
_SIGNIFICANT, _APART = 5.45, 0.5  # a z of genome-wide significance, and a pivot


class PanelRows(NamedTuple):
    """A regression of y on unit columns, whose noise has a known variance."""

    columns: Matrix
    y: Vector
    variance: float
    inflation: float  # of the variance against which a further effect is judged
    hidden: Indices  # markers that would be significant without that
    has_strays: bool  # whether some of those were put down to errors of their own


def panel_rows(root: Matrix, found: ClearEffects) -> PanelRows:
    """Correct a panel's root. The work grows with its rank squared."""
    z, markers = found.z, found.markers
    left = found.residuals(markers, found.mismatch)
    # Each effect's location is blurred by the errors that the others bring.
    others = [*zip(markers, found.each_given_the_rest(markers, found.mismatch), strict=True)]
    blur = max((own.variances[j] / max(own.pivots[j], 1e-3) for j, own in others), default=1.0)
    variance = 1 + _CAUTION * max(blur - 1, 0.0)

    values, vectors = np.linalg.eigh(left.correlations[:, markers])
    whitening = vectors.T / np.sqrt(values.clip(1e-3))[:, None]
    loadings, along = whitening @ left.correlations, whitening @ z[markers]
    basis = np.linalg.qr(root[:, markers]).Q
    rest = root - basis @ (basis.T @ root)
    squares = np.einsum("ij,ij->j", rest, rest)
    discounted = np.sign(left.values) * np.sqrt(squares * left.squares())
    y = np.sqrt(variance) * _whitened(rest, discounted if markers else z)
    scale, own = np.ones(len(z)), np.zeros(len(z))
    if markers:
        rest *= np.sqrt(1 - _OWN_SHARE)
        y /= np.sqrt(1 - _OWN_SHARE)
        loadings, scale = _absorbing(z, loadings, along, whitening, y @ rest, squares, left.effects)
        own = (1 - np.square(loadings).sum(axis=0) - (1 - _OWN_SHARE) * scale**2 * squares).clip(0)
    columns = np.vstack([loadings, rest * scale, _own_parts(z, own)])
    y = np.concatenate([along, y, np.zeros(_OWN_DIRECTIONS)])

    apart = left.pivots > _APART
    inflation = np.median(left.variances[apart] / left.pivots[apart]) if apart.any() else 1.0
    unexplained = (np.abs(z) > _SIGNIFICANT) & (left.values * z > z**2 / 2)
    strays = (left.values**2 > _STRAY * left.variances) & (left.pivots > _NOT_A_COPY)
    hidden = np.flatnonzero((unexplained & apart | strays) & bool(markers))
    hidden = hidden[np.argsort(-np.abs(left.values[hidden]), kind="stable")]
    faint = [j for j, own in others if own.values[j] ** 2 < _SURE * variance * own.pivots[j]]
    hidden = np.append(np.array(faint, np.int64), hidden)
    return PanelRows(
        columns, y, variance, max(float(inflation), variance), hidden, bool(strays.any())
    )


def _whitened(rows: Matrix, scores: Vector) -> Vector:
    """Return a y of unit noise, whose products with these rows are near the scores.

    The scores have covariance R + sI, for the likeliest s. Without s, their part along R's faintest
    directions would look like many effects that all but cancel.
    """
    count = rows.shape[1]
    expect(len(rows) ** 2 * (count + EIGENVECTORS * len(rows)), "the model of the panel's error")
    values, vectors = np.linalg.eigh(rows @ rows.T)
    values, vectors = values[values > 1e-6], vectors[:, values > 1e-6]
    along = rows @ scores @ vectors / np.sqrt(values)
    variances = values + _RIDGES[:, None]
    deviances = (np.log(variances) + along**2 / variances).sum(axis=1)
    deviances += (count - len(values)) * np.log(_RIDGES) + (
        scores @ scores - along @ along
    ) / _RIDGES
    ridge = _RIDGE_MARGIN * _RIDGES[deviances.argmin()]
    return np.asarray(vectors @ (along / np.sqrt(values + ridge)))


def _absorbing(
    z: Vector,
    loadings: Matrix,
    along: Vector,
    whitening: Matrix,
    scores: Vector,
    squares: Vector,
    effects: Vector,
) -> tuple[Matrix, Vector]:
    """Change the correlations with the effects until each marker has its z again.

    Return its loadings on them, and what the rest of it is multiplied by to keep its unit length.
    """
    # A proxy of one effect changes with that alone, or it would confirm where that was put.
    partial = np.square((whitening / np.linalg.norm(whitening, axis=0)).T @ loadings)
    proxies = partial > squares
    weights = np.where(proxies.any(axis=0), proxies, True) * effects[:, None]
    step = whitening @ (weights / (effects @ weights + 1e-12))
    left, scale = z - along @ loadings, np.ones(len(z))
    for _ in range(_STEPS):
        changed = loadings + step * (left - scale * scores)
        room = (1 - np.square(changed).sum(axis=0)).clip(0)
        scale = (scale + np.sqrt(room / squares.clip(1e-12)).clip(max=1.0)) / 2
    return loadings + step * (left - scale * scores), scale


def _own_parts(z: Vector, variances: Vector) -> Matrix:
    """Give each marker a nearly private direction, whatever its place and its allele.

    Exactly private ones would take as many rows as markers.
    """
    ranks = np.unique(np.abs(z).round(9), return_inverse=True)[1]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (ranks.max() + 1, _OWN_DIRECTIONS))
    return np.asarray(signs[ranks].T * np.sign(z) * np.sqrt(variances / _OWN_DIRECTIONS))
