"""Where the general sampler's chains start."""

import numpy as np

from ...base.mechanisms import uses
from ...compiler import Indices, Vector
from ...search.crowd import find_crowds
from ...search.landscape import Landscape
from ...search.terms import TermPool
from ..regression import RegressionSampler
from . import tuning
from .posterior import TermPosterior
from .schedule import leading

_MOST_DENSE_START = 400  # predictors
_TWO_MODES = (
    " With p > n and a flat prior on inclusion, chains can stay in a sparse and a dense mode; a "
    "sparse prior, such as the default, avoids that."
)


def first_models(
    posterior: TermPosterior, landscape: Landscape, sampler: RegressionSampler
) -> tuple[Vector, list[Indices]]:
    """Return first rough PIPs, by each term's correlation with y, and a model for each chain."""
    problem, terms, inclusion = posterior.problem, posterior.terms, posterior.terms.inclusion
    squares = problem.response @ problem.response + problem.offset + 1e-300
    promise = np.zeros(terms.names.count)
    np.maximum.at(promise, terms.owners, np.square(problem.cross[: problem.predictors]) / squares)
    promise = promise * problem.dof / 2 + inclusion.log_odds.clip(-1e6, 0)
    best = leading(promise, inclusion.free, np.inf, (tuning.FIRST_TERMS, tuning.FIRST_TERMS))
    rough_pip = inclusion.all_chances() * (not inclusion.beta)
    rough_pip[best] = np.maximum(rough_pip[best], tuning.EVERY_TIME)
    rough_pip[inclusion.forced] = 1.0
    models = sampler.starting_models(terms.first_columns[best])
    separable = problem.design.wide and not posterior.normal and inclusion.free.size
    if (dense := _dense_start(sampler)) is not None:
        models[-1], sampler.advice = dense, sampler.advice + _TWO_MODES
    elif len(models) > 1 and separable and uses("crowded start"):
        # Many weak predictors can hold each other in, where together they all but separate y.
        crowd = find_crowds(landscape, best[:0]).models[:1]
        forced = problem.inclusion.forced
        models[-1] = np.append(forced, np.setdiff1d(np.concatenate([forced, *crowd]), forced))
    if landscape.terms:
        kept = len(problem.inclusion.forced)
        most = min(problem.dof // 2, (posterior.room - kept) // 4 + 8)
        sizes = [posterior.widths[terms.owners[model[kept:]]].cumsum() for model in models]
        models = [
            model[: kept + np.sum(own <= most)] for model, own in zip(models, sizes, strict=True)
        ]
        pool = TermPool(landscape, np.concatenate(models), problem.inclusion.forced)
        models = [pool.weigh(model)[0] for model in models]
    return rough_pip, models


def _dense_start(sampler: RegressionSampler) -> Indices | None:
    """Draw a large model if a slab that can shrink may give the posterior a dense mode."""
    problem, inclusion = sampler.problem, sampler.problem.inclusion
    expected, rows = float(inclusion.chances().sum()), problem.design.shape[0]
    shrinks = inclusion.beta and problem.slab.form.draw_shared
    if not (shrinks and len(inclusion.free) > rows < 4 * expected):
        return None
    shuffled = sampler.settings.generator_for(2).permutation(inclusion.free)
    return np.append(inclusion.forced, shuffled[: int(min(expected, _MOST_DENSE_START))])
