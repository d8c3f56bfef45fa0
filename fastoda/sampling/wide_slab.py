"""Under a drawn slab, look for a second mode in which that slab is far wider.

Nearly collinear columns may fit y much better with huge coefficients of opposite signs. The slab
cannot widen until they are there, nor they get there until it has.
"""

from typing import NamedTuple

import numpy as np

from ..base.arguments import listing
from ..compiler import Indices
from ..problem.problem import Problem
from ..problem.ranks import inflations
from ..search.climbs import climbed, weigh_models
from ..search.landscape import Landscape
from ..search.terms import TermPool
from ..search.tuning import CLEARLY_BETTER
from .record import Record
from .regression import landscape_of

_ALL_IN_POOL, _MOST_IN_POOL = 40, 200  # predictors
_COLLINEAR = 1e3  # the inflation of some column, without which there is no such mode
_FACTORS = (1e-2, 1e-4, 1e-6, 1e-8)  # on the precision
_REACHED = 0.25  # of the wider slab's SD


class WiderMode(NamedTuple):
    """A model, and the landscape in which each precision is so many times what it was."""

    factor: float
    predictors: Indices
    landscape: Landscape


def _inflated(problem: Problem, model: Indices) -> Indices:
    """List the columns that those of other terms nearly explain."""
    gram = problem.design.gram.among(model)[:, : len(model)]
    owners = problem.terms.owners[model] if problem.terms else model
    return np.asarray(
        model[inflations(gram) > _COLLINEAR * inflations(gram * (owners == owners[:, None]))]
    )


def wider_mode(problem: Problem, models: list[Indices], shared: float) -> WiderMode | None:
    """Return a mode that is clearly better than these models are at this shared precision."""
    widening, inclusion = problem.slab.form.log_widening, problem.inclusion
    pool = np.unique(np.concatenate(models))
    if len(inclusion.free) <= _ALL_IN_POOL:
        pool = np.union1d(inclusion.forced, inclusion.free)
    if widening is None or problem.likelihood.reference or not 1 < len(pool) <= _MOST_IN_POOL:
        return None
    if not _inflated(problem, pool).size:
        return None

    def best(factor: float) -> tuple[float, WiderMode]:
        landscape, model = landscape_of(problem, shared * factor), pool
        for _ in range(2):  # the second time with a tangent nearer the mode
            if landscape.terms:
                model = TermPool(landscape, pool, model).climb(model)[0]
            else:
                model = climbed(landscape, model, pool)
        others = [np.sort(each) for each in models if factor == 1]
        weight = weigh_models(landscape, [model, *others]).max()
        return weight + widening(shared, factor, len(model)), WiderMode(factor, model, landscape)

    weight, mode = max(map(best, _FACTORS), key=lambda found: found[0])
    better = weight > best(1.0)[0] + CLEARLY_BETTER
    return mode if better and _inflated(problem, mode.predictors).size else None


def unvisited_wide_slab(problem: Problem, record: Record) -> str | None:
    """Say why to distrust a run, if far larger coefficients than it drew are clearly better."""
    if problem.slab.form.log_widening is None or not record.traces[0].kept:
        return None
    scalars, (columns, values) = record.named_scalars(), record.kept_coefficients()
    name = "precision" if "precision" in scalars else problem.slab.form.shared_name
    shared = float(np.median(scalars[name]))
    ends, sizes = record.sizes().sum(axis=1).cumsum(), record.sizes()[:, -1]
    last = [
        columns[end - size : end].astype(np.int64) for end, size in zip(ends, sizes, strict=True)
    ]
    variance = float(np.median(scalars.get("sigma2", 1.0)))
    if min(shared, variance) <= 0 or not (mode := wider_mode(problem, last, shared)):
        return None
    # In SDs of the wider slab. Chains that are often about as far out need no telling.
    precision = problem.slab.fixed[columns] * shared * mode.factor
    squares = np.square(values) * precision / variance
    if np.count_nonzero(squares > _REACHED**2) > record.sizes().size / 4:
        return None
    names = problem.design.names.of(_inflated(problem, mode.predictors))
    return (
        f"The run has not converged: the nearly collinear columns {listing(names)} fit y much "
        "better with a far wider slab than the chains drew. A longer run is unlikely to cure that. "
        "Centre or orthogonalise those columns, or use a Normal slab of a given precision."
    )
