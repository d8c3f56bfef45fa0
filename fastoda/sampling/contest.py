"""Check a run with a background for a second explanation that its chains cannot reach."""

from ..problem.background import BackgroundProblem
from ..problem.problem import Problem
from ..search.tuning import LIKE_MASS
from .record import Record


def unvisited_explanation(problem: Problem, record: Record) -> str | None:
    """Say why to distrust a run that drew only one of two modes, if the other matters too."""
    if not (isinstance(problem, BackgroundProblem) and problem.contest):
        return None
    (few, many, log_odds), sizes = problem.contest, record.sizes()
    no_dense, no_sparse = sizes.max() < (few + many) / 2, sizes.min() > (few + many) / 2
    if not ((no_dense and log_odds > -LIKE_MASS) or (no_sparse and log_odds < LIKE_MASS)):
        return None
    return (
        f"The run has not converged: about {many} predictors with a small background explain y "
        f"about as well as {few or 'hardly any'} with a large one, and the chains drew only the "
        f"{'second' if no_dense else 'first'}. A longer run is unlikely to cure that. Compare with "
        "a fit that has no background, or set inclusion= by what you know of the effects' number."
    )
