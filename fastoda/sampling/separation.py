"""Under a t slab, look for predictors that separate the levels of y.

Multiply such predictors' coefficients by a large t. A cutpoint between two levels that they keep
strictly apart is then free over a range in proportion to t, and its prior is flat. So is that of a
binary model's intercept. With m free cutpoints and k terms, the posterior density of t goes as
t^(m − k·df − 1): it is improper if k·df ≤ m, and has no mean if k·df ≤ m + 1.
"""

from collections.abc import Iterator

import numpy as np

from ..base.arguments import listing
from ..compiler import Indices, Vector
from ..likelihoods.likelihood import Likelihood
from ..likelihoods.logistic import LogisticLikelihood
from ..likelihoods.ordinal import OrdinalLikelihood
from ..likelihoods.probit import ProbitLikelihood
from ..problem.design_matrix import DesignMatrix
from ..problem.problem import Problem
from ..slabs.student_t import StudentT
from .record import Record

_MOST_COLUMNS, _MOST_DRAWS = 64, 32  # that are tried alone; and whose leading terms are


def _rows_by_level(likelihood: Likelihood) -> list[Indices]:
    """List the rows of any weight at each level. One with events and failures is at both."""
    counted = likelihood.weights > 0
    if isinstance(likelihood, OrdinalLikelihood):
        codes = likelihood.codes
        return [np.flatnonzero(counted & (codes == code)) for code in range(codes.max() + 1)]
    if isinstance(likelihood, LogisticLikelihood | ProbitLikelihood):
        trials = likelihood.trials if isinstance(likelihood, LogisticLikelihood) else 1
        return [np.flatnonzero(counted & own) for own in (likelihood.y < trials, likelihood.y > 0)]
    return []


def _free_cutpoints(eta: Vector, levels: list[Indices]) -> int:
    """Count the adjacent levels that η keeps strictly apart, or 0 if any are out of order."""
    lowest, highest = np.array([(eta[rows].min(), eta[rows].max()) for rows in levels]).T
    gaps = lowest[1:] - highest[:-1]
    return int(np.count_nonzero(gaps)) if (gaps >= 0).all() else 0


def _directions(
    design: DesignMatrix, record: Record, owners: Indices, most_terms: int
) -> Iterator[tuple[Indices, Vector]]:
    """Yield columns with an η of theirs: the commonest alone, then large draws' leading terms."""
    (columns, values), starts = record.kept_coefficients(), record.starts()
    counts = np.bincount(columns)
    commonest = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_COLUMNS)]
    for column in commonest[:, None]:
        eta = design.columns(column)[0]
        yield from ((column, eta), (column, -eta))
    draw_of = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    for draw in np.argsort(-np.bincount(draw_of, np.abs(values)))[:_MOST_DRAWS]:
        own = slice(starts[draw], starts[draw + 1])
        members, coef = columns[own].astype(np.int64), values[own]
        places = np.unique(owners[members], return_inverse=True)[1]
        order = np.argsort(-np.bincount(places, np.square(coef)))[:most_terms]
        eta, taken = np.zeros(design.shape[0]), np.zeros(len(members), bool)
        for term in places == order[:, None]:
            # Not by BLAS, which may round equal rows differently.
            eta = eta + (coef[term, None] * design.columns(members[term])).sum(axis=0)
            taken |= term
            yield members[taken], eta


def separated_levels(problem: Problem, record: Record) -> str | None:
    """Say why to distrust a run, if its draws show that the posterior or its mean is not finite."""
    slab, design = problem.slab.given, problem.design
    if not (isinstance(slab, StudentT) and design.intercept and record.traces[0].kept):
        return None
    levels = _rows_by_level(problem.likelihood.given)
    if slab.df > len(levels):
        return None
    owners = problem.terms.owners if problem.terms else np.arange(problem.predictors)
    worst, culprits = -np.inf, np.empty(0, np.int64)
    most_terms = int(min(len(levels) / slab.df, len(owners)))
    for columns, eta in _directions(design, record, owners, most_terms):
        free = _free_cutpoints(eta, levels)
        if free and (power := free - slab.df * len(np.unique(owners[columns]))) > worst:
            worst, culprits = power, columns
    if worst < -1:
        return None
    fault = (
        "the posterior is improper, so no estimate can be trusted"
        if worst >= 0
        else "the coefficients have no posterior mean, so coef and fitted values cannot be trusted"
    )
    return (
        f"The run has not converged: the levels of y are separated by "
        f"{listing(design.names.of(np.sort(culprits)))}, and under a t slab with df={slab.df:g} "
        f"{fault}. A longer run will not cure that. Use a Normal slab of a given precision, or a "
        f"df above {len(levels) + 1}."
    )
