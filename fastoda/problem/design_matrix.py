"""The predictors of a regression, checked and scaled, with all that depends on them alone."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arguments import flag, listing, whole
from ..base.errors import InputError, warn
from ..compiler import Indices, Matrix, Vector
from ..genetics.genotypes import Genotypes
from ..genetics.samples import by_sample
from ..inputs.checks.coded_gaps import check_design
from ..inputs.checks.row_numbers import likely_row_numbers
from ..inputs.containers.labelled import row_labels
from ..inputs.tables import (
    incomplete_rows,
    read_matrix,
    read_vector,
    refuse_misaligned,
    refuse_missing,
)
from ..runtime.threads import single_threaded_blas
from ..sources.gram_cache import GramCache
from ..sources.source import source_kind
from .augmentation import Completion, complete_from_gram, complete_wide
from .fingerprint import Fingerprint, digest, probe
from .gaps import Filling, Gaps, fill_gaps, read_code

_COPY_BYTES = 2**25  # a matrix this small is copied to column order, in its own type
MISSING_REMEDY = "Fill it in, or pass missing='drop' to leave out incomplete rows."
GAP_REMEDY = (
    "Fill it in, or pass missing='drop' to leave out incomplete rows or missing='mean' to use the "
    "column's mean."
)


class DesignMatrix:
    """What a `Design` holds, and what the rest of the package works with."""

    blur = 0.0  # the length of any errors in a unit column, beyond the rounding of its values
    table: Any = None  # that a formula made these rows from, which a saved fit may code otherwise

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
        """Fill any gaps if there is a `missing_code`, be it NaN. Otherwise refuse them."""
        self.intercept = flag(intercept, "intercept")
        stored, self.names = read_matrix(X, intercept=self.intercept)
        self.row_labels = row_labels(X)
        self.genotypes = X if isinstance(X, Genotypes) else None
        weights = by_sample(samples_of(X), weights, "weights")
        refuse_misaligned(X, weights, "weights")
        self.standardize = flag(standardize, "standardize")
        checked = _read_weights(weights, stored.shape[0])
        self.observations = stored.shape[0] if checked is None else int(np.count_nonzero(checked))
        if self.observations < 1 + self.intercept:
            raise InputError(
                f"X has {self.observations} usable rows, and this model needs at least "
                f"{1 + self.intercept}."
            )
        if isinstance(stored, np.ndarray) and stored.nbytes <= _COPY_BYTES:
            stored = np.array(stored, order="F")
        self.gaps: Gaps | None = None
        if missing_code is not None or self.genotypes is not None:
            code = read_code(np.nan if missing_code is None else missing_code, stored, self.names)
            stored, self.gaps = fill_gaps(stored, code, checked)
        kind = source_kind(stored)
        assert kind is not None
        with single_threaded_blas():
            self.source = kind(stored, checked, self.intercept)
        self.gram = GramCache(self.source, whole(cache_bytes, "cache_bytes", least=0))
        self.derived: dict[str, Any] = {}  # what higher layers compute from X alone, by name
        self._check_columns()

    def _check_columns(self) -> None:
        length = self.source.length
        if not np.isfinite(length).all():
            incomplete_rows(self.source.stored, self.names, GAP_REMEDY)
            huge = self.names.of(np.flatnonzero(~np.isfinite(length)))
            raise InputError(f"Column {listing(huge)} of X is too large to square. Rescale it.")
        if tiny := self.names.of(self.source.underflowing()):
            raise InputError(f"Column {listing(tiny)} of X is too small to square. Rescale it.")
        if self.names.given and isinstance(self.source.stored, np.ndarray):
            for name in likely_row_numbers(self.names.given, self.source.stored):
                warn(
                    f"Column {name!r} of X looks like an identifier, but is used as a predictor. "
                    "Drop it or make it the index, or if it is meant, name it for what it measures."
                )
        check_design(self.source, self.names)
        if not length.all():
            warn_of_constants(self.names.of(np.flatnonzero(length == 0)), "X", self.intercept)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of predictors."""
        return self.source.rows, self.source.predictors

    @property
    def dof(self) -> int:
        """The observations, less one for an intercept."""
        return self.observations - self.intercept

    @property
    def total_weight(self) -> float:
        """The squared length of a column of unit variance."""
        return self.source.total_weight

    @property
    def given(self) -> "DesignMatrix":
        """The design that results refer to."""
        return self

    @property
    def coef_scale(self) -> Vector:
        """What turns a coefficient of a unit column into the user's."""
        return self.source.scale

    def given_coefficients(self, columns: NDArray[np.integer], values: Vector) -> Vector:
        """Restate coefficients of these columns for those that results refer to, but for scale."""
        return values

    def filling(self) -> Filling:
        """Say how the gaps of new rows are to be filled."""
        return Filling(self.gaps.code if self.gaps else np.nan, self.source.mean)

    def without_caches(self) -> "DesignMatrix":
        """Return a design on the same data, which a result can keep at little cost."""
        bare = copy.copy(self)
        vars(bare).pop("dense", None)
        vars(bare).pop("completion", None)
        bare.gram, bare.row_labels = GramCache(self.source, self.gram.budget), None
        bare.derived, bare.table = {}, None
        return bare

    def products_with(self, values: Vector) -> Vector:
        """Return each unit column's covariance with a value for each row."""
        source = self.source
        vector = values - self.intercept * (source.weights @ values) / source.total_weight
        vector *= source.root_weights / np.sqrt(source.total_weight)
        return np.asarray(source.products(vector[None])[0])

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """What tells these predictors and weights from others."""
        source = self.source
        figures = [
            np.log(source.length + 1e-300),
            source.centre * source.scale * np.sqrt(source.total_weight),
            self.products_with(probe(source.rows)),
        ]
        digests = {
            "the shape of X": digest(self.shape),
            "the names of the columns": digest("\n".join(self.names.given or ())),
            "weights": digest(source.weights if source.weighted else ()),
        }
        return Fingerprint(digests, np.array(figures))

    @cached_property
    def prior_scale(self) -> Vector:
        """The length of the columns that the slab refers to: β on unit columns is this times β."""
        source = self.source
        length = np.where(source.length > 0, source.length, 1.0)
        if not self.standardize:
            return length
        # A constant column, useful without an intercept, is scaled by its size instead.
        return length / np.where(source.sd > 0, source.sd, length / source.total_weight**0.5)

    @property
    def wide(self) -> bool:
        """Whether there are more predictors than rows."""
        return self.source.predictors > self.source.rows

    @cached_property
    def dense(self) -> Matrix:
        """A copy of the scaled columns, one to a padded row."""
        return self.source.transposed(np.float64)

    def columns(self, some: Indices, down: slice = slice(None)) -> Matrix:
        """Return some of the scaled columns, one to a row."""
        rows, count = self.shape
        # A few columns of a tall array in row order take as long to read as all of it.
        if self.source.staged_bytes and 32 * rows * count <= self.gram.budget and 20 * count < rows:
            return np.asarray(self.dense[:, :rows][some, down])
        return self.source.dense(some, down).T

    @cached_property
    def completion(self) -> Completion:
        """The orthogonal completion that ODA needs."""
        rows, predictors = self.shape
        if self.wide:
            return complete_wide(self.dense, rows)
        return complete_from_gram(self.gram.whole[:, :predictors], rows)


def samples_of(X: Any) -> Any:
    """Return the table of samples if X is genotypes, prepared or not."""
    genotypes = X.genotypes if isinstance(X, DesignMatrix) else X
    return genotypes.samples if isinstance(genotypes, Genotypes) else None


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
