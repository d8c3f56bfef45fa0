"""The predictors of a regression, scaled, with all that depends on them alone."""

import copy
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices, Matrix, Vector
from ..runtime.lapack import EIGENVALUES, EIGENVECTORS
from ..runtime.threads import single_threaded_blas
from ..runtime.watch import expect
from ..sources.gram_cache import GramCache
from ..sources.source import source_kind
from ..sources.two_valued import imbalances
from ..sources.unweighted import unweighted
from .augmentation import Completion, complete_from_gram, complete_wide
from .fingerprint import Fingerprint, digest, probe
from .gaps import Filling, Gaps, fill_gaps
from .names import Names

Scaling = bool | Literal["continuous"]

_COPY_BYTES = 2**25  # a matrix this small is copied to column order, in its own type


class DesignMatrix:
    """Scaled columns with their names, which is all that samplers and results know of X."""

    blur = 0.0  # the length of any errors in a unit column, beyond the rounding of its values
    _given: "DesignMatrix | None" = None  # that this one was derived from

    def __init__(
        self,
        stored: Any,
        names: Names,
        *,
        weights: Vector | None = None,
        intercept: bool = True,
        standardize: Scaling = True,
        cache_bytes: int = 2**30,
        missing_code: float | None = None,
    ) -> None:
        """Scale a matrix that a source accepts. Fill its gaps if there is a `missing_code`."""
        self.names = names
        self.intercept = intercept
        self.standardize = standardize
        self.observations = stored.shape[0] if weights is None else int(np.count_nonzero(weights))
        self.dof = self.observations - intercept  # the directions that the noise has
        if isinstance(stored, np.ndarray) and stored.nbytes <= _COPY_BYTES:
            stored = np.array(stored, order="F")
        self.gaps: Gaps | None = None
        if missing_code is not None:
            stored, self.gaps = fill_gaps(stored, missing_code, weights)
        kind = source_kind(stored)
        assert kind is not None
        with single_threaded_blas():
            self.source = kind(stored, weights, intercept)
        self.total_weight = self.source.total_weight  # the squared length at unit variance
        self.gram = GramCache(self.source, cache_bytes)
        self.derived: dict[str, Any] = {}  # what higher layers compute from X alone, by name

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of predictors."""
        return self.source.rows, self.source.predictors

    @property
    def given(self) -> "DesignMatrix":
        """The design that results refer to."""
        return self._given or self

    @property
    def coef_scale(self) -> Vector:
        """What turns a coefficient of a unit column into the user's."""
        return self.source.scale

    def given_coefficients(
        self, starts: Indices, columns: NDArray[np.integer], values: Vector
    ) -> Vector:
        """Restate coefficients, laid out as in `Draws`, for the unit columns of `given`."""
        return values

    def filling(self) -> Filling:
        """Say how the gaps of new rows are to be filled."""
        return Filling(self.gaps.code if self.gaps else np.nan, self.source.mean)

    def row_names(self) -> list[str] | None:
        """Return the labels of the rows as text, if they were given any."""
        return None

    def without_caches(self) -> Self:
        """Return a design on the same data, which a result can keep at little cost."""
        bare = copy.copy(self)
        vars(bare).pop("dense", None)
        bare.gram = GramCache(self.source, self.gram.budget)
        bare.derived = {}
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
        sd = np.where(source.sd > 0, source.sd, length / source.total_weight**0.5)
        return length / sd / self.balance

    @cached_property
    def imbalances(self) -> Vector:
        """A two-valued column's SD if it were balanced over its real one, and 0 for any other."""
        return imbalances(self.source, self.gaps.counts if self.gaps else None)

    @cached_property
    def crossed_balance(self) -> Vector:
        """`balance` for a formula's interactions, from what they cross, and 0 for other columns.

        Whether a product has two values depends on its factors' origins, so it cannot go by that.
        """
        found, formula = np.zeros(self.shape[1]), self.names.formula
        if formula and self.standardize == "continuous":
            for term, crossed in formula.crossed_columns().items():
                own = self.imbalances[self.names.positions(crossed, term)]
                found[self.names.positions(term, term)] = own.clip(1).prod()
        return found

    @property
    def balance(self) -> Vector | float:
        """How many times its SD a column is divided by, before the slab applies to it."""
        if self.standardize != "continuous":
            return 1.0
        return np.where(self.crossed_balance > 0, self.crossed_balance, self.imbalances.clip(1))

    def scaled(self, standardize: Scaling) -> Self:
        """Return a design on the same data and caches, whose slab refers to other scales."""
        other = copy.copy(self)
        other.standardize = standardize
        for name in ("prior_scale", "crossed_balance"):
            vars(other).pop(name, None)
        return other

    @property
    def wide(self) -> bool:
        """Whether there are more predictors than rows."""
        return self.source.predictors > self.source.rows

    @cached_property
    def dense(self) -> Matrix:
        """A copy of the scaled columns, one to a padded row."""
        return self.source.transposed(np.float64)

    def columns(self, some: Indices, down: slice = slice(None)) -> Matrix:
        """Return some of the scaled columns, one to a row, without any weights."""
        rows, count = self.shape
        if self.source.weighted:
            return unweighted(self.source).dense(some, down).T
        # A few columns of a tall array in row order take as long to read as all of it.
        if self.source.staged_bytes and 32 * rows * count <= self.gram.budget and 20 * count < rows:
            return np.asarray(self.dense[:, :rows][some, down])
        return self.source.dense(some, down).T

    @property
    def completion(self) -> Completion:
        """The orthogonal completion that ODA needs."""
        # In Python 3.11 an abandoned `cached_property` would keep every other design waiting.
        if "completion" not in self.derived:
            self.derived["completion"] = self._complete()
        found: Completion = self.derived["completion"]
        return found

    def _complete(self) -> Completion:
        rows, predictors = self.shape
        step = "the augmentation of method='oda'"
        if self.wide:
            expect((EIGENVECTORS * rows + 3 * predictors) * rows**2, step)
            return complete_wide(self.dense, rows)
        expect(EIGENVALUES * predictors**3 + self.gram.whole_work() / 2, step)
        return complete_from_gram(self.gram.whole[:, :predictors], rows)
