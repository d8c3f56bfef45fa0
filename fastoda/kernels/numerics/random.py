"""Random variates for kernels, from NumPy's SFC64 stream with its state held in a struct.

Stepping the generator in line is several times faster than calling a `Generator` through its
function pointers, and it compiles in a fraction of the time.
"""

import math

import numpy as np

from ...compiler import Struct, Vector32, inline, kernel


class Random(Struct):
    """One chain's stream."""

    a: int
    b: int
    c: int
    counter: int


def new_random(seed: np.random.SeedSequence) -> Random:
    """Start the stream that `np.random.SFC64(seed)` gives."""
    a, b, c, counter = np.random.SFC64(seed).state["state"]["state"].view(np.int64).tolist()
    return Random(a=a, b=b, c=c, counter=counter)


_LAYERS = 256
_TAIL_START = 3.6541528853610088


def _ziggurat_edges() -> np.ndarray:
    """Half-widths of equal-area layers under the normal density (Marsaglia and Tsang, 2000)."""
    base = math.exp(-0.5 * _TAIL_START**2)
    area = _TAIL_START * base + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    edges = [area / base, _TAIL_START]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


State = tuple[int, int, int, int]


@inline
def held_state(rng: Random) -> State:
    """Take the state out, so that a hot loop can keep it in registers; `put_back` must follow."""
    return rng.a, rng.b, rng.c, rng.counter


@inline
def put_back(rng: Random, state: State) -> None:
    """Store a held state."""
    rng.a, rng.b, rng.c, rng.counter = state


@inline
def step(state: State) -> tuple[int, State]:
    """Return 64 random bits, and the next state."""
    a, b, c, counter = state
    word = a + b + counter
    # The masks make the right shifts of these signed words unsigned.
    rotated = (c << 24) | ((c >> 40) & 0xFFFFFF)
    return word, (b ^ ((b >> 11) & 0x1FFFFFFFFFFFFF), c + (c << 3), rotated + word, counter + 1)


@inline
def bits(rng: Random) -> int:
    """64 random bits."""
    word, state = step(held_state(rng))
    put_back(rng, state)
    return word


@inline
def to_uniform(word: int) -> float:
    """Turn random bits into a uniform strictly between 0 and 1."""
    return (float(word >> 12) + 0.5) * 2.0**-52 + 0.5


@inline
def uniform(rng: Random) -> float:
    """Uniform strictly between 0 and 1."""
    return to_uniform(bits(rng))


@inline
def below(rng: Random, count: int) -> int:
    """Uniform on 0 … count − 1."""
    return int(uniform(rng) * count)


@kernel
def normal_excess(rng: Random, bound: float) -> float:
    """Z − bound for a standard normal z above a non-negative bound (Robert, 1995)."""
    overshoot = 2.0 / (bound + math.hypot(bound, 2.0))
    while True:
        excess = -math.log(uniform(rng)) / (bound + overshoot)
        gap = excess - overshoot
        if -2.0 * math.log(uniform(rng)) > gap * gap:
            return excess


@kernel
def _normal_beyond_core(rng: Random, x: float, layer: int) -> float:
    while layer > 0:
        height = _HEIGHTS[layer] + uniform(rng) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            return x
        word = bits(rng)
        layer = word & (_LAYERS - 1)
        x = float(word >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
    return math.copysign(_TAIL_START + normal_excess(rng, _TAIL_START), x)


@inline
def normal(rng: Random) -> float:
    """Draw a standard normal."""
    word = bits(rng)
    layer = word & (_LAYERS - 1)
    x = float(word >> 11) * 2.0**-52 * _EDGES[layer]
    return x if abs(x) < _EDGES[layer + 1] else _normal_beyond_core(rng, x, layer)


@inline
def fill_normal(rng: Random, out: Vector32, count: int) -> None:
    """Write standard normals, with the state held in registers."""
    state = held_state(rng)
    for item in range(count):
        word, state = step(state)
        layer = word & (_LAYERS - 1)
        x = float(word >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) >= _EDGES[layer + 1]:
            put_back(rng, state)
            x = _normal_beyond_core(rng, x, layer)
            state = held_state(rng)
        out[item] = x
    put_back(rng, state)


@kernel
def positive_normal(rng: Random, mean: float) -> float:
    """N(mean, 1) truncated to positive values; accurate however far below zero the mean is."""
    if mean < 0.0:
        return normal_excess(rng, -mean)
    while True:
        value = mean + normal(rng)
        if not value <= 0.0:
            return value


@inline
def gamma(rng: Random, shape: float) -> float:
    """Gamma(shape, 1) (Marsaglia and Tsang, 2000), held above 10⁻³⁰⁰."""
    boost = 1.0
    if shape < 1.0:
        boost = math.exp(math.log(uniform(rng)) / shape)
        shape += 1.0
    mode = shape - 1.0 / 3.0
    step = 1.0 / math.sqrt(9.0 * mode)
    # Their squeeze is for a shape of 1. By Bernoulli's inequality it shrinks as 1/mode.
    squeeze = 6.0 * 0.0331 * step * step
    while True:
        x = normal(rng)
        root = 1.0 + step * x
        if root > 0.0:
            cube, square, u = root * root * root, x * x, uniform(rng)
            if u < 1.0 - squeeze * square * square or (
                math.log(u) < 0.5 * square + mode * (1.0 - cube + math.log(cube))
            ):
                return boost * mode * cube + 1e-300


@inline
def inverse_gaussian_reciprocal(rng: Random, inverse_mean: float, shape: float) -> float:
    """1/x for x ~ InverseGaussian(1/inverse_mean, shape) (Michael, Schucany and Haas, 1976).

    Written for the reciprocal, nothing cancels, and an infinite mean is an ordinary case.
    """
    z = normal(rng)
    half = (z * z + 1e-14) * (0.5 / shape)
    larger = inverse_mean + half + math.sqrt(half * (half + 2.0 * inverse_mean))
    return (
        larger
        if uniform(rng) * (larger + inverse_mean) <= larger
        else inverse_mean * inverse_mean / larger
    )
