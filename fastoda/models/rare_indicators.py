"""Warn when one end of a rare indicator's interval comes from nothing but its wide prior."""

import numpy as np

from ..base.arguments import listing
from ..base.errors import warn
from ..compiler import Indices
from ..problem.problem import Problem
from ..results.fit import Fit

_RARE = 2.0  # times the prior SD that it would have if balanced, as when under 7% are carriers
_LEAST_PIP, _LEAST_DRAWS = 0.01, 20
# Data that bound an effect on one side leave 0.5 to 0.6 of the prior's SD. With one event and one
# failure among the carriers, the SD of a log odds ratio is at most 1.8.
_SHARE_OF_PRIOR, _LEAST_SD = 0.35, 2.5


def warn_of_prior_intervals(problem: Problem, fit: Fit) -> None:
    """Name such indicators, and the cure. Under normal errors the data bound every effect."""
    design, terms = problem.design.given, problem.terms
    if problem.likelihood.has_scale or not design.standardize:
        return
    wide = np.bincount(terms.owners)[terms.owners] > 1 if terms else np.zeros(len(fit.pip), bool)
    # In a factor it may be the baseline that is rare.
    suspect = np.where(wide, design.imbalances > 0, design.imbalances > _RARE * design.balance)
    found = _unbounded(problem, fit, np.flatnonzero(suspect & (fit.pip > _LEAST_PIP)))
    if alone := design.names.of(found[~wide[found]]):
        warn(
            f"The data bound the effect of the rare indicator {listing(alone)} on one side only, "
            "so the other end of its interval is only the prior's, which standardising has made "
            "very wide. Pass standardize='continuous' to scale it as if it were balanced."
        )
    if levels := design.names.of(found[wide[found]]):
        warn(
            f"The data bound the effect of {listing(levels)} on one side only, so the other end of "
            "its interval is only the prior's, which is very wide for a rare level. Merge that "
            "level with another, or give it a column of its own and pass standardize='continuous'."
        )


def _unbounded(problem: Problem, fit: Fit, columns: Indices) -> Indices:
    """Keep the two-valued columns whose effect, when they are in, spreads as under the prior."""
    if not columns.size:
        return columns
    draws, source = fit._draws, problem.design.given.source
    places = np.full(len(fit.pip), len(columns))
    places[columns] = np.arange(len(columns))
    owners = places[draws.columns]
    counts, sums, squares = (
        np.bincount(owners, draws.values**power, len(columns) + 1)[:-1] for power in range(3)
    )
    sd = np.sqrt((squares / counts.clip(1) - (sums / counts.clip(1)) ** 2).clip(0))
    step = 2 * problem.design.given.imbalances[columns] * (source.sd * source.scale)[columns]
    prior_sd = problem.slab.typical_precision(columns) ** -0.5
    spread = (sd > _SHARE_OF_PRIOR * prior_sd) & (sd * step > _LEAST_SD)
    return np.asarray(columns[spread & (counts >= _LEAST_DRAWS)])
