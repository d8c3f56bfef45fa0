"""A design whose rows are combinations of observations, with the intercept taken out."""

from functools import cached_property
from typing import Any

import numpy as np

from ..compiler import Vector
from .design_matrix import DesignMatrix
from .names import Names


class RotatedDesign(DesignMatrix):
    """Rows with the cross-products of centred data. There may be far fewer than `dof`."""

    def __init__(
        self, rows: Any, names: Names, observations: int, dof: int, standardize: bool
    ) -> None:
        super().__init__(rows, names, intercept=False, standardize=standardize)
        self.observations = observations
        self._dof = dof
        self.source.sd = self.source.length / observations**0.5

    @property
    def dof(self) -> int:
        """The number of directions that the noise has."""
        return self._dof

    @property
    def total_weight(self) -> float:
        """The squared length of a column of unit variance."""
        return self.observations


class RotatedColumns(RotatedDesign):
    """Such rows, made from the unit columns of another design."""

    def __init__(self, rows: Any, given: DesignMatrix) -> None:
        super().__init__(rows, given.names, given.observations, given.dof, given.standardize)
        self._given = given

    @property
    def given(self) -> DesignMatrix:
        """The design that results refer to."""
        return self._given

    @property
    def coef_scale(self) -> Vector:
        """What turns a coefficient of a unit column into the user's."""
        return self.source.scale * self._given.coef_scale

    @cached_property
    def prior_scale(self) -> Vector:
        """The length of the columns that the slab refers to."""
        return np.where(self.source.length > 0, self.source.length, 1.0) * self._given.prior_scale
