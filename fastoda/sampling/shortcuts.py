"""Do without the set-up that `max_seconds` has no room for, so that the time goes on sampling.

The work is counted, so one limit takes the same shortcuts on any machine.
"""

import copy
import math

from ..problem.design_matrix import DesignMatrix
from ..problem.problem import Problem
from ..search.nodewise import nodewise_work
from . import deadline
from .options import Settings

UNSEARCHED = (
    "The run has not converged: max_seconds={:g} left no room for the search for hidden groups. "
    "Resume it with more time, or pass search='local' to do without."
)
_OPERATIONS_PER_SECOND = 3e10  # of a matrix product, on one core


def with_shortcuts(problem: Problem, settings: Settings) -> Problem:
    """Return the problem with Gram rows in place of the whole matrix, a local search, or both."""
    if not settings.watched or math.isinf(settings.max_seconds):
        return problem
    most = _OPERATIONS_PER_SECOND * deadline.allowed(settings, deadline.TUNING)
    design, lighter = problem.design, copy.copy(problem)
    if design.gram.keeps_whole and design.gram.whole_work() > most:
        lighter.design = _by_rows(design)
    if problem.search != "local" and nodewise_work(design, full=problem.search == "full") > most:
        lighter.search = "local"
    return problem if (lighter.design, lighter.search) == (design, problem.search) else lighter


def _by_rows(design: DesignMatrix) -> DesignMatrix:
    lighter = copy.copy(design)
    lighter.gram = design.gram.by_rows()
    return lighter
