"""The covariance K of a background, and the directions in which it is diagonal."""

from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import listing
from ..base.errors import InputError, warn
from ..compiler import Matrix, Vector
from ..genetics.cross_products import ASYMMETRY
from ..genetics.samples import sample_places
from ..problem.design_matrix import DesignMatrix, samples_of
from ..runtime.memory import require_memory
from .containers.foreign import is_pandas
from .containers.labelled import as_table, is_numbered, label_places, row_labels
from .containers.numbers import numeric_array
from .design import prepared_matrix

_BLOCK_ITEMS = 2**22
_ROUNDING = 1e-13  # of the largest eigenvalue
_MOST_NEGATIVE = 0.1  # of the mean eigenvalue; rounding and missing calls give less
_SINGLE_PRECISION_ITEMS = 2**22  # past this, the rotated columns are kept in single precision


def _matched(matrix: Any, X: Any, y: Any) -> Any:
    """Take the rows and columns of a labelled matrix in the order of the rows of X, or of y."""
    design = prepared_matrix(X)
    samples, labels = samples_of(design or X), design.row_labels if design else row_labels(X)
    labels = row_labels(y) if labels is None else labels
    if labels is None or not is_pandas(matrix, "DataFrame"):
        return matrix
    axes, chosen = [matrix.index, matrix.columns], []
    if set(map(str, axes[0])) == set(map(str, axes[1])):  # as a CSV file makes its header text
        axes[1] = axes[0][axes[0].map(str).get_indexer_for(axes[1].map(str))]
    for axis in axes:
        if samples is not None:
            places = sample_places(
                axis.rename("iid")
                if axis.nlevels == 1 and axis.dtype.kind in "iu" and axis[0]
                else axis,
                samples,
                "background",
            )
        else:
            numbered = is_numbered(axis) or is_numbered(labels)
            alike = axis.equals(labels) or (numbered and set(axis) != set(labels))
            places = None if alike else label_places(axis, labels)
        if places is not None and (places < 0).any():
            raise InputError(f"background has no row and column for {listing(labels[places < 0])}.")
        chosen.append(places)
    down, across = (slice(None) if each is None else each for each in chosen)
    return matrix.iloc[down, down if chosen[1] is None else across]


def read_background(background: Any, X: Any, y: Any, kept: np.ndarray) -> bool | Matrix:
    """Check the argument, and return a flag or the kinship of the rows that are `kept`."""
    if background is None or isinstance(background, bool | np.bool_):
        return bool(background)
    if np.ndim(background) != 2:
        raise InputError(
            f"background must be True, False or an n × n kinship matrix, not {background!r:.60}."
        )
    table = background if is_pandas(background, "DataFrame") else as_table(background)
    table = table.toarray() if hasattr(table, "toarray") else _matched(table, X, y)
    matrix = numeric_array(table, "background").astype(np.float64)
    if matrix.shape == (len(kept),) * 2:
        matrix = matrix[np.ix_(kept, kept)]
    if matrix.shape != (kept.sum(),) * 2:
        raise InputError(
            f"background must have a row and a column for each of the {len(kept):,} rows of X, but "
            f"its shape is {matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        row = np.argwhere(~np.isfinite(matrix))[0, 0]
        raise InputError(f"background is missing (NaN) or infinite in row {row}. Fill it in.")
    if np.abs(matrix - matrix.T).max() > ASYMMETRY * np.abs(matrix).max():
        raise InputError("background is not symmetric, as a kinship matrix must be.")
    return np.asarray((matrix + matrix.T) / 2)


def label_texts(labels: Any) -> list[str] | None:
    """Return row labels in a form that can be stored."""
    return None if labels is None else [*map(str, labels)]


def matched_new(kinship: Any, X: Any, fitted: list[str] | None) -> Any:
    """Put a labelled kinship in the order of the new rows X, and of the fitted ones."""
    if not is_pandas(kinship, "DataFrame"):
        return kinship
    chosen: list[Any] = []
    for axis, wanted in zip(kinship.axes, (label_texts(row_labels(X)), fitted), strict=True):
        own = axis.map(str)
        places = label_places(own, wanted) if wanted else None
        if places is not None and (places >= 0).all():
            chosen.append(places)
            continue
        chosen.append(slice(None))
        if is_numbered(own, as_text=True):
            continue
        if not wanted:
            warn("kinship is matched by position, as the new or the fitted rows have no labels.")
        elif wanted != [*own] and not is_numbered(wanted, as_text=True):
            raise InputError(
                f"kinship needs one entry for each of {listing(wanted, 3)}, but is labelled "
                f"{listing(own, 3)}. Pass kinship.to_numpy() to match by position."
            )
    return kinship.iloc[chosen[0], chosen[1]]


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
    factor, step = np.empty((0, count + 1)), max(count, _BLOCK_ITEMS // (count + 1))
    for top in range(0, rows, step):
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
    source, (rows, count) = design.source, design.shape
    require_memory(48 * rows**2, f"A background for {rows:,} rows", "Fit fewer rows.")
    if kinship is None:
        matrix, shares = np.zeros((rows, rows)), _shares(design)
        for some in _blocks(design, count):
            block = source.dense(some) * shares[some]
            matrix += block @ block.T
    else:
        matrix = kinship * source.root_weights * source.root_weights[:, None]
    used = np.flatnonzero(source.weights)
    matrix, skipped = matrix[np.ix_(used, used)], int(design.intercept)
    # This reflection takes the intercept's direction to the first axis.
    mirror = source.root_weights[used] / source.total_weight**0.5
    mirror[0] += 1.0
    mirror *= skipped / mirror[0] ** 0.5
    size = np.abs(matrix).max()
    matrix -= np.outer(mirror, mirror @ matrix)
    matrix -= np.outer(matrix @ mirror, mirror)
    values, inner = np.linalg.eigh(matrix[skipped:, skipped:])
    vectors = np.zeros((rows, len(values)))
    vectors[used[skipped:]] = inner
    vectors[used] -= np.outer(mirror, mirror[skipped:] @ inner)
    return np.where(np.abs(values) > _ROUNDING * size, values, 0.0), vectors


def spectrum(design: DesignMatrix, response: Vector, kinship: Matrix | None) -> Spectrum:
    """Rotate a design, and a response that is centred and weighted as its columns are."""
    count, vectors = design.shape[1], None
    if kinship is None and count + 1 < design.dof:
        factor = _tall_rows(design, response)
        left, roots, _ = np.linalg.svd(factor[:, :-1] * _shares(design))
        values, rotated = np.append(roots**2, 0.0), left.T @ factor
        columns, response = np.pad(rotated[:, :-1].T, ((0, 0), (0, 1))), rotated[:, -1]
    else:
        if kinship is None and "kinship" not in design.derived:
            design.derived["kinship"] = _eigenvectors(design, None)
        values, vectors = (
            design.derived["kinship"] if kinship is None else _eigenvectors(design, kinship)
        )
        kind = np.float32 if count * len(values) > _SINGLE_PRECISION_ITEMS else np.float64
        require_memory(5 * count * len(values), "A background's copy of X", "Fit fewer columns.")
        columns, response = np.zeros((count, len(values) + 1), kind), response @ vectors
        for some in _blocks(design, count):
            columns[some, :-1] = design.source.dense(some).T @ vectors
    if values.min() < -_MOST_NEGATIVE * np.abs(values).mean():
        raise InputError(
            "background is not positive semi-definite, so it is no covariance matrix. Pass "
            "kinships, and not distances, with no entry set to zero."
        )
    if not values.max() > 0:
        raise InputError("The background is the same for every row, as the intercept is.")
    values = np.where(values > _ROUNDING * values.max(), values, 0.0)
    unit = design.source.total_weight / values.sum()
    # Signs that follow the data are the same on every processor.
    signs = np.where(response < 0, -1.0, 1.0)
    columns[:, :-1] *= signs.astype(columns.dtype)
    vectors = None if kinship is None or vectors is None else vectors * signs
    return Spectrum(
        values * unit, columns, response * signs, design.dof - len(values), unit, vectors
    )


def marker_variances(design: DesignMatrix, unit: float) -> Vector:
    """Return each unit column's variance in the background, over σ²h."""
    return unit * _shares(design) ** 2
