"""What a likelihood must say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..compiler import Bound, Matrix, Vector, padded, zeros
from ..kernels.model.response import Response

LEAST_CURVATURE = 1e-10  # of a row, so that a working response stays finite
_LEAST_SHARE = 1e-6  # of the mean curvature, for a row of the tangent model
LIKELIHOODS: dict[str, type["Likelihood"]] = {}  # by the class's name, which a saved fit may hold


class Coupling(ABC):
    """The whole curvature of a log likelihood whose rows are not independent."""

    @abstractmethod
    def times(self, columns: Matrix) -> Matrix:
        """Multiply each row by minus the matrix of second derivatives in η."""

    @abstractmethod
    def hook(self) -> Bound:
        """Return `Response.times_curvature`, for one chain."""


class Expansion(NamedTuple):
    """A log likelihood near some η: its value, its slope in each η_i, and minus its curvature."""

    value: float
    slope: Vector
    curvature: Vector  # with a coupling, only each row's weight in it
    parameters: tuple[float, ...] = ()  # the likelihood's own, at about their best there
    coupling: Coupling | None = None
    variance: float = 1.0  # any σ², which multiplies the slab's variance
    start: Any = None  # whatever would help `expand_from` at an η nearby

    def times(self, columns: Matrix) -> Matrix:
        """Multiply each row by the whole curvature."""
        return self.coupling.times(columns) if self.coupling else columns * self.curvature


class Parabola(NamedTuple):
    """A likelihood's mean expansion over some fits: exp(pullᵀη − ηᵀ diag(curvature) η/2)."""

    curvature: Vector
    pull: Vector
    parameters: Vector  # the likelihood's own, where that holds
    centre: Vector | None = None  # the mean fit, if the rows are not independent


class Likelihood:
    """The law of a response given η. An offset is added to η, and weights multiply rows' terms.

    One that `expands` is served by the general sampler, and need not be a sum over rows. The ODA
    and collapsed samplers serve the normal, and any that is normal given a latent response.

    An instance holds the data of a fit. A result keeps no data, so all that it predicts with
    belongs to the class. There η is (row, draw) and holds any offset, and the keywords are the
    draws of `parameter_names` and the new rows' other values, such as trials.
    """

    name: str  # starts a sentence
    latent = False  # whether there is such a response to draw
    # Whether there is a noise scale to learn. If not, the latent response has unit variance, and
    # what y says of it must not change when it is multiplied by a positive number.
    has_scale = True
    has_level = True  # whether it changes if all η move together, so that there can be an intercept
    continuous = False  # whether y has a density, with a spread that is learned
    stretched = 0  # as in `Response`
    effects = 0  # how many a variance component has, as they are recorded
    reference = 0.0  # the h that the chains of a background start from
    expands = False  # whether `expand` and `response` are given
    parameter_names: tuple[str, ...] = ()  # what draws call its own parameters, all positive
    row_arguments: tuple[str, ...] = ()  # which of "trials", "offset" and "weights" a fit may have

    # Given y, η and the keywords: log p(y | η), item by item.
    log_density: Callable[..., Matrix]
    # Given η: what `predict` averages. None if that is η itself.
    inverse_link: Callable[[Matrix], Matrix] | None = None
    # Given a NumPy generator, η and the keywords: a new y for each item. Optional.
    simulate: Callable[..., Matrix] | None = None
    bounds_outcomes = True  # whether `interval` is for such a y, if there is one
    ratio: str | None = None  # what `summary` calls exp(β), if that means something

    def __init_subclass__(cls) -> None:
        LIKELIHOODS[cls.__name__] = cls

    def __init__(
        self, y: Vector, offset: Vector | float = 0.0, weights: Vector | float = 1.0
    ) -> None:
        self.y = y
        self.offset = offset
        self.weights = np.full(len(y), weights)
        # The parameters that the fit function takes by name, each a number or a Gamma prior.
        self.arguments: dict[str, Any] = {}

    @property
    def normal(self) -> bool:
        """Whether y itself is normal."""
        return not (self.latent or self.expands)

    @property
    def given(self) -> "Likelihood":
        """The likelihood given the effects of any variance component."""
        return self

    @staticmethod
    def check_values(y: Vector, **by_row: Vector) -> None:
        """Raise InputError for values that y cannot take, in fitted rows or new ones."""

    def check(self, intercept: bool) -> None:
        """Refuse data that cannot be fitted, and warn of any that leave the fit in doubt."""
        self.check_values(self.y)

    @classmethod
    def interval(cls, eta: Matrix, tail: float, **parameters: Any) -> Matrix:
        """Return both ends for each row: for a new y if it `bounds_outcomes`, or for the mean."""
        if cls.simulate and cls.bounds_outcomes:
            # A fixed seed, so that a fit always gives the same answer.
            drawn = cls.simulate(np.random.default_rng(0), eta, **parameters)
            return np.quantile(drawn, [tail, 1 - tail], axis=1)
        ends = np.quantile(eta, [tail, 1 - tail], axis=1)
        return cls.inverse_link(ends) if cls.inverse_link else ends

    def outcomes(self) -> Matrix:
        """Return what was observed in each row, to tell whether rows are alike."""
        return self.y[:, None]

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

    def expand_from(self, eta: Vector, last: Expansion | None, slab_squares: float) -> Expansion:
        """Expand on the way to a mode, given the last expansion and Σλβ² at σ = 1."""
        return self.expand(eta)

    def parabola(self, fits: Matrix, drawn: Vector | None) -> Parabola:
        """Average the expansion over these η. `drawn` has the chains' typical parameters."""
        curvature, slope = np.zeros((2, fits.shape[1]))
        squares = []
        for near in map(self.expand, fits):
            curvature += near.curvature / len(fits)
            slope += near.slope / len(fits)
            squares.append(np.square(near.parameters))
        curvature, centre = curvature.clip(_LEAST_SHARE * curvature.mean()), fits.mean(axis=0)
        parameters = np.sqrt(np.mean(squares, axis=0))
        pull = slope + curvature * centre
        return Parabola(curvature, pull, parameters, centre if near.coupling else None)

    def nearest_normal(self, parabola: Parabola) -> Expansion:
        """Return the tangent model, as an expansion at η = 0."""
        curvature, pull, parameters, centre = parabola
        near = Expansion(0.0, pull, curvature, tuple(parameters))
        if centre is None:
            return near
        near = near._replace(coupling=self.expand(centre).coupling)
        return near._replace(slope=pull - curvature * centre + near.times(centre[None])[0])

    def response(self, typical: Expansion) -> Response:
        """Describe it to one chain. One with kinks may take its curvature from `typical`."""
        raise NotImplementedError

    def standardised(
        self, typical: Expansion, eta: Vector, parameters: Vector, effects: Vector
    ) -> Vector | None:
        """Return the `Response.standardised` that gives these effects, if a chain holds any."""
        return None

    def first_guess(self) -> tuple[Vector, Vector] | None:
        """Return an η near the data and weights for it, if η = 0 is too far for Newton's method."""
        return None

    def rough_eta(self, eta: Vector, near: Expansion) -> Vector:
        """Return a response that is about linear in the true η, even if that is far from this."""
        weights = np.where(self.weights > 0, self.weights, np.inf)
        return np.asarray(eta + near.slope / weights * self.weights.sum() / near.curvature.sum())

    def hidden_eta(self, eta: Vector, near: Expansion) -> tuple[Vector, int]:
        """Return `rough_eta` for what a variance component takes up, and its independent values."""
        return self.rough_eta(eta, near), int(np.count_nonzero(self.weights))

    def step_weights(self, eta: Vector, near: Expansion) -> Vector:
        """Return the weights for a step of reweighted least squares towards the mode."""
        return near.curvature


def padded_copy(values: ArrayLike, rows: int, dtype: DTypeLike = np.float64) -> Any:
    """Return a value for each row, followed by zeros up to whole vectors."""
    copy = zeros(padded(rows), dtype)
    copy[:rows] = values
    return copy
