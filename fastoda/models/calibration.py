"""The τ at which a quantile regression's posterior is as wide as its estimate is uncertain."""

import math
from statistics import NormalDist

import numpy as np

from ..base.errors import InputError, warn
from ..base.ranks import Ranked
from ..compiler import Vector
from ..likelihoods.check_loss import CheckLossLikelihood
from ..likelihoods.components.component import Component
from ..likelihoods.components.mixed import MixedLikelihood, log_ratio_prior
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
_VARIANCE_RATIOS = np.logspace(-4, 8, 49)  # of the effects to the noise


def _ranks(rows: float, quantile: float) -> tuple[float, float]:
    """Return the ranks about a quantile that the bandwidth of Hall and Sheather (1988) spans."""
    z = NormalDist().inv_cdf(quantile)
    height = 1.5 * NormalDist().pdf(z) ** 2 / (2 * z * z + 1)
    half = (NormalDist().inv_cdf(0.975) ** 2 * height / rows) ** (1 / 3)
    low, high = (quantile - half) * (rows + 1) - 1, (quantile + half) * (rows + 1) - 1
    return min(max(math.floor(low), 0), rows - 2), max(min(math.ceil(high), rows - 1), 1)


def calibrated_rate(residuals: Ranked, quantile: float, drawn_in: int) -> float:
    """Return f/(θ(1 − θ)), for the density f at the quantile; infinite if ties leave it none.

    A fit draws some residuals to the quantile, and so many of the nearest are left out.
    """
    nearest = np.argsort(np.abs(residuals.values - residuals.quantile(quantile)), kind="stable")
    weights = residuals.weights[nearest]
    left = (weights.cumsum() - min(drawn_in, residuals.count - 2)).clip(0, weights)
    kept = Ranked(residuals.values[nearest], left)
    low, high = _ranks(kept.count, quantile)
    if not (width := np.ptp(kept.at([low, high]))) > _TIED:
        return math.inf
    return float((high - low) / (kept.count + 1) / width / (quantile * (1 - quantile)))


def calibrate(problem: QuantileProblem) -> None:
    """Fix the problem's τ, from pilot fits at the best mode. They draw no random numbers."""
    design, quantile, model = problem.design, problem.quantile, problem.inclusion.forced
    weights = design.source.weights
    y = Ranked(problem.y, weights)
    _refuse_ties(y, quantile)
    nodewise = (
        None
        if problem.search == "local"
        else nodewise_regressions(design, full=problem.search == "full")
    )
    rate = min(calibrated_rate(y, quantile, 0), 1 / (quantile * (1 - quantile)))
    for _ in range(_PILOTS):
        problem.likelihood = CheckLossLikelihood(problem.y, quantile, rate, weights=weights)
        landscape = landscape_of(problem, problem.slab.form.typical_shared)
        assert isinstance(landscape, ExpandedLandscape)
        if (
            problem.inclusion.free.size
            and len(model) <= len(problem.inclusion.forced) + LARGEST_START
        ):
            model = search_modes(landscape, nodewise, [model], []).modes[0].predictors
        # The pilot's loss is smoothed, so it draws in fewer residuals than it has predictors.
        residuals = Ranked(problem.y - landscape.peak(model).eta, weights)
        before, rate = rate, calibrated_rate(residuals, quantile, len(model) // 2)
        if math.isinf(rate):
            raise _no_density(quantile)
        if rate < _SETTLED * before:
            break
    problem.likelihood = CheckLossLikelihood(problem.y, quantile, rate, weights=weights)


def _refuse_ties(y: Ranked, quantile: float) -> None:
    low, high = y.at(_ranks(y.count, quantile))
    if low == high and 4 * y.weights[y.values == low].sum() > y.count:
        raise _no_density(quantile)


def _no_density(quantile: float) -> InputError:
    return InputError(
        f"noise_rate='calibrated' needs the errors to have a density, but too many are tied at the "
        f"{quantile:g} quantile. Use the default noise_rate, another quantile, or fit_counts."
    )


def _residuals(problem: QuantileProblem, fit: QuantileFit) -> Ranked:
    """Return the scaled y less its fit, with any effects of clusters or a background."""
    source, columns = problem.design.given.source, np.flatnonzero(fit.pip > 0.01)
    fitted = np.zeros(source.rows)
    for part in np.array_split(columns, 1 + len(columns) * source.rows // 2**22):
        fitted += source.dense(part) @ (fit.coef[part] * source.length[part] / problem.y_scale)
    fitted /= np.where(source.weights > 0, source.root_weights, 1.0)
    residuals = problem.y - fitted
    if isinstance(problem.likelihood, MixedLikelihood):
        residuals = _without_effects(residuals, source.weights, problem.likelihood.component)
    return Ranked(residuals, source.weights)


def _without_effects(residuals: Vector, weights: Vector, component: Component) -> Vector:
    """Take out a normal model's effects, and restore the variance that fitting them removes.

    The fit's own would not do: they draw a residual of each cluster to the quantile.
    """
    weights = weights / min(weights[weights > 0].mean(), 1.0)
    residuals = residuals - np.average(residuals, weights=weights)
    component = component.aligned(weights)
    information, pulls = component.information(weights), component.gather(weights * residuals)
    trials = []
    for ratio in _VARIANCE_RATIOS:
        effects = pulls / (information + 1 / ratio)
        left = residuals - component.spread(effects)
        own = weights @ left**2 + 1e-300
        squares = own + effects @ effects / ratio
        deviance = weights.sum() * math.log(squares) + np.log1p(ratio * information).sum()
        trials.append((deviance - 2 * log_ratio_prior(ratio), ratio, math.sqrt(squares / own)))
    _, ratio, stretch = min(trials)
    return np.asarray(stretch * (residuals - component.spread(pulls / (information + 1 / ratio))))


def warn_if_overconfident(problem: QuantileProblem, fit: QuantileFit) -> None:
    """Compare a learned τ with the calibrated one, at the fit's own residuals."""
    residuals = _residuals(problem, fit)
    learned = float(fit.draws("noise_rate").mean()) * problem.y_scale
    ratio = learned / calibrated_rate(residuals, problem.quantile, 0)
    low, high = _ranks(residuals.count, problem.quantile)
    # The density's standard error, which would otherwise flag many a small sample's median.
    if ratio > _OVERCONFIDENT * (1 + (high - low) ** -0.5):
        remedy = "Pass noise_rate='calibrated'."
        if fit._component:
            remedy = f"Fix noise_rate at about {learned / ratio / problem.slab_unit:.2g}."
        warn(
            f"At the {problem.quantile:g} quantile the learned noise_rate is {ratio:.1f} times the "
            f"calibrated one, so intervals are too narrow and PIPs too sure. {remedy}"
        )
