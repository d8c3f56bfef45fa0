"""A design matrix prepared once, for any number of fits."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arguments import flag, listing, whole
from ..base.errors import InputError, warn
from ..compiler import Matrix, Vector
from ..runtime.threads import single_threaded_blas
from .augmentation import Completion, complete_from_gram, complete_wide
from .column_kinds import likely_row_numbers
from .fingerprint import Fingerprint, digest, probe
from .gram import GramCache
from .scaled import ScaledMatrix
from .tables import (
    incomplete_rows,
    read_matrix,
    read_vector,
    refuse_misaligned,
    refuse_missing,
    row_labels,
)

_COPY_BYTES = 2**25  # a matrix this small is copied to column order, in its own type
MISSING_REMEDY = "Fill it in, or pass missing='drop' to leave out incomplete rows."


class Design:
    """Predictors prepared once, to fit many responses with no repeated set-up.

    Pass it to a fit function in place of X. It keeps the scaling, the Gram rows and the
    augmentation that earlier fits computed.

    Parameters
    ----------
    X : array_like, pandas or polars DataFrame, or SciPy sparse matrix, shape (n, p)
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
        self._intercept = flag(intercept, "intercept")
        stored, self._names = read_matrix(X, intercept=self._intercept)
        self._row_labels = row_labels(X)
        refuse_misaligned(X, weights, "weights")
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
            incomplete_rows(self._matrix.stored, self._names, MISSING_REMEDY)
            huge = self._names.of(np.flatnonzero(~np.isfinite(length)))
            raise InputError(f"Column {listing(huge)} of X is too large to square. Rescale it.")
        if tiny := self._names.of(self._matrix.underflowing()):
            raise InputError(f"Column {listing(tiny)} of X is too small to square. Rescale it.")
        if self._names.given and not self._matrix.sparse:
            for name in likely_row_numbers(self._names.given, self._matrix.stored):
                warn(f"Column {name!r} of X looks like an identifier, but is used as a predictor.")
        if not length.all():
            warn_of_constants(self._names.of(np.flatnonzero(length == 0)), "X", self._intercept)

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

    def _without_caches(self) -> "Design":
        """Return a design on the same data, which a result can keep at little cost."""
        bare = copy.copy(self)
        vars(bare).pop("_dense", None)
        vars(bare).pop("_completion", None)
        bare._gram, bare._row_labels = GramCache(self._matrix, self._gram.budget), None
        return bare

    @cached_property
    def _fingerprint(self) -> Fingerprint:
        matrix = self._matrix
        vector = probe(matrix.rows)
        vector -= self._intercept * (matrix.weights @ vector) / matrix.total_weight
        vector *= matrix.root_weights / np.sqrt(matrix.total_weight)
        figures = [
            np.log(matrix.length + 1e-300),
            matrix.centre * matrix.scale * np.sqrt(matrix.total_weight),
            matrix.products(vector[None])[0],
        ]
        digests = {
            "the shape of X": digest(self.shape),
            "the names of the columns": digest("\n".join(self._names.given or ())),
            "weights": digest(matrix.weights if matrix.weighted else ()),
        }
        return Fingerprint(digests, np.array(figures))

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


def warn_of_constants(names: list[str], argument: str, intercept: bool) -> None:
    """Say which columns have been left out."""
    subject, verb = ("Column", "is") if len(names) == 1 else ("Columns", "are")
    reason = "constant, as the intercept is" if intercept else "all zeros"
    warn(
        f"{subject} {listing(names)} of {argument} {verb} {reason}, and so {verb} left out of "
        "every model (PIP 0)."
    )


def _read_weights(weights: ArrayLike | None, rows: int) -> Vector | None:
    if weights is None:
        return None
    values = read_vector(weights, rows, "weights")
    refuse_missing(values, "weights", MISSING_REMEDY)
    if values.max(initial=0) > 1e250:
        raise InputError("weights is too large to compute with. Rescale it.")
    if (values < 0).any():
        raise InputError(
            f"weights is negative in row {listing(np.flatnonzero(values < 0))}. Use zero to leave "
            "a row out."
        )
    return values
