"""Find the modes of a posterior on models, starting from where its chains are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiler import IndexMatrix, Indices, Vector, padded
from ..kernels.collapsed.candidates import new_candidates
from ..kernels.model.inclusion import NEVER
from ..kernels.search.climb import CLIMB, EXPLORE, WEIGH, Pool, find_modes
from . import tuning
from .crowd import crowded_models
from .landscape import ExpandedLandscape, Landscape
from .leads import Leads, find_leads
from .nodewise import Nodewise

_ROUND_WORK = 1e6  # in Python


class Mode(NamedTuple):
    """A model that no single move improves."""

    predictors: Indices  # sorted
    log_weight: float
    firm: Indices  # those that would cost much to drop

    def apart_from(self, other: "Mode") -> list[int]:
        """List its firm predictors that another mode lacks. Single moves carry the rest across."""
        return sorted(set(self.firm.tolist()) - set(other.predictors.tolist()))


class Findings(NamedTuple):
    """What a search found."""

    modes: list[Mode]  # best first
    homes: list[Mode]  # the mode above each start
    work: float


def search_modes(
    landscape: Landscape, nodewise: Nodewise | None, starts: list[Indices], known: list[Indices]
) -> Findings:
    """Search round the first start, then round each better mode. `known` ones are weighed again."""
    centre, work = np.sort(starts[0]), 0.0
    first = not known
    if first:
        indicators = nodewise.indicators if nodewise else centre[:0]
        known = [_pruned(landscape, model) for model in crowded_models(landscape, indicators)]
    starts = [np.sort(model) for model in [*starts, *known]]
    homes: list[Mode] = []
    modes: dict[bytes, Mode] = {}
    unfinished: list[list[int]] = []
    followed = False
    for _ in range(tuning.MOST_ROUNDS):
        leads = find_leads(landscape, nodewise, centre)
        leads = Leads(
            unfinished + leads.groups, np.append(leads.predictors, centre), leads.striking
        )
        found, start_weight, flips = _explore(landscape, starts, leads, centre)
        work += _ROUND_WORK + flips * 1e3 + len(landscape.precision) * (200 + 10 * len(centre))
        reached = (
            max(mode.log_weight for mode in found[: len(starts)]) if not homes else start_weight
        )
        homes = homes or found[: len(starts) - len(known)]
        modes |= {mode.predictors.tobytes(): mode for mode in found}
        best = max(modes.values(), key=lambda mode: mode.log_weight)
        poor = first and best.log_weight > start_weight + tuning.POOR_START
        centre, starts, unfinished = best.predictors, [best.predictors], []
        if not (poor or best.log_weight > reached + tuning.WORTH_A_ROUND):
            if followed or np.isin(leads.striking[:1], centre).all():
                break
            # Look over all predictors with that group in, for the member that it lacks.
            centre, unfinished, followed = (
                np.union1d(centre, leads.striking),
                [leads.striking],
                True,
            )
    return Findings(sorted(modes.values(), key=lambda mode: -mode.log_weight), homes, work)


def _pruned(landscape: Landscape, model: Indices) -> Indices:
    """Climb from a large model, among its own predictors."""
    for _ in range(1 + 2 * isinstance(landscape, ExpandedLandscape)):  # each time nearer the mode
        pool = _run(landscape, model, [model], model, CLIMB)[0]
        model = model[np.sort(pool.modes[0, : (pool.modes[0] < 0).argmax()])]
    return model


def weigh_models(landscape: Landscape, models: list[Indices]) -> Vector:
    """Return the log weights of these sorted models."""
    if isinstance(landscape, ExpandedLandscape):
        return np.array([landscape.peak(model).log_weight for model in models])
    pool = _run(landscape, np.unique(np.concatenate(models)), models, models[0], WEIGH)[0]
    return pool.start_weights


def _explore(
    landscape: Landscape, starts: list[Indices], leads: Leads, centre: Indices
) -> tuple[list[Mode], float, int]:
    """Return the modes, each start's first; the first start's own weight; and the flips made."""
    columns = np.unique(np.concatenate([*starts, leads.predictors]))
    columns = columns[landscape.inclusion.log_odds[columns] > NEVER / 2]
    pool, flips = _run(landscape, columns, starts, centre, EXPLORE, leads.groups)
    ends = (pool.modes[: pool.found] < 0).argmax(axis=1)
    modes = [
        Mode(columns[np.sort(row[:end])], weight, columns[row[:end][odds[:end] < -tuning.FIRM]])
        for row, odds, end, weight in zip(
            pool.modes, pool.drop_odds, ends, pool.log_weights.tolist(), strict=False
        )
    ]
    if not isinstance(landscape, ExpandedLandscape):
        return modes, float(pool.start_weights[0]), flips
    # The climbs were on a normal approximation, so a start may be better than where it led.
    rest = sorted(modes[len(starts) :], key=lambda mode: -mode.log_weight)[: tuning.MOST_REWEIGHED]
    options = [[start, mode.predictors] for start, mode in zip(starts, modes, strict=False)]
    reweighed = [
        max(
            (_by_laplace(landscape, model) for model in either),
            key=lambda mode: mode.log_weight,
        )
        for either in options + [[mode.predictors] for mode in rest]
    ]
    return (
        reweighed,
        landscape.peak(starts[0]).log_weight,
        flips + 10 * len(reweighed) * len(landscape.y),
    )


def _by_laplace(landscape: ExpandedLandscape, model: Indices) -> Mode:
    peak = landscape.peak(model)
    return Mode(model, peak.log_weight, model[peak.drop_odds < -tuning.FIRM])


def _positions(columns: Indices, models: Sequence[Sequence[int] | Indices]) -> IndexMatrix:
    table = np.full((len(models), max(map(len, models), default=0) + 1), -1)
    for row, model in zip(table, models, strict=True):
        row[: len(model)] = columns.searchsorted(model)
    return table


def _run(
    landscape: Landscape,
    columns: Indices,
    starts: list[Indices],
    centre: Indices,
    task: int,
    groups: Sequence[list[int]] = (),
) -> tuple[Pool, int]:
    """Run `find_modes` among these predictors, with the weights that hold near `centre`."""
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
        starts=_positions(columns, starts),
        groups=_positions(columns, groups),
        bars=tuning.MOST_BARRED,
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
