"""Exact enumeration of the models that terms and heredity allow, with independent draws."""

from typing import Any

import numpy as np

from ...compiler import Indices
from ...kernels.general.enumeration import AVERAGE, DRAW, WEIGH, visit_models
from ...kernels.general.state import Tuning
from ...kernels.numerics.random import new_random
from ...problem.problem import Problem
from ...problem.terms import Terms
from ...runtime.memory import require_memory
from ...runtime.watch import paced
from ..driver import Outcome
from ..exact import MOST_LISTED, TRIFLING_WORK, Enumerated
from ..options import Settings
from ..record import Keep, Record, make_room
from ..sampler import MOST_KEPT, Estimate
from . import tuning
from .chains import set_model
from .posterior import TermPosterior
from .sampler import general_contents
from .tangent import normal_tangent

MOST_MODELS = 2**24
_NEGLIGIBLE = 1e-24  # a model's probability
_CALL_WORK, _LEAST_STEP = 2e10, 256  # at worst in one call of the kernel; and the least models
_SAMPLED = 509  # models whose work is counted


def allowed_models(terms: Terms, most: float) -> Indices | None:
    """List the models in order, with bit i for the i-th free term; or None if they are too many."""
    free = terms.inclusion.free.tolist()
    if len(free) > 62 or len(terms.columns_of(free)) > tuning.LEAST_ROOM:
        return None
    bits, codes = {term: 1 << place for place, term in enumerate(free)}, np.zeros(1, np.int64)
    for term in filter(bits.__contains__, terms.with_ancestors(free)):
        needed = sum(bits.get(parent, 0) for parent in terms.parents_of(term))
        codes = np.append(codes, codes[codes & needed == needed] | bits[term])
        if len(codes) > most:
            return None
    return np.sort(codes)


def _factor_work(columns: Any) -> Any:
    return columns * (60.0 + columns * (1.5 + 0.05 * columns))


def terms_work(terms: Terms, codes: Indices, draws: int) -> float:
    """Count the work of `enumerate_terms`. A model keeps the rows that the last one shares."""
    widths = np.array([len(terms.columns[term]) for term in terms.inclusion.free], np.int64)
    forced = sum(len(terms.columns[term]) for term in terms.inclusion.forced)
    whole = _factor_work(forced + int(widths.sum()))
    if (most := (2 * len(codes) + draws) * whole) < TRIFLING_WORK or not widths.size:
        return float(most if widths.size else whole)
    places = (np.arange(_SAMPLED) * 0.6180339887 % 1 * len(codes)).astype(np.int64)
    held, before = (codes[at, None] >> np.arange(len(widths)) & 1 for at in (places, places - 1))
    agreed = np.logical_and.accumulate((held == before)[:, ::-1], axis=1)[:, ::-1]
    sizes, kept = forced + held @ widths, forced + (held * agreed) @ widths
    each = np.mean(_factor_work(sizes) - _factor_work(kept) + 0.1 * sizes**2)
    # Draws come in no order, and may share little more than the last term.
    drawn = (whole - _factor_work(forced + int(widths[-1]))) / 4
    return float(whole + 1.5 * len(codes) * each + draws * drawn)


def enumerate_terms(problem: Problem, codes: Indices, settings: Settings) -> Outcome:
    """Sum over these models, and draw from them."""
    terms = problem.terms
    assert terms is not None
    free, draws = terms.inclusion.free, settings.draws or MOST_KEPT
    require_memory(48 * len(codes), f"Enumerating {len(codes):,} models", "Use method='auto'.")
    posterior = TermPosterior(problem)
    columns = posterior.columns_of(np.append(terms.inclusion.forced, free))
    posterior.room = len(columns) + 1
    chain = posterior.new_chain(new_random(settings.seed_for(1)))
    tangent, _gram_rows = normal_tangent(problem, columns)
    chain.tuning, chain.pool.spare = Tuning(tangent=tangent, precision_period=1), len(columns)
    set_model(chain, posterior, terms.inclusion.forced)

    # Each call builds its first model's factor afresh, with the rows that it would have kept.
    step = int(np.clip(_CALL_WORK / _factor_work(len(columns) or 1), _LEAST_STEP, MOST_LISTED))

    def visit(some: Indices, weights: np.ndarray, task: int) -> None:
        for start in paced(range(0, len(some), step)):
            part = slice(start, start + step)
            visit_models(chain, free, some[part], weights[part], task)

    visit(codes, weights := np.empty(len(codes)), WEIGH)
    weights = np.exp(weights - weights.max())
    weights /= weights.sum()
    record = Record(
        settings.chains, Keep(draws, 1, 1), general_contents(problem, 0), len(chain.slots) / 2
    )
    drawn = settings.generator_for(0).choice(codes, (settings.chains, draws), p=weights)
    for trace, own in zip(record.traces, drawn, strict=True):
        chain.trace = trace
        make_room(chain.trace, draws * len(chain.slots))
        visit(own, np.empty(draws), DRAW)
        chain.trace.iterations = 1
    visit(codes[weights > _NEGLIGIBLE], settings.chains * weights[weights > _NEGLIGIBLE], AVERAGE)
    pip = np.zeros(terms.names.count)
    pip[terms.inclusion.forced] = 1.0
    pip[free] = np.minimum([weights @ (codes >> bit & 1) for bit in range(len(free))], 1.0)
    best = np.argsort(-weights)[: min(MOST_LISTED, np.count_nonzero(weights))]
    estimate = Estimate(
        record,
        pip[terms.owners] * (problem.design.source.length > 0),
        np.zeros(problem.predictors),
        1.0,
        searched="Every model was enumerated.",
        extra=Enumerated(codes[best], weights[best]),
    )
    return Outcome(estimate, "exact", drawn.size, None)
