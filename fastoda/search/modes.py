"""Find the modes of a posterior on models, starting from where its chains are."""

from typing import NamedTuple

import numpy as np

from ..base.mechanisms import uses
from ..compiler import Indices, Vector
from ..kernels.model.inclusion import NEVER
from ..kernels.search.climb import EXPLORE
from . import tuning
from .additions import log_volume
from .beam import beam_models
from .climbs import run_pool, weigh_models
from .landscape import ExpandedLandscape, Landscape
from .leads import Leads, find_leads
from .nodewise import Nodewise
from .pruning import crowded_modes
from .terms import TermPool, promising_terms

_ROUND_WORK = 1e6  # in Python


class Mode(NamedTuple):
    """A model that no single move improves."""

    predictors: Indices  # sorted
    log_weight: float
    firm: Indices  # those that would cost much to drop. A term is listed by its first column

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
    rival: Mode | None  # a much larger or smaller mode than the best, of like mass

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
    if first and uses("crowds"):
        known = crowded_modes(landscape, nodewise.indicators if nodewise else centre[:0])
    known = known + _hidden_modes(landscape, nodewise)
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
    return _by_mass(landscape, Findings(ranked, homes, work, own, start_weights, None))


def _hidden_modes(landscape: Landscape, nodewise: Nodewise | None) -> list[Indices]:
    """List models that could take the place of a variance component."""
    if not (isinstance(landscape, ExpandedLandscape) and landscape.likelihood.effects):
        return []
    if landscape.hidden_modes is None:
        hidden = landscape.hidden()
        starts = beam_models(hidden) or [landscape.inclusion.forced]
        found = search_modes(hidden, nodewise, starts, []).modes
        landscape.hidden_modes = [mode.predictors for mode in found[: tuning.HIDDEN_MODES]]
    return landscape.hidden_modes


def _by_mass(landscape: Landscape, found: Findings) -> Findings:
    """Credit dense modes with the many models round them, if a sparse one is their rival."""
    best = found.modes[0]
    far = (mode for mode in found.modes if abs(len(mode.firm) - len(best.firm)) >= tuning.FAR_APART)
    if (other := next(far, None)) is None:
        return found
    sparse, dense = sorted([best, other], key=lambda mode: len(mode.firm))
    if other.log_weight < best.log_weight - tuning.FAINTEST_MODE - len(dense.firm) / 2:
        return found
    credit = log_volume(landscape, dense.predictors) - log_volume(landscape, sparse.predictors)

    def credited(mode: Mode) -> Mode:
        large = 2 * len(mode.firm) > len(dense.firm) + len(sparse.firm)
        return mode._replace(log_weight=mode.log_weight + max(credit, 0.0) * large)

    first, second = sorted(map(credited, [best, other]), key=lambda mode: -mode.log_weight)
    return found._replace(
        modes=sorted(map(credited, found.modes), key=lambda mode: -mode.log_weight),
        homes=[*map(credited, found.homes)],
        rival=second if second.log_weight > first.log_weight - tuning.LIKE_MASS else None,
    )


def _explore(
    landscape: Landscape, starts: list[Indices], leads: Leads, centre: Indices
) -> tuple[list[Mode], Vector, int]:
    """Return the modes, each start's first; the starts' own weights; and the flips made."""
    columns = np.unique(np.concatenate([*starts, leads.predictors]))
    columns = columns[landscape.inclusion.log_odds[columns] > NEVER / 2]
    pool, flips = run_pool(landscape, columns, starts, centre, EXPLORE, leads.groups)
    ends = (pool.modes[: pool.found] < 0).argmax(axis=1)
    modes = [
        Mode(columns[np.sort(row[:end])], weight, columns[row[:end][odds[:end] < -tuning.FIRM]])
        for row, odds, end, weight in zip(
            pool.modes, pool.drop_odds, ends, pool.log_weights.tolist(), strict=False
        )
    ]
    weights = pool.start_weights
    if landscape.terms:
        starts, weights, modes = _over_terms(landscape, starts, modes, centre)
    if not isinstance(landscape, ExpandedLandscape):
        return modes, weights, flips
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


def _over_terms(
    landscape: Landscape, starts: list[Indices], modes: list[Mode], centre: Indices
) -> tuple[list[Indices], Vector, list[Mode]]:
    """Climb by whole terms from the starts, from the modes of single columns, and from a crowd.

    Returns the starts as whole terms, their weights, and the modes, each start's first.
    """
    best = sorted(modes, key=lambda mode: -mode.log_weight)[: tuning.MOST_REWEIGHED]
    others = [mode.predictors for mode in best]
    columns = np.concatenate([*starts, *others, promising_terms(landscape, centre)])
    pool = TermPool(landscape, np.unique(columns), centre)
    whole, weights = zip(*map(pool.weigh, starts), strict=True)
    found = [Mode(*pool.climb(model)) for model in [*starts, *others]]
    top = max(found, key=lambda mode: mode.log_weight).predictors
    room = min(tuning.CROWD_SHARE * landscape.design.observations, tuning.OVERSHOOT + 2 * len(top))
    return [*whole], np.array(weights), [*found, Mode(*pool.climb(top, int(room)))]


def _by_laplace(landscape: ExpandedLandscape, model: Indices) -> Mode:
    peak = landscape.peak(model)
    firm = model[peak.drop_odds < -tuning.FIRM]
    if terms := landscape.terms:
        firm = terms.first_columns[terms.with_ancestors(terms.owners[firm].tolist())]
    return Mode(model, peak.log_weight, firm)
