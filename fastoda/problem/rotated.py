"""A design whose rows are combinations of observations, with the intercept taken out."""

from functools import cached_property
from typing import Any

import numpy as np

from ..compiler import Vector
from .design_matrix import DesignMatrix, Scaling
from .names import Names


class RotatedDesign(DesignMatrix):
    """Rows with the cross-products of centred data. There may be far fewer than `dof`."""

    def __init__(
        self, rows: Any, names: Names, observations: int, dof: int, standardize: Scaling
    ) -> None:
        super().__init__(rows, names, intercept=False, standardize=standardize)
        self.observations = observations
        self.dof = dof
        self.total_weight = observations
        self.source.sd = self.source.length / observations**0.5


class RotatedColumns(RotatedDesign):
    """Such rows, made from the unit columns of another design."""

    def __init__(self, rows: Any, given: DesignMatrix) -> None:
        super().__init__(rows, given.names, given.observations, given.dof, given.standardize)
        self._given = given

    @property
    def coef_scale(self) -> Vector:
        """What turns a coefficient of a unit column into the user's."""
        return self.source.scale * self.given.coef_scale

    @cached_property
    def prior_scale(self) -> Vector:
        """The length of the columns that the slab refers to."""
        return np.where(self.source.length > 0, self.source.length, 1.0) * self.given.prior_scale
