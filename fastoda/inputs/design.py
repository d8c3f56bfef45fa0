"""Check X and its weights as a design, for one fit or for any number of them."""

import copy
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arguments import flag, listing, whole
from ..base.errors import InputError, warn
from ..compiler import Vector
from ..problem.design_matrix import DesignMatrix, Scaling
from ..problem.names import Names
from ..sources.packed import PackedCalls
from ..sources.sparse import is_sparse
from .checks.coded_gaps import check_design
from .checks.row_numbers import likely_row_numbers
from .rows import RowLabels
from .tables import NamedMatrix, Readable, read_matrix, refuse_not_finite
from .vectors import read_vector, refuse_missing

MISSING_REMEDY = "Fill it in, or pass missing='drop' to leave out incomplete rows."
GAP_REMEDY = (
    "Fill it in, or pass missing='drop' to leave out incomplete rows or missing='mean' to use the "
    "column's mean."
)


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
        For a linear fit, row i has noise variance σ² / weights[i]. For any other, they multiply
        the rows' log likelihoods. A zero leaves a row out.
    intercept : bool, default True
        Whether every model has an intercept, with a flat prior.
    standardize : bool or "continuous", default True
        Whether the slab applies to columns scaled to unit variance. "continuous" scales those with
        two values as if both were equally common. Results are always in the units of X.
    cache_bytes : int, default 1 GiB
        The budget for cached rows of XᵀX, each of 8p bytes. It changes only the speed.
    missing_code : float, optional
        The value that stands for a gap, such as -9, or `numpy.nan` to allow only that. A fit then
        needs ``missing="mean"`` or ``"drop"`` if there is one.

    Attributes
    ----------
    shape : tuple of int
    names : ndarray of str
    intercept : bool
    standardize : bool or str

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
        standardize: Scaling = True,
        cache_bytes: int = 2**30,
        missing_code: float | None = None,
    ) -> None:
        self._prepared = CheckedDesign(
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
    def standardize(self) -> Scaling:
        """Whether the slab applies to columns of unit variance."""
        return self._prepared.standardize

    def __repr__(self) -> str:
        rows, predictors = self.shape
        return (
            f"Design({rows} × {predictors}, intercept={self.intercept}, "
            f"standardize={self.standardize!r})"
        )


class CheckedDesign(DesignMatrix):
    """A design from the user's X, which keeps what is needed to match other arguments with it."""

    table: Any = None  # that a formula made these rows from, which a saved fit may code otherwise
    rereading: Any = None  # that formula's `Rereading`, which codes them so

    def __init__(
        self,
        X: Any,
        *,
        weights: ArrayLike | None = None,
        intercept: bool = True,
        standardize: Scaling = True,
        cache_bytes: int = 2**30,
        missing_code: float | None = None,
    ) -> None:
        """Fill any gaps if there is a `missing_code`, be it NaN. Otherwise refuse them."""
        intercept = flag(intercept, "intercept")
        matrix = read_matrix(X, intercept=intercept)
        self.rows: RowLabels = matrix.rows
        self.by_row: dict[str, Vector] = {}  # a formula's offset and trials
        self.origin = matrix.origin if isinstance(matrix.origin, Readable) else None
        checked = None if weights is None else _read_weights(weights, matrix)
        usable = matrix.values.shape[0] if checked is None else np.count_nonzero(checked)
        if usable < 1 + intercept:
            raise InputError(
                f"X has {usable} usable rows, and this model needs at least {1 + intercept}."
            )
        if missing_code is not None:
            missing_code = _read_code(missing_code, matrix.values, matrix.names)
        elif self.origin is not None:
            missing_code = np.nan
        super().__init__(
            matrix.values,
            matrix.names,
            weights=checked,
            intercept=intercept,
            standardize=read_scaling(standardize),
            cache_bytes=whole(cache_bytes, "cache_bytes", least=0),
            missing_code=missing_code,
        )
        self._check_columns()

    def _check_columns(self) -> None:
        length = self.source.length
        if not np.isfinite(length).all():
            refuse_not_finite(self.source.stored, self.names, GAP_REMEDY)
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
    def has_gaps(self) -> bool:
        """Whether any value has been filled in."""
        return bool(self.gaps and self.gaps.counts.any())

    def as_given(self) -> NamedMatrix:
        """Return X as it was read, gaps and all."""
        values = self.gaps.matrix if self.gaps else self.source.stored
        return NamedMatrix(values, self.names, self.rows, self.origin)

    def with_variables_filled(self) -> Self:
        """Return a formula's design whose terms are made after its table's gaps are filled."""
        assert self.names.formula is not None
        filled = copy.copy(self)
        names = copy.copy(self.names)
        names.formula = self.names.formula.filling_gaps(self.table, self.source.weights)
        filled.names = names
        if self.has_gaps:
            for cached in ("fingerprint", "prior_scale", "imbalances", "crossed_balance", "dense"):
                vars(filled).pop(cached, None)
            options = self.options()
            options["missing_code"] = None
            DesignMatrix.__init__(filled, names.formula.matrix(self.table), names, **options)
            filled.gaps = self.gaps
        return filled

    def options(self) -> dict[str, Any]:
        """Return the arguments that make this design again from `as_given`."""
        return {
            "intercept": self.intercept,
            "standardize": self.standardize,
            "cache_bytes": self.gram.budget,
            "missing_code": self.filling().code,
        } | ({"weights": self.source.weights} if self.source.weighted else {})

    def matched(self, values: Any, argument: str) -> Any:
        """Return values in the order of these rows, with only a warning if their labels differ.

        One design serves many responses, such as permutations, so that may well be meant.
        """
        values = self.rows.in_order(values, argument)
        if complaint := self.rows.misalignment(values, argument):
            warn(f"The rows of a Design are matched by position. {complaint}")
        return values

    def row_names(self) -> list[str] | None:
        """Return the labels of the rows as text, if they were given any."""
        return self.rows.texts()

    def without_caches(self) -> Self:
        """Return a design on the same data, without its caches or a formula's table."""
        bare = super().without_caches()
        bare.table = bare.rereading = None
        return bare


def prepared_matrix(X: Any) -> CheckedDesign | None:
    """Return what X holds if it has been prepared already."""
    if isinstance(X, Design):
        return X._prepared
    return X if isinstance(X, CheckedDesign) else None


def read_as_given(X: Any) -> NamedMatrix:
    """Read any X, a prepared design included, without checking its values or filling its gaps."""
    design = prepared_matrix(X)
    return design.as_given() if design else read_matrix(X)


def warn_of_constants(names: list[str], argument: str, intercept: bool) -> None:
    """Say which columns have been left out."""
    subject, verb = ("Column", "is") if len(names) == 1 else ("Columns", "are")
    reason = "constant, as the intercept is" if intercept else "all zeros"
    warn(
        f"{subject} {listing(names)} of {argument} {verb} {reason}, and so {verb} left out of "
        "every model (PIP 0)."
    )


def read_scaling(standardize: Any) -> Scaling:
    """Check the argument `standardize`."""
    if isinstance(standardize, bool | np.bool_):
        return bool(standardize)
    if isinstance(standardize, str) and standardize == "continuous":
        return "continuous"
    raise InputError(f"standardize must be True or False, or 'continuous', not {standardize!r}.")


def _read_weights(weights: ArrayLike, matrix: NamedMatrix) -> Vector:
    values = read_vector(matrix.rows.matched(weights, "weights"), matrix.values.shape[0], "weights")
    refuse_missing(values, "weights", MISSING_REMEDY)
    if values.max(initial=0) > 1e250:
        raise InputError("weights is too large to compute with. Rescale it.")
    if (values < 0).any():
        raise InputError(
            f"weights is negative in row {listing(np.flatnonzero(values < 0))}. Use zero to leave "
            "a row out."
        )
    return values


def _read_code(code: Any, matrix: Any, names: Names) -> float:
    if isinstance(code, bool) or not isinstance(code, Real):
        raise InputError(f"missing_code must be one number, such as -9, not {code!r}.")
    value = float(code)
    if matrix.dtype.kind in "iu" and not np.isnan(value):
        limits = np.iinfo(matrix.dtype)
        if not (limits.min <= value <= limits.max and value.is_integer()):
            raise InputError(
                f"missing_code={value:g} cannot occur in X, which holds {matrix.dtype}. Give the "
                "value as it is stored."
            )
    if (value in (0, 1) and names.factors) or (value == 0 and is_sparse(matrix)):
        raise InputError(
            f"missing_code={value:g} is also how a sparse matrix or a category's indicators are "
            "stored. Mark the gaps with NaN instead."
        )
    if isinstance(matrix, PackedCalls) and not np.isnan(value):
        raise InputError("A PLINK file marks its own gaps, so leave missing_code out.")
    return value
