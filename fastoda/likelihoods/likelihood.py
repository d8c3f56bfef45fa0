"""What a likelihood must say of itself."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..compiler import Bound, Matrix, Vector, padded, zeros
from ..kernels.model.response import Response


class Expansion(NamedTuple):
    """A log likelihood near some η: its value, its slope in each η_i, and minus its curvature."""

    value: float
    slope: Vector
    curvature: Vector
    parameters: tuple[float, ...] = ()  # the likelihood's own, at about their best there


class Likelihood(ABC):
    """The law of a response given η. An offset is added to η, and weights multiply rows' terms.

    One that `expands` is served by the general sampler, and need not be a sum over rows. The ODA
    and collapsed samplers serve the normal, and any that is normal given a latent response.
    """

    name: str  # starts a sentence
    latent = False  # whether there is such a response to draw
    # Whether there is a noise scale to learn. If not, the latent response has unit variance, and
    # what y says of it must not change when it is multiplied by a positive number.
    has_scale = True
    reference = 0.0  # the h that the chains of a background start from
    expands = False  # whether `expand` and `response` are given
    parameter_names: tuple[str, ...] = ()  # what draws call its own parameters, all positive

    def __init__(
        self, y: Vector, offset: Vector | float = 0.0, weights: Vector | float = 1.0
    ) -> None:
        self.y, self.offset, self.weights = y, offset, np.full(len(y), weights)

    @property
    def normal(self) -> bool:
        """Whether y itself is normal."""
        return not (self.latent or self.expands)

    @staticmethod
    @abstractmethod
    def log_density(y: Matrix, eta: Matrix, scale: Any) -> Matrix:
        """Return log p(y | η, scale) for new rows, item by item, with any offset within η."""

    def starting_response(self) -> Vector:
        """Return the normal response that chains start from."""
        return self.y

    def latent_hook(self, y: Vector) -> Bound | None:
        """Return `Regression.draw_latent`. If there is a scale, y is in the kernels' units."""
        return None

    def background_hook(self, y: Vector) -> Bound | None:
        """Return `Parameters.draw_background`, which takes the place of that."""
        return None

    def expand(self, eta: Vector) -> Expansion:
        """Return the normal approximation near η, with any parameter integrated or profiled out."""
        raise NotImplementedError

    def response(self, typical: Expansion) -> Response:
        """Describe it to the kernels. One with kinks may take its curvature from `typical`."""
        raise NotImplementedError

    def first_guess(self) -> tuple[Vector, Vector] | None:
        """Return an η near the data and weights for it, if η = 0 is too far for Newton's method."""
        return None

    def rough_eta(self, eta: Vector, near: Expansion) -> Vector:
        """Return a response that is about linear in the true η, even if that is far from this."""
        return np.asarray(eta + near.slope / near.curvature.mean())

    def step_weights(self, eta: Vector, near: Expansion) -> Vector:
        """Return the weights for a step of reweighted least squares towards the mode."""
        return near.curvature


def padded_copy(values: Vector | float, rows: int, dtype: DTypeLike = np.float64) -> Any:
    """Return a value for each row, followed by zeros up to whole vectors."""
    copy = zeros(padded(rows), dtype)
    copy[:rows] = values
    return copy
