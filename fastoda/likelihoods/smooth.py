"""A likelihood that is written as one compiled loop, from which the rest is derived."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arguments import positive
from ..compiler import Bound, Struct, Vector, Vector32, hook, padded, zeros
from ..kernels.model.response import Response
from ..priors import Gamma
from .likelihood import LEAST_CURVATURE, Expansion, Likelihood, padded_copy
from .parameters import LIMITS, random_walk

_OVERFLOW = 1e300  # a log likelihood that is past this, or NaN, counts as minus this
_MOST_STEPS = 30  # towards a parameter's mode
_DIFFERENCE = 0.01  # in a parameter's logarithm, for its slope and curvature
_SETTLED = 0.01  # a step that would gain less than this in log density is the last
_TAKEN_NAMES = {"coef", "included", "size", "intercept", "inclusion", "precision"}


class Rows(Struct):
    """The data of a `SmoothLikelihood`. The arrays may be longer than `count`."""

    count: int
    y: Vector
    offset: Vector
    weights: Vector


class Loop(Struct):
    """A subclass's `log_likelihood`, bound to its rows."""

    log_likelihood: Callable[[Vector, Vector, Vector32, Vector32], float]
    rows: int


@hook
def _expand(
    loop: Loop, eta: Vector, parameters: Vector, slope: Vector32, curvature: Vector32
) -> float:
    """Clear the padding, and give no weight to an η at which the loop overflows."""
    for row in range(loop.rows, eta.shape[0]):
        slope[row] = 0.0
        curvature[row] = 0.0
    value = loop.log_likelihood(eta, parameters, slope, curvature)
    return value if abs(value) < _OVERFLOW else -_OVERFLOW


class SmoothLikelihood(Likelihood):
    """A likelihood with a slope in η, and any positive parameters that are fixed or learned.

    A subclass sets `log_likelihood` to a hook of `(rows, eta, parameters, slope, curvature)`. It
    returns the log likelihood, with every term that depends on η or the parameters. For each row it
    writes the slope in η, and a positive curvature such as the Fisher information.

    Each of `parameter_names` is a keyword of the constructor: a number, or a Gamma prior.
    """

    has_scale = False
    expands = True
    row_arguments = ("offset",)
    log_likelihood: Any  # the hook
    row_work = 10.0  # the hook's nanoseconds for each row, roughly

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if taken := sorted(_TAKEN_NAMES.intersection(cls.parameter_names)):
            raise TypeError(
                f"{cls.__name__} cannot have a parameter called {taken[0]!r}, as every fit has "
                "draws of that name."
            )

    def __init__(
        self,
        y: Vector,
        offset: Vector | float = 0.0,
        weights: Vector | float = 1.0,
        **parameters: float | Gamma,
    ) -> None:
        super().__init__(y, offset, weights)
        for name in self.parameter_names:
            given = parameters[name]
            self.arguments[name] = given if isinstance(given, Gamma) else positive(given, name)

    @cached_property
    def _loop(self) -> Bound:
        count = len(self.y)
        rows = Rows(
            count=count,
            y=padded_copy(self.y, count),
            offset=padded_copy(self.offset, count),
            weights=padded_copy(self.weights, count),
        )
        return self.log_likelihood.bound_to(rows)

    def starting_response(self) -> Vector:
        """Return y on the scale of η, less the offset."""
        return np.asarray(self.link(self.y) - self.offset)

    @staticmethod
    def link(y: Vector) -> Vector:
        """Return for each row a finite η that roughly fits its y."""
        return y

    def first_guess(self) -> tuple[Vector, Vector]:
        """Start Newton's method from least squares on the scale of η."""
        return self.starting_response(), self.weights

    def expand(self, eta: Vector) -> Expansion:
        """Run the hook, with each learned parameter taken to its mode in turn."""
        count = len(eta)
        given = self.arguments.values()
        fit = padded_copy(eta, count)
        slope, curvature = zeros((2, padded(count)), np.float32)
        priors = {place: each for place, each in enumerate(given) if isinstance(each, Gamma)}
        values = np.array([1.0 if isinstance(each, Gamma) else each for each in given])

        def log_posterior(at: Vector) -> float:
            logs = (p.shape * math.log(at[j]) - p.rate * at[j] for j, p in priors.items())
            value = self._loop(fit, at, slope, curvature) + sum(logs)
            return float(value) if abs(value) < _OVERFLOW else -_OVERFLOW

        for place in priors:
            values[place] = _mode(log_posterior, values, place)
        return Expansion(
            log_posterior(values),
            slope[:count].astype(np.float64),
            curvature[:count].astype(np.float64).clip(LEAST_CURVATURE),
            tuple(values.tolist()),
        )

    def response(self, typical: Expansion) -> Response:
        """Hand the hook to the kernels, with a random walk for any learned parameters."""
        expand = _expand.bound_to(Loop(log_likelihood=self._loop, rows=len(self.y)))
        response = Response(expand=expand, row_work=self.row_work)
        given = self.arguments.values()
        if any(isinstance(each, Gamma) for each in given):
            response.draw_parameters = random_walk(expand, given, self.weights)
        return response


def _mode(log_density: Callable[[Vector], float], values: Vector, place: int) -> float:
    """Maximise over one of these values, by Newton's method in its logarithm."""
    trial = values.copy()

    def at(log_value: float) -> float:
        trial[place] = math.exp(log_value)
        return log_density(trial)

    point = math.log(values[place])
    longest = 2.0
    step = 0.0
    for _ in range(_MOST_STEPS):
        low, middle, high = (at(point + shift) for shift in (-_DIFFERENCE, 0.0, _DIFFERENCE))
        slope = (high - low) / (2 * _DIFFERENCE)
        curvature = max((2 * middle - low - high) / _DIFFERENCE**2, 1e-9)
        if slope * step < 0:  # the last step went past the mode
            longest /= 2
        step = min(max(slope / curvature, -longest), longest)
        point = min(max(point + step, math.log(2 * LIMITS[0])), math.log(LIMITS[1] / 2))
        if slope * step < 2 * _SETTLED:
            break
    return math.exp(point)
