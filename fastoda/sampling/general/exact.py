"""Exact enumeration of the models that terms and heredity allow, with independent draws."""

import numpy as np

from ...compiler import Indices
from ...kernels.general.enumeration import AVERAGE, DRAW, WEIGH, visit_models
from ...kernels.general.state import Tuning
from ...kernels.numerics.random import new_random
from ...problem.problem import Problem
from ...problem.terms import Terms
from ...runtime.memory import require_memory
from ..driver import Outcome
from ..exact import MOST_LISTED, Enumerated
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

    def visit(some: Indices, weights: np.ndarray, task: int) -> None:
        for start in range(0, len(some), MOST_LISTED):  # with chances for Ctrl-C
            part = slice(start, start + MOST_LISTED)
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
