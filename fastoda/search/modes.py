"""Find the modes of a posterior on models, starting from where its chains are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiler import IndexMatrix, Indices, Vector, padded
from ..kernels.collapsed.candidates import new_candidates
from ..kernels.model.inclusion import NEVER
from ..kernels.search.climb import CLIMB, EXPLORE, WEIGH, Pool, find_modes
from . import tuning
from .crowd import find_crowds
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
    starts: list[Indices]
    start_weights: Vector

    def stranded(self, start: int) -> list[int]:
        """List the best mode's firm predictors that a start lacks, if it is far below that mode.

        Its home may be that very mode, since a climb holds fixed what a chain draws, such as h.
        """
        best, own = self.modes[0], set(self.starts[start].tolist())
        slack = tuning.FAR_BEHIND + tuning.BEHIND_PER_MEMBER * len(own - {*best.predictors})
        far = self.start_weights[start] < best.log_weight - slack
        return sorted(set(best.firm.tolist()) - own) if far else []


def search_modes(
    landscape: Landscape, nodewise: Nodewise | None, starts: list[Indices], known: list[Indices]
) -> Findings:
    """Search round the first start, then round each better mode. `known` ones are weighed again."""
    centre, work = np.sort(starts[0]), 0.0
    first = not known
    if first:
        known = crowded_modes(landscape, nodewise.indicators if nodewise else centre[:0])
    own = [np.sort(model) for model in starts]
    starts = own + [np.sort(model) for model in known]
    homes: list[Mode] = []
    modes: dict[bytes, Mode] = {}
    unfinished: list[list[int]] = []
    followed = False
    for _ in range(tuning.MOST_ROUNDS):
        leads = find_leads(landscape, nodewise, centre)
        leads = Leads(
            unfinished + leads.groups, np.append(leads.predictors, centre), leads.striking
        )
        found, weights, flips = _explore(landscape, starts, leads, centre)
        work += _ROUND_WORK + flips * 1e3 + len(landscape.precision) * (200 + 10 * len(centre))
        start_weight = weights[0]
        reached = (
            max(mode.log_weight for mode in found[: len(starts)]) if not homes else start_weight
        )
        if not homes:
            homes, start_weights = found[: len(own)], weights[: len(own)]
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
    ranked = sorted(modes.values(), key=lambda mode: -mode.log_weight)
    return Findings(ranked, homes, work, own, start_weights)


def crowded_modes(landscape: Landscape, indicators: Indices) -> list[Indices]:
    """Reach modes from above, by pruning the models of `find_crowds`."""
    crowds = find_crowds(landscape, indicators)
    modes = [_pruned(landscape, model) for model in crowds.models]
    if crowds.ranked.size:
        dense = _dense_mode(landscape, crowds.ranked)
        weights = weigh_models(landscape, [dense, *modes])
        # Searching round a large model costs much, so it must have some claim.
        modes += [dense] * bool(weights[0] > weights[1:].max() - tuning.FAINTEST_MODE)
    return modes


def _pruned(landscape: Landscape, model: Indices) -> Indices:
    """Climb from a large model, among its own predictors."""
    for _ in range(1 + 2 * isinstance(landscape, ExpandedLandscape)):  # each time nearer the mode
        model = _climbed(landscape, model, model)
    return model


def _climbed(landscape: Landscape, model: Indices, among: Indices) -> Indices:
    mode = _run(landscape, among, [model], model, CLIMB)[0].modes[0]
    return among[np.sort(mode[: (mode < 0).argmax()])]


def _dense_mode(landscape: Landscape, ranked: Indices) -> Indices:
    """Prune a crowd of free predictors, and add those that it lacked."""
    model, linear = np.union1d(landscape.inclusion.forced, ranked), landscape.linear()
    # Laplace's method says nothing of a model so large that it fits every row.
    for each in dict.fromkeys([linear, landscape]):
        model = _climbed(each, model, model)
        for _ in range(tuning.MOST_COMPLETIONS):
            before, leads = model, find_leads(each, None, model).predictors
            leads = leads[each.inclusion.log_odds[leads] > NEVER / 2]
            model = _climbed(each, model, np.union1d(model, leads))
            if len(np.setdiff1d(model, before)) < 2:
                break
    return model


def weigh_models(landscape: Landscape, models: list[Indices]) -> Vector:
    """Return the log weights of these sorted models."""
    if isinstance(landscape, ExpandedLandscape):
        return np.array([landscape.peak(model).log_weight for model in models])
    pool = _run(landscape, np.unique(np.concatenate(models)), models, models[0], WEIGH)[0]
    return pool.start_weights


def _explore(
    landscape: Landscape, starts: list[Indices], leads: Leads, centre: Indices
) -> tuple[list[Mode], Vector, int]:
    """Return the modes, each start's first; the starts' own weights; and the flips made."""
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
        return modes, pool.start_weights, flips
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
        weigh_models(landscape, starts),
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
