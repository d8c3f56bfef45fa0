"""Weigh models, and climb from them, among a pool of predictors."""

from collections.abc import Sequence

import numpy as np

from ..base.mechanisms import uses
from ..compiler import IndexMatrix, Indices, Vector, padded
from ..kernels.collapsed.candidates import new_candidates
from ..kernels.search.climb import CLIMB, RESIZE, WEIGH, Pool, find_modes
from ..runtime.watch import check
from . import tuning
from .landscape import ExpandedLandscape, Landscape
from .terms import TermPool


def weigh_models(landscape: Landscape, models: list[Indices]) -> Vector:
    """Return the log weights of these sorted models."""
    if isinstance(landscape, ExpandedLandscape):
        return np.array([landscape.peak(model).log_weight for model in models])
    if landscape.terms:
        terms = TermPool(landscape, np.unique(np.concatenate(models)), models[0])
        return np.array([terms.weigh(model)[1] for model in models])
    pool = run_pool(landscape, np.unique(np.concatenate(models)), models, models[0], WEIGH)[0]
    return pool.start_weights


def climbed(
    landscape: Landscape, model: Indices, among: Indices, size: int | None = None
) -> Indices:
    """Climb from a sorted model to a mode, or else take the best steps to a size."""
    task = CLIMB if size is None else RESIZE
    mode = run_pool(landscape, among, [model], model, task, size=size or 0)[0].modes[0]
    return among[np.sort(mode[: (mode < 0).argmax()])]


def _positions(columns: Indices, models: Sequence[Sequence[int] | Indices]) -> IndexMatrix:
    table = np.full((len(models), max(map(len, models), default=0) + 1), -1)
    for row, model in zip(table, models, strict=True):
        row[: len(model)] = columns.searchsorted(model)
    return table


def run_pool(
    landscape: Landscape,
    columns: Indices,
    starts: list[Indices],
    centre: Indices,
    task: int,
    groups: Sequence[list[int]] = (),
    size: int = 0,
) -> tuple[Pool, int]:
    """Run `find_modes` among these predictors, with the weights that hold near `centre`."""
    check()
    count, system = len(columns), landscape.system(columns, centre)
    overshoot = min(tuning.OVERSHOOT, landscape.design.observations // 4)
    most = min(count, max(map(len, starts)) + max(map(len, groups), default=0) + 3 * overshoot)
    candidates = new_candidates(padded(count + 1), most, landscape.marginal)
    candidates.width, candidates.size_log_odds = padded(count), landscape.inclusion.size_log_odds
    candidates.cross[:count], candidates.diagonal[:count] = system.cross, system.gram.diagonal()
    candidates.precision[:count] = landscape.precision[columns] * system.variance
    candidates.base[:count] = landscape.base(columns, system.variance)
    room = len(starts) + 2 * (len(groups) + tuning.MOST_BARRED + 1)
    pool = Pool(
        gram=system.gram,
        squares=system.squares,
        most=most,
        size=size,
        starts=_positions(columns, starts),
        groups=_positions(columns, groups),
        bars=tuning.MOST_BARRED * uses("bars"),
        overshoot=overshoot,
        rough=isinstance(landscape, ExpandedLandscape),
        modes=np.full((room, most + 1), -1),
        drop_odds=np.empty((room, most)),
        log_weights=np.empty(room),
        start_weights=np.empty(len(starts)),
        fixed=np.zeros(padded(count), np.uint8),
        turns=np.empty(most, np.int64),
    )
    find_modes(candidates, pool, task)
    return pool, candidates.flips
