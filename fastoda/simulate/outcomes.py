"""Draw times to an event, ordered levels and the effects of clusters."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import fraction, whole
from ..base.errors import InputError
from ..compiler import Vector
from ..inputs.groups import read_groups
from ..inputs.tables import NamedMatrix
from ..inputs.vectors import refuse_missing

_LARGEST_LOG_HAZARD = 300.0


def _logistic_quantile(centres: Vector, chance: float) -> float:
    """Return a quantile of logistic noise about these centres, all taken together."""
    from scipy.optimize import brentq
    from scipy.special import expit, logit

    ends = logit(chance) + centres.min() - 1, logit(chance) + centres.max() + 1
    return float(brentq(lambda cut: expit(cut - centres).mean() - chance, *ends, maxiter=2000))


def draw_survival(log_hazard: Vector, censoring: float, rng: np.random.Generator) -> NDArray[Any]:
    """Draw exponential times, of which an independent exponential censors about this share."""
    if np.abs(log_hazard).max() > _LARGEST_LOG_HAZARD:
        raise InputError("The times would be too extreme to draw. Lower snr or baseline.")
    times, ends = rng.exponential(np.exp(-log_hazard)), np.inf
    if censoring != 0:
        log_rate = _logistic_quantile(log_hazard, fraction(censoring, "censoring"))
        ends = rng.exponential(np.exp(-log_rate), len(times))  # type: ignore[assignment]
    y = np.empty(len(times), [("event", bool), ("time", np.float64)])
    y["event"], y["time"] = times <= ends, np.minimum(times, ends)
    return y


def draw_levels(
    eta: Vector, baseline: float, levels: int, rng: np.random.Generator
) -> tuple[Vector, Vector]:
    """Return levels from 0, and their cutpoints, which at a baseline of 0 part them evenly."""
    count = whole(levels, "levels", least=2)
    cutpoints = np.array([_logistic_quantile(eta, place / count) for place in range(1, count)])
    cutpoints -= baseline
    return cutpoints.searchsorted(rng.logistic(eta)).astype(np.float64), cutpoints


def draw_clusters(
    clusters: Any, sd: float, matrix: NamedMatrix, rng: np.random.Generator
) -> tuple[NDArray[Any], Vector]:
    """Return each row's label and its cluster's effect."""
    if not (isinstance(sd, Real) and 0 <= sd < np.inf):
        raise InputError(f"cluster_sd must be a finite number of at least 0, not {sd!r}.")
    rows = matrix.values.shape[0]
    if isinstance(clusters, Real):
        clusters = np.arange(rows) % whole(clusters, "clusters", least=2)
    codes, labels = read_groups(matrix.rows.matched(clusters, "clusters"), rows, "clusters")
    refuse_missing(codes, "clusters", "Give every row a label.")
    places = codes.astype(np.int64)
    numbered = all(isinstance(label, Integral) and abs(int(label)) < 2**63 for label in labels)
    effects = sd * rng.standard_normal(len(labels))
    return np.array(labels, np.int64 if numbered else object)[places], effects[places]
