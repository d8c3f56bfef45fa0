"""What a likelihood must say of itself."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from ..compiler import Bound, Matrix, Vector


class Expansion(NamedTuple):
    """A log likelihood near some η: its value, its slope in each η_i, and minus its curvature."""

    value: float
    slope: Vector
    curvature: Vector


class Likelihood(ABC):
    """The law of y given η.

    The ODA and collapsed samplers serve one that is normal given a latent response.
    """

    name: str  # starts a sentence
    latent = False  # whether there is such a response to draw
    # Whether there is a noise scale to learn. If not, the latent response has unit variance, and
    # what y says of it must not change when it is multiplied by a positive number.
    has_scale = True

    # Whether `expand` and `log_likelihood_hook` are given, each with any scale integrated out.
    # If not, the search takes the starting response as normal, and jumps hold the latent one fixed.
    expands = False

    @abstractmethod
    def log_density(self, y: Matrix, eta: Matrix, scale: Any) -> Matrix:
        """Return log p(y | η, scale), item by item."""

    def starting_response(self, y: Vector) -> Vector:
        """Return the normal response that chains start from."""
        return y

    def latent_hook(self, y: Vector) -> Bound | None:
        """Return `Regression.draw_latent`. If there is a scale, y is in the kernels' units."""
        return None

    def expand(self, y: Vector, eta: Vector) -> Expansion:
        """Return the normal approximation near η."""
        raise NotImplementedError

    def step_weights(self, y: Vector, eta: Vector, near: Expansion) -> Vector:
        """Return the weights for a step of reweighted least squares towards the mode."""
        return near.curvature

    def log_likelihood_hook(self, y: Vector) -> Bound:
        """Return the log likelihood of η, up to a constant, for compiled code."""
        raise NotImplementedError
