"""Move straight between the likeliest models of the focus, however far apart they are.

Warm-up lists some thousands of them with their weights. From a listed model the chain proposes
another in proportion to those weights, and the true weights accept or reject it. If the focus has
every predictor, that is a Gibbs step within the list. A model is a row of bits, one for each place.
"""

import math

from ...compiler import LANES, IndexMatrix, Indices, Struct, Vector, entry, inline, kernel, store
from ..model.inclusion import NEVER
from ..model.marginal import log_marginal
from ..numerics.random import Random, uniform
from .candidates import Candidates, factorise_members
from .flips import prepare_drop
from .focus import Focus, condition, hold_start, refresh_focus, set_residual
from .moves import flip_odds, replacement_weights

WORDS, WORD_BITS = 3, 48  # that describe a model; short words keep clear of the sign


class Library(Struct):
    """The listed models, shared by all chains."""

    models: IndexMatrix  # in lexical order
    log_weights: Vector
    cumulative: Vector  # their shares of the proposals


@inline
def _toggle(model: Indices, place: int) -> None:
    model[place // WORD_BITS] ^= 1 << place % WORD_BITS


@kernel
def encode(inner: Candidates, model: Indices) -> None:
    """Write the members as bits."""
    for word in range(WORDS):
        model[word] = 0
    for slot in range(inner.size):
        _toggle(model, inner.members[slot])


@kernel
def _hold(focus: Focus, model: Indices) -> None:
    size = 0
    for word in range(WORDS):
        bits, place = model[word], word * WORD_BITS
        while bits:
            focus.start[size] = place
            size, bits, place = size + (bits & 1), bits >> 1, place + 1
    hold_start(focus, size)


@kernel
def _log_weight(focus: Focus) -> float:
    """Weigh the members afresh."""
    inner = focus.inner
    factorise_members(inner)
    set_residual(focus)
    value = log_marginal(inner.marginal, inner.subset, inner.residual / focus.outside_squares)
    for slot in range(inner.size):
        value += inner.base[inner.members[slot]] + inner.size_log_odds[slot]
    focus.work += 200.0 + inner.size * (20.0 + 2.0 * inner.size)
    return value


@inline
def _find(library: Library, model: Indices) -> int:
    """Return a model's row, or −1."""
    low, high = 0, library.models.shape[0]
    while low < high:
        middle, word = (low + high) // 2, 0
        while word < WORDS and library.models[middle, word] == model[word]:
            word += 1
        if word == WORDS:
            return middle
        if library.models[middle, word] < model[word]:
            low = middle + 1
        else:
            high = middle
    return -1


@inline
def redraw_listed(focus: Focus, library: Library, model: Indices, rng: Random) -> None:
    """If the present model is listed, offer another. `model` is work space."""
    encode(focus.inner, model)
    present = _find(library, model)
    if present < 0:
        return
    target, proposed, high = uniform(rng), 0, library.cumulative.shape[0] - 1
    while proposed < high:
        middle = (proposed + high) // 2
        if library.cumulative[middle] < target:
            proposed = middle + 1
        else:
            high = middle
    log_ratio = library.log_weights[present] - library.log_weights[proposed] - _log_weight(focus)
    _hold(focus, library.models[proposed])
    if not math.log(uniform(rng)) < log_ratio + _log_weight(focus):
        _hold(focus, model)
    refresh_focus(focus)


class Listing(Struct):
    """Models to weigh, and room for those one flip or swap from them."""

    seeds: IndexMatrix
    seed_weights: Vector
    least: float  # log weight of a neighbour worth listing
    models: IndexMatrix  # empty to weigh the seeds alone
    log_weights: Vector
    found: int


@kernel
def _list_above(listing: Listing, inner: Candidates, seed: int, dropped: int) -> None:
    """List the changes whose odds, in `chance`, make a model worth it."""
    log_weight = listing.seed_weights[seed]
    least_odds = math.exp(listing.least - log_weight) + 1e-25
    for place in range(inner.width):
        if inner.chance[place] > least_odds and listing.found < listing.models.shape[0]:
            model = listing.models[listing.found]
            for word in range(WORDS):
                model[word] = listing.seeds[seed, word]
            _toggle(model, place)
            if dropped >= 0:
                _toggle(model, dropped)
            listing.log_weights[listing.found] = log_weight + math.log(inner.chance[place])
            listing.found += 1


@entry
def list_neighbours(focus: Focus, outer: Candidates, listing: Listing) -> None:
    """Weigh the seeds and list their neighbours, given one chain's members outside the focus."""
    inner, listing.found = focus.inner, 0
    inner.marginal.half_dof = focus.half_dof
    condition(focus, outer)
    for seed in range(listing.seeds.shape[0]):
        _hold(focus, listing.seeds[seed])
        listing.seed_weights[seed] = _log_weight(focus)
        if listing.models.shape[0] and listing.seed_weights[seed] > NEVER / 8:
            refresh_focus(focus)
            for at in range(0, inner.width, LANES):
                store(inner.chance, at, flip_odds(inner, at))
            _list_above(listing, inner, seed, -1)
            for slot in range(inner.size):
                prepare_drop(inner, inner.members[slot])
                replacement_weights(inner, inner.members[slot])
                _list_above(listing, inner, seed, inner.members[slot])
