"""Fill the gaps in training fields by iteration, and say how much that leaves unknown.

A site with gaps is regressed, over the periods that it has, on the leading components. Its gaps get
the posterior mean, the components are found again, and so on. A last regression adds any neighbours
that were seen when it was not. What these cannot say is kept as a variance at each site.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiler import IndexMatrix, Indices, Matrix, Vector
from ...problem.fingerprint import probe

FEW_PERIODS = 5  # at a site, which then shows little of its climatology or its variance
_LEAST_SHAPING = 20  # sites, to stand for a whole field
_WELL_SEEN = 0.9  # of the periods of the best-seen sites
_HIDDEN_SHARE, _LEAST_LEFT = 0.04, 5  # of the values, to check the fill; and left at a site
_PRIOR_CHECKS = 10  # pseudo-observations that it is as good as it seems
_MOST_ROUNDS, _SETTLED = 12, 0.02  # a change, in SDs of the field
_MOST_COMPONENTS = 40
_NEIGHBOURS, _SEARCHED, _LEAST_COVER = 8, 40, 0.4  # used, looked at, and their share of its gaps
_PRIOR_DOF = 4.0  # for a site's scale, at that of the others
_LEVEL = 0.95  # the quantile at which a normal interval is made to match Student's
_SAMPLED = 200  # sites that choose the sizes of the regression's parts
_COMMON_UNKNOWN = 0.75  # the correlation of the fill's errors, where no places are known
_BLOCK_ITEMS = 2**21
# Guesses of those sizes, for a field of variance 1, and their SDs in logarithms.
_FIRST_SIZES = np.array([[0.1, 1.0, 0.1], [0.03, 0.05, 0.1]])
_SIZE_DOUBT = np.array([3.0, 1.0, 1.5])


class Training(NamedTuple):
    """Training fields without gaps."""

    anomalies: Matrix  # zero at a site that is never seen
    mean: Vector  # NaN there
    unknown: Vector  # the variance of a new value that `anomalies` do not show


def well_seen(counts: Indices) -> NDArray[np.bool_]:
    """Mark the sites whose gaps are few or, if most have many, all but the shortest records."""
    well, longer = counts >= _WELL_SEEN * counts.max(), counts > FEW_PERIODS
    if 2 * well.sum() >= np.count_nonzero(counts):
        return np.asarray(well)
    return np.asarray(longer if longer.sum() >= _LEAST_SHAPING else counts > 0)


def _neighbours(seen: NDArray[np.bool_], gappy: Indices, places: Matrix | None) -> IndexMatrix:
    """List each site's nearest neighbours that cover its gaps, with −1 for none."""
    if places is None:
        return np.full((len(gappy), 0), -1)
    from scipy.spatial import KDTree

    covered = np.flatnonzero(seen.any(axis=0))
    ranks = [*range(1, min(_SEARCHED, len(covered)) + 1)]
    near = covered[KDTree(places[covered]).query(places[gappy], ranks)[1]]
    gaps = ~seen[:, gappy]
    useful = (
        np.transpose([(gaps & seen[:, each]).sum(axis=0) for each in near.T])
        > _LEAST_COVER * gaps.sum(axis=0)[:, None]
    )
    first = np.argsort(~useful, axis=1, kind="stable")[:, :_NEIGHBOURS]
    return np.take_along_axis(np.where(useful, near, -1), first, axis=1)


class _Regressions:
    """Of some sites on the components and their neighbours, about those neighbours' mean."""

    def __init__(
        self, values: Matrix, anomalies: Matrix, scores: Matrix, near: IndexMatrix
    ) -> None:
        self.seen, present = ~np.isnan(values.T), near >= 0
        self.counts, self._components = self.seen.sum(axis=1), scores.shape[1]
        others = np.moveaxis(anomalies[:, near] * present, 0, 1)  # site, period, neighbour
        self._helped = present.any(axis=1)
        self.base = others.sum(axis=2) / present.sum(axis=1, keepdims=True).clip(1)
        others = np.concatenate(
            [(others - self.base[..., None]) * present[:, None], self.base[..., None]], axis=2
        )
        features = np.concatenate(
            [np.broadcast_to(scores, (len(near), *scores.shape)), others], axis=2
        )
        rest = np.where(self.seen, values.T - self.base, 0.0)
        weights = self.seen / self.counts[:, None]
        self.level = (weights * rest).sum(axis=1)
        self.features = features - weights[:, None] @ features
        own, rest = self.features * self.seen[..., None], (rest - self.level[:, None]) * self.seen
        self._gram, self._cross = own.mT @ own, (rest[:, None] @ own)[:, 0]
        self._squares = np.square(rest).sum(axis=1)

    def solve(self, sizes: Matrix) -> tuple[Matrix, Matrix, Vector, Vector]:
        """Take the variances of the noise, the components and any neighbours.

        Returns the coefficients, their covariance and the noise variance, and the log evidence.
        """
        noise, *parts = sizes[self._helped.astype(int)].T
        prior = np.repeat(
            parts, [self._components, self._gram.shape[1] - self._components], axis=0
        ).T
        matrix = self._gram + np.eye(prior.shape[1]) * (noise[:, None] / prior)[:, None]
        inverse = np.linalg.inv(matrix)
        coef = (inverse @ self._cross[..., None])[..., 0]
        misfit = (self._squares - (coef * self._cross).sum(axis=1)).clip(0) / noise
        dof = _PRIOR_DOF + self.counts - 1
        variance = noise * (_PRIOR_DOF + misfit) / dof
        occam = np.linalg.slogdet(matrix).logabsdet + np.log(prior / noise[:, None]).sum(axis=1)
        evidence = -0.5 * (
            occam + (self.counts - 1) * np.log(noise) + dof * np.log(_PRIOR_DOF + misfit)
        )
        return coef, inverse * variance[:, None, None], variance, evidence

    def predict(self, sizes: Matrix) -> tuple[Matrix, Matrix]:
        """Return the predictive means and variances, as periods × sites."""
        from scipy.special import ndtri, stdtrit

        coef, covariance, noise, _ = self.solve(sizes)
        means = self.base + self.level[:, None] + (self.features @ coef[..., None])[..., 0]
        variances = ((self.features @ covariance) * self.features).sum(axis=2).T + noise * (
            1 + 1 / self.counts
        )
        widening = (stdtrit(_PRIOR_DOF + self.counts - 1, _LEVEL) / ndtri(_LEVEL)) ** 2
        return means.T, variances * widening

    def tuned(self, sizes: Matrix) -> Matrix:
        """Climb to the likeliest sizes, for the sites with neighbours and those without at once."""

        def evidence(logs: Matrix) -> Vector:
            own = np.bincount(self._helped, self.solve(np.exp(logs))[3], 2)
            return np.asarray(
                own - 0.5 * (((logs - np.log(_FIRST_SIZES)) / _SIZE_DOUBT) ** 2).sum(axis=1)
            )

        logs = np.log(sizes)
        best = evidence(logs)
        for change in np.vstack([step * np.eye(3) for step in (-1.2, 1.2, -0.4, 0.4)]):
            while (better := (tried := evidence(logs + change)) > best + 0.5).any():
                logs, best = logs + better[:, None] * change, np.where(better, tried, best)
        return np.asarray(np.exp(logs))


def _scores(anomalies: Matrix, count: int) -> Matrix:
    """Return the leading components over the periods, each as large as it is at a typical site."""
    values, vectors = np.linalg.eigh(anomalies @ anomalies.T / anomalies.shape[1])
    return np.asarray(vectors[:, ::-1][:, :count] * np.sqrt(values[::-1][:count].clip(0)))


def _refill(
    given: Matrix,
    anomalies: Matrix,
    shaping: NDArray[np.bool_],
    near: IndexMatrix,
    sizes: Matrix | None,
) -> tuple[Matrix, Matrix, Matrix]:
    """Return the filled columns, each value's predictive variance, and `sizes`, tuned if None."""
    # With more components, a site would be explained by its own part in them.
    count = int(np.clip(min(len(given) - 2, shaping.sum() // 5), 1, _MOST_COMPONENTS))
    scores, (filled, doubt) = _scores(anomalies[:, shaping], count), np.empty((2, *given.shape))
    if sizes is None:
        sample = slice(None, None, len(near) // _SAMPLED + 1)
        sizes = _Regressions(given[:, sample], anomalies, scores, near[sample]).tuned(_FIRST_SIZES)
    for start in range(0, len(near), step := _BLOCK_ITEMS // (len(given) * (count + 10)) + 1):
        some = slice(start, start + step)
        filled[:, some], doubt[:, some] = _Regressions(
            given[:, some], anomalies, scores, near[some]
        ).predict(sizes)
    return np.where(np.isnan(given), filled, given), doubt, sizes


def _fill(
    given: Matrix, anomalies: Matrix, gappy: Indices, shaping: NDArray[np.bool_], near: IndexMatrix
) -> tuple[Matrix, Matrix]:
    """Iterate on the components. Neighbours come last, as they would echo a site's own values."""
    anomalies, sizes = anomalies.copy(), None
    anomalies[:, gappy] = np.nan_to_num(given)
    for _ in range(_MOST_ROUNDS if shaping[gappy].any() else 1):
        filled, doubt, sizes = _refill(given, anomalies, shaping, near[:, :0], sizes)
        change = np.square(filled - filled.mean(axis=0) - anomalies[:, gappy]).sum()
        anomalies[:, gappy] = filled - filled.mean(axis=0)
        if change < _SETTLED**2 * np.isnan(given).sum():
            break
    return (
        _refill(given, anomalies, shaping, near, None)[:2] if (near >= 0).any() else (filled, doubt)
    )


def fill_training(values: NDArray[np.floating], places: Matrix | None) -> Training:
    """Return departures from each site's mean, with the gaps filled."""
    seen = ~np.isnan(values)
    counts, unknown = seen.sum(axis=0), np.zeros(values.shape[1])
    anomalies = np.where(seen, values, 0).astype(np.float64)
    mean = np.divide(
        anomalies.sum(axis=0), counts, out=np.full(len(counts), np.nan), where=counts > 0
    )
    anomalies = np.where(seen, anomalies - mean, 0.0)
    gappy = np.flatnonzero((counts > 0) & (counts < len(values)))
    unit = float(np.sqrt(np.square(anomalies).sum() / max((counts - 1).clip(0).sum(), 1)))
    if not (gappy.size and unit):
        return Training(anomalies, mean, unknown)
    anomalies /= unit
    given = np.where(seen[:, gappy], anomalies[:, gappy], np.nan)
    near = _neighbours(seen, gappy, places)
    fill = partial(_fill, anomalies=anomalies, gappy=gappy, shaping=well_seen(counts), near=near)
    # A site's own values help to set the components, so its fit flatters the fill. Some values are
    # hidden at first, to measure by how much (Beckers and Rixen, 2003).
    hidden = (probe(given.size).reshape(given.shape) > 0.5 - _HIDDEN_SHARE) & ~np.isnan(given)
    hidden &= counts[gappy] - hidden.sum(axis=0) >= _LEAST_LEFT
    filled, doubt = fill(np.where(hidden, np.nan, given))
    surprise = (np.sum((filled - given)[hidden] ** 2 / doubt[hidden]) + _PRIOR_CHECKS) / (
        hidden.sum() + _PRIOR_CHECKS
    )
    filled, doubt = fill(given)
    gaps = np.isnan(given)
    unknown[gappy] = max(surprise, 1.0) * (doubt * gaps).mean(axis=0)
    anomalies[:, gappy] = filled - filled.mean(axis=0)
    mean[gappy] += unit * filled.mean(axis=0)
    return Training(unit * anomalies, mean, unit**2 * unknown)


def widen_leftovers(leftovers: Matrix, unknown: Vector) -> Matrix:
    """Add what the gaps leave unknown to what the patterns miss, overwriting that.

    The fill's errors do not average away over a region, and nothing shows how they are correlated.
    So most of their variance is common to all sites, as one more row.
    """
    gappy, count = np.flatnonzero(unknown), len(leftovers)
    if not gappy.size:
        return leftovers
    common, unknown = _COMMON_UNKNOWN * unknown, (1 - _COMMON_UNKNOWN) * unknown
    noise = np.random.default_rng(0).choice([-1.0, 1.0], (len(leftovers), len(gappy)))
    wanted = np.square(leftovers[:, gappy]).mean(axis=0) + unknown[gappy]
    both = leftovers[:, gappy] + noise * np.sqrt(unknown[gappy])
    leftovers[:, gappy] = both * np.sqrt(wanted / np.square(both).mean(axis=0))
    return np.asarray(np.vstack([leftovers, np.sqrt(count * common)]) * np.sqrt(1 + 1 / count))
