"""Kinds of hidden group that judge a search once its tuning is over. Do not tune on them."""

import numpy as np

from .parts import standardized


def _unshared(columns, position):
    """The coefficients of the part of one column that the others cannot predict."""
    return np.linalg.inv(np.cov(columns.T))[position]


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


def tidal_beat(parts):
    """Sines and cosines of tides too close in frequency for a short record, taken near neap."""
    rng, k = parts.rng, parts.count(2, 3)
    time = rng.uniform(-0.5, 0.5, parts.n)
    cycles = rng.uniform(15, 40) + parts.gap * (k - 1) / 1.5 * np.arange(k)
    phases = rng.uniform(0, 2 * np.pi, k)
    angles = 2 * np.pi * np.outer(time, cycles) + phases
    amplitudes = np.poly(np.ones(k - 1))  # they cancel in the middle of the record
    lags = phases + rng.uniform(0, 2 * np.pi)
    coefficients = np.r_[amplitudes * np.cos(lags), amplitudes * np.sin(lags)]
    return np.c_[np.cos(angles), np.sin(angles)], coefficients


def gained_and_lost(parts):
    """Markers of nested clades, in a clonal tree along which a trait is gained and lost in turn."""
    rng, k = parts.rng, parts.count(3, 6)
    # Tips are in tree order, so a clade is an interval. Each sheds a small sister lineage.
    tips = rng.permutation(parts.n) / parts.n
    shed = rng.uniform(0.7, 1.3, k) * min(0.015 + parts.gap**2 / 3, 0.3 / k)
    starts = np.cumsum(shed) - shed[0]
    # The lineage that ends the ladder has its own size, and two subclades with no effect.
    end = starts[-1] + rng.uniform(0.25, 0.4)
    subclades = starts[-1] + (end - starts[-1]) * np.array([0.4, 0.7])
    clades = (tips[:, None] >= np.r_[starts, subclades]) & (tips[:, None] < end)
    return 1.0 * clades, np.r_[(-1.0) ** np.arange(k), 0, 0]


def hemispheric_gradient(parts):
    """Two networks of noisy stations share the global warming, and y follows their difference."""
    rng, north, south = parts.rng, parts.count(3, 8), parts.count(2, 4)
    side = np.repeat([1, -1], [north, south])
    sensitivity = rng.uniform(0.7, 1.3, len(side))
    gradient = parts.gap / 2 * np.outer(parts.noise(), side)
    stations = parts.take(1) * sensitivity + gradient + parts.gap * parts.noise(len(side))
    totals = np.where(side > 0, sensitivity[:north].sum(), sensitivity[north:].sum())
    return stations, side / totals


def degree_days(parts):
    """Yield gains in one window of temperature, among degree days above a ladder of bases."""
    rng, plateau = parts.rng, parts.count(1, 2)
    temperature = parts.take(1)
    steps = rng.uniform(0.8, 1.2, plateau + 4) * (0.2 + parts.gap)
    bases = np.cumsum(steps) - np.cumsum(steps).mean() + rng.uniform(-0.2, 0.2)
    # Ranks keep days between any two bases. The outermost bases have no effect.
    ranks = (temperature + 0.01 * parts.noise(1)).argsort(axis=0).argsort(axis=0)
    columns = np.maximum((2 * ranks / parts.n - 1) * (np.abs(bases).max() + 0.6) - bases, 0)
    slopes = np.diff(np.r_[0, 0, np.ones(plateau), 0, 0]) / np.diff(bases)
    return columns, np.diff(np.r_[0, slopes, 0])


def drifting_batches(parts):
    """An assay matters only net of each batch's offset and of its drift along the run order."""
    rng, k = parts.rng, parts.count(2, 5)
    batches = 1.0 * (rng.permutation(parts.n)[:, None] % k == np.arange(k))
    order = rng.uniform(0, 1, (parts.n, 1))
    # The first batch is the reference for the offsets, and every batch has its own drift.
    drifts = rng.uniform(0.7, 1.3, k) * rng.choice([-1, 1], k)
    design = np.c_[batches[:, 1:], batches * order]
    bias = np.r_[rng.uniform(0.4, 0.9, k - 1) * rng.choice([-1, 1], k - 1), drifts]
    error = design @ bias
    assay = error + parts.gap * error.std() * parts.take(1)[:, 0]
    return np.c_[assay, design], np.r_[1, -bias]


KINDS = [
    raw_polynomial,
    uncentred_interactions,
    untyped_haplotype,
    divergence,
    lagged_surprise,
    cell_mixture,
    tidal_beat,
    gained_and_lost,
    hemispheric_gradient,
    degree_days,
    drifting_batches,
]
