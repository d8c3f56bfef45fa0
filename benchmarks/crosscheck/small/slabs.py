"""The independent slabs of docs/models.md, as a scale times a standard form."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .importance import log_student


def log_gamma_prior(log_value, shape, rate):
    """Return the density of the logarithm of a Gamma variable."""
    return shape * (log_value + math.log(rate)) - rate * np.exp(log_value) - math.lgamma(shape)


class Slab(NamedTuple):
    """A term is normal given its variance, which is 1, inverse gamma or exponential."""

    scale: float | np.ndarray = 1.0  # one for all terms, or one each
    df: float | None = None
    shared: bool = False  # whether one inverse gamma variance serves all terms
    laplace: bool = False
    rate_shape: float | None = None  # of the Gamma prior on the Laplace's η², whose mean is 1

    def draw(self, rng, count, size):
        if self.laplace:
            variances = rng.exponential(2, (count, 1))
        else:
            variances = self.df / rng.chisquare(self.df, (count, 1)) if self.df else 1.0
        return rng.normal(size=(count, size)) * np.sqrt(variances)

    def log_term(self, squares, size):
        """Return the density of `draw`, at points of these squared lengths."""
        if self.df:
            return log_student(squares, size, self.df)
        constant = -size / 2 * math.log(2 * np.pi)
        if not self.laplace:
            return constant - squares / 2
        length, order = np.sqrt(squares), size / 2 - 1
        if size == 1:
            return -length - math.log(2)
        bessel = special.kve(order, np.minimum(length, 1e8))
        return constant - order * np.log(length) + np.log(bessel) - length

    def log_laplace_variances(self, logs):
        """Return the density of the terms' log variances, with any learned η² integrated out."""
        count, shape, half = logs.shape[1], self.rate_shape, np.exp(logs).sum(1) / 2
        log = logs.sum(1) - count * math.log(2)
        if not shape:
            return log - half
        constant = math.lgamma(shape + count) - math.lgamma(shape) + shape * math.log(shape)
        return log + constant - (shape + count) * np.log(shape + half)

    def log_joint(self, squares, sizes, log_rate_squared):
        """Return the density of all terms, and of log η² if that is learned."""
        if self.shared:
            return log_student(sum(squares), sum(sizes), self.df)
        total, factor = 0.0, 1.0
        if self.rate_shape:
            total = log_gamma_prior(log_rate_squared, self.rate_shape, self.rate_shape)
            total, factor = total + sum(sizes) / 2 * log_rate_squared, np.exp(log_rate_squared)
        pairs = zip(squares, sizes, strict=True)
        return total + sum(self.log_term(factor * each, size) for each, size in pairs)


def read_slab(name, first, scale=1.0):
    if name == "StudentT":
        return Slab(scale, df=first)
    if not isinstance(first, tuple):
        return Slab(first**-0.5, laplace=name == "Laplace")
    _, shape, rate = first
    if name == "Laplace":
        return Slab((rate / shape) ** 0.5, laplace=True, rate_shape=shape)
    return Slab((rate / shape) ** 0.5, df=2 * shape, shared=True)
