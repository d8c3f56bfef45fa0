"""Recognise, up to rounding, the y of a fit that was saved in format 1.

That format has only a digest of y's bits. Where those differ, y must reproduce what the file has
that was computed from it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import warn
from ..compiler import Vector
from ..problem.fingerprint import digest
from ..problem.problem import Problem
from ..problem.quantile_problem import QuantileProblem
from ..results.result import other_data
from ..sampling.options import Settings

_ROUNDING = 1e-11
_RESIDUAL_ROUNDING = 1e-9  # a quantile chain updates its residuals for millions of iterations


def confirm_response(
    y: Vector, settings: Settings, reproduces: Callable[[dict[str, Any]], bool | None]
) -> None:
    """Raise InputError if the run resumes such a fit with another y.

    `reproduces` says whether y gives the file's figures, or None if they cannot tell.
    """
    earlier = settings.resumption and settings.resumption.fingerprint.earlier
    if not earlier or earlier["digest"] == digest(y):
        return
    same = "scale" in earlier and reproduces(earlier)  # a probit's labels have no rounding
    if same is None:
        warn(
            "y is not the fit's own bit for bit. Its mean and spread are, up to rounding, but this "
            "file cannot show that its rows are in the same order. Make sure that they are."
        )
    elif not same:
        raise other_data("y")


def without_outdated_chains(problem: QuantileProblem, settings: Settings) -> Settings:
    """Start again if such a fit took the jitter among near ties for the scale of y."""
    resumption = settings.resumption
    scale = problem.y_scale * problem.design.source.scale
    earlier = resumption and resumption.fingerprint.earlier
    if not resumption or not earlier or np.allclose(earlier.get("scale", scale), scale, 1e-6, 0):
        return settings
    return replace(settings, resumption=resumption._replace(checkpoint=None))


def _same_units(
    problem: Problem, y: Vector, earlier: dict[str, Any], centre: float, unit: float
) -> bool:
    """Compare with the centre and unit that turned the sampler's coefficients into the user's."""
    source = problem.design.source
    columns = earlier["columns"]
    if not np.allclose(unit * source.scale, earlier["scale"], _slack(problem, y), 0):
        return False
    terms = [
        centre,
        earlier["scaled_intercept"] * unit,
        -earlier["intercept"],
        *(-source.centre[columns] * earlier["scale"][columns] * earlier["values"]),
    ]
    return bool(abs(sum(terms)) <= _ROUNDING * (np.abs(terms).sum() + np.std(y)))


def _slack(problem: Problem, y: Vector) -> float:
    """Allow for the digits that centring loses."""
    source = problem.design.source
    offset = np.abs(source.centre * source.scale).max() * source.total_weight**0.5
    return float(_ROUNDING + 1e-14 * (offset + abs(np.mean(y)) / np.std(y)))


def same_linear_response(problem: Problem, earlier: dict[str, Any]) -> bool | None:
    """Compare with a linear fit's Xᵀy, or else with the S of its last model."""
    slack = _slack(problem, problem.y)
    unit = problem.y_length * problem.slab.form.shrinkage
    if not _same_units(problem, problem.y, earlier, problem.y_mean, unit):
        return False
    if "products" in earlier:
        columns, products = earlier["products"]
        return np.allclose(problem.cross[columns], products, 0, slack)
    if not (problem.conjugate and "models" in earlier):
        return None
    # ODA kept the S of its last model, which is among these unless it was thinned out.
    for model in earlier["models"]:
        matrix = problem.design.gram.block(model)[:, : len(model)]
        cross = problem.cross[model]
        explained = cross @ np.linalg.solve(matrix + np.diag(problem.slab.fixed[model]), cross)
        if abs(1 - explained - earlier["residual"]) < slack:
            return True
    return None if earlier["thinned"] else False


def same_quantile_response(problem: QuantileProblem, earlier: dict[str, Any]) -> bool:
    """Compare with the y that a quantile chain's fit and residuals add up to."""
    if not _same_units(problem, problem.given_y, earlier, problem.y_centre, problem.y_scale):
        return False
    chain = earlier["chain"]
    rows = len(problem.y)
    fitted = problem.design.source.dense(chain["model"]) @ chain["coefficients"]
    rebuilt = fitted + chain["intercept"] + chain["residuals"][:rows]
    return np.allclose(rebuilt, problem.y, _RESIDUAL_ROUNDING, _RESIDUAL_ROUNDING)
