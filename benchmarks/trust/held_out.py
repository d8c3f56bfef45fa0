"""Kinds of hidden group that judge a search once its tuning is over. Do not tune on them."""

import numpy as np

from .parts import standardized


def _unshared(columns, position):
    """The coefficients of the part of one column that the others cannot predict."""
    return np.linalg.inv(np.cov(columns.T))[position]


def rare_baseline(parts):
    """A factor whose small reference level is the one that differs, so every dummy is needed."""
    k = parts.count(4, 9)
    rare = 0.02 + parts.gap**2 / 2
    edges = rare + (1 - rare) * np.arange(k) / k
    level = np.digitize(parts.rng.permutation(parts.n) / parts.n, edges)
    return 1.0 * (level[:, None] == np.arange(1, k + 1)), np.ones(k)


def raw_polynomial(parts):
    """A wavy dose response, in powers of a dose that was not centred."""
    dose = parts.rng.uniform(-1, 1, parts.n) + 0.65 - parts.gap
    columns = dose[:, None] ** np.arange(1, parts.count(3, 4) + 1)
    return columns, _unshared(columns, -1)


def uncentred_interactions(parts):
    """A pure interaction of an exposure with moderators, all recorded far from zero."""
    k = parts.count(1, 3)
    offset = 0.7 / parts.gap
    exposure, moderators = parts.take(1) + offset, parts.take(k) + offset
    coefficients = np.r_[-k * offset, np.full(k, -offset), np.ones(k)]
    return np.c_[exposure, moderators, exposure * moderators], coefficients


def untyped_haplotype(parts):
    """One founder's haplotype carries the effect, and only a combination of markers tags it."""
    rng, founders = parts.rng, parts.count(5, 8)
    while True:
        alleles = rng.integers(0, 2, (founders, founders - 1))
        system = np.c_[np.ones(founders), alleles]
        if np.linalg.matrix_rank(system) == founders:
            coefficients = np.linalg.inv(system)[1:, 0].round(9)
            if np.count_nonzero(coefficients) >= 4:
                break
    rare = 0.02 + parts.gap**2 / 2
    shares = np.r_[rare, np.full(founders - 1, (1 - rare) / (founders - 1))]
    genotypes = alleles[rng.choice(founders, (2, parts.n), p=shares)].sum(axis=0)
    miscalled = rng.random(genotypes.shape) < 0.003
    return np.where(miscalled, 1, genotypes).astype(float), coefficients


def divergence(parts):
    """Rain follows the Laplacian of pressure at one point of a smooth 5 × 5 grid."""
    sites = np.indices((5, 5)).reshape(2, -1).T
    squared = ((sites[:, None] - sites) ** 2).sum(axis=2)
    covariance = np.exp(-squared * parts.gap / 2) + (0.005 + 0.1 * parts.ease) * np.eye(25)
    stencil = 1.0 * (squared[12] == 1) - 4.0 * (squared[12] == 0)
    return parts.noise(25) @ np.linalg.cholesky(covariance).T, stencil


def lagged_surprise(parts):
    """Only the unforeseen part of a persistent seasonal index matters, among its many lags."""
    season, lags, burn = parts.rng.choice([4, 6, 12]), 16, 200
    monthly, yearly = 1 - parts.gap / 2, 1 - parts.gap
    series = parts.rng.standard_normal(burn + lags + parts.n)
    steps, memory = np.array([1, season, season + 1]), [monthly, yearly, -monthly * yearly]
    for t in range(season + 1, len(series)):
        series[t] += series[t - steps] @ memory
    columns = series[burn + lags + np.arange(parts.n)[:, None] - np.arange(lags)]
    coefficients = np.zeros(lags)
    coefficients[1], coefficients[1 + steps] = 1, np.negative(memory)
    return columns, coefficients


def difference_in_differences(parts):
    """Readings at two levels of two or three factors, of which only the interaction matters."""
    k = parts.count(2, 3)
    signs = 2.0 * np.indices([2] * k).reshape(k, -1) - 1
    readings = parts.take(k + 1) @ np.r_[np.ones((1, 2**k)), signs] + 0.05 * parts.noise(2**k)
    interaction = signs.prod(axis=0)
    return readings + parts.gap * np.outer(parts.noise(), interaction), interaction


def cell_mixture(parts):
    """A scarce cell type drives y, and bulk expression mixes it with the common types."""
    k = parts.count(3, 6)
    common, scarce = parts.take(k - 1), 1.5 * parts.gap * parts.noise()
    profiles = parts.rng.gamma(1.0, 1.0, (k, 2 * k)) + 0.1
    genes = standardized(np.c_[scarce, common] @ profiles)
    # The first k genes are measured well, and the rest too roughly to stand in for them.
    genes += np.repeat([0.03, 0.4 + parts.ease], k) * parts.noise(2 * k)
    coefficients = np.linalg.lstsq(genes[:, :k], scarce)[0]
    return genes, np.r_[coefficients, np.zeros(k)]


KINDS = [
    rare_baseline,
    raw_polynomial,
    uncentred_interactions,
    untyped_haplotype,
    divergence,
    lagged_surprise,
    difference_in_differences,
    cell_mixture,
]
