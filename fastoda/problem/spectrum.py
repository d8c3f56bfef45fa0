"""The directions in which the covariance K of a background is diagonal."""

from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..compiler import Matrix, Vector
from ..runtime.lapack import EIGENVECTORS
from ..runtime.memory import require_memory
from ..runtime.watch import check, expect, paced
from .design_matrix import DesignMatrix

_BLOCK_ITEMS = 2**22
_ROUNDING = 1e-13  # of the largest eigenvalue
_SINGLE_ROUNDING = 1e-7  # of the mean eigenvalue, for effects that are held in single precision
_MOST_NEGATIVE = 0.1  # of the mean eigenvalue; rounding and missing calls give less
_SINGLE_PRECISION_ITEMS = 2**22  # past this, the rotated columns are kept in single precision


class Spectrum(NamedTuple):
    """The data along the eigenvectors of K, other than the intercept's."""

    values: Vector  # d_i, scaled so that the diagonal of K has a mean of 1
    columns: Any  # the unit columns, as (predictor, direction), and a last item of zero
    response: Vector
    spare: int  # further directions, in which d, X and y are all zero
    unit: float  # what K was multiplied by
    vectors: Matrix | None  # rows × directions, for a kinship that was given


def _tall_rows(design: DesignMatrix, response: Vector) -> Matrix:
    """Return R of [X y] = QR, which has the same products and far fewer rows."""
    rows, count = design.shape
    factor = np.empty((0, count + 1))
    step = max(count, _BLOCK_ITEMS // (count + 1))
    for top in paced(range(0, rows, step)):
        down = slice(top, min(top + step, rows))
        block = np.column_stack([design.source.dense(slice(None), down), response[down]])
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    return factor


def _blocks(design: DesignMatrix, stop: int) -> list[slice]:
    step = _BLOCK_ITEMS // design.shape[0] + 1
    return [slice(start, min(start + step, stop)) for start in range(0, stop, step)]


def _shares(design: DesignMatrix) -> Vector:
    """Return the length of each standardised column, up to a factor; covariates have none."""
    source = design.source
    shares = np.divide(source.length, source.sd, out=np.zeros(design.shape[1]), where=source.sd > 0)
    shares[design.names.covariates] = 0.0
    return np.asarray(shares)


def _eigenvectors(design: DesignMatrix, kinship: Matrix | None) -> tuple[Vector, Matrix]:
    """Decompose the weighted K within the rows that count and the directions that are centred."""
    source = design.source
    rows, count = design.shape
    require_memory(48 * rows**2, f"A background for {rows:,} rows", "Fit fewer rows.")
    if kinship is None:
        matrix = np.zeros((rows, rows))
        shares = _shares(design)
        for some in paced(_blocks(design, count)):
            block = source.dense(some) * shares[some]
            matrix += block @ block.T
    else:
        matrix = kinship * source.root_weights * source.root_weights[:, None]
    used = np.flatnonzero(source.weights)
    matrix = matrix[np.ix_(used, used)]
    skipped = int(design.intercept)
    # This reflection takes the intercept's direction to the first axis.
    mirror = source.root_weights[used] / source.total_weight**0.5
    mirror[0] += 1.0
    mirror *= skipped / mirror[0] ** 0.5
    size = np.abs(matrix).max()
    matrix -= np.outer(mirror, mirror @ matrix)
    matrix -= np.outer(matrix @ mirror, mirror)
    check()
    values, inner = np.linalg.eigh(matrix[skipped:, skipped:])
    vectors = np.zeros((rows, len(values)))
    vectors[used[skipped:]] = inner
    vectors[used] -= np.outer(mirror, mirror[skipped:] @ inner)
    return np.where(np.abs(values) > _ROUNDING * size, values, 0.0), vectors


def _kept_eigenvectors(design: DesignMatrix, kinship: Matrix | None) -> tuple[Vector, Matrix]:
    """Decompose the columns' own K only once for a design."""
    if kinship is not None:
        return _eigenvectors(design, kinship)
    if "kinship" not in design.derived:
        design.derived["kinship"] = _eigenvectors(design, None)
    found: tuple[Vector, Matrix] = design.derived["kinship"]
    return found


def expect_spectrum(design: DesignMatrix, kinship: Matrix | None) -> None:
    """Announce the work of `spectrum`, which a time limit may have no room for."""
    rows, count = design.shape
    if kinship is None and count + 1 < design.dof:
        work = (3 * rows + 2 * EIGENVECTORS * count) * count**2
    else:
        work = 2.0 * count * rows * design.dof  # to rotate X
        if kinship is not None or "kinship" not in design.derived:
            work += EIGENVECTORS * design.dof**3 + count * rows**2 * (kinship is None)
    expect(work, "the decomposition of the background")


def spectrum(design: DesignMatrix, response: Vector, kinship: Matrix | None) -> Spectrum:
    """Rotate a design, and a response that is centred and weighted as its columns are."""
    expect_spectrum(design, kinship)
    count = design.shape[1]
    vectors = None
    if kinship is None and count + 1 < design.dof:
        factor = _tall_rows(design, response)
        check()
        left, roots, _ = np.linalg.svd(factor[:, :-1] * _shares(design))
        values = np.append(roots**2, 0.0)
        rotated = left.T @ factor
        columns = np.pad(rotated[:, :-1].T, ((0, 0), (0, 1)))
        response = rotated[:, -1]
    else:
        values, vectors = _kept_eigenvectors(design, kinship)
        kind = np.float32 if count * len(values) > _SINGLE_PRECISION_ITEMS else np.float64
        require_memory(5 * count * len(values), "A background's copy of X", "Fit fewer columns.")
        columns = np.zeros((count, len(values) + 1), kind)
        response = response @ vectors
        for some in paced(_blocks(design, count)):
            columns[some, :-1] = design.source.dense(some).T @ vectors
    values = _checked(values)
    unit = design.source.total_weight / values.sum()
    # Signs that follow the data are the same on every processor.
    signs = np.where(response < 0, -1.0, 1.0)
    columns[:, :-1] *= signs.astype(columns.dtype)
    vectors = None if kinship is None or vectors is None else vectors * signs
    return Spectrum(
        values * unit, columns, response * signs, design.dof - len(values), unit, vectors
    )


def _checked(values: Vector) -> Vector:
    """Refuse eigenvalues that are no covariance's, and clear those that are rounding."""
    if values.min() < -_MOST_NEGATIVE * np.abs(values).mean():
        raise InputError(
            "background is not positive semi-definite, so it is no covariance matrix. Pass "
            "kinships, and not distances, with no entry set to zero."
        )
    if not values.max() > 0:
        raise InputError("The background is the same for every row, as the intercept is.")
    return np.where(values > _ROUNDING * values.max(), values, 0.0)


def background_directions(design: DesignMatrix, kinship: Matrix | None) -> tuple[Vector, Matrix]:
    """Return the d that are above zero and their U, for the weighted and scaled K."""
    rows, count = design.shape
    expect_spectrum(design, kinship)
    if kinship is None and count < rows:
        require_memory(48 * rows * count, f"A background for {rows:,} rows", "Fit fewer rows.")
        columns = design.source.dense(slice(None)) * _shares(design)
        vectors, roots, _ = np.linalg.svd(columns, full_matrices=False)
        values = roots**2
    else:
        values, vectors = _kept_eigenvectors(design, kinship)
    values = _checked(values)
    kept = values > _SINGLE_ROUNDING * values.mean()
    return values[kept] * design.source.total_weight / values.sum(), vectors[:, kept]


def marker_variances(design: DesignMatrix, unit: float) -> Vector:
    """Return each unit column's variance in the background, over σ²h."""
    return unit * _shares(design) ** 2
