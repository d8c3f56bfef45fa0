"""A design matrix prepared once, for any number of fits."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arguments import flag, listing, one_of, whole
from ..errors import InputError, warn
from ..kernels.struct import Matrix, Vector
from ..threads import single_threaded_blas
from .augmentation import Completion, complete_from_gram, complete_wide
from .gram import GramCache
from .scaled import ScaledMatrix
from .tables import (
    NamedMatrix,
    incomplete_rows,
    read_matrix,
    read_vector,
    refuse_missing,
    refuse_shuffled,
)

_COPY_BYTES = 2**25  # a matrix this small is copied to column order, in its own type
_MISSING_REMEDY = "Fill it in, or pass missing='drop' to leave out incomplete rows."


class Design:
    """Predictors prepared once, to fit many responses with no repeated set-up.

    Pass it to a fit function in place of X. It keeps the scaling, the Gram rows and the
    augmentation that earlier fits computed.

    Parameters
    ----------
    X : array_like, DataFrame or SciPy sparse matrix, shape (n, p)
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
    ) -> None:
        stored, self._names = read_matrix(X)
        refuse_shuffled(X, weights, "weights")
        self._intercept = flag(intercept, "intercept")
        self._standardize = flag(standardize, "standardize")
        checked = _read_weights(weights, stored.shape[0])
        self._observations = stored.shape[0] if checked is None else int(np.count_nonzero(checked))
        if self._observations < 1 + self._intercept:
            raise InputError(
                f"X has {self._observations} usable rows, and this model needs at least "
                f"{1 + self._intercept}."
            )
        if isinstance(stored, np.ndarray) and stored.nbytes <= _COPY_BYTES:
            stored = np.array(stored, order="F")
        with single_threaded_blas():
            self._matrix = ScaledMatrix(stored, checked, self._intercept)
        self._gram = GramCache(self._matrix, whole(cache_bytes, "cache_bytes", least=0))
        self._check_columns()

    def _check_columns(self) -> None:
        length = self._matrix.length
        if not np.isfinite(length).all():
            incomplete_rows(self._matrix.stored, self._names, _MISSING_REMEDY)
            huge = self._names.of(np.flatnonzero(~np.isfinite(length)))
            raise InputError(f"Column {listing(huge)} of X is too large to square. Rescale it.")
        if not length.all():
            reason = "is constant, as the intercept is" if self._intercept else "is all zeros"
            constant = listing(self._names.of(np.flatnonzero(length == 0)))
            warn(f"Column {constant} of X {reason}, so it is left out of every model (PIP 0).")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of predictors."""
        return self._matrix.rows, self._matrix.predictors

    @property
    def names(self) -> NDArray[np.object_]:
        """The predictors' names."""
        return self._names.array

    @property
    def intercept(self) -> bool:
        """Whether every model has an intercept."""
        return self._intercept

    @property
    def standardize(self) -> bool:
        """Whether the slab applies to columns of unit variance."""
        return self._standardize

    def __repr__(self) -> str:
        rows, predictors = self.shape
        return (
            f"Design({rows} × {predictors}, intercept={self.intercept}, "
            f"standardize={self.standardize})"
        )

    @cached_property
    def _prior_scale(self) -> Vector:
        """The length of the columns that the slab refers to: β on unit columns is this times β."""
        matrix = self._matrix
        length = np.where(matrix.length > 0, matrix.length, 1.0)
        if not self._standardize:
            return length
        # A constant column, useful without an intercept, is scaled by its size instead.
        return length / np.where(matrix.sd > 0, matrix.sd, length / matrix.total_weight**0.5)

    @property
    def _wide(self) -> bool:
        return self._matrix.predictors > self._matrix.rows

    @cached_property
    def _dense(self) -> Matrix:
        return self._matrix.transposed(np.float64)

    @cached_property
    def _completion(self) -> Completion:
        rows, predictors = self.shape
        if self._wide:
            return complete_wide(self._dense, rows)
        return complete_from_gram(self._gram.whole[:, :predictors], rows)


def _read_weights(weights: ArrayLike | None, rows: int) -> Vector | None:
    if weights is None:
        return None
    values = read_vector(weights, rows, "weights")
    refuse_missing(values, "weights", _MISSING_REMEDY)
    if (values < 0).any():
        raise InputError(
            f"weights is negative in row {listing(np.flatnonzero(values < 0))}. Use zero to leave "
            "a row out."
        )
    return values


def prepare(X: Any, y: Any, missing: str, **options: Any) -> tuple[Design, Vector]:
    """Return the design and the response. `options` are Design's, or None if not given."""
    options = {name: value for name, value in options.items() if value is not None}
    dropping = one_of(missing, "missing", ("raise", "drop")) == "drop"
    refuse_shuffled(X, y, "y")
    if isinstance(X, Design):
        for name, value in options.items():
            if name == "weights" or flag(value, name) != getattr(X, name):
                raise InputError(
                    f"{name} is part of a Design. Pass it as Design(X, {name}=...) instead."
                )
        design, response = X, read_vector(y, X.shape[0], "y")
        refuse_missing(
            response, "y", "A Design's rows are fixed: pass X itself with missing='drop'."
        )
    elif dropping:
        design, response = _drop_incomplete(X, y, options)
    else:
        design = Design(X, **options)
        response = read_vector(y, design.shape[0], "y")
        refuse_missing(response, "y", _MISSING_REMEDY)
    return design, response


def _drop_incomplete(X: Any, y: Any, options: dict[str, Any]) -> tuple[Design, Vector]:
    stored, names = read_matrix(X)
    rows = stored.shape[0]
    response = read_vector(y, rows, "y")
    incomplete = incomplete_rows(stored, names, None) | np.isnan(response)
    if "weights" in options:
        refuse_shuffled(X, options["weights"], "weights")
        weights = read_vector(options["weights"], rows, "weights")
        incomplete |= np.isnan(weights)
        options = {**options, "weights": weights[~incomplete]}
    if incomplete.any():
        warn(f"Dropped {incomplete.sum()} of {rows} rows for missing values.")
        stored = stored[np.flatnonzero(~incomplete)]
    return Design(NamedMatrix(stored, names), **options), response[~incomplete]
