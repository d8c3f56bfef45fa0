"""A design in which some terms have orthonormal columns in place of the user's."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices, Vector
from ..runtime.memory import require_memory
from ..sources.dense import DenseSource
from ..sources.gram_cache import GramCache
from ..sources.replaced import ReplacedSource
from ..sources.source import Source
from .design_matrix import DesignMatrix
from .ranks import triangular_factor

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Stack = NDArray[np.float64]  # of matrices, one for each of several terms

_SHARED = ("intercept", "standardize", "names", "observations", "dof", "total_weight", "gaps")


class Bases:
    """The new columns, which are made in stages, each from the columns that earlier ones left."""

    def __init__(self, design: DesignMatrix, most: int) -> None:
        """Make room for this many."""
        rows, count = design.shape
        require_memory(
            24 * rows * most,
            "An orthonormal basis for the terms that have parents or nearly collinear columns",
            "Give those terms fewer columns.",
        )
        self.design = design
        self.values = np.empty((most, rows))  # unit columns, but for the weights
        self.places = np.full(count, -1)  # each column's row of those
        self.shares = np.zeros(count)  # of its length, which its term's ancestors leave; or 0
        self._used = 0
        self._stages: dict[int, list[tuple[Indices, Indices, Vector]]] = {}

    def current(self, columns: Indices) -> Stack:
        """Return these unit columns, without the weights, along a new last axis."""
        source = self.design.source
        places = self.places[columns]
        found: Stack = self.values[places] if self._used else np.empty((*places.shape, source.rows))
        if (given := columns[places < 0]).size:
            own, where = np.unique(given, return_inverse=True)
            centred = np.subtract(source.raw(own), source.centre[own], dtype=np.float64)
            found[places < 0] = (centred * source.scale[own]).T[where]
        return found

    def replace(
        self, stage: int, sources: Indices, values: Stack, targets: Indices, maps: Stack
    ) -> None:
        """Give each row of `targets` the `values` of that row of `sources`, times its map."""
        source = self.design.source
        bases = maps.mT @ values
        # That has magnified the rounding errors in the means and the lengths.
        bases -= self.design.intercept * (bases @ source.weights)[..., None] / source.total_weight
        lengths = np.sqrt(np.square(bases) @ source.weights)
        rows = np.arange(self._used, self._used + targets.size)
        self.values[rows] = (bases / lengths[..., None]).reshape(len(rows), -1)
        self.places[targets.ravel()] = rows
        self._used += len(rows)
        entries = np.broadcast_arrays(targets[:, None], sources[..., None], maps / lengths[:, None])
        new, old, factors = (each.ravel() for each in entries)
        self._stages.setdefault(stage, []).append((new, old, factors))

    def orthonormalise(self, columns: Indices) -> None:
        """Give a term the nearest basis, which neither its columns' order nor signs can change."""
        matrix = nearest_basis(triangular_factor(self.design.source, columns))
        own = columns[None]
        self.replace(0, own, self.current(own), own, matrix[None])

    def source(self, replaced: Indices) -> Source:
        """Return all the columns at their given lengths. `replaced` lists the new ones in order."""
        given = self.design.source
        if 2 * len(replaced) < given.predictors:
            return ReplacedSource(given, replaced, self.values[: len(replaced)])
        whole = self.current(np.arange(given.predictors))  # so that no product is formed twice
        whole *= given.length[:, None]
        return DenseSource(
            whole.T, given.weights if given.weighted else None, self.design.intercept
        )

    def recipes(self) -> "csr_array":
        """Return a matrix whose rows make the final unit columns from the given ones."""
        from scipy.sparse import csr_array, diags_array

        count = len(self.places)
        whole = diags_array(np.ones(count)).tocsr()
        for stage in sorted(self._stages):
            new, old, factors = map(np.concatenate, zip(*self._stages[stage], strict=True))
            unchanged = np.ones(count)
            unchanged[new] = 0.0
            step = csr_array((factors, (new, old)), (count, count)) + diags_array(unchanged)
            whole = step @ whole
        return whole.tocsr()


def nearest_basis(factors: Stack) -> Stack:
    """Return what turns columns with such an R into the orthonormal ones nearest to them."""
    _, values, vectors = np.linalg.svd(factors, full_matrices=False)
    return np.asarray(vectors.mT / values[..., None, :] @ vectors)


class OrthonormalDesign(DesignMatrix):
    """Every model that the prior allows spans here what it spans in the given design."""

    def __init__(self, bases: Bases) -> None:
        self._given = given = bases.design
        for name in _SHARED:
            setattr(self, name, getattr(given, name))
        columns = np.flatnonzero(bases.places >= 0)
        self.replaced = columns[bases.places[columns].argsort()]
        self.shares = bases.shares
        self._recipes = bases.recipes()
        self.source = bases.source(self.replaced)
        self.gram = GramCache(self.source, given.gram.budget)
        self.derived = {}

    @cached_property
    def prior_scale(self) -> Vector:
        """For a term with parents, the slab refers to what they leave of it."""
        given = self.given
        if self.standardize:
            left: Vector = self.total_weight**0.5 / given.balance
        else:
            left = given.prior_scale * self.shares
        return np.where(self.shares > 0, left, given.prior_scale)

    def given_coefficients(
        self, starts: Indices, columns: NDArray[np.integer], values: Vector
    ) -> Vector:
        """Restate them. Each model has whole terms, with all that those require."""
        from scipy.sparse import csr_array

        if not len(values):
            return values
        models = csr_array((values, columns, starts), (len(starts) - 1, self.shape[1]))
        restated = models @ self._recipes
        restated.sort_indices()
        return np.asarray(restated[np.arange(len(starts) - 1).repeat(np.diff(starts)), columns])
