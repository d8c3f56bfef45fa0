"""The Z of a variance component, which adds Za to η for independent effects a."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ...compiler import Indices, Matrix, Vector, padded, zeros
from ...kernels.model.effects import Directions
from ...runtime.watch import check
from ..likelihood import padded_copy


class Component(ABC):
    """Methods take a vector, or a matrix with one in each row."""

    rows: int
    count: int  # of the effects
    recorded: int  # the length of the effects in the form that draws and checkpoints have
    work: float  # of a product with Z, for each row
    dense = False  # whether it can explain any row apart from the others, and so hide effects

    @abstractmethod
    def gather(self, values: Any) -> Any:
        """Multiply by Zᵀ."""

    @abstractmethod
    def spread(self, effects: Any) -> Any:
        """Multiply by Z."""

    @abstractmethod
    def information(self, curvature: Vector) -> Vector:
        """Return the diagonal of Zᵀ diag(curvature) Z."""

    @abstractmethod
    def largest(self, values: Vector) -> Vector:
        """Return for each effect the largest value in its rows, of a function of some Za."""

    def aligned(self, curvature: Vector) -> "Component":
        """Return the same component, with effects in which that matrix is diagonal."""
        return self

    def coordinates(self, recorded: Vector) -> Vector:
        """Return the effects that were recorded so."""
        return recorded

    @abstractmethod
    def for_kernels(self) -> Directions:
        """Describe Z to compiled code."""


class Clusters(Component):
    """Z holds indicators, and is never formed."""

    work = 0.7

    def __init__(self, codes: Indices, labels: list[Any]) -> None:
        self.codes = codes
        self.labels = labels
        self.rows = len(codes)
        self.count = self.recorded = len(labels)

    def gather(self, values: Any) -> Any:
        """Add up each cluster's values."""
        if values.ndim == 1:
            return np.bincount(self.codes, values, self.count)
        return (self._indicators @ values.T).T

    @cached_property
    def _indicators(self) -> Any:
        from scipy.sparse import csr_array

        places = self.codes, np.arange(self.rows)
        return csr_array((np.ones(self.rows), places), (self.count, self.rows))

    def spread(self, effects: Any) -> Any:
        """Give each row its cluster's."""
        return effects.take(self.codes, axis=-1)

    def information(self, curvature: Vector) -> Vector:
        """Add up the curvature."""
        return np.asarray(self.gather(curvature))

    def largest(self, values: Vector) -> Vector:
        """Take any row of each cluster, as they are all alike."""
        found = np.zeros(self.count)
        found[self.codes] = values
        return found

    def for_kernels(self) -> Directions:
        """List each row's cluster."""
        return Directions(count=self.count, clusters=padded_copy(self.codes, self.rows, np.int32))


class Background(Component):
    """Z is a root of K, whose columns are orthogonal under some weights."""

    dense = True

    def __init__(self, basis: Matrix, weights: Vector) -> None:
        """Each row of `basis` is a column of Z."""
        self.count, self.rows = basis.shape
        self.recorded = self.rows
        self.work = 0.2 * self.count
        self._weights = weights / weights.mean()
        self._rounded = zeros((self.count, padded(self.rows)), np.float32)
        self._rounded[:, : self.rows] = basis
        self._basis = self._rounded[:, : self.rows].astype(np.float64)  # just as kernels have it

    def gather(self, values: Any) -> Any:
        """Multiply by Zᵀ."""
        return values @ self._basis.T

    def spread(self, effects: Any) -> Any:
        """Multiply by Z."""
        return effects @ self._basis

    def information(self, curvature: Vector) -> Vector:
        """Weight each column's squares."""
        return np.asarray(np.einsum("ji,ji,i->j", self._basis, self._basis, curvature))

    def largest(self, values: Vector) -> Vector:
        """Return the largest of all."""
        return np.full(self.count, values.max())

    def aligned(self, curvature: Vector) -> "Background":
        """Rotate the effects, which leaves their prior alone."""
        if np.allclose(curvature / curvature.mean(), self._weights, 1e-9, 1e-12):
            return self
        check()
        scaled = self._basis * np.sqrt(curvature)
        return Background(np.linalg.eigh(scaled @ scaled.T)[1].T @ self._basis, curvature)

    def coordinates(self, recorded: Vector) -> Vector:
        """Project Za on each column."""
        squares = self.information(self._weights)
        return np.asarray(self.gather(self._weights * recorded) / (squares + 1e-12 * squares.max()))

    def for_kernels(self) -> Directions:
        """Give the basis in single precision."""
        return Directions(count=self.count, basis=self._rounded)
