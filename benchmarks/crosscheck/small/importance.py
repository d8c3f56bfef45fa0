"""Integrals of exp(target), with the first two moments of some coefficients under it.

A target takes points as rows, and returns its logarithm and the coefficients at each.
"""

import math
from contextlib import suppress

import numpy as np

_PILOT = 500
_LEAST_SHARE = 0.03  # of each part of a proposal, so that none of its tails is tuned away


def log_student(squares, size, df):
    """Return the standard multivariate t's log density, at points of these squared lengths."""
    constant = math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * np.pi)
    return constant - (df + size) / 2 * np.log1p(squares / df)


def squared(points):
    return np.einsum("ij,ij->i", points, points)


class Integral:
    """A weighted sum, which is exact as it stands if its points are a fine grid."""

    variance = 0.0  # of the log of the integral
    effective = np.inf  # draws
    spread = 0.0  # any covariance that the coefficients have at each point

    def __init__(self):
        self.count, self.top, self.sums = 0, -np.inf, [0.0] * 4

    def add(self, log_weights, coefficients):
        top = max(self.top, log_weights.max())
        weights, fade = np.exp(log_weights - top), np.exp(self.top - top)
        second = (coefficients.T * weights) @ coefficients
        new = weights.sum(), weights @ weights, weights @ coefficients, second
        fades = fade, fade**2, fade, fade
        self.sums = [old * by + more for old, by, more in zip(self.sums, fades, new, strict=True)]
        self.top, self.count = top, self.count + len(weights)
        return self

    @property
    def log(self):
        return self.top + np.log(self.sums[0] / self.count)

    @property
    def moments(self):
        return self.sums[2] / self.sums[0], self.sums[3] / self.sums[0] + self.spread


class Sampled(Integral):
    """Adaptive importance sampling, from a mixture whose parts share a centre and a scale.

    Two parts are t's. Each other takes one term, or all, from its slab, and the rest from a t
    given those. That bounds the weights where the likelihood is flat on one side.
    """

    def __init__(self, target, centre, root, rng, blocks=(), slabs=()):
        super().__init__()
        self.target, self.centre, self.root, self.rng = target, centre, root, rng
        self.blocks, self.slabs, every = blocks, slabs, list(range(len(blocks)))
        self.parts = [([], 10), ([], 2), *[([term], 5) for term in every]]
        self.parts += [(every, 3)] * (len(blocks) > 1)
        self.shares = np.array([len(self.parts), *[1.0] * (len(self.parts) - 1)])
        # The pilots only tune. Each later batch is unbiased whatever came before it.
        for attempt in range(12):
            size = _PILOT * (1 + attempt // 3 + len(centre) // 8)
            if self.tune(*self.draw(size)[:3]) > 0.25 * size:
                break
        self.refine(_PILOT)

    def draw(self, size):
        counts = np.maximum(size * self.shares / self.shares.sum(), 1).astype(int)
        width, frames, drawn = len(self.centre), [], []
        for (terms, df), count in zip(self.parts, counts, strict=True):
            first = [place for term in terms for place in self.blocks[term]]
            order = first + [place for place in range(width) if place not in first]
            lower = np.linalg.qr(self.root[order].T, mode="r").T
            inverse, back, given = np.linalg.inv(lower), np.argsort(order), len(first)
            steps = self.rng.normal(size=(count, width))
            steps *= np.sqrt(df / self.rng.chisquare(df, (count, 1)))
            if terms:
                values = np.hstack(
                    [self.slabs[t].draw(self.rng, count, len(self.blocks[t])) for t in terms]
                )
                steps[:, :given] = (values - self.centre[first]) @ inverse[:given, :given].T
            drawn.append(steps @ lower[back].T)
            frames.append((inverse[given:, back], np.log(np.abs(lower.diagonal()[given:])).sum()))
        steps = np.vstack(drawn)
        points = self.centre + steps
        slabs = [
            slab.log_term(squared(points[:, own]), len(own))
            for slab, own in zip(self.slabs, self.blocks, strict=True)
        ]
        parts = np.log(counts / counts.sum())[:, None] + [
            log_student(squared(steps @ whiten.T), len(whiten), df)
            - log_volume
            + sum(slabs[term] for term in terms)
            for (terms, df), (whiten, log_volume) in zip(self.parts, frames, strict=True)
        ]
        top = parts.max(0)
        parts = np.exp(parts - top)
        log_target, coefficients = self.target(points)
        log_weights = np.nan_to_num(log_target - top - np.log(parts.sum(0)), nan=-1e300)
        return steps, log_weights, parts / parts.sum(0), coefficients

    def tune(self, steps, log_weights, memberships):
        """Move the proposal towards the weighted draws, and return their effective number."""
        width, effective = len(self.centre), []
        for power in 0.6 ** np.arange(40):  # flatter weights, if too few draws have any
            weights = np.exp(power * (log_weights - log_weights.max()))
            weights /= weights.sum()
            effective.append(1 / (weights @ weights))
            if effective[-1] > 20 + 4 * width:
                break
        self.shares = np.maximum(memberships @ weights, _LEAST_SHARE)
        # A step of EM for a t, since the moments themselves need not exist.
        white = steps @ np.linalg.inv(self.root).T
        weights = weights / (10 + squared(white))
        weights /= weights.sum()
        shift = weights @ white
        scatter = ((white - shift).T * weights) @ (white - shift)
        trust = effective[-1] / (effective[-1] + 2 * width)
        # Steps from a Cauchy slab can be so long that rounding leaves no Cholesky factor.
        with suppress(np.linalg.LinAlgError):
            growth = np.linalg.cholesky(trust * scatter + (1 - trust) * np.eye(width))
            self.centre, self.root = self.centre + self.root @ shift, self.root @ growth
        return effective[0]

    def refine(self, size):
        *batch, coefficients = self.draw(size)
        self.add(batch[1], coefficients)
        self.effective = self.sums[0] ** 2 / self.sums[1]
        self.variance = 1 / self.effective - 1 / self.count
        self.tune(*batch)
