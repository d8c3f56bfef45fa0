"""The public view of orthogonal data augmentation."""

from typing import Any

from ..compiler import Matrix, Vector
from ..inputs.tables import read_matrix, refuse_not_finite
from ..problem.augmentation import complete_as_given


def augment(X: Any) -> tuple[Matrix, Vector]:
    """Find the rows that orthogonal data augmentation adds to a design.

    Parameters
    ----------
    X : array_like, shape (n, p)
        Used as given. Centre and scale it first to see what `fit_linear` works with.

    Returns
    -------
    X_a : ndarray, shape (p, p)
        Upper triangular, with ``X.T @ X + X_a.T @ X_a == diag(delta)``.
    delta : ndarray, shape (p,)
        The largest eigenvalue of XᵀX plus 0.001. If the columns differ in length by more than a
        factor of two it is found for columns of equal length and scaled back, since one common
        value would swamp the short ones.

    Examples
    --------
    >>> X = [[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]]
    >>> X_a, delta = augment(X)
    >>> delta.round(3)
    array([3.001, 3.001])
    """
    matrix = read_matrix(X)
    refuse_not_finite(matrix.values, matrix.names, "Fill it in or remove that row.")
    return complete_as_given(matrix.values)
