"""Where chains on terms start, and which sets of terms they try to switch together."""

from itertools import combinations

import numpy as np

from ...compiler import Indices, Matrix, Vector
from ...data.problem import Problem
from ...data.ranks import collinear
from ...data.terms import Terms
from ...search.landscape import Landscape
from ...search.leads import largest
from ...search.modes import search_modes
from ...search.nodewise import Nodewise
from ...search.tuning import FAINTEST_MODE
from . import tuning

Sets = dict[tuple[int, ...], float]  # and each one's share of the attempts

_MARGIN = 10.0  # so that rounding cannot make a starting model singular


def whole_model(problem: Problem, terms: Terms, wanted: list[int]) -> list[int]:
    """Return the forced terms, and as many of these with their ancestors as a model can hold."""
    model, forced = terms.inclusion.forced.tolist(), len(problem.inclusion.forced)
    most = forced + min((problem.dof - forced) // 2, tuning.MOST_SLOTS // 4)
    for term in wanted:
        larger = terms.with_ancestors([*model, term])
        if len(larger) > len(model) and len(columns := terms.columns_of(larger)) <= most:
            independent = problem.slab.form.independent
            if independent or not collinear(problem.design.gram.among(columns), _MARGIN).any():
                model = larger
    return model


def searched_models(
    problem: Problem, terms: Terms, landscape: Landscape, nodewise: Nodewise | None, count: int
) -> list[list[int]]:
    """Search among single columns, and turn the best modes into models of terms."""
    if len(problem.inclusion.free) < 2:
        return []
    modes = search_modes(landscape, nodewise, [problem.inclusion.forced], []).modes
    wanted = [
        tuple(dict.fromkeys(terms.owners[np.append(mode.firm, mode.predictors)].tolist()))
        for mode in modes
        if mode.log_weight > modes[0].log_weight - FAINTEST_MODE
    ]
    return [whole_model(problem, terms, [*each]) for each in [*dict.fromkeys(wanted)][:count]]


def jumps_between(pips: Matrix) -> list[tuple[int, ...]]:
    """List the sets of terms in which two rows of PIPs differ much."""
    apart = (
        np.flatnonzero(np.abs(one - other) > tuning.APART) for one, other in combinations(pips, 2)
    )
    return [tuple(each.tolist()) for each in apart if 1 < len(each) <= tuning.LONGEST_JUMP]


def likely_terms(terms: Terms, pip: Vector) -> Indices:
    """List the free terms that are often in, likeliest first."""
    free = terms.inclusion.free
    order = free[np.argsort(-pip[free].astype(np.float32), kind="stable")[: tuning.MOST_LIKELY]]
    return order[pip[order] > tuning.LIKELY]


def rival_pairs(problem: Problem, terms: Terms, pip: Vector) -> Sets:
    """Pair each likely term with those whose columns are most like its own."""
    likely, pairs = likely_terms(terms, pip), Sets()
    columns, free = terms.columns_of(likely), terms.inclusion.free
    if len(free) < 2 or not likely.size:
        return pairs
    others, starts = (
        terms.columns_of(free),
        np.cumsum([0] + [len(terms.columns[term]) for term in free[:-1]]),
    )
    closeness, place = (
        np.zeros((len(likely), len(free)), np.float32),
        np.repeat(np.arange(len(likely)), [len(terms.columns[term]) for term in likely]),
    )
    for some, rows in problem.design.gram.batches(columns):
        np.maximum.at(
            closeness, place[some], np.maximum.reduceat(np.square(rows[:, others]), starts, axis=1)
        )
    for term, row in zip(likely.tolist(), closeness, strict=True):
        row[free == term] = 0.0
        count = np.clip(
            np.count_nonzero(row > tuning.RIVAL), tuning.LEAST_RIVALS, tuning.MOST_RIVALS
        )
        # A rival that is itself likely is the more worth trying.
        worth = (row**2 + 1e-3) * (0.2 + np.sqrt(pip[free])) * (free != term)
        rivals = largest(worth.astype(np.float32), int(count))
        for rival in np.sort(rivals[worth[rivals] > 0]):
            pair = tuple(sorted((term, int(free[rival]))))
            share = (0.1 + row.max()) * pip[term] ** 0.5 * worth[rival] / worth[rivals].sum()
            pairs[pair] = pairs.get(pair, 0.0) + float(share)
    return pairs
