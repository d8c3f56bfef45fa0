"""A design in which terms of nearly collinear columns have orthonormal ones in their place."""

import numpy as np
from numpy.typing import NDArray

from ..compiler import Indices, Matrix, Vector
from ..runtime.memory import require_memory
from ..sources.gram_cache import GramCache
from ..sources.replaced import ReplacedSource
from .design_matrix import DesignMatrix
from .ranks import triangular_factor

_SHARED = ("intercept", "standardize", "names", "observations", "dof", "total_weight", "gaps")


class OrthonormalDesign(DesignMatrix):
    """A term's prior depends only on its span, so this has the posterior of the given design."""

    def __init__(self, given: DesignMatrix, terms: list[Indices]) -> None:
        """`terms` has the fitted columns of each term that is to be replaced."""
        self.replaced = columns = np.concatenate(terms)
        require_memory(
            24 * given.shape[0] * len(columns),
            "An orthonormal basis for the terms of nearly collinear columns",
            "Give those terms fewer columns.",
        )
        for name in _SHARED:
            setattr(self, name, getattr(given, name))
        bases, maps = zip(*(_basis(given, own) for own in terms), strict=True)
        self._given = given
        self._maps = list(zip(terms, maps, strict=True))
        self.source = ReplacedSource(given.source, columns, np.hstack(bases).T)
        self.gram = GramCache(self.source, given.gram.budget)
        self.derived = {}

    def given_coefficients(self, columns: NDArray[np.integer], values: Vector) -> Vector:
        """Restate coefficients for the given columns. Each term's come together, and whole."""
        values = values.copy()
        for own, matrix in self._maps:
            items = np.flatnonzero(np.isin(columns, own)).reshape(-1, len(own))
            items = np.take_along_axis(items, columns[items].argsort(axis=1), axis=1)
            values[items] = values[items] @ matrix.T
        return values


def _basis(design: DesignMatrix, columns: Indices) -> tuple[Matrix, Matrix]:
    """Return the basis, without its weights, and the matrix that makes it from the unit columns.

    It is the one nearest to the columns, which neither their order nor a choice of signs changes.
    """
    source = design.source
    _, values, vectors = np.linalg.svd(triangular_factor(source, columns))
    matrix = vectors.T / values @ vectors
    centred = np.subtract(source.raw(columns), source.centre[columns], dtype=np.float64)
    basis = centred * source.scale[columns] @ matrix
    # That has magnified the rounding errors in the means and the lengths.
    basis -= design.intercept * (source.weights @ basis) / source.total_weight
    lengths = np.linalg.norm(basis * source.root_weights[:, None], axis=0)
    return basis / lengths, matrix / lengths
