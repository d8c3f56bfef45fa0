"""Check cross-products, and find a few rows that have them, for the samplers to read."""

from typing import Any

import numpy as np

from ..base.arguments import listing, whole
from ..base.errors import InputError
from ..compiler import Matrix, Vector
from ..inputs.containers.foreign import is_pandas, is_xarray
from ..inputs.containers.labelled import as_table, is_numbered, row_labels
from ..inputs.containers.numbers import numeric_array
from ..inputs.design import warn_of_constants
from ..inputs.kinship import ASYMMETRY
from ..inputs.vectors import read_vector
from ..problem.fingerprint import Fingerprint, digest, probe, response_figures
from ..problem.names import Names, refuse_repeats
from ..problem.rotated import RotatedDesign
from ..runtime.lapack import dpstrf
from ..runtime.watch import expect

# The least pivots to keep, tried in turn: for exact products, single precision, and rounded text.
_PIVOTS = (1e-14, 1e-9, 1e-6, 1e-4)
_LEFT_OVER = 300.0  # times the least pivot, in any entry
_RESOLVED = 30.0  # times the error of the products: the least squared length that is not noise


def read_count(n: Any) -> int:
    """Check a number of observations, which may come as an array of one item."""
    return whole(one_number(n), "n", least=3)


def one_number(value: Any) -> Any:
    """Unwrap an array of one item, as a file or a matrix product gives."""
    return np.asarray(value).item() if hasattr(value, "shape") and np.size(value) == 1 else value


def _labels(index: Any) -> list[str] | None:
    numbered = index is None or (index.dtype.kind in "iu" and is_numbered(index))
    return None if numbered else [str(label) for label in index]


def _labelled_matrix(matrix: Any, argument: str) -> tuple[Matrix, list[str] | None]:
    down = _labels(row_labels(matrix))
    table = as_table(matrix)
    across = _labels(table.columns) if is_pandas(table, "DataFrame") else None
    table = table.toarray() if hasattr(table, "toarray") else table
    values = np.atleast_2d(numeric_array(table, argument)).astype(np.float64)
    if values.ndim != 2 or len(values) != values.shape[1] or not values.size:
        raise InputError(f"{argument} must be a square matrix, but its shape is {values.shape}.")
    for labels in (down, across):
        refuse_repeats(labels or [], argument)
    if down and across and down != across:
        if strays := sorted(set(down) ^ set(across)):
            raise InputError(f"The rows and columns of {argument} differ in {listing(strays)}.")
        place = {name: row for row, name in enumerate(down)}
        values = values[[place[name] for name in across]]
    return values, across or down


def read_named(vector: Any, argument: str) -> tuple[Vector, list[str] | None]:
    """Read a vector, and any names that it has."""
    if isinstance(vector, dict):
        import pandas as pd

        vector = pd.Series(vector)
    names = _labels(row_labels(vector)) if _is_labelled(vector) else None
    refuse_repeats(names or [], argument)
    return read_vector(vector, None, argument), names


def _is_labelled(vector: Any) -> bool:
    return isinstance(vector, dict) or is_pandas(vector, "Series", "DataFrame") or is_xarray(vector)


def read_pair(
    vector: Any, matrix: Any, of_vector: str, of_matrix: str
) -> tuple[Vector, Matrix, Names]:
    """Read a vector and a symmetric matrix. If both have names, the vector's choose the order."""
    values, wanted = read_named(vector, of_vector)
    labelled = _is_labelled(vector)
    square, names = _labelled_matrix(matrix, of_matrix)
    alone = [] if wanted and names else wanted or names or []  # the other has a default index
    numbers = [*map(str, range(len(alone)))]
    if labelled and is_pandas(matrix, "DataFrame") and alone != numbers and {*alone} == {*numbers}:
        raise InputError(
            f"{of_vector} and {of_matrix} are numbered in different orders. Give both the markers' "
            f"names, or pass {of_vector}.to_numpy() to match them by position."
        )
    if wanted and names and wanted != names:
        place = {name: row for row, name in enumerate(names)}
        if absent := [name for name in wanted if name not in place]:
            raise InputError(
                f"{of_vector} has {listing(absent)}, which {of_matrix} lacks. Keep what both have."
            )
        order = [place[name] for name in wanted]
        square = square[np.ix_(order, order)]
    if len(values) != len(square):
        raise InputError(
            f"{of_vector} has {len(values):,} values, but {of_matrix} has {len(square):,} rows."
        )
    named = Names(len(values), wanted or names)
    _check_pair(values, square, named, of_vector, of_matrix)
    return values, (square + square.T) / 2, named


def _check_pair(
    values: Vector, square: Matrix, named: Names, of_vector: str, of_matrix: str
) -> None:
    """Refuse gaps, and a matrix that is not symmetric."""
    unknown = (~np.isfinite(square)).sum(axis=0)
    for argument, faulty in (
        (of_vector, np.isnan(values)),
        (of_matrix, unknown >= max(unknown.max(), 1)),
    ):
        if faulty.any():
            raise InputError(
                f"{argument} is missing (NaN) or infinite for "
                f"{listing(named.of(np.flatnonzero(faulty)))}. Leave that out of both {of_vector} "
                f"and {of_matrix}."
            )
    lengths = np.sqrt(np.abs(square.diagonal()))
    if (uneven := np.abs(square - square.T) > ASYMMETRY * np.outer(lengths, lengths)).any():
        pair = listing(named.of(np.argwhere(uneven)[0]))
        raise InputError(f"{of_matrix} is not symmetric: its two entries for {pair} differ.")


def find_root(matrix: Matrix) -> tuple[Matrix, float] | None:
    """Return rows with these products, and the error of those; or None if no rows have them."""
    for least in _PIVOTS:
        expect(len(matrix) ** 3 / 3, "the factorisation of the cross-products")
        upper, order, rank = dpstrf(matrix, least)
        upper = np.triu(upper[:rank])
        rest = order[rank:] - 1
        left = matrix[np.ix_(rest, rest)] - upper[:, rank:].T @ upper[:, rank:]
        if (error := np.abs(left).max(initial=least)) <= _LEFT_OVER * least:
            return np.asarray(upper[:, np.argsort(order)]), float(error)
    return None


def rows_with_products(
    gram: Matrix,
    cross: Vector,
    squares: float,
    names: Names,
    n: int,
    dof: int,
    standardize: bool,
    *,
    checked: bool = False,
) -> tuple[RotatedDesign, Vector]:
    """Return a design and a response with this XᵀX, Xᵀy and yᵀy.

    Products that have been `checked` may be a panel's, of any rank.
    """
    diagonal = np.append(gram.diagonal(), squares)
    if (diagonal < 0).any():
        negative = listing(names.of(np.flatnonzero(diagonal < 0)))
        raise InputError(f"XtX has a negative sum of squares for {negative}.")
    lengths = np.sqrt(diagonal)
    units = np.where(lengths > 0, lengths, 1.0)
    joint = np.block([[gram, cross[:, None]], [cross, diagonal[-1]]]) / units / units[:, None]
    if (found := find_root(joint)) is None:
        if find_root(joint[:-1, :-1]) is None:
            raise InputError(
                "XtX is not positive semi-definite, so no X has these products. Compute it from "
                "one set of complete rows, and keep all its digits."
            )
        raise InputError(
            "No data have these XtX, Xty and yty: together the predictors would explain more than "
            "all of yty. Centre all three, on the same rows. With LD from other people, use "
            "fit_gwas."
        )
    root, error = found
    if not checked and np.count_nonzero(np.einsum("ij,ij->i", root, root) > 1e-2) > dof:
        raise InputError(
            f"These products have rank {len(root):,}, and n={n:,} centred rows give at most "
            f"{dof:,}. Check n, and that X and y were centred."
        )
    if not lengths.all():
        warn_of_constants(names.of(np.flatnonzero(lengths == 0)), "X", True)
    rows = np.asfortranarray(np.vstack([root * lengths, np.zeros(len(lengths))]))  # never only one
    design = RotatedDesign(rows[:, :-1], names, n, dof, standardize)
    design.blur = (_RESOLVED * error) ** 0.5
    return design, rows[:, -1].copy()


def pair_fingerprint(vector: Vector, matrix: Any, names: Names) -> Fingerprint:
    """Describe the statistics themselves, since their factor may differ between processors."""
    lengths = np.sqrt(matrix.diagonal()) + 1e-150
    figures = [np.log(lengths), matrix @ (probe(len(vector)) / lengths) / lengths]
    digests = {
        "the number of predictors": digest([len(vector)]),
        "the names of the columns": digest("\n".join(names.given or ())),
    }
    return Fingerprint(digests, np.array(figures), response_figures(vector / lengths))
