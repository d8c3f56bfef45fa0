"""Nodewise regressions: each column on a few of the others, by forward selection.

Predictors that explain y only together must nearly cancel each other, whatever y is. What such a
regression leaves of its column is the direction that they span between them, and its product with
a model's residual shows at once whether that direction matters (as in the debiased lasso).
"""

import math
from typing import Any

import numpy as np

from ...compiler import (
    LANES,
    Bytes,
    IndexMatrix,
    Indices,
    Indices32,
    Matrix32,
    Struct,
    Vector32,
    any_lane,
    by_type,
    entry,
    filled,
    inline,
    kernel,
    load,
    store,
    where,
)

MOST_REGRESSORS = 24
MOST_VALUES = MOST_REGRESSORS * (MOST_REGRESSORS + 5) // 2
_COLLINEAR = 3e-5  # single precision cannot tell less than this from nothing
# A step must remove this share of what equal steps would need to remove it all by the last.
_LEAST_PACE = 0.7


class Regressions(Struct):
    """Column j owns steps starts[j] … starts[j + 1], and values from value_starts[j].

    Step t has t + 3 values: its regressor's Cholesky row, the reciprocal of its diagonal, the
    column's loading on it, and what is then left of the column.
    """

    starts: Indices
    regressors: Indices32
    value_starts: Indices
    values: Vector32


class Selection(Struct):
    """The work space of one column's regression, on `width` candidates."""

    rows: float  # of the data, as far as they limit how well a correlation is known
    threshold: float  # for a squared t statistic
    given: IndexMatrix  # each column's regressors, ending at −1; or empty, to select them
    bars: Vector32  # by column: given regressors are kept only if they leave less than this
    repeated: Bytes  # by column: whether an equal column comes before it, and stands for it
    count: int  # of the candidates, if they are not all the columns
    width: int
    columns: Indices  # the candidates
    score: Vector32  # products with the column, given the regressors so far
    pivot: Vector32
    basis: Matrix32  # for each regressor, its products with the candidates given those before it


class WholeGram(Struct):
    """A source in which every column is a candidate."""

    gram: Matrix32


@by_type
def list_candidates(source: Any, work: Selection, column: int) -> None:
    """Set `columns`, `count`, and `width`, a multiple of LANES."""


@by_type
def fill_products(source: Any, work: Selection, column: int, out: Vector32) -> None:
    """Write a column's products with the candidates."""


@list_candidates.register(WholeGram)
def _all_columns(source: WholeGram, work: Selection, column: int) -> None:
    work.width = source.gram.shape[1]


@fill_products.register(WholeGram)
def _gram_row(source: WholeGram, work: Selection, column: int, out: Vector32) -> None:
    gram = source.gram
    if work.given.shape[0]:
        for place in range(work.width):
            out[place] = gram[column, work.columns[place]] if place < work.count else 0.0
    else:
        for at in range(0, gram.shape[1], LANES):
            store(out, at, load(gram, (column, at), LANES))


@kernel
def _best_regressor(work: Selection, left: float, least_gain: float) -> int:
    """Find the candidate that explains most of what is left, short of all of it; or −1."""
    score, pivot, best, highest, most = work.score, work.pivot, -1, least_gain, left - _COLLINEAR
    for at in range(0, work.width, LANES):
        scores = load(score, at, LANES)
        if any_lane(scores * scores > highest * load(pivot, at, LANES) + 1e-10):
            for place in range(at, at + LANES):
                gain = score[place] * score[place] / pivot[place]
                # The margin keeps rounding from choosing between equal columns.
                if pivot[place] > _COLLINEAR and highest * 1.0001 < gain < most:
                    best, highest = place, gain
    return best


@kernel
def _take_regressor(work: Selection, step: int, place: int, values: Vector32) -> None:
    """Partial a candidate out of the rest, once its products are in `basis[step]`."""
    score, pivot, basis = work.score, work.pivot, work.basis
    root = 1.0 / math.sqrt(pivot[place])
    loading = score[place] * root
    for above in range(step):
        values[above] = basis[above, place]
    values[step], values[step + 1] = root, loading
    for at in range(0, work.width, LANES):
        row = load(basis, (step, at), LANES)
        for above in range(step):
            row -= values[above] * load(basis, (above, at), LANES)
        row = row * root
        store(basis, (step, at), row)
        store(score, at, load(score, at, LANES) - loading * row)
        left = load(pivot, at, LANES) - row * row
        store(pivot, at, where(left > _COLLINEAR, left, _COLLINEAR / 2))


@inline
def _next_regressor(work: Selection, step: int, last: int, left: float) -> int:
    """Return the place of the next regressor after the one at `last`, or −1."""
    if step + 3 > work.rows / 2:
        return -1
    if not work.given.shape[0]:
        by_chance = 1.0 - math.exp(-work.threshold / (work.rows - step))
        pace = _LEAST_PACE / (MOST_REGRESSORS - step)
        return _best_regressor(work, left, left * (by_chance if by_chance > pace else pace))
    for place in range(last + 1, work.count):
        score, pivot = work.score[place], work.pivot[place]
        if pivot > _COLLINEAR and score * score < (left - _COLLINEAR) * pivot:
            return place
    return -1


@inline
def _list_given(work: Selection, column: int) -> None:
    work.count = 0
    while work.count < work.given.shape[1] and work.given[column, work.count] >= 0:
        work.columns[work.count] = work.given[column, work.count]
        work.count += 1
    work.width = (work.count + LANES - 1) & -LANES


@inline
def regress_columns(source: Any, work: Selection, found: Regressions, first: int) -> None:
    """Regress as many columns from `first` on as `found` has room for."""
    for done in range(found.starts.shape[0] - 1):
        column, steps, values = first + done, found.starts[done], found.value_starts[done]
        found.starts[done + 1], found.value_starts[done + 1] = steps, values
        if work.repeated[column]:
            continue
        if work.given.shape[0]:
            _list_given(work, column)
        else:
            list_candidates(source, work, column)
        fill_products(source, work, column, work.score)
        for at in range(0, work.width, LANES):
            store(work.pivot, at, filled(1.0, np.float32, LANES))
        left, place = 1.0, -1
        for step in range(MOST_REGRESSORS):
            place = _next_regressor(work, step, place, left)
            if place < 0:
                break
            found.regressors[steps] = regressor = work.columns[place]
            fill_products(source, work, regressor, work.basis[step])
            _take_regressor(work, step, place, found.values[values:])
            gain = found.values[values + step + 1] * found.values[values + step + 1]
            found.values[values + step + 2] = left = left - gain
            steps, values = steps + 1, values + step + 3
            # Given regressors are kept up to the last that removes a third of what is left.
            if not work.given.shape[0] or (left < work.bars[column] and 2.0 * gain > left):
                found.starts[done + 1], found.value_starts[done + 1] = steps, values


class Scores(Struct):
    """Products of the columns with LANES residuals, in units of σ, and what each column hides."""

    products: Matrix32
    ridge: float  # a slab's λ, which hides directions shorter than this
    own: Vector32  # for the first residual
    other: Vector32  # the largest for any other
    work: Matrix32


@inline
def _score_column(found: Regressions, scores: Scores, column: int) -> None:
    products, values, work = scores.products, found.values, scores.work
    at, first = found.value_starts[column], found.starts[column]
    own, best = load(products, (column, 0), LANES), filled(0.0, np.float32, LANES)
    visible = own * own
    for step in range(found.starts[column + 1] - first):
        effect = load(products, (found.regressors[first + step], 0), LANES)
        visible = where(effect * effect > visible, effect * effect, visible)
        for above in range(step):
            effect -= values[at + above] * load(work, (above, 0), LANES)
        effect = effect * values[at + step]
        store(work, (step, 0), effect)
        own -= values[at + step + 1] * effect
        hidden = own * own * (1.0 / (values[at + step + 2] + scores.ridge)) - visible
        best = where(hidden > best, hidden, best)
        at += step + 3
    store(work, (0, 0), best)
    highest = 0.0
    for lane in range(1, LANES):
        highest = work[0, lane] if work[0, lane] > highest else highest
    scores.own[column], scores.other[column] = work[0, 0], highest


@entry
def regress_on_gram(source: WholeGram, work: Selection, found: Regressions, first: int) -> None:
    """Run `regress_columns` with every column as a candidate."""
    regress_columns(source, work, found, first)


@entry
def score_columns(found: Regressions, scores: Scores) -> None:
    """Find by how much each column's squared z, given its regressors, tops any of theirs alone."""
    for column in range(scores.own.shape[0]):
        if found.starts[column + 1] > found.starts[column]:
            _score_column(found, scores, column)
