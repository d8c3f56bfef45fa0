"""Clusters and backgrounds, for the oracle: η gains Ra, with a ~ N(0, hI)."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .bases import term_basis

_LOG_H = np.arange(-70, 80, 0.2)
_LOG_SQUARES = np.arange(-50, 60, 0.1)
_LEAST_VARIANCE = 1e-10  # of the largest direction's


@cache
def given_squares(size, power):
    """At each of `_LOG_SQUARES`, return the effects' log density and two moments of h/(1 + h)."""
    prior = np.log(0.2 * (power - 1)) + _LOG_H - power * np.logaddexp(0, _LOG_H)
    normal = size * (_LOG_H + np.log(2 * np.pi)) + np.exp(_LOG_SQUARES[:, None] - _LOG_H)
    joint, share = prior - normal / 2, special.expit(_LOG_H)
    return special.logsumexp(joint, axis=1), *[share, share**2] @ special.softmax(joint, axis=1).T


class EffectPrior(NamedTuple):
    """It serves as a `Slab` does. The density of h is in proportion to (1 + h)^-power."""

    power: float = 2.0

    def draw(self, rng, count, size):
        return rng.normal(size=(count, size)) * np.sqrt(rng.pareto(self.power - 1, (count, 1)))

    def log_term(self, squares, size):
        table = given_squares(size, self.power)[0]
        return np.interp(np.log(squares), _LOG_SQUARES, table, right=-np.inf)

    def share_moments(self, squares, size):
        tables = given_squares(size, self.power)[1:]
        return [np.interp(np.log(squares), _LOG_SQUARES, table) for table in tables]


def covariance(given, X, weights, intercept):
    """Return K before any centring and scaling, or None without a component."""
    if "clusters" in given:
        return np.equal.outer(given["clusters"], given["clusters"]) / 1.0
    if given.get("background") is True:
        varied = X.T[np.ptp(X, axis=0) > 0]
        columns = np.hstack([term_basis(x[:, None], weights, intercept, True)[0] for x in varied])
        return columns @ columns.T
    return given.get("background")


def effect_columns(given, X, weights, intercept):
    """Return R. A flat intercept takes up the clusters' mean, so only contrasts are kept."""
    if "clusters" in given:
        labels, codes = np.unique(given["clusters"], return_inverse=True)
        count = len(labels)
        return (linalg.null_space(np.ones((1, count))) if intercept else np.eye(count))[codes]
    if "background" not in given:
        return np.empty((len(X), 0))
    shares = weights / weights.sum()
    centring = np.eye(len(X)) - intercept * shares
    K = centring @ covariance(given, X, weights, intercept) @ centring.T
    values, vectors = np.linalg.eigh(K / (shares @ K.diagonal()))
    kept = values > _LEAST_VARIANCE * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def varied_clusters(clusters, y):
    """Count the clusters in which y is not constant."""
    return sum(np.ptp(y[clusters == label]) > 0 for label in np.unique(clusters))
