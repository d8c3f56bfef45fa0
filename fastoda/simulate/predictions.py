"""Predict simulated test rows from coefficients alone."""

import math
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..compiler import Vector
from .matching import as_numbers
from .responses import Simulated, linear_predictor


def predict_from(coef: Vector, intercept: float | None, truth: Simulated) -> Vector:
    """Return the test rows' means, through the link of the truth's kind of response.

    For survival they are log hazards, up to a constant.
    """
    from scipy.special import expit, logit, ndtr, ndtri

    tested = linear_predictor(as_numbers(truth.X_test, truth), coef)
    if truth.noise == "survival":
        return tested
    if truth.noise == "ordinal":
        if intercept is not None:
            raise InputError(
                "Ordered levels have cutpoints and no intercept. Leave intercept= out."
            )
        fitted = linear_predictor(as_numbers(truth.X, truth), coef)
        shares = [float(np.mean(truth.y > level)) for level in range(int(truth.y.max()))]
        above = (expit(_matching_intercept(fitted, each, logit, expit) + tested) for each in shares)
        return np.asarray(sum(above, np.zeros(len(tested))))
    links = {"binary": (ndtri, ndtr), "logistic": (logit, expit), "counts": (np.log, np.exp)}
    link, inverse_link = links.get(truth.noise, (np.positive, np.positive))
    with np.errstate(over="ignore", divide="ignore"):
        if intercept is None:
            fitted = linear_predictor(as_numbers(truth.X, truth), coef)
            intercept = _matching_intercept(fitted, float(np.mean(truth.y)), link, inverse_link)
        return np.asarray(inverse_link(intercept + tested))


def _matching_intercept(fitted: Vector, mean: float, link: Any, inverse_link: Any) -> float:
    """Find the one that gives this mean, which under a canonical link is the likeliest."""
    from scipy.optimize import bisect

    lowest, highest = link(mean) - fitted.max() - 1, link(mean) - fitted.min() + 1
    if not math.isfinite(lowest):  # a response with no events, or a gap in X
        return float(lowest)
    return float(
        bisect(
            lambda level: inverse_link(level + fitted).mean() - mean, lowest, highest, maxiter=2000
        )
    )
