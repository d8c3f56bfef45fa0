"""Decide which columns are collinear, in ways that do not depend on their order."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from ..compiler import Indices, Matrix, Vector
from ..kernels.model.marginal import SINGULAR
from ..kernels.model.subset import SMALLEST_PIVOT
from ..runtime.lapack import dpotrf, dtrtri
from ..runtime.watch import paced
from ..sources.source import Source
from .design_matrix import DesignMatrix
from .fingerprint import probe

FAINTEST = 1e-7  # singular value that counts in a term's rank, as a share of the largest
_CLEAR = 1e-3  # with no singular value below this, a Gram matrix keeps ten digits
ROUNDINGS = 4.0  # units in the last place that a computed value may be off by
_BLOCK_ITEMS = 2**20


def inflations(gram: Matrix) -> Vector:
    """Return one over the share of each unit column that the others leave unexplained."""
    gram = gram[:, : len(gram)]
    if not gram.size:
        return np.empty(0)
    factor, failed = dpotrf(gram)
    if not failed:
        with np.errstate(over="ignore"):
            found = np.square(dtrtri(factor)).sum(axis=1)
        if found.max() < 1 / SMALLEST_PIVOT:
            return np.asarray(found)
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(np.square(vectors) @ (1 / values.clip(SMALLEST_PIVOT)))


def collinear(gram: Matrix, margin: float = 1.0) -> NDArray[np.bool_]:
    """Mark the unit columns that make a model singular, or come within a factor of that."""
    return inflations(gram) * SINGULAR * margin > 1


def spanning_columns(design: DesignMatrix, columns: Indices) -> tuple[NDArray[np.bool_], bool]:
    """Mark as many of a term's columns as its rank, and say if those need an orthonormal basis."""
    gram = design.gram.among(columns)[:, : len(columns)]
    source = design.source
    if _is_clear(gram):
        return np.ones(len(columns), bool), False
    first = first_independent(gram, 10 * SINGULAR)
    clear = _is_clear(gram[np.ix_(first, first)])
    if clear and _left_over(source, columns, gram, first) < FAINTEST:
        return first, False
    factor = triangular_factor(source, columns)
    _, values, vectors = np.linalg.svd(factor, full_matrices=False)
    noise = np.linalg.norm(vectors * _rounding(design, columns), axis=1).clip(max=_CLEAR)
    leading = vectors[values > np.maximum(FAINTEST * values[0], noise)][: design.dof]
    if clear and len(leading) == first.sum():
        return first, False
    # Columns may tie, as on a symmetric grid. Their values then decide, and not their places.
    rows = probe(source.rows)
    keys = sum(rows[down] @ source.dense(columns, down) for down in _blocks(source, columns))
    favour = 1 + 1e-6 * np.argsort(np.argsort(keys))
    kept = np.zeros(len(columns), bool)
    kept[qr(leading * favour, mode="r", pivoting=True)[1][: len(leading)]] = True
    return kept, True


def triangular_factor(source: Source, columns: Indices) -> Matrix:
    """Return the R of these unit columns, which has twice the digits of a Gram matrix's factor."""
    factor = np.empty((0, len(columns)))
    for down in _blocks(source, columns):
        factor = np.asarray(np.linalg.qr(np.vstack([factor, source.dense(columns, down)]), "r"))
    return factor


def _blocks(source: Source, columns: Indices) -> list[slice]:
    step = max(len(columns), _BLOCK_ITEMS // len(columns))
    return [slice(top, top + step) for top in range(0, source.rows, step)]


def _is_clear(gram: Matrix) -> bool:
    return not dpotrf(gram - _CLEAR**2 * np.eye(len(gram)))[1]


def first_independent(gram: Matrix, least: float) -> NDArray[np.bool_]:
    """Mark the columns of whose square the earlier marked ones leave more than `least`."""
    kept = np.zeros(len(gram), bool)
    rows = np.zeros(gram.shape)
    for place in paced(range(len(gram))):
        rest = gram[place] - rows[:place, place] @ rows[:place]
        if rest[place] > least:
            kept[place] = True
            rows[place] = rest / np.sqrt(rest[place])
    return kept


def _left_over(source: Source, columns: Indices, gram: Matrix, kept: NDArray[np.bool_]) -> float:
    """Return the length of all that the kept columns leave of the others."""
    combinations = np.eye(len(columns))[:, ~kept]
    combinations[kept] = -np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, ~kept)])
    parts = (source.dense(columns, down) @ combinations for down in _blocks(source, columns))
    return float(np.sqrt(sum(np.square(part).sum() for part in parts)))


def _rounding(design: DesignMatrix, columns: Indices) -> Vector:
    """Bound the length of each unit column's rounding errors."""
    errors = ROUNDINGS * spacings(design, columns) * magnitudes(design, columns)
    return np.asarray(errors + design.blur)


def magnitudes(design: DesignMatrix, columns: Indices | slice = slice(None)) -> Vector:
    """Return the length that each unit column has before it is centred."""
    source = design.source
    return np.hypot(1, source.centre[columns] * source.scale[columns] * source.total_weight**0.5)


def spacings(design: DesignMatrix, columns: Indices) -> Vector:
    """Return the relative precision of each column's values."""
    source = design.source
    # The values say whether they were ever in single precision, which a table's type may not.
    fits, full, exact = np.array([[True], [False], [True]]).repeat(len(columns), axis=1)
    for down in _blocks(source, columns):
        values = source.raw(columns, down)
        with np.errstate(over="ignore"):
            single = values.astype(np.float32)
        fits &= (single == values).all(axis=0)
        full |= (single.view(np.uint32) & 1).any(axis=0)
        exact &= ((single == np.rint(single)) & (np.abs(single) < 2**24)).all(axis=0)
    return np.where(fits & full & ~exact, np.finfo(np.float32).eps, np.finfo(np.float64).eps)
