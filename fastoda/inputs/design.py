"""A design matrix prepared once, for any number of fits."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..problem.design_matrix import DesignMatrix
from .tables import NamedMatrix


class Design:
    """Predictors prepared once, to fit many responses with no repeated set-up.

    Pass it to a fit function in place of X. It keeps the scaling, the Gram rows and the
    augmentation that earlier fits computed.

    Parameters
    ----------
    X : array_like, table, DataArray, SciPy sparse matrix or Genotypes, shape (n, p)
        A table's categories become indicator columns.
        float64, float32, int8, uint8 and bool arrays, memory maps included, are read where they
        lie, in either memory order. Do not change a large X while the design is in use.
    weights : array_like, shape (n,), optional
        Observation i has noise variance σ² / weights[i]. A zero leaves it out.
    intercept : bool, default True
        Whether every model has an intercept, with a flat prior.
    standardize : bool, default True
        Whether the slab applies to columns scaled to unit variance. Results are always in the
        units of X.
    cache_bytes : int, default 1 GiB
        The budget for cached rows of XᵀX, each of 8p bytes. It changes only the speed.
    missing_code : float, optional
        The value that stands for a gap, such as -9, or `numpy.nan` to allow only that. A fit then
        needs ``missing="mean"`` or ``"drop"`` if there is one.

    Attributes
    ----------
    shape : tuple of int
    names : ndarray of str
    intercept, standardize : bool

    Examples
    --------
    >>> import fastoda
    >>> X, y = fastoda.datasets.load_diabetes()
    >>> design = Design(X)
    >>> fits = [fastoda.fit_linear(design, response, seed=1) for response in (y, np.log(y))]
    """

    def __init__(
        self,
        X: Any,
        *,
        weights: ArrayLike | None = None,
        intercept: bool = True,
        standardize: bool = True,
        cache_bytes: int = 2**30,
        missing_code: float | None = None,
    ) -> None:
        self._prepared = DesignMatrix(
            X,
            weights=weights,
            intercept=intercept,
            standardize=standardize,
            cache_bytes=cache_bytes,
            missing_code=missing_code,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of predictors."""
        return self._prepared.shape

    @property
    def names(self) -> NDArray[np.object_]:
        """The predictors' names."""
        return self._prepared.names.array

    @property
    def intercept(self) -> bool:
        """Whether every model has an intercept."""
        return self._prepared.intercept

    @property
    def standardize(self) -> bool:
        """Whether the slab applies to columns of unit variance."""
        return self._prepared.standardize

    def __repr__(self) -> str:
        rows, predictors = self.shape
        return (
            f"Design({rows} × {predictors}, intercept={self.intercept}, "
            f"standardize={self.standardize})"
        )


def prepared_matrix(X: Any) -> DesignMatrix | None:
    """Return what X holds if it has been prepared already."""
    if isinstance(X, Design):
        return X._prepared
    return X if isinstance(X, DesignMatrix) else None


def unwrapped(X: Any) -> Any:
    """Return a prepared design as it was given, gaps and all, and anything else as it is."""
    if (design := prepared_matrix(X)) is None:
        return X
    if design.genotypes is not None:
        return design.genotypes
    return NamedMatrix(design.gaps.matrix if design.gaps else design.source.stored, design.names)
