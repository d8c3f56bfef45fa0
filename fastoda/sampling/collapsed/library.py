"""List the likeliest models of the focus: those that were drawn, and the best near them."""

import itertools
from collections.abc import Iterable

import numpy as np

from ...compiler import IndexMatrix, Indices, Vector
from ...kernels.collapsed.candidates import Candidates
from ...kernels.collapsed.focus import Focus
from ...kernels.collapsed.library import WORD_BITS, WORDS, Library, Listing, list_neighbours
from ...kernels.model.inclusion import NEVER
from ...runtime.workers import in_parallel
from ..checkpoint import Saved, State
from . import tuning

NO_MODELS: IndexMatrix = np.empty((0, WORDS), np.int64)
_MIXERS = np.array([1, 0x1E3779B97F4A7C15, 0x5851F42D4C957F2D])  # odd, to hash the words


def encode(owners: Indices, places: Indices, count: int) -> IndexMatrix:
    """Return the bits of `count` models, given each member's model and its place, or −1."""
    owners, places = owners[places >= 0], places[places >= 0]
    words = np.bincount(
        owners * WORDS + places // WORD_BITS, np.ldexp(1.0, places % WORD_BITS), count * WORDS
    )
    return words.astype(np.int64).reshape(count, WORDS)


def members(models: IndexMatrix) -> tuple[Indices, Indices]:
    """Undo `encode`."""
    octets = (
        models.astype("<i8").view(np.uint8).reshape(len(models), WORDS, 8)[..., : WORD_BITS // 8]
    )
    bits = np.unpackbits(octets.ravel(), bitorder="little").view(bool)
    return np.divmod(np.flatnonzero(bits), WORDS * WORD_BITS)


def _distinct(models: IndexMatrix) -> Indices:
    """List the first row of each model."""
    keys = models @ _MIXERS
    order = np.argsort(keys)  # several times as fast as the stable sort of `np.unique`
    starts = np.flatnonzero(np.diff(keys[order], prepend=~keys[order[:1]]))
    return np.minimum.reduceat(order, starts)


def new_library(models: IndexMatrix, log_weights: Vector) -> Library:
    """Describe distinct models to compiled code."""
    order = np.lexsort(models.T[::-1])
    cumulative = np.cumsum(np.exp(log_weights[order] - log_weights.max(initial=-np.inf)))
    return Library(
        models=models[order],
        log_weights=log_weights[order],
        cumulative=cumulative / cumulative[-1:],
    )


def _library_of(parts: Iterable[tuple[IndexMatrix, Vector]]) -> Library:
    models, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    kept = _distinct(models)
    return new_library(models[kept], weights[kept])


def merged(*libraries: Library) -> Library:
    """List the models of all these libraries, whose weights must be on one scale."""
    return _library_of((each.models, each.log_weights) for each in libraries)


def _clusters(models: IndexMatrix) -> Indices:
    """Label the models by their nearest of some centres, each as far as can be from the others."""
    labels, distances = np.zeros(len(models), np.int64), np.full(len(models), WORDS * WORD_BITS)
    for label in range(tuning.CLUSTERS):
        apart = np.bitwise_count(models ^ models[distances.argmax()]).sum(axis=1, dtype=np.int64)
        labels[apart < distances], distances = label, np.minimum(apart, distances)
    return labels


def _best_near(
    focus: Focus, outer: Candidates, models: IndexMatrix, weights: Vector, expansions: int
) -> tuple[IndexMatrix, Vector]:
    """List the neighbours of some of these models, then of the best so far; keep the heaviest."""
    most, each = tuning.LISTED_PER_EXPANSION * expansions, expansions // tuning.GENERATIONS
    listing = Listing(models=np.empty((8 * most, WORDS), np.int64), log_weights=np.empty(8 * most))
    listing.least = np.median(weights) - tuning.LISTED_BELOW
    seeds, expanded = (
        np.arange(0, len(models), -(-len(models) // each)),
        np.zeros(len(models), bool),
    )
    for _ in range(tuning.GENERATIONS):
        listing.seeds, listing.seed_weights = models[seeds], weights[seeds]
        list_neighbours(focus, outer, listing)
        expanded[seeds], found = True, listing.found
        models = np.concatenate([models, listing.models[:found]])
        weights = np.concatenate([weights, listing.log_weights[:found]])
        kept = _distinct(models)
        kept = kept[np.argsort(-weights[kept].astype(np.float32))[:most]]
        models, weights = models[kept], weights[kept]
        expanded = np.append(expanded, np.zeros(found, bool))[kept]
        if len(kept) == most:
            listing.least = weights[-1]
        seeds = np.flatnonzero(~expanded)[:each]
    return models, weights


def build_library(
    spaces: list[tuple[Focus, Candidates]],
    drawn: IndexMatrix,
    known: IndexMatrix,
    annealed: IndexMatrix,
    expansions: int,
) -> Library:
    """List the best models of each cluster of those drawn, known before or found by annealing.

    A chain leaves a mode only from its listed models, so a light or broad mode needs as many as the
    heaviest does. `spaces` are copies of one work space, and of the other members, to share out.
    """
    models = np.concatenate([drawn, known, annealed])
    first = _distinct(models)
    listing = Listing(seeds=models[first], seed_weights=np.empty(len(first)))
    list_neighbours(*spaces[0], listing)
    usual = np.median(listing.seed_weights[first < len(drawn)])
    below = np.where(
        first < len(drawn) + len(known), tuning.LIGHTEST_SEED, tuning.LIGHTEST_ANNEALED
    )
    likely = listing.seed_weights > np.maximum(usual - below, NEVER / 8)
    models, weights = listing.seeds[likely], listing.seed_weights[likely]
    if not len(models):
        return new_library(models, weights)
    labels, each = _clusters(models), expansions // tuning.CLUSTERS
    clusters = [labels == label for label in np.unique(labels)]

    def expand(turn: int) -> list[tuple[IndexMatrix, Vector]]:
        own = clusters[turn :: len(spaces)]
        return [_best_near(*spaces[turn], models[some], weights[some], each) for some in own]

    parts = itertools.chain(*in_parallel(expand, range(len(spaces))))
    return _library_of(parts)


def library_state(library: Library) -> State:
    """Describe a library for a checkpoint: each model's size, and their places in turn."""
    owners, places = members(library.models)
    return {
        "sizes": np.bincount(owners, minlength=len(library.models)).astype(np.int32),
        "places": places.astype(np.uint8),
        "log_weights": library.log_weights,
    }


def restore_library(saved: Saved, count: int) -> Library:
    """Undo `library_state`, for a focus of this many predictors."""
    sizes = saved.counts("sizes", None, most=count)
    places = saved.counts("places", int(sizes.sum()), most=count - 1)
    owners = np.repeat(np.arange(len(sizes)), sizes)
    saved.require((np.diff(owners * count + places) > 0).all(), "places")
    models = encode(owners, places, len(sizes))
    saved.require(len(_distinct(models)) == len(models), "places")
    return new_library(models, saved.array("log_weights", len(sizes)).astype(np.float64))
