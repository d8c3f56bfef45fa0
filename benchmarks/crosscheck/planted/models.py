"""The models under which effects are planted. A new one joins with an entry here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

import fastoda

from . import weights


class Model(NamedTuple):
    fit: Callable
    arguments: dict
    marginal: Callable  # given X, returns the log weight of its columns Z and y
    respond: Callable  # draws y, given the linear predictor, X and a generator
    spread: float = np.inf  # the largest SD of the linear predictor that real data could have


def _normal(eta, X, rng):
    return eta + rng.standard_normal(len(eta))


def _polygenic(eta, X, rng):
    """Half of these have a real background."""
    small = rng.integers(2) * rng.standard_normal(X.shape[1]) / np.sqrt(X.shape[1])
    return _normal(eta + X @ small, X, rng)


def _laplace(eta, X, rng):
    return eta + rng.laplace(0, 0.5**0.5, len(eta))


def _probit(eta, X, rng):
    return 1.0 * (_normal(eta, X, rng) > 0)


def _logistic(eta, X, rng):
    return 1.0 * (rng.random(len(eta)) < expit(eta))


def _poisson(eta, X, rng):
    return 1.0 * rng.poisson(np.exp(2 + eta))


def _overdispersed(eta, X, rng):
    return _poisson(eta + np.log(rng.gamma(20, 1 / 20, len(eta))), X, rng)


def _any_design(marginal):
    return lambda X: marginal


MODELS = {
    "normal": Model(fastoda.fit_linear, {}, _any_design(weights.normal), _normal),
    "g-prior": Model(
        fastoda.fit_linear, {"slab": fastoda.GPrior()}, _any_design(weights.g_prior), _normal
    ),
    "student-t": Model(
        fastoda.fit_linear,
        {"slab": fastoda.StudentT(weights.STUDENT_DF)},
        _any_design(weights.student_t),
        _normal,
    ),
    # One term of two columns calls for the search over terms, and hardly changes the weights.
    "terms": Model(
        fastoda.fit_linear, {"groups": {"pair": [0, 1]}}, _any_design(weights.normal), _normal
    ),
    "background": Model(fastoda.fit_linear, {"background": True}, weights.background, _polygenic),
    "probit": Model(fastoda.fit_probit, {}, _any_design(weights.probit), _probit),
    "probit-terms": Model(
        fastoda.fit_probit, {"groups": {"pair": [0, 1]}}, _any_design(weights.probit), _probit
    ),
    "logistic": Model(fastoda.fit_logistic, {}, _any_design(weights.logistic), _logistic),
    "poisson": Model(
        fastoda.fit_counts, {"shape": np.inf}, _any_design(weights.poisson), _poisson, 1.5
    ),
    "counts": Model(fastoda.fit_counts, {}, _any_design(weights.counts), _overdispersed, 1.5),
    "median": Model(fastoda.fit_quantile, {}, _any_design(weights.median), _laplace),
}
