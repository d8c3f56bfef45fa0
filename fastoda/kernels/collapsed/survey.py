"""Weigh the addition of every predictor to each of many drawn models.

A predictor that matters only in rare company is seldom invited while that company is in. Once in,
it holds the chain there unless one of the core can take its place. So the variance that it adds is
about its odds, which are the mass that it brings, times their ratio to the core's, which is how
long it stays. This only guides tuning, so members with no cached Gram row are left out.
"""

import numpy as np

from ...compiler import (
    LANES,
    Indices,
    Indices32,
    Matrix,
    Matrix32,
    Struct,
    Vector,
    Vector32,
    any_lane,
    array_at,
    convert,
    entry,
    inline,
    load,
    store,
    total,
    where,
)
from ..model.inclusion import NEVER
from ..model.marginal import Marginal, odds_after
from ..model.subset import Subset, factorise

_MOST_ODDS = 100.0  # so that a draw on its way from a start counts for little


class Survey(Struct):
    """The draws, and the problem by column, for a response of unit length."""

    columns: Indices32  # of all draws in turn
    starts: Indices  # of those to survey from,
    stops: Indices  # and their ends
    row_addresses: Indices  # where a column's whole Gram row is cached, or 0
    cross: Vector
    precision: Vector
    base: Vector32
    in_core: Vector32
    size_log_odds: Vector
    marginal: Marginal
    holds: Vector32  # that product, summed over the draws
    # Work space.
    subset: Subset
    tile: Matrix  # LANES columns' projections on the members
    inside: Vector32  # by column: 1 for the draw's members
    listed: Indices  # the first columns of the vectors that may have odds above one,
    odds: Matrix32  # and their odds


@inline
def _factorise_draw(survey: Survey, draw: int) -> None:
    subset, count, size = survey.subset, survey.row_addresses.shape[0], 0
    for item in range(survey.starts[draw], survey.stops[draw]):
        subset.columns[size] = survey.columns[item]
        size += int(survey.row_addresses[survey.columns[item]] != 0)
    subset.size = size
    for place in range(size):
        column = subset.columns[place]
        row = array_at(survey.row_addresses[column], np.float64, count)
        for other in range(place, size):
            subset.factor[place, other] = row[subset.columns[other]]
        subset.factor[place, size] = survey.cross[column]
        subset.precision[place] = survey.precision[column]
    factorise(subset)


@inline
def _mark_members(survey: Survey, draw: int, mark: float) -> None:
    for item in range(survey.starts[draw], survey.stops[draw]):
        survey.inside[survey.columns[item]] = mark


@inline
def _list_additions(survey: Survey) -> int:
    """Fill in `listed` and `odds` for the factorised draw, and count them."""
    subset, tile, count = survey.subset, survey.tile, survey.row_addresses.shape[0]
    factor, size, listed = subset.factor, subset.size, 0
    residual = 1.0 - subset.explained if subset.explained < 1.0 - 1e-9 else 1e-9
    for start in range(0, count, LANES):
        at = start if start + LANES < count else count - LANES  # rows are not padded
        score, pivot = load(survey.cross, at, LANES), load(survey.precision, at, LANES) + 1.0
        for place in range(size):
            row = array_at(survey.row_addresses[subset.columns[place]], np.float64, count)
            values = load(row, at, LANES)
            for above in range(place):
                values -= factor[above, place] * load(tile, (above, 0), LANES)
            values = values * subset.scales[place]
            store(tile, (place, 0), values)
            score, pivot = score - factor[place, size] * values, pivot - values * values
        prior = load(survey.base, at, LANES) + survey.size_log_odds[size]
        prior = where(load(survey.inside, at, LANES) > 0.0, NEVER, prior)
        squares = convert(score * score * (1.0 / residual), np.float32)
        left = convert(pivot, np.float32) - squares
        # The gain in log likelihood is at most m/2 × squares/left.
        if any_lane(squares * survey.marginal.half_dof + prior * left > 0.0):
            odds = odds_after(survey.marginal, residual, prior, score, pivot, 0.0)
            store(survey.odds, (listed, 0), where(odds < 1e30, odds, 1e30))
            for repeated in range(start - at):
                survey.odds[listed, repeated] = 0.0
            survey.listed[listed], listed = at, listed + 1
    return listed


@entry
def survey_additions(survey: Survey) -> None:
    """Add each draw's part to `holds`. There must be at least LANES predictors."""
    for draw in range(survey.starts.shape[0]):
        _factorise_draw(survey, draw)
        _mark_members(survey, draw, 1.0)
        listed, rivals = _list_additions(survey), 1.0
        _mark_members(survey, draw, 0.0)
        for item in range(listed):
            in_core = load(survey.in_core, survey.listed[item], LANES)
            rivals += total(load(survey.odds, (item, 0), LANES) * in_core)
        for item in range(listed):
            odds, at = load(survey.odds, (item, 0), LANES), survey.listed[item]
            odds = where(odds < _MOST_ODDS, odds, _MOST_ODDS)
            store(survey.holds, at, load(survey.holds, at, LANES) + odds * odds * (1.0 / rivals))
