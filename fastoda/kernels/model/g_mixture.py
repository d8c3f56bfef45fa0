"""Mixtures of g-priors: the one-dimensional integral over g, and draws of g given a model.

Each prior is a law for v, where g = floor + scale × eᵛ. Besides S^(−m/2) with S = 1 − R², a model
of k predictors has the factor (1 + g)^(−k/2) (1 + R²/(S(1 + g)))^(−m/2), which is integrated here.
"""

import math

from ...compiler import Indices, Matrix, Struct, Vector, entry, hook, inline, kernel
from ..numerics.random import Random, gamma, uniform
from ..numerics.slice import log_density, slice_step

LEAST_MISFIT = 1e-24  # is added to 1 − R², as a perfect fit would have an infinite weight
_LEAST_G, _LARGEST_G = 1e-9, 1e250  # that are drawn
_NODES, _NODE_STEP = 80, 0.08  # on each side of the mode, evenly spaced in asinh
TABLE_WIDTH, _TABLE_STEP, _STENCIL = 1024, 0.025, 6


class Mixture(Struct):
    """The prior, and one chain's model."""

    inverse_gamma: bool  # e⁻ᵛ ~ Gamma(½, 1); otherwise P(eᵛ > x) = (1 + x)^−tail
    tail: float
    scale: float
    robust: bool  # whether 1 + g = (1 + eᵛ) × scale/(k + 1) instead
    half_dof: float
    size: int
    misfit: float  # 1 − R²
    # The integral's logarithm and that of the mean of 1/(1 + g), in alternate rows, by k and by
    # log(1 − m log S). An entry is computed when it is first needed, and is zero until then.
    table: Matrix


@inline
def _scale(mixture: Mixture) -> float:
    return mixture.scale / (mixture.size + 1.0) if mixture.robust else mixture.scale


@inline
def _floor(mixture: Mixture) -> float:
    return _scale(mixture) - 1.0 if mixture.robust else 0.0


@inline
def _g(mixture: Mixture, v: float) -> float:
    return _floor(mixture) + _scale(mixture) * math.exp(v)


@kernel
def _log_integrand(mixture: Mixture, v: float) -> float:
    if abs(v) > 550.0:
        return -1e300
    g = _g(mixture, v)
    if mixture.inverse_gamma:
        prior = -0.5 * v - math.exp(-v) - 0.5 * math.log(math.pi)
    else:
        prior = math.log(mixture.tail) + v - (mixture.tail + 1.0) * math.log1p(math.exp(v))
    lost = math.log1p((1.0 - mixture.misfit) / (mixture.misfit * (1.0 + g)))
    return prior - 0.5 * mixture.size * math.log1p(g) - mixture.half_dof * lost


@log_density.register(Mixture)
def _log_density(target: Mixture, x: float) -> float:
    return _log_integrand(target, x) if _g(target, x if x < 550.0 else 550.0) > _LEAST_G else -1e300


@kernel
def _mode(mixture: Mixture) -> float:
    low, high = -30.0, 90.0
    for _ in range(14):
        middle = 0.5 * (low + high)
        if _log_integrand(mixture, middle + 1e-3) > _log_integrand(mixture, middle):
            low = middle
        else:
            high = middle
    return low


@inline
def _width(mixture: Mixture) -> float:
    """Return about the least SD that v can have."""
    return math.sqrt(2.0 / (mixture.size + 1.0 + mixture.tail))


@kernel
def _integrate(mixture: Mixture) -> tuple[float, float]:
    """Use the trapezium rule, whose error falls exponentially for so smooth an integrand."""
    mode, width = _mode(mixture), _width(mixture)
    top, total, rest = _log_integrand(mixture, mode), 0.0, 1e-300
    for node in range(-_NODES, _NODES + 1):
        growth = math.exp(node * _NODE_STEP)
        v = mode + 0.5 * width * (growth - 1.0 / growth)
        log_value = _log_integrand(mixture, v) - top
        if log_value > -60.0:
            value = math.exp(log_value) * (growth + 1.0 / growth)
            total, rest = total + value, rest + value / (1.0 + _g(mixture, v))
    return top + math.log(0.5 * width * _NODE_STEP * total), math.log(rest / total) - 1e-300


@inline
def _describe(mixture: Mixture, size: int, misfit: float) -> None:
    misfit = (misfit if misfit > 0.0 else 0.0) + LEAST_MISFIT
    mixture.size, mixture.misfit = size, misfit if misfit < 1.0 else 1.0


@entry
def integrate_models(mixture: Mixture, sizes: Indices, misfits: Vector, out: Vector) -> None:
    """Write the logarithm of each model's integral."""
    for model in range(sizes.shape[0]):
        _describe(mixture, sizes[model], misfits[model])
        out[model] = _integrate(mixture)[0] if sizes[model] else 0.0


@hook
def look_up(mixture: Mixture, size: int, misfit: float, out: Vector) -> None:
    """Write that logarithm, and the mean of 1/(1 + g), by interpolation to about eight digits."""
    out[0], out[1] = 0.0, 0.0
    if size == 0:
        return
    _describe(mixture, size, misfit)
    dof, table = 2.0 * mixture.half_dof, mixture.table
    place = math.log1p(-dof * math.log(mixture.misfit)) / _TABLE_STEP
    first = int(place) - 2 if place > 2.0 else 0
    value = rest = 0.0
    for node in range(_STENCIL):
        if table[2 * size + 1, first + node] == 0.0:
            mixture.misfit = math.exp(-math.expm1((first + node) * _TABLE_STEP) / dof)
            table[2 * size, first + node], table[2 * size + 1, first + node] = _integrate(mixture)
        above = below = 1.0
        for other in range(_STENCIL):
            if other != node:
                above, below = above * (place - first - other), below * (node - other)
        value += above / below * table[2 * size, first + node]
        rest += above / below * table[2 * size + 1, first + node]
    out[0], out[1] = value, math.exp(rest)


@hook
def draw_g(mixture: Mixture, size: int, misfit: float, precision: float, rng: Random) -> float:
    """Return the next 1/g, given the last; or given zero, a fresh one."""
    _describe(mixture, size, misfit)
    if size == 0 and mixture.inverse_gamma:
        v = -math.log(gamma(rng, 0.5))
    elif size == 0:
        v = -math.log(uniform(rng)) / mixture.tail
        v = v + math.log1p(-math.exp(-v)) if v < 500.0 else 500.0
    else:
        excess = 1.0 / precision - _floor(mixture) if precision > 0.0 else 0.0
        v = math.log(excess / _scale(mixture)) if excess > 0.0 else _mode(mixture)
        for _ in range(1 if excess > 0.0 else 8):
            v = slice_step(mixture, v, 5.0 * _width(mixture), rng)
    g = _g(mixture, v)
    return 1.0 / (_LEAST_G if g < _LEAST_G else g if g < _LARGEST_G else _LARGEST_G)
