"""The τ at which a quantile regression's posterior is as wide as its estimate is uncertain."""

import math
from statistics import NormalDist

import numpy as np

from ..base.errors import InputError, warn
from ..compiler import Vector
from ..likelihoods.check_loss import CheckLossLikelihood
from ..problem.quantile_problem import QuantileProblem
from ..results.quantile import QuantileFit
from ..sampling.regression import landscape_of
from ..search.landscape import ExpandedLandscape
from ..search.modes import search_modes
from ..search.nodewise import nodewise_regressions
from ..search.tuning import LARGEST_START

_PILOTS = 4  # each finds the effects that the last one's τ shows
_SETTLED = 1.1  # a τ that has grown by less than this factor would find no more
_OVERCONFIDENT = 2.0  # times the calibrated τ
_TIED = 1e-6  # scales of y, between residuals


def _ranks(rows: int, quantile: float) -> tuple[int, int]:
    """Return the ranks about a quantile that the bandwidth of Hall and Sheather (1988) spans."""
    z = NormalDist().inv_cdf(quantile)
    height = 1.5 * NormalDist().pdf(z) ** 2 / (2 * z * z + 1)
    half = (NormalDist().inv_cdf(0.975) ** 2 * height / rows) ** (1 / 3)
    low, high = (quantile - half) * (rows + 1) - 1, (quantile + half) * (rows + 1) - 1
    return min(max(math.floor(low), 0), rows - 2), max(min(math.ceil(high), rows - 1), 1)


def calibrated_rate(residuals: Vector, quantile: float, drawn_in: int) -> float:
    """Return f/(θ(1 − θ)), for the density f at the quantile; infinite if ties leave it none.

    A fit draws some residuals to the quantile, and so many of the nearest are left out.
    """
    nearest = np.argsort(np.abs(residuals - np.quantile(residuals, quantile)), kind="stable")
    kept = np.sort(residuals[nearest[min(drawn_in, len(residuals) - 2) :]])
    low, high = _ranks(len(kept), quantile)
    if not kept[high] - kept[low] > _TIED:
        return math.inf
    return float(
        (high - low) / (len(kept) + 1) / (kept[high] - kept[low]) / (quantile * (1 - quantile))
    )


def calibrate(problem: QuantileProblem) -> None:
    """Fix the problem's τ, from pilot fits at the best mode. They draw no random numbers."""
    design, quantile, model = problem.design, problem.quantile, problem.inclusion.forced
    _refuse_ties(problem)
    nodewise = (
        None
        if problem.search == "local"
        else nodewise_regressions(design, full=problem.search == "full")
    )
    rate = min(calibrated_rate(problem.y, quantile, 0), 1 / (quantile * (1 - quantile)))
    for _ in range(_PILOTS):
        problem.likelihood = CheckLossLikelihood(problem.y, quantile, rate)
        landscape = landscape_of(problem, problem.slab.form.typical_shared)
        assert isinstance(landscape, ExpandedLandscape)
        if (
            problem.inclusion.free.size
            and len(model) <= len(problem.inclusion.forced) + LARGEST_START
        ):
            model = search_modes(landscape, nodewise, [model], []).modes[0].predictors
        # The pilot's loss is smoothed, so it draws in fewer residuals than it has predictors.
        before, rate = (
            rate,
            calibrated_rate(problem.y - landscape.peak(model).eta, quantile, len(model) // 2),
        )
        if math.isinf(rate):
            raise _no_density(quantile)
        if rate < _SETTLED * before:
            break
    problem.likelihood = CheckLossLikelihood(problem.y, quantile, rate)


def _refuse_ties(problem: QuantileProblem) -> None:
    low, high = _ranks(len(problem.y), problem.quantile)
    ordered = np.sort(problem.y)
    if ordered[low] == ordered[high] and 4 * np.count_nonzero(ordered == ordered[low]) > len(
        ordered
    ):
        raise _no_density(problem.quantile)


def _no_density(quantile: float) -> InputError:
    return InputError(
        f"noise_rate='calibrated' needs the errors to have a density, but too many are tied at the "
        f"{quantile:g} quantile. Use the default noise_rate, another quantile, or fit_counts."
    )


def warn_if_overconfident(problem: QuantileProblem, fit: QuantileFit) -> None:
    """Compare a learned τ with the calibrated one, at the fit's own residuals."""
    source, columns = problem.design.given.source, np.flatnonzero(fit.pip > 0.01)
    residuals = problem.y.copy()
    for part in np.array_split(columns, 1 + len(columns) * source.rows // 2**22):
        residuals -= source.dense(part) @ (fit.coef[part] * source.length[part] / problem.y_scale)
    learned = float(fit.draws("noise_rate").mean()) * problem.y_scale
    ratio = learned / calibrated_rate(residuals, problem.quantile, 0)
    low, high = _ranks(len(residuals), problem.quantile)
    # The density's standard error, which would otherwise flag many a small sample's median.
    if ratio > _OVERCONFIDENT * (1 + (high - low) ** -0.5):
        warn(
            f"At the {problem.quantile:g} quantile the learned noise_rate is {ratio:.1f} times the "
            "calibrated one, so intervals are too narrow and PIPs too sure. Pass "
            "noise_rate='calibrated'."
        )
