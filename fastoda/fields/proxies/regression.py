"""The posterior of each proxy's line, value = a + b × field + noise.

A weak slope is too doubtful to divide by, and picking the significant ones picks those that chance
made steep. So the records share a prior for their signal-to-noise ratio, b × SD of the field / SD
of the noise, which is free of their units and symmetric in their signs. The priors of a and of the
log of the noise are flat.
"""

from typing import NamedTuple

import numpy as np

from ...compiler import Indices, Matrix, Vector

_LEAST_NOISE = 1e-7  # of a record's variance, so that an exact record has a posterior
_REDDEST, _USUAL_REDNESS = 0.9, 0.3  # the noise's correlation from one year to the next
_MOST_PULL = 1.5  # on that correlation by the other records', in its standard errors
_LEAST_DOF = 4.0
# Strength is asinh of the ratio, which is Fisher's z of the correlation. Its prior is a mixture
# of a spike at zero and bumps, whose weights have a Dirichlet prior with these counts.
_STRENGTHS = np.linspace(-9, 9, 1801)
_BUMPS, _BUMP_SD = np.arange(0.2, 9, 0.1), 0.08
_SPIKE_COUNT, _BUMP_COUNT = 0.5, 2.0
_ROUNDS = 30
_NODES = np.linspace(-7, 5, 19)[:, None]  # for the log of the noise, in SDs from its mode


class Overlap(NamedTuple):
    """A record and the field at its place in the years that they share, both of variance 1."""

    years: Indices
    field: Vector
    values: Vector

    @property
    def correlation(self) -> float:
        """The slope by least squares, too."""
        return float(np.mean(self.field * self.values))

    @property
    def residuals(self) -> Vector:
        """Of least squares."""
        return self.values - self.correlation * self.field

    def detrended(self) -> "Overlap":
        """Remove a straight line in time from both."""
        time, both = self.years - self.years.mean(), np.array(self[1:])
        both -= np.outer(both @ time / (time @ time), time)
        return Overlap(self.years, *both / both.std(axis=1, keepdims=True).clip(_LEAST_NOISE))


class Lines(NamedTuple):
    """Posterior summaries for each record, in the units of its `Overlap`."""

    slope: Vector
    slope_variance: Vector
    noise: Vector  # its variance
    level_variance: Vector  # of the line's height at the overlap's mean
    redness: Vector
    p_value: Vector  # of no slope, from the record alone
    no_signal: Vector  # the probability of that, given all records


def fit_lines(overlaps: list[Overlap], spreads: Vector) -> Lines:
    """Fit all records. `spreads` has the field's SD over all training years, in the same units."""
    from scipy.special import stdtr

    redness = _redness(overlaps)
    slopes = np.array([each.correlation for each in overlaps])
    noise, level, leverage, dof = np.transpose([*map(_least_squares, overlaps, redness)])
    t = slopes / np.sqrt(noise * leverage)
    ratios = np.sinh(_STRENGTHS)
    centres = ratios / (spreads * leverage**0.5)[:, None]
    likelihood, sd, variance = np.stack([*map(_given_ratio, t, dof, centres)], axis=1)
    weights, no_signal = _pool(likelihood)
    slope = (weights * sd) @ ratios * noise**0.5 / spreads
    square = (weights * variance) @ ratios**2 * noise / spreads**2
    noise = noise * (weights * variance).sum(axis=1)
    p_value = 2 * stdtr(dof, -np.abs(t))
    doubt = (square - slope**2).clip(0)
    return Lines(slope, doubt, noise, noise * level, redness, p_value, no_signal)


def _redness(overlaps: list[Overlap]) -> Vector:
    """Estimate each noise's autocorrelation, drawn towards the others' as far as they agree."""
    own, pairs = np.zeros((2, len(overlaps)))
    for place, each in enumerate(overlaps):
        errors, next_year = each.residuals, np.diff(each.years) == 1
        before, after = errors[:-1][next_year], errors[1:][next_year]
        plain = 2 * before @ after / (before @ before + after @ after + _LEAST_NOISE)
        own[place], pairs[place] = plain + (1 + 3 * plain) / len(errors), len(before) + 1e-9
    mean = own @ pairs / (pairs.sum() + _USUAL_REDNESS**-2)
    excess = np.sum((own - mean) ** 2 * pairs - 1).clip(0) / pairs.mean()
    between = (excess + _USUAL_REDNESS**2) / (len(own) + 1)
    reach = _MOST_PULL * np.sqrt((1 - own.clip(0, _REDDEST) ** 2) / pairs)
    pull = (mean - own) / (1 + between * pairs)
    return np.asarray((own + pull.clip(-reach, reach)).clip(0, _REDDEST))


def _least_squares(overlap: Overlap, redness: float) -> tuple[float, float, float, float]:
    """Return the noise variance; the mean's and the slope's, over that; and its degrees of freedom.

    Whitening would be more efficient, but it leans on the yearly wiggles, which are what smoothing
    and errors of dating spoil.
    """
    years, field, count = overlap.years, overlap.field, len(overlap.years)
    alike = (redness ** np.arange(np.ptp(years) + 1))[np.abs(years[:, None] - years)]
    level, leverage = alike.mean(), field @ alike @ field / count**2
    unexplained = max(1 - overlap.correlation**2, _LEAST_NOISE)
    dof = max((count - 2) * count / np.square(alike).sum(), _LEAST_DOF)
    return unexplained / (1 - level - leverage), level, leverage, dof


def _given_ratio(t: float, dof: float, centres: Vector) -> Matrix:
    """Return the likelihood of each centre for a t statistic, and the noise's mean SD and variance.

    Those are in units of their estimates. The integrals are over the log of u, the SD's reciprocal.
    """
    total = dof + t**2
    mode = np.sqrt((dof + 1) / total)
    mode = mode * np.exp(np.arcsinh(t * centres / (2 * mode * total)))
    width = (dof + 1 + total * mode**2) ** -0.5
    u = mode * np.exp(width * _NODES)
    logs = (dof + 1) * np.log(u) - (dof * u**2 + (t * u - centres) ** 2) / 2
    mass = width * np.exp(logs - logs.max()) + 1e-200
    likelihood = mass.sum(axis=0)
    return np.array([likelihood, *((mass / u**power).sum(axis=0) / likelihood for power in (1, 2))])


def _pool(likelihood: Matrix) -> tuple[Matrix, Vector]:
    """Return each record's posterior over the strengths, and its probability of the spike.

    Each record's prior is learned from the others, so that a lone record does not vouch for itself.
    """
    bumps = np.exp(-0.5 * ((np.abs(_STRENGTHS) - _BUMPS[:, None]) / _BUMP_SD) ** 2)
    shapes = np.vstack([np.abs(_STRENGTHS) < 1e-9, bumps])
    shapes /= shapes.sum(axis=1, keepdims=True)
    flat = np.cosh(_BUMPS) ** -2  # as the correlation is uniform
    counts = np.append(_SPIKE_COUNT, _BUMP_COUNT * flat / flat.sum())
    evidence = likelihood @ shapes.T
    shares = np.zeros_like(evidence)
    for _ in range(_ROUNDS):
        prior = counts + (shares.sum(axis=0) - shares)
        found = prior * evidence
        found /= found.sum(axis=1, keepdims=True)
        shares = (shares + found) / 2
    weights = (prior @ shapes) * likelihood
    return weights / weights.sum(axis=1, keepdims=True), found[:, 0]
