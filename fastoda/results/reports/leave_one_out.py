"""Leave-one-out by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017)."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from ...base.arguments import listing
from ...base.errors import InputError, warn
from ...compiler import Matrix, Vector
from .estimates import LeaveOneOut
from .fitted_rows import FittedRows

_LEAST_DRAWS = 25  # of which a fifth are the tail
_LARGEST_K = 0.7
_JUDGED_ROWS = 16  # by which the draws' autocorrelation is estimated
_LEAST_EFFICIENCY = 0.05


def leave_one_out(
    blocks: Iterable[tuple[slice, Matrix]], shape: tuple[int, ...], fitted: FittedRows
) -> LeaveOneOut:
    """Reweigh draws of this shape, given blocks of the rows' log densities as (row, draw)."""
    from scipy.special import logsumexp

    if (draws := math.prod(shape)) < _LEAST_DRAWS:
        raise InputError(
            f"loo needs at least {_LEAST_DRAWS} draws, and this fit has {draws}. Ask for more."
        )
    pointwise, pareto_k = np.empty((2, len(fitted.y)))
    efficiency, counted = 0.0, np.isin(np.arange(len(fitted.y)), fitted.used)
    for block, all_densities in blocks:
        if not (own_rows := np.flatnonzero(counted[block])).size:
            continue
        rows, densities = block.start + own_rows, all_densities[own_rows]
        efficiency = efficiency or _efficiency(densities[:_JUDGED_ROWS].reshape(-1, *shape))
        log_weights = np.empty_like(densities)
        for place, own in enumerate(densities):
            log_weights[place], pareto_k[rows[place]] = _smoothed(-own, efficiency)
        pointwise[rows] = logsumexp(log_weights + densities, axis=1)
    pointwise, pareto_k = pointwise[fitted.used], pareto_k[fitted.used]
    positions = fitted.positions[fitted.used]
    limit = min(1 - 1 / math.log10(draws), _LARGEST_K)
    if (high := ~(pareto_k <= limit)).any():
        warn(
            f"Pareto k is above {limit:.2g} for {high.sum():,} of {len(high):,} rows (at position "
            f"{listing(positions[high])}; the largest is {pareto_k.max():.2f}). They sway the fit "
            "too much for its draws to stand in for a fit without them, so elpd may be too high. "
            "Refit without each and use log_score, or cross-validate."
        )
    error = math.sqrt(len(pointwise) * pointwise.var())
    return LeaveOneOut(float(pointwise.sum()), error, pointwise, pareto_k, positions)


def _efficiency(densities: np.ndarray) -> float:
    """Return what a draw is worth beside an independent one, from densities[row, chain, draw]."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        values = np.exp(densities - densities.max(axis=(1, 2), keepdims=True))
        shares = array_stats.ess(values, chain_axis=1, draw_axis=2, method="mean") / values[0].size
    known = shares[np.isfinite(shares)]
    return float(np.clip(np.median(known), _LEAST_EFFICIENCY, 1.0)) if known.size else 1.0


@cache
def _sign() -> int:
    """Find whether this arviz-stats takes log weights, or log likelihoods as 0.8 does."""
    from arviz_stats.base import array_stats

    smoothed = array_stats.psislw(np.linspace(0.0, 1.0, 100))[0]
    return 1 if smoothed[-1] > smoothed[0] else -1


def _smoothed(log_ratios: Vector, efficiency: float) -> tuple[Vector, float]:
    """Return one row's log weights, which add up to 1, and the shape of their tail."""
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    with np.errstate(all="ignore"):
        try:
            smoothed, k = array_stats.psislw(_sign() * log_ratios, r_eff=efficiency)
            if np.isfinite(k) and np.isfinite(smoothed).all():
                return smoothed, float(k)
        except ValueError:  # the tail is one value
            pass
        # No tail can be fitted to ties, as from an empty model, or to a few overwhelming weights.
        raw = log_ratios - logsumexp(log_ratios)
    even = raw.max() <= -0.5 * math.log(len(raw))
    return raw, 0.0 if even else math.inf
