"""What a likelihood must say of itself."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..compiler import Bound, Indices, Matrix, Vector, padded, zeros
from ..kernels.informed.state import Response


class Expansion(NamedTuple):
    """A log likelihood near some η: its value, its slope in each η_i, and minus its curvature."""

    value: float
    slope: Vector
    curvature: Vector
    parameter: float = 1.0  # the likelihood's own, at about its best there


class Likelihood(ABC):
    """The law of y given η.

    One that `expands` is served by the informed sampler. The ODA and collapsed samplers serve the
    normal, and any that is normal given a latent response.
    """

    name: str  # starts a sentence
    latent = False  # whether there is such a response to draw
    # Whether there is a noise scale to learn. If not, the latent response has unit variance, and
    # what y says of it must not change when it is multiplied by a positive number.
    has_scale = True
    reference = 0.0  # the h that the chains of a background start from
    expands = False  # whether `expand` and `response` are given
    # What draws call the likelihood's own parameter, and the slab's shared factor.
    parameter_name, shared_name = "parameter", "precision"

    @property
    def normal(self) -> bool:
        """Whether y itself is normal."""
        return not (self.latent or self.expands)

    @abstractmethod
    def log_density(self, y: Matrix, eta: Matrix, scale: Any) -> Matrix:
        """Return log p(y | η, scale), item by item."""

    def log_likelihoods(self, y: Vector, rows: Indices, eta: Matrix, parameter: float) -> Matrix:
        """Return the log likelihoods of some fitted rows, each at a column of values of η."""
        return self.log_density(y[rows], eta, parameter)

    def starting_response(self, y: Vector) -> Vector:
        """Return the normal response that chains start from."""
        return y

    def latent_hook(self, y: Vector) -> Bound | None:
        """Return `Regression.draw_latent`. If there is a scale, y is in the kernels' units."""
        return None

    def background_hook(self, y: Vector) -> Bound | None:
        """Return `Parameters.draw_background`, which takes the place of that."""
        return None

    def expand(self, y: Vector, eta: Vector) -> Expansion:
        """Return the normal approximation near η, with any parameter integrated or profiled out."""
        raise NotImplementedError

    def response(self, y: Vector) -> Response:
        """Describe the likelihood to the informed sampler."""
        raise NotImplementedError

    def first_guess(self, y: Vector) -> tuple[Vector, Vector] | None:
        """Return an η near the data and weights for it, if η = 0 is too far for Newton's method."""
        return None

    def rough_eta(self, y: Vector, eta: Vector, near: Expansion) -> Vector:
        """Return a response that is about linear in the true η, even if that is far from this."""
        return np.asarray(eta + near.slope / near.curvature.mean())

    def bend_width(self, near: Expansion) -> float:
        """Return about the change in one row's η over which its log likelihood is a parabola."""
        return 1.0

    def step_weights(self, y: Vector, eta: Vector, near: Expansion) -> Vector:
        """Return the weights for a step of reweighted least squares towards the mode."""
        return near.curvature


def padded_copy(values: Vector | float, rows: int) -> Vector:
    """Return a value for each row, followed by zeros up to whole vectors."""
    copy: Vector = zeros(padded(rows))
    copy[:rows] = values
    return copy
