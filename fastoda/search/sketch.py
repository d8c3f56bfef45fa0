"""Find the correlates of each column of a design too wide for a Gram matrix."""

import math
from collections.abc import Iterator
from functools import cache
from statistics import NormalDist

import numpy as np

from ..compiler import LANES, Bytes, Indices, Matrix8, Vector32, padded, zeros
from ..kernels.search.correlates import LISTED, Correlates, Sketch, offer_rows
from ..kernels.search.rotation import BLOCK, ROUNDS, Rotation, rotate_columns
from ..kernels.search.signs import SPAN, TILE, Signs, compare_signs, new_sign_work
from ..kernels.search.summaries import PEAKS, WORD, Summaries, summarise
from ..problem.design_matrix import DesignMatrix
from ..runtime.memory import require_memory
from ..runtime.watch import paced
from ..runtime.workers import in_parallel
from . import tuning

_BLOCK_ITEMS = 2**19
MOST_ROTATED = 4096  # rows; with more, random directions are as good as orthogonal
_EXACT_UNIT = 2.0**20


def sketch_design(design: DesignMatrix, *, exact: bool) -> tuple[Sketch, float, str]:
    """Return the sketch, how many rows it is worth, and which pairs of columns were weighed."""
    rows, count = design.shape
    length = tuning.COORDINATES if count <= tuning.MANY_COLUMNS else tuning.FEWER_COORDINATES
    whole = -(-rows // BLOCK) * BLOCK  # coordinates that lose nothing
    length = min(whole, MOST_ROTATED) if exact else length
    require_memory(count * (4 * rows * exact + length), "The search", "Use search='local'.")
    coordinates, scale = (_rotate if rows <= MOST_ROTATED else _project)(design, length)
    lists = Correlates(
        columns=np.full((count, LISTED), -1, np.int32),
        closeness=np.zeros((count, LISTED), np.int32),
        least=np.empty(count, np.int64),
    )
    z = -NormalDist().inv_cdf(min(tuning.CHANCE_CORRELATES / count, 0.5) / 2)
    if exact:
        lists.least[:] = _EXACT_UNIT * z / math.sqrt(design.observations + z * z)
        _compare_exactly(design, lists)
        scope = "every pair of columns"
    else:
        # By chance, signs differ as coins do, and the angle itself varies with the sample.
        lists.least[:] = z * math.sqrt(length / 4 + (length / math.pi) ** 2 / design.observations)
        lists.least[scale == 0] = length
        scope = _compare_all_signs(_summaries(coordinates, scale), lists, scale > 0)
    if whole <= length / 2:  # more coordinates than rows serve the signs alone
        coordinates, scale = _rotate(design, whole)
    # Fewer coordinates than rows add as much noise to a correlation as a sample of that size.
    known = 1 / (1 / design.observations + max(1 / length - 1 / rows, 0))
    return Sketch(lists=lists, coordinates=coordinates, scale=scale), known, scope


def _rotate(design: DesignMatrix, length: int) -> tuple[Matrix8, Vector32]:
    """Return the columns' coordinates in a random frame, and their scales."""
    rows, count = design.shape
    items = max(-(-rows // BLOCK) * BLOCK, length)
    # The seed is fixed because the sketch belongs to the design, and not to any one fit.
    rng = np.random.default_rng(0)
    orders = np.array([rng.permutation(items) for _ in range(ROUNDS)])
    flips = rng.choice(np.array([-1, 1], np.float32), (ROUNDS, items))
    coordinates, scale = zeros((count, length), np.int8), np.zeros(padded(count), np.float32)
    rounded = design.gram.rounded if design.gram.rounds else None
    step = padded(_BLOCK_ITEMS // rows)

    def rotate(start: int) -> None:
        some, work = slice(start, start + step), zeros((2 * items, LANES), np.float32)
        block = design.source.dense(some).T if rounded is None else rounded[some]
        rotation = Rotation(
            orders=orders, flips=flips, work=work, coordinates=coordinates, scale=scale
        )
        rotate_columns(rotation, np.ascontiguousarray(block, np.float32), start)

    in_parallel(rotate, range(0, count, step))
    return coordinates, scale[:count]


def _project(design: DesignMatrix, length: int) -> tuple[Matrix8, Vector32]:
    """Do as `_rotate` does with a few directions at a time, and no dense copy of a column."""
    (rows, count), source, rng = design.shape, design.source, np.random.default_rng(0)
    coordinates: Matrix8 = zeros((count, length), np.int8)
    squares = np.zeros(count)
    step = 64 if max(rows, count) < 2**18 or source.compact else 8
    for start in paced(range(0, length, step)):
        directions = rng.standard_normal((step, rows))
        root = source.root_weights
        directions -= design.intercept * np.outer(directions @ root / source.total_weight, root)
        block = source.products(directions).T
        block = np.sign(block) * np.rint(32 * np.abs(block)).clip(1, 127)
        coordinates[:, start : start + step] = block
        squares += np.einsum("ij,ij->i", block, block)
    scale = ((squares > 0) / np.sqrt(squares.clip(1))).astype(np.float32)
    return coordinates, scale


def _summaries(coordinates: Matrix8, scale: Vector32) -> Summaries:
    count, length = coordinates.shape
    summaries = Summaries(
        words=np.empty((length // WORD, count), np.int64),
        levels=zeros((count, length // 4), np.int8),
        peaks=zeros((count, 2 * PEAKS), np.int16),
    )
    in_parallel(
        lambda first: summarise(coordinates, scale, summaries, first, min(first + step, count)),
        range(0, count, step := _BLOCK_ITEMS // 64),
    )
    return summaries


def _compare_exactly(design: DesignMatrix, lists: Correlates) -> None:
    columns = design.source.transposed(np.float32)
    for start in paced(range(0, len(columns), step := max(2**25 // len(columns), 32))):
        offer_rows(lists, columns[start : start + step] @ columns.T, start, _EXACT_UNIT)


def _compare_all_signs(summaries: Summaries, lists: Correlates, varies: np.ndarray) -> str:
    usable, words = np.flatnonzero(varies), summaries.words
    count = len(usable)
    if count**2 / 2 <= tuning.MOST_PAIRS:
        _compare_in_order(summaries, lists, usable, count)
        return "every pair of columns, by a sketch"
    reach = max(int(tuning.MOST_PAIRS / count / (tuning.SORTINGS + 1)), 64)
    _compare_in_order(summaries, lists, usable, reach)
    bits, rng = min(int(math.log2(count / reach)) + 1, 16), np.random.default_rng(1)
    for _ in range(tuning.SORTINGS):
        key = np.zeros(count, np.uint16)
        chosen = rng.choice(64 * len(words), bits + 1, replace=False)
        first, *others = (
            (words[bit // 64, usable] >> bit % 64 & 1).astype(np.uint16) for bit in chosen
        )
        for signs in others:
            key = key << 1 | signs ^ first  # the same for a column and its negative
        _compare_in_order(summaries, lists, usable[np.argsort(key, kind="stable")], reach)
    return f"the pairs of columns up to {reach:,} apart, and others that a sketch makes likely"


@cache
def _bars(length: int) -> Bytes:
    """Return the bar on a sum of levels for each closeness sought, up to the most that there is."""
    from scipy.special import ndtr, ndtri

    peaks = -ndtri((np.arange(PEAKS) + 0.5) / length)[:, None, None]  # in SDs
    angles = tuning.HOPEFUL * np.pi * np.arange(length // 2) / length  # short of a right angle
    cuts = np.array([[-1], [0], [1]])
    sums = 2 * (ndtr((np.sin(angles) * peaks - cuts) / np.cos(angles)) - 0.5).sum(axis=(0, 1))
    # Even a near copy may have a few levels short. Nothing is closer than a copy.
    return np.append(np.minimum(sums, 3 * PEAKS - 3), 3 * PEAKS).astype(np.uint8)


def _compare_in_order(summaries: Summaries, lists: Correlates, order: Indices, reach: int) -> None:
    count, words = len(order), summaries.words
    places = np.pad(order, (0, TILE), "edge")
    signs = Signs(
        count=count,
        order=places,
        words=zeros((count + TILE, len(words)), np.int64),
        least=lists.least[places],
        bars=zeros(count + TILE, np.uint8),
        bar_by_least=_bars(WORD * len(words)),
        summaries=summaries,
    )
    signs.words[:count] = words.T[order]

    def compare(spans: tuple[int, int]) -> None:
        later, earlier = spans
        compare_signs(signs, lists, new_sign_work(len(words)), later * SPAN, earlier * SPAN, reach)

    for turn in _turns(-(-count // SPAN), -(-reach // SPAN)):
        in_parallel(compare, turn)


def _turns(count: int, furthest: int) -> Iterator[list[tuple[int, int]]]:
    """Pair each of `count` spans with itself, then with those up to `furthest` before it.

    No span is in two pairs of a turn, so what is listed does not depend on the threads.
    """
    yield [(span, span) for span in range(count)]
    for apart in range(1, min(furthest + 1, count)):
        for half in range(2):
            yield [
                (span, span - apart) for span in range(apart, count) if span // apart % 2 == half
            ]
