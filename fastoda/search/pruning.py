"""Reach modes from above, by pruning the large models of `find_crowds`."""

import numpy as np

from ..compiler import Indices
from ..kernels.model.inclusion import NEVER
from . import tuning
from .climbs import climbed, weigh_models
from .crowd import find_crowds
from .landscape import ExpandedLandscape, Landscape
from .leads import find_leads


def crowded_modes(landscape: Landscape, indicators: Indices) -> list[Indices]:
    """List the modes below each crowd, and any dense one that has a claim beside them."""
    crowds, forced = find_crowds(landscape, indicators), landscape.inclusion.forced
    modes, expanded = crowds.models, isinstance(landscape, ExpandedLandscape)
    for _ in range(1 + 2 * expanded):  # each time with a tangent nearer the mode
        modes = [climbed(landscape, model, model) for model in modes]
    if not crowds.ranked.size:
        return modes
    dense = _completed(landscape.linear(), np.union1d(forced, crowds.ranked))
    if isinstance(landscape, ExpandedLandscape):
        dense = _refitted(landscape, dense, crowds.ranked)
    weights = weigh_models(landscape, [dense, *modes])
    # Searching round a large model costs much.
    least = weights[1:].max() - tuning.FAINTEST_MODE - (len(dense) - len(forced)) / 2
    return modes + [dense] * bool(weights[0] > least)


def _with_leads(landscape: Landscape, model: Indices) -> Indices:
    leads = find_leads(landscape, None, model).predictors
    return np.union1d(model, leads[landscape.inclusion.log_odds[leads] > NEVER / 2])


def _completed(landscape: Landscape, crowd: Indices) -> Indices:
    """Prune a crowd, and add those that it lacked."""
    modes, forced = [climbed(landscape, crowd, crowd)], len(landscape.inclusion.forced)
    # A large model fits the noise so well that each member seems to pay its way.
    while (size := len(modes[-1]) - forced) > tuning.REFITTED_SHARE * landscape.design.observations:
        fewer = climbed(landscape, modes[-1], modes[-1], forced + int(tuning.THINNED_TO * size))
        if len(fewer) == len(modes[-1]):
            break
        modes.append(climbed(landscape, fewer, fewer))
    model = modes[weigh_models(landscape, modes).argmax()] if len(modes) > 1 else modes[0]
    for _ in range(tuning.MOST_COMPLETIONS * (len(model) - forced > tuning.OVERSHOOT // 2)):
        before, model = model, climbed(landscape, model, _with_leads(landscape, model))
        if len(np.setdiff1d(model, before)) < 2:
            break
    return model


def _refitted(landscape: ExpandedLandscape, linear_mode: Indices, ranked: Indices) -> Indices:
    """Grow and prune by turns, fitting the likelihood again every few predictors.

    Where a binary response is nearly separated, each effect is worth little until most are in. So
    one climb would drop them all, and at first the model is held above a size.
    """
    rows, forced = landscape.design.observations, len(landscape.inclusion.forced)
    count = int(min(tuning.REFITTED_SHARE * rows, len(ranked) / 2))
    model = _pruned(landscape, np.union1d(linear_mode, ranked[:count]), forced + count // 2)
    for least in (forced + count // 2, forced):
        for _ in range(tuning.MOST_COMPLETIONS):
            size = len(model) + int(tuning.REGROWTH * (len(model) - forced)) + 2
            grown = climbed(landscape, model, _with_leads(landscape, model), size)
            before, after = weigh_models(
                landscape, [model, new := _pruned(landscape, grown, least)]
            )
            model = new if after > before else model
            if after < before + tuning.WORTH_A_ROUND:
                break
    return model


def _pruned(landscape: ExpandedLandscape, model: Indices, least: int) -> Indices:
    """Return the best model on the way down, stopping at a size or once well past the best."""
    best, forced = model, len(landscape.inclusion.forced)
    while (size := forced + int(tuning.PRUNED_TO * (len(model) - forced))) >= max(
        least, forced + 1
    ):
        model = climbed(landscape, model, model, size)
        top, weight = weigh_models(landscape, [best, model])
        if weight < top - tuning.LEFT_BEHIND or len(model) > size:
            break
        best = model if weight > top else best
    return best
