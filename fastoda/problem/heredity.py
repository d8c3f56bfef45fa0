"""Take from each term what the terms that it requires span, before the slab applies to it.

Shifting x adds a multiple of `a` to `a:x`. No model that heredity allows spans anything new by
that, and with this step its prior does not change either.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices, Matrix, Vector
from ..runtime.watch import paced
from .orthonormal import Bases, nearest_basis
from .ranks import FAINTEST, ROUNDINGS, first_independent, magnitudes, spacings

_BATCH_ITEMS = 2**19
# A spline or a polynomial is computed in many steps, in double precision.
_LEAST_ROUNDING = 32 * np.finfo(np.float64).eps


def take_out_ancestors(
    bases: Bases, columns: list[Indices], lineages: dict[int, list[int]], fitted: NDArray[np.bool_]
) -> None:
    """Give each term with ancestors a basis of what they leave, and unmark what adds nothing."""
    stages: dict[int, list[int]] = {}
    for term, ancestors in lineages.items():
        if ancestors and len(columns[term]):
            stages.setdefault(len(ancestors), []).append(term)  # more than any of those has
    errors = np.array(np.broadcast_arrays(magnitudes(bases.design), bases.design.blur))
    for stage in sorted(stages):
        pairs = []
        for term in paced(stages[stage]):
            inherited = np.concatenate([columns[each] for each in lineages[term]])
            pairs.append((inherited[fitted[inherited]], columns[term]))
        for inherited, own in paced(_batches(pairs, bases.design.shape[0])):
            _take_out(bases, stage, inherited, own, errors)
            fitted[own] = bases.places[own] >= 0


def _batches(pairs: list[tuple[Indices, Indices]], rows: int) -> Iterator[tuple[Indices, Indices]]:
    """Stack terms of one shape, as there may be thousands of small ones."""
    by_shape: dict[tuple[int, int], list[tuple[Indices, Indices]]] = {}
    for inherited, own in pairs:
        by_shape.setdefault((len(inherited), len(own)), []).append((inherited, own))
    for shape, alike in by_shape.items():
        step = max(1, _BATCH_ITEMS // (rows * sum(shape)))
        for start in range(0, len(alike), step):
            inherited, own = map(np.array, zip(*alike[start : start + step], strict=True))
            yield inherited, own


def _take_out(bases: Bases, stage: int, inherited: Indices, own: Indices, errors: Matrix) -> None:
    """Do so for terms of one shape. `errors` has each column's magnitude and blur, kept current."""
    design = bases.design
    count, width = inherited.shape[1], own.shape[1]
    sources = np.hstack([inherited, own])
    values = bases.current(sources)
    factors = np.asarray(np.linalg.qr((values * design.source.root_weights).mT, "r"))
    slopes = np.linalg.pinv(factors[..., :count], FAINTEST) @ factors[..., count:]
    maps = np.concatenate([-slopes, np.broadcast_to(np.eye(width), (len(own), width, width))], 1)
    left = factors @ maps
    spacing = spacings(design, own.ravel()).reshape(own.shape).max(axis=1, keepdims=True)
    rounding = np.maximum(ROUNDINGS * spacing, _LEAST_ROUNDING)
    noise = maps * (rounding * errors[0, sources] + errors[1, sources])[..., None]
    lengths = np.linalg.norm(left, axis=1)
    kept = lengths > np.linalg.norm(noise, axis=1)
    scales = np.divide(1.0, lengths, out=np.zeros(own.shape), where=kept)[:, None]
    maps, left, noise = maps * scales, left * scales, noise * scales
    if width > 1:
        kept = np.array([*map(_spanning, left, noise)])
    for pattern in np.unique(kept[kept.any(axis=1)], axis=0):
        some = (kept == pattern).all(axis=1)
        final = maps[some][..., pattern] @ nearest_basis(left[some][..., pattern])
        targets = own[some][:, pattern]
        bases.replace(stage, sources[some], values[some], targets, final)
        bases.shares[targets] = lengths[some][:, pattern]
        errors[:, targets] = np.linalg.norm(errors[:, sources[some], None] * final, axis=2)


def _spanning(left: Matrix, noise: Matrix) -> NDArray[np.bool_]:
    """Mark the first of these unit columns that span all that is not faint or rounding error."""
    _, values, vectors = np.linalg.svd(left, full_matrices=False)
    floor: Vector = np.maximum(FAINTEST * values[0], np.linalg.norm(noise @ vectors.T, axis=0))
    leading = vectors[values > floor]
    # Until all are spanned, some column has more than 1/width of its square left.
    return first_independent(leading.T @ leading, 0.25 / left.shape[1])
