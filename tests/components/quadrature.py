"""Posteriors with a variance component, by brute force and with no code from the library."""

from itertools import product

import numpy as np
from scipy.special import softmax

CLUSTERS, SIZE = 12, 4
LABELS = np.repeat(np.arange(CLUSTERS), SIZE)
# Standardised already: one column is constant within clusters, and one varies in them.
X = np.column_stack([np.where(LABELS % 2, 1.0, -1.0), np.tile([-3, -1, 1, 3], CLUSTERS) / 5**0.5])
LOG_RATIOS = np.arange(-12.0, 6.0, 0.25)
_STEP = 0.05


def log_ratio_prior(log_ratios):
    return log_ratios - 2 * np.logaddexp(0, log_ratios)


def _slab(nodes):
    """Return the prior's mass at each node for a predictor that is in, and for one that is out."""
    return np.exp(-0.5 * nodes**2) * (nodes[1] - nodes[0]) / np.sqrt(2 * np.pi), 1.0 * (nodes == 0)


def clustered_posterior(log_likelihood, unit=1.0, log_prior=log_ratio_prior):
    """Integrate each cluster's effect on a grid, and then β₀, β and h, with π = ½.

    `log_likelihood` takes η with the rows last. The effects have variance `unit` × h.
    """
    shifts, centres = np.arange(-700, 701) * _STEP, np.arange(-120, 121) * 2 * _STEP
    within, between = np.arange(-30, 31) * 0.1, np.arange(-40, 41)
    rows = log_likelihood(shifts[:, None, None] + within[:, None] * X[:, 1])
    clusters = rows.reshape(len(shifts), len(within), CLUSTERS, SIZE).sum(axis=3)
    clusters = np.exp(clusters - clusters.max(axis=(0, 1))).reshape(len(shifts), -1)
    levels = np.arange(40, len(centres) - 40)[:, None]
    joint = []  # by h, β₁ and β₂
    for log_ratio in LOG_RATIOS:
        spread = softmax(-0.5 * (centres[:, None] - shifts) ** 2 / (unit * np.exp(log_ratio)), 1)
        marginal = (spread @ clusters).reshape(len(centres), len(within), CLUSTERS)
        low, high = marginal[..., 0::2].prod(axis=2), marginal[..., 1::2].prod(axis=2)
        joint.append((low[levels - between] * high[levels + between]).sum(axis=0))
    joint = np.array(joint) * np.exp(log_prior(LOG_RATIOS))[:, None, None]
    first, second = _slab(between * 2 * _STEP), _slab(within)
    masses = np.einsum("hij,ai,bj->abhij", joint, first, second)
    masses /= masses.sum()
    by_ratio = masses.sum(axis=(0, 1, 3, 4))
    return {
        "pip": np.array([masses[0].sum(), masses[:, 0].sum()]),
        "coef": np.array(
            [
                masses.sum(axis=(0, 1, 2, 4)) @ between * 2 * _STEP,
                masses.sum(axis=(0, 1, 2, 3)) @ within,
            ]
        ),
        "cluster_sd": by_ratio @ np.exp(LOG_RATIOS / 2),
        "background_share": by_ratio @ (1 / (1 + np.exp(-LOG_RATIOS))),
    }


def normal_posterior(X, terms, y, weights, covariance):
    """Weigh each model of these terms and each h, for effects of covariance σ²h × `covariance`."""
    centred = X - weights @ X / weights.sum()
    slabs = []
    for columns in terms:
        own = centred[:, columns]
        slabs.append(own @ np.linalg.solve((own.T * weights) @ own / weights.sum(), own.T))
    logs, found = [], []
    log_ratios = np.arange(-14.0, 14.0, 0.25)
    for model, log_ratio in product(product([0, 1], repeat=len(terms)), log_ratios):
        ratio = np.exp(log_ratio)
        signal = ratio * covariance + np.tensordot(model, slabs, 1)
        precision = np.linalg.inv(signal + np.diag(1 / weights))
        ones = precision.sum(axis=0)
        left = (precision - np.outer(ones, ones) / ones.sum()) @ y
        volume = np.linalg.slogdet(precision)[1] - np.log(ones.sum())
        logs.append(0.5 * (volume - (len(y) - 1) * np.log(y @ left)) + log_ratio_prior(log_ratio))
        found.append([y @ left / (len(y) - 3), ratio / (1 + ratio), *model, *(y - left / weights)])
    sigma2, share, *rest = softmax(logs) @ np.array(found)
    pip, fitted = np.split(np.array(rest), [len(terms)])
    return {"sigma2": sigma2, "background_share": share, "pip": pip, "fitted": fitted}
