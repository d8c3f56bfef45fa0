"""A normal response with a background, along the eigenvectors of its covariance.

Row i has been scaled for a reference h₀, so its noise has variance σ²q_i, where
q_i = (1 + h d_i)/(1 + h₀ d_i). The latent response keeps the part c = min q_i that all rows share.
What is taken from y is normal with a variance in proportion to σ², so it says as much of σ² again:
the chain's marginal likelihood has twice the degrees of freedom, and S has its squares added.
"""

import math

import numpy as np

from ..compiler import LANES, Bound, Struct, Vector, filled, hook, kernel, load, store, total, zeros
from ..kernels.model.effects import LARGEST_LOG_RATIO
from ..kernels.model.regression import Noise
from ..kernels.numerics.random import Random, gamma, normal
from ..kernels.numerics.slice import log_density, slice_step
from .likelihood import padded_copy
from .normal import NormalLikelihood

_SLICE_WIDTH = 3.0  # in log h
_RUN = 8 * LANES  # rows whose variances can be multiplied in each lane without overflow


class Background(Struct):
    """The rows, padded with zeros. The last stands for `spare` directions with d = 0 and y = 0."""

    rows: int
    spare: int
    y: Vector
    values: Vector  # d_i
    reference: float
    least_value: float
    largest_value: float


@kernel
def _squares(data: Background, misfit: Vector, ratio: float) -> float:
    """Return Σ misfit²/q."""
    sums = filled(0.0, np.float64, LANES)
    for at in range(0, data.y.shape[0], LANES):
        values, own = load(data.values, at, LANES), load(misfit, at, LANES)
        sums += own * own * (1.0 + data.reference * values) / (1.0 + ratio * values)
    return total(sums)


class Ratio(Struct):
    """One chain's conditional of log h given β, with σ² and the background integrated out."""

    data: Background
    misfit: Vector
    shape: float  # of σ²
    slab_squares: float
    work: Vector


@log_density.register(Ratio)
def _log_density(target: Ratio, x: float) -> float:
    if abs(x) > LARGEST_LOG_RATIO:
        return -math.inf
    data, ratio, length, value = target.data, math.exp(x), target.misfit.shape[0], 0.0
    for start in range(0, length, _RUN):
        products = filled(1.0, np.float64, LANES)
        for at in range(start, start + _RUN if start + _RUN < length else length, LANES):
            products = products * (1.0 + ratio * load(data.values, at, LANES))
        store(target.work, 0, products)
        for lane in range(0, LANES, 2):
            value -= 0.5 * math.log(target.work[lane] * target.work[lane + 1])
    squares = _squares(data, target.misfit, ratio) + target.slab_squares
    return value + x - 2.0 * math.log1p(ratio) - target.shape * math.log(squares + 1e-300)


@hook
def _redraw(
    target: Ratio,
    fitted: Vector,
    size: int,
    slab_squares: float,
    state: Noise,
    response: Vector,
    rng: Random,
) -> None:
    data, misfit, last = target.data, target.misfit, target.data.rows - 1
    for row in range(data.rows):
        misfit[row] = data.y[row] - fitted[row]
    target.shape = shape = 0.5 * (last + data.spare + size)
    target.slab_squares = slab_squares
    ratio = math.exp(slice_step(target, math.log(state.background_ratio), _SLICE_WIDTH, rng))
    state.background_ratio = ratio
    variance = 0.5 * (_squares(data, misfit, ratio) + slab_squares) / gamma(rng, shape)
    end = data.least_value if ratio > data.reference else data.largest_value
    state.share = share = (1.0 + ratio * end) / (1.0 + data.reference * end)
    sd, taken_squares = math.sqrt(variance * share), 0.0
    for row in range(last):
        kept = share * (1.0 + data.reference * data.values[row]) / (1.0 + ratio * data.values[row])
        root, noise = math.sqrt(1.0 - kept if kept < 1.0 else 0.0), sd * normal(rng)
        taken = root * misfit[row] - noise
        response[row] = data.y[row] - root * taken
        taken_squares += kept * taken * taken
    squares = 2.0 * sd * sd * gamma(rng, 0.5 * data.spare) if data.spare else 0.0
    response[last] = math.sqrt(squares * (1.0 - share if share < 1.0 else 0.0))
    state.squares = taken_squares + share * squares


class BackgroundLikelihood(NormalLikelihood):
    """`values` are the d_i, and a zero for the last row."""

    name, latent = "A background", True

    def __init__(self, y: Vector, values: Vector, reference: float, spare: int) -> None:
        super().__init__(y)
        self.values, self.reference, self.spare = values, reference, spare

    def background_hook(self, y: Vector) -> Bound:
        """Draw h, σ² and the latent response, for one chain."""
        values = self.values
        data = Background(
            rows=len(y),
            spare=self.spare,
            y=padded_copy(y, len(y)),
            values=padded_copy(values, len(y)),
            reference=self.reference,
            least_value=0.0 if self.spare else values[:-1].min(),
            largest_value=values.max(),
        )
        return _redraw.bound_to(Ratio(data=data, misfit=zeros(len(data.y)), work=zeros(LANES)))
