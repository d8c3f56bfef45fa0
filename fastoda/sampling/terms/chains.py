"""Describe terms to the kernels, allocate a chain, and save and restore where it is."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...compiler import Indices, Vector, padded, zeros
from ...data.problem import Problem
from ...data.terms import Terms
from ...kernels.informed.state import Response
from ...kernels.model.g_mixture import draw_g, look_up
from ...kernels.model.subset import square_rows
from ...kernels.numerics.random import Random
from ...kernels.terms.state import Lists, Products, TermChain, TermModel, Tuning
from ...likelihoods.likelihood import padded_copy
from ...runtime.memory import require_memory
from ..checkpoint import Saved, State, generator_state
from . import tuning
from .sites import OneSided


def lists(items: Sequence[Sequence[int] | Indices]) -> Lists:
    """Describe lists of numbers to compiled code."""
    joined = np.concatenate([[], *items]).astype(np.int64)
    return Lists(starts=np.cumsum([0, *map(len, items)]), items=joined)


def term_model(problem: Problem, terms: Terms) -> TermModel:
    """Describe a problem. Its intercept, if that is not integrated out, is a last term."""
    design, count, inclusion, form = (
        problem.design,
        problem.predictors,
        terms.inclusion,
        problem.slab.form,
    )
    members, free = lists([*terms.columns, [count]]), set(inclusion.free.tolist())
    sizes, places = np.diff(members.starts), np.zeros(count + 1, np.int64)
    places[members.items] = np.arange(len(members.items)) - np.repeat(members.starts[:-1], sizes)
    block_starts, constants = np.cumsum([0, *sizes**2]), np.zeros(len(sizes))
    blocks = np.ones(block_starts[-1])
    for term in np.flatnonzero(sizes > 1):
        block = design.gram.among(terms.columns[term])[:, : sizes[term]]
        blocks[block_starts[term] : block_starts[term + 1]] = block.ravel()
        constants[term] = np.linalg.slogdet(block).logabsdet / 2
    slab = problem.slab.for_kernels()
    slab.fixed = np.append(problem.slab.fixed[terms.first_columns], 0.0)
    return TermModel(
        columns=problem.columns,
        members=members,
        parents=Lists(starts=terms.parent_starts, items=terms.parents),
        ancestors=lists(
            [
                [each for each in terms.lineages.get(term, ()) if each in free]
                for term in range(len(sizes) - 1)
            ]
        ),
        owners=np.append(terms.owners, terms.names.count),
        places=places,
        block_starts=block_starts,
        blocks=blocks,
        log_constants=constants
        if form.independent
        else sizes * problem.slab.log_factor(slab.fixed),
        log_odds=inclusion.log_odds,
        size_log_odds=inclusion.size_log_odds,
        inclusion=inclusion.for_kernels(),
        slab=slab,
        marginal=problem.marginal,
        normal=problem.likelihood.normal,
        response=problem.response,
        squares=problem.response @ problem.response + problem.offset,
        offset=problem.offset,
        intercept_sd=design.intercept / design.source.total_weight**0.5,
        likelihood=Response()
        if problem.likelihood.normal
        else problem.likelihood.response(problem.y),
    )


def plain_tuning(
    problem: Problem, addresses: Indices | None = None, curvature: Vector | float = 1.0
) -> Tuning:
    """Say where products come from, which is all that weighing a model needs."""
    rows = padded_copy(curvature, problem.design.shape[0])
    return Tuning(
        row_addresses=np.append(
            np.zeros(problem.predictors, np.int64) if addresses is None else addresses, 0
        ),
        curvature=rows[None],
        total_curvature=rows.sum(),
        curvature_at=1.0,
    )


def give_sites(own: Tuning, one_sided: OneSided, power: float) -> None:
    """Add tangent models with sites. Curvature goes as the parameter to this power."""
    shape = 1 + len(one_sided.tangents), own.curvature.shape[1]
    curvature, followed, pull = zeros((3, *shape))
    curvature[:], followed[:] = own.curvature[0], 1.0
    factor = (own.curvature_at / one_sided.parameter) ** power
    for place, sites in enumerate(one_sided.tangents, 1):
        curvature[place, sites.rows] = factor * sites.curvature
        followed[place, sites.rows], pull[place, sites.rows] = 0.0, factor * sites.pull
    own.curvature, own.followed, own.site_pull = curvature, followed, pull


def new_chain(problem: Problem, terms: Terms, model: TermModel, rng: Random) -> TermChain:
    """Allocate a chain, which must then be given a tuning and a model."""
    count, length, units = problem.predictors + 1, len(problem.response), terms.names.count + 1
    room = len(problem.inclusion.forced) + 1 + min(len(problem.inclusion.free), tuning.MOST_SLOTS)
    require_memory(
        8 * len(problem.inclusion.forced) ** 2, "The terms that are always in", "Use fewer."
    )
    recent = min(count, max(tuning.COLUMN_BYTES // (8 * length), 2))
    tangents = 1 if model.normal else 1 + tuning.MOST_TANGENTS
    pairs = min(2 ** (tangents * count**2).bit_length(), tuning.MOST_PRODUCTS)
    scales, whitened, position, drawn, other, step_taken = zeros((6, padded(room + 1)))
    depth = max(map(len, terms.lineages.values()), default=0)
    chain = TermChain(
        model=model,
        products=Products(
            columns=zeros((recent, length)),
            held=np.full(recent, -1),
            rows=np.zeros(count, np.int64),
            keys=np.full(pairs, -1),
            values=np.empty(pairs),
            stride=count if count**2 < pairs else 40503,
            work=zeros(length),
        ),
        rng=rng,
        inside=np.zeros(units, np.uint8),
        held=np.zeros(units, np.uint8),
        children=np.zeros(units, np.int64),
        local=np.full(units, problem.slab.form.typical_local),
        shared=problem.slab.form.typical_shared,
        slots=np.zeros(room, np.int64),
        spare_slots=np.empty(room, np.int64),
        lower=square_rows(room),
        scales=scales,
        whitened=whitened,
        position=position,
        drawn=drawn,
        other=other,
        step_taken=step_taken,
        cross=np.append(problem.cross[: count - 1], 0.0),
        coef=np.zeros(count),
        parameter=1.0,
        steepness=1.0,
        eta=zeros((2, length)),
        pull=zeros((2, length)),
        log_likelihood=zeros(2),
        switched=np.empty(tuning.LONGEST_JUMP + 2 * depth + 2, np.int64),
        looked_up=zeros(2),
    )
    if law := problem.slab.form.mixture:
        mixture = law.for_kernels(problem.dof, room)
        chain.mixed, chain.draw_g = look_up.bound_to(mixture), draw_g.bound_to(mixture)
    return chain


def _intercepts(chain: TermChain) -> int:
    return int(not chain.model.normal and chain.model.intercept_sd > 0)


def set_model(chain: TermChain, terms: Terms, model: Iterable[int]) -> None:
    """Put a chain in a model that keeps heredity, with its terms in this order."""
    model = list(model)
    columns = np.append([len(terms.owners)] * _intercepts(chain), terms.columns_of(model))
    chain.slots[: len(columns)], chain.size, chain.count = columns, len(columns), len(model)
    chain.inside[:] = 0
    chain.inside[[*model, -1]] = 1
    chain.held[:] = chain.inside
    parents = [each for term in model for each in terms.parents_of(term)]
    chain.children[:] = np.bincount(np.array(parents, np.int64), minlength=len(chain.children))


def columns_of(chain: TermChain) -> Indices:
    """Return the columns that are in, in the chain's own order."""
    return chain.slots[_intercepts(chain) : chain.size].copy()


def chain_state(chain: TermChain, terms: Terms) -> State:
    """Return where a chain is."""
    columns = columns_of(chain)
    model = terms.owners[columns[chain.model.places[columns] == 0]]
    return {
        "generator": generator_state(chain.rng),
        "terms": model,
        "local_precisions": chain.local[model],
        "shared_precision": chain.shared,
        "coefficients": chain.coef[columns],
        "intercept": float(chain.coef[-1]),
        "parameter": chain.parameter,
        "step": chain.step,
        "walks": {"tried": chain.tried, "accepted": chain.accepted},
        "crowded": chain.crowded,
        "work": chain.work,
    }


def restore_chain(chain: TermChain, terms: Terms, saved: Saved) -> None:
    """Undo `chain_state`."""
    model = saved.predictors("terms", terms.inclusion, model=True)
    columns = terms.columns_of(model)
    saved.require(
        len(terms.with_ancestors(model.tolist())) == len(model) and len(columns) < len(chain.slots),
        "terms",
    )
    set_model(chain, terms, model)
    chain.local[model] = saved.array("local_precisions", len(model), least=0)
    chain.coef[columns] = saved.array("coefficients", len(columns), least=-1e110, most=1e110)
    chain.coef[-1], chain.work = saved.number("intercept", -1e110, 1e110), saved.number("work", 0)
    chain.shared, chain.parameter = saved.positive("shared_precision"), saved.positive("parameter")
    chain.tried, chain.accepted = (
        saved.part("walks").count(name) for name in ("tried", "accepted")
    )
    chain.rng, chain.step, chain.crowded = (
        saved.generator(),
        saved.count("step"),
        saved.flag("crowded"),
    )
