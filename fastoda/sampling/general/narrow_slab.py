"""Warn if a variance component has taken up effects that are too large for the slab.

The slab is in units of σ, which leaves the component out. Where that varies far more than σ, it is
cheaper for it to take up a large effect than for the slab to reach it.
"""

import numpy as np

from ...base.arguments import listing
from ...base.errors import warn
from ...likelihoods.components.mixed import RATIO, MixedLikelihood
from ...problem.problem import Problem
from ...search.landscape import ExpandedLandscape
from ...search.modes import search_modes
from ...search.tuning import LARGEST_START
from ..record import Record
from ..regression import landscape_of

_LEAST_EXCESS = 2.0  # of the effects' variance over the slab's, before it is worth a look
_WIDENING = 4.0  # times the effects' variance, for the slab that is tried
_BETTER = 3.0  # in log weight
_INFLATED = 1.4  # the effects' variance as drawn, over that under the wider slab


def warn_of_narrow_slab(problem: Problem, record: Record) -> None:
    """Compare the run with the best model under a slab that is as wide as the effects."""
    likelihood, form = problem.likelihood, problem.slab.form
    if not (isinstance(likelihood, MixedLikelihood) and record.traces[0].kept):
        return
    scalars, trace = record.named_scalars(), record.traces[0]
    last = np.sort(trace.columns[slice(*trace.starts[trace.kept - 1 : trace.kept + 1])])
    narrow = landscape_of(problem, float(np.median(scalars[form.shared_name])))
    # On columns of unit variance, and widened for heavy tails as `landscape_of` does.
    precision = float(np.median(narrow.precision)) * problem.design.total_weight
    excess = precision * likelihood.unit * float(np.median(scalars[RATIO]))
    if excess < _LEAST_EXCESS or len(last) > len(problem.inclusion.forced) + LARGEST_START:
        return
    assert isinstance(narrow, ExpandedLandscape)
    widened = narrow.precision / (_WIDENING * excess)
    wide = ExpandedLandscape(problem.design, problem.inclusion, widened, likelihood)
    wide.terms, model = narrow.terms, last.astype(np.int64)
    if len(problem.inclusion.free) > 1:
        model = search_modes(wide, None, [model], [model]).modes[0].predictors
    elif problem.inclusion.free.size:
        model = np.union1d(problem.inclusion.forced, problem.inclusion.free)
    there, here = wide.peak(model), narrow.peak(model)
    drawn = float(np.median(scalars[RATIO] * scalars.get("sigma2", 1.0)))
    inflation = drawn / (there.near.parameters[-1] * there.near.variance)
    best = max(here.log_weight, narrow.peak(last.astype(np.int64)).log_weight)
    if inflation > _INFLATED and there.log_weight > best + _BETTER:
        lost = np.abs(there.coef - here.coef)
        names = problem.design.names.of(model[lost >= lost.max() / 4])
        taker = "background has" if likelihood.component.dense else "clusters' effects have"
        warn(
            f"The slab is too narrow for the effect of {listing(names)}, so the {taker} taken it "
            "up, and its PIP and coefficient are too small. The slab is in units of the noise "
            "within clusters. Give it heavy tails, with slab=StudentT(1), or try "
            f"slab=Normal({precision / (_WIDENING * excess):.1g})."
        )
