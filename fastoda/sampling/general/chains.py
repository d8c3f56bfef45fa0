"""Put a chain in a model, and save and restore where it is."""

import numpy as np

from ...compiler import Indices, Vector, uncompiled
from ...kernels.general.state import Chain
from ...likelihoods.components.moves import STEP, leaps_for
from ...likelihoods.likelihood import Expansion, padded_copy
from ..checkpoint import Saved, State, generator_state
from .posterior import TermPosterior

_LARGEST = 1e110  # coefficient


def set_model(chain: Chain, posterior: TermPosterior, terms: Indices) -> None:
    """Put a chain in a model that keeps heredity, with its terms in this order."""
    intercepts = np.full(posterior.intercepts, posterior.problem.predictors)
    columns = np.append(intercepts, posterior.columns_of(terms))
    chain.slots[: len(columns)], chain.count = columns, len(terms)
    chain.size = chain.end = len(columns)
    chain.slot_of[:], chain.slot_of[columns] = -1, np.arange(len(columns))
    chain.inside[:], chain.inside[terms], chain.inside[-1] = 0, 1, 1
    parents = [each for term in terms.tolist() for each in posterior.terms.parents_of(term)]
    chain.children[:] = np.bincount(np.array(parents, np.int64), minlength=len(chain.children))
    chain.factor.built = chain.factor.untouched = 0


def set_coefficients(
    chain: Chain, posterior: TermPosterior, coef: Vector, intercept: float
) -> None:
    """Give a chain the coefficients of the design's columns, in the order of its slots."""
    first = posterior.intercepts
    chain.coef[first : chain.size] = posterior.restated(terms_of(chain, posterior), coef, back=True)
    chain.coef[:first] = intercept / (chain.posterior.intercept_scale or 1.0)
    chain.summed = False


def columns_of(chain: Chain, posterior: TermPosterior) -> Indices:
    """Return the columns that are in, in the chain's own order."""
    return chain.slots[posterior.intercepts : chain.size].copy()


def terms_of(chain: Chain, posterior: TermPosterior) -> Indices:
    """Return the terms that are in, in that order."""
    owners = posterior.terms.owners[columns_of(chain, posterior)]
    return owners[np.diff(owners, prepend=-1) != 0]


def coefficients_of(chain: Chain, posterior: TermPosterior) -> tuple[Vector, float]:
    """Undo `set_coefficients`."""
    first = posterior.intercepts
    coef = posterior.restated(terms_of(chain, posterior), chain.coef[first : chain.size])
    return coef, float(chain.coef[:first].sum() * chain.posterior.intercept_scale)


def fit_of(chain: Chain, posterior: TermPosterior) -> Vector:
    """Return a chain's η."""
    coef, intercept = coefficients_of(chain, posterior)
    return np.asarray(
        intercept + coef @ posterior.problem.design.columns(columns_of(chain, posterior))
    )


def set_likelihood(
    chain: Chain, posterior: TermPosterior, typical: Expansion, effect_step: float
) -> None:
    """Give a chain hooks of its own, for this tangent model."""
    response = chain.likelihood = posterior.problem.likelihood.response(typical)
    if typical.coupling:
        response.times_curvature = typical.coupling.hook()
    chain.pool.curved_column = -1
    if hasattr(response, "trajectories"):
        response.trajectories[STEP] = effect_step
        response.draw_calls = 0.5 * uncompiled(leaps_for)(effect_step)


def effects_of(chain: Chain, posterior: TermPosterior) -> Vector | None:
    """Return the effects of any variance component, as they are recorded."""
    if not (find := chain.likelihood.find_effects):
        return None
    find(padded_copy(fit_of(chain, posterior), posterior.source.rows), chain.parameters)
    return chain.likelihood.effects[: posterior.problem.likelihood.effects].copy()


def set_effects(
    chain: Chain, posterior: TermPosterior, typical: Expansion, effects: Vector
) -> None:
    """Undo `effects_of`, under what may be another tangent model."""
    eta = fit_of(chain, posterior)
    values = posterior.problem.likelihood.standardised(typical, eta, chain.parameters, effects)
    if values is not None:
        chain.likelihood.standardised[: len(values)] = values


def restore_effects(
    chain: Chain, posterior: TermPosterior, typical: Expansion, saved: Saved
) -> None:
    """Take the effects as the kernels held them, unless another processor had another basis."""
    effects = 1.0 * saved.array("effects", posterior.problem.likelihood.effects)
    standardised = chain.likelihood.standardised
    if len(held := saved.array("standardised", None, least=-1e9, most=1e9)) == len(standardised):
        standardised[:] = held
    found = effects_of(chain, posterior)
    if found is None or not np.allclose(found, effects, 0, 1e-5 * np.abs(effects).max()):
        standardised[:] = 0.0
        set_effects(chain, posterior, typical, effects)


def chain_state(chain: Chain, posterior: TermPosterior) -> State:
    """Return where a chain is."""
    terms, (coef, intercept) = terms_of(chain, posterior), coefficients_of(chain, posterior)
    effects = effects_of(chain, posterior)
    return {
        "effects": effects,
        "standardised": None if effects is None else chain.likelihood.standardised.copy(),
        "generator": generator_state(chain.rng),
        "terms": terms,
        "local_precisions": chain.local[terms],
        "shared_precision": chain.shared,
        "coefficients": coef,
        "intercept": intercept,
        "unrounded": chain.coef[: chain.size].copy(),  # those two, as the kernels hold them
        "parameters": chain.parameters.copy(),
        "step": chain.step,
        "moves": chain.counts.copy(),
        "crowded": chain.crowded,
        "work": chain.work,
    }


def restore_chain(chain: Chain, posterior: TermPosterior, saved: Saved) -> None:
    """Undo `chain_state`. An earlier sampler's chain lacks the optional items."""
    terms = saved.predictors("terms", posterior.terms.inclusion, model=True)
    size = int(posterior.widths[terms].sum())
    whole = len(posterior.terms.with_ancestors(terms.tolist())) == len(terms)
    saved.require(whole and size < len(chain.slots), "terms")
    set_model(chain, posterior, terms)
    coef = saved.array("coefficients", size, least=-_LARGEST, most=_LARGEST)
    set_coefficients(chain, posterior, 1.0 * coef, saved.number("intercept", -_LARGEST, _LARGEST))
    if saved.has("unrounded"):  # which another processor, with another basis, cannot use
        values, rounded = saved.array("unrounded", chain.size), chain.coef[: chain.size]
        if np.allclose(values, rounded, 0, 1e-8 * np.abs(rounded).max(initial=0)):
            rounded[:] = values
    chain.parameters[:] = saved.array("parameters", len(chain.parameters), least=1e-300, most=1e300)
    chain.shared, chain.rng = saved.positive("shared_precision"), saved.generator()
    chain.step, chain.work = saved.count("step"), saved.number("work", 0)
    chain.crowded = saved.flag("crowded")
    if saved.has("local_precisions"):
        chain.local[terms] = saved.array("local_precisions", len(terms), least=0)
    elif draw := posterior.problem.slab.form.draw_local:
        halves = 0.5 * chain.posterior.slab.fixed[terms] * chain.shared * coef**2
        chain.local[terms] = [draw(half, chain.rng) for half in halves.tolist()]
    if saved.has("moves"):
        chain.counts[:] = saved.array("moves", *chain.counts.shape, least=-1.0)
